//! Whether the server may change the data of its own accord, as by expiry and eviction.

use std::collections::BTreeSet;

use super::Keyspace;

#[derive(Default)]
pub(super) struct Mode {
    /// The modules that have paused writes.
    paused_by: BTreeSet<&'static str>,
    is_replica: bool,
    /// Another server's keys are being copied in, and the client that does that says when they expire.
    imports: bool,
    /// The running client is that one, so no key has expired for it.
    pub(super) shows_expired: bool,
    /// Any of the first three, so expired keys are hidden but not removed. Every lookup of one asks.
    pub(super) hides_expired: bool,
}

impl Mode {
    pub(super) fn set_replica(&mut self, is_replica: bool) {
        self.is_replica = is_replica;
        self.shows_expired &= !is_replica;
        self.update();
    }

    fn update(&mut self) {
        self.hides_expired = self.is_replica || self.imports || !self.paused_by.is_empty();
    }
}

impl Keyspace {
    /// Begins or ends the pause of the module `group`, which holds clients' writes back itself. While any module has
    /// one, no key expires or is evicted and no primary is read, so the data stands still.
    pub fn pause_writes(&mut self, group: &'static str, is_paused: bool) {
        if is_paused {
            self.mode.paused_by.insert(group);
        } else {
            self.mode.paused_by.remove(group);
        }
        self.mode.update();
    }

    /// Whether any module has [paused writes](Self::pause_writes).
    pub fn are_writes_paused(&self) -> bool {
        !self.mode.paused_by.is_empty()
    }

    /// Whether the data is a primary's, which then says when keys expire.
    pub fn is_replica(&self) -> bool {
        self.mode.is_replica
    }

    /// Begins or ends an import. Meanwhile expired keys are hidden but stay, and none is evicted.
    pub fn set_importing(&mut self, imports: bool) {
        (self.mode.imports, self.mode.shows_expired) = (imports, false);
        self.mode.update();
    }

    /// Whether an [import](Self::set_importing) is under way. A replica has none.
    #[inline]
    pub fn is_importing(&self) -> bool {
        self.mode.imports && !self.mode.is_replica
    }

    /// Says whether the running client is the source of an import, who sees and changes expired keys.
    pub fn set_import_source(&mut self, is_source: bool) {
        self.mode.shows_expired = is_source && self.is_importing();
    }

    /// Whether the server must change no data of its own accord: it is loading, importing, paused, or a replica.
    pub fn is_passive(&self) -> bool {
        self.is_replaying() || self.mode.hides_expired
    }
}
