//! Values that were built outside the keyspace, and whose type is known only at run time.

use super::{Classes, Key, Keyspace, entry};
use crate::object::{Kind, Usage, Value};
use crate::structure::Handle;
use crate::time::Millis;

impl Keyspace {
    /// Stores a value of any type as a new key, over whatever had its name. A collection must not be void.
    pub fn restore(
        &mut self,
        key: Key<'_>,
        value: Value,
        deadline: Option<Millis>,
        usage: Option<Usage>,
        event: &'static str,
    ) {
        let (kind, mut replaced) = (value.kind(), None);
        self.as_if_used(usage, |this| {
            replaced = this.put_anew(key, |this, key, old| this.put_any(key, old, value, deadline));
        });
        // Not `changed`, which may record a use in place of the one that was given.
        self.count_change();
        self.announce(key.bytes, event, Classes::GENERIC, Some(kind));
        self.announce_replacement(key, replaced, kind);
    }

    pub(super) fn put_any(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        value: Value,
        deadline: Option<Millis>,
    ) {
        match value {
            Value::String(bytes) if bytes.len() <= entry::MAX_INLINE => {
                self.put_string(key, old, &bytes, deadline)
            }
            Value::String(_) | Value::Stream(_) | Value::Opaque(_) => {
                self.put_object(key, old, value, deadline)
            }
            Value::List(list) => self.put_value(key, old, list, deadline),
            Value::Set(set) => self.put_value(key, old, set, deadline),
            Value::SortedSet(set) => self.put_value(key, old, set, deadline),
            Value::Hash(hash) => self.put_value(key, old, hash, deadline),
        }
    }

    /// Runs `put` so that the keys it creates have this `usage`.
    #[inline(always)]
    pub(super) fn as_if_used(&mut self, usage: Option<Usage>, put: impl FnOnce(&mut Self)) {
        let fresh = self.tracker.fresh;
        self.tracker.fresh = usage.map_or(fresh, |usage| self.tracker.bits_for(usage));
        put(self);
        self.tracker.fresh = fresh;
    }

    /// The name that `TYPE` gives for a key that holds a value of this kind.
    pub fn type_name(&self, key: Key<'_>, kind: Kind) -> &str {
        (kind == Kind::Opaque).then(|| self.opaque_type(key)).flatten().unwrap_or(kind.name())
    }

    fn opaque_type(&self, key: Key<'_>) -> Option<&str> {
        let handle = self.db().table.find(self.with_hash(key).hash, key.bytes)?;
        match self.db().object(self.db().entry(handle)) {
            Some(Value::Opaque(value)) => Some(value.type_name()),
            _ => self.db().entry(handle).swapped_type_name(),
        }
    }
}
