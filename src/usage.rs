//! The texts of `--help` and `--version`.

use tenon_core::command::Catalog;
use tenon_core::config::{AnySetting, Effect};
use tenon_core::protocol::REDIS_VERSION;

pub(crate) const OWN_VERSION: &str = concat!("tenon-server ", env!("CARGO_PKG_VERSION"));

/// Tools take the first number, or the third word, for Redis's version.
pub(crate) fn version() -> String {
    format!(
        "Redis server v={REDIS_VERSION} sha=00000000:0 malloc=jemalloc bits={} build=0 ({OWN_VERSION})",
        usize::BITS
    )
}

pub(crate) fn help(catalog: &Catalog) -> String {
    let groups = catalog.vocabulary().groups.join(", ");
    let settings: String = catalog
        .settings()
        .filter(|setting| setting.directive().effect == Effect::Full)
        .map(describe)
        .collect();
    format!(
        r#"Usage: tenon-server [CONFIG-FILE] [-] [--name value ...] [--check] [--print-config]
       tenon-server --help | --version

CONFIG-FILE is a redis.toml or a redis.conf, and - reads one from standard input. Flags override them. For example:
  tenon-server redis.toml --port 7000 --bind 127.0.0.1 ::1

  --check
      Validates the configuration and exits. It opens no port and no data file.
  --print-config
      Prints the configuration as a redis.toml, passwords included, and exits.
  --preflight HOST:PORT
      Lists all that would not move here from that Redis or Valkey, and exits. It only reads, and logs in with
      masteruser, masterauth and tls-replication. The status is 0 to go on, 1 not to, and 2 if it could not tell.
  --restore-to UNIX-TIME
      Cuts the append-only file back to the end of that second, and exits. It needs aof-timestamp-enabled.
  --include PATTERN
      Reads more files in Redis's format, before the other flags.

Settings, with their defaults. The other directives of Redis and Valkey are taken too, and have no effect.
{settings}
Plugins:
  --loadmodule PATH [name value ...]
      Loads a plugin, with these settings. Repeat it for each plugin.

Commands:
  --commands.GROUP no
      Switches a group off. The groups are {groups}.
  --commands.disable NAME ...
      Switches single commands off, as in FLUSHALL "CONFIG SET"."#
    )
}

fn describe(setting: &dyn AnySetting) -> String {
    let directive = setting.directive();
    let default = if directive.default.is_empty() { "\"\"" } else { directive.default };
    format!("  --{} {default}\n      {}\n", directive.name, directive.doc)
}
