//! The data that modules keep besides keys. Switching a group off never costs data, so all modules are reached.

use super::hooks;
use crate::codec::Record;
use crate::command::Context;
use crate::protocol::Result;

/// What the modules keep besides keys.
pub(crate) fn save_records(cx: &mut Context<'_>) -> Vec<Record> {
    cx.registry.tables().flat_map(|table| table.save_records(cx)).collect()
}

/// Offers a record to each module. Returns whether one claimed it.
pub(crate) fn load_record(cx: &mut Context<'_>, record: &Record, replace: bool) -> Result<bool> {
    for table in cx.registry.tables() {
        if hooks::contain(cx, |cx| table.load_record(cx, record, replace))? {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(crate) fn clear_records(cx: &mut Context<'_>) {
    cx.registry.tables().for_each(|table| table.clear_records(cx));
}
