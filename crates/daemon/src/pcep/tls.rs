//! PCEP over TLS (RFC 8253): the StartTLS exchange, the handshake, and the check that the certificate is the router's.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crm_routers::pcep::codec::{ErrorCode, Kind, Message, Object};
use crm_topology::text::{Faults, quoted};
use parking_lot::Mutex;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tracing::error;

use super::stream::close;
use crate::access::{certified_names, mutual_acceptor};
use crate::blocking::blocking;
use crate::config::pcep::{CertificateNames, TlsFiles};

/// StartTLSWait, and the time for the handshake after it.
const WAIT: Duration = Duration::from_secs(60);

/// The daemon's side of TLS sessions with routers.
pub(super) struct Tls {
    files: TlsFiles,
    /// From the last time that the files were sound.
    acceptor: Mutex<TlsAcceptor>,
}

impl Tls {
    pub(super) fn read(files: &TlsFiles) -> Result<Self, Faults> {
        Ok(Self { files: files.clone(), acceptor: acceptor(files)?.into() })
    }

    /// Secures a new connection, or gives why the router may not have a session.
    pub(super) async fn accept(
        self: Arc<Self>,
        mut stream: TcpStream,
        names: &CertificateNames,
    ) -> Result<TlsStream<TcpStream>, String> {
        start(&mut stream).await?;
        let acceptor = blocking(move || self.reload()).await.map_err(|failure| failure.to_string())?;
        let handshake = timeout(WAIT, acceptor.accept(stream)).await;
        let stream = handshake
            .map_err(|_| format!("the TLS handshake was unfinished after {WAIT:?}"))?
            .map_err(|problem| format!("the TLS handshake failed: {problem}"))?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        if certificate.is_some_and(|certificate| is_issued_to(certificate, names)) {
            return Ok(stream);
        }
        let addresses = names.addresses.iter().map(IpAddr::to_string);
        let wanted: Vec<_> = [quoted(&names.name).to_string()].into_iter().chain(addresses).collect();
        Err(format!("its certificate is not for {}", wanted.join(" or ")))
    }

    /// The files are read for each handshake, so that certificates can be renewed with no restart.
    fn reload(&self) -> TlsAcceptor {
        match acceptor(&self.files) {
            Ok(fresh) => *self.acceptor.lock() = fresh,
            Err(problem) => error!(%problem, "PCEP certificates not reloaded; the old ones stay in force"),
        }
        self.acceptor.lock().clone()
    }
}

fn acceptor(files: &TlsFiles) -> Result<TlsAcceptor, Faults> {
    mutual_acceptor(&files.certificate, &files.key, &files.client_ca)
}

/// A wildcard matches nothing, since it would let one router speak for another.
fn is_issued_to(certificate: &CertificateDer<'_>, names: &CertificateNames) -> bool {
    let has_address = |&address: &IpAddr| {
        webpki::EndEntityCert::try_from(certificate)
            .is_ok_and(|parsed| parsed.verify_is_valid_for_subject_name(&ServerName::from(address)).is_ok())
    };
    certified_names(certificate).iter().any(|name| name.eq_ignore_ascii_case(&names.name))
        || names.addresses.iter().any(has_address)
}

/// Exchanges StartTLS messages (RFC 8253, section 3.3).
async fn start(stream: &mut TcpStream) -> Result<(), String> {
    stream.write_all(&bytes(Kind::START_TLS, None)).await.map_err(|problem| problem.to_string())?;
    let code = match timeout(WAIT, first_message(stream)).await {
        Ok(Ok(Some(Kind::START_TLS))) => return Ok(()),
        Ok(Ok(Some(Kind::ERROR))) => return Err("the router refused TLS".to_owned()),
        Ok(Err(_)) => return Err("the router hung up before TLS began".to_owned()),
        Ok(Ok(Some(Kind::OPEN))) => ErrorCode::INVALID_OPEN,
        Ok(Ok(_)) => ErrorCode::NOT_START_TLS,
        Err(_) => ErrorCode::NO_START_TLS,
    };
    close(stream, &bytes(Kind::ERROR, Some(Object::Error(code)))).await;
    Err(format!(
        "it must use TLS, and did not begin with StartTLS; it was sent PCEP error {}/{}",
        code.0, code.1
    ))
}

/// The type of the first message, or none if it is no PCEP. No byte of the handshake behind it is read.
async fn first_message(stream: &mut TcpStream) -> std::io::Result<Option<Kind>> {
    let mut bytes = Vec::new();
    loop {
        bytes.push(stream.read_u8().await?);
        match Message::decode(&mut &bytes[..]) {
            Ok(None) => {}
            Ok(Some(message)) => return Ok(Some(message.kind)),
            Err(_) => return Ok(None),
        }
    }
}

fn bytes(kind: Kind, object: Option<Object>) -> Vec<u8> {
    let mut bytes = Vec::new();
    Message::new(kind, object).encode(&mut bytes);
    bytes
}
