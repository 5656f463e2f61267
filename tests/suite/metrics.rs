//! `metrics-port`: its pages, its bounds, and what Prometheus makes of it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use tenon_testkit::{Client, Peer, Port, Server};

use crate::driving::{ask, await_info, comes_true, run, run_all};
use crate::launching::once_loaded;
use crate::tenon;

pub(crate) struct Watched {
    pub(crate) server: Server,
    pub(crate) client: Client,
    pub(crate) port: Port,
}

impl Watched {
    pub(crate) fn start(flags: &[&str]) -> Self {
        let port = Port::reserve().unwrap();
        let (server, client) =
            once_loaded(tenon(&[&["--metrics-port", &port.number().to_string()], flags].concat()));
        Self { server, client, port }
    }

    fn get(&self, path: &str) -> (u16, String) {
        get(&self.port, path).unwrap()
    }

    /// Values by series, less the leading `redis_`.
    pub(crate) fn series(&self) -> BTreeMap<String, f64> {
        let (_, page) = self.get("/metrics");
        let samples = page.lines().filter_map(|line| line.strip_prefix("redis_")?.rsplit_once(' '));
        samples.map(|(series, value)| (series.into(), value.parse().unwrap())).collect()
    }
}

fn exchange(port: &Port, request: &[u8]) -> Option<(u16, String)> {
    let (mut socket, mut answer) = (TcpStream::connect(port.address()).ok()?, String::new());
    socket.write_all(request).and_then(|()| socket.read_to_string(&mut answer)).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    Some((head.split(' ').nth(1)?.parse().ok()?, body.into()))
}

fn get(port: &Port, path: &str) -> Option<(u16, String)> {
    exchange(port, format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes())
}

