//! The ways to load a plugin, what is refused, and how its commands fit in.

use std::fs;

use tempfile::tempdir;
use tenon_testkit::Value;

use super::{compile, expect, tenon_with};
use crate::building::library;
use crate::driving::{call, expect_error, run};
use crate::launching::{failed_start, tenon_with_file};
use crate::tenon;

#[test]
fn a_file_loads_plugins_with_their_settings_and_flags_override_it() {
    let [bloom, ledger, hello] = ["tenon_bloom", "ledger_v1", "hello"].map(library);
    let file = format!(
        "[commands]\ndisable = ['BF.CARD']\n\
         [[plugins]]\npath = '{bloom}'\nerror_rate = 0.001\ncapacity = 5\n\
         [[plugins]]\npath = '{ledger}'\nstrict = true\n[ledger]\nfee = 4\n"
    );
    let server = tenon_with_file(file, &["--bloom.capacity", "6", "--loadmodule", &hello]);
    let client = &mut server.connect().unwrap();
    expect(
        client,
        &[("BF.ADD f a", "(integer) 1"), ("BF.INFO f CAPACITY", "1) (integer) 6"), ("HELLO.GET a", "(nil)")],
    );
    assert_eq!(run(client, "CONFIG GET bloom.error-rate").as_slice().unwrap()[1], Value::bulk("0.001"));
    assert_eq!(run(client, "CONFIG GET ledger.strict").as_slice().unwrap()[1], Value::bulk("true"));
    expect_error(call(client, "BF.CARD f"), "is disabled");
    assert_eq!(client.info("module").unwrap(), "name=bloom,ver=1");
    let log = server.log();
    assert!(
        log.contains("Loaded the plugin 'bloom', version 1, from") && log.contains("<ledger> the fee is 4")
    );
}

#[test]
fn a_mistake_in_naming_a_plugin_or_its_settings_stops_start_up() {
    let (dir, ledger) = (tempdir().unwrap(), library("ledger_v1"));
    for (flags, complaint) in [
        (&["--loadmodule"][..], "--loadmodule: this flag takes a path"),
        (&["--loadmodule", "/no/such.so"], "--loadmodule: can't load \"/no/such.so\": No such file"),
        (&["--loadmodule", &ledger, "fee"], "a name and a value for each setting"),
        (&["--loadmodule", &ledger, "fe", "1"], "unknown setting 'ledger.fe'; did you mean 'ledger.fee'?"),
        (&["--loadmodule", &ledger, "fee", "x"], "bad value 'x' for ledger.fee: value is not an integer"),
        (&["--loadmodule", &ledger, "fee", "-1", "strict", "yes"], "the plugin 'ledger' says: no rebates"),
        (&["--loadmodule", &ledger, "--loadmodule", &ledger], "'ledger' is already loaded"),
    ] {
        let said = failed_start(flags);
        assert!(said.contains(complaint), "{said}");
    }
    let path = dir.path().join("redis.toml");
    for (file, complaint) in [
        ("\n[plugins]\npath = 'a'".into(), "redis.toml:2: write [[plugins]] on a line of its own"),
        ("[[plugins]]\nfee = 1".into(), "redis.toml:1: write [[plugins]]"),
        ("[[plugins]]\npath = '/no/such.so'".into(), "redis.toml:2: can't load"),
        (format!("[[plugins]]\npath = '{ledger}'\nfee = [1]"), "redis.toml:3: ledger.fee takes a number"),
    ] {
        fs::write(&path, file).unwrap();
        let said =
            std::process::Command::new(crate::TENON).arg(&path).args(["--port", "none"]).output().unwrap();
        assert!(String::from_utf8_lossy(&said.stderr).contains(complaint), "{said:?}");
    }
}

#[test]
fn loading_by_command_is_off_by_default() {
    let server = tenon(&["--loadmodule", &library("hello")]);
    let client = &mut server.connect().unwrap();
    let path = library("tenon_bloom");
    for line in [&format!("LOAD {path}"), &format!("LOADEX {path}"), "RELOAD hello", "UNLOAD hello"] {
        expect_error(call(client, &format!("MODULE {line}")), "enable-module-command");
    }
    assert_eq!(run(client, "MODULE LIST").as_slice().unwrap().len(), 1);
}

