//! Groups of flags that several subcommands take.

use std::path::PathBuf;

use anyhow::bail;
use clap::{ArgMatches, Args};
use crm_daemon::Config;
use crm_daemon::input::{self, TopologySource};
use crm_ledger::State;
use crm_proto::{Keyword, v1};
use crm_routing::Codec;
use crm_store::etcd::Endpoint;
use crm_topology::Name;
use crm_topology::text::{Encoding, quoted};
use crm_topology::units::{Bandwidth, Count, UnitError, When, doubt};

use crate::exit::UsageError;
use crate::output;

/// A name for a message, in which an empty text stands for none.
pub(crate) fn text(name: Option<&Name>) -> String {
    name.map(String::from).unwrap_or_default()
}

pub(crate) fn texts(names: &[Name]) -> Vec<String> {
    names.iter().map(String::from).collect()
}

/// The first of these flags that is on the command line. The same setting in a CRM_* variable may be meant for another
/// command, and does not count.
pub(crate) fn first_on_command_line<const N: usize>(flags: [&str; N]) -> Option<&str> {
    let is_typed =
        |flag: &&str| std::env::args_os().any(|word| word.to_string_lossy().split('=').next() == Some(flag));
    flags.into_iter().find(is_typed)
}

/// A warning for each flag, of any subcommand, whose number is probably not in the unit that was meant.
pub(crate) fn doubts(matches: &ArgMatches) -> Vec<String> {
    let of_flag = |id: &clap::Id| {
        let values = matches.try_get_raw(id.as_str()).ok().flatten().into_iter().flatten();
        values.filter_map(|value| doubt(id.as_str(), value.to_str()?)).collect::<Vec<_>>()
    };
    let nested = matches.subcommand().map(|(_, nested)| doubts(nested));
    matches.ids().flat_map(of_flag).chain(nested.unwrap_or_default()).collect()
}

/// The value of a flag such as `--start`. It warns of one that is far in the past.
pub(crate) fn start(text: &str) -> Result<When, UnitError> {
    let clock = input::clock();
    When::parse(text, Some(&clock)).inspect(|&start| output::warn(clock.doubt_of_start(start)))
}

/// A number that is finite and over zero.
pub(crate) fn positive(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|number| (1e-9..=1e9).contains(number))
        .ok_or_else(|| "it must be a number over zero".to_owned())
}

/// `1500`, `64kB` or `1MiB`.
fn bytes(text: &str) -> Result<u32, String> {
    let units = [
        ("KiB", 1 << 10),
        ("MiB", 1 << 20),
        ("kB", 1_000),
        ("KB", 1_000),
        ("MB", 1_000_000),
        ("k", 1_000),
        ("M", 1_000_000),
        ("B", 1),
    ];
    let (number, unit) = units
        .iter()
        .find_map(|&(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1));
    let total =
        number.trim().parse().ok().and_then(|Count(count)| u32::try_from(count.checked_mul(unit)?).ok());
    total
        .filter(|&total| total > 0)
        .ok_or_else(|| format!("{} is not a size in bytes under 4 GB, such as 1500 or 64kB", quoted(text)))
}

#[derive(Args)]
pub(crate) struct Owner {
    /// Whose reservation it is; names of different owners never collide
    #[arg(long, env = "CRM_OWNER")]
    owner: Option<Name>,
}

impl Owner {
    pub(crate) fn text(&self) -> String {
        text(self.owner.as_ref())
    }
}

/// One reservation.
#[derive(Args)]
pub(crate) struct Target {
    /// The reservation
    name: Name,
    #[command(flatten)]
    owner: Owner,
}

