//! Keyspace notifications: key events, published to `__keyspace@DB__:KEY` and `__keyevent@DB__:EVENT`.

use tenon_core::config::{Setting, Syntax};
use tenon_core::keyspace::{Classes, KeyEvent};
use tenon_core::prelude::*;

use super::GROUP;
use super::broker::{Broker, MAX_KEPT_BYTES, Topic};

pub(super) static NOTIFY_KEYSPACE_EVENTS: Setting<Letters> = Setting::new(
    "notify-keyspace-events",
    Letters,
    "",
)
.doc("Publishes key events: K by key or E by event, with classes from g$lshzxetd (or A for those), m and n.");

/// The classes that `A` stands for, in the order in which they are spelt.
const USUAL_CLASSES: [(u8, Classes); 10] = [
    (b'g', Classes::GENERIC),
    (b'$', Classes::STRING),
    (b'l', Classes::LIST),
    (b's', Classes::SET),
    (b'h', Classes::HASH),
    (b'z', Classes::SORTED_SET),
    (b'x', Classes::EXPIRED),
    (b'e', Classes::EVICTED),
    (b't', Classes::STREAM.union(Classes::STREAM_STATE)),
    (b'd', Classes::PLUGIN),
];

/// Which events are published, and on which channels.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    classes: Classes,
    by_key: bool,
    by_event: bool,
}

/// The syntax of a [`Selection`].
pub(super) struct Letters;

impl Syntax for Letters {
    type Value = Selection;

    fn parse(&self, text: &[u8]) -> Result<Selection, String> {
        let mut selection = Selection::default();
        for letter in text {
            match letter {
                b'K' => selection.by_key = true,
                b'E' => selection.by_event = true,
                b'A' => selection.classes |= usual_classes(),
                b'm' => selection.classes |= Classes::MISS,
                b'n' => selection.classes |= Classes::NEW,
                _ => match USUAL_CLASSES.iter().find(|(known, _)| known == letter) {
                    Some(&(_, class)) => selection.classes |= class,
                    None => return Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into()),
                },
            }
        }
        Ok(selection)
    }

    fn format(&self, &Selection { classes, by_key, by_event }: &Selection) -> Vec<u8> {
        let all = classes.contains(usual_classes());
        let usual = USUAL_CLASSES.map(|(letter, class)| (letter, !all && classes.contains(class)));
        let (new, miss) = (classes.contains(Classes::NEW), classes.contains(Classes::MISS));
        let others = [(b'A', all), (b'n', new), (b'K', by_key), (b'E', by_event), (b'm', miss)];
        usual.into_iter().chain(others).filter_map(|(letter, chosen)| chosen.then_some(letter)).collect()
    }
}

fn usual_classes() -> Classes {
    USUAL_CLASSES.iter().map(|&(_, class)| class).collect()
}

/// Among the server's states.
#[derive(Default)]
struct Notifier {
    selection: Selection,
    /// Memory for the next channel's name.
    channel: Vec<u8>,
}

pub(super) fn configure(cx: &mut Context) {
    cx.server.states.get_mut::<Notifier>().selection = *cx.server.settings().get(&NOTIFY_KEYSPACE_EVENTS);
    update_interest(cx);
}

/// Asks for the selected events, unless nobody could hear of them.
pub(super) fn update_interest(cx: &mut Context) {
    let Selection { classes, by_key, by_event } = cx.server.states.get_mut::<Notifier>().selection;
    let broker = cx.server.states.get_mut::<Broker>();
    let listeners = broker.names(Topic::Channel).len() + broker.names(Topic::Pattern).len();
    cx.observe_keys(GROUP, if (by_key || by_event) && listeners > 0 { classes } else { Classes::empty() });
}

pub(super) fn announce(cx: &mut Context, event: KeyEvent) {
    if event.name == KeyEvent::UNNAMED {
        return;
    }
    let notifier = cx.server.states.get_mut::<Notifier>();
    let (selection, mut channel) = (notifier.selection, std::mem::take(&mut notifier.channel));
    let broker = cx.server.states.get_mut::<Broker>();
    let mut publish = |prefix: &[u8], subject: &[u8], message: &[u8]| {
        channel.clear();
        for part in [prefix, itoa::Buffer::new().format(event.database).as_bytes(), b"__:", subject] {
            channel.extend_from_slice(part);
        }
        broker.publish(&mut cx.server.clients, &channel, message);
    };
    if selection.by_key {
        publish(b"__keyspace@", event.key, event.name.as_bytes());
    }
    if selection.by_event {
        publish(b"__keyevent@", event.name.as_bytes(), event.key);
    }
    if channel.capacity() <= MAX_KEPT_BYTES {
        cx.server.states.get_mut::<Notifier>().channel = channel;
    }
}
