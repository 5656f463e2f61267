//! Typed settings under Redis's directive names.
//!
//! A setting is a static, declared once beside the code that uses it. Files and flags are `tenon-config`'s business.

pub mod builtin;
mod dir;
mod error;
mod groups;
mod lines;
mod output_limits;
pub mod process;
mod renames;
mod setting;
mod settings;
pub mod storage;
mod syntax;
mod threads;

pub use dir::{Dir, Folder};
pub use error::{ConfigError, Origin, Refusal, SettingError};
pub use groups::{Groups, Vocabulary, command_name};
pub use lines::{Lines, join_words};
pub use output_limits::{OutputLimit, OutputLimits};
pub use renames::{RENAME_COMMAND, Rename, Renames};
pub use setting::{AnySetting, Directive, Effect, Setting};
pub use settings::Settings;
pub use syntax::{
    Choice, Count, FilePath, INT_MAX, Integer, Keyword, Memory, Octal, Shape, Switch, Syntax, Text,
    UNBOUNDED, Words, parse_memory, with_unit,
};
pub use threads::{IoThreads, ThreadCount};
