//! Packets from the source to the sink, and what `tcpdump` sees of them.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use nix::sched::{CloneFlags, setns};

use crate::forwarding::shell::until;
use crate::harness::Program;

pub const SINK: &str = "10.2.0.2";
pub const SINK_IPV6: &str = "fd02::2";
const PATIENCE: Duration = Duration::from_secs(90);

/// A socket belongs to the namespace of the thread that has made it.
fn in_namespace<T: Send>(name: &str, make: impl FnOnce() -> T + Send) -> T {
    let enter_and_make = || {
        setns(File::open(format!("/run/netns/{name}")).unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
        make()
    };
    thread::scope(|scope| scope.spawn(enter_and_make).join().unwrap())
}

/// Its packets claim DSCP 56, and have the first ECN code point.
fn sender(destination: &str, port: u16) -> UdpSocket {
    let destination: IpAddr = destination.parse().unwrap();
    in_namespace("source", || {
        let socket = UdpSocket::bind(if destination.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).unwrap();
        let (tos, set) = (56 << 2 | 1, nix::sys::socket::sockopt::Ipv4Tos);
        nix::sys::socket::setsockopt(&socket, set, &tos).unwrap();
        socket.connect((destination, port)).unwrap();
        socket
    })
}

/// Sends packets at once, and does not mind what becomes of them.
pub fn send(destination: &str, port: u16, count: usize, payload_bytes: usize) {
    let (socket, payload) = (sender(destination, port), vec![0; payload_bytes]);
    // An error tells of the ICMP that an earlier packet has got, and this one is then not sent.
    (0..count).for_each(|_| while socket.send(&payload).is_err() {});
}

/// What `tcpdump` prints of the first packet that `act` brings to each namespace's interface, on one line.
pub fn capture<const N: usize>(points: [(&str, &str); N], act: impl Fn()) -> [String; N] {
    let file = |namespace: &str| format!("/run/tcpdump-{namespace}");
    let read = |namespace: &str| fs::read_to_string(file(namespace)).unwrap();
    let _tcpdumps = points.map(|(namespace, interface)| {
        let (mut command, output) = (Command::new("ip"), File::create(file(namespace)).unwrap());
        command.args(["netns", "exec", namespace, "tcpdump", "-i", interface]);
        command.args("-Q in -Z root -c 1 -lntv --immediate-mode udp or ether proto 0x8847".split(' '));
        Program(command.stderr(output.try_clone().unwrap()).stdout(output).spawn().unwrap())
    });
    points.iter().for_each(|(namespace, _)| {
        drop(until("tcpdump listens", || read(namespace), |text| text.contains("listening")))
    });
    points.map(|(namespace, _)| {
        let look = || {
            act();
            read(namespace)
        };
        let text = until("a packet is captured", look, |text| text.contains("captured"));
        let packet = text.lines().skip_while(|line| !line.contains("listening")).skip(1);
        Vec::from_iter(packet.take_while(|line| !line.contains("captured")).map(str::trim)).join(" ")
    })
}

/// How many packets of a stream have been sent, and how many have arrived.
#[derive(Debug, Default)]
pub struct Stream {
    sent: AtomicUsize,
    arrived: AtomicUsize,
}

impl Stream {
    /// Sends about 50 packets a second to a port of the sink while `act` runs. Gives how many were sent and lost.
    pub fn during(port: u16, act: impl FnOnce(&Self)) -> (usize, usize) {
        let receiver = in_namespace("sink", || UdpSocket::bind((SINK, port)).unwrap());
        receiver.set_nonblocking(true).unwrap();
        let (socket, stream, is_over) = (sender(SINK, port), Self::default(), AtomicBool::new(false));
        let tick = || {
            thread::sleep(Duration::from_millis(20));
            while receiver.recv(&mut [0; 8]).is_ok() {
                stream.arrived.fetch_add(1, Relaxed);
            }
        };
        let outcome = thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    stream.sent.fetch_add(socket.send(&[0; 172]).is_ok().into(), Relaxed);
                    tick();
                }
                (0..25).for_each(|_| tick());
            });
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                stream.await_arrivals();
                act(&stream);
                stream.await_arrivals();
            }));
            is_over.store(true, Relaxed);
            outcome
        });
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let sent = stream.sent.into_inner();
        (sent, sent - stream.arrived.into_inner())
    }

    /// Waits for 20 more packets to arrive.
    #[track_caller]
    pub fn await_arrivals(&self) {
        let wanted = self.arrived.load(Relaxed) + 20;
        until("packets arrive", || self.arrived.load(Relaxed), |&arrived| arrived >= wanted);
    }
}

/// Sends so many bytes over TCP to a port of the sink, which sends them back.
pub fn echo_over_tcp(destination: &str, port: u16, bytes: usize) {
    let address = SocketAddr::new(destination.parse().unwrap(), port);
    let listener = in_namespace("sink", || TcpListener::bind(address).unwrap());
    let client = in_namespace("source", || TcpStream::connect_timeout(&address, PATIENCE).unwrap());
    let (server, data) =
        (listener.accept().unwrap().0, Vec::from_iter((0..bytes).map(|place| (place % 251) as u8)));
    for (mut from, mut to) in [(&client, &server), (&server, &client)] {
        from.set_write_timeout(Some(PATIENCE)).unwrap();
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut received = vec![0; bytes];
        thread::scope(|scope| {
            scope.spawn(|| from.write_all(&data).unwrap());
            to.read_exact(&mut received).unwrap();
        });
        assert!(received == data);
    }
}
