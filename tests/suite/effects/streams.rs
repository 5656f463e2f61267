//! The events and propagation of the stream commands.

use super::Observed;

/// The event of a change that no client is told of.
const UNNAMED: &str = " s";

fn with_group() -> Observed {
    let entries = ["XADD s 1 f v", "XADD s 2 f v", "XADD s 3 f v"];
    Observed::after(&[&entries[..], &["XGROUP CREATE s g 0", "XGROUP CREATECONSUMER s g ann"]].concat())
}

impl Observed {
    /// What a command propagates, with `now` for any time of this century.
    fn timeless_propagation_of(&mut self, command: &str) -> Vec<String> {
        self.propagated();
        assert_eq!(self.call(command).as_error(), None, "{command}");
        let timeless = |line: &String| {
            let words = line
                .split(' ')
                .map(|word| if word.len() == 13 && word.parse::<u64>().is_ok() { "now" } else { word });
            words.collect::<Vec<_>>().join(" ")
        };
        self.propagated().iter().map(timeless).collect()
    }
}

#[test]
fn an_entry_is_propagated_with_its_id() {
    let mut server = Observed::after(&[]);
    server.expect("XADD s 5-* f v", &["new s", "xadd s"], &["XADD s 5-0 f v"]);
    let id = server.call("XADD s NOMKSTREAM * f v g w");
    assert_eq!(server.propagated(), [format!("XADD s {} f v g w", id.as_str().unwrap())]);
}

#[test]
fn a_trim_is_propagated_as_the_length_that_it_left() {
    let mut server = Observed::after(&["CONFIG SET stream-node-max-entries 2", "XADD s 1 f v"]);
    server.expect("XADD s MAXLEN ~ 1 2 f v", &["xadd s"], &["XADD s 2-0 f v"]);
    server.expect("XADD s MINID ~ 3 LIMIT 5 3 f v", &["xadd s", "xtrim s"], &["XADD s MAXLEN 1 3-0 f v"]);
    server.expect("XTRIM s MINID 9", &["xtrim s"], &["XTRIM s MAXLEN 0"]);
}

