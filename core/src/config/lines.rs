//! The syntax of a setting that may be given many times, once for each thing that it names.

use std::collections::HashSet;

use super::syntax::{Shape, Syntax};
use crate::protocol::{Argv, split_line};

/// The words of one line. There is at least one.
type Line = Vec<Vec<u8>>;

/// Any number of lines, whose words are quoted as in `redis-cli`. A line's first word is its name, which one source
/// may give only once. A later source replaces the lines that it names, and keeps the others.
pub struct Lines;

impl Syntax for Lines {
    type Value = Vec<Line>;

    fn parse(&self, text: &[u8]) -> Result<Vec<Line>, String> {
        let (mut lines, mut names) = (Vec::<Line>::new(), HashSet::new());
        for line in text.split(|&byte| byte == b'\n') {
            let mut words = Argv::default();
            split_line(line, &mut words).ok_or("a quote is left open, or closed in the middle of a word")?;
            let Some(name) = words.iter().next() else { continue };
            if !names.insert(name.to_vec()) {
                return Err(format!(
                    "Duplicate user: '{}' is given twice; keep one of the two",
                    name.escape_ascii()
                ));
            }
            lines.push(words.iter().map(Vec::from).collect());
        }
        Ok(lines)
    }

    fn amend(&self, current: &Vec<Line>, text: &[u8]) -> Result<Vec<Line>, String> {
        let given = self.parse(text)?;
        let names: HashSet<_> = given.iter().map(|line| line.first()).collect();
        Ok(current.iter().filter(|line| !names.contains(&line.first())).chain(&given).cloned().collect())
    }

    fn format(&self, value: &Vec<Line>) -> Vec<u8> {
        value.iter().map(|line| join_words(line)).collect::<Vec<_>>().join(&b'\n')
    }

    fn shape(&self) -> Shape {
        Shape::Lines
    }
}

/// A line that splits into these words. It is UTF-8 text whatever they hold.
pub fn join_words(words: &[Vec<u8>]) -> Vec<u8> {
    let needs_quotes =
        |character: char| character.is_whitespace() || character.is_control() || "\"'".contains(character);
    let spell = |word: &Vec<u8>| match str::from_utf8(word) {
        Ok(text) if !text.is_empty() && !text.contains(needs_quotes) => text.into(),
        _ => format!("\"{}\"", word.escape_ascii()),
    };
    words.iter().map(spell).collect::<Vec<String>>().join(" ").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_words_come_back_as_they_were() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut word =
                || (0..rng.u8(..6)).map(|_| rng.choice(*b"a \n\"'\\x4\0\x0B\xC3\xA9").unwrap()).collect();
            let lines = vec![vec![word(), word(), word()], vec![b"second".to_vec(), word()]];
            let text = String::from_utf8(Lines.format(&lines)).unwrap();
            assert_eq!(Lines.parse(text.as_bytes()).unwrap(), lines, "{text}");
        }
    }

    #[test]
    fn a_later_source_replaces_only_the_lines_that_it_names() {
        let first = Lines.parse(b"ada 1\n\n  bob 2").unwrap();
        assert_eq!(Lines.format(&Lines.amend(&first, b"ada 3\neve 4").unwrap()), b"bob 2\nada 3\neve 4");
        assert_eq!(
            Lines.parse(b"ada 1\nada 2").unwrap_err(),
            "Duplicate user: 'ada' is given twice; keep one of the two"
        );
    }
}
