//! The syntax of `io-threads`.

use std::thread;

use super::{Count, Shape, Syntax};

/// As in Valkey.
const COUNT: Count = Count(1, 256);
/// With fewer cores, a single thread would still do all the reading and writing.
const MIN_CORES: usize = 3;
/// So many can bring more requests than the main thread can run.
const MAX_AUTOMATIC: usize = 16;

/// How many threads serve connections, and when.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IoThreads {
    /// This many, always.
    Always(usize),
    /// As many as the cores called for, under load.
    Auto(usize),
    /// This many, under load.
    UnderLoad(usize),
}

impl IoThreads {
    /// The number of threads, the main one included.
    pub fn count(self) -> usize {
        let (Self::Always(count) | Self::Auto(count) | Self::UnderLoad(count)) = self;
        count
    }

    fn for_cores(cores: usize) -> Self {
        Self::Auto(if cores < MIN_CORES { 1 } else { cores.min(MAX_AUTOMATIC) })
    }
}

/// A number, `auto`, or `auto:` and a number.
pub struct ThreadCount;

impl Syntax for ThreadCount {
    type Value = IoThreads;

    fn parse(&self, text: &[u8]) -> Result<IoThreads, String> {
        let outcome = match &text.to_ascii_lowercase()[..] {
            // It heeds both the affinity and a cgroup's quota.
            b"auto" => Ok(IoThreads::for_cores(thread::available_parallelism().map_or(1, usize::from))),
            [b'a', b'u', b't', b'o', b':', count @ ..] => COUNT.parse(count).map(IoThreads::UnderLoad),
            count => COUNT.parse(count).map(IoThreads::Always),
        };
        outcome.map_err(|reason| format!("{reason}; give a number, auto, or auto:N"))
    }

    fn format(&self, value: &IoThreads) -> Vec<u8> {
        match value {
            IoThreads::Always(count) => COUNT.format(count),
            IoThreads::Auto(_) => "auto".into(),
            IoThreads::UnderLoad(count) => format!("auto:{count}").into(),
        }
    }

    fn show(&self, value: &IoThreads) -> Vec<u8> {
        COUNT.format(&value.count())
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_follows_the_cores_within_bounds() {
        let counts = [1, 2, 3, 8, 16, 96].map(|cores| IoThreads::for_cores(cores).count());
        assert_eq!(counts, [1, 1, 3, 8, 16, 16]);
    }
}
