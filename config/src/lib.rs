//! `redis.toml`, `redis.conf` and flags: reading them into settings, and writing settings back. This crate is internal
//! and has no stable API.
//!
//! Each format reduces a value to Redis's text form and hands it to the setting's syntax, as `CONFIG SET` does, so all
//! accept the same values.
//!
//! | File | Its job |
//! |---|---|
//! | `sources`, `document`, `decode` | Finding the files among the arguments, and telling their formats apart |
//! | `toml_file`, `conf_lines`, `conf_file`, `flags` | Finding the names and values of one format |
//! | `load`, `repeats` | What those names and values mean |
//! | `rewrite` | `CONFIG REWRITE`. It has `toml_update` or `conf_update` edit what differs, and loads the result again. |
//! | `replace` | Swapping the new file in |
#![warn(unreachable_pub)]

mod conf_file;
mod conf_lines;
mod conf_update;
mod decode;
mod document;
mod flags;
mod load;
mod repeats;
mod replace;
mod rewrite;
mod sources;
mod toml_file;
mod toml_update;
mod toml_value;

#[cfg(test)]
mod tests;

pub use load::{Library, fold};
pub use replace::replace_file;
pub use rewrite::Running;
pub use sources::{Sources, load};
pub use toml_value::default_as_toml;
