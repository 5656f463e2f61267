//! A plugin that changes data as early as it can: `boots` counts the starts, and `flushes` the flushes.

use std::time::Duration;

use tenon_plugin::prelude::*;

struct Boots;

tenon_plugin::export!(Boots);

impl CommandTable for Boots {
    fn group(&self) -> &'static str {
        "boots"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn configure(&self, cx: &mut Context) -> Result {
        cx.set_timer(Some(Duration::ZERO));
        cx.observe_keys(true);
        Ok(())
    }

    fn timer(&self, cx: &mut Context) -> Result {
        cx.call(["INCR", "boots"]).map(drop)
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) -> Result {
        if event.key.is_empty() && event.database == 0 {
            cx.call(["INCR", "flushes"])?;
        }
        Ok(())
    }
}
