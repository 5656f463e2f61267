//! The commands of Redis Cluster, as a server that is no part of one answers them.
//!
//! Clients and tools send these to learn what they have reached, and know this refusal by its words.

use tenon_core::client::Redirects;
use tenon_core::prelude::*;

const ADMINISTRATIVE: Flags = Flags::ADMIN.union(Flags::STALE);

struct Cluster;

inventory::submit!(Registration::of(&Cluster));

impl CommandTable for Cluster {
    fn group(&self) -> &'static str {
        "cluster"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, arity, flags| {
            Command::new(name, refuse).arity(arity).flags(flags).summary("Says that cluster support is disabled.")
        };
        let for_redirects = |name, handler| {
            Command::new(name, handler).arity(1).flags(Flags::ANYTIME).fast().categories(Categories::CONNECTION)
                .reveals(Reveals::Nothing)
        };
        vec![
            spec("ASKING", 1, Flags::FAST).categories(Categories::CONNECTION).reveals(Reveals::Nothing),
            for_redirects("READONLY", |cx, args| redirect(cx, args, Redirects::Writes))
                .summary("After CLIENT CAPA redirect, has a replica answer reads itself."),
            for_redirects("READWRITE", |cx, args| redirect(cx, args, Redirects::ReadsAndWrites))
                .summary("After CLIENT CAPA redirect, has a replica redirect reads again."),
            Command::container("CLUSTER").summary("Answers as a Redis that is in no cluster."),
            spec("CLUSTER ADDSLOTS", -3, ADMINISTRATIVE).syntax("slot [slot ...]"),
            spec("CLUSTER ADDSLOTSRANGE", -4, ADMINISTRATIVE).syntax("first last [first last ...]"),
            spec("CLUSTER BUMPEPOCH", 2, ADMINISTRATIVE).tips(Tips::VARIES),
            spec("CLUSTER COUNT-FAILURE-REPORTS", 3, ADMINISTRATIVE).syntax("node").tips(Tips::VARIES),
            spec("CLUSTER COUNTKEYSINSLOT", 3, Flags::STALE).syntax("slot"),
            spec("CLUSTER DELSLOTS", -3, ADMINISTRATIVE).syntax("slot [slot ...]"),
            spec("CLUSTER DELSLOTSRANGE", -4, ADMINISTRATIVE).syntax("first last [first last ...]"),
            spec("CLUSTER FAILOVER", -2, ADMINISTRATIVE).syntax("[FORCE | TAKEOVER]"),
            spec("CLUSTER FLUSHSLOTS", 2, ADMINISTRATIVE),
            spec("CLUSTER FORGET", 3, ADMINISTRATIVE).syntax("node"),
            spec("CLUSTER GETKEYSINSLOT", 4, Flags::STALE).syntax("slot count").tips(Tips::VARIES),
            spec("CLUSTER HELP", 2, Flags::ANYTIME),
            spec("CLUSTER INFO", 2, Flags::STALE).tips(Tips::VARIES),
            spec("CLUSTER KEYSLOT", 3, Flags::STALE).syntax("name"),
            spec("CLUSTER LINKS", 2, Flags::STALE).tips(Tips::VARIES),
            spec("CLUSTER MEET", -4, ADMINISTRATIVE).syntax("ip port [bus-port]"),
            spec("CLUSTER MYID", 2, Flags::STALE),
            spec("CLUSTER MYSHARDID", 2, Flags::STALE).tips(Tips::VARIES),
            spec("CLUSTER NODES", 2, Flags::STALE).tips(Tips::VARIES),
            spec("CLUSTER REPLICAS", 3, ADMINISTRATIVE).syntax("node").tips(Tips::VARIES),
            spec("CLUSTER REPLICATE", 3, ADMINISTRATIVE).syntax("node"),
            spec("CLUSTER RESET", -2, ADMINISTRATIVE | Flags::NOSCRIPT).syntax("[HARD | SOFT]"),
            spec("CLUSTER SAVECONFIG", 2, ADMINISTRATIVE),
            spec("CLUSTER SET-CONFIG-EPOCH", 3, ADMINISTRATIVE).syntax("epoch"),
            spec("CLUSTER SETSLOT", -4, ADMINISTRATIVE).syntax("slot <IMPORTING node | MIGRATING node | NODE node | STABLE>"),
            spec("CLUSTER SHARDS", 2, Flags::ANYTIME).tips(Tips::VARIES),
            spec("CLUSTER SLAVES", 3, ADMINISTRATIVE).syntax("node").tips(Tips::VARIES),
            spec("CLUSTER SLOTS", 2, Flags::ANYTIME).tips(Tips::VARIES),
        ]
    }
}

fn redirect(cx: &mut Context, args: Args, redirects: Redirects) -> Result {
    if cx.client.redirects == Redirects::Never {
        return refuse(cx, args);
    }
    cx.client.redirects = redirects;
    cx.reply.send(OK)
}

fn refuse(_: &mut Context, _: Args) -> Result {
    Err(Error::fixed("ERR This instance has cluster support disabled"))
}
