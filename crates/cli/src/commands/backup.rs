//! `backup`, `restore` and `check`: copy the store to a file, make a store from one, and audit either. `accept-loss`
//! lets a store that has lost commits be used again.

use std::fs::File;
use std::io::{ErrorKind, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use crm_daemon::input::is_standard_stream;
use crm_daemon::{Checked, Config};
use crm_proto::v1::BackupRequest;
use crm_proto::v1::daemon_service_client::DaemonServiceClient;
use crm_store::{Backup, Location, Store, etcd};
use crm_topology::text::{counted, gunzip, printable};
use serde_json::json;

use super::as_client;
use crate::client::Client;
use crate::exit::{Outcome, UsageError};
use crate::flags::{ImportFlags, Storage, first_on_command_line};
use crate::{Global, output};

/// The most findings that are printed as text.
const MAX_LISTED: usize = 50;

#[derive(clap::Args)]
pub(crate) struct Take {
    /// The file to write; - is standard output
    file: PathBuf,
    /// Read the store that the flags below name, and ask no daemon
    #[arg(long)]
    offline: bool,
    /// Replace the file if it is there already
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    storage: Storage,
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// A file that `mpls-crm backup` wrote, gzipped or not; - is standard input
    file: PathBuf,
    /// Replace a store that is there already
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    storage: Storage,
}

#[derive(clap::Args)]
pub(crate) struct Check {
    /// A backup, to check in place of a store
    file: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
    /// The network to audit the bookings against
    #[arg(long, env = "CRM_TOPOLOGY", value_name = "FILE")]
    topology: Option<PathBuf>,
    #[command(flatten)]
    import: ImportFlags,
}

#[derive(clap::Args)]
pub(crate) struct AcceptLoss {
    #[command(flatten)]
    storage: Storage,
}

pub(super) fn take(args: Take, global: &Global) -> Outcome {
    if args.offline {
        let backup = Backup::take(&args.storage.of_one_store()?.location())?;
        return save(&backup, &args.file, args.force, global);
    }
    if let Some(flag) = first_on_command_line(["--config", "--data-dir", "--etcd", "--etcd-prefix"]) {
        bail!(UsageError(format!("{flag} is for --offline; a running daemon is named by --server")));
    }
    as_client(global, async |client| save(&download(client).await?, &args.file, args.force, global))
}

async fn download(client: &Client) -> anyhow::Result<Backup> {
    let mut parts =
        DaemonServiceClient::new(client.channel.clone()).backup(BackupRequest {}).await?.into_inner();
    let mut bytes = Vec::new();
    while let Some(part) = parts.message().await? {
        bytes.extend(part.data);
        within_limit(&bytes)?;
    }
    Ok(Backup::decode(&bytes, "what the daemon sent")?)
}

/// Checks every record of a backup, and then writes it durably under a temporary name and renames it.
fn save(backup: &Backup, path: &Path, may_replace: bool, global: &Global) -> Outcome {
    let (checked, bytes) = (read_each_record(backup)?, backup.encode());
    let write = || {
        // `restore` would refuse a larger file.
        within_limit(&bytes)?;
        if is_standard_stream(path) {
            let mut out = output::take_standard_output()?;
            anyhow::ensure!(!out.is_terminal(), "standard output is a terminal, and a backup is not text");
            return Ok(out.write_all(&bytes)?);
        }
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            bail!("it is not a plain file");
        }
        let directory = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
        let (folder, mut temporary) = (File::open(directory)?, tempfile::NamedTempFile::new_in(directory)?);
        temporary.write_all(&bytes).and_then(|()| temporary.as_file().sync_all())?;
        match if may_replace { temporary.persist(path) } else { temporary.persist_noclobber(path) } {
            Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => {
                bail!("it is there already; choose another name, or give --force to replace it")
            }
            renamed => renamed.map_err(|failed| failed.error)?,
        };
        Ok(folder.sync_all()?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))?;
    global.print(
        || json!({ "store_identity": checked.identity, "reservations": checked.reservations, "bytes": bytes.len() }),
        || format!("Wrote {} to {}.", counted(checked.reservations, "reservation"), printable(&path.to_string_lossy())),
    )
}

