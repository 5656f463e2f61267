//! A plugin's hooks leave the data alone while it is being loaded.

use tempfile::tempdir;

use super::{expect, tenon_with};
use crate::driving::{await_info, run, run_all};
use crate::launching::AOF;
use crate::tenon;

#[test]
fn a_timer_runs_after_loading_and_before_any_client() {
    let dir = tempdir().unwrap();
    // From nothing, from a snapshot, from a snapshot that is to be rewritten, and twice from the append-only file.
    for (boots, flags) in (1..).zip([&[][..], &[], &AOF, &AOF, &AOF]) {
        let (_server, mut client) = tenon_with(dir.path(), &["boots"], flags);
        expect(&mut client, &[("GET boots", &format!("\"{boots}\"")), ("SAVE", "OK")]);
    }
}

#[test]
fn a_later_load_is_no_flush_to_a_plugin() {
    let (dir, primary) = (tempdir().unwrap(), tenon(&["--repl-diskless-sync-delay", "0"]));
    let (_server, mut client) = tenon_with(dir.path(), &["boots"], &["--replica-read-only", "no"]);
    run_all(&mut client, &["FLUSHDB", "DEBUG RELOAD", "DEBUG RELOAD NOFLUSH MERGE"]);
    expect(&mut client, &[("GET flushes", "\"1\"")]);

    run(&mut primary.connect().unwrap(), "SET theirs 1");
    run(&mut client, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    await_info(&mut client, "master_link_status", "up");
    expect(&mut client, &[("KEYS *", "1) \"theirs\"")]);
}
