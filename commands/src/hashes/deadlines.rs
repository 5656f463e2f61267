//! Setting, clearing and reading the deadlines of fields.
//!
//! A change is propagated in a form that Redis and Valkey both apply, with a Unix time and only the fields that it applied to.

use tenon_core::keyspace::{Keyspace, Write};
use tenon_core::object::{Field, Hash, ValueRef};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;
use tenon_core::time::Millis;

use super::request::{Condition, Expiry, Options, Time, Ttl, only_fields, unless_wrong_type};

/// What is said of each field.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const UNCHANGED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

/// What a command does to the fields that it applies to.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Expire(Millis, Option<Condition>),
    Persist,
    /// The deadline is in the past.
    Remove,
}

impl Change {
    fn to(deadline: Millis, condition: Option<Condition>, cx: &Context) -> Self {
        if cx.db.is_past(deadline) { Self::Remove } else { Self::Expire(deadline, condition) }
    }

    fn event(self) -> &'static str {
        match self {
            Self::Expire(..) => "hexpire",
            Self::Persist => "hpersist",
            Self::Remove => "hdel",
        }
    }

    fn apply(self, hash: &mut Write<Hash>, name: &[u8]) {
        match self {
            Self::Expire(deadline, _) => hash.set_deadline(name, Some(deadline)),
            Self::Persist => hash.set_deadline(name, None),
            Self::Remove => hash.expire_at_once(name),
        }
    }

    fn propagate(self, propagation: &mut Propagation, key: Key, names: &[&[u8]]) {
        if names.is_empty() {
            return;
        }
        propagation.rewrite(|command| {
            match self {
                Self::Expire(at, condition) => {
                    command.word("HPEXPIREAT").word(key).integer(at).words(condition.map(Condition::name));
                    command.word("FIELDS").integer(names.len())
                }
                Self::Persist => command.word("HPERSIST").word(key).word("FIELDS").integer(names.len()),
                Self::Remove => command.word("HDEL").word(key),
            }
            .words(names)
        });
    }

    /// Replies with an array. `answer` adds what is said of each field, and says whether the change applies to it.
    fn offer(
        self,
        cx: &mut Context,
        key: Key,
        names: Args,
        mut answer: impl FnMut(&mut Reply, Option<Field>) -> bool,
    ) -> Result {
        cx.db.expire_fields(key, names.clone());
        let (mut hash, mut changed) = (cx.db.write::<Hash>(key, self.event())?, Vec::new());
        cx.reply.array(names.len());
        for name in names {
            if answer(cx.reply, hash.as_ref().and_then(|hash| hash.field(name)))
                && let Some(hash) = &mut hash
            {
                self.apply(hash, name);
                changed.extend(cx.server.propagation.is_on().then_some(name));
            }
        }
        self.propagate(&mut cx.server.propagation, key, &changed);
        Ok(())
    }
}

pub(super) fn hexpire(cx: &mut Context, mut args: Args, time: Time) -> Result {
    let (key, request) = (args.key()?, Expiry::read(args, time, cx.db));
    let Expiry { deadline, condition, names } = unless_wrong_type(cx.db, key, request)?;
    let change = Change::to(deadline, condition, cx);
    change.offer(cx, key, names, |reply, field| {
        let outcome = match field {
            None => NO_FIELD,
            Some(field) if condition.is_some_and(|it| !it.holds(field.deadline, deadline)) => UNCHANGED,
            Some(_) if change == Change::Remove => REMOVED,
            Some(_) => CHANGED,
        };
        reply.add(outcome);
        outcome >= CHANGED
    })
}

pub(super) fn hpersist(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let names = unless_wrong_type(cx.db, key, only_fields(args))?;
    Change::Persist.offer(cx, key, names, |reply, field| {
        let outcome = field.map_or(NO_FIELD, |field| field.deadline.map_or(NO_DEADLINE, |_| CHANGED));
        reply.add(outcome);
        outcome == CHANGED
    })
}

