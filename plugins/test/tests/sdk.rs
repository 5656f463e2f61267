//! What the SDK offers, through the ABI and against the real engine.

use std::io;
use std::time::Duration;

use tenon_plugin::prelude::*;
use tenon_plugin::{BigNumber, Boolean, NullArray, Verbatim};
use tenon_plugin_test::Server;

static STEP: Setting<i64> = Setting::new("step", "1");

/// A stack of bytes.
#[derive(Default)]
struct Stack(Vec<u8>);

impl DataType for Stack {
    const NAME: &'static str = "stack----";
    const VERSION: u16 = 0;

    fn save(&self, out: &mut impl io::Write) -> io::Result<()> {
        out.write_all(&self.0)
    }

    fn load(bytes: &[u8]) -> Result<Self> {
        if bytes.contains(&0) { Err(Error::fixed("ERR a zero")) } else { Ok(Self(bytes.into())) }
    }

    fn heap_size(&self) -> usize {
        self.0.capacity()
    }

    fn is_void(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Default)]
struct Seen {
    steps: i64,
    events: Vec<String>,
}

/// `DO`, `LOOK` and `ASK` take steps, each of which is one word, and reply as those say.
struct Probe;

impl CommandTable for Probe {
    fn group(&self) -> &'static str {
        "probe"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::write("DO", steps).blocking(), Command::read("LOOK", steps), Command::new("ASK", steps)]
    }

    fn types(&self) -> Vec<Type> {
        vec![Type::of::<Stack>()]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&STEP]
    }

    fn configure(&self, cx: &mut Context) -> Result {
        assert!(cx.db.string(b"key").is_err() && cx.call(["PING"]).is_err());
        Ok(())
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        cx.reply.add("a hook has nobody to reply to");
        info.field("steps", cx.states.get_mut::<Seen>().steps).field("odd", "a\r\nb:c");
    }

    fn timer(&self, cx: &mut Context) -> Result {
        assert!(cx.db.remove(b"ticks").is_err());
        cx.set_timer(Some(Duration::from_secs(1)));
        cx.call(["INCR", "ticks"]).map(drop)
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) -> Result {
        let line = format!("{} {} {}", event.database, event.name, event.key.escape_ascii());
        cx.states.get_mut::<Seen>().events.push(line);
        cx.call(["INCR", "changes"]).map(drop)
    }
}

fn steps(cx: &mut Context, mut args: Args) -> Result {
    args.try_for_each(|word| step(cx, &Vec::from_iter(str::from_utf8(word)?.split(' '))))
}

fn step(cx: &mut Context, words: &[&str]) -> Result {
    cx.states.get_mut::<Seen>().steps += 1;
    let key = words.get(1).map_or(&[][..], |key| key.as_bytes());
    match *words {
        ["ok"] => cx.reply.add(OK),
        ["array", len] => cx.reply.array(len.parse()?),
        ["shapes"] => {
            cx.reply.array(9).add(Boolean(true)).add(1.5).add(NullArray).add(Verbatim("text")).add(u64::MAX);
            cx.reply
                .add(&Error::fixed("ERR inner"))
                .add(Status("a\r\nb"))
                .set(1)
                .add(-1)
                .map(1)
                .add("k")
                .add(Null)
        }
        ["big", digits] => cx.reply.add(BigNumber(digits)),
        ["events"] => return cx.reply.send_all(std::mem::take(&mut cx.states.get_mut::<Seen>().events)),
        ["deadline", _] => cx.reply.add(cx.db.inspect(key)?.and_then(|info| info.deadline)),
        ["kind", _] => cx.reply.add(cx.db.inspect(key)?.map(|info| format!("{:?}", info.kind))),
        ["relay", ref command @ ..] => {
            let reply = cx.call(command)?;
            cx.reply.add(reply)
        }
        ["try", ref rest @ ..] => return step(cx, rest).or(Ok(())),
        ["fill", _, len] => return cx.db.set_string(key, &vec![0; len.parse()?], "set"),
        ["recurse"] => return cx.call(["DO", "recurse"]).map(drop),
        ["call", ref command @ ..] => return cx.call(command).map(drop),
        ["propagate", ref command @ ..] => return cx.propagate(command),
        ["set", _, value] => return cx.db.set_string(key, value.as_bytes(), "set"),
        ["expire", _, at] => return cx.db.set_deadline(key, Some(at.parse()?)).map(drop),
        ["remove", _] => return cx.db.remove(key).map(drop),
        ["take", _] if cx.db.inspect(key)?.is_some() => cx.reply.add(cx.db.remove(key)?),
        ["take", _] => return cx.wait_for_keys([key], Kind::List, Some(Duration::from_secs(5))),
        _ => return change(cx, words, key),
    };
    Ok(())
}

