//! Write commands and data types for Tenon in safe Rust. `docs/plugins.md` in Tenon's repository is the guide.
//!
//! ```
//! use tenon_plugin::prelude::*;
//!
//! pub struct Hello;
//!
//! tenon_plugin::export!(Hello);
//!
//! impl CommandTable for Hello {
//!     fn group(&self) -> &'static str {
//!         "hello"
//!     }
//!
//!     fn commands(&self) -> Vec<Command> {
//!         vec![Command::read("HELLO.LEN", len).arity(2).key(1).fast()]
//!     }
//! }
//!
//! fn len(cx: &mut Context, mut args: Args) -> Result {
//!     cx.reply.send(cx.db.string(args.key()?)?.map(<[u8]>::len))
//! }
//! ```

mod args;
mod boundary;
mod context;
mod data_type;
#[cfg(feature = "serde")]
mod encoding;
mod error;
mod reply;
mod setting;
mod spec;
mod table;
mod value;

use tenon_plugin_abi as abi;

pub use args::{Args, FromWord};
pub use boundary::{Db, Definition, States, Write};
pub use context::{Context, Info, KeyEvent, KeyInfo, Kind, Level, Millis};
pub use data_type::{DataType, Type};
#[cfg(feature = "serde")]
pub use encoding::{load_checked, load_serde, save_checked, save_serde};
pub use error::{Error, Result};
pub use reply::{BigNumber, Boolean, Null, NullArray, OK, Reply, Respond, Status, Verbatim};
pub use setting::{AnySetting, Setting};
pub use spec::{Command, Handler};
pub use table::CommandTable;
pub use value::Value;

/// What nearly every plugin needs.
pub mod prelude {
    pub use crate::{
        AnySetting, Args, Command, CommandTable, Context, DataType, Error, Info, KeyEvent, Kind, Null, OK,
        Result, Setting, Status, Type, Value,
    };
}

/// Makes a [`CommandTable`] the plugin of this crate, once that is built as a `cdylib`.
///
/// The symbol is named after the crate, so any number of plugins can also be linked into one program.
#[macro_export]
macro_rules! export {
    ($table:expr) => {
        #[cfg(panic = "abort")]
        compile_error!(
            "a panic in this plugin would end the server; remove panic = \"abort\" from the profile"
        );

        const _: () = {
            #[unsafe(export_name = concat!("tenon_plugin_", env!("CARGO_CRATE_NAME")))]
            extern "C" fn entry() -> *const ::core::ffi::c_void {
                $crate::Definition::export(|| &$table)
            }
        };
    };
}