#[test]
fn a_refused_library_says_why_and_registers_nothing() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &[]);
    let inventory = ["COMMAND LIST", "MODULE LIST", "CONFIG GET *"];
    let before = inventory.map(|line| run(client, line));
    let mut check = |path: &str, complaint: &str| {
        expect_error(client.call(&["MODULE", "LOAD", path]).unwrap(), complaint);
        assert!(inventory.map(|line| run(client, line)) == before, "{complaint}");
        let said = failed_start(&["--loadmodule", &library("ledger_v1"), "--loadmodule", path]);
        assert!(said.contains(complaint), "{said}");
    };
    for (flag, complaint) in [
        ("-DDAMAGE=plugin.abi_version = 2", "built for version 2 of the plugin ABI, and this server has 1"),
        ("-DDAMAGE=plugin.host_size += 8", "built for a later version of Tenon"),
        ("-DDAMAGE=plugin.size += 8", "built for a later version of Tenon"),
        ("-DDAMAGE=commands[1].flags = 1 << 20", "built for a later version of Tenon"),
        ("-DDAMAGE=commands[0].size = 0", "a size that no version of the ABI gives it"),
        ("-DDAMAGE=commands[1].run = 0", "needs a handler"),
        ("-DDAMAGE=keys.step = 0", "keys in impossible positions"),
        ("-DDAMAGE=type.load = 0", "the type faulty--- lacks a function"),
        ("-DDAMAGE=return 0", "failed to describe itself"),
        ("-DDAMAGE=missing_function()", "undefined symbol: missing_function"),
        ("-DENTRY=something_else", "it is not a plugin: it exports no function called tenon_plugin_NAME"),
        ("-DENTRY=RedisModule_OnLoad", "it is a Redis module"),
        ("-DCOMMAND=\"GET\"", "the command GET already belongs to 'strings'"),
        ("-DCOMMAND=\"LEDGER.SUM\"", "the command LEDGER.SUM already belongs to 'ledger'"),
        ("-DCOMMAND=\"FAULTY.FIRST\"", "the command FAULTY.FIRST is declared twice"),
        ("-DCOMMAND=\"lower\"", "must be one or two words of A-Z"),
        ("-DTYPE=\"ledger---\"", "the type ledger--- already belongs to 'ledger'"),
        ("-DTYPE=\"short\"", "needs a name of nine characters"),
        ("-DNAME=\"strings\"", "there is already a group called 'strings'"),
        ("-DNAME=\"ledger\"", "the plugin 'ledger' is already loaded"),
        ("-DNAME=\"No good\"", "must be a lower-case letter"),
    ] {
        check(&compile("tests/plugins/faulty.c", dir.path(), &[flag]), complaint);
    }
    let (whole, path) = (fs::read(library("hello")).unwrap(), format!("{}/part.so", dir.path().display()));
    for bytes in [&b""[..], b"just text", &whole[..whole.len() / 2]] {
        fs::write(&path, bytes).unwrap();
        check(&path, "it is not a plugin: it is no shared library");
    }
    check(dir.path().to_str().unwrap(), "it is not a plugin");

    // Without a fault it loads, so each refusal was for its own.
    let sound = compile("tests/plugins/faulty.c", dir.path(), &[]);
    assert_eq!(client.call(&["MODULE", "LOAD", &sound]).unwrap(), Value::ok());
    expect_error(call(client, "FAULTY.FIRST"), "the plugin failed, and gave no reason");
}