fn change(cx: &mut Context, words: &[&str], key: &[u8]) -> Result {
    match *words {
        ["push", _] => cx.db.write_or_create::<Stack>(key, "push")?.0.push(1),
        ["pop", _] => _ = cx.db.write_or_create::<Stack>(key, "pop")?.0.pop(),
        ["open", _] => _ = cx.db.write_or_create::<Stack>(key, "open")?.0.len(),
        ["spoil", _] => cx.db.write_or_create::<Stack>(key, "push")?.0.push(0),
        ["protocol"] => _ = cx.reply.is_resp3(),
        ["now"] => _ = cx.db.now(),
        ["setting"] => _ = cx.setting(&STEP)?,
        ["observe"] => cx.observe_keys(true),
        ["timer"] => cx.set_timer(Some(Duration::from_secs(1))),
        ["panic"] => panic!("as asked"),
        _ => return Err(Error::SYNTAX),
    }
    Ok(())
}

/// Runs `DO` with these steps.
fn run(server: &mut Server, steps: &str) -> Value {
    server.call(["DO"].into_iter().chain(steps.split(", ")))
}

/// The name and first argument of each command that has been propagated.
fn propagated(server: &mut Server) -> String {
    let spell = |command: Value| {
        let words =
            command.as_slice().unwrap().iter().take(2).map(|word| word.as_bytes().unwrap().escape_ascii());
        Vec::from_iter(words.map(|word| word.to_string())).join(" ")
    };
    Vec::from_iter(server.propagated().into_iter().map(spell).filter(|command| command != "SELECT 0"))
        .join(", ")
}

#[test]
fn every_shape_of_reply_can_be_sent_and_relayed() {
    let server = &mut Server::new(&Probe);
    let shapes = Value::Array(vec![
        Value::Boolean(true),
        Value::Double(1.5),
        Value::Null,
        Value::Verbatim("text".into()),
        Value::BigNumber(u64::MAX.to_string()),
        Value::Error(Error::fixed("ERR inner")),
        Value::Status("a  b".into()),
        Value::Set(vec![Value::Integer(-1)]),
        Value::Map(vec![(Value::Bytes("k".into()), Value::Null)]),
    ]);
    assert_eq!(run(server, "shapes"), shapes);
    assert_eq!(run(server, "relay DO shapes"), shapes);
    assert_eq!(run(server, &format!("array 40{}", ", ok".repeat(40))), ["OK"; 40]);
}

#[test]
fn anything_but_one_reply_fails_the_command() {
    let server = &mut Server::new(&Probe);
    for steps in ["now", "ok, ok", "array 2, ok", "ok, array 1", "big 1\r\n", "array 1, take absent"] {
        assert_eq!(run(server, steps), "ERR the plugin did not send exactly one reply", "{steps}");
        assert_eq!(server.call(["PING"]), "PONG");
    }
}

#[test]
fn what_is_propagated_replays_to_the_same_data() {
    for (steps, expected) in [
        ("push a, set b 1, ok", "DO push a"),
        ("open a, pop b, remove c, ok", ""),
        ("push a, push a, now, ok", "RESTORE a"),
        ("setting, push a, ok", "RESTORE a"),
        ("protocol, push a, ok", "RESTORE a"),
        ("try call MULTI, push a, ok", "RESTORE a"),
        ("set a 1, try push a, ok", "DO set a 1"),
        ("push a, nonsense", "RESTORE a"),
        ("set a 1, expire a 5, ok", "DEL a"),
        ("set a 1, expire a 9999999999999, ok", "DO set a 1"),
        ("set a 1, propagate SET a 1, ok", "SET a"),
        ("set a 1, propagate SET a 2, nonsense", "RESTORE a"),
        ("set a 1, propagate GET a, ok", "RESTORE a"),
        ("set a 1, propagate SET a, ok", "RESTORE a"),
        ("call INCR a, ok", "INCR a"),
        ("call INCR a, nonsense", "INCR a"),
        ("call SADD a x, call SPOP a, ok", "MULTI, SADD a, SREM a, EXEC"),
        ("set a 1, call INCR a, push b, ok", "MULTI, RESTORE a, INCR a, RESTORE b, EXEC"),
        ("set a 1, propagate SET a 1, call INCR a, ok", "MULTI, SET a, INCR a, EXEC"),
        ("push a, call SELECT 1, push a, ok", "MULTI, RESTORE a, SELECT 1, RESTORE a, EXEC"),
    ] {
        let server = &mut Server::new(&Probe);
        run(server, steps);
        assert_eq!(propagated(server), expected, "{steps}");
        assert!(server.call(["CLIENT", "INFO"]).as_bytes().unwrap().windows(6).any(|part| part == b" db=0 "));
        server.restart();
    }
}

