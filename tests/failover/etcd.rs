//! A cluster of real etcd members on loopback, with etcd's default limits. The benchmark uses it too.
//!
//! The variable `ETCD_DIR` names a folder with the programs of another version of etcd.

use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// The commands with which the manual gives the daemons their rights.
pub const GRANTS: [&str; 3] =
    ["role add crm", "role grant-permission --prefix crm readwrite /mpls-crm/", "user grant-role crm crm"];
pub const PASSWORD: &str = "s3cret";

fn program(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("ETCD_DIR").unwrap_or_default()).join(name)
}

/// Free ports on a loopback address that nothing else uses, so that they stay free across a restart.
pub fn free_addresses<const N: usize>() -> [SocketAddr; N] {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    let own = Ipv4Addr::new(127, high | 0x80, low, NEXT.fetch_add(1, Ordering::Relaxed));
    let listeners = [(); N].map(|()| TcpListener::bind((own, 0)).expect("a port is free"));
    listeners.each_ref().map(|listener| listener.local_addr().expect("it is bound"))
}

/// Its members are killed when it is dropped.
pub struct Etcd {
    /// For clients and for peers.
    addresses: Vec<[SocketAddr; 2]>,
    members: Vec<Option<Child>>,
    directory: TempDir,
    /// For each member that is started.
    pub flags: Vec<String>,
    /// For `etcdctl`. With these, clients must use TLS.
    client_flags: Vec<String>,
    has_authentication: bool,
}

impl Etcd {
    pub fn start(size: usize) -> Self {
        Self::with((0..size).map(|_| free_addresses()).collect(), Vec::new(), Vec::new())
    }

    /// A cluster with authentication on, and the user that the manual asks for.
    pub fn secured(size: usize, flags: &[&str]) -> Self {
        let flags = flags.iter().map(ToString::to_string).collect();
        let mut etcd = Self::with((0..size).map(|_| free_addresses()).collect(), flags, Vec::new());
        etcd.enable_authentication();
        etcd
    }

    pub fn enable_authentication(&mut self) {
        let users = [
            "user add root:top",
            "role add root",
            "user grant-role root root",
            &format!("user add crm:{PASSWORD}"),
        ];
        users.iter().chain(&GRANTS).chain(&["auth enable"]).for_each(|command| drop(self.control(command)));
        self.has_authentication = true;
    }

    pub fn set_password(&self, password: &str) {
        let mut command = self.control_command(&["user", "passwd", "crm", "--interactive=false"]);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().expect("etcdctl is installed");
        writeln!(child.stdin.take().expect("it is piped"), "{password}").expect("etcdctl reads it");
        assert!(child.wait().is_ok_and(|status| status.success()));
    }

    pub fn password_file(&self) -> PathBuf {
        self.directory.path().join("password")
    }

    /// The lines of `[etcd]` by which a daemon logs in.
    pub fn login(&self) -> String {
        format!("user = \"crm\"\npassword_file = {:?}\n", self.password_file())
    }

    pub fn with(addresses: Vec<[SocketAddr; 2]>, flags: Vec<String>, client_flags: Vec<String>) -> Self {
        let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a directory can be made");
        let members = addresses.iter().map(|_| None).collect();
        let mut etcd = Self { addresses, members, directory, flags, client_flags, has_authentication: false };
        std::fs::write(etcd.password_file(), PASSWORD).expect("a file can be written");
        (0..etcd.members.len()).for_each(|member| etcd.run(member));
        etcd.control_eventually(&["get", "ready"]);
        etcd
    }

