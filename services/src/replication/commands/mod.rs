//! The commands that set up links, and that wait for them.

mod confirm;
mod protocol;
mod roles;

use tenon_core::prelude::*;

struct ReplicationCommands;

inventory::submit!(Registration::of(&ReplicationCommands));

impl CommandTable for ReplicationCommands {
    fn group(&self) -> &'static str {
        "replication"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let administrative = |name, handler| Command::new(name, handler).flags(Flags::ADMIN | Flags::NOSCRIPT);
        let waiting = |name, handler| Command::new(name, handler).categories(Categories::CONNECTION);
        vec![
            administrative("REPLICAOF", roles::replicaof).arity(3).flags(Flags::STALE)
                .syntax("<host port | NO ONE>").summary("Follows another server, or none."),
            administrative("SLAVEOF", roles::replicaof).arity(3).flags(Flags::STALE)
                .syntax("<host port | NO ONE>").summary("The older name of REPLICAOF."),
            administrative("FAILOVER", roles::failover).flags(Flags::STALE)
                .syntax("[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]")
                .summary("Trades places with a replica, and loses no write."),
            Command::new("ROLE", roles::role).arity(1).fast().flags(Flags::NOSCRIPT | Flags::ANYTIME)
                .categories(Categories::ADMIN | Categories::DANGEROUS).reveals(Reveals::Nothing)
                .summary("Says whether the server is a primary or a replica, and how far each link has come."),
            waiting("WAIT", confirm::wait).arity(3).on_timeout(confirm::report_applied)
                .tips(Tips::ALL_SHARDS | Tips::MIN)
                .syntax("numreplicas timeout").summary("Waits until replicas have this connection's writes."),
            waiting("WAITAOF", confirm::waitaof).arity(4).on_timeout(confirm::report_synced)
                .tips(Tips::ALL_SHARDS | Tips::MIN).reveals(Reveals::ModuleData)
                .syntax("numlocal numreplicas timeout")
                .summary("Waits until this connection's writes are on disk, here and on replicas."),
            administrative("REPLCONF", protocol::replconf).flags(Flags::ANYTIME | Flags::ALLOW_BUSY)
                .syntax("[option value [option value ...]]").summary("What a replica tells its primary."),
            administrative("PSYNC", protocol::psync).arity(-3).flags(Flags::NO_MULTI)
                .syntax("replicationid offset").summary("Asks for the stream of writes from an offset, or else for a snapshot first."),
            administrative("SYNC", protocol::sync).arity(1).flags(Flags::NO_MULTI)
                .summary("Asks for a snapshot, and then the stream of writes."),
        ]
    }
}
