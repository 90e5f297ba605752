//! The daemon's certificate, and the authorities that vouch for its clients.

use std::path::Path;
use std::sync::Arc;

use crm_topology::text::{Fault, Faults};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::fault;
use crate::input;

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    authorities: Arc<[CertificateDer<'static>]>,
    /// Is cancelled when an authority is dropped. Connections with a client certificate must then be made again.
    pub(crate) distrusted: CancellationToken,
}

impl Tls {
    pub(super) fn read(
        certificate: &Path,
        key: &Path,
        client_ca: Option<&Path>,
        old: Option<&Self>,
    ) -> Result<Self, Faults> {
        // A probe, or a client with a token, needs no certificate. The gate asks for one or the other.
        let (mut config, authorities) = server_config(certificate, key, client_ca, false)?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        let distrusted = match old {
            Some(old) if old.authorities.iter().all(|root| authorities.contains(root)) => {
                old.distrusted.clone()
            }
            _ => {
                old.iter().for_each(|old| old.distrusted.cancel());
                CancellationToken::new()
            }
        };
        Ok(Self { acceptor: Arc::new(config).into(), authorities: authorities.into(), distrusted })
    }
}

/// An acceptor for peers that must each have a certificate from one of the authorities in `client_ca`.
pub(crate) fn mutual_acceptor(
    certificate: &Path,
    key: &Path,
    client_ca: &Path,
) -> Result<TlsAcceptor, Faults> {
    Ok(Arc::new(server_config(certificate, key, Some(client_ca), true)?.0).into())
}

/// Gives the authorities of `client_ca` too.
fn server_config(
    certificate: &Path,
    key: &Path,
    client_ca: Option<&Path>,
    needs_certificate: bool,
) -> Result<(ServerConfig, Vec<CertificateDer<'static>>), Faults> {
    let chain = certificates(certificate)?;
    let secret = input::read(key, |bytes| {
        Ok(PrivateKeyDer::from_pem_slice(bytes)
            .map_err(|_| Fault::whole("it has no unencrypted private key as PEM"))?)
    })?;
    let authorities = client_ca.map(certificates).transpose()?.unwrap_or_default();
    let verifier = match client_ca {
        Some(path) => {
            let mut roots = RootCertStore::empty();
            authorities
                .iter()
                .try_for_each(|root| roots.add(root.clone()))
                .map_err(|problem| fault(path, problem))?;
            let builder = WebPkiClientVerifier::builder_with_provider(roots.into(), provider());
            let builder = if needs_certificate { builder } else { builder.allow_unauthenticated() };
            builder.build().map_err(|problem| fault(path, problem))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_client_cert_verifier(verifier).with_single_cert(chain, secret))
        .map_err(|problem| {
            fault(key, format_args!("it is not the key of {}: {problem}", certificate.display()))
        })?;
    Ok((config, authorities))
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it builds quickly with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Faults> {
    input::read(path, |bytes| {
        let all = CertificateDer::pem_slice_iter(bytes).collect::<Result<Vec<_>, _>>().ok();
        Ok(all.filter(|all| !all.is_empty()).ok_or_else(|| Fault::whole("it has no certificate as PEM"))?)
    })
}

/// The URIs and DNS names in a client's certificate, which the handshake has verified.
pub(crate) fn certified_names(certificate: &CertificateDer<'_>) -> Vec<String> {
    let names = |parsed: webpki::EndEntityCert<'_>| {
        parsed.valid_uri_names().chain(parsed.valid_dns_names()).map(String::from).collect()
    };
    certificate.try_into().map(names).unwrap_or_default()
}
