//! Directives that do nothing here: kept with a line in the log, or refused.

use super::{Folder, changed, load_as, load_conf};
use crate::driving::ask;
use crate::launching::{failed_start, tenon_from};
use crate::tenon;

#[test]
fn a_directive_that_only_tunes_redis_is_kept_and_gets_one_line_wherever_it_is_given() {
    let folder = Folder::with(&[
        ("a.conf", "HZ 15\nhz 20\nserver_cpulist 0-3\nactivedefrag yes\nlookahead 16"),
        ("a.toml", "hz = 20\nserver_cpulist = '0-3'\nactivedefrag = true\nlookahead = 16"),
    ]);
    let flags = ["--hz", "20", "--server_cpulist", "0-3", "--activedefrag", "yes", "--lookahead", "16"];
    for (arguments, place) in
        [(&["$DIR/a.conf"][..], "a.conf:2"), (&["$DIR/a.toml"], "a.toml:1"), (&flags, "--hz")]
    {
        let settings = folder.load(arguments).unwrap();
        let notes = Vec::from_iter(settings.ignored());
        assert!(notes.len() == 3 && notes[1].contains(&format!("{place}: hz is ignored: ")), "{notes:?}");
        assert_eq!(changed(&settings), ["activedefrag yes", "hz 20", "server-cpulist 0-3"]);
    }
    let log = tenon_from(&folder.path("a.conf"), &["--hz", "30"]).log();
    assert_eq!(log.matches("hz is ignored").count(), 1, "{log}");
}

#[test]
fn such_a_directive_still_needs_a_value_that_redis_would_take() {
    let error = Folder::with(&[]).load(&["--hz", "20", "redis.conf"]).err().unwrap();
    assert!(error.ends_with("a config file goes before the flags"), "{error}");
    for line in ["hz often", "repl-diskless-load never", "active-expire-effort 11", "activedefrag 2"] {
        assert!(
            load_conf(format!("\n{line}")).err().unwrap().starts_with("redis.conf:2: bad value"),
            "{line}"
        );
    }
    assert_eq!(load_conf("lua-enable-deprecated-api no").is_ok(), crate::is_built("scripting"));
    let taken = "slowlog-entry-max-argc 32\narray-slice-size 512\nrepl-diskless-load flushdb";
    assert!(load_conf(taken).is_ok() && load_as("a.toml", "cluster-enabled = false").is_ok());
}

#[test]
fn a_directive_that_asks_for_a_missing_feature_stops_start_up_unless_its_last_value_is_harmless() {
    for (name, harmless, harmful) in [
        ("--gopher-enabled", "NO", "yes"),
        ("--locale-collate", "C", "de_DE.UTF-8"),
        ("--rdma-port", "0", "7000"),
    ] {
        let error = failed_start(&[name, harmless, name, harmful]);
        assert!(error.contains(&format!("{name}: can't honour {}: ", &name[2..])), "{error}");
        tenon(&[name, harmful, name, harmless]);
    }
    assert!(load_conf("sentinel monitor a 127.0.0.1 6379 2").err().unwrap().contains("Tenon is no Sentinel"));
}

#[test]
fn the_message_says_what_would_be_accepted() {
    let outcome = Folder::with(&[("a.conf", "port 0\ngopher-enabled yes")]).run(&["a.conf", "--check"], "");
    let message =
        "a.conf:2: can't honour gopher-enabled: Tenon does not speak Gopher, so the only value is \"no\"";
    assert_eq!(outcome, (None, format!("tenon-server: {message}\n")));
}

#[test]
fn config_takes_them_and_gives_them_back() {
    let server = tenon(&["--hz", "20", "--rename-command", "KEYS", "hunter2"]);
    let mut client = server.connect().unwrap();
    for (command, reply) in [
        ("CONFIG GET hz", "\"20\""),
        ("CONFIG SET hz 50 activedefrag yes lazyfree-lazy-expire yes rdb-key-save-delay 7", "OK"),
        ("CONFIG GET h?", "\"50\""),
        ("INFO server", "configured_hz:50"),
        ("CONFIG GET rdb-key-save-delay", "\"7\""),
        ("CONFIG GET rdb-key-* rename-command", "(empty array)"),
        ("CONFIG GET Cluster-Enabled", "\"no\""),
        ("CONFIG SET timeout 500 gopher-enabled yes", "Tenon does not speak Gopher"),
        ("CONFIG GET timeout", "\"0\""),
    ] {
        let answer = ask(&mut client, command);
        assert!(answer.contains(reply), "{command}: {answer}");
    }
    assert!(!ask(&mut client, "CONFIG GET *").contains("hunter2"));
}

#[test]
fn a_flag_that_overrides_a_later_include_says_so() {
    let folder = Folder::with(&[("more.conf", "requirepass b")]);
    let [flag, include] = [["--requirepass", "a"], ["--include", "$DIR/more.conf"]];
    for (arguments, warnings) in
        [([flag, include], 1), ([include, flag], 0), ([["--timeout", "0"], include], 0)]
    {
        let settings = folder.load(arguments.as_flattened()).unwrap();
        assert_eq!(settings.warnings().len(), warnings, "{arguments:?}");
    }
    let log = tenon(&["--requirepass", "a", "--include", &folder.expand("$DIR/more.conf")]).log();
    assert!(log.contains("# --requirepass: this flag overrides a later --include"), "{log}");
}