#[test]
fn other_changes_to_streams_and_groups_are_propagated_as_sent() {
    let mut server = with_group();
    server.expect_change("XDEL s 1 9", &["xdel s"]);
    server.expect_change("XSETID s 9", &["xsetid s"]);
    server.expect_change("XGROUP CREATE t g $ MKSTREAM", &["new t", "xgroup-create t"]);
    server.expect_change("XGROUP SETID s g $", &["xgroup-setid s"]);
    server.expect_change("XGROUP CREATECONSUMER s g bob", &["xgroup-createconsumer s"]);
    server.expect_change("XGROUP DELCONSUMER s g bob", &["xgroup-delconsumer s"]);
    server.expect_change("XGROUP DESTROY s g", &["xgroup-destroy s"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = with_group();
    server.call("XREADGROUP GROUP g ann STREAMS s >");
    server.events();
    server.propagated();
    let commands = "XADD t NOMKSTREAM * f v; XADD s 1 f v; XADD t 0 f v; XTRIM s MAXLEN 3; XTRIM s MAXLEN ~ 1; XDEL s 9; \
        XDEL s 1 x; XSETID s 1; XGROUP CREATE s g 0; XGROUP CREATE t g x MKSTREAM; XGROUP DESTROY s h; \
        XGROUP CREATECONSUMER s g ann; XGROUP DELCONSUMER s g bob; XREADGROUP GROUP g ann STREAMS s >; \
        XREADGROUP GROUP g bob STREAMS s t > >; XACK s g 9; XACK s g 1 x; XCLAIM s g ann 9000000 1; \
        XCLAIM s g bob 0 1 x; XAUTOCLAIM s g ann 9000000 0; XDELEX s ACKED IDS 2 1 9; XDELEX s IDS 2 1 x; \
        XACKDEL s g IDS 1 9; XTRIM s MAXLEN 0 ACKED; XNACK s g FAIL IDS 1 9 FORCE; XCFGSET s IDMP-MAXSIZE 100; \
        XREADGROUP GROUP g ann CLAIM 9000000 STREAMS s >";
    commands.split("; ").for_each(|command| server.expect_no_change(command));
}

#[test]
fn a_delivery_is_propagated_as_claims_and_the_new_place_of_the_group() {
    let mut server = with_group();
    let expected = [
        "MULTI",
        "XCLAIM s g bob 0 1-0 TIME now RETRYCOUNT 1 FORCE JUSTID LASTID 1-0",
        "XCLAIM s g bob 0 2-0 TIME now RETRYCOUNT 1 FORCE JUSTID LASTID 2-0",
        "XGROUP SETID s g 2-0 ENTRIESREAD 2",
        "EXEC",
    ];
    assert_eq!(server.timeless_propagation_of("XREADGROUP GROUP g bob COUNT 2 STREAMS s >"), expected);
    assert_eq!(server.events(), ["xgroup-createconsumer s", UNNAMED]);
    server.expect(
        "XREADGROUP GROUP g ann NOACK STREAMS s >",
        &[UNNAMED],
        &["XGROUP SETID s g 3-0 ENTRIESREAD 3"],
    );
    server.expect_change("XACK s g 1", &[UNNAMED]);
    let again = ["XCLAIM s g bob 0 2-0 TIME now RETRYCOUNT 2 FORCE JUSTID"];
    assert_eq!(server.timeless_propagation_of("XREADGROUP GROUP g bob STREAMS s 0"), again);
    assert_eq!(
        server.timeless_propagation_of("XREADGROUP GROUP g cy STREAMS s >"),
        ["XGROUP CREATECONSUMER s g cy"]
    );
}

#[test]
fn a_claim_is_propagated_as_its_outcome() {
    let mut server = with_group();
    server.call("XREADGROUP GROUP g ann STREAMS s >");
    server.call("XDEL s 2");
    let claimed = ["XCLAIM s g ann 0 3-0 TIME 7 RETRYCOUNT 2 FORCE JUSTID"];
    assert_eq!(server.timeless_propagation_of("XCLAIM s g ann 0 3 TIME 7"), claimed);
    let expected =
        ["MULTI", "XACK s g 2-0", "XCLAIM s g ann 0 3-0 TIME now RETRYCOUNT 3 FORCE JUSTID", "EXEC"];
    assert_eq!(server.timeless_propagation_of("XAUTOCLAIM s g ann 9000000 0"), expected);
    assert_eq!(
        server.timeless_propagation_of("XCLAIM s g ann 0 9 LASTID 8"),
        ["XGROUP SETID s g 8-0 ENTRIESREAD 3"]
    );
}

#[test]
fn a_large_delivery_is_propagated_in_batches_of_one_unit() {
    let mut server = with_group();
    (4..=1060).for_each(|id| _ = server.call(&format!("XADD s {id} f v")));
    let stream = server.timeless_propagation_of("XREADGROUP GROUP g ann STREAMS s >");
    let ids: Vec<_> = stream.iter().map(|command| command.matches("-0").count()).collect();
    assert_eq!(ids, [&[0][..], &[2; 30], &[1024, 6, 1, 0]].concat());
    assert_eq!(stream[33], "XGROUP SETID s g 1060-0 ENTRIESREAD 1060");
}

#[test]
fn a_long_name_is_propagated_once_for_a_delivery() {
    let (mut server, name) = (with_group(), "n".repeat(10_000));
    let stream = server.timeless_propagation_of(&format!("XREADGROUP GROUP g {name} STREAMS s >"));
    assert_eq!(stream.concat().matches(&name).count(), 1);
}

fn with_all_pending() -> Observed {
    let mut server = with_group();
    server.call("XREADGROUP GROUP g ann STREAMS s >");
    server.events();
    server.propagated();
    server
}

#[test]
fn a_removal_that_heeds_the_groups_is_propagated_as_plain_commands() {
    let mut server = with_all_pending();
    let both = |id| ["MULTI".into(), format!("XACK s g {id}-0"), format!("XDEL s {id}-0"), "EXEC".into()];
    assert_eq!(server.timeless_propagation_of("XACKDEL s g IDS 2 1 9"), both(1));
    assert_eq!(server.timeless_propagation_of("XDELEX s DELREF IDS 1 2"), both(2));
    assert_eq!(server.events(), [UNNAMED, "xdel s", UNNAMED, "xdel s"]);
    server.expect("XDELEX s IDS 2 3 9", &["xdel s"], &["XDEL s 3-0"]);
    server.expect("XDELEX s DELREF IDS 1 3", &[UNNAMED], &["XACK s g 3-0"]);
}

#[test]
fn a_trim_that_heeds_the_groups_is_propagated_as_plain_commands() {
    let mut server = with_all_pending();
    let added = ["MULTI", "XADD s MAXLEN 3 4-0 f v", "XACK s g 1-0", "EXEC"];
    server.expect("XADD s DELREF MAXLEN 3 4 f v", &["xadd s", "xtrim s"], &added);
    server.expect_change("XACK s g 3", &[UNNAMED]);
    let scattered = ["MULTI", "XDEL s 3-0", "XSETID s 4-0 MAXDELETEDID 0-1", "EXEC"];
    server.expect("XTRIM s MAXLEN 0 ACKED", &["xtrim s"], &scattered);
    server.expect_change("XACK s g 2", &[UNNAMED]);
    server.expect("XTRIM s MAXLEN 0 ACKED", &["xtrim s"], &["XTRIM s MAXLEN 1"]);
}

#[test]
fn a_release_is_propagated_as_sent_and_its_claim_as_any_other() {
    let mut server = with_all_pending();
    server.expect_change("XNACK s g SILENT IDS 1 2", &[UNNAMED]);
    let claimed = ["XCLAIM s g bob 0 2-0 TIME now RETRYCOUNT 1 FORCE JUSTID"];
    assert_eq!(server.timeless_propagation_of("XREADGROUP GROUP g bob CLAIM 9000000 STREAMS s >"), claimed);
}

#[test]
fn a_producer_is_propagated_with_its_entry_and_a_duplicate_not_at_all() {
    let mut server = with_all_pending();
    server.expect("XCFGSET s IDMP-MAXSIZE 5", &[UNNAMED], &["XCFGSET s IDMP-DURATION 100 IDMP-MAXSIZE 5"]);
    let id = server.call("XADD s IDMP p i * f v");
    assert_eq!(server.events(), ["xadd s"]);
    assert_eq!(server.propagated(), [format!("XADD s IDMP p i {} f v", id.as_str().unwrap())]);
    server.expect_no_change("XADD s IDMP p i MAXLEN 0 * f v");
}

#[test]
fn a_count_of_entries_read_is_propagated_as_it_was_lowered() {
    let mut server = with_all_pending();
    server.expect(
        "XGROUP SETID s g $ ENTRIESREAD 9",
        &["xgroup-setid s"],
        &["XGROUP SETID s g 3-0 ENTRIESREAD 3"],
    );
}
