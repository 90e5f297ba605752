//! PCEP over TLS (RFC 8253).

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use crm_routers::pcep::codec::{ErrorCode, Kind, Message, Object};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, signaled};
use crate::harness::{Daemon, Site, eventually};
use crate::security::Authority;

const START_TLS: [u8; 4] = [0x20, 13, 0, 4];
const TABLE: &str = "[pcep.tls]\ncert = 'pce.pem'\nkey = 'pce.key'\nclient_ca = 'ca.pem'\n";

fn secured(routers: &str) -> (Daemon, Authority) {
    let (site, authority) = (Site::new(), Authority::new());
    authority.trust(&site, "ca");
    authority.issue(&site, "pce", "pce.example.net");
    site.write("net.toml", router::topology(TRIANGLE));
    site.write("crm.toml", format!("{TABLE}{routers}"));
    (Daemon::serve(site, "--topology net.toml --config crm.toml --pcep 127.0.0.1:0"), authority)
}

/// Connects as a router, with the certificate in a file, and greets. The handshake may have failed.
fn greet(daemon: &Daemon, router: &Router, file: Option<&str>) -> StreamOwned<ClientConnection, TcpStream> {
    let (mut stream, mut first) = (Wire::from(router.address, daemon).stream, [0; 4]);
    stream.write_all(&START_TLS).and_then(|()| stream.read_exact(&mut first)).unwrap();
    assert_eq!(first, START_TLS);
    let certificate = |file| CertificateDer::from_pem_file(daemon.site.path(&format!("{file}.pem"))).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(certificate("ca")).unwrap();
    #[expect(deprecated, reason = "it is the provider that the daemon is built with")]
    let provider = rustls::crypto::ring::default_provider();
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots);
    let config = match file {
        Some(file) => {
            let key = PrivateKeyDer::from_pem_file(daemon.site.path(&format!("{file}.key"))).unwrap();
            config.with_client_auth_cert(vec![certificate(file)], key).unwrap()
        }
        None => config.with_no_client_auth(),
    };
    let connection = ClientConnection::new(Arc::new(config), "pce.example.net".try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(connection, stream);
    let _ = stream.write_all(&router::bytes(&router.greeting()));
    stream
}

#[track_caller]
fn await_session(daemon: &Daemon, node: &str, field: &str, text: &str) {
    eventually(&format!("the session of {node} says {text}"), || {
        let sessions = daemon.json("routers");
        let address = router_id(node).to_string();
        let session = sessions.as_array().unwrap().iter().find(|session| session["address"] == address);
        session.and_then(|session| session[field].as_str()).is_some_and(|said| said.contains(text))
    });
}

#[test]
fn a_router_with_its_own_certificate_is_sent_its_lsps_inside_tls() {
    let (daemon, authority) =
        secured("[[pcep.routers]]\nnode = 'C'\naddress = '127.0.1.3'\ncertificate = 'c.example.net'");
    let mut sessions = [("A", "127.0.1.1"), ("B", "b"), ("C", "C.example.net")].map(|(node, name)| {
        authority.issue(&daemon.site, node, name);
        let router = Router::new(router_id(node), Some(8));
        let stream = greet(&daemon, &router, Some(node));
        await_session(&daemon, node, "detail", "TLS");
        (router, stream)
    });
    daemon.json("request A B --bandwidth 1G --name trunk");
    let ((router, stream), mut unread) = (&mut sessions[0], Vec::new());
    while router.tunnels.is_empty() {
        let mut buffer = [0; 4_096];
        let length = stream.read(&mut buffer).unwrap();
        assert!(length > 0);
        unread.extend(&buffer[..length]);
        let answers: Vec<_> =
            router::messages(&mut unread).iter().filter_map(|order| router.answer(order)).collect();
        stream.write_all(&router::bytes(&answers)).unwrap();
    }
    signaled(&daemon, "trunk", "installed");
}

#[test]
fn no_other_certificate_gets_a_session_and_a_new_authority_needs_no_restart() {
    let ((daemon, authority), other) = (secured(""), Authority::new());
    authority.issue(&daemon.site, "neighbour", "127.0.1.2");
    other.issue(&daemon.site, "foreign", "127.0.1.1");
    let router = Router::new(router_id("A"), Some(8));
    for (file, problem) in [
        (Some("neighbour"), "its certificate is not for \"A\" or 127.0.1.1"),
        (Some("foreign"), "the TLS handshake failed: invalid peer certificate"),
        (None, "the TLS handshake failed: peer sent no certificates"),
    ] {
        let mut heard = Vec::new();
        let _ = greet(&daemon, &router, file).read_to_end(&mut heard);
        assert_eq!(heard, [0; 0]);
        await_session(&daemon, "A", "problem", problem);
    }
    other.trust(&daemon.site, "ca");
    other.issue(&daemon.site, "pce", "pce.example.net");
    let _stream = greet(&daemon, &router, Some("foreign"));
    await_session(&daemon, "A", "state", "up");
}

#[test]
fn only_a_router_that_is_listed_so_may_do_without_tls() {
    let (daemon, _) = secured("[[pcep.routers]]\nnode = 'C'\naddress = '127.0.1.3'\ntls = false");
    let [a, b, c] = ["A", "B", "C"].map(|node| Router::new(router_id(node), Some(8)));
    for (router, said, code) in [(&a, 0, ErrorCode::INVALID_OPEN), (&b, 1, ErrorCode(25, 2))] {
        let mut wire = Wire::from(router.address, &daemon);
        wire.say(&router.greeting()[said..]);
        assert_eq!(wire.hear().unwrap().kind, Kind(13));
        assert_eq!((wire.hear().unwrap().objects, wire.hear()), (vec![Object::Error(code)], None));
    }
    await_session(&daemon, "A", "problem", "it must use TLS");
    let mut wire = Wire::open(&c, &daemon);
    wire.say(&[Message::new(Kind(13), [])]);
    assert_eq!(wire.hear().unwrap().objects, [Object::Error(ErrorCode(25, 1))]);
}

#[test]
fn settings_that_would_not_give_the_tls_asked_for_stop_the_start() {
    let listed = "[[pcep.routers]]\nnode = 'A'\naddress = '127.0.1.1'\n";
    for (config, problem) in [
        ("[pcep.tls]\ncert = 'pce.pem'\nkey = 'pce.key'".to_owned(), "needs all of cert, key and client_ca"),
        (format!("{listed}certificate = 'a'"), "needs the table [pcep.tls]"),
        (format!("{listed}tls = true"), "needs the table [pcep.tls]"),
        (TABLE.to_owned(), "pce.pem: cannot read"),
    ] {
        let site = Site::new();
        site.write("crm.toml", config);
        site.run("serve --topology torus:3x3 --config crm.toml --listen 0 --http 0 --pcep 127.0.0.1:0")
            .assert_says(1, &[problem]);
    }
}
