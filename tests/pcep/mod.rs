//! The PCE over TCP: with routers of our own making, with FRR, and as tshark reads it.

mod amend;
mod frr;
mod loopback;
mod moves;
#[path = "../../crates/routers/tests/pcep/router.rs"]
mod router;
mod standby;
mod tls;
mod tshark;
mod withheld;

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::Duration;

use crm_routers::pcep::codec::{Kind, Message};
use serde_json::Value;

use crate::harness::{Daemon, Site, eventually};
use router::Router;

/// From A to B in one hop, or in two.
const TRIANGLE: &str = "A-B:10G A-C:10G C-B:10G";

fn start(topology: &str, config: &str, listen: &str) -> Daemon {
    let site = Site::new();
    site.write("net.toml", topology);
    site.write("crm.toml", format!("cost = 'metric'\n[pcep]\n{config}"));
    Daemon::serve(site, &format!("--topology net.toml --config crm.toml --pcep {listen}"))
}

/// Waits until a reservation's signalling is in a state, and gives it.
#[track_caller]
fn signaled(daemon: &Daemon, name: &str, state: &str) -> Value {
    let signaling = || daemon.json(&format!("show {name}"))["signaling"].clone();
    eventually(&format!("{name} is {state}"), || signaling()["state"] == state);
    signaling()
}

/// A daemon that has an LSP installed as `kept`, with a backup, and that waits for the router to remove another; and the session.
pub(crate) fn with_pending_removal() -> (Daemon, TcpStream) {
    let daemon = start(&router::topology(TRIANGLE), "", "127.0.0.1:0");
    let mut router = Router::new(router::router_id("A"), Some(8));
    router.open.has_policies = true;
    let mut wire = Wire::open(&router, &daemon);
    for (name, protection, lsp_count) in [("kept", "--protection link", 2), ("released", "", 1)] {
        daemon.json(&format!("request A B --bandwidth 1M --name {name} --owner acme {protection}"));
        (0..lsp_count).for_each(|_| wire.obey(&mut router));
        signaled(&daemon, &format!("{name} --owner acme"), "installed");
    }
    daemon.json("release released --owner acme");
    eventually("the removal is listed", || daemon.json("routers")[0]["removals"][0].is_object());
    (daemon, wire.stream)
}

/// A router's end of a connection.
struct Wire {
    stream: TcpStream,
    unread: Vec<u8>,
    /// Every message of the daemon's so far, and how many of them were taken.
    heard: (Vec<Message>, usize),
    /// The same, as it came.
    bytes: Vec<u8>,
}

impl Wire {
    fn from(address: IpAddr, daemon: &Daemon) -> Self {
        let pce: SocketAddr = daemon.started["pcep"].as_str().unwrap().parse().unwrap();
        let connect = async {
            let socket = if address.is_ipv4() {
                tokio::net::TcpSocket::new_v4()
            } else {
                tokio::net::TcpSocket::new_v6()
            }?;
            socket.bind((address, 0).into())?;
            socket.connect(pce).await?.into_std()
        };
        let stream = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()
            .unwrap()
            .block_on(connect)
            .unwrap();
        stream
            .set_nonblocking(false)
            .and_then(|()| stream.set_read_timeout(Some(Duration::from_secs(60))))
            .unwrap();
        Self { stream, unread: Vec::new(), heard: (Vec::new(), 0), bytes: Vec::new() }
    }

    /// Connects, and waits until the daemon has the router's first reports.
    fn open(router: &Router, daemon: &Daemon) -> Self {
        let mut wire = Self::from(router.address, daemon);
        wire.say(&router.greeting());
        let is_up =
            |session: &Value| session["address"] == router.address.to_string() && session["state"] == "up";
        eventually("the session is up", || daemon.json("routers").as_array().unwrap().iter().any(is_up));
        wire
    }

    fn say(&mut self, messages: &[Message]) {
        self.stream.write_all(&router::bytes(messages)).unwrap();
    }

    /// The next message that is no Open or Keepalive; none once the daemon has hung up.
    fn hear(&mut self) -> Option<Message> {
        loop {
            while let Some(message) = self.heard.0.get(self.heard.1) {
                self.heard.1 += 1;
                if ![Kind::OPEN, Kind::KEEPALIVE].contains(&message.kind) {
                    return Some(message.clone());
                }
            }
            let mut buffer = [0; 4_096];
            let length = self
                .stream
                .read(&mut buffer)
                .inspect_err(|error| assert_eq!(error.kind(), ErrorKind::ConnectionReset));
            let new = &buffer[..length.ok().filter(|&length| length > 0)?];
            self.bytes.extend(new);
            self.unread.extend(new);
            self.heard.0.extend(router::messages(&mut self.unread));
        }
    }

    /// Waits for an order, and answers it.
    fn obey(&mut self, router: &mut Router) {
        let order = self.hear().unwrap();
        self.say(&[router.answer(&order).unwrap()]);
    }
}
