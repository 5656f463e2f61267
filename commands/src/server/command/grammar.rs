//! Reads a spec's syntax, such as `key [NX | XX] field [field ...]`, into the argument tree of `COMMAND DOCS`.
//!
//! Keywords are in upper case. `[a]` is optional, `<a | b>` is a required choice, and `a [a ...]` repeats.

use std::iter::Peekable;

/// One argument, in the terms of `COMMAND DOCS`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Argument<'a> {
    pub(super) kind: Kind<'a>,
    /// The keyword that comes first.
    pub(super) token: Option<&'a str>,
    pub(super) optional: bool,
    pub(super) multiple: bool,
    /// Whether each repeat has the keyword again.
    pub(super) multiple_token: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    /// Something the user supplies, by its name.
    Value(&'a str),
    /// The token alone.
    Keyword,
    Block(Vec<Argument<'a>>),
    OneOf(Vec<Argument<'a>>),
}

impl<'a> Argument<'a> {
    fn new(kind: Kind<'a>) -> Self {
        Self { kind, token: None, optional: false, multiple: false, multiple_token: false }
    }

    /// A name that its siblings are unlikely to share.
    pub(super) fn name(&self) -> String {
        match (&self.kind, self.token) {
            (Kind::Value(name), _) => name.to_string(),
            (_, Some(token)) => token.to_ascii_lowercase(),
            (Kind::Block(parts) | Kind::OneOf(parts), None) => {
                parts.iter().map(Self::name).collect::<Vec<_>>().join("-")
            }
            (Kind::Keyword, None) => unreachable!("a keyword has a token"),
        }
    }

    fn is_plain(&self) -> bool {
        !self.optional && !self.multiple
    }
}

/// Gives `None` if the brackets don't match, or one of them is empty.
pub(super) fn parse(syntax: &str) -> Option<Vec<Argument<'_>>> {
    let mut words = words(syntax).peekable();
    let mut arguments = sequence(&mut words)?;
    if words.peek() == Some(&"|") {
        arguments = vec![choice(arguments, &mut words)?];
    }
    words.next().is_none().then(|| attach_keywords(arguments))
}

fn words(syntax: &str) -> impl Iterator<Item = &str> {
    const MARKS: [char; 5] = ['[', ']', '<', '>', '|'];
    let pieces = syntax.split_whitespace().flat_map(|word| word.split_inclusive(MARKS));
    let halves = pieces.map(|piece| piece.split_at(piece.find(MARKS).unwrap_or(0)));
    halves.flat_map(<[&str; 2]>::from).filter(|word| !word.is_empty())
}

/// Reads up to a bar, a closing bracket or the end.
fn sequence<'a>(words: &mut Peekable<impl Iterator<Item = &'a str>>) -> Option<Vec<Argument<'a>>> {
    let mut arguments = Vec::new();
    while let Some(word) = words.next_if(|word| !matches!(*word, "]" | ">" | "|" | "...")) {
        let argument = match word {
            "[" | "<" => {
                let mut inner = sequence(words)?;
                if words.peek() == Some(&"|") {
                    inner = vec![choice(inner, words)?];
                }
                let repeats = words.next_if_eq(&"...").is_some();
                words.next_if_eq(if word == "[" { &"]" } else { &">" })?;
                let required = repeats && arguments.ends_with(&inner);
                if required {
                    arguments.truncate(arguments.len() - inner.len());
                }
                let mut argument = if repeats { repeated(join(inner)?) } else { join(inner)? };
                argument.optional |= word == "[" && !required;
                argument
            }
            _ if word.contains(char::is_lowercase) => Argument::new(Kind::Value(word)),
            _ => Argument { token: Some(word), ..Argument::new(Kind::Keyword) },
        };
        arguments.push(argument);
    }
    Some(arguments)
}

/// Reads the alternatives that follow the first.
fn choice<'a>(
    first: Vec<Argument<'a>>,
    words: &mut Peekable<impl Iterator<Item = &'a str>>,
) -> Option<Argument<'a>> {
    let mut alternatives = vec![join(first)?];
    while words.next_if_eq(&"|").is_some() {
        alternatives.push(join(sequence(words)?)?);
    }
    Some(Argument::new(Kind::OneOf(alternatives)))
}

fn repeated(argument: Argument) -> Argument {
    let multiple_token = argument.token.is_some() && argument.kind != Kind::Keyword;
    Argument { multiple: true, multiple_token, ..argument }
}

fn join(arguments: Vec<Argument>) -> Option<Argument> {
    let mut arguments = attach_keywords(arguments);
    match arguments.len() {
        0 | 1 => arguments.pop(),
        _ => Some(Argument::new(Kind::Block(arguments))),
    }
}

/// Makes `COUNT count` one argument with a token.
fn attach_keywords(arguments: Vec<Argument>) -> Vec<Argument> {
    let mut attached: Vec<Argument> = Vec::new();
    for mut argument in arguments {
        if argument.token.is_none()
            && !argument.optional
            && let Some(keyword) = attached.pop_if(|last| last.kind == Kind::Keyword && last.is_plain())
        {
            argument.token = keyword.token;
        }
        attached.push(argument);
    }
    attached
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Brackets every node, with `?` for optional, `+` for multiple and `!` for a repeated token.
    fn outline(arguments: &[Argument], separator: &str) -> String {
        let node = |argument: &Argument| {
            let body = match &argument.kind {
                Kind::Value(name) => name.to_string(),
                Kind::Keyword => String::new(),
                Kind::Block(parts) => format!("({})", outline(parts, " ")),
                Kind::OneOf(parts) => format!("({})", outline(parts, "|")),
            };
            let marks = [(argument.optional, "?"), (argument.multiple, "+"), (argument.multiple_token, "!")];
            let marks: String = marks.iter().filter(|(set, _)| *set).map(|(_, mark)| *mark).collect();
            format!("{}{body}{marks}", argument.token.unwrap_or(""))
        };
        arguments.iter().map(node).collect::<Vec<_>>().join(separator)
    }

    #[test]
    fn syntax_becomes_a_tree() {
        for (syntax, tree) in [
            ("", ""),
            ("key [key ...] timeout", "key+ timeout"),
            ("key field value [field value ...]", "key (field value)+"),
            ("[section ...]", "section?+"),
            ("[section [section ...]]", "section?+"),
            ("key [NX|XX] [EX seconds | KEEPTTL]", "key (NX|XX)? (EXseconds|KEEPTTL)?"),
            ("<LEFT | RIGHT> [COUNT count]", "(LEFT|RIGHT) COUNTcount?"),
            ("ON | OFF", "(ON|OFF)"),
            ("[LIMIT offset count]", "(LIMIToffset count)?"),
            ("[WEIGHTS weight [weight ...]]", "WEIGHTSweight?+"),
            ("[GET pattern [GET pattern ...]]", "GETpattern?+!"),
            ("[AGGREGATE <SUM | MIN>]", "AGGREGATE(SUM|MIN)?"),
            ("key [count [WITHVALUES]]", "key (count WITHVALUES?)?"),
        ] {
            assert_eq!(outline(&parse(syntax).unwrap(), " "), tree, "{syntax}");
        }
    }

    #[test]
    fn bad_syntax_is_refused() {
        for syntax in ["[key", "key]", "<a]", "[]", "[a | ]", "key ...", "[...]"] {
            assert_eq!(parse(syntax), None, "{syntax}");
        }
    }
}
