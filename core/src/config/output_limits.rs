//! The syntax of `client-output-buffer-limit`.

use super::syntax::{Shape, Syntax, Words, parse_memory};

/// How many unsent bytes a client may have. Zero means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OutputLimit {
    /// A client that reaches this is closed at once.
    pub hard: usize,
    /// A client that stays above this for `soft_seconds` is closed.
    pub soft: usize,
    /// How long a client may stay above `soft`.
    pub soft_seconds: u64,
}

impl OutputLimit {
    /// With a hard limit of 4 GiB if it has none. A short request can ask for a large value any number of times.
    pub(crate) fn bounded(self) -> Self {
        Self { hard: if self.hard == 0 { 4 << 30 } else { self.hard }, ..self }
    }
}

/// Any number of `CLASS HARD SOFT SECONDS`. The value holds the limits of normal clients, replicas and
/// subscribers, in that order. Classes that go unnamed keep their limits.
pub struct OutputLimits;

/// The names that `CONFIG GET` shows.
const CLASSES: [&str; 3] = ["normal", "slave", "pubsub"];

impl OutputLimits {
    pub(super) const DEFAULT: &str = "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60";
}

impl Syntax for OutputLimits {
    type Value = [OutputLimit; 3];

    fn parse(&self, text: &[u8]) -> Result<Self::Value, String> {
        self.amend(&Default::default(), text)
    }

    fn amend(&self, current: &Self::Value, text: &[u8]) -> Result<Self::Value, String> {
        let words = Words.parse(&text.to_ascii_lowercase())?;
        let (clauses @ [_, ..], []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let mut limits = *current;
        for [class, hard, soft, seconds] in clauses {
            let class = if class == "replica" { "slave" } else { class };
            let class = CLASSES.iter().position(|&name| name == class);
            let class = class.ok_or("Invalid client class specified in buffer limit configuration.")?;
            limits[class] = parse_limit(hard, soft, seconds)
                .ok_or("Error in hard, soft or soft_seconds setting in buffer limit configuration.")?;
        }
        Ok(limits)
    }

    fn format(&self, value: &Self::Value) -> Vec<u8> {
        let clause = |(class, limit): (&&str, &OutputLimit)| {
            format!("{class} {} {} {}", limit.hard, limit.soft, limit.soft_seconds)
        };
        CLASSES.iter().zip(value).map(clause).collect::<Vec<_>>().join(" ").into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::List(4)
    }
}

fn parse_limit(hard: &str, soft: &str, seconds: &str) -> Option<OutputLimit> {
    Some(OutputLimit {
        hard: parse_memory(hard.as_bytes())?,
        soft: parse_memory(soft.as_bytes())?,
        // Narrow enough to turn into milliseconds and add to a time without overflow.
        soft_seconds: seconds.parse::<u32>().ok()?.into(),
    })
}
