//! What stands for each placeholder of a command's syntax. The pools are small, so that commands meet.

use fastrand::Rng;
use tenon_core::codec::crc64;

use crate::grammar::{Form, is_among};

pub type Word = Vec<u8>;
pub type Command = Vec<Word>;

const INTEGERS: &str = "0|0|1|1|2|3|4|5|8|20|-1|-1|-2|-3|-10|100";
const EDGES: &str = "9223372036854775807|9223372036854775806|-9223372036854775808|-9223372036854775807|\
    9223372036854775808|18446744073709551615|4294967295|4294967296|2147483647|2147483648|-2147483649|32767|32768|-129|\
    4611686018427387904|-0|+1|01| 1|1 |1.0|1e2|0x10|1.5||-|x|inf|-inf|nan|(|(1|[|\0|1\0";
const FLOATS: &str = "0|1|2|3|-1|1.5|-2.25|0.5|10|1e3|0.125";
const FLOAT_EDGES: &str = "0.1|0.2|-0|-0.0|.5|5.|1e308|-1e308|1e309|5e-324|1e-400|1e17|123456789012345678|+inf|-inf|inf|\
    infinity|1e|0x1p4|3.0e-5|1e22|9007199254740993";
const TEXTS: &str = "a|b|c|d|e|f|g|ab|abc|B|1|2|3|10|-7|2.5|a b|\r\n|\0|é||*";
const PATTERNS: &str = "*|*|a*|?|*1|[a-c]|[^a]*|\\*|*[|[b-a]|l?|n*|news|[\\]]|**?|";
const IDS: &str = "1|2|3|1-1|2-1|2-2|3-0|4-1|5|5-5|6-1|7-0|8-3|9-1|20-1|0|0-1";
const ID_EDGES: &str = "0-0|18446744073709551615-18446744073709551615|7-18446744073709551615|18446744073709551616|\
    1-|-1|1-1-1|(1-1|(0-0|(+|(-|-|+|$|>|1-*|+1";
const RULES: &str = "on|on|off|nopass|nopass|>secret|<secret|resetpass|~*|~s*|%R~l*|%W~*|resetkeys|allkeys|&*|&n*|resetchannels|\
    +@all|+@all|-@all|+@read|+@write|-@list|+get|-set|+select\x7f0|-client\x7fid|+client|(+@read ~*)|(+lpush|~l1)|clearselectors|\
    reset|+nothing|+@nothing|#1";
const SCRIPTS: &str = "return 1|return {KEYS, ARGV}|return {1.9, 'a', false, true, nil, 2}|return redis.call('TYPE', KEYS[1])|\
    return {err = ARGV[1]}|return redis.status_reply(ARGV[1])|return cjson.encode(ARGV)|return cjson.decode(ARGV[1])|\
    return cmsgpack.pack(tonumber(ARGV[1]), ARGV)|return {cmsgpack.unpack(ARGV[1])}|return tonumber(ARGV[1])|\
    return struct.pack('>I2s', tonumber(ARGV[1]), KEYS[1])|return bit.tohex(tonumber(ARGV[1]))|return redis.sha1hex(ARGV[1])|\
    return {double = tonumber(ARGV[1])}|return {map = {a = ARGV[1]}}|return redis.call('SET', KEYS[1], tonumber(ARGV[1]))|\
    #!lua flags=no-writes\nreturn redis.pcall('DEL', KEYS[1])|#!lua flags=x\nreturn 1|return missing|return (";
const LIBRARIES: &str = "#!lua name=lib\nredis.register_function('first', function(keys, args) return {keys, args} end)|\
    #!lua name=lib\nredis.register_function('second', function(keys) return redis.call('INCR', keys[1]) end)|\
    #!lua name=other\nredis.register_function{function_name = 'first', flags = {'no-writes'}, \
    callback = function(keys) return redis.call('GET', keys[1]) end}|#!lua name=lib\nreturn|return";
