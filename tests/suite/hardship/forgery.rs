//! Bytes stay data: whatever a client puts in any word of any command forges no reply, line or field.

use std::fs;

use tenon_testkit::{Client, Value, encode};

use crate::driving::{ask, run};
use crate::launching::tenon_from;

/// Each would start a reply, a line or a field of its own, in some format.
const BAITS: [&str; 5] = [
    "x\r\n+forged\r\n",
    "x\nforged:1",
    "x\"\nforged yes\n#",
    "x forged=1,forged=2",
    "x\x1b[2J\0\u{2028}\rforged",
];
/// They end the server or the connection, dial, or change which commands are answered.
const LEFT_OUT: &str = "shutdown quit monitor sync psync replconf replicaof slaveof failover migrate debug reset hello multi \
    subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe";
/// Places that no short run of baits reaches.
const FORMS: &str = "HELLO 2 SETNAME %|HELLO 2 AUTH % %|CLIENT SETINFO LIB-NAME %|CLIENT SETINFO LIB-VER %|DEBUG LOG %|\
    DEBUG %|CONFIG SET masterauth %|CONFIG SET masteruser %|CONFIG SET replica-announce-ip %|CONFIG SET maxmemory %|\
    REPLCONF ip-address %|ACL SETUSER ada on >%|ACL SETUSER ada ~%|ACL SETUSER ada &%|ACL SETUSER ada +select\x7f%|\
    ACL DRYRUN ada GET %|XGROUP CREATE % % $ MKSTREAM|XREADGROUP GROUP other % STREAMS % >|\
    EVAL error(ARGV[1]) 0 %|EVAL return{err=ARGV[1]} 0 %|EVAL return{ok=ARGV[1]} 0 %|EVAL return{big_number=ARGV[1]} 0 %|\
    EVAL return{verbatim_string={format=ARGV[1],string=ARGV[1]}} 0 %|EVAL redis.log(3,ARGV[1]) 0 %|\
    EVAL return(redis.error_reply(ARGV[1])) 0 %|EVAL redis.call(ARGV[1]) 0 %|EVAL return(_G[ARGV[1]]) 0 %";

/// Fails unless the command gets exactly one reply.
#[track_caller]
fn try_out(client: &mut Client, command: &[&str]) {
    client.send_raw([encode(command), encode(&["ECHO", "next"])].concat()).unwrap();
    let reply = client.receive().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert_eq!(client.receive().unwrap(), Value::bulk("next"), "{command:?} after {reply}");
}

fn assert_clean(what: &str, text: &str) {
    for line in text.split("\r\n").flat_map(str::lines) {
        let is_forged =
            line.trim_start_matches('+').starts_with("forged") || line.contains(['\r', '\x1b', '\0']);
        assert!(!is_forged, "{what} has {line:?}");
    }
}

#[test]
fn no_word_of_any_command_forges_anything() {
    for (name, protocol) in [("redis.conf", "2"), ("redis.toml", "3")] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(name);
        fs::write(&file, "").unwrap();
        let server = tenon_from(&file, &["--loglevel", "debug", "--enable-debug-command", "yes"]);
        let [mut client, mut monitor] = [(); 2].map(|()| server.connect().unwrap());
        run(&mut monitor, "MONITOR");

        let names = run(&mut client, "COMMAND LIST");
        let names =
            names.as_slice().unwrap().iter().map(|name| Vec::from_iter(name.as_str().unwrap().split('|')));
        let names = Vec::from_iter(names.filter(|name| !LEFT_OUT.split(' ').any(|left| left == name[0])));
        for bait in BAITS {
            for form in FORMS.split('|') {
                let words =
                    Vec::from_iter(form.split(' ').map(|word| word.replace('%', bait).replace('\x7f', "|")));
                try_out(&mut client, &Vec::from_iter(words.iter().map(String::as_str)));
                run(&mut client, &format!("HELLO {protocol}"));
            }
            for name in [&vec![]].into_iter().chain(&names) {
                (1..6).for_each(|count| try_out(&mut client, &[&name[..], &vec![bait; count]].concat()));
            }
            let mut text = |command| run(&mut client, command).as_str().unwrap().to_owned();
            let (info, clients) = (text("INFO everything"), text("CLIENT LIST"));
            assert_clean("INFO", &info);
            assert!(!info.contains(",forged=") && !clients.contains(" forged="), "{info}{clients}");
            assert_clean("CLIENT LIST", &clients);
            assert_eq!(clients.lines().count(), 2);

            run(&mut client, "CONFIG REWRITE");
            assert_clean(name, &fs::read_to_string(&file).unwrap());
            let mut restarted = tenon_from(&file, &[]);
            for question in ["CONFIG GET masterauth", "CONFIG GET masteruser", "ACL LIST"] {
                let mut other = restarted.connect().unwrap();
                run(&mut other, &format!("HELLO {protocol}"));
                assert_eq!(ask(&mut other, question), ask(&mut client, question));
            }
            restarted.connect().unwrap().send(&["SHUTDOWN", "NOSAVE"]).unwrap();
            restarted.wait().unwrap();
        }
        assert_clean("the log", &server.log());

        run(&mut client, "ECHO the-end");
        loop {
            let Value::Simple(line) = monitor.receive().unwrap() else { panic!("a monitor gets only lines") };
            assert!(
                line.starts_with(|first: char| first.is_ascii_digit()) && !line.contains(char::is_control)
            );
            if line.contains("the-end") {
                break;
            }
        }
    }
}
