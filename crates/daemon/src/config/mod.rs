//! The daemon's settings, and the TOML file that holds them.

pub(crate) mod bgp_ls;
pub(crate) mod frr;
pub(crate) mod limits;
pub(crate) mod pcep;
pub(crate) mod sensors;
pub(crate) mod snmp;

use std::path::{Path, PathBuf};

use crm_ledger::Policy;
use crm_store::{Location, Retention, etcd};
use crm_topology::named_variants;
use crm_topology::text::{Document, Faults, Fields, decode};
use crm_topology::units::Count;
use tracing::level_filters::LevelFilter;

use self::limits::Limits;
use crate::Address;
use crate::input::{self, TopologySource};

/// How log lines are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    /// For people.
    Text,
    /// An object on each line.
    Json,
}

named_variants!(LogFormat, "log format", { Text => "text", Json => "json" });

/// All that a daemon is started with.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The network. Its path is empty until one is given.
    pub topology: TopologySource,
    /// Where reservations are kept.
    pub data_dir: PathBuf,
    /// If it has endpoints, reservations are kept there, and not in the data directory.
    pub etcd: etcd::Settings,
    /// Where standbys send clients while this daemon leads; by default, where it listens.
    pub advertise: Option<String>,
    /// The file of clients and their roles. Without one, anyone who can connect is an operator.
    pub access: Option<PathBuf>,
    /// Whether a listener with no authentication may be beyond loopback.
    pub allow_unauthenticated: bool,
    /// The certificate chain of both listeners, as PEM.
    pub tls_cert: Option<PathBuf>,
    /// Its private key.
    pub tls_key: Option<PathBuf>,
    /// The authorities that sign clients' certificates.
    pub tls_client_ca: Option<PathBuf>,
    /// Where each change is logged; `-` is standard error, which is the default if there is an access file.
    pub audit_log: Option<PathBuf>,
    /// Where clients' commands and outages are recorded, as a trace for the simulator.
    pub record: Option<PathBuf>,
    /// For gRPC.
    pub listen: Address,
    /// For metrics and health probes.
    pub http: Address,
    /// For PCEP, which is off without one.
    pub pcep: Option<Address>,
    /// For whoever sets the logs up.
    pub log_format: LogFormat,
    /// For whoever sets the logs up.
    pub log_level: LevelFilter,
    /// The most unary commands that wait for the writer; streams have as many again.
    pub queue_limit: usize,
    /// The most directed links that have series in the metrics.
    pub max_link_series: usize,
    /// The most LSPs whose policers have series of their own in the metrics.
    pub max_lsp_series: usize,
    /// The ledger's rules.
    pub policy: Policy,
    pub(crate) history: Retention,
    pub(crate) limits: Limits,
    pub(crate) pce: pcep::Settings,
    pub(crate) sensors: sensors::Settings,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            topology: TopologySource::default(),
            data_dir: "crm-data".into(),
            etcd: Default::default(),
            advertise: None,
            access: None,
            allow_unauthenticated: false,
            tls_cert: None,
            tls_key: None,
            tls_client_ca: None,
            audit_log: None,
            record: None,
            history: Retention::default(),
            limits: Limits::default(),
            listen: Address::loopback(50051),
            http: Address::loopback(9464),
            log_format: LogFormat::Text,
            log_level: LevelFilter::INFO,
            queue_limit: 8_192,
            max_link_series: 20_000,
            max_lsp_series: 0,
            policy: Policy::default(),
            pcep: None,
            pce: Default::default(),
            sensors: Default::default(),
        }
    }
}

impl Config {
    /// Reads a config file, and gives warnings about it. Paths in it are relative to the file.
    pub fn read(path: &Path) -> Result<(Self, Vec<String>), Faults> {
        input::read(path, |bytes| {
            let decoded = decode(bytes, None)?;
            let (config, warnings) = Self::parse(&decoded.text, path.parent().unwrap_or(Path::new("")))?;
            Ok((config, decoded.warning.into_iter().chain(warnings).collect()))
        })
    }

    /// Whether there is a topology file, or a peer to learn the network from.
    pub fn has_network(&self) -> bool {
        !self.topology.path.as_os_str().is_empty() || self.sensors.learns_topology()
    }

    /// Where reservations are kept.
    pub fn location(&self) -> Location {
        if self.uses_etcd() {
            Location::Etcd(self.etcd.clone())
        } else {
            Location::Directory(self.data_dir.clone())
        }
    }

    pub(crate) fn uses_etcd(&self) -> bool {
        !self.etcd.endpoints.is_empty()
    }

    fn read_security(&mut self, fields: &mut Fields<'_>, directory: &Path) {
        let beside = |path: PathBuf| if path == Path::new("-") { path } else { directory.join(path) };
        [self.access, self.audit_log] = ["access", "audit_log"].map(|key| fields.get(key).map(beside));
        fields.update("allow_unauthenticated", &mut self.allow_unauthenticated);
        let mut tls = fields.table("tls");
        [self.tls_cert, self.tls_key, self.tls_client_ca] =
            ["cert", "key", "client_ca"].map(|key| tls.get(key).map(beside));
        self.limits = Limits::read(fields.table("limits"));
    }

    fn parse(text: &str, directory: &Path) -> Result<(Self, Vec<String>), Faults> {
        let (document, mut config) = (Document::parse(text)?, Self::default());
        let mut fields = document.root();
        config.topology = TopologySource {
            path: fields
                .get("topology")
                .map(|path| TopologySource::relative_to(directory, path))
                .unwrap_or_default(),
            capacity: fields.get("capacity"),
            encoding: fields.get("encoding"),
        };
        config.data_dir =
            fields.get::<PathBuf>("data_dir").map_or(config.data_dir, |path| directory.join(path));
        fields.update("listen", &mut config.listen);
        fields.update("http", &mut config.http);
        fields.update("log_format", &mut config.log_format);
        fields.update("log_level", &mut config.log_level);
        for (key, least, limit) in [
            ("queue_limit", 1, &mut config.queue_limit),
            ("max_link_series", 0, &mut config.max_link_series),
            ("max_lsp_series", 0, &mut config.max_lsp_series),
        ] {
            *limit = fields.within(key, Count(least)..=Count(1_000_000), Count(*limit as u64)).0 as usize;
        }
        config.record = fields.get::<PathBuf>("record").map(|path| directory.join(path));
        config.advertise = fields.get("advertise");
        config.etcd = etcd::Settings::read(fields.table("etcd"), directory);
        config.read_security(&mut fields, directory);
        config.policy.read(&mut fields);
        config.history = Retention::read(fields.table("history"));
        let mut table = fields.table("pcep");
        config.pcep = table.get("listen");
        config.pce = pcep::Settings::read(table, directory);
        config.sensors = sensors::Settings::read(&mut fields, directory);
        drop(fields);
        let warnings = document.warnings();
        document.finish((config, warnings))
    }
}
