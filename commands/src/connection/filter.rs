//! The filters of `CLIENT LIST` and `CLIENT KILL`. A client is picked if it passes all of them.

use std::collections::BTreeSet;
use std::rc::Rc;

use tenon_core::client::{Account, Class, Client, Endpoint, Redirects};
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::attributes::Library;
use super::listing::{everyone, find};

/// The flags that Valkey knows. No client here has `u`, `A`, `i` or `E`.
const FLAGS: &[u8] = b"OSMPxbtRBdcuAUreTIiEN";
const BAD_ID: Error = Error::fixed("ERR client-id should be greater than 0");
const BAD_LISTED_ID: Error = Error::fixed("ERR Invalid client ID");

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    List,
    Kill,
}

enum Test<'a> {
    Type(Class),
    Peer(&'a [u8]),
    Local(&'a [u8]),
    Ip(&'a [u8]),
    User(Rc<Account>),
    Name(&'a [u8]),
    LibraryName(&'a [u8]),
    LibraryVersion(&'a [u8]),
    Database(usize),
    Flags(&'a [u8]),
    Capabilities(&'a [u8]),
    Age(u64),
    Idle(u64),
}

impl<'a> Test<'a> {
    /// `keyword` is in upper case, and lacks any `NOT-`.
    fn parse(cx: &Context, keyword: &[u8], is_negated: bool, value: &'a [u8]) -> Result<Self> {
        let letters = |known: &[u8], noun: &str| {
            let filter = if is_negated { format!("NOT-{}", noun.to_uppercase()) } else { "provided".into() };
            let unknown =
                || Error::quoting(&format!("ERR Unknown {noun} found in the {filter} filter: "), value, "");
            value.iter().all(|letter| known.contains(letter)).then_some(value).ok_or_else(unknown)
        };
        Ok(match keyword {
            b"TYPE" => Self::Type(parse_type(value)?),
            b"ADDR" => Self::Peer(value),
            b"LADDR" => Self::Local(value),
            b"IP" => Self::Ip(value),
            b"USER" => {
                let unknown = || Error::quoting("ERR No such user '", value, "'");
                Self::User(cx.server.account(value).ok_or_else(unknown)?)
            }
            b"NAME" => Self::Name(value),
            b"LIB-NAME" => Self::LibraryName(value),
            b"LIB-VER" => Self::LibraryVersion(value),
            b"DB" => Self::Database(parse_database(cx, if is_negated { "NOT-DB" } else { "DB" }, value)?),
            b"FLAGS" => Self::Flags(letters(FLAGS, "flags")?),
            b"CAPA" => Self::Capabilities(letters(b"r", "capa")?),
            b"MAXAGE" if !is_negated => Self::Age(parse_seconds("maxage", value)?),
            b"IDLE" if !is_negated => Self::Idle(parse_seconds("idle", value)?),
            _ => return Err(Error::SYNTAX),
        })
    }

    fn passes(&self, cx: &Context, client: &Client) -> bool {
        // What is empty has not been set, and matches nothing.
        let is = |own: Option<&String>, wanted: &[u8]| {
            !wanted.is_empty() && own.is_some_and(|own| own.as_bytes() == wanted)
        };
        let library = || client.states.get::<Library>();
        match *self {
            Self::Type(class) => client.class == class,
            Self::Peer(address) => client.endpoint.peer().as_bytes() == address,
            Self::Local(address) => client.endpoint.local().as_bytes() == address,
            Self::Ip(ip) => {
                matches!(client.endpoint, Endpoint::Tcp { peer, .. } if peer.ip().to_string().as_bytes() == ip)
            }
            Self::User(ref account) => client.acts_for(account),
            Self::Name(name) => is(client.name.as_ref(), name),
            Self::LibraryName(name) => is(library().map(|library| &library.name), name),
            Self::LibraryVersion(version) => is(library().map(|library| &library.version), version),
            Self::Database(database) => client.database() == database,
            Self::Flags(wanted) => {
                let profile = cx.describe_client(client, None);
                let own = if profile.flags().is_empty() { &['N'] } else { profile.flags() };
                FLAGS.iter().all(|flag| own.contains(&char::from(*flag)) || !wanted.contains(flag))
            }
            Self::Capabilities(wanted) => wanted.is_empty() || client.redirects != Redirects::Never,
            Self::Age(seconds) => cx.age_of(client) >= seconds,
            Self::Idle(seconds) => cx.idle_time_of(client) >= seconds,
        }
    }
}

#[derive(Default)]
pub(super) struct Filter<'a> {
    /// The only clients to look at, in this order.
    numbers: Option<Vec<i64>>,
    excluded_numbers: BTreeSet<i64>,
    /// Each with whether it is negated. Of two that are alike, the later replaces the earlier.
    tests: Vec<(Test<'a>, bool)>,
    spares_caller: bool,
}

impl<'a> Filter<'a> {
    pub(super) fn of_address(address: &'a [u8]) -> Self {
        Self { tests: vec![(Test::Peer(address), false)], ..Self::default() }
    }

    pub(super) fn parse(cx: &Context, mut args: Args<'a>, purpose: Purpose) -> Result<Self> {
        let mut filter = Self { spares_caller: purpose == Purpose::Kill, ..Self::default() };
        let mut follows_ids = false;
        while let Some(keyword) = args.next().map(<[u8]>::to_ascii_uppercase) {
            let positive = keyword.strip_prefix(b"NOT-");
            let outcome = match &*keyword {
                b"ID" => parse_numbers(&mut args, purpose).map(|numbers| filter.numbers = Some(numbers)),
                b"NOT-ID" => parse_numbers(&mut args, Purpose::Kill)
                    .map(|numbers| filter.excluded_numbers.extend(numbers)),
                b"SKIPME" => {
                    args.choice(&[("YES", true), ("NO", false)]).map(|yes| filter.spares_caller = yes)
                }
                _ => args
                    .bytes()
                    .and_then(|value| {
                        Test::parse(cx, positive.unwrap_or(&keyword), positive.is_some(), value)
                    })
                    .map(|test| filter.add(test, positive.is_some())),
            };
            // Redis takes all that follows ID in a listing for a number.
            outcome
                .map_err(|error| if follows_ids && error == Error::SYNTAX { BAD_LISTED_ID } else { error })?;
            follows_ids = purpose == Purpose::List && keyword == b"ID";
        }
        if purpose == Purpose::Kill
            && let Some(numbers) = &mut filter.numbers
        {
            numbers.sort_unstable();
            numbers.dedup();
        }
        Ok(filter)
    }

    fn add(&mut self, test: Test<'a>, is_negated: bool) {
        let kind = std::mem::discriminant(&test);
        self.tests
            .retain(|(earlier, negated)| (std::mem::discriminant(earlier), *negated) != (kind, is_negated));
        self.tests.push((test, is_negated));
    }

    pub(super) fn pick<'c>(&self, cx: &'c Context) -> Vec<&'c Client> {
        let mut clients = match &self.numbers {
            Some(numbers) => numbers.iter().filter_map(|&number| find(cx, number)).collect(),
            None => everyone(cx),
        };
        clients.retain(|client| {
            let is_spared = (self.spares_caller && client.id == cx.client.id)
                || self.excluded_numbers.contains(&(client.id.number() as i64));
            !is_spared && self.tests.iter().all(|(test, is_negated)| test.passes(cx, client) != *is_negated)
        });
        clients
    }
}

/// Reads one number or more. A listing passes over those that no client can have.
fn parse_numbers(args: &mut Args, purpose: Purpose) -> Result<Vec<i64>> {
    args.peek().ok_or(Error::SYNTAX)?;
    let numbers: Vec<_> = args.clone().map_while(parse_integer).collect();
    args.split_off(numbers.len())?;
    match purpose {
        Purpose::List if numbers.is_empty() => Err(BAD_LISTED_ID),
        Purpose::Kill if numbers.iter().min().is_none_or(|&least| least < 1) => Err(BAD_ID),
        _ => Ok(numbers),
    }
}

fn parse_type(name: &[u8]) -> Result<Class> {
    match &*name.to_ascii_lowercase() {
        b"normal" => Ok(Class::Normal),
        b"replica" | b"slave" => Ok(Class::Replica),
        b"pubsub" => Ok(Class::Subscriber),
        b"master" | b"primary" => Ok(Class::Primary),
        _ => Err(Error::quoting("ERR Unknown client type '", name, "'")),
    }
}

fn parse_number(name: &str, value: &[u8]) -> Result<i64> {
    parse_integer(value).ok_or_else(|| Error::new(format!("ERR {name} is not an integer or out of range")))
}

fn parse_database(cx: &Context, name: &str, value: &[u8]) -> Result<usize> {
    let last = cx.db.database_stats().len() - 1;
    let database = cx.db.database(parse_number(name, value)?);
    database.map_err(|_| Error::new(format!("ERR {name} number should be between 0 and {last}")))
}

fn parse_seconds(name: &str, value: &[u8]) -> Result<u64> {
    let seconds = u64::try_from(parse_number(name, value)?).ok().filter(|&seconds| seconds > 0);
    seconds.ok_or_else(|| Error::new(format!("ERR {name} should be greater than 0")))
}