impl Target {
    pub(crate) fn name_and_owner(&self) -> (String, String) {
        ((&self.name).into(), self.owner.text())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Traffic", group = clap::ArgGroup::new("amount").required(true))]
pub(crate) struct Traffic {
    /// A rate, such as 10M or "2.5 Gbit/s"
    #[arg(long, group = "amount", value_name = "RATE")]
    bandwidth: Option<Bandwidth>,
    /// Voice calls
    #[arg(long, group = "amount", value_name = "N")]
    calls: Option<u32>,
    /// The calls send nothing while their speakers are silent
    #[arg(long, conflicts_with = "bandwidth")]
    silence_suppression: bool,
    /// g711 (the default), g722, g729 or opus
    #[arg(long, conflicts_with = "bandwidth")]
    codec: Option<Codec>,
    /// A burst that must drain within the bounds, such as 64kB
    #[arg(long, conflicts_with = "calls", value_name = "BYTES", value_parser = bytes)]
    burst: Option<u32>,
    /// The largest packet of a burst [default: 1500]
    #[arg(long, requires = "burst", value_name = "BYTES", value_parser = bytes)]
    packet: Option<u32>,
}

impl Traffic {
    pub(crate) fn is_given(&self) -> bool {
        self.bandwidth.is_some()
            || self.calls.is_some()
            || self.silence_suppression
            || self.codec.is_some()
            || self.burst.is_some()
    }

    /// What is not given stays as in `old`, if that is traffic of the same kind.
    pub(crate) fn message(&self, old: v1::Traffic) -> v1::Traffic {
        let is_of_calls = self.calls.is_some() || self.codec.is_some() || self.silence_suppression;
        let old = if is_of_calls == (old.calls > 0) { old } else { v1::Traffic::default() };
        v1::Traffic {
            bandwidth_bps: self.bandwidth.map_or(old.bandwidth_bps, Bandwidth::bps),
            burst_bytes: self.burst.unwrap_or(old.burst_bytes),
            packet_bytes: self.packet.unwrap_or(old.packet_bytes),
            calls: self.calls.unwrap_or(old.calls),
            codec: self.codec.map_or(old.codec, Keyword::number),
            silence_suppression: self.silence_suppression || old.silence_suppression,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub(crate) struct Filter {
    /// Of this owner
    #[arg(long, env = "CRM_OWNER")]
    owner: Option<Name>,
    /// Whose name begins with this
    #[arg(long)]
    prefix: Option<String>,
    /// From this node
    #[arg(long, value_name = "NODE")]
    from: Option<Name>,
    /// To this node
    #[arg(long, value_name = "NODE")]
    to: Option<Name>,
    /// Whose path or backup takes this link
    #[arg(long)]
    link: Option<Name>,
    /// Whose path or backup has this node
    #[arg(long)]
    node: Option<Name>,
    /// active, scheduled or down
    #[arg(long)]
    state: Option<State>,
    /// Of this traffic class
    #[arg(long)]
    class: Option<Name>,
    /// That have a path, and lack the backup that they asked for
    #[arg(long)]
    unprotected: bool,
}

impl Filter {
    pub(crate) fn message(&self) -> v1::Filter {
        v1::Filter {
            owner: self.owner.as_ref().map(String::from),
            name_prefix: self.prefix.clone().unwrap_or_default(),
            source: text(self.from.as_ref()),
            destination: text(self.to.as_ref()),
            link: text(self.link.as_ref()),
            node: text(self.node.as_ref()),
            state: self.state.map_or(0, Keyword::number),
            traffic_class: text(self.class.as_ref()),
            unprotected: self.unprotected,
        }
    }
}

#[derive(Args, Clone, Copy)]
pub(crate) struct CodePage {
    /// The code page of files that are not Unicode [default: windows-1252]
    #[arg(long, env = "CRM_ENCODING")]
    pub(crate) encoding: Option<Encoding>,
}

/// What a topology file may leave unsaid.
#[derive(Args)]
pub(crate) struct ImportFlags {
    /// The capacity of links whose file gives none
    #[arg(long, env = "CRM_CAPACITY", value_name = "RATE")]
    pub(crate) capacity: Option<Bandwidth>,
    #[command(flatten)]
    pub(crate) code_page: CodePage,
}

impl ImportFlags {
    pub(crate) fn source(&self, path: PathBuf) -> TopologySource {
        TopologySource { path, capacity: self.capacity, encoding: self.code_page.encoding }
    }

    /// Flags beat the config.
    pub(crate) fn override_config(&self, topology: &mut TopologySource, path: Option<PathBuf>) {
        topology.path = path.unwrap_or_else(|| topology.path.clone());
        topology.capacity = self.capacity.or(topology.capacity);
        topology.encoding = self.code_page.encoding.or(topology.encoding);
    }
}

/// The flags that name a store.
#[derive(Args)]
pub(crate) struct Storage {
    /// A TOML file of settings; flags and CRM_* variables beat it
    #[arg(long, env = "CRM_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where reservations are kept, without etcd [default: crm-data]
    #[arg(long, env = "CRM_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Keep reservations in this etcd cluster, which several daemons may share
    #[arg(long, env = "CRM_ETCD", value_name = "URL,URL", value_delimiter = ',')]
    etcd: Vec<Endpoint>,
    /// The keys of this site in etcd [default: /mpls-crm]
    #[arg(long, env = "CRM_ETCD_PREFIX", value_name = "PREFIX")]
    etcd_prefix: Option<String>,
}

impl Storage {
    pub(crate) fn config(self) -> anyhow::Result<(Config, Vec<String>)> {
        let (mut config, warnings) =
            self.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        config.data_dir = self.data_dir.unwrap_or(config.data_dir);
        config.etcd.prefix = self.etcd_prefix.unwrap_or(config.etcd.prefix);
        if !self.etcd.is_empty() {
            config.etcd.endpoints = self.etcd;
        }
        Ok((config, warnings))
    }

    /// For a command that must not be left to guess which store is meant.
    pub(crate) fn of_one_store(self) -> anyhow::Result<Config> {
        let (has_directory, (config, warnings)) = (self.data_dir.is_some(), self.config()?);
        output::warn(warnings);
        if has_directory && !config.etcd.endpoints.is_empty() {
            bail!(UsageError("both a data directory and etcd are named; leave one out".to_owned()));
        }
        Ok(config)
    }
}
