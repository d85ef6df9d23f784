//! TLS to the broker and to Home Assistant. No message here quotes a path, because it may be a key pasted in its place.

mod verifier;

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, ClientConfig, InconsistentKeys, RootCertStore};

use crate::toml::read_secret;
use verifier::{Verifier, lists_no_name, webpki_cause};

const RECIPE: &str = "make it anew as under \"Certificates\" in docs/configuration.md";

#[derive(Clone)]
pub(crate) struct Tls {
    config: Arc<ClientConfig>,
    /// Those of the files, which tell whether a reload has brought new ones.
    certificates: Vec<CertificateDer<'static>>,
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.certificates == other.certificates
    }
}

/// The key that is at fault, and what is wrong with it.
type Fault = (&'static str, String);

impl Tls {
    /// Trusts `ca_file`, else the system's authorities.
    pub(crate) fn new(
        ca_file: Option<&Path>,
        cert_and_key: Option<(&Path, &Path)>,
    ) -> Result<Self, Fault> {
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but aws-lc adds 2 MB and a minute of build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = verifier(ca_file, provider.clone())?;
        let mut certificates = verifier.trusted.clone();
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| ("url", error.to_string()))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match cert_and_key {
            None => builder.with_no_client_auth(),
            Some((cert_file, key_file)) => {
                let own = identity(cert_file, key_file, &provider)?;
                certificates.extend(own.cert.iter().cloned());
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own)))
            }
        };
        Ok(Self {
            config: config.into(),
            certificates,
        })
    }

    pub(crate) async fn connect(
        &self,
        host: &str,
        tcp: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let name = ServerName::try_from(host.to_string()).map_err(io::Error::other)?;
        TlsConnector::from(self.config.clone())
            .connect(name, tcp)
            .await
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tls")
    }
}

fn verifier(ca_file: Option<&Path>, provider: Arc<CryptoProvider>) -> Result<Verifier, Fault> {
    let trusted = ca_file.map_or(Ok(Vec::new()), |path| certificates("ca_file", path))?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(_) => trusted.clone(),
        None => rustls_native_certs::load_native_certs().certs,
    });
    match WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build() {
        Ok(usual) => Ok(Verifier { usual, trusted }),
        Err(_) => Err((
            "ca_file",
            "no usable certificate authority; set ca_file to one".into(),
        )),
    }
}

fn identity(
    cert_file: &Path,
    key_file: &Path,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, Fault> {
    let chain = certificates("cert_file", cert_file)?;
    let fault = |text: &str| ("key_file", text.to_string());
    let pem = read_secret(key_file).map_err(|error| fault(&error))?;
    // The parser's message may quote the key.
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes())
        .map_err(|_| fault("expected a private key in PEM, without a passphrase"))?;
    let key = provider.key_provider.load_private_key(key).map_err(|_| {
        fault("expected an RSA key of 2048 bits or more, or a P-256, P-384 or Ed25519 key")
    })?;
    let identity = CertifiedKey::new(chain, key);
    // rustls cannot read a version 1 certificate to compare it, but only the broker has to.
    match identity.keys_match() {
        Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
            Err(fault("it does not go with cert_file"))
        }
        _ => Ok(identity),
    }
}

fn certificates(key: &'static str, path: &Path) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let pem = read_secret(path).map_err(|error| (key, error))?;
    match CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err((key, "the file holds no certificate in PEM".into())),
    }
}

/// The cause of a TLS failure, and what to try. `server` is as in "the broker".
pub(crate) fn explain(error: &io::Error, server: &str) -> Option<String> {
    use rustls::CertificateError as Certificate;
    let error = error.get_ref()?.downcast_ref::<rustls::Error>()?;
    let cause = match webpki_cause(error) {
        Some(webpki::Error::UnsupportedCertVersion) => Some(format!(
            "is of version 1, and so lists no host name; {RECIPE}"
        )),
        Some(webpki::Error::CaUsedAsEndEntity) => Some(
            "is self-signed or an authority's own, and not trusted; set ca_file to a copy of it"
                .into(),
        ),
        _ if lists_no_name(error) => Some(format!(
            "has no subjectAltName, and a common name does not count as a host name; {RECIPE}"
        )),
        _ => None,
    };
    if let Some(cause) = cause {
        return Some(format!("{server}'s certificate {cause}"));
    }
    let hint = match error {
        rustls::Error::InvalidCertificate(
            Certificate::NotValidForName | Certificate::NotValidForNameContext { .. },
        ) => "use a host name that SERVER's certificate lists",
        rustls::Error::InvalidCertificate(
            Certificate::Expired
            | Certificate::ExpiredContext { .. }
            | Certificate::NotValidYetContext { .. },
        ) => "check this machine's clock, or renew SERVER's certificate",
        rustls::Error::InvalidCertificate(_) => {
            "SERVER's certificate is not trusted; check ca_file"
        }
        rustls::Error::AlertReceived(rustls::AlertDescription::HandshakeFailure) => {
            "SERVER may want cert_file and key_file, or have a key other than RSA, P-256, P-384 \
             and Ed25519"
        }
        rustls::Error::AlertReceived(_) => {
            "SERVER may want another cert_file, or key_file does not go with it"
        }
        _ => "does this port speak TLS?",
    };
    Some(format!("{error}; {}", hint.replace("SERVER", server)))
}
