//! The trusted certificates. To rustls a trust anchor is a name and a key, so its dates and its limits are kept here.

use std::ops::RangeInclusive;

use rustls::RootCertStore;
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use x509_parser::prelude::{X509Certificate, X509Version, parse_x509_certificate};

#[derive(Debug)]
pub(super) struct Authority {
    certificate: CertificateDer<'static>,
    anchor: TrustAnchor<'static>,
    subject: Vec<u8>,
    issuer: Vec<u8>,
    /// In Unix seconds.
    validity: RangeInclusive<i64>,
    may_issue: bool,
}

impl Authority {
    pub(super) fn parse(certificate: CertificateDer<'static>) -> Option<Self> {
        let (_, parsed) = parse_x509_certificate(&certificate).ok()?;
        Some(Self {
            anchor: webpki::anchor_from_trusted_cert(&certificate).ok()?.to_owned(),
            subject: parsed.subject().as_raw().into(),
            issuer: parsed.issuer().as_raw().into(),
            validity: parsed.validity().not_before.timestamp()..=parsed.validity().not_after.timestamp(),
            may_issue: may_issue(&parsed)?,
            certificate: certificate.clone(),
        })
    }

    fn is_valid(&self, now: UnixTime) -> bool {
        self.validity.contains(&now.as_secs().cast_signed())
    }
}

/// As OpenSSL has it, version 1 has no way to say so and is believed.
fn may_issue(certificate: &X509Certificate) -> Option<bool> {
    let signs = certificate.key_usage().ok()?.map(|usage| usage.value.key_cert_sign());
    Some(match certificate.basic_constraints().ok()? {
        Some(constraints) => constraints.value.ca && signs != Some(false),
        None => signs.unwrap_or(certificate.version() == X509Version::V1),
    })
}

#[derive(Debug)]
pub(super) struct Authorities(pub(super) Vec<Authority>);

impl Authorities {
    /// Those that can vouch for a `peer` now. One that may issue nothing still vouches for itself.
    pub(super) fn for_peer(&self, peer: &CertificateDer, now: UnixTime) -> RootCertStore {
        let fit =
            self.0.iter().filter(|own| own.is_valid(now) && (own.may_issue || own.certificate == *peer));
        fit.map(|authority| authority.anchor.clone()).collect()
    }

    /// The intermediate authorities above a certificate, nearest first.
    pub(super) fn above(&self, certificate: &CertificateDer<'static>) -> Vec<CertificateDer<'static>> {
        let is_intermediate = |own: &&Authority| own.subject != own.issuer && own.is_valid(UnixTime::now());
        let issuer =
            |of: &Authority| self.0.iter().filter(is_intermediate).find(|own| own.subject == of.issuer);
        let first = Authority::parse(certificate.clone()).as_ref().and_then(issuer);
        let chain = std::iter::successors(first, |last| issuer(last)).take(self.0.len());
        chain.map(|authority| authority.certificate.clone()).collect()
    }
}
