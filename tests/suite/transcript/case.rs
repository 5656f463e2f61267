//! Splits a transcript into cases and steps.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use tenon_testkit::Peer;

use super::notation::{self, Expectation, Word};
use super::pattern::Protocol;
use super::player::Target;

/// What went wrong, and on which line of the file.
#[derive(Debug)]
pub struct Fault {
    pub line: usize,
    pub message: String,
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.line, self.message)
    }
}

pub struct Case {
    pub steps: Vec<Step>,
    pub protocols: Vec<Protocol>,
    /// `None` stands for every server.
    pub targets: Option<Vec<Target>>,
    pub default_encodings: bool,
}

pub struct Step {
    pub line: usize,
    /// The step as it is written, with its replies.
    pub text: String,
    pub action: Action,
}

pub enum Action {
    /// Sends `command`, unless it is empty, and checks what comes back.
    Exchange {
        connection: String,
        command: Vec<Word>,
        replies: Vec<(Option<Protocol>, Expectation)>,
    },
    Close(String),
    Sleep(Duration),
}

pub fn parse(text: &str) -> Result<Vec<Case>, Fault> {
    let lines: Vec<_> = (1..).zip(text.lines().map(str::trim_end)).collect();
    let mut cases = Vec::new();
    for paragraph in lines.split(|(_, line)| line.is_empty()) {
        let lines: Vec<_> = paragraph.iter().filter(|(_, line)| !line.starts_with('#')).collect();
        let Some(&&(line, _)) = lines.first() else { continue };
        let protocols = vec![Protocol::Resp2, Protocol::Resp3];
        let mut case = Case { steps: Vec::new(), protocols, targets: None, default_encodings: false };
        for step in lines.chunk_by(|_, (_, next)| !next.starts_with('@') && split_prompt(next).is_none()) {
            let (line, text) = (step[0].0, step.iter().map(|(_, text)| *text).collect::<Vec<_>>().join("\n"));
            let action = match text.strip_prefix('@') {
                Some(directive) => case.apply(directive),
                None => exchange(&text).map(Some),
            };
            let action = action.map_err(|message| Fault { line, message })?;
            case.steps.extend(action.map(|action| Step { line, text, action }));
        }
        if case.steps.is_empty() {
            return Err(Fault { line, message: "a directive belongs to a case, with no blank line".into() });
        }
        cases.push(case);
    }
    Ok(cases)
}

/// Splits `name> command` or `name<` into the name and the command.
fn split_prompt(line: &str) -> Option<(&str, &str)> {
    let (name, command) = line.split_once("> ").or_else(|| Some((line.strip_suffix('<')?, "")))?;
    name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_').then_some((name, command))
}

fn exchange(text: &str) -> Result<Action, String> {
    let (first, replies) = text.split_once('\n').unwrap_or((text, ""));
    let (connection, command) = split_prompt(first).ok_or("expected `> COMMAND`")?;
    let (command, replies) = (notation::command(command)?, notation::replies(replies)?);
    if replies.is_empty() {
        return Err("expected a reply on the next line".into());
    }
    Ok(Action::Exchange { connection: connection.into(), command, replies })
}

impl Case {
    fn apply(&mut self, directive: &str) -> Result<Option<Action>, String> {
        let (head, reason) = directive.split_once(": ").unwrap_or((directive, ""));
        match head.split_whitespace().collect::<Vec<_>>().as_slice() {
            _ if directive.contains('\n') => return Err("a directive has no reply".into()),
            ["close"] => return Ok(Some(Action::Close(String::new()))),
            ["close", name] => return Ok(Some(Action::Close(name.to_string()))),
            ["sleep", millis] => {
                let millis = millis.parse().map_err(|_| "expected milliseconds")?;
                return Ok(Some(Action::Sleep(Duration::from_millis(millis))));
            }
            ["default-encodings"] => self.default_encodings = true,
            ["only", "resp2"] => self.protocols = vec![Protocol::Resp2],
            ["only", "resp3"] => self.protocols = vec![Protocol::Resp3],
            ["only", ..] if reason.is_empty() => return Err("expected `@only SERVERS: reason`".into()),
            ["only", names @ ..] if !names.is_empty() => {
                let named: Vec<_> = names.iter().map(|name| targets(name)).collect::<Result<_, _>>()?;
                self.targets = Some(named.concat());
            }
            _ => return Err(format!("unknown directive @{head}")),
        }
        Ok(None)
    }
}

fn targets(name: &str) -> Result<&'static [Target], String> {
    match name {
        "tenon" => Ok(&[Target::Tenon]),
        "redis" => {
            Ok(&[Target::Peer(Peer::Redis72), Target::Peer(Peer::Redis8), Target::Peer(Peer::Redis88)])
        }
        "redis7" => Ok(&[Target::Peer(Peer::Redis72)]),
        "redis8" => Ok(&[Target::Peer(Peer::Redis8), Target::Peer(Peer::Redis88)]),
        "redis8.6" => Ok(&[Target::Peer(Peer::Redis8)]),
        "redis8.8" => Ok(&[Target::Peer(Peer::Redis88)]),
        "valkey" => Ok(&[Target::Peer(Peer::Valkey9)]),
        _ => Err(format!("unknown server {name:?}")),
    }
}

#[test]
fn mistakes_are_reported_with_their_line() {
    for (text, line) in [
        ("# title\n> GET a", 2),
        ("> PING\nPONG\n\nPONG", 4),
        ("> GET \"a\n(nil)", 1),
        ("> PING\nPONG\n> KEYS *\n[\"a\"", 3),
        ("@only tenon\n> PING\nPONG", 1),
        ("@default-encodings\n\n> PING\nPONG", 1),
    ] {
        assert_eq!(parse(text).err().map(|fault| fault.line), Some(line), "{text}");
    }
}
