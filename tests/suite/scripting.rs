//! What transcripts cannot show of scripts: busy ones, their limits, and many clients at once.

mod debugger;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use tenon_testkit::{Client, Server, Value};

use crate::driving::{ask, comes_true, expect_error};
use crate::launching::tenon_in;
use crate::tenon;

fn eval(client: &mut Client, script: &str) -> Value {
    client.call(&["EVAL", script, "0"]).unwrap()
}

/// Sends `command` on one connection, and returns that and another once the server is busy.
fn make_busy(server: &Server, command: &[&str]) -> (Client, Client) {
    let (mut runner, mut other) = (server.connect().unwrap(), server.connect().unwrap());
    assert_eq!(other.call(&["CONFIG", "SET", "lua-time-limit", "1"]).unwrap(), Value::ok());
    runner.send(command).unwrap();
    assert!(
        comes_true(|| ask(&mut other, "PING").starts_with("(error) BUSY ")),
        "{command:?} never became busy"
    );
    (runner, other)
}

#[test]
fn a_busy_script_is_killed_however_it_resists() {
    let server = tenon(&[]);
    let spin = "local function spin() while true do end end";
    for script in [
        "spin()",
        "while true do pcall(spin) end",
        "while true do xpcall(spin, spin) end",
        "while true do xpcall(error, spin) end",
        "while true do redis.pcall('PING') end",
        "while true do coroutine.resume(coroutine.create(spin)) end",
        "coroutine.resume(coroutine.create(spin)) return 'finished'",
        "coroutine.resume(coroutine.create(spin)) redis.pcall('SET', 'k', 'too late')",
        "local function fork(n) for _ = 1, n > 0 and 2 or 0 do coroutine.wrap(fork)(n - 1) end end fork(60)",
        "table.sort({1, 2, 3}, spin)",
        "local t = {} for _ = 1, 100 do t = {t, t} end return t",
    ] {
        let (mut runner, mut other) = make_busy(&server, &["EVAL", &format!("{spin} {script}"), "0"]);
        expect_error(other.call(&["FUNCTION", "KILL"]).unwrap(), "only call SCRIPT KILL");
        assert_eq!(other.call(&["SCRIPT", "KILL"]).unwrap(), Value::ok(), "{script}");
        expect_error(runner.receive().unwrap(), "ERR Script killed by user");
        assert_eq!(eval(&mut runner, "return redis.call('DBSIZE')").as_integer(), Some(0), "{script}");
        expect_error(other.call(&["SCRIPT", "KILL"]).unwrap(), "NOTBUSY");
    }
}

#[test]
fn a_script_of_few_but_slow_instructions_is_killed() {
    let server = tenon(&[]);
    server.connect().unwrap().call(&["SETRANGE", "large", "30000000", "x"]).unwrap();
    for step in ["s:upper()", "s .. n"] {
        // The whole script is under a thousand instructions.
        let script = format!("local s = redis.call('GET', 'large') for n = 1, 150 do local _ = {step} end");
        let (mut runner, mut other) = make_busy(&server, &["EVAL", &script, "0"]);
        assert_eq!(other.call(&["SCRIPT", "KILL"]).unwrap(), Value::ok(), "{step}");
        expect_error(runner.receive().unwrap(), "ERR Script killed by user");
    }
}

#[test]
fn a_script_in_a_transaction_is_not_charged_for_the_commands_before_it() {
    let server = tenon(&["--busy-reply-threshold", "1000"]);
    let client = &mut server.connect().unwrap();
    for command in [&["MULTI"][..], &["DEBUG", "SLEEP", "1.1"], &["EVAL", "for _ = 1, 5000 do end", "0"]] {
        client.call(command).unwrap();
    }
    assert_eq!(client.call(&["EXEC"]).unwrap().as_slice().unwrap()[0], Value::ok());
    assert!(!server.log().contains("has run for"), "{}", server.log());
}

#[test]
fn a_busy_function_is_shown_and_killed() {
    let server = tenon(&[]);
    let library = "#!lua name=lib\nredis.register_function('spin', function() while true do end end)";
    server.connect().unwrap().call(&["FUNCTION", "LOAD", library]).unwrap();
    let (mut runner, mut other) = make_busy(&server, &["FCALL", "spin", "0", "x"]);
    let stats = other.call(&["FUNCTION", "STATS"]).unwrap();
    let running = stats.as_slice().unwrap()[1].as_slice().unwrap();
    assert_eq!(running[1].as_str(), Some("spin"));
    assert_eq!(running[3].as_slice().unwrap(), ["FCALL", "spin", "0", "x"].map(Value::bulk));
    expect_error(other.call(&["SCRIPT", "KILL"]).unwrap(), "only call FUNCTION KILL");
    assert_eq!(other.call(&["FUNCTION", "KILL"]).unwrap(), Value::ok());
    expect_error(runner.receive().unwrap(), "ERR Script killed by user");
}

