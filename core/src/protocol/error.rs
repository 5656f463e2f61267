//! Error replies.

use std::borrow::Cow;
use std::fmt;

/// What a handler returns. An error replaces whatever the handler had replied so far.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// An error reply. Its text starts with a code, such as `ERR` or `WRONGTYPE`.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

#[allow(missing_docs)]
impl Error {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::fixed("ERR value is out of range, must be positive");
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::fixed("ERR increment would produce NaN or Infinity");
    pub const OUT_OF_MEMORY_TEXT: &str = "OOM command not allowed when used memory > 'maxmemory'.";
    pub const OUT_OF_MEMORY: Self = Self::fixed(Self::OUT_OF_MEMORY_TEXT);
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const STRING_TOO_LONG: Self =
        Self::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
}

impl Error {
    /// An error whose text, code included, is known at compile time.
    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// An error with this text, code included. The text may quote a client's bytes.
    #[cold]
    pub fn new(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// An error that quotes a client's `word` between two pieces of fixed text.
    #[cold]
    pub fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        Self::new([before.as_bytes(), word, after.as_bytes()].concat())
    }

    /// The error for too few or too many arguments.
    #[cold]
    pub fn arity(command: &str) -> Self {
        Self::new(format!("ERR wrong number of arguments for '{command}' command"))
    }

    /// The error for a time to live that gives no deadline.
    #[cold]
    pub fn expire_time(command: impl AsRef<[u8]>) -> Self {
        Self::quoting("ERR invalid expire time in '", command.as_ref(), "' command")
    }

    /// For `or_else`, where a key of the wrong type counts as missing.
    pub fn unless_wrong_type<T>(self) -> Result<Option<T>> {
        if self == Self::WRONG_TYPE { Ok(None) } else { Err(self) }
    }

    /// The whole text.
    pub fn text(&self) -> &[u8] {
        &self.0
    }

    /// The first word.
    pub fn code(&self) -> &[u8] {
        self.0.split(|&byte| byte == b' ').next().unwrap_or_default()
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.escape_ascii())
    }
}
