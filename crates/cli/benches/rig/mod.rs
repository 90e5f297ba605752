//! Runs the real daemon for a benchmark, and reads what it costs. The costs come from `/proc`, so this needs Linux.
#![allow(dead_code, reason = "each benchmark takes a part")]

pub mod bulk;
pub mod lemon;
pub mod probe;

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use tonic::transport::Channel;

pub const BACKBONE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../config/backbone.toml");
/// So small that every request is admitted, and so is a write to disk.
pub const TINY_FLOWS: &str = "--traffic flows:size=1k-2k";

/// What follows `--` on the command line of `cargo bench`.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect()
}

/// A number from a variable, for a shorter run.
pub fn setting(variable: &str, default: u64) -> Result<u64> {
    std::env::var(variable)
        .map_or(Ok(default), |text| text.parse().with_context(|| format!("{variable} is no number")))
}

/// The median of some rounds.
pub fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// A directory on the disk of the build, since the system's own may be in memory.
pub fn directory() -> Result<TempDir> {
    Ok(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?)
}

/// A path from a variable. Cargo runs a benchmark in its crate, so a relative one is taken from the repository's root.
fn path_in(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(|path| Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path))
}

/// A file in the folder of public topologies; or without that folder, the recipe that stands in for it.
pub fn public_topology(file: &str, recipe: &str) -> String {
    path_in("CRM_BENCH_TOPOLOGIES")
        .map_or(recipe.to_owned(), |folder| folder.join(file).display().to_string())
}

/// The rows whose names contain one of the arguments, or all if there is none.
pub fn chosen<T>(rows: &[T], name: impl Fn(&T) -> &str) -> Result<Vec<&T>> {
    let (arguments, names) = (arguments(), Vec::from_iter(rows.iter().map(&name)));
    for argument in &arguments {
        ensure!(
            names.iter().any(|name| name.contains(argument)),
            "{argument} is in none of {}",
            names.join(", ")
        );
    }
    let is_chosen = |row: &&T| arguments.is_empty() || arguments.iter().any(|part| name(row).contains(part));
    Ok(rows.iter().filter(is_chosen).collect())
}

/// `mpls-crm --json`, with arguments that are split at spaces. `CRM_BENCH_BINARY` names another build, such as a release.
pub fn command(arguments: &str) -> Command {
    let binary = path_in("CRM_BENCH_BINARY").unwrap_or_else(|| env!("CARGO_BIN_EXE_mpls-crm").into());
    let mut command = Command::new(binary);
    command.arg("--json").args(arguments.split_whitespace());
    command
}

pub fn run(arguments: &str) -> Result<Value> {
    let output = command(arguments).output()?;
    ensure!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// The report of a `load` of which every request was admitted.
pub fn load(servers: &str, flags: &str) -> Result<Value> {
    let report = run(&format!("--server {servers} load {flags}"))?;
    ensure!(report["admitted"] == report["sent"], "not all were admitted: {report}");
    Ok(report)
}

pub fn number(report: &Value, field: &str) -> Result<f64> {
    report[field].as_f64().with_context(|| format!("{field} is missing from {report}"))
}

/// It is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub struct Daemon {
    pub process: Process,
    pub grpc: String,
    /// What it printed when it began to serve.
    pub started: Value,
    directory: PathBuf,
}

impl Daemon {
    /// On free ports, with `directory` as its own.
    pub fn start(directory: &Path, topology: &str, flags: &str) -> Result<Self> {
        let mut serve = command(&format!("serve --listen 0 --http 0 --log-level error {flags}"));
        let topology = fs::canonicalize(topology).unwrap_or_else(|_| topology.into());
        serve.arg("--topology").arg(topology).current_dir(directory).stdout(Stdio::piped());
        let (mut process, mut ready) = (Process(serve.spawn()?), Vec::new());
        BufReader::new(process.0.stdout.take().context("it has a pipe")?).read_until(b'}', &mut ready)?;
        let started: Value = serde_json::from_slice(&ready).context("the daemon did not start")?;
        let grpc = started["grpc"].as_str().context("it has an address")?.to_owned();
        Ok(Self { process, grpc, started, directory: directory.to_owned() })
    }

    pub async fn channel(&self) -> Result<Channel> {
        Ok(Channel::from_shared(format!("http://{}", self.grpc))?.connect().await?)
    }

    pub fn scrape(&self) -> Result<String> {
        let (mut stream, mut text) =
            (TcpStream::connect(self.started["http"].as_str().context("it serves HTTP")?)?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        stream.read_to_string(&mut text)?;
        Ok(text)
    }

    /// The first series that begins so.
    pub fn metric(&self, series: &str) -> Result<f64> {
        let text = self.scrape()?;
        let line = text
            .lines()
            .find(|line| line.starts_with(series))
            .with_context(|| format!("there is no {series}"))?;
        Ok(line.rsplit(' ').next().unwrap_or_default().parse()?)
    }

    pub fn resident_mebibytes(&self) -> Result<f64> {
        self.memory("VmRSS:")
    }

    pub fn peak_mebibytes(&self) -> Result<f64> {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        Ok(kibibytes.context("the kernel does not say")?.parse::<f64>()? / 1_024.0)
    }

    /// The time for which its present threads have run.
    pub fn processor_seconds(&self) -> Result<f64> {
        let nanos = |thread: fs::DirEntry| {
            fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
        };
        Ok(fs::read_dir(format!("/proc/{}/task", self.process.0.id()))?
            .flatten()
            .filter_map(nanos)
            .sum::<f64>()
            / 1e9)
    }

    pub fn data_mebibytes(&self) -> Result<f64> {
        let sizes = fs::read_dir(self.directory.join("crm-data"))?.map(|file| Ok(file?.metadata()?.len()));
        Ok(sizes.sum::<Result<u64>>()? as f64 / f64::from(1 << 20))
    }
}
