//! `WAIT` and `WAITAOF`. Each runs again once what it lacked has been confirmed.

use std::time::Duration;

use tenon_core::config::storage::APPENDONLY;
use tenon_core::prelude::*;

use crate::replication::{Confirmations, Lack, with};

pub(super) fn wait(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.is_replica() {
        return Err(Error::fixed(
            "ERR WAIT cannot be used with replica instances. Writes to a replica are local, and are not propagated.",
        ));
    }
    let (replicas, timeout) = (args.integer()?, args.timeout_millis(cx.db.now())?);
    if confirmations(cx)?.applied as i64 >= replicas {
        report_applied(cx, args)
    } else {
        await_more(cx, Lack::Applied(replicas as usize), timeout)
    }
}

pub(super) fn waitaof(cx: &mut Context, mut args: Args) -> Result {
    let here = args.integer_between(0, 1)? == 1;
    let (replicas, timeout) = (args.count_from(0, Error::NOT_POSITIVE)?, args.timeout_millis(cx.db.now())?);
    if cx.db.is_replica() {
        return Err(Error::fixed(
            "ERR WAITAOF cannot be used with replica instances. Writes to a replica are local, and are not propagated.",
        ));
    } else if here && !cx.server.settings().get(&APPENDONLY) {
        return Err(Error::fixed(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let Confirmations { synced, synced_here, .. } = confirmations(cx)?;
    if here && !synced_here {
        await_more(cx, Lack::SyncedHere, timeout)
    } else if synced < replicas {
        await_more(cx, Lack::Synced(replicas), timeout)
    } else {
        report_synced(cx, args)
    }
}

pub(super) fn report_applied(cx: &mut Context, _: Args) -> Result {
    let confirmations = confirmations(cx)?;
    cx.reply.send(confirmations.applied)
}

pub(super) fn report_synced(cx: &mut Context, _: Args) -> Result {
    let Confirmations { synced, synced_here, .. } = confirmations(cx)?;
    cx.reply.send_all([usize::from(synced_here && *cx.server.settings().get(&APPENDONLY)), synced])
}

fn confirmations(cx: &mut Context) -> Result<Confirmations> {
    with(cx, |links, cx| links.confirmations(cx))
}

fn await_more(cx: &mut Context, lack: Lack, timeout: Option<Duration>) -> Result {
    with(cx, |links, cx| links.request_confirmations(cx))?;
    lack.wait(cx, timeout)
}