pub(super) fn httl(cx: &mut Context, mut args: Args, time: Time) -> Result {
    let (now, horizon, hash) = (cx.db.now(), cx.db.horizon(), cx.db.read::<Hash>(args.key()?)?);
    cx.reply.send_all(only_fields(args)?.map(|name| {
        let field = hash.and_then(|hash| hash.field(name)).filter(|field| !field.is_expired(horizon));
        field.map_or(NO_FIELD, |field| {
            field.deadline.map_or(NO_DEADLINE, |deadline| time.spell(deadline, now))
        })
    }))
}

pub(super) fn hgetex(cx: &mut Context, mut args: Args) -> Result {
    let (key, request) = (args.key()?, Options::read(args, false, cx.db));
    let Options { ttl, fields: names, .. } = unless_wrong_type(cx.db, key, request)?;
    let change =
        if let Some(Ttl::Until(deadline)) = ttl { Change::to(deadline, None, cx) } else { Change::Persist };
    change.offer(cx, key, names, |reply, field| {
        reply.add(field.map(|field| field.value));
        ttl.is_some() && field.is_some_and(|field| change != Change::Persist || field.deadline.is_some())
    })
}

/// Announces that these fields have expired, unless one of them is live, and says whether it did. They stay to be
/// overwritten, since as in Redis the key must not go with them.
#[cold]
fn announce_expired<'n>(
    db: &mut Keyspace,
    key: Key,
    names: impl Iterator<Item = &'n [u8]> + Clone,
) -> Result<bool> {
    let now = db.horizon();
    let Some(ValueRef::Hash(hash)) = db.peek_value(key)? else { return Ok(false) };
    let stored = Vec::from_iter(names.filter(|name| hash.get(name).is_some()));
    let are_expired = !stored.is_empty() && stored.iter().all(|name| hash.live(name, now).is_none());
    if are_expired {
        db.stats.expired_fields += stored.len() as u64;
        db.announce_fields(key, "hexpired", stored.into_iter());
    }
    Ok(are_expired)
}

pub(super) fn hsetex(cx: &mut Context, mut args: Args) -> Result {
    let key = cx.db.with_hash(args.key()?);
    let Options { ttl, key_exists, fields_exist, fields } = Options::read(args, true, cx.db)?;
    let (pairs, names) = (fields.clone().pairs(), fields.clone().step_by(2));
    let deadline = if let Some(Ttl::Until(deadline)) = ttl { Some(deadline) } else { None };
    let is_creation = fields_exist == Some(false) && key_exists.is_none() && ttl != Some(Ttl::Keep);
    if !(cx.db.has_due_fields() && is_creation && announce_expired(cx.db, key, names.clone())?) {
        cx.db.expire_fields(key, names.clone());
    }

    let now = cx.db.horizon();
    let mut hash = cx.db.write_or_create::<Hash>(key, "hset")?;
    if key_exists == Some(hash.is_new())
        || fields_exist.is_some_and(|exist| names.clone().any(|name| hash.live(name, now).is_some() != exist))
    {
        return cx.reply.send(0);
    }
    let mut keeps_any = false;
    for (name, value) in pairs {
        match ttl {
            Some(Ttl::Keep) => keeps_any |= hash.update(name, value).is_some(),
            _ => hash.insert_field(Field { name, value, deadline }),
        }
    }
    drop(hash);

    if deadline.is_some_and(|deadline| cx.db.is_past(deadline)) {
        let mut hash = cx.db.write_or_create::<Hash>(key, "hdel")?;
        names.clone().for_each(|name| hash.expire_at_once(name));
        Change::Remove.propagate(&mut cx.server.propagation, key, &Vec::from_iter(names));
        return cx.reply.send(1);
    } else if deadline.is_some() {
        cx.db.announce_fields(key, "hexpire", names);
    }
    cx.server.propagation.rewrite(|command| {
        match deadline {
            Some(deadline) => command.word("HSETEX").word(key).word("PXAT").integer(deadline),
            None if keeps_any => command.word("HSETEX").word(key).word("KEEPTTL"),
            None => return command.word("HSET").word(key).words(fields),
        };
        command.word("FIELDS").integer(fields.len() / 2).words(fields)
    });
    cx.reply.send(1)
}