#[test]
fn a_command_that_outlives_a_refusal_which_may_not_recur_is_not_propagated_as_sent() {
    let server = &mut Server::with_settings(&Probe, &[("proto-max-bulk-len", "1mb")]);
    run(server, "spoil bad, ok");
    let payload = server.call(["DUMP", "bad"]);
    assert_eq!(server.call([&b"RESTORE"[..], b"bad", b"0", payload.as_bytes().unwrap(), b"REPLACE"]), "OK");
    server.propagated();
    for steps in ["try fill large 2000000, push a, ok", "try push bad, push a, ok"] {
        assert_eq!(run(server, steps), "OK");
        assert_eq!(propagated(server), "RESTORE a", "{steps}");
    }
    server.restart();
}

#[test]
fn a_command_that_is_no_read_reaches_keys_only_by_calls() {
    let server = &mut Server::new(&Probe);
    server.call(["SET", "a", "1"]);
    assert_eq!(
        server.call(["ASK", "kind a"]),
        "ERR the plugin's command tried to read a key, but is no read"
    );
    assert_eq!(server.call(["ASK", "relay GET a"]), "1");
    for step in ["remove a", "call DEL a"] {
        assert_eq!(
            server.call(["ASK", step]),
            "ERR the plugin's command tried to change data, but is no write"
        );
    }
}

#[test]
#[should_panic = "replays to other data"]
fn a_wrong_form_is_found_by_a_restart() {
    let server = &mut Server::new(&Probe);
    run(server, "set a 1, propagate SET a 2, ok");
    server.restart();
}

#[test]
#[should_panic = "the command panicked"]
fn a_panic_fails_the_test() {
    run(&mut Server::new(&Probe), "panic");
}

#[test]
fn keys_are_described_and_an_emptied_value_is_removed() {
    let server = &mut Server::new(&Probe);
    server.call(["RPUSH", "list", "a"]);
    assert_eq!(run(server, "push a, push a, array 2, kind a, kind list"), ["Plugin", "List"]);
    assert_eq!(run(server, "expire a 9999999999999, pop a, deadline a"), 9_999_999_999_999);
    server.reload(&Probe);
    assert_eq!(run(server, "deadline a"), 9_999_999_999_999);
    assert_eq!(run(server, "pop a, kind a"), Value::Null);
}

#[test]
fn a_read_can_change_nothing_and_a_call_is_checked() {
    let server = &mut Server::new(&Probe);
    for step in
        ["set a 1", "push a", "remove a", "expire a 1", "call SET a 1", "call DO ok", "propagate DEL a"]
    {
        assert_eq!(
            server.call(["LOOK", step]),
            "ERR the plugin's command tried to change data, but is no write"
        );
    }
    assert_eq!(server.call(["LOOK", "take a"]), "ERR only the handler of a blocking command can wait");
    assert_eq!(server.call(["LOOK", "relay DBSIZE"]), 0);
    for name in ["multi", "subscribe", "hello", "reset", "save"] {
        assert_eq!(run(server, &format!("call {name}")), &*format!("ERR a plugin can't call '{name}'"));
    }
    assert_eq!(run(server, "call GET"), "ERR wrong number of arguments for 'get' command");
    assert_eq!(run(server, "call"), "ERR unknown command '', with args beginning with: ");
    assert_eq!(run(server, "relay BLPOP absent 0"), Value::Null);
    assert_eq!(run(server, "recurse"), "ERR the calls of plugins are nested too deeply");
    assert_eq!(run(server, "relay DO ok"), "OK");

    let server = &mut Server::with_settings(&Probe, &[("commands.disable", "INCR")]);
    assert_eq!(run(server, "call INCR a"), "ERR command 'incr' is disabled by 'disable' under [commands]");
}

