//! Runs `mpls-crm` in a directory of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{fs, thread};

use crm_proto::v1::network_service_client::NetworkServiceClient;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, bulk_request};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tonic::transport::Channel;

pub const ONE_LINK: &str = "from,to,capacity\nA,B,10G\n";
pub const TRIANGLE: &str = "from,to,capacity,delay,srlgs\nA,B,10G,1ms,duct\nA,C,4G,1ms,\nC,B,4G,1ms,\n";

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap_or_else(|| panic!("it was killed: {err}")), out, err }
    }

    /// Standard output as JSON, from a command that exited with `code`.
    #[track_caller]
    pub fn json(&self, code: i32) -> Value {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        serde_json::from_str(&self.out).unwrap()
    }

    #[track_caller]
    pub fn assert_says(&self, code: i32, parts: &[&str]) {
        let text = if matches!(code, 0 | 3) { &self.out } else { &self.err };
        assert!(
            self.code == code && parts.iter().all(|part| text.contains(part)),
            "exit {}:\n{}{}",
            self.code,
            self.out,
            self.err
        );
    }
}

pub struct Site {
    directory: TempDir,
}

impl Site {
    pub fn new() -> Self {
        Self { directory: tempfile::tempdir().unwrap() }
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(file), contents).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    /// The arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mpls-crm"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.directory)
            .env_clear()
            .stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }
}

/// A daemon on free ports. It is killed when this is dropped.
pub struct Daemon {
    pub site: Site,
    pub grpc: String,
    pub http: String,
    /// All that it printed when it was ready.
    pub started: Value,
    child: Child,
    arguments: String,
}

impl Daemon {
    /// On the topology `net.csv`, and with the config `crm.toml`.
    pub fn start(links: &str, config: &str) -> Self {
        let site = Site::new();
        site.write("net.csv", links);
        site.write("crm.toml", config);
        Self::serve(site, "--topology net.csv --config crm.toml")
    }

    pub fn serve(site: Site, arguments: &str) -> Self {
        let (child, started) = spawn(&site, arguments);
        let [grpc, http] = addresses(&started);
        Self { site, grpc, http, started, child, arguments: arguments.to_owned() }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Returns once every thread has stopped. On a busy machine, some run on for a while after the signal is sent.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        let threads = format!("/proc/{}/task", self.child.id());
        eventually("the daemon has stopped", || {
            std::fs::read_dir(&threads).unwrap().all(|thread| {
                let status = std::fs::read_to_string(thread.unwrap().path().join("status"));
                status.is_ok_and(|status| status.contains("State:\tT"))
            })
        });
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.child.wait().unwrap()
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.wait();
    }

    /// `kill -9`, and a new start.
    pub fn restart(&mut self) {
        self.kill();
        (self.child, self.started) = spawn(&self.site, &self.arguments);
        [self.grpc, self.http] = addresses(&self.started);
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.site.command(&format!("--server {} {arguments}", self.grpc))
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.run(&format!("--json {arguments}")).json(0)
    }

    /// The nodes of a reservation's path, run together; or `down`.
    #[track_caller]
    pub fn path(&self, name: &str) -> String {
        let lsp = self.json(&format!("show {name}"));
        let nodes: String =
            lsp["nodes"].as_array().unwrap().iter().map(|node| node.as_str().unwrap()).collect();
        if lsp["state"] == "down" { "down".to_owned() } else { nodes }
    }

    /// The whole response, with its status line.
    pub fn get(&self, route: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.http).unwrap(), String::new());
        write!(stream, "GET {route} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn metric(&self, series: &str) -> Option<f64> {
        self.get("/metrics")
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    pub async fn channel(&self) -> Channel {
        Channel::from_shared(format!("http://{}", self.grpc)).unwrap().connect().await.unwrap()
    }

    pub async fn reservations(&self) -> ReservationServiceClient<Channel> {
        ReservationServiceClient::new(self.channel().await)
    }

    pub async fn network(&self) -> NetworkServiceClient<Channel> {
        NetworkServiceClient::new(self.channel().await)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

fn spawn(site: &Site, arguments: &str) -> (Child, Value) {
    let mut command = site.command(&format!("--json serve {arguments}"));
    // As variables, so that a flag among the arguments can name a port.
    command.envs([("CRM_LISTEN", "127.0.0.1:0"), ("CRM_HTTP", "127.0.0.1:0")]);
    let mut child =
        command.stdout(Stdio::piped()).stderr(fs::File::create(site.path("log")).unwrap()).spawn().unwrap();
    let mut ready = Vec::new();
    BufReader::new(child.stdout.take().unwrap()).read_until(b'}', &mut ready).unwrap();
    let started =
        serde_json::from_slice(&ready).unwrap_or_else(|_| panic!("it did not start: {}", site.read("log")));
    (child, started)
}

fn addresses(started: &Value) -> [String; 2] {
    ["grpc", "http"].map(|listener| started[listener].as_str().unwrap().to_owned())
}

/// Waits for something that the daemon does by itself.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let happened = (0..1_200).any(|_| {
        has_happened() || {
            thread::sleep(Duration::from_millis(50));
            false
        }
    });
    assert!(happened, "after a minute it is still not so that {what}");
}

/// From A to B.
pub fn request(name: impl ToString, bandwidth_bps: u64) -> v1::ReserveRequest {
    let traffic = Some(v1::Traffic { bandwidth_bps, ..Default::default() });
    v1::ReserveRequest {
        name: name.to_string(),
        source: "A".into(),
        destination: "B".into(),
        traffic,
        ..Default::default()
    }
}

pub fn reserve(request: v1::ReserveRequest) -> v1::BulkRequest {
    v1::BulkRequest { command: Some(bulk_request::Command::Reserve(request)) }
}

pub fn release(name: impl ToString) -> v1::BulkRequest {
    v1::BulkRequest {
        command: Some(bulk_request::Command::Release(v1::ReleaseRequest {
            name: name.to_string(),
            owner: String::new(),
        })),
    }
}

/// One field of each item of a JSON array.
pub fn column(items: &Value, field: &str) -> Value {
    items.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Another's program, which is killed when this is dropped.
pub struct Program(pub Child);

impl Program {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|problem| panic!("{command:?}: {problem}")))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
