//! Who follows whom.

use std::time::Duration;

use tenon_core::prelude::*;

use crate::replication::settings::Address;
use crate::replication::{Failover, Role, with};

pub(super) fn replicaof(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.has_hash_slots() {
        return Err(Error::fixed("ERR REPLICAOF not allowed in cluster mode."));
    } else if with(cx, |links, _| links.is_failing_over())? {
        return Err(Error::fixed("ERR REPLICAOF not allowed while failing over."));
    }
    let mut words = args.clone();
    let primary = if words.flag("NO") && words.flag("ONE") { None } else { Some(address(&mut args)?) };
    let is_known = primary.is_some() & !with(cx, |links, cx| links.follow(cx, primary))?;
    cx.reply.send(Status(if is_known { "OK Already connected to specified master" } else { "OK" }))
}

pub(super) fn failover(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.has_hash_slots() {
        return Err(Error::fixed(
            "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        ));
    } else if args.len() == 1 && args.flag("ABORT") {
        let aborted = with(cx, |links, cx| links.abort_failover(cx, "a client aborted it"))?;
        return if aborted { cx.reply.send(OK) } else { Err(Error::fixed("ERR No failover in progress.")) };
    }
    let mut failover = Failover { target: None, timeout: None, force: false };
    while !args.is_empty() {
        if failover.timeout.is_none() && args.len() > 1 && args.flag("TIMEOUT") {
            let millis @ 1.. = args.integer()? else {
                return Err(Error::fixed("ERR FAILOVER timeout must be greater than 0"));
            };
            failover.timeout = Some(Duration::from_millis(millis.unsigned_abs()));
        } else if failover.target.is_none() && args.len() > 2 && args.flag("TO") {
            failover.target = Some(address(&mut args)?);
        } else if !failover.force && args.flag("FORCE") {
            failover.force = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    with(cx, |links, cx| links.fail_over(cx, failover))??;
    cx.reply.send(OK)
}

pub(super) fn role(cx: &mut Context, _: Args) -> Result {
    match with(cx, |links, cx| links.role(cx))? {
        Role::Primary(offset, replicas) => {
            cx.reply.array(3).add("master").add(offset).array(replicas.len());
            let mut replicas = replicas.into_iter();
            replicas.try_for_each(|(Address { host, port }, offset)| {
                cx.reply.send_all([host, port.to_string(), offset.to_string()])
            })
        }
        Role::Replica(Address { host, port }, state, offset) => {
            let offset = offset.map_or(-1, |offset| offset as i64);
            cx.reply.array(5).add("slave").add(host).add(i64::from(port)).add(state).send(offset)
        }
    }
}

fn address(args: &mut Args) -> Result<Address> {
    let host = args.bytes()?;
    let port = args.integer().ok().and_then(|port| port.try_into().ok());
    let port = port.ok_or(Error::fixed("ERR Invalid master port"))?;
    Address::new(host, port).ok_or(Error::fixed("ERR Invalid master host"))
}
