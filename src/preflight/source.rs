//! The connection to the server that is checked, in RESP2.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::time::Duration;

use tenon_core::command::{Server, service};
use tenon_core::protocol::Reply;
use tenon_core::text::parse_integer;
use tenon_core::transport::{Outbound, Peer, Route};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_LINE: u64 = 64 * 1024;
const MAX_DEPTH: usize = 16;

pub(super) enum Answer {
    /// A string, a status or a number. A null is empty.
    Text(Vec<u8>),
    List(Vec<Answer>),
    Error(String),
}

impl Answer {
    pub(super) fn read(input: &mut impl BufRead, depth: usize) -> io::Result<Self> {
        let (mut line, malformed) =
            (Vec::new(), || io::Error::new(ErrorKind::InvalidData, "its answer is not RESP2"));
        if input.take(MAX_LINE).read_until(b'\n', &mut line)? == 0 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection"));
        }
        let (kind, text) = line.strip_suffix(b"\r\n").and_then(<[u8]>::split_first).ok_or_else(malformed)?;
        Ok(match (kind, parse_integer(text)) {
            (b'+' | b':', _) => Self::Text(text.into()),
            (b'$' | b'*', Some(..0)) => Self::Text(Vec::new()),
            (b'-', _) => Self::Error(String::from_utf8_lossy(text).into()),
            (b'$', Some(len)) => {
                let mut bytes = Vec::new();
                input.take(len as u64).read_to_end(&mut bytes)?;
                input.read_exact(&mut [0; 2])?;
                Self::Text(bytes)
            }
            (b'*', Some(len)) if depth < MAX_DEPTH => {
                Self::List((0..len).map(|_| Self::read(input, depth + 1)).collect::<io::Result<_>>()?)
            }
            _ => return Err(malformed()),
        })
    }

    pub(super) fn unless_error(self) -> io::Result<Self> {
        if let Self::Error(error) = self { Err(io::Error::other(error)) } else { Ok(self) }
    }

    pub(super) fn text(&self) -> &[u8] {
        if let Self::Text(text) = self { text } else { &[] }
    }

    pub(super) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// The names and values of a list that stands for a map.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.items().as_chunks().0.iter().map(|[name, value]| (name.text(), value.text()))
    }

    pub(super) fn get(&self, name: &str) -> &[u8] {
        self.pairs().find(|&(known, _)| known == name.as_bytes()).map_or(&[], |(_, value)| value)
    }
}

pub(super) struct Source(BufReader<Outbound>);

impl Source {
    /// Connects and logs in as `server` would if it were a replica.
    pub(super) fn connect(server: &Server, address: &str) -> io::Result<Self> {
        let parts = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let (host, port) = parts.ok_or(io::Error::other("give it as HOST:PORT"))?;
        let (host, settings) = (host.trim_matches(['[', ']']), server.settings());
        let socket = Route::of(settings).connect(host, port, TIMEOUT)?;
        let connector = service::connector(server, Peer::Primary);
        let mut source = Self(BufReader::new(Outbound::new(socket, host, connector.as_deref())?));
        let text = |name: &str| {
            settings.find(name.as_bytes()).map(|setting| settings.text(setting)).unwrap_or_default()
        };
        match [&text("masteruser")[..], &text("masterauth")[..]] {
            [_, []] => source.call(&[b"PING"]).map_err(|error| match error.to_string() {
                refusal if refusal.starts_with("NOAUTH") => {
                    io::Error::other(refusal + " Give the password as masterauth.")
                }
                _ => error,
            }),
            [[], password] => source.call(&[b"AUTH", password]),
            [user, password] => source.call(&[b"AUTH", user, password]),
        }?;
        Ok(source)
    }

    /// An answer that is an error is a failure.
    pub(super) fn call(&mut self, words: &[&[u8]]) -> io::Result<Answer> {
        self.pipeline([words.to_vec()])?.pop().ok_or(ErrorKind::UnexpectedEof)?.unless_error()
    }

    pub(super) fn pipeline<'a>(
        &mut self,
        commands: impl IntoIterator<Item = Vec<&'a [u8]>>,
    ) -> io::Result<Vec<Answer>> {
        let mut requests = Reply::default();
        let count = commands.into_iter().map(|words| requests.send_all(words)).count();
        self.0.get_mut().write_all(requests.unsent())?;
        (0..count).map(|_| Answer::read(&mut self.0, 0)).collect()
    }

    /// The fields of a section of `INFO` whose names start with `prefix`, less that.
    pub(super) fn info(&mut self, section: &str, prefix: &str) -> io::Result<Vec<(String, String)>> {
        let answer = self.call(&[b"INFO", section.as_bytes()])?;
        let text = String::from_utf8_lossy(answer.text());
        let fields = text.lines().filter_map(|line| line.strip_prefix(prefix)?.split_once(':'));
        Ok(fields.map(|(name, value)| (name.into(), value.into())).collect())
    }
}

/// The first number of a value such as `calls=3,usec=9`.
pub(super) fn first_figure(figures: &str) -> u64 {
    figures.split([',', '=']).nth(1).and_then(|number| number.parse().ok()).unwrap_or(0)
}