#[test]
fn a_loaded_plugins_commands_are_like_any_others_until_it_is_unloaded() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &[], &["--slowlog-log-slower-than", "0"]);
    let count = run(client, "COMMAND COUNT");
    let path = library("ledger_v1");
    for load in [
        format!("MODULE LOAD {path} fee 3"),
        format!("MODULE LOADEX {path} CONFIG ledger.fee 3 ARGS strict no"),
    ] {
        // What follows in a pipeline sees the change.
        client.send_raw(format!("{load}\r\nledger fee\r\n")).unwrap();
        assert_eq!([(); 2].map(|()| client.receive().unwrap()), [Value::ok(), Value::Integer(3)]);
        expect(
            client,
            &[
                ("FLUSHALL", "OK"),
                ("CONFIG RESETSTAT", "OK"),
                ("LEDGER.ADD", "(error) ERR wrong number of arguments for 'ledger.add' command"),
                ("COMMAND GETKEYS LEDGER.ADD key 1", "1) \"key\""),
                ("MULTI", "OK"),
                ("LEDGER.ADD key 5", "QUEUED"),
                ("LEDGER.WAIT absent 0", "QUEUED"),
                ("EXEC", "1) (integer) 1\n2) (nil array)"),
                ("LEDGER.SUM key", "(integer) 5"),
            ],
        );
        assert!(run(client, "SLOWLOG GET 1").to_string().contains("LEDGER.SUM"));
        assert!(client.info("cmdstat_ledger.add").unwrap().starts_with("calls=1,"));
        assert!(run(client, "COMMAND DOCS ledger.add").to_string().contains("Adds amounts."));
        assert!(run(client, "LEDGER HELP").to_string().contains("FEE"));
        assert_eq!(run(client, "COMMAND LIST FILTERBY MODULE ledger").as_slice().unwrap().len(), 9);
        if crate::is_built("scripting") {
            let script = "return redis.call('LEDGER.ADD', KEYS[1], 2)";
            assert_eq!(client.call(&["EVAL", script, "1", "key"]).unwrap(), Value::Integer(2));
            expect_error(
                client.call(&["EVAL_RO", script, "1", "key"]).unwrap(),
                "Write commands are not allowed",
            );
        }
        expect_error(call(client, "CONFIG SET ledger.fee -1 ledger.strict yes"), "no rebates");
        expect(client, &[("LEDGER FEE", "(integer) 3"), ("MODULE UNLOAD ledger", "OK")]);
        expect_error(call(client, "LEDGER.SUM key"), "unknown command");
        expect_error(call(client, "LEDGER FEE"), "unknown command");
        expect(client, &[("CONFIG GET ledger.*", "(empty array)"), ("MODULE LIST", "(empty array)")]);
        assert_eq!(run(client, "COMMAND COUNT"), count);
    }
}

#[test]
fn hello_lists_the_plugins_but_not_their_settings() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &["ledger_v2"], &[]);
    let modules = |client: &mut _| run(client, "HELLO").as_slice().unwrap()[13].as_slice().unwrap().to_vec();
    let mut listed = run(client, "MODULE LIST").as_slice().unwrap()[0].as_slice().unwrap().to_vec();
    assert_eq!(
        listed[..4],
        [Value::bulk("name"), Value::bulk("ledger"), Value::bulk("ver"), Value::Integer(2)]
    );
    listed[7] = Value::Array(Vec::new());
    assert_eq!(modules(client), [Value::Array(listed)]);
    run(client, "MODULE UNLOAD ledger");
    assert_eq!(modules(client), []);
}

#[test]
fn a_plugin_that_is_switched_off_still_replays_its_commands() {
    let (dir, aof) = (tempdir().unwrap(), ["--appendonly", "yes"]);
    run(&mut tenon_with(dir.path(), &["ledger_v1"], &aof).1, "LEDGER.ADD key 5");
    let (_server, client) =
        &mut tenon_with(dir.path(), &["ledger_v1"], &[aof, ["--commands.ledger", "no"]].concat());
    expect_error(call(client, "LEDGER.SUM key"), "disabled by 'ledger = false'");
    expect(client, &[("TYPE key", "ledger---"), ("MODULE RELOAD ledger", "OK")]);
    expect_error(call(client, "LEDGER.SUM key"), "disabled by 'ledger = false'");
}

#[test]
fn a_plugin_finds_a_library_that_lies_beside_it() {
    let (folder, source) = (tempfile::tempdir().unwrap(), "tests/suite/persistence/no_locks.c");
    let place = folder.path().to_str().unwrap();
    std::fs::rename(super::compile(source, folder.path(), &[]), folder.path().join("libbeside.so")).unwrap();
    let flags = ["-L", place, "-Wl,--no-as-needed,-rpath,$ORIGIN", "-lbeside"];
    let plugin = super::compile("examples/plugins/hello.c", folder.path(), &flags);
    let server = crate::tenon(&["--loadmodule", &plugin]);
    // The copy that runs is still a private one.
    std::fs::write(&plugin, "").unwrap();
    assert_eq!(server.connect().unwrap().call(&["HELLOC.GET", "key"]).unwrap().to_string(), "(nil)");
}
