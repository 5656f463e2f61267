//! What a replica sends to its primary.

use tenon_core::persistence::Filter;
use tenon_core::prelude::*;

use crate::replication::settings::Address;
use crate::replication::{Introduction, Request, with};

pub(super) fn replconf(cx: &mut Context, mut args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut introduction = cx.client.states.get::<Introduction>().cloned().unwrap_or_default();
    while let Some(option) = args.next() {
        match &*option.to_ascii_lowercase() {
            // Neither of these two is ever answered, since the answer would land in the stream.
            b"ack" => return acknowledge(cx, args),
            b"getack" => return Ok(()),
            b"listening-port" => introduction.port = args.integer_between(0, u16::MAX.into())? as u16,
            b"ip-address" => {
                let address = Address::new(args.bytes()?, 0);
                introduction.host =
                    Some(address.ok_or(Error::fixed("ERR REPLCONF ip-address is no host name"))?.host);
            }
            b"capa" if args.flag("eof") => introduction.takes_marks = true,
            b"capa" if args.flag("psync2") => introduction.takes_new_ids = true,
            b"capa" if args.flag("tenon") => introduction.is_tenon = true,
            b"capa" => _ = args.next(),
            b"version" => {
                let version = args.bytes()?;
                let major =
                    str::from_utf8(version).ok().and_then(|version| version.split('.').next()?.parse().ok());
                introduction.valkey_major = Some(
                    major.ok_or_else(|| Error::quoting("ERR Unrecognized version format: ", version, ""))?,
                );
            }
            b"rdb-only" => introduction.snapshot_only = args.integer_between(0, 1)? == 1,
            b"rdb-filter-only" if args.flag("functions") => introduction.filter = Filter::Records,
            b"rdb-filter-only" if args.flag("") => introduction.filter = Filter::Nothing,
            b"rdb-filter-only" => {
                return Err(Error::quoting("ERR Unsupported rdb-filter-only option: ", args.bytes()?, ""));
            }
            _ => return Err(Error::quoting("ERR Unrecognized REPLCONF option: ", option, "")),
        }
    }
    *cx.client.states.get_mut() = introduction;
    cx.reply.send(OK)
}

fn acknowledge(cx: &mut Context, mut args: Args) -> Result {
    let offset = |args: &mut Args| args.integer().ok().map(|offset| offset.try_into().ok());
    let Some(applied) = offset(&mut args) else { return Ok(()) };
    let synced = args.flag("FACK").then(|| offset(&mut args)).flatten().flatten();
    with(cx, |links, cx| links.acknowledge(cx, applied.unwrap_or(0), synced))
}

pub(super) fn psync(cx: &mut Context, mut args: Args) -> Result {
    // A replica names the first byte that it lacks, counting from one.
    let (id, offset) = (args.bytes()?, args.integer()?.saturating_sub(1).try_into().ok());
    with(cx, |links, cx| {
        if args.flag("FAILOVER") {
            links.take_over(cx, id)?;
        }
        links.attach(cx, Request::From { id, offset })
    })?
}

pub(super) fn sync(cx: &mut Context, _: Args) -> Result {
    with(cx, |links, cx| links.attach(cx, Request::Whole))?
}
