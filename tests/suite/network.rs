//! Where the server listens, and whom it lets in.

use std::io::{BufReader, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;
use std::{fs, io};

use socket2::{Domain, Socket, Type};
use tenon_testkit::{Client, Port, Value};

use crate::tenon;

fn answers(client: io::Result<Client>) -> bool {
    client.and_then(|mut client| client.call(&["PING"])).is_ok_and(|reply| reply.as_str() == Some("PONG"))
}

/// One field of the client's own line in `CLIENT LIST`.
fn own_field(client: &mut Client, name: &str) -> String {
    let line = client.call(&["CLIENT", "INFO"]).unwrap();
    let mut fields = line.as_str().unwrap().split_whitespace();
    fields.find_map(|field| field.strip_prefix(name)?.strip_prefix('=')).unwrap().to_owned()
}

fn local_address(client: &Client) -> SocketAddr {
    client.socket().local_addr().unwrap().as_socket().unwrap()
}

#[test]
fn ipv4_and_ipv6_clients_share_one_keyspace() {
    let server = tenon(&["--bind", "127.0.0.1", "-::1"]);
    let port = server.address().port();
    let mut four = server.connect().unwrap();
    assert_eq!(four.call(&["SET", "key", "value"]).unwrap(), Value::ok());
    assert_eq!(own_field(&mut four, "addr"), local_address(&four).to_string());
    assert_eq!(own_field(&mut four, "laddr"), format!("127.0.0.1:{port}"));

    // On a machine without IPv6, what is tested is that the `-` let the server start.
    if TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok() {
        let mut six = Client::connect((Ipv6Addr::LOCALHOST, port)).unwrap();
        assert_eq!(six.call(&["GET", "key"]).unwrap(), Value::bulk("value"));
        assert_eq!(own_field(&mut six, "addr"), local_address(&six).to_string());
        assert_eq!(own_field(&mut six, "laddr"), format!("[::1]:{port}"));
    }
}

#[test]
fn a_unix_socket_has_its_permissions_and_goes_with_the_server() {
    let mut server = tenon(&["--unixsocket", "tenon.sock", "--unixsocketperm", "600"]);
    assert!(answers(server.connect()));
    let path = server.folder().join("tenon.sock");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);

    let mut client = Client::connect_unix(&path).unwrap();
    assert_eq!(own_field(&mut client, "flags"), "U");
    assert!(own_field(&mut client, "addr").ends_with("tenon.sock:0"));
    client.send(&["SHUTDOWN"]).unwrap();
    assert!(server.wait().unwrap().success());
    assert!(!path.exists());
}

#[test]
fn client_kill_finds_clients_by_address() {
    let server = tenon(&[]);
    let [mut killer, mut first, mut second, mut third] = [(); 4].map(|()| server.connect().unwrap());
    let address = own_field(&mut first, "addr");
    assert_eq!(killer.call(&["CLIENT", "KILL", &address]).unwrap(), Value::ok());
    assert!(first.is_closed().unwrap());

    let address = own_field(&mut second, "addr");
    assert_eq!(killer.call(&["CLIENT", "KILL", "ADDR", &address]).unwrap(), Value::Integer(1));
    assert!(second.is_closed().unwrap());

    let address = own_field(&mut third, "laddr");
    assert_eq!(killer.call(&["CLIENT", "KILL", "LADDR", &address]).unwrap(), Value::Integer(1));
    assert!(third.is_closed().unwrap());

    // Unlike the filters, the short form does not spare its caller.
    let address = own_field(&mut killer, "addr");
    assert_eq!(killer.call(&["CLIENT", "KILL", &address]).unwrap(), Value::ok());
    assert!(killer.is_closed().unwrap());
}

#[test]
#[cfg(target_os = "linux")]
fn config_set_port_moves_the_listener_and_keeps_connections() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let reservation = Port::reserve().unwrap();
    let port = reservation.number();
    assert_eq!(client.call(&["CONFIG", "SET", "port", &port.to_string()]).unwrap(), Value::ok());
    assert!(answers(Client::connect((Ipv4Addr::LOCALHOST, port))));
    assert_eq!(client.info("tcp_port").unwrap(), port.to_string());
    assert!(TcpListener::bind(server.address()).is_ok(), "the old port is free");
}

#[test]
fn config_set_port_to_one_in_use_changes_nothing() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let occupant = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let taken = occupant.local_addr().unwrap().port().to_string();
    let refusal = client.call(&["CONFIG", "SET", "timeout", "77", "port", &taken]).unwrap();
    assert!(refusal.as_error().unwrap().starts_with("ERR CONFIG SET failed"), "{refusal}");
    assert!(refusal.as_error().unwrap().contains("'port') - Unable to listen on this port"), "{refusal}");

    assert!(answers(server.connect()));
    for (name, value) in [("port", server.address().port()), ("timeout", 0)] {
        let expected = Value::Array(vec![Value::bulk(name), Value::bulk(value.to_string())]);
        assert_eq!(client.call(&["CONFIG", "GET", name]).unwrap(), expected);
    }
}