/// The settings at which a value changes its encoding.
pub const THRESHOLDS: &str = "hash-max-listpack-entries|hash-max-listpack-value|set-max-intset-entries|set-max-listpack-entries|\
    set-max-listpack-value|zset-max-listpack-entries|zset-max-listpack-value|list-max-listpack-size|list-compress-depth|\
    stream-node-max-entries|hll-sparse-max-bytes";

/// The words of a line, with `key` in place of that word.
pub fn with_key(line: &str, key: &Word) -> Command {
    line.split(' ').map(|word| if word == "key" { key.clone() } else { word.into() }).collect()
}

pub struct Words {
    pub rng: Rng,
    /// Relative deadlines are all far apart, so that the moment at which one was set decides nothing.
    deadlines: u64,
}

impl Words {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), deadlines: 0 }
    }

    /// One of the alternatives, which have bars between them. `DEL` stands for a bar within one.
    pub fn pick(&mut self, alternatives: &str) -> Word {
        let index = self.rng.usize(..alternatives.split('|').count());
        alternatives.split('|').nth(index).unwrap().replace('\x7f', "|").into()
    }

    /// Mostly a key that commands of this group use.
    pub fn key(&mut self, group: &str) -> Word {
        let own = match group {
            "string" | "bitmap" => "s1|s2|s3",
            "list" => "l1|l2|l3",
            "hash" => "h1|h2",
            "set" => "t1|t2|t3",
            "sorted-set" => "z1|z2|z3|z1|z2|z3|t1",
            "stream" => "x1|x2",
            "geo" => "g1|g2",
            "hyperloglog" => "p1|p2|p3",
            _ => "",
        };
        let is_any = own.is_empty() || self.rng.u8(..30) == 0;
        self.pick(if is_any { "s1|s2|l1|l2|h1|t1|t2|z1|z2|x1|p1||\0\r\n" } else { own })
    }

    /// What a slip of the hand puts in.
    pub fn junk(&mut self) -> Word {
        let pool = [INTEGERS, EDGES, EDGES, TEXTS][self.rng.usize(..4)];
        self.pick(pool)
    }

    pub fn value(&mut self, form: &Form, placeholder: &str) -> Word {
        let (name, group) = (form.name.as_str(), form.group.as_str());
        let is = |names| is_among(placeholder, names);
        let is_bound = is("min|max") || is("start|stop") && is_among(name, "ZRANGE|ZRANGESTORE");
        let pool = match placeholder {
            _ if self.rng.u8(..60) == 0 => EDGES,
            _ if is_bound && (name.contains("LEX") || is("start|stop") && self.rng.u8(..4) == 0) => {
                "-|+|-|+|[a|(a|[b|(c|[d|(g|[|(|[1|a"
            }
            _ if is_bound => "-inf|+inf|0|0|1|2|-1|-1|3|(1|(2|1.5|(-inf|(inf|10",
            "id" if name == "XADD" && self.rng.bool() => "1-*|5-*|9-*|20-*|20-*|20-*|0-*",
            "id" if name == "XREADGROUP" && self.rng.u8(..3) > 0 => ">",
            "start" if group == "stream" && self.rng.bool() => "-",
            "end" if group == "stream" && self.rng.bool() => "+",
            "threshold" if self.rng.bool() => INTEGERS,
            _ if group == "stream"
                && is("id|stream-id|start|end|threshold|lastid|last-id|max-deleted-id") =>
            {
                self.or_edge(IDS, ID_EDGES)
            }
            "milliseconds" if group == "stream" => "0",
            "timeout" => "0|0|0|100000|100000.5|-1",
            "min-idle-time" | "ms" => "0|0|0|-1|100000000",
            "seconds" | "milliseconds" | "ttl" if self.rng.u8(..6) == 0 => "0|0|-1",
            "seconds" | "milliseconds" | "ttl" => {
                self.deadlines += 1;
                // A field's deadline must be under 2^46 ms.
                let spread = if group == "hash" { 1000 } else { 10_000 };
                return ((self.rng.u64(1..100) * spread + self.deadlines) * 100_000).to_string().into();
            }
            "unix-time-seconds" => "1|0|-1|9000000000|9000100000|9000200000",
            "unix-time-milliseconds" => "1|0|-1|9000000000000|9000100000000|9000200000000",
            "score" | "weight" | "float" => self.or_edge(FLOATS, FLOAT_EDGES),
            "increment" if name.ends_with("FLOAT") || name == "ZINCRBY" => self.or_edge(FLOATS, FLOAT_EDGES),
            "longitude" => "13.361389|15.087269|12.5|14|-0.1|0|181",
            "latitude" => "38.115556|37.502669|41.9|39|51.5|0|86",
            "radius" | "width" | "height" => "0|1|100|200|500|2000|300000|-1",
            "encoding" => "u1|u4|u8|i5|i8|i16|u63|i64|u64|i0",
            "offset" if group == "bitmap" => "0|1|7|8|13|64|100|1000|#0|#1|#3|-1",
            "bit" => "0|1|0|1|2",
            "value" if name == "SETBIT" => "0|1|1",
            "value" | "increment" if name == "BITFIELD" => self.or_edge(INTEGERS, EDGES),
            "value" if name == "CONFIG SET" => "0|1|3|5|64",
            "parameter" => THRESHOLDS,
            "field" if group == "hash" && self.rng.bool() => "a|b|c|1",
            _ if placeholder.ends_with("digest") => "65cd25028f98f158|0123456789abcdef",
            "pid" | "iid" => "p|q|r",
            "idmp-duration" => "1000|86400|0|86401",
            "capability" => "nothing",
            "cursor" => "0",
            "count" if name.ends_with("SCAN") => "100000|100000|100000|1|0",
            "pattern" if name.starts_with("SORT") => "#|s*|s*|h*->a|h*->|nosort|l*",
            "pattern" => PATTERNS,
            "type" => "string|list|hash|set|zset|stream|ZSET|nothing",
            "group" => "g|g|g|h",
            "consumer" => "ada|bob|eve",
            "channel" | "shardchannel" => "news|nose|a|",
            "prefix" => "s|s1|l|",
            "username" => "ada|bob",
            "password" => "secret",
            "rule" => RULES,
            "category" => "list|geo|transaction|nothing",
            "command" | "command-name" => "get|set|del|lpush|mset|eval|publish|nothing",
            "protover" => "2|3|2|3|4",
            "db" | "destination-db" | "index1" | "index2" => "0|1|2|3",
            "index" if name == "SELECT" => "0|0|0|0|1|3",
            "script" => SCRIPTS,
            // The first is that of `return 1`.
            "sha1" => "e0e1f9fabfc9d4800c877a703b823ac0578ff8db|ffffffffffffffffffffffffffffffffffffffff",
            "function-code" => LIBRARIES,
            "function" => "first|second",
            "library-name" => "lib|other",
            "serialized-value" => {
                // The string "a" and the list ["a", "b"], in version 9 of the format.
                let payload = self.pick("\0\x01a\t\0|\x01\x02\x01a\x01b\t\0|x");
                return [&payload[..], &crc64(0, &payload).to_le_bytes()].concat();
            }
            "sourcekey" => return self.key(group),
            _ if is(
                "value|element|member|member1|member2|field|pivot|message|arg|connection-name|clientname|libname|libver",
            ) =>
            {
                return self.text();
            }
            _ => self.or_edge(INTEGERS, EDGES),
        };
        self.pick(pool)
    }

    fn or_edge(&mut self, usual: &'static str, edges: &'static str) -> &'static str {
        if self.rng.u8(..10) == 0 { edges } else { usual }
    }

    fn text(&mut self) -> Word {
        match self.rng.u16(..400) {
            // Lengths at which some encoding changes.
            0 => vec![b'x'; [1024, 4096, 8192][self.rng.usize(..3)] + self.rng.usize(..3) - 1],
            1..10 => vec![b'y'; [44, 64, 127][self.rng.usize(..3)] + self.rng.usize(..3) - 1],
            10..20 => (0..self.rng.usize(1..12)).map(|_| self.rng.u8(..)).collect(),
            20..100 => self.rng.i16(-5..600).to_string().into(),
            _ => self.pick(TEXTS),
        }
    }
}
