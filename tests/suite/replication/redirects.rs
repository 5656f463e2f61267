//! A replica sends a client that has said `CLIENT CAPA redirect` on to its primary.

use super::{Node, READONLY, pair};
use crate::driving::run;

fn redirect_to(primary: &Node) -> String {
    format!("(error) REDIRECT 127.0.0.1:{}", primary.port())
}

#[test]
fn reads_and_writes_are_redirected_and_only_writes_after_readonly() {
    let (primary, mut replica) = pair(&[], &[]);
    let redirect = redirect_to(&primary);
    assert_eq!(replica.ask("SET key value"), READONLY);
    replica.run(&["CLIENT CAPA redirect", "PING"]);
    assert_eq!([replica.ask("SET key value"), replica.ask("GET key")], [&*redirect; 2]);
    replica.run(&["READONLY"]);
    assert_eq!([replica.ask("SET key value"), replica.ask("GET key")], [&redirect, "(nil)"]);
}

#[test]
fn a_failover_redirects_blocked_clients_and_open_transactions() {
    let (mut old, new) = pair(&[], &[]);
    let [mut waiter, mut queuer] = [(); 2].map(|()| old.server.connect().unwrap());
    run(&mut waiter, "CLIENT CAPA redirect");
    old.block_on(&mut waiter, "BLPOP list 0");
    for command in ["CLIENT CAPA redirect", "MULTI", "SET key value"] {
        run(&mut queuer, command);
    }
    old.run(&["FAILOVER"]);
    assert_eq!(waiter.receive().unwrap().to_string(), redirect_to(&new));
    assert_eq!(old.info("master_failover_state"), "no-failover");
    assert_eq!(queuer.call(&["EXEC"]).unwrap().to_string(), redirect_to(&new));
    assert_eq!(run(&mut queuer, "PING").to_string(), "PONG");
}
