//! The kinds of value that a setting can have, and how each is spelt.

use std::ffi::OsStr;
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::text::parse_integer;

/// The upper bound of a number that Redis keeps in an `int`.
pub const INT_MAX: usize = i32::MAX as usize;
/// The upper bound of any other.
pub const UNBOUNDED: usize = i64::MAX as usize;

/// Converts between a setting's value and the text that `CONFIG GET` and `CONFIG SET` use.
pub trait Syntax: Sync {
    /// What the code that uses the setting sees.
    type Value: Clone + Send + 'static;

    /// Reads a value. The error says what is wrong without repeating the text, which may be a secret.
    fn parse(&self, text: &[u8]) -> Result<Self::Value, String>;

    /// Spells a value so that `parse` gives it back.
    fn format(&self, value: &Self::Value) -> Vec<u8>;

    /// Spells a value for `CONFIG GET`, which may give what it has come to instead.
    fn show(&self, value: &Self::Value) -> Vec<u8> {
        self.format(value)
    }

    /// Reads text that may name only a part of the value, and keeps the rest of `_current`.
    fn amend(&self, _current: &Self::Value, text: &[u8]) -> Result<Self::Value, String> {
        self.parse(text)
    }

    /// How files and flags write the value.
    fn shape(&self) -> Shape {
        Shape::Text
    }
}

/// How files and flags write a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// A string, taken exactly as written.
    Text,
    /// An integer, or a string if it has a unit.
    Number,
    /// Octal digits.
    Octal,
    /// One of a few words, among which `true` and `false` stand for `yes` and `no`.
    Keyword,
    /// Words separated by spaces. A TOML array holds this many of them in each item.
    List(usize),
    /// Lines of words. A TOML array holds one in each item, and the flag is repeated. `CONFIG GET` leaves it out.
    Lines,
    /// A string, a number or a truth value, taken exactly as written.
    Scalar,
}

/// A signed number between two inclusive bounds.
pub struct Integer(pub i64, pub i64);

impl Syntax for Integer {
    type Value = i64;

    fn parse(&self, text: &[u8]) -> Result<i64, String> {
        within(parse_integer(text).ok_or(NOT_AN_INTEGER)?, self.0, self.1)
    }

    fn format(&self, value: &i64) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// A number of things, between two inclusive bounds.
pub struct Count(pub usize, pub usize);

impl Syntax for Count {
    type Value = usize;

    fn parse(&self, text: &[u8]) -> Result<usize, String> {
        let number = parse_integer(text).ok_or(NOT_AN_INTEGER)?;
        within(i128::from(number), self.0 as i128, self.1 as i128).map(|count| count as usize)
    }

    fn format(&self, value: &usize) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// A number of bytes between two inclusive bounds. As in Redis, `1k` is 1000 and `1kb` is 1024.
pub struct Memory(pub usize, pub usize);

impl Syntax for Memory {
    type Value = usize;

    fn parse(&self, text: &[u8]) -> Result<usize, String> {
        // Redis takes nothing for zero, and a variable that is not set gives that.
        let bytes = if text.is_empty() { Some(0) } else { parse_memory(text) };
        within(bytes.ok_or("argument must be a memory value")?, self.0, self.1)
    }

    fn format(&self, value: &usize) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// `yes` or `no`.
pub struct Switch;

impl Syntax for Switch {
    type Value = bool;

    fn parse(&self, text: &[u8]) -> Result<bool, String> {
        Choice(&[("yes", true), ("no", false)]).parse(text).or(Err("argument must be 'yes' or 'no'".into()))
    }

    fn format(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }

    fn shape(&self) -> Shape {
        Shape::Keyword
    }
}

/// Any bytes.
pub struct Text;

impl Syntax for Text {
    type Value = Vec<u8>;

    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, String> {
        Ok(text.to_vec())
    }

