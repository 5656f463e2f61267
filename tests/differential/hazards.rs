//! Keeps time and chance out of the data, since two servers could not agree after that.

use crate::grammar::is_among;
use crate::words::{Command, Word, with_key};

/// An ID whose time is far ahead.
const LATE_ID: &str = "9000000000000-*";

pub fn upper(word: &[u8]) -> String {
    String::from_utf8_lossy(word).to_uppercase()
}

pub fn has(command: &[Word], keyword: &str) -> bool {
    command.iter().any(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))
}

fn number(word: &[u8]) -> Option<f64> {
    str::from_utf8(word).ok().map(|text| text.parse().unwrap_or(if text.contains("0x") { 16.0 } else { 0.0 }))
}

pub fn may_block(command: &[Word]) -> bool {
    let name = upper(&command[0]);
    is_among(&name, "BLPOP|BRPOP|BRPOPLPUSH|BLMOVE|BLMPOP|BZPOPMIN|BZPOPMAX|BZMPOP|WAIT|WAITAOF")
        || name.starts_with("XREAD") && has(command, "BLOCK")
}

/// The command with whatever must go before or after it, or nothing if it can't be made safe.
pub fn make_safe(command: Command) -> Option<Vec<Command>> {
    let name = upper(&command[0]);
    let key = command.get(1).cloned().unwrap_or_default();
    let is_vast = |word: &Word| number(word).is_some_and(|count| count < -1000.0);
    Some(match &name[..] {
        _ if is_brief(&name, &command) => return None,
        // Redis would try to send them all.
        "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER" if command.iter().any(is_vast) => return None,
        // Redis wraps a count of replicas around at 32 bits.
        "WAIT" | "WAITAOF" if command.iter().any(|word| word.len() > 9) => return None,
        // Redis 7.2 replies twice if a prefix after the first overlaps a later one.
        "CLIENT" if command.iter().filter(|word| upper(word) == "PREFIX").count() > 2 => return None,
        // Only Valkey takes both filters, and it has other rules for an id.
        "CLIENT" if has(&command, "LIST") && has(&command, "ID") && command.len() > 4 => return None,
        // Redis gives a history the shape of claimed entries if it follows new entries.
        "XREADGROUP" if has(&command, "CLAIM") && !reads_only_new_entries(&command) => return None,
        // The second turn at a stream chooses among entries that were delivered within one millisecond.
        "XREADGROUP" if has(&command, "CLAIM") && repeats(&Vec::from_iter(streams_and_ids(&command).0)) => {
            return None;
        }
        // Redis 8.6 crashes on a field that is named twice.
        "HSETEX" if repeats_a_field(&command) => return None,
        // Redis 7.2 quotes an unknown option with its line ends.
        "FUNCTION" if command.iter().any(|word| word.contains(&b'\r')) => return None,
        // Redis reads a unit without digits, and a count of keys up to its first fault. It lets a counter overflow.
        "CONFIG" if ["", "b", "g"].iter().any(|unit| has(&command, unit)) => return None,
        "COMMAND" | "ACL" if command.windows(3).any(|call| has(&call[..1], "EVAL") && call[2].len() > 1) => {
            return None;
        }
        "XGROUP" | "XSETID" if command.iter().any(|word| word.starts_with(b"922337203685477580")) => {
            return None;
        }
        // Redis replies twice to a digest of the wrong length.
        "DELEX" | "SET"
            if command.windows(2).any(|pair| upper(&pair[0]).starts_with("IFD") && pair[1].len() != 16) =>
        {
            return None;
        }
        // Ties stay in the order of a hash table.
        "SORT" | "SORT_RO" if has(&command, "BY") && has(&command, "ALPHA") => return None,
        // Redis takes an overflow in an earlier command for one in a weight, until it parses another score.
        // The key's type tells `likeness` whether an unsorted reply has an order.
        "SORT" | "SORT_RO" => vec![with_key("ZADD level XX 0 a", &key), with_key("TYPE key", &key), command],
        _ if name.starts_with("GEO")
            && has(&command, "COUNT")
            && (name.ends_with("STORE") || has(&command, "STORE") || has(&command, "STOREDIST")) =>
        {
            return None;
        }
        // Outside a transaction, Redis words this refusal as that of one.
        "EXEC" if command.len() > 1 => return None,
        // The key may be overdue, and servers differ in when they would notice.
        "SET" if has(&command, "EXAT") || has(&command, "PXAT") => {
            vec![command, with_key("EXISTS key", &key)]
        }
        // A token lasts from the time in its entry's ID.
        "XIDMPRECORD" if command.len() == 5 => {
            vec![[&command[..4], &[LATE_ID.replace('*', "0").into()]].concat()]
        }
        "SPOP" => vec![command, with_key("DEL key", &key)],
        "XADD" if has(&command, "*") => vec![with_key(&format!("XADD key {LATE_ID} a b"), &key), command],
        // Members have an order by name only if their scores are equal.
        _ if name.contains("LEX") || has(&command, "BYLEX") => {
            let source = command.get(1 + usize::from(name == "ZRANGESTORE")).cloned().unwrap_or_default();
            vec![
                with_key("ZUNIONSTORE level 1 key WEIGHTS 0", &source),
                with_key("RENAME level key", &source),
                command,
            ]
        }
        _ => vec![command],
    })
}

fn repeats_a_field(command: &[Word]) -> bool {
    repeats(&Vec::from_iter(command.iter().skip_while(|word| upper(word) != "FIELDS").step_by(2)))
}

fn repeats(names: &[&Word]) -> bool {
    (1..names.len()).any(|at| names[..at].contains(&names[at]))
}

fn reads_only_new_entries(command: &[Word]) -> bool {
    streams_and_ids(command).1.iter().all(|id| id == b">")
}

fn streams_and_ids(command: &[Word]) -> (&[Word], &[Word]) {
    let words = command.rsplit(|word| upper(word) == "STREAMS").next().unwrap_or_default();
    words.split_at(words.len() / 2)
}

/// Whether it names a span of time that may pass during an episode.
fn is_brief(name: &str, command: &[Word]) -> bool {
    let fixed = match name {
        "EXPIRE" | "PEXPIRE" | "HEXPIRE" | "HPEXPIRE" | "SETEX" | "PSETEX" | "RESTORE" | "RESTORE-ASKING" => {
            2
        }
        "XCLAIM" | "XAUTOCLAIM" => 4,
        "BLMPOP" | "BZMPOP" => 1,
        _ if may_block(command) && !name.starts_with("XREAD") => command.len() - 1,
        _ => 0,
    };
    let is_span = |at: usize| at == fixed || is_among(&upper(&command[at - 1]), "EX|PX|IDLE|BLOCK|CLAIM");
    (1..command.len())
        .any(|at| is_span(at) && number(&command[at]).is_some_and(|span| span > 0.0 && span < 100_000.0))
}
