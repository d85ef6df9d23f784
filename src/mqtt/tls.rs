//! TLS to the broker.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

#[derive(Clone)]
pub(crate) struct Tls(Arc<ClientConfig>);

impl Tls {
    /// Trusts `ca_file`, else the system's authorities. An error names the key at fault.
    pub(crate) fn new(
        ca_file: Option<&Path>,
        cert_and_key: Option<(&Path, &Path)>,
    ) -> Result<Self, (&'static str, String)> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match ca_file {
            Some(path) => certificates(path).map_err(|error| ("ca_file", error))?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        if roots.is_empty() {
            return Err((
                "ca_file",
                "no usable certificate authority; set ca_file to one".into(),
            ));
        }
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but aws-lc adds 2 MB and a minute of build"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let builder = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|error| ("url", error.to_string()))?
            .with_root_certificates(roots);
        let Some((cert_file, key_file)) = cert_and_key else {
            return Ok(Self(builder.with_no_client_auth().into()));
        };
        let chain = certificates(cert_file).map_err(|error| ("cert_file", error))?;
        // The parser's message may quote the key.
        let key =
            PrivateKeyDer::from_pem_slice(&pem(key_file).map_err(|error| ("key_file", error))?)
                .map_err(|_| {
                    (
                        "key_file",
                        "expected a private key in PEM, without a passphrase".into(),
                    )
                })?;
        let config = builder.with_client_auth_cert(chain, key).map_err(|error| {
            (
                "key_file",
                format!("it does not go with cert_file: {error}"),
            )
        })?;
        Ok(Self(config.into()))
    }

    pub(super) async fn connect(
        &self,
        host: &str,
        tcp: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let name = ServerName::try_from(host.to_string()).map_err(io::Error::other)?;
        TlsConnector::from(self.0.clone()).connect(name, tcp).await
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tls")
    }
}

fn pem(path: &Path) -> Result<Vec<u8>, String> {
    let text = crate::config::read_text(path);
    text.map(String::into_bytes)
        .map_err(|error| format!("{}: {error}", path.display()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_slice_iter(&pem(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(format!("{} holds no certificate in PEM", path.display())),
    }
}

/// What to try about a TLS failure.
pub(super) fn hint(error: &io::Error) -> Option<&'static str> {
    use rustls::CertificateError::{NotValidForName, NotValidForNameContext};
    Some(match error.get_ref()?.downcast_ref::<rustls::Error>()? {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "use a host name that the broker's certificate lists"
        }
        rustls::Error::InvalidCertificate(_) => {
            "the broker's certificate is not trusted; check ca_file and this machine's clock"
        }
        rustls::Error::AlertReceived(_) => "the broker may want another cert_file and key_file",
        _ => "does this port speak TLS?",
    })
}