pub(super) fn restore(args: Restore, global: &Global) -> Outcome {
    let (location, backup) = (args.storage.of_one_store()?.location(), read(&args.file)?);
    let checked = read_each_record(&backup)?;
    backup.restore(&location, args.force)?;
    global.print(
        || json!({ "store_identity": checked.identity, "reservations": checked.reservations }),
        || {
            format!(
                "Restored {} to {}.",
                counted(checked.reservations, "reservation"),
                printable(&location.to_string())
            )
        },
    )
}

pub(super) fn check(args: Check, global: &Global) -> Outcome {
    let mut config = args.storage.of_one_store()?;
    args.import.override_config(&mut config.topology, args.topology);
    let (backup, place) = match &args.file {
        Some(file) => (read(file)?, file.display().to_string()),
        None => (Backup::take(&config.location())?, config.location().to_string()),
    };
    let Checked { identity, reservations, findings, .. } = crm_daemon::check(&backup, &config)?;
    let is_audited = config.has_network();
    if !is_audited {
        output::warn(["no network was given, so the bookings were not audited; give --config or --topology"]);
    }
    let ending = global.print(
        || json!({ "store_identity": identity, "reservations": reservations, "audited": is_audited, "findings": findings }),
        || {
            let verdict = if findings.is_empty() { "nothing wrong".to_owned() } else { counted(findings.len(), "finding") };
            let summary = format!("{place} holds {}, with {verdict}.", counted(reservations, "reservation"));
            findings.iter().take(MAX_LISTED).chain([&summary]).map(|line| printable(line) + "\n").collect()
        },
    )?;
    if findings.is_empty() { Ok(ending) } else { bail!("{place} did not pass the check") }
}

pub(super) fn accept_loss(args: AcceptLoss, global: &Global) -> Outcome {
    let location = args.storage.of_one_store()?.location();
    let loss = match &location {
        Location::Directory(directory) => Store::accept_loss(directory)?,
        // Only the daemons know how much they had seen.
        Location::Etcd(settings) => {
            etcd::accept_loss(settings).map(|()| Some("the daemons go on from what etcd has".to_owned()))?
        }
        _ => bail!("{location} cannot be marked as accepted"),
    };
    let checked = read_each_record(&Backup::take(&location)?)?;
    global.print(
        || json!({ "store_identity": checked.identity, "reservations": checked.reservations, "accepted": loss.is_some() }),
        || {
            let holds = format!("{location} holds {}", counted(checked.reservations, "reservation"));
            printable(&match &loss {
                Some(evidence) => format!("The loss is accepted: {evidence}. {holds}."),
                None => format!("{holds}, and shows no loss. Nothing was changed."),
            })
        },
    )
}

/// Fails on a record that cannot be read, and warns of lesser faults.
fn read_each_record(backup: &Backup) -> anyhow::Result<Checked> {
    let checked = crm_daemon::check(backup, &Config::default())?;
    output::warn(checked.findings.iter().take(MAX_LISTED));
    Ok(checked)
}

fn read(path: &Path) -> anyhow::Result<Backup> {
    let load = || {
        let mut bytes = Vec::new();
        let source: Box<dyn Read> =
            if is_standard_stream(path) { Box::new(std::io::stdin()) } else { Box::new(File::open(path)?) };
        source.take(Backup::MAX_BYTES + 1).read_to_end(&mut bytes)?;
        within_limit(&bytes).map(|()| bytes)
    };
    let bytes = load().with_context(|| format!("cannot read {}", path.display()))?;
    let bytes = gunzip(&bytes, usize::try_from(Backup::MAX_BYTES).unwrap_or(usize::MAX - 1))
        .map_err(|fault| anyhow::anyhow!("cannot read {}: {}", path.display(), fault.message))?;
    Ok(Backup::decode(&bytes, &path.display().to_string())?)
}

fn within_limit(bytes: &[u8]) -> anyhow::Result<()> {
    anyhow::ensure!(
        bytes.len() as u64 <= Backup::MAX_BYTES,
        "it is over the limit of {} GiB",
        Backup::MAX_BYTES >> 30
    );
    Ok(())
}
