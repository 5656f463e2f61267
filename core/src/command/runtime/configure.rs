//! Putting settings into force, in the core and then in every module.

use crate::command::{Context, Entrance, Refusal, service};
use crate::config::{Settings, builtin};
use crate::keyspace::admin::Dispatch;
use crate::object::Limits;
use crate::structure::Seed;

/// Copies of the settings that are read for every command or every read.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    pub(crate) max_bulk: usize,
    pub(crate) max_input: usize,
    pub(crate) track_latency: bool,
}

impl Tuning {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            max_bulk: *settings.get(&builtin::PROTO_MAX_BULK_LEN),
            max_input: *settings.get(&builtin::CLIENT_QUERY_BUFFER_LIMIT),
            track_latency: *settings.get(&builtin::LATENCY_TRACKING),
        }
    }
}

pub(crate) fn encoding_limits(settings: &Settings, seed: Seed) -> Limits {
    Limits {
        hash_max_listpack_entries: *settings.get(&builtin::HASH_MAX_LISTPACK_ENTRIES),
        hash_max_listpack_value: *settings.get(&builtin::HASH_MAX_LISTPACK_VALUE),
        set_max_intset_entries: *settings.get(&builtin::SET_MAX_INTSET_ENTRIES),
        set_max_listpack_entries: *settings.get(&builtin::SET_MAX_LISTPACK_ENTRIES),
        set_max_listpack_value: *settings.get(&builtin::SET_MAX_LISTPACK_VALUE),
        zset_max_listpack_entries: *settings.get(&builtin::ZSET_MAX_LISTPACK_ENTRIES),
        zset_max_listpack_value: *settings.get(&builtin::ZSET_MAX_LISTPACK_VALUE),
        list_max_listpack_size: *settings.get(&builtin::LIST_MAX_LISTPACK_SIZE),
        list_compress_depth: *settings.get(&builtin::LIST_COMPRESS_DEPTH),
        stream_node_max_bytes: *settings.get(&builtin::STREAM_NODE_MAX_BYTES),
        stream_node_max_entries: *settings.get(&builtin::STREAM_NODE_MAX_ENTRIES),
        seed,
    }
}

impl Context<'_> {
    /// Puts new settings into force: all of them, or, if one is refused, none.
    pub fn change_settings(&mut self, settings: Settings) -> Result<(), Refusal> {
        let before = std::mem::replace(&mut self.server.settings, settings);
        configure(self).inspect_err(|_| {
            self.server.settings = before;
            if let Err(Refusal { setting, reason }) = configure(self) {
                tracing::warn!("Could not restore the setting {}: {reason}", setting.directive().name);
            }
        })
    }
}

pub(crate) fn configure(cx: &mut Context<'_>) -> Result<(), Refusal> {
    cx.server.settings.check_features()?;
    open_dir(&mut cx.server.settings)?;
    for service in service::all() {
        service.before_listening(cx.server)?;
    }
    cx.host.configure(cx.server)?;
    let settings = &cx.server.settings;
    cx.db.set_limits(encoding_limits(settings, cx.db.limits().seed));
    let [normal, replica, subscriber] = *settings.get(&builtin::CLIENT_OUTPUT_BUFFER_LIMIT);
    cx.server.clients.output_limits = [normal.bounded(), replica, subscriber.bounded(), Default::default()];
    cx.server.tuning = Tuning::new(settings);
    if cx.server.authority.is_none() {
        cx.server.entrance = Entrance::of(&cx.server.settings);
    }
    cx.registry.modules().try_for_each(|module| module.configure(cx))?;
    if let Some(authority) = cx.server.authority {
        authority.follow_settings(cx);
    }
    Ok(())
}

fn open_dir(settings: &mut Settings) -> Result<(), Refusal> {
    let given = settings.get(&builtin::DIR);
    if !given.is_open() {
        let dir = given.open().map_err(|error| Refusal {
            setting: &builtin::DIR,
            reason: format!(
                "can't use the folder {:?}: {error}; create it, or choose another dir",
                given.path()
            ),
        })?;
        settings.refine(&builtin::DIR, dir);
    }
    Ok(())
}
