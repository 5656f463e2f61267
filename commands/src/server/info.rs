//! `INFO`. A field of Redis's that counts what never happens here is zero.

use std::{env, iter, process};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::sys::utsname::uname;
use tenon_core::command::{Info, ThreadStats, service};
use tenon_core::config::process::{SUPERVISED, SUPERVISION};
use tenon_core::config::{Settings, Syntax, builtin};
use tenon_core::prelude::*;
use tenon_core::protocol::{REDIS_VERSION, Verbatim};

use super::{foreign, keysizes, memory, statistics};

type Writer = fn(&mut Context, &mut Info);

/// In Redis's order. Modules may add to these, and their own sections follow.
const SECTIONS: [(&str, Writer); 16] = [
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory::describe),
    ("Persistence", |_, _| {}),
    ("Threads", threads),
    ("Stats", statistics::totals),
    ("Replication", |_, _| {}),
    ("CPU", cpu),
    ("Hotkeys", |_, _| {}),
    ("Modules", |_, _| {}),
    ("Commandstats", statistics::commands),
    ("Errorstats", statistics::errors),
    ("Latencystats", statistics::latencies),
    ("Cluster", |cx, info| _ = info.field("cluster_enabled", u8::from(cx.db.has_hash_slots()))),
    ("Keyspace", keyspace),
    (keysizes::TITLE, keysizes::describe),
];

/// These have a line for each command, so they are not among the default sections.
const ON_REQUEST: [&str; 2] = ["Commandstats", "Latencystats"];

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::new("INFO", info).flags(Flags::ANYTIME).categories(Categories::DANGEROUS).tips(Tips::ASKS_SHARDS)
            .syntax("[section [section ...]]").summary("Reports the server's state and statistics."),
    ]
}

fn info(cx: &mut Context, args: Args) -> Result {
    let names: Vec<_> = args.map(<[u8]>::to_vec).collect();
    if names.iter().any(|name| name.eq_ignore_ascii_case(keysizes::TITLE.as_bytes())) {
        keysizes::start(cx);
        if cx.can_block() && !keysizes::advance(cx) {
            return cx.wait_for_signal(keysizes::COUNTED, None);
        }
    }
    let mut info = Info::new(move |title| {
        let asked = |word: &str| names.iter().any(|name| name.eq_ignore_ascii_case(word.as_bytes()));
        let by_default = (names.is_empty() || asked("default")) && !ON_REQUEST.contains(&title);
        by_default || asked(title) || asked("all") || asked("everything")
    });
    cx.collect_info(&mut info);
    cx.reply.send(Verbatim(info.text()))
}

pub(super) fn describe(cx: &mut Context, info: &mut Info) {
    for (title, write) in SECTIONS {
        if let Some(info) = info.section(title) {
            write(cx, info);
        }
    }
}

/// Tells one run of a server from the next.
#[derive(Default)]
struct RunId(Option<String>);

