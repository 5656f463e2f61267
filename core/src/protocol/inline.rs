//! Inline commands: one line of words, quoted as in `redis-cli`.

use super::Argv;

/// Splits `line` into `argv`. Returns `None` if a quote is left open, or closed in the middle of a word.
pub fn split(mut line: &[u8], argv: &mut Argv) -> Option<()> {
    let mut word = Vec::new();
    loop {
        line = &line[line.iter().take_while(|&&byte| is_blank(byte)).count()..];
        if line.is_empty() {
            return Some(());
        }
        let ends_bare = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'"' | b'\'');
        let (bare, rest) = line.split_at(line.iter().position(ends_bare).unwrap_or(line.len()));
        if let [quote @ (b'"' | b'\''), quoted @ ..] = rest {
            word.clear();
            word.extend_from_slice(bare);
            line = unquote(*quote, quoted, &mut word)?;
            argv.word(&word);
        } else {
            line = rest;
            argv.word(bare);
        }
    }
}

fn is_blank(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Appends the text up to the closing `quote` to `word`, and returns what follows it.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return None,
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if hex(high).and(hex(low)).is_some() => {
                ((hex(high)? * 16 + hex(low)?) as u8, rest)
            }
            (b'"', [b'\\', escaped, rest @ ..]) => (unescape(*escaped), rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) if *byte == quote => {
                return rest.first().is_none_or(|&next| is_blank(next)).then_some(rest);
            }
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

fn unescape(escaped: u8) -> u8 {
    match escaped {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Option<Vec<String>> {
        let mut argv = Argv::default();
        split(line.as_bytes(), &mut argv)?;
        Some(argv.iter().map(|word| String::from_utf8(word.to_vec()).unwrap()).collect())
    }

    #[test]
    fn quotes_and_escapes_are_resolved() {
        assert_eq!(words("  set\ta  b \r").unwrap(), ["set", "a", "b"]);
        assert_eq!(words(r#""a b" "" x"\x41\n\"\xzz""#).unwrap(), ["a b", "", "xA\n\"xzz"]);
        assert_eq!(words(r"'it\'s' '\n'").unwrap(), ["it's", "\\n"]);
    }

    #[test]
    fn unbalanced_quotes_are_refused() {
        for line in [r#""open"#, "'open", r#""a"b"#, r#""a\"#] {
            assert_eq!(words(line), None, "{line}");
        }
    }
}
