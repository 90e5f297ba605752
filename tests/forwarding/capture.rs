//! Sends probes through the network, and reads from captures where each went and with which labels.

use std::fs::{self, File};
use std::net::{Ipv4Addr, UdpSocket};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use super::network::{ROUTERS, number};
use super::shell::until;
use crate::harness::Program;

/// A packet's arrival in one namespace.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Arrival {
    /// The link that it came by: `B>D`, or `D>sink`.
    pub link: String,
    /// The top one first.
    pub labels: Vec<u32>,
}

/// A `tcpdump` in each namespace past the head-end. A probe is known by its destination port.
pub struct Captures {
    _tcpdumps: Vec<Program>,
    socket: UdpSocket,
    last_port: u16,
    destination_count: u8,
}

fn namespaces() -> impl Iterator<Item = String> {
    ROUTERS[1..].iter().map(char::to_string).chain(["sink".to_owned()])
}

fn file(namespace: &str) -> String {
    format!("/run/capture-{namespace}")
}

impl Captures {
    pub fn start() -> Self {
        let start = |namespace: String| {
            let output = File::create(file(&namespace)).unwrap();
            let mut command = Command::new("ip");
            command.args(["netns", "exec", &namespace, "tcpdump"]);
            command.args("-i any -Q in -Z root -lnt --immediate-mode udp or ether proto 0x8847".split(' '));
            Program(
                command
                    .stdin(Stdio::null())
                    .stderr(output.try_clone().unwrap())
                    .stdout(output)
                    .spawn()
                    .unwrap(),
            )
        };
        let tcpdumps = namespaces().map(start).collect();
        for namespace in namespaces() {
            until(
                "tcpdump listens",
                || fs::read_to_string(file(&namespace)).unwrap(),
                |text| text.contains("listening"),
            );
        }
        Self {
            _tcpdumps: tcpdumps,
            socket: UdpSocket::bind("10.1.0.2:0").unwrap(),
            last_port: 20_000,
            destination_count: 0,
        }
    }

    /// An address of the sink behind this router, to which nothing has been sent yet.
    pub fn new_destination(&mut self, exit: char) -> Ipv4Addr {
        self.destination_count += 1;
        Ipv4Addr::new(10, number(exit) as u8, 1, self.destination_count)
    }

    /// Sends one packet, and gives its arrivals so far, in the order of the namespaces' names.
    ///
    /// It waits up to two seconds for the sink. So a list that lacks an arrival may mean only that the machine is slow.
    pub fn probe(&mut self, destination: Ipv4Addr) -> Vec<Arrival> {
        self.last_port += 1;
        self.socket.send_to(b"probe", (destination, self.last_port)).unwrap();
        let mark = format!("> {destination}.{}:", self.last_port);
        for _ in 0..20 {
            thread::sleep(Duration::from_millis(100));
            if !arrivals_in("sink", &mark).is_empty() {
                break;
            }
        }
        namespaces().flat_map(|namespace| arrivals_in(&namespace, &mark)).collect()
    }
}

/// From lines such as `toA In MPLS (label 15200, tc 0, [S], ttl 63) IP 10.1.0.2.4000 > 10.4.1.1.20001: UDP`.
fn arrivals_in(namespace: &str, mark: &str) -> Vec<Arrival> {
    let arrival = |line: &str| Arrival {
        link: format!("{}>{namespace}", &line["to".len()..][..1]),
        labels: line
            .split("(label ")
            .skip(1)
            .map(|entry| entry.split([',', ' ']).next().unwrap().parse().unwrap())
            .collect(),
    };
    let text = fs::read_to_string(file(namespace)).unwrap();
    text.lines().filter(|line| line.contains(mark)).map(arrival).collect()
}