#[test]
fn a_stored_library_may_take_longer_to_load_than_a_new_one() {
    let library =
        |n: u64| format!("#!lua name=l\nfor _ = 1, {n} do end redis.register_function('f', function() end)");
    let server = tenon(&[]);
    let client = &mut server.connect().unwrap();
    let mut load = |&n: &u64| client.call(&["FUNCTION", "LOAD", "REPLACE", &library(n)]).unwrap();
    let too_many = (22..40).map(|power| 1 << power).find(|n| load(n).as_error().is_some()).unwrap();
    expect_error(load(&(2 * too_many)), "FUNCTION LOAD timeout");

    // A snapshot of one library, with a length of two bytes and no checksum.
    let (text, folder) = (library(2 * too_many), tempfile::tempdir().unwrap());
    let snapshot =
        [b"REDIS0010\xf5\x40", &[text.len() as u8][..], text.as_bytes(), b"\xff", &[0; 8]].concat();
    std::fs::write(folder.path().join("dump.rdb"), snapshot).unwrap();
    let (_restarted, mut client) = tenon_in(folder.path(), &[]);
    assert_eq!(client.info("number_of_functions").unwrap(), "1");
}

#[test]
fn only_shutdown_nosave_stops_a_script_that_has_written() {
    let mut server = tenon(&[]);
    let script = "redis.call('SET', 'k', 'v') while true do pcall(function() while true do end end) end";
    let (_runner, mut other) = make_busy(&server, &["EVAL", script, "0"]);
    expect_error(other.call(&["SCRIPT", "KILL"]).unwrap(), "UNKILLABLE");
    expect_error(other.call(&["SHUTDOWN"]).unwrap(), "BUSY");
    other.send(&["SHUTDOWN", "NOSAVE"]).unwrap();
    assert!(server.wait().unwrap().success());
}

#[test]
fn memory_is_bounded_and_comes_back() {
    let server = tenon(&["--lua-memory-limit", "4mb"]);
    let client = &mut server.connect().unwrap();
    client.call(&["SET", "large", &"x".repeat(5 << 20)]).unwrap();
    for script in [
        "local t = {} while true do t = {t} end",
        "local s = 'x' while true do s = s .. s end",
        "return #redis.call('GET', 'large')",
        "local s = ('x'):rep(2^20) return {s, s, s, s, s}",
        "local s = ('x'):rep(2^20) return redis.call('RPUSH', 'list', s, s, s, s, s)",
    ] {
        expect_error(eval(client, script), "lua-memory-limit");
        assert_eq!(eval(client, "return #('y'):rep(2^19)").as_integer(), Some(1 << 19), "{script}");
    }
    let hoard = "#!lua name=lib\nlocal t = {} while true do t = {t, ('x'):rep(1000) .. #t, {}} end";
    expect_error(client.call(&["FUNCTION", "LOAD", hoard]).unwrap(), "Error registering functions");
    client.call(&["CONFIG", "SET", "lua-memory-limit", "64mb"]).unwrap();
    assert_eq!(eval(client, "return #redis.call('GET', 'large')").as_integer(), Some(5 << 20));
    assert_eq!(client.info("command_panics").unwrap(), "0");
}

#[test]
fn a_coroutine_that_needs_room_when_memory_is_full_ends_only_its_script() {
    let server = tenon(&["--lua-memory-limit", "4mb"]);
    let client = &mut server.connect().unwrap();
    for (make, resume) in [("create", "coroutine.resume(thread, "), ("wrap", "thread(")] {
        let script = format!(
            "local hoard local function fill() while true do hoard = {{hoard}} end end \
             local function go(...) \
                 local thread = coroutine.{make}(function() end) \
                 select(1, ...) pcall(fill) {resume}...) return {{}} \
             end \
             collectgarbage('stop') return go(unpack({{}}, 1, 7000))"
        );
        expect_error(eval(client, &script), "ERR ");
        assert_eq!(eval(client, "return 1").as_integer(), Some(1));
    }
}

#[test]
fn a_table_that_holds_itself_is_cut_off() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    client.send(&["EVAL", "local t = {} t[1] = t return t", "0"]).unwrap();
    let expected = "*1\r\n".repeat(1000) + "-ERR reached lua stack limit\r\n";
    assert_eq!(client.receive_raw(expected.len()).unwrap(), expected.as_bytes());
}

#[test]
fn the_cache_drops_the_least_recently_run_of_the_scripts_that_were_not_loaded() {
    let server = tenon(&[]);
    let client = &mut server.connect().unwrap();
    let [pinned, favourite, forgotten] = ["return 'pinned'", "return 'favourite'", "return 'forgotten'"];
    [pinned, favourite, forgotten].into_iter().for_each(|script| _ = eval(client, script));
    client.call(&["SCRIPT", "LOAD", pinned]).unwrap();
    for number in 0..600 {
        eval(client, &format!("return {number}"));
        eval(client, favourite);
    }
    assert_eq!(client.info("number_of_cached_scripts").unwrap(), "501");
    assert_eq!(client.info("evicted_scripts").unwrap(), "102");
    for (script, cached) in [(pinned, true), (favourite, true), (forgotten, false)] {
        let digest = client.call(&["EVAL", "return redis.sha1hex(ARGV[1])", "0", script]).unwrap();
        let reply = client.call(&["EVALSHA", digest.as_str().unwrap(), "0"]).unwrap();
        assert_eq!(reply.as_error().is_none(), cached, "{script}");
    }
}