#[test]
fn the_reply_to_a_call_is_bounded() {
    let server = &mut Server::with_settings(&Probe, &[("proto-max-bulk-len", "1mb")]);
    assert_eq!(run(server, "fill a 900000, call MGET a a, ok"), "OK");
    assert_eq!(
        run(server, "call MGET a a a a a, ok"),
        "ERR the called command's reply is larger than twice proto-max-bulk-len"
    );
    assert_eq!(run(server, "try call MGET a a a a a, relay STRLEN a"), 900_000);
}

#[test]
fn waiters_are_served_in_order_or_time_out() {
    let server = &mut Server::new(&Probe);
    let [first, second] = &mut [(); 2].map(|()| server.connect());
    server.send(first, ["DO", "take list"]);
    server.send(second, ["DO", "take list"]);
    server.call(["RPUSH", "list", "a"]);
    assert_eq!(server.receive(first), Some(Value::Integer(1)));
    server.advance(Duration::from_millis(4999));
    assert_eq!(server.receive(second), None);
    server.advance(Duration::from_millis(1));
    assert_eq!(server.receive(second), Some(Value::Null));
    server.restart();
}

#[test]
fn hooks_change_data_by_calls_that_are_propagated_once() {
    let server = &mut Server::new(&Probe);
    run(server, "timer, ok");
    server.advance(Duration::from_millis(3500));
    assert_eq!(server.call(["GET", "ticks"]), "3");
    server.call(["CLIENT", "PAUSE", "5000", "WRITE"]);
    server.advance(Duration::from_millis(4900));
    assert_eq!(server.call(["GET", "ticks"]), "3");
    server.advance(Duration::from_millis(500));
    assert_eq!(server.call(["GET", "ticks"]), "4");
    server.restart();

    run(server, "observe, ok");
    server.call(["SET", "a", "1", "PX", "10"]);
    server.call(["MOVE", "a", "2"]);
    server.advance(Duration::from_secs(1));
    let events = ["0 set a", "0 expire a", "0 move_from a", "2 move_to a", "2 expired a", "0 push b"];
    assert_eq!(run(server, "push b, call PING, events"), events);
    server.restart();
    assert_eq!(server.call(["GET", "changes"]), "4");
}

#[test]
fn each_server_has_its_own_state_and_settings() {
    let (one, other) = (&mut Server::new(&Probe), &mut Server::new(&Probe));
    run(one, "now, relay DO ok");
    assert_eq!(one.call(["INFO", "probe"]), "# probe\r\nprobe_steps:3\r\nprobe_odd:a__b:c\r\n");
    assert_eq!(other.call(["INFO", "probe"]), "# probe\r\nprobe_steps:0\r\nprobe_odd:a__b:c\r\n");
    assert_eq!(one.call(["CONFIG", "SET", "probe.step", "2"]), "OK");
    assert!(matches!(other.call(["CONFIG", "SET", "probe.step", "two"]), Value::Error(_)));
    assert_ne!(one.call(["CONFIG", "GET", "probe.*"]), other.call(["CONFIG", "GET", "probe.*"]));
}

#[test]
fn a_command_calls_with_the_rights_of_its_user_and_a_hook_with_all() {
    let server = &mut Server::new(&Probe);
    run(server, "observe");
    server.call("ACL SETUSER default -incr resetkeys ~mine".split(' '));
    let refusal = |text| Value::Error(Error::fixed(text));
    assert_eq!(run(server, "call SET yours 1"), refusal("NOPERM No permissions to access a key"));
    let denied = refusal("NOPERM User default has no permissions to run the 'incr' command");
    assert_eq!(run(server, "call INCR mine"), denied);
    let log = server.call(["ACL", "LOG", "1"]);
    let Some([Value::Map(entry)]) = log.as_slice() else { panic!("{log:?}") };
    assert!(entry.contains(&(Value::Bytes("context".into()), Value::Bytes("module".into()))), "{entry:?}");

    run(server, "call SET mine 1, ok");
    server.call("ACL SETUSER default allkeys".split(' '));
    assert_eq!(server.call(["GET", "changes"]), Value::Bytes("1".into()));
}

#[test]
#[should_panic = "a restart has closed the connection"]
fn a_client_from_before_a_restart_is_not_taken_for_a_later_one() {
    let server = &mut Server::new(&Probe);
    server.restart();
    let mut old = server.connect();
    server.restart();
    let new = server.connect();
    server.send(&new, ["PING"]);
    server.receive(&mut old);
}
