//! Glob patterns, as `KEYS`, `SCAN` and their kin read them.
//!
//! | Pattern | Matches |
//! |---|---|
//! | `*` | any run of bytes |
//! | `?` | one byte |
//! | `[abc]`, `[a-c]`, `[^a]` | one byte in, or not in, a class; the pattern's end closes an open one |
//! | `\x` | the byte `x` |
//!
//! Only the latest star is ever retried, so the time is at worst the product of the two lengths, and that is capped.

/// As in Redis, a pattern with more runs of stars than this, not counting a final one, matches nothing.
const MAX_STARS: usize = 1000;
/// Retries may pass over this many bytes of the pattern. Past that, the pattern matches nothing.
const RETRY_BUDGET: usize = 1 << 24;
/// What each byte of the text adds to that budget.
const BUDGET_PER_BYTE: usize = 64;

/// Whether all of `text` matches `pattern`.
pub fn glob_matches(pattern: &[u8], text: &[u8]) -> bool {
    matches(pattern, text, |byte| byte)
}

/// Like [`glob_matches`], but blind to ASCII case.
pub fn glob_matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches(pattern, text, |byte| byte.to_ascii_lowercase())
}

/// Bytes that every text which matches `pattern` starts with.
pub fn glob_prefix(pattern: &[u8]) -> &[u8] {
    &pattern[..pattern.iter().take_while(|byte| !b"*?[\\".contains(byte)).count()]
}

fn matches(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        // Redis lets no longer run of stars match the empty string.
        return matches!(pattern, b"" | b"*");
    }
    // What follows the latest star, and the text that it was last tried on.
    let mut retry: Option<(&[u8], &[u8])> = None;
    let (mut stars, mut budget) = (0, RETRY_BUDGET + BUDGET_PER_BYTE * text.len());
    while let Some((&byte, rest_of_text)) = text.split_first() {
        if pattern.first() == Some(&b'*') {
            (pattern, stars) = (skip_stars(pattern), stars + 1);
            if pattern.is_empty() || stars > MAX_STARS {
                return pattern.is_empty();
            }
            retry = Some((pattern, text));
        }
        (pattern, text) = match (take_token(pattern, byte, fold), retry) {
            ((true, rest_of_pattern), _) => (rest_of_pattern, rest_of_text),
            ((false, unread), Some((after_star, tried))) if after_star.len() - unread.len() <= budget => {
                budget -= after_star.len() - unread.len();
                *retry.insert((after_star, &tried[1..]))
            }
            ((false, _), _) => return false,
        };
    }
    skip_stars(pattern).is_empty()
}

fn skip_stars(pattern: &[u8]) -> &[u8] {
    &pattern[pattern.iter().take_while(|&&byte| byte == b'*').count()..]
}

/// Whether the pattern's first token matches `byte`, and what follows that token.
#[inline(always)]
fn take_token(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    match pattern {
        [] => (false, pattern),
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (listed, rest) = take_class(class, byte, fold);
            (!listed, rest)
        }
        [b'[', class @ ..] => take_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
    }
}

/// Whether a class lists `byte`, and what follows the class.
fn take_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    // Ranges order bytes as signed, which is what Redis does on x86-64.
    let rank = |byte| fold(byte).cast_signed();
    let mut listed = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (listed, class),
            [b']', rest @ ..] => return (listed, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        let (from, to) = (rank(*from), rank(*to));
        listed |= (from.min(to)..=from.max(to)).contains(&rank(byte));
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_token_matches_what_it_should() {
        for (pattern, matching, other) in [
            ("", "", "a"),
            ("a?c", "abc", "ac"),
            ("a*", "a", "ba"),
            ("*a*b", "aaabab", "aaaba"),
            ("**", "a", ""),
            ("[abc]", "b", "d"),
            ("[^abc]", "d", "b"),
            ("[c-a]", "b", "-"),
            ("[a\\-c]", "-", "b"),
            ("[\\]]", "]", "\\"),
            ("[a-]", "^", "-"),
            ("[ab", "b", "["),
            ("[^", "x", "xx"),
            ("\\*", "*", "a"),
            ("a\\", "a\\", "a"),
            ("[*]a", "*a", "ba"),
        ] {
            assert!(glob_matches(pattern.as_bytes(), matching.as_bytes()), "{pattern} {matching}");
            assert!(!glob_matches(pattern.as_bytes(), other.as_bytes()), "{pattern} {other}");
        }
        assert!(glob_matches(b"*", b"") && !glob_matches(b"[]", b"]"));
    }

    #[test]
    fn retries_are_bounded_only_past_what_the_manual_promises() {
        let finds = |part: usize, text: usize| {
            glob_matches(
                format!("*{}b", "a".repeat(part - 1)).as_bytes(),
                format!("{}b", "a".repeat(text - 1)).as_bytes(),
            )
        };
        assert!(finds(64, 1 << 20) && finds(2048, 8192));
        assert!(!finds(4096, 1 << 20));
    }

    #[test]
    fn case_counts_unless_it_is_ignored() {
        for pattern in [&b"MAX*"[..], b"[L-N]ax*", b"\\Max*"] {
            assert!(
                glob_matches_ignoring_case(pattern, b"maxclients") && !glob_matches(pattern, b"maxclients")
            );
        }
    }

    #[test]
    fn retrying_one_star_finds_what_retrying_all_of_them_does() {
        fn model(pattern: &[u8], text: &[u8]) -> bool {
            match (pattern, text) {
                ([b'*', rest @ ..], _) => (0..=text.len()).any(|skipped| model(rest, &text[skipped..])),
                ([token, rest @ ..], [byte, text @ ..]) => {
                    (*token == b'?' || token == byte) && model(rest, text)
                }
                _ => pattern.is_empty() && text.is_empty(),
            }
        }
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let [pattern, text] = [&b"ab*?"[..], b"ab"]
                .map(|letters| (0..rng.u8(1..8)).map(|_| *rng.choice(letters).unwrap()).collect::<Vec<_>>());
            assert_eq!(glob_matches(&pattern, &text), model(&pattern, &text), "{pattern:?} {text:?}");
        }
    }

    #[test]
    fn many_stars_neither_hang_nor_recurse() {
        let text = [b'a'; 5000];
        assert!(!glob_matches(&[b"a*".repeat(500), b"b".to_vec()].concat(), &text));
        assert!(glob_matches(&b"*?".repeat(MAX_STARS), &text));
        assert!(!glob_matches(&b"*?".repeat(MAX_STARS + 1), &text));
    }
}
