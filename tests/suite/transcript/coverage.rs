//! Checks that hold for every command that the server lists, so that a new one cannot go untested.

use std::collections::HashSet;

use tenon_testkit::{Client, Value};

use super::case::Action;
use super::notation::Word;
use super::{cases_in, files};

/// Commands that end the server, which a transcript needs to the last.
const TESTED_ELSEWHERE: [&str; 1] = ["shutdown"];

/// The name and arity of every command and subcommand. A subcommand is named as in `config|get`.
fn rows(client: &mut Client) -> Vec<(String, i64)> {
    fn collect(list: &Value, rows: &mut Vec<(String, i64)>) {
        for row in list.as_slice().unwrap() {
            let [name, arity, .., subcommands] = row.as_slice().unwrap() else {
                panic!("a short row: {row}")
            };
            rows.push((name.as_str().unwrap().into(), arity.as_integer().unwrap()));
            collect(subcommands, rows);
        }
    }
    let mut rows = Vec::new();
    collect(&client.call(&["COMMAND"]).unwrap(), &mut rows);
    assert!(rows.iter().any(|(name, _)| name.contains('|')), "COMMAND lists no subcommand");
    rows
}

#[test]
fn every_command_appears_in_a_transcript() {
    let mut sent = HashSet::from(TESTED_ELSEWHERE.map(String::from));
    for step in files().iter().flat_map(|file| cases_in(file)).flat_map(|case| case.steps) {
        let Action::Exchange { command, .. } = step.action else { continue };
        let mut name = Vec::new();
        for word in command.iter().take(2) {
            let Word::Literal(bytes) = word else { break };
            name.push(String::from_utf8_lossy(bytes).to_lowercase());
            sent.insert(name.join("|"));
        }
    }
    let rows = rows(&mut crate::tenon(&[]).connect().unwrap());
    let missing: Vec<_> = rows.iter().map(|(name, _)| name).filter(|name| !sent.contains(*name)).collect();
    assert!(missing.is_empty(), "no transcript sends {missing:?}");
}

#[test]
fn every_command_refuses_a_wrong_number_of_arguments() {
    let server = crate::tenon(&[]);
    let mut client = server.connect().unwrap();
    for (name, arity) in rows(&mut client) {
        let (words, needed) = (name.split('|').collect::<Vec<_>>(), arity.unsigned_abs() as usize);
        let (too_few, too_many) = (words.len()..needed, (arity > 0).then_some(needed + 1));
        for len in too_few.chain(too_many) {
            let mut command = words.clone();
            command.resize(len, "1");
            let refusal = Value::Error(format!("ERR wrong number of arguments for '{name}' command"));
            assert_eq!(client.call(&command).unwrap(), refusal, "{command:?}");
        }
    }
    assert_eq!(client.info("command_panics").unwrap(), "0");
}
