//! What `SCAN` promises over many calls, which no transcript can show.

use std::collections::HashSet;
use std::ops::Range;

use tenon_testkit::{Client, Value};

/// JavaScript and Java clients hold a cursor in a double.
const EXACT_IN_A_DOUBLE: u64 = 1 << 53;
const LASTING: Range<usize> = 0..1000;

fn add(client: &mut Client, keys: Range<usize>) {
    let words = ["MSET".into()].into_iter().chain(keys.flat_map(|key| [key.to_string(), "v".into()]));
    assert_eq!(client.call(&words.collect::<Vec<_>>()).unwrap(), Value::ok());
}

fn remove(client: &mut Client, keys: Range<usize>) {
    let words: Vec<_> = ["DEL".into()].into_iter().chain(keys.clone().map(|key| key.to_string())).collect();
    assert_eq!(client.call(&words).unwrap(), Value::Integer(keys.len() as i64));
}

/// Scans to the end, changing one batch of other keys after each of the first calls.
fn scan_while(client: &mut Client, change: fn(&mut Client, Range<usize>)) {
    let mut batches = (1..=30).map(|batch| batch * 1000..(batch + 1) * 1000);
    let (mut cursor, mut seen) = (0, HashSet::<usize>::new());
    loop {
        let reply = client.call(&["SCAN", &cursor.to_string()]).unwrap();
        let Some([next, Value::Array(keys)]) = reply.as_slice() else { panic!("{reply}") };
        seen.extend(keys.iter().map(|key| key.as_str().unwrap().parse::<usize>().unwrap()));
        cursor = next.as_str().unwrap().parse().unwrap();
        assert!(cursor < EXACT_IN_A_DOUBLE);
        if cursor == 0 {
            break;
        }
        batches.next().into_iter().for_each(|batch| change(client, batch));
    }
    assert_eq!(batches.next(), None, "the scan ended before the table had changed");
    assert_eq!(LASTING.into_iter().find(|key| !seen.contains(key)), None);
}

#[test]
fn a_scan_finds_every_lasting_key_while_the_table_grows_and_shrinks() {
    let server = crate::tenon(&[]);
    let mut client = server.connect().unwrap();
    add(&mut client, LASTING);
    scan_while(&mut client, add);
    scan_while(&mut client, remove);
}
