//! The versions and ciphers that the settings allow, which name them as OpenSSL does.

use std::sync::Arc;

use rustls::crypto::ring::cipher_suite::*;
use rustls::crypto::{CryptoProvider, ring};
use rustls::version::{TLS12, TLS13};
use rustls::{SupportedCipherSuite, SupportedProtocolVersion};
use tenon_core::config::{Refusal, Setting, Settings, Text};

use super::settings;

/// A cipher, with its name and then the other words that select it.
type Cipher = (&'static SupportedCipherSuite, &'static str);

/// In OpenSSL's order of preference.
static OF_TLS13: [Cipher; 3] = [
    (&TLS13_AES_256_GCM_SHA384, "TLS_AES_256_GCM_SHA384"),
    (&TLS13_CHACHA20_POLY1305_SHA256, "TLS_CHACHA20_POLY1305_SHA256"),
    (&TLS13_AES_128_GCM_SHA256, "TLS_AES_128_GCM_SHA256"),
];
#[rustfmt::skip]
static OF_TLS12: [Cipher; 6] = [
    (&TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, "ECDHE-ECDSA-AES256-GCM-SHA384 aECDSA ECDSA AES AES256 AESGCM FIPS"),
    (&TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, "ECDHE-RSA-AES256-GCM-SHA384 aRSA AES AES256 AESGCM FIPS"),
    (&TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-ECDSA-CHACHA20-POLY1305 aECDSA ECDSA CHACHA20"),
    (&TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305 aRSA CHACHA20"),
    (&TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "ECDHE-ECDSA-AES128-GCM-SHA256 aECDSA ECDSA AES AES128 AESGCM FIPS"),
    (&TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, "ECDHE-RSA-AES128-GCM-SHA256 aRSA AES AES128 AESGCM FIPS"),
];
/// The words that select every one of those.
const ALL_OF_TLS12: &str = "ALL DEFAULT HIGH TLSv1.2 ECDH ECDHE EECDH kECDHE kEECDH";

type Versions = Vec<&'static SupportedProtocolVersion>;

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but it is small and quick to build")]
pub(super) fn allowed(settings: &Settings) -> Result<(Arc<CryptoProvider>, Versions), Refusal> {
    let new = parse(settings, &settings::CIPHERSUITES, list)?.unwrap_or(OF_TLS13.into());
    let old = parse(settings, &settings::CIPHERS, evaluate)?.unwrap_or(OF_TLS12.into());
    let cipher_suites = new.into_iter().chain(old).map(|(&suite, _)| suite).collect();
    let versions = parse(settings, &settings::PROTOCOLS, versions)?.unwrap_or(vec![&TLS13, &TLS12]);
    Ok((Arc::new(CryptoProvider { cipher_suites, ..ring::default_provider() }), versions))
}

pub(super) fn mismatch(error: rustls::Error) -> Refusal {
    Refusal { setting: &settings::PROTOCOLS, reason: error.to_string() }
}

/// Nothing if the setting is empty.
fn parse<T>(
    settings: &Settings,
    setting: &'static Setting<Text>,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, Refusal> {
    let text = String::from_utf8_lossy(settings.get(setting).trim_ascii());
    (!text.is_empty()).then(|| parse(&text)).transpose().map_err(|reason| Refusal { setting, reason })
}

fn versions(text: &str) -> Result<Versions, String> {
    let version = |word: &str| match &*word.to_ascii_lowercase() {
        "tlsv1.2" => Ok(&TLS12),
        "tlsv1.3" => Ok(&TLS13),
        _ => Err("tls-protocols can name only TLSv1.2 and TLSv1.3".into()),
    };
    text.split_ascii_whitespace().map(version).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([':', ',', ';', ' ']).filter(|word| !word.is_empty())
}

fn name((_, words): &Cipher) -> &'static str {
    words.split(' ').next().unwrap_or(words)
}

/// As in OpenSSL, a word that selects nothing is passed over, so that one list serves many libraries.
fn unless_empty(chosen: Vec<Cipher>, known: &[Cipher]) -> Result<Vec<Cipher>, String> {
    let names: Vec<_> = known.iter().map(name).collect();
    if chosen.is_empty() { Err(format!("it must allow one of {}", names.join(", "))) } else { Ok(chosen) }
}

/// Reads a plain list of TLS 1.3's ciphers.
fn list(text: &str) -> Result<Vec<Cipher>, String> {
    let named = |word| OF_TLS13.into_iter().find(|cipher| name(cipher) == word);
    unless_empty(words(text).filter_map(named).collect(), &OF_TLS13)
}

/// Reads rules for TLS 1.2. `A` adds ciphers, `-A` removes them, `!A` removes them for good, and `+A` moves them to
/// the end. `A+B` selects those that both words do.
fn evaluate(text: &str) -> Result<Vec<Cipher>, String> {
    // Every cipher that can still be chosen, in order, and whether it is.
    let mut ranking: Vec<_> = OF_TLS12.into_iter().map(|cipher| (cipher, false)).collect();
    for rule in words(text) {
        let selector = rule.strip_prefix(['!', '-', '+']).unwrap_or(rule);
        let selects = |cipher: &Cipher| selector.split('+').all(|word| answers_to(cipher, word));
        match &rule[..rule.len() - selector.len()] {
            _ if rule == "@STRENGTH" => ranking.sort_by_key(|(cipher, _)| answers_to(cipher, "AES128")),
            _ if rule.contains('@') => return Err("of the rules with an @, only @STRENGTH is known".into()),
            "!" => ranking.retain(|(cipher, _)| !selects(cipher)),
            "-" => {
                ranking.sort_by_key(|(cipher, is_chosen)| !(*is_chosen && selects(cipher)));
                ranking.iter_mut().for_each(|(cipher, is_chosen)| *is_chosen &= !selects(cipher));
            }
            "+" => ranking.sort_by_key(|(cipher, is_chosen)| *is_chosen && selects(cipher)),
            _ => {
                ranking.sort_by_key(|(cipher, is_chosen)| !is_chosen && selects(cipher));
                ranking.iter_mut().for_each(|(cipher, is_chosen)| *is_chosen |= selects(cipher));
            }
        }
    }
    let chosen = ranking.into_iter().filter_map(|(cipher, is_chosen)| is_chosen.then_some(cipher));
    unless_empty(chosen.collect(), &OF_TLS12)
}

fn answers_to((suite, words): &Cipher, word: &str) -> bool {
    let mut known = words.split(' ').chain(ALL_OF_TLS12.split(' ')).chain(suite.suite().as_str());
    known.any(|known| known == word)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected orders are what `openssl ciphers` prints, by position in the table.
    #[test]
    fn rules_choose_and_order_as_in_openssl() {
        for (rules, expected) in [
            ("DEFAULT:!MEDIUM", "012345"),
            ("HIGH:!aNULL:!RSA:!SHA256:!MD5", "012345"),
            ("ECDHE-RSA-AES128-GCM-SHA256:DHE-RSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384", "50"),
            ("EECDH+CHACHA20, EECDH+AESGCM+aRSA", "2315"),
            ("ALL:!AES128:AES128", "0123"),
            ("ALL:-AES256:AES", "234501"),
            ("ALL:+aECDSA", "135024"),
            ("AES128:CHACHA20:@STRENGTH", "2345"),
        ] {
            let position = |cipher| OF_TLS12.iter().position(|known| name(known) == name(cipher)).unwrap();
            let found: String =
                evaluate(rules).unwrap().iter().map(|cipher| position(cipher).to_string()).collect();
            assert_eq!(found, expected, "{rules}");
        }
        for rules in ["RC4", "!ALL:ALL", "ALL:@SECLEVEL=3", "é", "+", "TLS_AES_128_GCM_SHA256"] {
            assert!(evaluate(rules).is_err(), "{rules}");
        }
    }
}
