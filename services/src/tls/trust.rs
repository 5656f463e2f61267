//! Whose certificates are believed.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, PeerMisbehaved, SignatureScheme,
};
use tenon_core::config::{Refusal, Settings};

use super::authorities::Authorities;
use super::files;
use super::settings::{self, Demand};

pub(super) fn of_clients(
    settings: &Settings,
    provider: &Arc<CryptoProvider>,
) -> Result<Arc<dyn ClientCertVerifier>, Refusal> {
    let demand = *settings.get(&settings::AUTH_CLIENTS);
    if demand == Demand::None {
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let authorities = files::authorities(settings, "clients, unless tls-auth-clients is no")?;
    Ok(Arc::new(Clients {
        authorities,
        provider: provider.clone(),
        is_mandatory: demand != Demand::Optional,
    }))
}

pub(super) fn of_servers(
    settings: &Settings,
    provider: &CryptoProvider,
) -> Result<Arc<dyn ServerCertVerifier>, Refusal> {
    let authorities = files::authorities(settings, "other servers")?;
    Ok(Arc::new(AnyName { authorities, algorithms: provider.signature_verification_algorithms }))
}

/// Says what went wrong with a peer, and what to do about certificates that OpenSSL takes and rustls does not.
pub(super) fn explain(error: &Error) -> String {
    let fault = match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    };
    match (fault, error) {
        (Some(webpki::Error::UnsupportedCertVersion), _) => {
            "its certificate is of X.509 version 1; issue it again with any extension".into()
        }
        (Some(webpki::Error::CaUsedAsEndEntity), _) => {
            "its certificate is an authority's; issue one with CA:FALSE".into()
        }
        (_, Error::PeerMisbehaved(PeerMisbehaved::ServerNameMustContainOneHostName)) => {
            "the server name that it announces is no valid DNS name".into()
        }
        (_, Error::InvalidMessage(_)) => format!("it does not seem to speak TLS: {error}"),
        _ => error.to_string(),
    }
}

/// Checks a server's chain but, as in Redis, not its name: after a failover, servers know each other by address.
#[derive(Debug)]
struct AnyName {
    authorities: Authorities,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let anchors = self.authorities.for_peer(certificate, now);
        let (certificate, algorithms) = (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&certificate, &anchors, intermediates, now, algorithms)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// Checks a client's chain against the authorities that are fit at that moment.
#[derive(Debug)]
struct Clients {
    authorities: Authorities,
    provider: Arc<CryptoProvider>,
    is_mandatory: bool,
}

impl ClientCertVerifier for Clients {
    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    /// The authorities are not named to strangers.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let anchors = self.authorities.for_peer(certificate, now);
        let verifier =
            WebPkiClientVerifier::builder_with_provider(anchors.into(), self.provider.clone()).build();
        verifier.or(Err(CertificateError::UnknownIssuer))?.verify_client_cert(certificate, intermediates, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(
            message,
            certificate,
            signature,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(
            message,
            certificate,
            signature,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
