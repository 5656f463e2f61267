use tenon_core::client::{Client, Profile};
use tenon_core::command::{Catalog, Engine};
use tenon_core::prelude::*;
use tenon_core::time::SystemTime;

use super::Connection;

/// A module that has something to say about every client.
struct Annotator;

impl CommandTable for Annotator {
    fn group(&self) -> &'static str {
        "annotator"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        profile.flag('Z', true).flag('x', true).set("multi", 3).set("extra", client.id.number());
    }
}

#[test]
fn other_modules_add_flags_and_fields_to_a_clients_line() {
    let catalog = Catalog::new([&Connection as &dyn CommandTable, &Annotator]);
    let time = Box::new(SystemTime::default());
    let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [0; 3]).unwrap();
    let client = engine.connect();
    engine.send(client, b"CLIENT NO-TOUCH ON\r\nCLIENT INFO\r\n");
    let line = engine.receive(client, |reply| String::from_utf8_lossy(reply).into_owned());
    assert!(line.contains(" flags=xTZ db=0 sub=0 psub=0 ssub=0 multi=3 "), "{line}");
    assert!(line.ends_with(" capa= extra=1\n\r\n"), "{line}");
}
