//! `--preflight`: asking a running Redis or Valkey, and only asking, what would not move to this server.
//!
//! | File | Its job |
//! |---|---|
//! | `source` | The connection to that server |
//! | `checks` | Its settings, users, commands, functions and modules |
//! | `keys` | The types of its keys |

mod checks;
mod keys;
mod source;

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use source::{Answer, Source};
use tenon_core::command::{Catalog, Engine};
use tenon_core::config::Settings;
use tenon_core::protocol::Reply;
use tenon_core::time::SystemTime;

use crate::program::assemble;

const DONT: u8 = 1;
const UNSURE: u8 = 2;

type Check = fn(&mut Preflight) -> io::Result<()>;

const CHECKS: [(&str, Check); 6] = [
    ("settings", checks::settings),
    ("users", checks::users),
    ("commands", checks::commands),
    ("functions", checks::functions),
    ("modules", checks::modules),
    ("keys", keys::check),
];

struct Preflight {
    source: Source,
    /// The server as it is to run, with its plugins, less its sockets and files.
    target: Engine,
    /// The same with default settings, on which rules and functions are tried.
    trial: Engine,
    /// The check that is under way.
    subject: &'static str,
    obstacles: usize,
}

pub(crate) fn run(catalog: Catalog, address: &str, arguments: &[OsString]) -> ExitCode {
    let mut preflight = match Preflight::new(catalog, address, arguments) {
        Ok(preflight) => preflight,
        Err(error) => {
            eprintln!("tenon-server: {error}");
            return UNSURE.into();
        }
    };
    let mut unchecked = Vec::new();
    for (subject, check) in CHECKS {
        eprintln!("Checking the {subject}");
        preflight.subject = subject;
        if let Err(error) = check(&mut preflight) {
            preflight.report("UNKNOWN", &error.to_string());
            unchecked.push(subject);
        }
    }
    let (status, verdict) = match (preflight.obstacles, &unchecked[..]) {
        (0, []) => (0, "Everything can move.".into()),
        (0, _) => (
            UNSURE,
            format!("Nothing is known to be in the way, but these are unchecked: {}.", unchecked.join(", ")),
        ),
        (count, _) => (DONT, format!("Things that would not move: {count}.")),
    };
    _ = writeln!(io::stdout(), "{verdict}");
    status.into()
}

impl Preflight {
    fn new(catalog: Catalog, address: &str, arguments: &[OsString]) -> Result<Self, Box<dyn Error>> {
        let (catalog, settings) = assemble(catalog, arguments)?;
        let start =
            |settings: Settings| Engine::new(&catalog, settings, Box::new(SystemTime::default()), [0; 3]);
        let (mut target, trial) = (start(settings)?, start(catalog.default_settings())?);
        let source = target.inspect(|cx| Source::connect(cx.server, address));
        let source = source.map_err(|error| {
            let cause = match error.kind() {
                ErrorKind::WouldBlock => "it does not answer; does tls-replication suit that port?".into(),
                ErrorKind::ConnectionReset | ErrorKind::UnexpectedEof => {
                    format!("{error}; does tls-replication suit that port?")
                }
                _ => error.to_string(),
            };
            format!("can't use the server at {address:?}: {cause}")
        })?;
        Ok(Self { source, target, trial, subject: "", obstacles: 0 })
    }

    /// Reports what would not move.
    fn object(&mut self, finding: &str) {
        self.obstacles += 1;
        self.report("STOP", finding);
    }

    /// Reports what is worth a look.
    fn note(&self, finding: &str) {
        self.report("NOTE", finding);
    }

    fn report(&self, mark: &str, finding: &str) {
        _ = writeln!(io::stdout(), "{mark} {}: {}", self.subject, finding.replace(char::is_control, " "));
    }

    /// Runs a command on the trial server, and gives its error.
    fn attempt(&mut self, words: &[&[u8]]) -> Option<String> {
        let (client, mut request) = (self.trial.connect(), Reply::default());
        _ = request.send_all(words.iter().copied());
        self.trial.send(client, request.unsent());
        let answer = self.trial.receive(client, |mut reply| Answer::read(&mut reply, 0));
        self.trial.disconnect(client);
        answer.and_then(Answer::unless_error).err().map(|error| error.to_string())
    }

    /// Whether the server that is to run has a command, which is named as in `config|get`.
    fn has_command(&mut self, label: &[u8]) -> bool {
        self.target.inspect(|cx| {
            let registry = cx.registry();
            let command = registry.find_by_label(label).or(registry.find_by_own_label(label));
            command.is_some_and(|command| registry.is_visible(registry.public_spec(command)))
        })
    }
}
