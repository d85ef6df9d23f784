//! Checks a server's certificate, and lets it be its own authority.
//!
//! `openssl req -x509` marks a self-signed certificate as an authority and gives it no host names,
//! and the usual check refuses both. Whoever puts that very certificate into `ca_file` has said
//! which key to trust, and the server must still prove that it holds that key.

use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};

#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) usual: Arc<WebPkiServerVerifier>,
    /// Those of `ca_file`.
    pub(super) trusted: Vec<CertificateDer<'static>>,
}

/// The causes that rustls passes on from webpki without a name of its own.
pub(super) fn webpki_cause(error: &Error) -> Option<&webpki::Error> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

/// The certificate has no `subjectAltName`.
pub(super) fn lists_no_name(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
            if presented.is_empty()
    )
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let usual = &self.usual;
        let error = match usual.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(error) if self.trusted.contains(certificate) => error,
            verdict => return verdict,
        };
        // webpki has checked the dates before it comes to either of these.
        if webpki_cause(&error) != Some(&webpki::Error::CaUsedAsEndEntity) && !lists_no_name(&error)
        {
            return Err(error);
        }
        match verify_server_name(&ParsedCertificate::try_from(certificate)?, name) {
            Err(error) if !lists_no_name(&error) => Err(error),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual
            .verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual
            .verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
