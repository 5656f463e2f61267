//! Keyspace notifications: key events, published to channels that are named after them.
//!
//! | Letter | Channel, after `__`, this word and `@DB__:` | Message |
//! |---|---|---|
//! | `K` | `keyspace`, `KEY` | `EVENT` |
//! | `E` | `keyevent`, `EVENT` | `KEY` |
//! | `S` | `subkeyspace`, `KEY` | `EVENT\|FIELDS` |
//! | `T` | `subkeyevent`, `EVENT` | `LENGTH:KEY\|FIELDS` |
//! | `I` | `subkeyspaceitem`, `KEY\nFIELD` for each field | `EVENT` |
//! | `V` | `subkeyspaceevent`, `EVENT\|KEY` | `FIELDS` |
//!
//! The last four are for events on the fields of a hash. `FIELDS` is `LENGTH:FIELD` for each, with commas between.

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
.doc("Publishes key events: K by key, E by event, or S, T, I and V with a hash's fields; classes are g$lshzxetda (or A for those), m, n, o and c.");

/// The classes that `A` stands for, in the order in which they are spelt.
const USUAL_CLASSES: [(u8, Classes); 10] = [
    (b'g', Classes::GENERIC),
    (b'$', Classes::STRING),
    (b'l', Classes::LIST),
    (b's', Classes::SET),
    (b'h', Classes::HASH.union(Classes::FIELDS_EXPIRED)),
    (b'z', Classes::SORTED_SET),
    (b'x', Classes::EXPIRED),
    (b'e', Classes::EVICTED),
    (b't', Classes::STREAM.union(Classes::STREAM_STATE)),
    (b'd', Classes::PLUGIN),
];

/// The others, and the channels, in the order in which they are spelt. Misses come between the two kinds of channel.
const RARE_CLASSES: [(u8, Classes); 3] =
    [(b'n', Classes::NEW), (b'o', Classes::OVERWRITTEN), (b'c', Classes::TYPE_CHANGED)];
const KEY_CHANNELS: &[u8] = b"KE";
const FIELD_CHANNELS: &[u8] = b"STIV";
/// The class of Redis's arrays. No event has it here.
const ARRAYS: u8 = b'a';

/// Which events are published, and on which channels.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    classes: Classes,
    /// A bit for each of the other letters, by its place in ASCII.
    letters: u128,
}

impl Selection {
    fn has(&self, letter: u8) -> bool {
        self.letters >> letter & 1 == 1
    }

    fn has_any(&self, letters: &[u8]) -> bool {
        letters.iter().any(|&letter| self.has(letter))
    }
}

/// The syntax of a [`Selection`].
pub(super) struct Letters;

impl Syntax for Letters {
    type Value = Selection;

    fn parse(&self, text: &[u8]) -> Result<Selection, String> {
        let mut selection = Selection::default();
        for &letter in text {
            let mut classes = USUAL_CLASSES.iter().chain(&RARE_CLASSES).chain(&[(b'm', Classes::MISS)]);
            if let Some(&(_, class)) = classes.find(|(known, _)| *known == letter) {
                selection.classes |= class;
            } else if letter == b'A' {
                selection.classes |= usual_classes();
            } else if [KEY_CHANNELS, FIELD_CHANNELS, &[ARRAYS]].concat().contains(&letter) {
                selection.letters |= 1 << letter;
            } else {
                return Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into());
            }
        }
        Ok(selection)
    }

    fn format(&self, selection: &Selection) -> Vec<u8> {
        let spell = |classes: &[(u8, Classes)]| {
            Vec::from_iter(
                classes
                    .iter()
                    .filter(|(_, class)| selection.classes.contains(*class))
                    .map(|(letter, _)| *letter),
            )
        };
        let chosen =
            |letters: &[u8]| Vec::from_iter(letters.iter().copied().filter(|&letter| selection.has(letter)));
        let usual = match selection.classes.contains(usual_classes()) {
            true => vec![b'A'],
            false => [spell(&USUAL_CLASSES), chosen(&[ARRAYS])].concat(),
        };
        [
            usual,
            spell(&RARE_CLASSES),
            chosen(KEY_CHANNELS),
            spell(&[(b'm', Classes::MISS)]),
            chosen(FIELD_CHANNELS),
        ]
        .concat()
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
    let selection = cx.server.states.get_mut::<Notifier>().selection;
    let broker = cx.server.states.get_mut::<Broker>();
    let listeners = broker.names(Topic::Channel).len() + broker.names(Topic::Pattern).len();
    let mut classes = if selection.has_any(KEY_CHANNELS) { selection.classes } else { Classes::empty() };
    if selection.has_any(FIELD_CHANNELS) && selection.classes.contains(Classes::HASH) {
        classes |= Classes::HASH | Classes::FIELDS_EXPIRED | Classes::WITH_FIELDS;
    }
    cx.observe_keys(GROUP, if listeners > 0 { classes } else { Classes::empty() });
}

pub(super) fn announce(cx: &mut Context, event: KeyEvent) {
    if event.name == KeyEvent::UNNAMED {
        return;
    }
    let notifier = cx.server.states.get_mut::<Notifier>();
    let (selection, mut channel) = (notifier.selection, std::mem::take(&mut notifier.channel));
    let broker = cx.server.states.get_mut::<Broker>();
    let mut publish = |prefix: &[u8], subject: &[&[u8]], message: &[u8]| {
        channel.clear();
        for part in
            [prefix, itoa::Buffer::new().format(event.database).as_bytes(), b"__:"].iter().chain(subject)
        {
            channel.extend_from_slice(part);
        }
        broker.publish(&mut cx.server.clients, &channel, message);
    };
    let (key, name) = (event.key, event.name.as_bytes());
    if selection.has(b'K') {
        publish(b"__keyspace@", &[key], name);
    }
    if selection.has(b'E') {
        publish(b"__keyevent@", &[name], key);
    }
    if !event.fields.is_empty() && selection.has_any(FIELD_CHANNELS) {
        let counted = |word: &[u8]| [word.len().to_string().as_bytes(), b":", word].concat();
        let fields = Vec::from_iter(event.fields.iter().map(counted)).join(&b',');
        if selection.has(b'S') {
            publish(b"__subkeyspace@", &[key], &[name, b"|", &fields].concat());
        }
        if selection.has(b'T') {
            publish(b"__subkeyevent@", &[name], &[&counted(key)[..], b"|", &fields].concat());
        }
        // Such a key could not be told from its field.
        if selection.has(b'I') && !key.contains(&b'\n') {
            event.fields.iter().for_each(|field| publish(b"__subkeyspaceitem@", &[key, b"\n", field], name));
        }
        if selection.has(b'V') {
            publish(b"__subkeyspaceevent@", &[name, b"|", key], &fields);
        }
    }
    if channel.capacity() <= MAX_KEPT_BYTES {
        cx.server.states.get_mut::<Notifier>().channel = channel;
    }
}