    /// Repeats a command until the cluster is ready for it.
    pub fn control_eventually(&self, arguments: &[&str]) {
        for _ in 0..600 {
            if self.try_control(arguments).is_ok() {
                return;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        panic!(
            "etcd refuses {arguments:?}: {:?}",
            std::fs::read_to_string(self.directory.path().join("0.log"))
        );
    }

    /// Starts a member, or starts it again with the data that it had.
    pub fn run(&mut self, member: usize) {
        let url = self.url(member);
        let log =
            File::create(self.directory.path().join(format!("{member}.log"))).expect("a log can be made");
        let child = Command::new(program("etcd"))
            .current_dir(&self.directory)
            .args(self.identity_flags(member))
            .args(["--listen-client-urls", &url, "--advertise-client-urls", &url])
            .args(["--listen-peer-urls", &self.peer_url(member)])
            // The cheapest password hash, since each `etcdctl` logs in.
            .arg("--bcrypt-cost=4")
            .args(&self.flags)
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .stdout(Stdio::null())
            .stderr(log)
            .spawn();
        self.members[member] = Some(child.expect("etcd is installed"));
    }

    fn peer_url(&self, member: usize) -> String {
        format!("http://{}", self.addresses[member][1])
    }

    fn identity_flags(&self, member: usize) -> [String; 3] {
        let cluster =
            Vec::from_iter((0..self.members.len()).map(|other| format!("{other}={}", self.peer_url(other))));
        [
            format!("--name={member}"),
            format!("--initial-cluster={}", cluster.join(",")),
            format!("--initial-advertise-peer-urls={}", self.peer_url(member)),
        ]
    }

    /// Starts a member that does not vote, and gives its URL.
    pub fn add_learner(&mut self) -> String {
        let member = self.members.len();
        self.addresses.push(free_addresses());
        let peer = format!("--peer-urls={}", self.peer_url(member));
        self.control_eventually(&["member", "add", &member.to_string(), "--learner", &peer]);
        self.members.push(None);
        self.flags.push("--initial-cluster-state=existing".to_owned());
        self.run(member);
        self.url(member)
    }

    pub fn save_snapshot(&self) {
        let file = self.directory.path().join("snapshot");
        self.control(&format!("snapshot save {}", file.display()));
    }

    /// Takes a cluster of one member back to its snapshot. Another token gives the cluster another ID.
    pub fn restore_snapshot(&mut self, token: &str) {
        self.kill(0);
        std::fs::remove_dir_all(self.directory.path().join("0.etcd")).expect("the member has data");
        // etcd 3.4 has no `etcdutl`.
        let tool =
            Some(program("etcdutl")).filter(|tool| tool.exists()).unwrap_or_else(|| program("etcdctl"));
        let restored = Command::new(tool)
            .current_dir(&self.directory)
            .args(["snapshot", "restore", "snapshot", "--data-dir=0.etcd", "--initial-cluster-token", token])
            .args(self.identity_flags(0))
            .output();
        assert!(restored.as_ref().is_ok_and(|output| output.status.success()), "{restored:?}");
        self.run(0);
        self.control_eventually(&["get", "ready"]);
    }

    /// The member keeps its connections open, and answers nothing.
    pub fn freeze(&self, member: usize) {
        let child = self.members[member].as_ref().expect("the member runs");
        kill_process(Pid::from_child(child), Signal::STOP).expect("it can be signalled");
    }

    /// The member that leads etcd's own election.
    pub fn raft_leader(&self) -> usize {
        let status = self.control("endpoint status");
        let leader = status.lines().find(|line| line.contains(", true, false, ")).expect("a member leads");
        (0..self.members.len())
            .find(|&member| leader.starts_with(&format!("{},", self.url(member))))
            .expect("it is listed")
    }

    pub fn kill(&mut self, member: usize) {
        if let Some(mut child) = self.members[member].take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    pub fn url(&self, member: usize) -> String {
        format!(
            "{}://{}",
            if self.client_flags.is_empty() { "http" } else { "https" },
            self.addresses[member][0]
        )
    }

    /// For `--etcd`.
    pub fn endpoints(&self) -> String {
        (0..self.members.len()).map(|member| self.url(member)).collect::<Vec<_>>().join(",")
    }

    /// `etcdctl`, as root if there is authentication.
    pub fn control_command(&self, arguments: &[&str]) -> Command {
        let running = (0..self.members.len()).filter(|&member| self.members[member].is_some());
        let endpoints = running.map(|member| self.url(member)).collect::<Vec<_>>().join(",");
        let mut command = Command::new(program("etcdctl"));
        command.args(["--endpoints", &endpoints]).args(&self.client_flags);
        command.args(self.has_authentication.then_some("--user=root:top")).args(arguments);
        command
    }

    /// What `etcdctl` prints, or its complaint.
    pub fn try_control(&self, arguments: &[&str]) -> Result<String, String> {
        let output = self.control_command(arguments).output().expect("etcdctl is installed");
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    #[track_caller]
    pub fn control(&self, arguments: &str) -> String {
        self.try_control(&arguments.split(' ').collect::<Vec<_>>()).expect("etcdctl succeeds")
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        (0..self.members.len()).for_each(|member| self.kill(member));
    }
}
