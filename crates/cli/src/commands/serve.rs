//! `serve`: builds the config from the file and the flags, and runs the daemon until a signal stops it.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::bail;
use clap::builder::BoolishValueParser;
use crm_daemon::{Address, Config, Daemon, LogFormat};
use crm_routing::{Cost, Model, SchemeSpec};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Global;
use crate::exit::{ExitStatus, Outcome, UsageError};
use crate::flags::{ImportFlags, Storage, first_on_command_line, repack_rate};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    storage: Storage,
    /// The network: a file in any known format, or a recipe such as torus:7x7
    #[arg(long, env = "CRM_TOPOLOGY", value_name = "FILE")]
    topology: Option<PathBuf>,
    #[command(flatten)]
    import: ImportFlags,
    /// For gRPC [default: 127.0.0.1:50051]
    #[arg(long, env = "CRM_LISTEN", value_name = "ADDR")]
    listen: Option<Address>,
    /// For the page, metrics and health probes [default: 127.0.0.1:9464]
    #[arg(long, env = "CRM_HTTP", value_name = "ADDR")]
    http: Option<Address>,
    /// For PCEP, as a rule on port 4189 [default: none]
    #[arg(long, env = "CRM_PCEP", value_name = "ADDR")]
    pcep: Option<Address>,
    /// Where standbys send clients while this daemon leads [default: --listen]
    #[arg(long, env = "CRM_ADVERTISE", value_name = "HOST:PORT")]
    advertise: Option<String>,
    /// The clients and their roles [default: anyone may do anything]
    #[arg(long, env = "CRM_ACCESS", value_name = "FILE")]
    access: Option<PathBuf>,
    /// Listen beyond loopback with no --access
    #[arg(long, env = "CRM_ALLOW_UNAUTHENTICATED", value_parser = BoolishValueParser::new())]
    allow_unauthenticated: bool,
    /// Serve gRPC and HTTP over TLS, with this PEM certificate chain
    #[arg(long, env = "CRM_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, env = "CRM_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Take client certificates that these authorities have signed
    #[arg(long, env = "CRM_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Log each change, and who made it [default: with --access, standard error]
    #[arg(long, env = "CRM_AUDIT_LOG", value_name = "FILE")]
    audit_log: Option<PathBuf>,
    /// Record commands and outages in this CSV file, for `simulate --trace`
    #[arg(long, env = "CRM_RECORD", value_name = "FILE")]
    record: Option<PathBuf>,
    /// How paths are chosen; see `mpls-crm schemes` [default: optimal]
    #[arg(long, env = "CRM_SCHEME")]
    scheme: Option<SchemeSpec>,
    /// linear (the default), exponential or metric
    #[arg(long, env = "CRM_COST")]
    cost: Option<Cost>,
    /// How calls are sized: on-off (the default), kelly, cost242, transmission or transmission-floor
    #[arg(long, env = "CRM_SIZING", value_name = "MODEL")]
    sizing: Option<Model>,
    /// Move LSPs off detours and crowded links in the background, when there is room
    #[arg(long, env = "CRM_REPACK", value_parser = BoolishValueParser::new())]
    repack: bool,
    /// Repack with at most so many moves a second [default: 50]
    #[arg(long, env = "CRM_REPACK_RATE", value_name = "PER_SECOND", value_parser = repack_rate, allow_negative_numbers = true)]
    repack_rate: Option<f64>,
    /// text (the default) or json
    #[arg(long, env = "CRM_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// error, warn, info (the default) or debug
    #[arg(long, env = "CRM_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
}

impl Args {
    fn config(self) -> anyhow::Result<(Config, Vec<String>)> {
        if let Some(flag) = first_on_command_line(["--cert", "--key", "--ca", "--token-file"]) {
            bail!(UsageError(format!(
                "{flag} is for clients; the daemon takes --tls-cert, --tls-key, --tls-client-ca and --access"
            )));
        }
        let (mut config, warnings) = self.storage.config()?;
        self.import.override_config(&mut config.topology, self.topology);
        config.advertise = self.advertise.or(config.advertise);
        config.access = self.access.or(config.access);
        config.allow_unauthenticated |= self.allow_unauthenticated;
        config.tls_cert = self.tls_cert.or(config.tls_cert);
        config.tls_key = self.tls_key.or(config.tls_key);
        config.tls_client_ca = self.tls_client_ca.or(config.tls_client_ca);
        config.record = self.record.or(config.record);
        config.audit_log = self.audit_log.or(config.audit_log);
        config.listen = self.listen.unwrap_or(config.listen);
        config.http = self.http.unwrap_or(config.http);
        config.pcep = self.pcep.or(config.pcep);
        config.log_format = self.log_format.unwrap_or(config.log_format);
        config.log_level = self.log_level.unwrap_or(config.log_level);
        config.policy.routing.scheme = self.scheme.unwrap_or(config.policy.routing.scheme);
        config.policy.routing.cost = self.cost.unwrap_or(config.policy.routing.cost);
        config.policy.routing.sizing.model = self.sizing.unwrap_or(config.policy.routing.sizing.model);
        config.policy.set_repacking(self.repack.then_some(true), self.repack_rate);
        if !config.has_network() {
            bail!(UsageError(
                "give the network with --topology FILE, or with the key `topology` in a --config file"
                    .to_owned()
            ));
        }
        Ok((config, warnings))
    }
}

/// SIGTERM and SIGINT, from the moment that this is made.
pub(super) struct StopSignals([Signal; 2]);

impl StopSignals {
    pub(super) fn listen() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(super) async fn asked(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

pub(super) async fn run(args: Args, global: &Global) -> Outcome {
    let (config, warnings) = args.config()?;
    start_logs(config.log_format, config.log_level);
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let (mut stop, mut hangup) = (StopSignals::listen()?, signal(SignalKind::hangup())?);
    // A write past a limit on file size then fails as on a full disk, and does not end the process.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    // Raise the soft limit on open files, which is usually under the daemon's limits on connections. A failure is not
    // fatal.
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
    let daemon = Daemon::start(config).await?;
    let scheme = if daemon.has_tls() { "https" } else { "http" };
    let (grpc, http) = (daemon.grpc_address(), daemon.http_address());
    // The daemon serves whether or not anyone reads this.
    let _ = global.print(
        || json!({ "grpc": grpc, "http": http, "pcep": daemon.pcep_address() }),
        || format!("Serving gRPC on {grpc}, and the page and metrics on {scheme}://{http}/"),
    );
    let reloads = async {
        while hangup.recv().await.is_some() {
            daemon.reload().await;
        }
    };
    tokio::select! {
        () = stop.asked() => {}
        () = reloads => {}
    }
    daemon.stop().await;
    Ok(ExitStatus::Done)
}

pub(super) fn start_logs(format: LogFormat, level: LevelFilter) {
    let filter = Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("crm_", level);
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(filter);
    match format {
        LogFormat::Text => registry.with(layer.with_ansi(std::io::stderr().is_terminal())).init(),
        LogFormat::Json => registry.with(layer.json().flatten_event(true)).init(),
    }
}