    fn format(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// The name of a file or folder, which may be empty.
pub struct FilePath;

impl Syntax for FilePath {
    type Value = PathBuf;

    fn parse(&self, text: &[u8]) -> Result<PathBuf, String> {
        if text.contains(&0) {
            return Err("a path can't hold a NUL byte".into());
        }
        Ok(OsStr::from_bytes(text).into())
    }

    fn format(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().to_vec()
    }
}

/// A file's permission bits, as `chmod` takes them.
pub struct Octal;

impl Syntax for Octal {
    type Value = u32;

    fn parse(&self, text: &[u8]) -> Result<u32, String> {
        match str::from_utf8(text).ok().and_then(|digits| u32::from_str_radix(digits, 8).ok()) {
            Some(bits @ 0..=0o777) => Ok(bits),
            Some(_) => Err("argument must be between 0 and 777 inclusive".into()),
            None => Err("argument couldn't be parsed as an octal number".into()),
        }
    }

    fn format(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Octal
    }
}

/// One of some names, in any letter case. A value with several names is shown under its first.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq + Send + Sync> Syntax for Choice<T> {
    type Value = T;

    fn parse(&self, text: &[u8]) -> Result<T, String> {
        let chosen = self.0.iter().find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(text));
        let names = || Vec::from_iter(self.0.iter().map(|&(name, _)| name));
        chosen.map(|&(_, value)| value).ok_or_else(|| not_among(&names()))
    }

    fn format(&self, value: &T) -> Vec<u8> {
        self.0.iter().find(|(_, choice)| choice == value).map_or("", |&(name, _)| name).into()
    }

    fn shape(&self) -> Shape {
        Shape::Keyword
    }
}

/// Any number of words.
pub struct Words;

impl Syntax for Words {
    type Value = Vec<String>;

    fn parse(&self, text: &[u8]) -> Result<Vec<String>, String> {
        let text = str::from_utf8(text).or(Err("argument must be UTF-8 text"))?;
        Ok(text.split_ascii_whitespace().map(String::from).collect())
    }

    fn format(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::List(1)
    }
}

/// One of some words, in any letter case, for a setting whose value no code acts on.
pub struct Keyword(pub &'static [&'static str]);

impl Syntax for Keyword {
    type Value = &'static str;

    fn parse(&self, text: &[u8]) -> Result<&'static str, String> {
        let chosen = self.0.iter().find(|word| word.as_bytes().eq_ignore_ascii_case(text));
        chosen.copied().ok_or_else(|| not_among(self.0))
    }

    fn format(&self, word: &&'static str) -> Vec<u8> {
        word.as_bytes().into()
    }

    fn shape(&self) -> Shape {
        Shape::Keyword
    }
}

fn not_among(names: &[&str]) -> String {
    format!("argument(s) must be one of the following: {}", names.join(", "))
}

const NOT_AN_INTEGER: &str = "argument couldn't be parsed into an integer";

fn within<T: Display + PartialOrd>(number: T, min: T, max: T) -> Result<T, String> {
    if number < min || number > max {
        return Err(format!("argument must be between {min} and {max} inclusive"));
    }
    Ok(number)
}

/// Reads a number of bytes, with or without a unit such as `mb`.
pub fn parse_memory(text: &[u8]) -> Option<usize> {
    let (digits, unit) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let scale = match &*unit.to_ascii_lowercase() {
        b"" | b"b" => 1,
        b"k" => 1_000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    str::from_utf8(digits).ok()?.parse::<usize>().ok()?.checked_mul(scale)
}

/// A number of bytes in the largest unit that divides it, if one does.
pub fn with_unit(number: &str) -> Option<String> {
    let bytes: u64 = number.parse().ok().filter(|&bytes| bytes > 0)?;
    let (shift, unit) = [(30, "gb"), (20, "mb"), (10, "kb")]
        .into_iter()
        .find(|&(shift, _)| bytes.trailing_zeros() >= shift)?;
    Some(format!("{}{unit}", bytes >> shift))
}
