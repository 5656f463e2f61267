//! I/O threads. `TENON_IO_THREADS=4` has the other tests use them too.

mod churn;
mod placement;
mod promises;

use tenon_testkit::{Client, Server};

use crate::driving::run;
use crate::tenon;

/// A server whose clients all share one I/O thread, and so its batches.
fn with_one_io_thread(flags: &[&str]) -> (Server, Client) {
    let server = tenon(&[&["--io-threads", "2"], flags].concat());
    let client = server.connect().unwrap();
    (server, client)
}

/// A number in a text of `name=value` fields.
#[track_caller]
fn number_in(fields: &str, name: &str) -> usize {
    let mut fields = fields.split([',', ' ', '\n']);
    fields.find_map(|field| field.strip_prefix(name)?.strip_prefix('=')).unwrap().parse().unwrap()
}

/// One figure of each thread in `INFO`, the main one's first.
fn of_each_thread(client: &mut Client, name: &str) -> Vec<usize> {
    let info = run(client, "INFO threads");
    let lines = info.as_str().unwrap().lines().filter_map(|line| line.split_once(':'));
    lines.map(|(_, fields)| number_in(fields, name)).collect()
}
