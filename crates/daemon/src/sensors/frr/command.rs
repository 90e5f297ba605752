//! Runs a configured command with no shell, and takes what it prints, within limits of time and size.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use crm_topology::text::quoted;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio::time::{sleep, timeout};

use crate::config::frr::{Router, Settings};

/// FRR prints about 1.3 kB for each direction of a link.
const MAX_OUTPUT_BYTES: u64 = 64 << 20;
const MAX_ERROR_BYTES: u64 = 4 << 10;
/// All of the daemon's environment that a command gets. The rest may hold secrets.
const ENVIRONMENT: [&str; 4] = ["HOME", "PATH", "SSH_AUTH_SOCK", "USER"];
const EXIT_POLL: Duration = Duration::from_millis(5);

/// Gives the command's standard output, or what went wrong.
pub(super) async fn output(router: &Router, settings: &Settings) -> Result<String, String> {
    let program = quoted(&router.program);
    let mut process =
        Process::start(router, settings).map_err(|problem| format!("cannot run {program}: {problem}"))?;
    let finished = timeout(settings.timeout.into(), process.finish()).await;
    let finished = finished.map_err(|_| format!("{program} did not end within {}", settings.timeout))?;
    let (status, out, err) = finished.map_err(|problem| format!("cannot read from {program}: {problem}"))?;
    if status.success() {
        return Ok(out);
    }
    // vtysh prints some of its errors on standard output.
    let said = err.lines().chain(out.lines()).map(str::trim).find(|line| !line.is_empty());
    Err(format!(
        "{program} failed ({status}){}",
        said.map(|line| format!(": {}", quoted(line))).unwrap_or_default()
    ))
}

/// A child in a process group of its own. If it has not ended when this is dropped, the whole group is killed.
struct Process(Option<Child>);

impl Process {
    fn start(router: &Router, settings: &Settings) -> io::Result<Self> {
        let environment = ENVIRONMENT.into_iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
        let mut command = Command::new(&router.program);
        command.args(&router.arguments).current_dir(&settings.directory).env_clear().envs(environment);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
        command.spawn().map(|child| Self(Some(child)))
    }

    /// Gives its status, its standard output, and the start of its standard error.
    async fn finish(&mut self) -> io::Result<(ExitStatus, String, String)> {
        let child = self.0.as_mut().ok_or(io::ErrorKind::NotFound)?;
        let (stdout, mut stderr) = (pipe(child.stdout.take())?, pipe(child.stderr.take())?);
        let (mut out, mut err) = (Vec::new(), Vec::new());
        let until_exit = async {
            if stdout.take(MAX_OUTPUT_BYTES + 1).read_to_end(&mut out).await? as u64 > MAX_OUTPUT_BYTES {
                return Err(io::Error::other(format!("it prints more than {} MiB", MAX_OUTPUT_BYTES >> 20)));
            }
            loop {
                // The pause also lets the last of standard error be read.
                sleep(EXIT_POLL).await;
                if let Some(status) = child.try_wait()? {
                    return Ok(status);
                }
            }
        };
        // The end of standard error is not waited for, since ssh leaves it open in a connection that it keeps.
        let read_errors = async {
            let _ = (&mut stderr).take(MAX_ERROR_BYTES).read_to_end(&mut err).await;
            let _ = tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await;
            std::future::pending().await
        };
        let status = tokio::select! {
            biased;
            never = read_errors => never,
            status = until_exit => status?,
        };
        self.0 = None;
        let [out, err] = [out, err].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ok((status, out, err))
    }
}

fn pipe(end: Option<impl Into<OwnedFd>>) -> io::Result<Receiver> {
    Receiver::from_owned_fd(end.ok_or(io::ErrorKind::BrokenPipe)?.into())
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            // The child has not been waited for, so its ID cannot yet be another's.
            let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
            let _ = std::thread::Builder::new().name("reaper".into()).spawn(move || child.wait());
        }
    }
}