fn server(cx: &mut Context, info: &mut Info) {
    let server = &mut *cx.server;
    info.field("redis_version", REDIS_VERSION)
        .field("server_name", "tenon")
        .field("tenon_version", env!("CARGO_PKG_VERSION"))
        .field("redis_git_sha1", "00000000")
        .zeros(&["redis_git_dirty", "redis_build_id"])
        .field("redis_mode", if cx.db.has_hash_slots() { "cluster" } else { "standalone" });
    if let Ok(os) = uname() {
        let [name, release, machine] = [os.sysname(), os.release(), os.machine()].map(|part| part.display());
        info.field("os", format_args!("{name} {release} {machine}"));
    }
    let RunId(run_id) = server.states.get_mut();
    let run_id = run_id.get_or_insert_with(|| iter::repeat_with(|| server.rng.digit(16)).take(40).collect());
    info.field("arch_bits", usize::BITS)
        .field("monotonic_clock", "POSIX clock_gettime")
        .field("multiplexing_api", "epoll")
        .field("atomicvar_api", "rust-std")
        .field("gcc_version", "0.0.0")
        .field("process_id", process::id())
        .field("run_id", run_id);

    let now = server.clock.now();
    let uptime = (now.steady - server.started_at.steady) / 1_000_000;
    let settings = server.settings();
    let mut ports = service::client_ports().map(|(_, setting)| *settings.get(setting));
    let supervisor = SUPERVISION.format(&settings.get(&SUPERVISED).found());
    info.field("process_supervised", supervisor.escape_ascii())
        .field("tcp_port", ports.find(|&port| port > 0).unwrap_or(0))
        .field("server_time_usec", now.unix_micros)
        .field("uptime_in_seconds", uptime)
        .field("uptime_in_days", uptime / 86_400)
        .field("hz", settings.get(&foreign::HZ))
        .field("configured_hz", settings.get(&foreign::HZ))
        .field("lru_clock", now.unix_seconds() % (1 << 24))
        .field("executable", env::current_exe().unwrap_or_default().display())
        .field("config_file", settings.file().unwrap_or("".as_ref()).display())
        .field(
            "io_threads_active",
            u8::from(server.stats.threads[1..].iter().any(|thread| thread.clients > 0)),
        )
        .field("availability_zone", String::from_utf8_lossy(settings.get(&builtin::AVAILABILITY_ZONE)));
    listeners(settings, info);
}

/// Redis numbers them by kind: TCP, the Unix socket, and then TLS.
fn listeners(settings: &Settings, info: &mut Info) {
    let addresses =
        String::from_iter(settings.get(&builtin::BIND).iter().map(|address| format!(",bind={address}")));
    for ((name, setting), number) in service::client_ports().zip([0].into_iter().chain(2..)) {
        if let port @ 1.. = settings.get(setting) {
            info.field(format_args!("listener{number}"), format_args!("name={name}{addresses},port={port}"));
        }
    }
    let socket = settings.get(&builtin::UNIXSOCKET);
    if !socket.as_os_str().is_empty() {
        info.field("listener1", format_args!("name=unix,bind={}", socket.display()));
    }
}

fn threads(cx: &mut Context, info: &mut Info) {
    for (number, ThreadStats { clients, reads, writes }) in cx.server.stats.threads.iter().enumerate() {
        let figures = format_args!("clients={clients},reads={reads},writes={writes}");
        info.field(format_args!("io_thread_{number}"), figures);
    }
}

fn clients(cx: &mut Context, info: &mut Info) {
    let (census, server) = (cx.server.clients.census(cx.client), &*cx.server);
    info.field("connected_clients", server.clients.count() - census.replicas)
        .field("maxclients", server.settings().get(&builtin::MAXCLIENTS))
        .field("blocked_clients", census.blocked)
        .field("clients_in_timeout_table", server.timed_wait_count())
        .field("total_blocking_keys", server.awaited_key_count())
        .field("total_blocking_keys_on_nokey", server.needed_key_count());
}

fn cpu(_: &mut Context, info: &mut Info) {
    let seconds = |time: TimeVal| format!("{:.6}", time.num_microseconds() as f64 / 1e6);
    let spenders = [
        (UsageWho::RUSAGE_SELF, ""),
        (UsageWho::RUSAGE_CHILDREN, "_children"),
        #[cfg(target_os = "linux")]
        (UsageWho::RUSAGE_THREAD, "_main_thread"),
    ];
    for (who, suffix) in spenders {
        if let Ok(usage) = getrusage(who) {
            info.field(format_args!("used_cpu_sys{suffix}"), seconds(usage.system_time()));
            info.field(format_args!("used_cpu_user{suffix}"), seconds(usage.user_time()));
        }
    }
}

fn keyspace(cx: &mut Context, info: &mut Info) {
    for (index, db) in cx.db.stats_of_databases_in_use().filter(|(_, db)| db.keys > 0) {
        let figures = format_args!(
            "keys={},expires={},avg_ttl={},subexpiry={}",
            db.keys, db.volatile, db.mean_ttl, db.timed_hashes
        );
        info.field(format_args!("db{index}"), figures);
    }
}
