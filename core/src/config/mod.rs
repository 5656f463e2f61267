//! Typed settings under Redis's directive names, and the files and flags that give them values.
//!
//! A setting is a static, declared once beside the code that uses it. `redis.toml`, `redis.conf`, flags and
//! `CONFIG SET` all reduce a value to Redis's text form and hand it to the setting's [`Syntax`], so they accept the
//! same values.

pub mod builtin;
pub mod ceiling;
mod conf_file;
mod conf_lines;
mod conf_update;
mod decode;
mod document;
mod error;
mod flags;
mod foreign;
mod groups;
mod lines;
pub mod links;
mod load;
mod output_limits;
pub(crate) mod paging;
pub mod process;
mod renames;
mod repeats;
mod replace;
mod rewrite;
mod setting;
mod settings;
mod sources;
pub mod storage;
mod syntax;
pub mod tls;
mod toml_file;
mod toml_update;
mod toml_value;

#[cfg(test)]
mod tests;

pub use error::{ConfigError, Origin, Refusal, SettingError};
pub use foreign::Foreign;
pub use groups::Groups;
pub use lines::Lines;
pub use load::{Library, Vocabulary, fold};
pub(crate) use output_limits::OutputLimit;
use output_limits::OutputLimits;
pub(crate) use renames::{RENAME_COMMAND, Rename};
pub use replace::replace_file;
pub(crate) use replace::sync_folder;
pub use rewrite::Running;
pub use setting::{AnySetting, Directive, Setting};
pub use settings::Settings;
pub use sources::{Sources, load};
pub use syntax::{Choice, Count, FilePath, Folder, Integer, Memory, Shape, Switch, Syntax, Text, Words};
use syntax::{INT_MAX, Octal, Only, UNBOUNDED};
pub use toml_value::default_as_toml;