/// On Linux, all of 127.0.0.0/8 is loopback.
#[test]
#[cfg(target_os = "linux")]
fn config_set_bind_adds_and_drops_addresses() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let listens_on = |host: &str| answers(Client::connect((host, server.address().port())));
    assert!(!listens_on("127.0.0.2"));
    assert_eq!(client.call(&["CONFIG", "SET", "bind", "127.0.0.1 127.0.0.2"]).unwrap(), Value::ok());
    assert!(listens_on("127.0.0.1") && listens_on("127.0.0.2"));
    assert_eq!(client.call(&["CONFIG", "SET", "bind", "127.0.0.3"]).unwrap(), Value::ok());
    assert!(listens_on("127.0.0.3") && !listens_on("127.0.0.2"));

    let _occupant = TcpListener::bind(("127.0.0.4", server.address().port())).unwrap();
    let refusal = client.call(&["CONFIG", "SET", "bind", "127.0.0.2 127.0.0.4"]).unwrap();
    assert!(
        refusal.as_error().unwrap().contains("'bind') - Failed to bind to specified addresses"),
        "{refusal}"
    );
    assert!(listens_on("127.0.0.3") && !listens_on("127.0.0.2"));
}

/// The seconds until the kernel probes the server's end of a connection, if it ever will.
#[cfg(target_os = "linux")]
fn keepalive_timer(server: SocketAddr, client: SocketAddr) -> Option<u64> {
    const KEEPALIVE: &str = "02";
    const RETRANSMIT: &str = "01";
    const TICKS_PER_SECOND: u64 = 100;
    let ends = [server, client].map(|address| format!(":{:04X}", address.port()));
    for _ in 0..1000 {
        let table = fs::read_to_string("/proc/net/tcp").unwrap();
        let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let row = rows.find(|row| row[1].ends_with(&ends[0]) && row[2].ends_with(&ends[1]));
        // The table shows one timer for a socket, and a reply awaiting its acknowledgement comes first.
        match row.and_then(|row| row[5].split_once(':')) {
            Some((KEEPALIVE, ticks)) => {
                return Some(u64::from_str_radix(ticks, 16).unwrap() / TICKS_PER_SECOND);
            }
            Some((RETRANSMIT, _)) | None => std::thread::sleep(Duration::from_millis(10)),
            Some(_) => return None,
        }
    }
    panic!("the connection never came to rest");
}

#[test]
#[cfg(target_os = "linux")]
fn tcp_keepalive_applies_to_new_connections() {
    let server = tenon(&["--tcp-keepalive", "1000"]);
    let mut probed = server.connect().unwrap();
    assert_eq!(probed.call(&["CONFIG", "SET", "tcp-keepalive", "0"]).unwrap(), Value::ok());
    let seconds = keepalive_timer(server.address(), local_address(&probed));
    assert!(matches!(seconds, Some(900..=1000)), "{seconds:?}");

    let mut unprobed = server.connect().unwrap();
    assert!(unprobed.call(&["PING"]).is_ok());
    assert_eq!(keepalive_timer(server.address(), local_address(&unprobed)), None);
}

/// The reply to a `PING` sent from one of this machine's own addresses.
#[cfg(target_os = "linux")]
fn ping_from(source: IpAddr, server: SocketAddr) -> Value {
    let mut socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    socket.bind(&SocketAddr::new(source, 0).into()).unwrap();
    socket.connect(&server.into()).unwrap();
    socket.write_all(b"PING\r\n").unwrap();
    Value::read(&mut BufReader::new(socket)).unwrap()
}

/// The server listens on loopback only. Linux lets a client reach it there from any of the machine's
/// addresses, which makes that client look remote.
#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs an IPv4 address besides loopback"]
fn protected_mode_refuses_remote_clients_unless_there_is_a_password() {
    let mut addresses = if_addrs::get_if_addrs().unwrap().into_iter().map(|interface| interface.ip());
    let remote = addresses.find(|ip| ip.is_ipv4() && !ip.is_loopback()).expect("the machine has an address");
    let server = tenon(&[]);
    let mut local = server.connect().unwrap();
    let reply_to = |source| ping_from(source, server.address()).to_string();
    assert!(reply_to(remote).starts_with("(error) DENIED"));
    assert_eq!(reply_to([127, 0, 0, 2].into()), "PONG");

    assert_eq!(local.call(&["CONFIG", "SET", "protected-mode", "no"]).unwrap(), Value::ok());
    assert_eq!(reply_to(remote), "PONG");
    let password = ["CONFIG", "SET", "protected-mode", "yes", "requirepass", "secret"];
    assert_eq!(local.call(&password).unwrap(), Value::ok());
    assert!(reply_to(remote).starts_with("(error) NOAUTH"));

    // What counts is the default user's password, whatever requirepass says.
    assert_eq!(local.call(&["ACL", "SETUSER", "default", "nopass"]).unwrap(), Value::ok());
    assert!(reply_to(remote).starts_with("(error) DENIED"));
    assert_eq!(local.call(&["CONFIG", "SET", "requirepass", ""]).unwrap(), Value::ok());
    assert_eq!(local.call(&["ACL", "SETUSER", "default", ">secret"]).unwrap(), Value::ok());
    assert!(reply_to(remote).starts_with("(error) NOAUTH"));
}
