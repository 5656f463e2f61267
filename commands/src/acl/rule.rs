//! What all rules share: how words are grouped into them, what they are read against, and what can be wrong.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use tenon_core::command::Registry;
use tenon_core::config::{Choice, Setting};
use tenon_core::prelude::*;

pub(super) static ACL_PUBSUB_DEFAULT: Setting<Choice<bool>> = Setting::new(
    "acl-pubsub-default",
    Choice(&[("allchannels", true), ("resetchannels", false)]),
    "resetchannels",
)
.doc("The channels that a new user may use: allchannels, or resetchannels for none.");

/// What gives rules their meaning on one server.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    pub(super) registry: &'a Registry,
    /// Whether a new selector covers every channel.
    pub(super) all_channels: bool,
}

impl<'a> Terms<'a> {
    pub(super) fn of(cx: &Context<'a>) -> Self {
        Self { registry: cx.registry(), all_channels: *cx.server.settings().get(&ACL_PUBSUB_DEFAULT) }
    }
}

/// What is wrong with a rule.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fault {
    Syntax,
    UnknownName,
    ArgumentOfSubcommand,
    TooManyCommandRules,
    AfterAllKeys,
    AfterAllChannels,
    DatabaseOutOfRange,
    BadHash,
    NoSuchPassword,
    Unclosed,
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Syntax => "Syntax error",
            Self::UnknownName => "Unknown command or category name in ACL",
            Self::ArgumentOfSubcommand => "Allowing first-arg of a subcommand is not supported",
            Self::TooManyCommandRules => "Too many rules on commands",
            Self::AfterAllKeys => {
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any \
                 effect. Try 'resetkeys' to start with an empty list of patterns"
            }
            Self::AfterAllChannels => {
                "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have \
                 any effect. Try 'resetchannels' to start with an empty list of channels"
            }
            Self::DatabaseOutOfRange => "The provided database ID is out of range",
            Self::BadHash => {
                "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
            }
            Self::NoSuchPassword => "The password you are trying to remove from the user does not exist",
            Self::Unclosed => "Unmatched parenthesis in selector definition",
        })
    }
}

/// One word, or the words of a selector from its opening parenthesis to its closing one.
#[derive(Clone)]
pub(super) struct Rule<'w> {
    pub(super) text: Cow<'w, [u8]>,
    /// The number of its first word, from 1.
    number: usize,
}

/// A rule that can't be applied.
pub(super) struct Rejection<'w> {
    pub(super) rule: Rule<'w>,
    pub(super) fault: Fault,
}

/// For logs. Any rule but one on commands might be a password with a slip in it, so only those are quoted.
impl Display for Rejection<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match &*self.rule.text {
            text @ [b'+' | b'-', ..] if self.fault == Fault::UnknownName => {
                write!(f, "Error in applying operation '{}': {}", text.escape_ascii(), self.fault)
            }
            _ => write!(f, "Error in rule {}: {}", self.rule.number, self.fault),
        }
    }
}

pub(super) fn group<'w>(words: impl Iterator<Item = &'w [u8]>) -> Result<Vec<Rule<'w>>, Rejection<'w>> {
    let (mut rules, mut words) = (Vec::new(), words.zip(1..));
    while let Some((first, number)) = words.next() {
        let mut rule = Rule { text: first.into(), number };
        while first.starts_with(b"(") && !rule.text.ends_with(b")") {
            let Some((word, _)) = words.next() else {
                return Err(Rejection { rule: Rule { text: first.into(), number }, fault: Fault::Unclosed });
            };
            rule.text.to_mut().extend(b" ".iter().chain(word));
        }
        rules.push(rule);
    }
    Ok(rules)
}

/// Whether a byte would end a word, or the text, in an ACL file.
pub(super) fn is_separator(byte: &u8) -> bool {
    matches!(byte, b'\0' | b'\t'..=b'\r' | b' ')
}

/// Checks something that is written to an ACL file as it is.
pub(super) fn one_word(text: &[u8]) -> Result<&[u8], Fault> {
    if text.iter().any(is_separator) { Err(Fault::Syntax) } else { Ok(text) }
}