#[test]
fn the_cache_leaves_room_however_large_its_scripts_are() {
    let server = tenon(&["--lua-memory-limit", "4mb"]);
    let client = &mut server.connect().unwrap();
    for number in 100..300 {
        let script = format!("return #'{number}{}'", "x".repeat(50_000));
        assert_eq!(eval(client, &script), Value::Integer(50_003), "{number}");
    }
    assert_eq!(client.info("number_of_cached_scripts").unwrap(), "2");
}

#[test]
fn a_script_cannot_forge_a_line_of_the_log() {
    let server = tenon(&[]);
    eval(&mut server.connect().unwrap(), "redis.log(redis.LOG_WARNING, 'first\\nsecond', 3)");
    assert!(server.log().contains("first second 3"), "{}", server.log());
}

#[test]
fn a_lock_released_by_a_script_never_has_two_holders() {
    const RELEASE: &str = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";
    let (server, holders) = (tenon(&[]), AtomicUsize::new(0));
    let contend = |mut client: Client, token: String| {
        let release = |client: &mut Client| client.call(&["EVAL", RELEASE, "1", "lock", &token]).unwrap();
        for _ in 0..50 {
            while client.call(&["SET", "lock", &token, "NX", "PX", "600000"]).unwrap() != Value::ok() {
                assert_eq!(release(&mut client).as_integer(), Some(0), "another's lock was released");
            }
            assert_eq!(holders.fetch_add(1, SeqCst), 0);
            let count =
                client.call(&["GET", "count"]).unwrap().as_str().map_or(0, |text| text.parse().unwrap());
            client.call(&["SET", "count", &(count + 1).to_string()]).unwrap();
            holders.fetch_sub(1, SeqCst);
            assert_eq!(release(&mut client).as_integer(), Some(1));
        }
    };
    thread::scope(|scope| {
        for token in 0..6 {
            let client = server.connect().unwrap();
            scope.spawn(move || contend(client, token.to_string()));
        }
    });
    assert_eq!(server.connect().unwrap().call(&["GET", "count"]).unwrap(), Value::bulk("300"));
}

/// Strings with one hash lie in a table in the order of their coming alone, and each costs a search of all the others.
#[test]
fn every_byte_of_a_string_counts_in_its_hash() {
    const SCRIPT: &str = "
        local function order(len, at, first)
            local jobs, ids = {}, {}
            for id = 1, 32 do jobs[('x'):rep(at - 1) .. string.char(first + id) .. ('x'):rep(len - at)] = id end
            for _, id in pairs(jobs) do ids[#ids + 1] = id end
            return table.concat(ids, ' ')
        end
        local ignored = {}
        for _, len in ipairs({31, 32, 64, 65, 238, 1000}) do
            ignored[#ignored + 1] = 0
            for at = 1, len do
                local usual = order(len, at, 0)
                if order(len, at, 77) == usual and order(len, at, 200) == usual then
                    ignored[#ignored] = ignored[#ignored] + 1
                end
            end
        end
        return table.concat(ignored, ' ')";
    assert_eq!(eval(&mut tenon(&[]).connect().unwrap(), SCRIPT), Value::bulk("0 0 0 0 0 0"));
}

/// The expected orders are those of Redis 7.2 and 8.6. Valkey has others.
#[test]
fn keys_of_up_to_64_bytes_have_the_order_that_they_have_in_redis() {
    let server = tenon(&[]);
    for (len, expected) in [(8, "915328647"), (36, "965274183"), (64, "691347852")] {
        let script = format!(
            "local keys, ids = {{}}, {{}}
             for id = 1, 9 do keys[('k'):rep({len} - 2) .. id .. '!'] = id end
             for _, id in pairs(keys) do ids[#ids + 1] = id end
             return table.concat(ids)"
        );
        assert_eq!(eval(&mut server.connect().unwrap(), &script), Value::bulk(expected));
    }
}

#[test]
fn a_setting_hides_getfenv_and_setfenv() {
    let script = "return {rawget(_G, 'getfenv') ~= nil, rawget(_G, 'setfenv') ~= nil}";
    for (flags, reply) in
        [(&[][..], Value::Integer(1)), (&["--lua-enable-deprecated-api", "no"], Value::NullBulk)]
    {
        let server = tenon(flags);
        let found = server.connect().unwrap().call(&["EVAL", script, "0"]).unwrap();
        assert_eq!(found, Value::Array(vec![reply; 2]));
    }
}
