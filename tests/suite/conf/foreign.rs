//! Directives that Tenon has no setting for: ignored with a line in the log, or refused.

use super::{Folder, changed, load_as, load_conf};
use crate::driving::ask;
use crate::launching::tenon_from;
use crate::tenon;

#[test]
fn a_directive_that_only_tunes_redis_gets_one_line_wherever_it_is_given() {
    let folder = Folder::with(&[
        ("a.conf", "HZ 10\nhz 20\nserver_cpulist 0-3\nactivedefrag yes\noom-score-adj-values 0 200 800"),
        (
            "a.toml",
            "hz = 20\nserver_cpulist = '0-3'\nactivedefrag = true\noom-score-adj-values = [0, 200, 800]",
        ),
    ]);
    #[rustfmt::skip]
    let flags = ["--hz", "20", "--server_cpulist", "0-3", "--activedefrag", "yes", "--oom-score-adj-values", "0", "200", "800"];
    for (arguments, first) in [
        (&["$DIR/a.conf"][..], "a.conf:1: hz is ignored: "),
        (&["$DIR/a.toml"], "a.toml:1: hz is"),
        (&flags, "--hz: hz is"),
    ] {
        let mut settings = folder.load(arguments).unwrap();
        let notes = settings.take_notes();
        assert!(notes.len() == 4 && notes[0].contains(first) && changed(&settings).is_empty(), "{notes:?}");
    }
    let log = tenon_from(&folder.path("a.conf"), &["--hz", "30"]).log();
    assert_eq!(log.matches("hz is ignored").count(), 1, "{log}");
}

#[test]
fn an_ignored_flag_does_not_swallow_a_misplaced_file() {
    let error = Folder::with(&[]).load(&["--hz", "20", "redis.conf"]).err().unwrap();
    assert!(error.ends_with("a config file goes before the flags"), "{error}");
}

#[test]
fn a_setting_with_one_safe_value_overrules_the_others() {
    let mut settings = load_conf("repl-diskless-load disabled\nsanitize-dump-payload no").unwrap();
    assert_eq!((settings.take_notes().len(), changed(&settings).len()), (2, 0));
    assert!(load_conf("repl-diskless-load swapdb").unwrap().take_notes().is_empty());
    assert!(load_conf("repl-diskless-load never").err().unwrap().contains("bad value 'never'"));
}

#[test]
fn a_directive_that_would_change_behaviour_stops_start_up_unless_its_value_is_harmless() {
    for (name, harmless, harmful) in [
        ("cluster-enabled", "no", "yes"),
        ("aof-timestamp-enabled", "NO", "yes"),
        ("bind-source-addr", "", "10.0.0.1"),
        ("locale-collate", "C", "de_DE.UTF-8"),
        ("oom-score-adj", "no", "relative"),
        ("socket-mark-id", "0", "7"),
        ("syslog-enabled", "false", "true"),
    ] {
        let each_form = |value: &str| {
            [
                load_conf(format!("{name} \"{value}\"")),
                load_as("a.toml", format!("{name} = \"{value}\"")),
                Folder::with(&[]).load(&[&format!("--{name}"), value]),
            ]
        };
        for settings in each_form(harmless) {
            assert!(settings.unwrap().take_notes().is_empty(), "{name}");
        }
        for error in each_form(harmful).map(|outcome| outcome.err().unwrap()) {
            assert!(error.contains(&format!("can't honour {name}: ")), "{error}");
        }
    }
    assert!(load_as("a.toml", "cluster-enabled = false").is_ok());
    assert!(load_conf("sentinel monitor a 127.0.0.1 6379 2").err().unwrap().contains("Tenon is no Sentinel"));
}

#[test]
fn the_message_says_what_would_be_accepted() {
    let outcome = Folder::with(&[("a.conf", "port 0\ncluster-enabled yes")]).run(&["a.conf"], "");
    let message =
        "a.conf:2: can't honour cluster-enabled: Tenon has no Cluster mode, so the only value is \"no\"";
    assert_eq!(outcome, (None, format!("tenon-server: {message}\n")));
}

#[test]
fn only_the_last_value_has_to_be_harmless() {
    let folder = Folder::with(&[("a.conf", "syslog-enabled yes")]);
    assert!(folder.load(&["$DIR/a.conf", "--syslog-enabled", "no"]).is_ok());
    assert!(folder.load(&["$DIR/a.conf", "--cluster-enabled", "no"]).is_err());
    assert!(load_conf("syslog-enabled no\nsyslog-enabled yes").is_err());
}

#[test]
fn config_shows_and_takes_only_what_is_true() {
    let server = tenon(&["--hz", "20", "--rename-command", "KEYS", "hunter2"]);
    let mut client = server.connect().unwrap();
    for (command, reply) in [
        ("CONFIG GET hz cluster-* rename-command", "(empty array)"),
        ("CONFIG GET Cluster-Enabled", "\"no\""),
        ("CONFIG SET timeout 500 hz 20", "argument 'hz') - it would have no effect: "),
        ("CONFIG SET timeout 500 cluster-enabled yes", "Tenon has no Cluster mode"),
        ("CONFIG SET timeout 500 repl-diskless-load disabled", "the only value is \"swapdb\""),
        ("CONFIG GET timeout", "\"0\""),
        ("CONFIG SET aof-timestamp-enabled no timeout 500", "OK"),
        ("CONFIG GET timeout", "\"500\""),
    ] {
        let answer = ask(&mut client, command);
        assert!(answer.contains(reply), "{command}: {answer}");
    }
    assert!(!ask(&mut client, "CONFIG GET *").contains("hunter2"));
}
