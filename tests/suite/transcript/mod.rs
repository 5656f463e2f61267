//! Plays `tests/cases/<family>/<topic>.txt` against Tenon, and against the peers to prove the expected replies.
//!
//! ```text
//! TENON_CASES=lists/ cargo test --workspace --test suite transcript                 # Tenon, files whose path has "lists/"
//! TENON_CASES=lists/ cargo test --workspace --test suite transcript -- --ignored    # Redis 7.2, 8.6 and 8.8, and Valkey 9.1
//! ```
//!
//! # Cases
//!
//! Blank lines separate cases, and `#` starts a comment line. A case is played four times, each on a new
//! server: in RESP2 and RESP3, with default settings and with thresholds that force the large encodings.
//!
//! ```text
//! # A push serves a blocked client
//! waiter> BLPOP queue 0
//! (blocked)
//! > RPUSH queue "first job" second
//! (integer) 2
//! waiter<
//! ["queue", "first job"]
//! ```
//!
//! | Line | Meaning |
//! |---|---|
//! | `> COMMAND`, `name> COMMAND` | Sends a command on the default or a named connection. Its replies follow. |
//! | `<`, `name<` | Sends nothing. The replies or pushes that have arrived since follow. |
//! | `@close name` | Disconnects. The name's next use opens a new connection. |
//! | `@sleep 50` | Waits for that many milliseconds. |
//! | `@default-encodings` | The case is not played with forced encodings. |
//! | `@only resp2`, `@only resp3` | The case is played in one protocol. |
//! | `@only tenon valkey: reason` | The case holds only for these, of `tenon`, `redis7`, `redis8.6`, `redis8.8` and `valkey`. `redis8` is both of those, and `redis` all three. |
//!
//! Where the peers differ, Redis 8.6 is right, unless a program could rely on what Redis 7.2 does. A case of a newer command
//! names the servers that have it.
//!
//! Words are quoted as in `redis-cli`, and `"ab"*3` stands for `"ababab"`, in replies too. A connection opens
//! with `PING` or `HELLO 3`; the runner follows a later `HELLO` or `RESET`. A case must leave no reply
//! unread, and must leave the server open to a new client (no password), which checks for panics.
//!
//! # Replies
//!
//! Write the RESP3 reply as `redis-cli -3` prints it, or in the one-line form. The two forms nest.
//!
//! | Reply | Expected in RESP2 |
//! |---|---|
//! | `OK`, `"bulk"`, `(integer) 1` or `1`, `(error) ERR text` | the same |
//! | `(nil)`, `(nil array)` | `$-1`, `*-1` |
//! | `(double) 1.5`, `(big number) 1`, `(verbatim) "text"` | a bulk string |
//! | `(true)`, `(false)` | 1, 0 |
//! | `1) "a"` lines, `["a", 1]`, `(empty array)` or `[]` | the same |
//! | `1~ "a"` lines, `{"a", "b"}`, `(empty set)`; in any order | an array |
//! | `1# "k" => "v"` lines, `{"k" => "v"}`, `(empty hash)`; in any order | a flat array |
//! | `(push) ["message", "news", "hi"]` | an array |
//! | `(pairs) [["a", (double) 1], ["b", (double) 2]]` | a flat array |
//! | `(resp2) REPLY` on one line and `(resp3) REPLY` on the next | each in its own protocol only |
//!
//! | Pattern | Matches |
//! |---|---|
//! | `(any)` | any reply but an error |
//! | `(integer) 90..100` | an integer in the range, ends included; either end may be left out |
//! | `(error) WRONGTYPE...` | an error that starts so |
//! | `(glob) "id=* db=0 *"` | a string of any kind, where `*` is any run of bytes |
//! | `(one of) ["a", "b"]` | any one of the replies |
//! | `(unordered) ["a", "b"]` | the array in any order |
//! | `["a", ...]`, `{"k" => "v", ...}` | these elements and any others |
//! | `(sample 2) ["a", "b", "c"]` | two different elements of an array or a set |
//! | `(picks 5) ["a", "b"]` | five elements, which may repeat |
//! | `(flat) (unordered) [["f", "1"], ["g", "2"]]` | pairs that are a flat array in both protocols |
//! | `$id` | an integer or a string, which later commands of the case can send as `$id` |
//! | `(blocked)` or `(no reply)` | nothing, although the server has handled all that was sent |
//! | `(closed)` | the server closes the connection |
//!
//! Markers combine, as in `(pairs) (sample 1) [["f", "1"], ["g", "2"]]`, and may stand on a line of their own.

mod case;
mod coverage;
mod notation;
mod pattern;
mod player;
mod rights;

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{env, fs, thread};

use tenon_testkit::Peer;

use case::Case;
use player::Target;

/// Every transcript file, by its path from the workspace's root.
fn files() -> Vec<PathBuf> {
    let list = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_built = |family: &PathBuf| crate::is_built(&family.file_name().unwrap().to_string_lossy());
    let families = list(Path::new("tests/cases")).filter(is_built);
    let mut files: Vec<_> = families.flat_map(|family| list(&family)).collect();
    files.sort();
    files
}

fn cases_in(file: &Path) -> Vec<Case> {
    let text = fs::read_to_string(file).unwrap();
    case::parse(&text).unwrap_or_else(|fault| panic!("{}:{fault}", file.display()))
}

fn play_all(target: Target) {
    let filter = env::var("TENON_CASES").unwrap_or_default();
    let files: Vec<_> = files().into_iter().filter(|file| file.to_string_lossy().contains(&filter)).collect();
    assert!(!files.is_empty(), "no transcript's path contains {filter:?}");
    let cases = files.iter().flat_map(|file| cases_in(file).into_iter().map(move |case| (file, case)));
    let queue = Mutex::new(cases.collect::<Vec<_>>().into_iter());
    let next = || queue.lock().unwrap().next();

    let failures = Mutex::new(Vec::new());
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((file, case)) = next() {
                    if let Err(fault) = player::play(&case, target) {
                        failures.lock().unwrap().push(format!("{}:{fault}", file.display()));
                    }
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{} cases failed\n\n{}\n", failures.len(), failures.join("\n\n"));
}

#[test]
fn tenon_gives_the_expected_replies() {
    play_all(Target::Tenon);
}

#[test]
fn tenon_gives_them_with_every_value_swapped() {
    play_all(Target::Swapping);
}

#[test]
fn tenon_gives_them_with_every_value_compressed() {
    play_all(Target::Compressing);
}

#[test]
#[ignore = "needs Redis 7.2"]
fn redis_7_gives_the_expected_replies() {
    play_all(Target::Peer(Peer::Redis72));
}

#[test]
#[ignore = "needs Redis 8.6"]
fn redis_8_gives_the_expected_replies() {
    play_all(Target::Peer(Peer::Redis8));
}

#[test]
#[ignore = "needs Redis 8.8"]
fn redis_8_8_gives_the_expected_replies() {
    play_all(Target::Peer(Peer::Redis88));
}

#[test]
#[ignore = "needs Valkey 9.1"]
fn valkey_gives_the_expected_replies() {
    play_all(Target::Peer(Peer::Valkey9));
}
