//! Snapshots and the append-only file, through restarts of a real process.

mod damage;
mod files;
mod forms;
mod loading;
mod obstacles;
mod peers;
mod samples;
mod timestamps;
mod writing;

use crate::driving::run;
use crate::launching::tenon_in;

#[test]
fn data_outlives_the_process_in_either_file() {
    for (flags, last_command) in [(["--appendonly", "no"], "SAVE"), (["--appendonly", "yes"], "PING")] {
        let dir = tempfile::tempdir().unwrap();
        let (server, mut client) = tenon_in(dir.path(), &flags);
        for command in
            ["DEBUG POPULATE 5000", "RPUSH list a b", "ZADD scores 1 a", "EXPIRE list 1000", last_command]
        {
            run(&mut client, command);
        }
        let digest = client.call(&["DEBUG", "DIGEST"]).unwrap();
        drop(server);
        let (_server, mut client) = tenon_in(dir.path(), &flags);
        assert_eq!(client.call(&["DBSIZE"]).unwrap().as_integer(), Some(5002));
        assert_eq!(client.call(&["DEBUG", "DIGEST"]).unwrap(), digest);
    }
}