#[test]
fn the_page_counts_what_clients_do_and_not_itself() {
    let mut site = Watched::start(&["--maxmemory", "100000000", "--slowlog-log-slower-than", "0"]);
    run_all(
        &mut site.client,
        &["CONFIG RESETSTAT", "SET a 1 EX 1000", "GET a", "GET b", "SELECT 3", "SET b 1"],
    );
    site.series();
    let series = site.series();
    for (name, value) in [
        ("up", 1),
        ("connected_clients", 1),
        ("connections_received_total", 0),
        ("commands_processed_total", 6),
        ("keyspace_hits_total", 1),
        ("memory_max_bytes", 100_000_000),
        ("rdb_last_bgsave_status", 1),
        (r#"commands_total{cmd="get"}"#, 2),
        (r#"db_keys_expiring{db="db0"}"#, 1),
        (r#"db_keys{db="db3"}"#, 1),
        (r#"db_keys{db="db15"}"#, 0),
    ] {
        assert_eq!(series.get(name), Some(&f64::from(value)), "{name}");
    }
    assert!(series["slowlog_length"] >= 6.0);
}

#[test]
fn a_replica_is_ready_only_while_it_follows() {
    let (primary, mut replica) = (tenon(&["--repl-diskless-sync-delay", "0"]), Watched::start(&[]));
    run(&mut replica.client, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    await_info(&mut replica.client, "master_link_status", "up");
    assert_eq!(replica.get("/readyz"), (200, "ok\n".into()));
    drop(primary);
    await_info(&mut replica.client, "master_link_status", "down");
    assert_eq!(replica.get("/readyz?verbose"), (503, "the link to the primary is down\n".into()));
    assert_eq!(replica.get("/healthz").0, 200);
}

#[test]
#[cfg(feature = "scripting")]
fn a_server_in_a_long_script_is_healthy_but_not_ready() {
    let mut site = Watched::start(&["--busy-reply-threshold", "1"]);
    let mut runner = site.server.connect().unwrap();
    runner.send(&["EVAL", "while true do end", "0"]).unwrap();
    assert!(comes_true(|| ask(&mut site.client, "PING").contains("BUSY")));
    assert_eq!([site.get("/healthz").0, site.get("/readyz").0], [200, 503]);
    run(&mut site.client, "SCRIPT KILL");
    assert_eq!(site.get("/readyz").0, 200);
}

#[test]
fn each_request_gets_its_status_and_runs_nothing() {
    let mut site = Watched::start(&[]);
    for (request, status) in [
        ("GET http://localhost/healthz HTTP/1.1\r\n\r\n".into(), 200),
        ("GET /other HTTP/1.1\r\n\r\n".into(), 404),
        ("POST /metrics HTTP/1.1\r\nContent-Length: 9\r\n\r\nSET a 1\r\n".into(), 405),
        ("*3\r\n$3\r\nSET\r\n$1\r\na\r\n$1\r\n1\r\n".into(), 400),
        (format!("GET /{} HTTP/1.1\r\n\r\n", "a".repeat(9000)), 431),
        (format!("GET / HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(100)), 431),
    ] {
        assert_eq!(exchange(&site.port, request.as_bytes()).unwrap().0, status, "{request:.40}");
    }
    assert_eq!(exchange(&site.port, b"HEAD /metrics HTTP/1.1\r\n\r\n"), Some((200, String::new())));
    assert_eq!(ask(&mut site.client, "DBSIZE"), "(integer) 0");
}

#[test]
fn connections_that_stall_are_bounded_and_keep_nobody_out() {
    let mut site = Watched::start(&[]);
    let threads = || fs::read_dir(format!("/proc/{}/task", site.server.pid())).unwrap().count();
    let before = threads();
    let mut stalled = Vec::from_iter((0..200).map(|_| TcpStream::connect(site.port.address()).unwrap()));
    assert!(comes_true(|| get(&site.port, "/readyz").is_some()));
    assert!(comes_true(|| threads() <= before + 8));
    assert_eq!(ask(&mut site.client, "PING"), "PONG");
    assert!(stalled.iter_mut().all(|socket| !matches!(socket.read(&mut [0]), Ok(1))));
}

#[test]
fn the_port_is_no_port_for_clients() {
    let port = Port::reserve().unwrap();
    let error =
        crate::launching::failed_start(&["--port", "0", "--metrics-port", &port.number().to_string()]);
    assert!(error.contains("there is nowhere to listen"), "{error}");
}

#[test]
#[ignore = "needs Prometheus"]
fn prometheus_reads_the_page_whatever_names_clients_make_up() {
    let mut site = Watched::start(&["--availability-zone", "1e5"]);
    for code in [r#"a"}1"#, r"b\", "c\u{e9}{", r#"\""#] {
        site.client.call(&["EVAL", "return redis.error_reply(ARGV[1] .. ' x')", "0", code]).unwrap();
    }
    let mut promtool = Command::new(Peer::debian_program("promtool").unwrap());
    let mut promtool =
        promtool.args(["check", "metrics"]).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(site.get("/metrics").1.as_bytes()).unwrap();
    let output = promtool.wait_with_output().unwrap();
    // It has advice on the names that the exporter and `INFO` have chosen, and for that its status is 3.
    let advice = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() != Some(1)
            && advice.lines().all(|line| line.contains(" should ") || line.contains(" base unit ")),
        "{advice}"
    );

    let (folder, port) = (tempfile::tempdir().unwrap(), Port::reserve().unwrap());
    let job = format!(
        "job_name: tenon, scrape_interval: 1s, static_configs: [{{targets: ['{}']}}]",
        site.port.address()
    );
    fs::write(folder.path().join("prometheus.yml"), format!("scrape_configs: [{{{job}}}]")).unwrap();
    let mut prometheus = Command::new(Peer::debian_program("prometheus").unwrap())
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
        .arg(format!("--web.listen-address={}", port.address()))
        .env_clear()
        .current_dir(folder.path())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut codes = Vec::new();
    _ = comes_true(|| {
        let answer =
            get(&port, "/api/v1/label/err/values").and_then(|(_, body)| serde_json::from_str(&body).ok());
        codes = answer
            .and_then(|answer: serde_json::Value| answer["data"].as_array().cloned())
            .unwrap_or_default();
        !codes.is_empty()
    });
    prometheus.kill().unwrap();
    prometheus.wait().unwrap();
    assert_eq!(codes, [r#"\""#, r#"a"}1"#, r"b\", "c\u{e9}{"]);
}
