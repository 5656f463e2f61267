//! Debian's `prometheus-redis-exporter`, scraping a primary and its replica.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::RangeBounds;
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;

use tenon_testkit::{Client, Peer, Port, Server};

use super::both;
use crate::driving::{ask, await_info, comes_true, run, run_all};
use crate::metrics::Watched;

/// Values by series, whose names keep their labels and lose the leading `redis_`.
struct Scrape(BTreeMap<String, f64>);

impl Scrape {
    /// Runs the exporter for one scrape, which must log no error.
    fn of(server: &Server, flags: &[&str]) -> Self {
        let port = Port::reserve().unwrap();
        let mut exporter = Command::new(Peer::debian_program("prometheus-redis-exporter").unwrap())
            .args(["-redis.addr", &format!("redis://{}", server.address())])
            .args(["-web.listen-address", &port.address().to_string()])
            .args(flags)
            .env_clear()
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut page = String::new();
        let was_served = comes_true(|| {
            let fetch = |mut socket: TcpStream| {
                socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
                socket.read_to_string(&mut page)
            };
            TcpStream::connect(port.address()).and_then(fetch).is_ok()
        });
        exporter.kill().unwrap();
        let log = String::from_utf8(exporter.wait_with_output().unwrap().stderr).unwrap();
        assert!(was_served && log.lines().all(|line| line.contains("level=info")), "{log}");

        let samples = page.lines().filter_map(|line| line.strip_prefix("redis_")?.rsplit_once(' '));
        // It takes the fourth figure of a database, which Redis 7.4 has added too, for one of KeyDB's.
        let samples = samples.filter(|(series, _)| !series.starts_with("db_keys_cached"));
        let scrape = Self(samples.map(|(series, value)| (series.into(), value.parse().unwrap())).collect());
        scrape.expect(&[("up", 1), (r#"exporter_last_scrape_error{err=""}"#, 0)]);
        scrape
    }

    #[track_caller]
    fn get(&self, series: &str) -> f64 {
        *self.0.get(series).unwrap_or_else(|| panic!("no {series} in {:#?}", self.0))
    }

    #[track_caller]
    fn expect(&self, values: &[(&str, i64)]) {
        for &(series, value) in values {
            assert_eq!(self.get(series), value as f64, "{series}");
        }
    }

    #[track_caller]
    fn expect_within(&self, series: &str, range: impl RangeBounds<f64>) {
        assert!(range.contains(&self.get(series)), "{series} is {}", self.get(series));
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.0.keys().map(|series| series.split('{').next().unwrap().into())
    }
}

const MEGABYTE: f64 = 1e6;

/// Makes a known amount of everything happen. The clients that it gives must stay connected.
fn use_server(server: &Server) -> [Client; 3] {
    let [mut client, mut waiter, mut listener] = [(); 3].map(|()| server.connect().unwrap());
    run_all(&mut client, &["SET brief 1 PX 1", "SETRANGE large 3000000 x", "SET count 42 EX 100000"]);
    await_info(&mut client, "expired_keys", "1");
    run_all(&mut client, &["XADD orders 1-1 item book", "XGROUP CREATE orders packers 0"]);
    run(&mut client, "XREADGROUP GROUP packers ada STREAMS orders >");
    run_all(&mut client, &["CONFIG RESETSTAT", "SET brief 1 PX 1"]);
    await_info(&mut client, "expired_keys", "1");
    run_all(&mut client, &["GET count", "GET count", "GET count", "GET absent", "MGET absent absent"]);
    assert!(ask(&mut client, "LPUSH count x").contains("WRONGTYPE"));
    assert!(ask(&mut client, "LPUSH").contains("wrong number"));
    run(&mut client, "SAVE");
    run_all(&mut client, &["SELECT 2", "SADD tags a b", "EVAL return(1) 0"]);
    waiter.send(&["BLPOP", "jobs", "1000"]).unwrap();
    await_info(&mut client, "blocked_clients", "1");
    run(&mut listener, "SUBSCRIBE news");
    [client, waiter, listener]
}

/// With the exporter's default flags.
#[test]
#[ignore = "needs the peers and prometheus-redis-exporter"]
fn the_usual_series_are_right() {
    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let began = now() - 2.0;
    for server in both(&["--maxmemory", "100000000", "--maxclients", "500", "--appendonly", "yes"]) {
        await_info(&mut server.connect().unwrap(), "loading", "0");
        let mut clients = use_server(&server);
        await_info(&mut clients[0], "connected_clients", "3");
        let scrape = Scrape::of(&server, &[]);

        scrape.expect(&[("memory_max_bytes", 100_000_000), ("config_maxmemory", 100_000_000)]);
        scrape.expect_within("memory_used_bytes", 3.0 * MEGABYTE..10.0 * MEGABYTE);
        scrape.expect_within("memory_used_dataset_bytes", 3.0 * MEGABYTE..scrape.get("memory_used_bytes"));
        scrape.expect_within("memory_used_peak_bytes", scrape.get("memory_used_bytes")..);
        scrape.expect_within("memory_used_rss_bytes", MEGABYTE..200.0 * MEGABYTE);

        scrape.expect(&[("connected_clients", 4), ("blocked_clients", 1), ("config_maxclients", 500)]);
        scrape.expect(&[("connections_received_total", 1), ("rejected_connections_total", 0)]);
        scrape.expect(&[("pubsub_channels", 1), ("number_of_cached_scripts", 1)]);

        scrape.expect(&[
            (r#"commands_total{cmd="get"}"#, 4),
            (r#"commands_total{cmd="lpush"}"#, 1),
            (r#"commands_failed_calls_total{cmd="lpush"}"#, 1),
            (r#"commands_rejected_calls_total{cmd="lpush"}"#, 1),
            (r#"latency_percentiles_usec_count{cmd="get"}"#, 4),
            (r#"errors_total{err="WRONGTYPE"}"#, 1),
            ("total_error_replies", 2),
        ]);
        let calls = scrape.0.iter().filter(|(series, _)| series.starts_with("commands_total{"));
        assert_eq!(calls.map(|(_, calls)| calls).sum::<f64>(), scrape.get("commands_processed_total"));

        scrape.expect(&[("keyspace_hits_total", 3), ("keyspace_misses_total", 3)]);
        scrape.expect(&[("expired_keys_total", 1), ("evicted_keys_total", 0)]);
        scrape.expect(&[(r#"db_keys{db="db0"}"#, 3), (r#"db_keys_expiring{db="db0"}"#, 1)]);
        scrape.expect(&[(r#"db_keys{db="db2"}"#, 1), (r#"db_keys{db="db15"}"#, 0)]);

        scrape.expect(&[
            ("loading_dump_file", 0),
            ("rdb_last_bgsave_status", 1),
            ("rdb_bgsave_in_progress", 0),
        ]);
        scrape.expect(&[("aof_enabled", 1), ("aof_last_write_status", 1)]);
        // Redis counts the members that were added, and Tenon the keys that changed.
        scrape.expect_within("rdb_changes_since_last_save", 1.0..=2.0);
        scrape.expect_within("aof_current_size_bytes", scrape.get("aof_base_size_bytes") + 200.0..);
        scrape.expect_within("rdb_last_save_timestamp_seconds", began..now());
        scrape.expect_within("start_time_seconds", began..now() + 1.0);
    }
}

/// With every flag that adds series.
#[test]
#[ignore = "needs the peers and prometheus-redis-exporter"]
fn a_primary_and_its_replica_have_the_series_that_redis_has() {
    let settings =
        ["--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1000", "--appendonly", "yes"];
    let flags = [
        "-include-system-metrics",
        "-export-client-list",
        "-check-keys=db0=cou*,db2=tags",
        "-check-streams=db0=ord*",
        "-count-keys=db0=*r*",
        "-check-key-groups=^(l)",
    ];
    let [ours, theirs] = [0, 1].map(|index| {
        let [primary, replica] = [(); 2].map(|()| both(&settings).into_iter().nth(index).unwrap());
        let [mut on_primary, mut on_replica] = [&primary, &replica].map(|server| server.connect().unwrap());
        await_info(&mut on_primary, "loading", "0");
        await_info(&mut on_replica, "loading", "0");
        let _clients = use_server(&primary);
        let [port, replica_port] = [&primary, &replica].map(|server| server.address().port());
        run(&mut on_replica, &format!("REPLICAOF 127.0.0.1 {port}"));
        await_info(&mut on_replica, "master_link_status", "up");
        run_all(&mut on_primary, &["SET count 43", "WAIT 1 0"]);
        let offset: i64 = on_primary.info("master_repl_offset").unwrap().parse().unwrap();
        assert!(comes_true(|| on_primary.info("slave0").unwrap().contains(&format!("offset={offset},"))));

        let scrapes = [&primary, &replica].map(|server| Scrape::of(server, &flags));
        let link = format!(r#"{{slave_ip="127.0.0.1",slave_port="{replica_port}",slave_state="online"}}"#);
        scrapes[0].expect(&[
            ("connected_slaves", 1),
            ("replica_resyncs_full", 1),
            ("master_repl_offset", offset),
        ]);
        scrapes[0].expect(&[(&format!("connected_slave_offset_bytes{link}"), offset)]);
        let link = format!(r#"{{master_host="127.0.0.1",master_port="{port}"}}"#);
        scrapes[1]
            .expect(&[(&format!("master_link_up{link}"), 1), (&format!("slave_repl_offset{link}"), offset)]);
        for scrape in &scrapes {
            scrape.expect(&[
                (r#"key_value{db="db0",key="count"}"#, 43),
                (r#"key_size{db="db2",key="tags"}"#, 2),
                (r#"keys_count{db="db0",key="*r*"}"#, 2),
                (r#"key_group_count{db="db0",key_group="l"}"#, 1),
                (r#"stream_length{db="db0",stream="orders"}"#, 1),
                (r#"stream_group_messages_pending{db="db0",group="packers",stream="orders"}"#, 1),
            ]);
        }
        (
            scrapes[0].get("total_system_memory_bytes"),
            BTreeSet::from_iter(scrapes.iter().flat_map(Scrape::names)),
        )
    });
    assert_eq!(Vec::from_iter(ours.1.symmetric_difference(&theirs.1)), [""; 0]);
    assert_eq!(ours.0, theirs.0);
}

#[test]
#[ignore = "needs prometheus-redis-exporter"]
fn metrics_port_has_every_series_that_the_exporter_makes() {
    let flags =
        ["--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1000", "--appendonly", "yes"];
    let [mut primary, mut replica] = [(); 2].map(|()| Watched::start(&flags));
    let _clients = use_server(&primary.server);
    run(&mut replica.client, &format!("REPLICAOF 127.0.0.1 {}", primary.server.address().port()));
    await_info(&mut replica.client, "master_link_status", "up");
    run_all(&mut primary.client, &["SET count 43", "WAIT 1 0"]);
    for site in [primary, replica] {
        let (exported, own) = (Scrape::of(&site.server, &["-include-system-metrics"]), site.series());
        // The exporter's own, and one that has a label more.
        let is_apart = |series: &str| {
            ["exporter_", "target_", "last_key_groups", "instance_info"]
                .iter()
                .any(|it| series.starts_with(it))
        };
        let missing = exported.0.keys().filter(|series| !is_apart(series) && !own.contains_key(*series));
        assert_eq!(Vec::from_iter(missing), [""; 0]);
        let steady = [
            "db_keys",
            "keyspace_",
            "config_",
            "master_repl",
            "slave_",
            "aof_last",
            "rdb_last",
            "errors_",
            "total_system",
        ];
        for (series, value) in
            exported.0.iter().filter(|(series, _)| steady.iter().any(|it| series.starts_with(it)))
        {
            assert_eq!(own[series], *value, "{series}");
        }
    }
}
