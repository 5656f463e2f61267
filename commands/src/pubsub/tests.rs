//! Random subscriptions and messages, against a plain model.

use std::collections::BTreeSet;

use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, CommandTable, Engine};
use tenon_core::time::SystemTime;

use super::PubSub;

fn output(engine: &mut Engine, id: ClientId) -> String {
    engine.receive(id, |bytes| String::from_utf8(bytes.to_vec()).unwrap())
}

#[test]
fn messages_reach_exactly_the_current_subscribers() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let catalog = Catalog::new([&PubSub as &dyn CommandTable]);
        let time = Box::<SystemTime>::default();
        let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [1, 2, 3]).unwrap();
        let (publisher, mut ids) = (engine.connect(), [(); 5].map(|()| engine.connect()));
        // A client's number, the prefix of its command, and a name. As a pattern, a name matches only itself.
        let mut model = BTreeSet::new();
        for _ in 0..1000 {
            let (client, prefix, name) =
                (rng.usize(..ids.len()), ["", "P", "S"][rng.usize(..3)], rng.u8(..40));
            let command = match rng.u8(..100) {
                0 => {
                    engine.disconnect(ids[client]);
                    ids[client] = engine.connect();
                    model.retain(|&(other, _, _)| other != client);
                    String::new()
                }
                1..3 => {
                    model.retain(|&(other, kind, _)| (other, kind) != (client, prefix));
                    format!("{prefix}UNSUBSCRIBE")
                }
                3..40 => {
                    model.remove(&(client, prefix, name));
                    format!("{prefix}UNSUBSCRIBE {name}")
                }
                _ => {
                    model.insert((client, prefix, name));
                    format!("{prefix}SUBSCRIBE {name}")
                }
            };
            engine.send(ids[client], format!("{command}\r\n").as_bytes());
            output(&mut engine, ids[client]);

            let (verb, prefixes) =
                if rng.bool() { ("PUBLISH", &["", "P"][..]) } else { ("SPUBLISH", &["S"][..]) };
            let name = rng.u8(..40);
            engine.send(publisher, format!("{verb} {name} hello\r\n").as_bytes());
            let due =
                |client| prefixes.iter().filter(|&&prefix| model.contains(&(client, prefix, name))).count();
            assert_eq!(
                output(&mut engine, publisher),
                format!(":{}\r\n", (0..ids.len()).map(due).sum::<usize>())
            );
            for (client, &id) in ids.iter().enumerate() {
                assert_eq!(output(&mut engine, id).matches("hello").count(), due(client), "seed {seed}");
            }
        }
    }
}
