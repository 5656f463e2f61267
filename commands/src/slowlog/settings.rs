//! The settings of the logs.

use tenon_core::config::{AnySetting, Count, INT_MAX, Integer, Setting};

const ANY_COUNT: Count = Count(0, i64::MAX as usize);
const THRESHOLD: Integer = Integer(-1, i64::MAX);

pub(super) static SLOWER_THAN: Setting<Integer> = Setting::new("slowlog-log-slower-than", THRESHOLD, "10000")
    .alias("commandlog-execution-slower-than")
    .doc("A command that takes this many microseconds enters the slow log. -1 logs none.");
pub(super) static SLOW_MAX_LEN: Setting<Count> = Setting::new("slowlog-max-len", ANY_COUNT, "128")
    .alias("commandlog-slow-execution-max-len")
    .doc("The slow log keeps this many of the latest entries.");
pub(super) static ENTRY_MAX_ARGC: Setting<Count> =
    Setting::new("slowlog-entry-max-argc", Count(2, INT_MAX), "32")
        .doc("An entry of the slow log or of COMMANDLOG keeps this many words of its command.");
pub(super) static ENTRY_MAX_STRING_LEN: Setting<Count> =
    Setting::new("slowlog-entry-max-string-len", Count(1, i64::MAX as usize), "128")
        .doc("An entry keeps this many bytes of each word.");
pub(super) static REQUEST_LARGER_THAN: Setting<Integer> =
    Setting::new("commandlog-request-larger-than", THRESHOLD, "1048576")
        .doc("A command of this many bytes enters the log large-request of COMMANDLOG. -1 logs none.");
pub(super) static REQUEST_MAX_LEN: Setting<Count> =
    Setting::new("commandlog-large-request-max-len", ANY_COUNT, "128")
        .doc("The log large-request keeps this many of the latest entries.");
pub(super) static REPLY_LARGER_THAN: Setting<Integer> =
    Setting::new("commandlog-reply-larger-than", THRESHOLD, "1048576")
        .doc("A command with a reply of this many bytes enters the log large-reply. -1 logs none.");
pub(super) static REPLY_MAX_LEN: Setting<Count> =
    Setting::new("commandlog-large-reply-max-len", ANY_COUNT, "128")
        .doc("The log large-reply keeps this many of the latest entries.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] = &[
    &SLOWER_THAN,
    &SLOW_MAX_LEN,
    &ENTRY_MAX_ARGC,
    &ENTRY_MAX_STRING_LEN,
    &REQUEST_LARGER_THAN,
    &REQUEST_MAX_LEN,
    &REPLY_LARGER_THAN,
    &REPLY_MAX_LEN,
];
