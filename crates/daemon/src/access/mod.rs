//! Who is calling, what they may do, and how much of it.
//!
//! - `clients`, `tls`: the files that say who is who. They are read again when they change.
//! - `caller`, `denied`: one caller's role and rights, and why it may be turned away.
//! - `account`, `rate_limit`, `hosts`: what each client and each address is using of its limits.
//! - `audit`: the log of who changed what.

mod account;
mod audit;
mod caller;
mod clients;
mod denied;
mod hosts;
#[cfg(test)]
mod odd_files;
mod rate_limit;
mod tls;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crm_ledger::{OverLimit, Tenants};
use crm_topology::text::{Fault, Faults};
use parking_lot::{Mutex, RwLock};
use tokio_util::sync::CancellationToken;
use tracing::{error, info};

pub(crate) use audit::{AuditBatch, AuditLog};
pub(crate) use caller::Caller;
use clients::ClientList;
pub use clients::new_token;
pub(crate) use denied::{Denied, Limit, Role};
pub(crate) use hosts::{Hosts, Peer};
pub(crate) use tls::{Tls, certified_names, mutual_acceptor};

use crate::{Config, StartError, input};

/// How often the files are looked at.
const LOOK_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Access {
    /// None if anyone may do anything.
    clients: RwLock<Option<ClientList>>,
    no_tenants: Arc<Tenants>,
    tls: RwLock<Option<Tls>>,
    /// The contents of the files. This lock also serialises reloads.
    files: Mutex<FileContents>,
    pub(crate) audit: AuditLog,
    /// How many calls and commands were turned away: with no known client, for want of a right, and by each [`Limit`].
    pub(crate) unauthenticated: AtomicU64,
    pub(crate) denied: AtomicU64,
    pub(crate) limited: [AtomicU64; Limit::ALL.len()],
    is_stale: AtomicBool,
}

/// The bytes of each file; none for one that cannot be read.
type Contents = Vec<Option<Vec<u8>>>;

struct FileContents {
    /// At the last reload.
    at_last_reload: Contents,
    /// At the last poll.
    at_last_poll: Contents,
}

impl Access {
    pub(crate) fn new(config: &Config) -> Result<Self, StartError> {
        let contents = contents(config);
        let clients =
            config.access.as_deref().map(|path| ClientList::read(path, config, None)).transpose()?;
        if config.tls_client_ca.is_some() && clients.is_none() {
            return Err(StartError::Settings(
                "--tls-client-ca needs --access, which gives each certificate its role",
            ));
        }
        let tls = match (&config.tls_cert, &config.tls_key, &config.tls_client_ca) {
            (Some(certificate), Some(key), client_ca) => {
                Some(Tls::read(certificate, key, client_ca.as_deref(), None)?)
            }
            (None, None, None) => None,
            _ => return Err(StartError::Settings("TLS needs both --tls-cert and --tls-key")),
        };
        Ok(Self {
            clients: clients.into(),
            no_tenants: Arc::default(),
            tls: tls.into(),
            files: Mutex::new(FileContents { at_last_reload: contents.clone(), at_last_poll: contents }),
            audit: AuditLog::open(config)?,
            unauthenticated: Default::default(),
            denied: Default::default(),
            limited: Default::default(),
            is_stale: Default::default(),
        })
    }

    pub(crate) fn tls(&self) -> Option<Tls> {
        self.tls.read().clone()
    }

    /// The limits of each tenant. It is the same value until the access file is read again.
    pub(crate) fn tenants(&self) -> Arc<Tenants> {
        self.clients.read().as_ref().map_or(&self.no_tenants, |clients| &clients.tenants).clone()
    }

    /// A token decides if there is one, and otherwise the certificate.
    pub(crate) fn identify(&self, peer: &Peer, token: Option<&[u8]>) -> Result<Caller, Denied> {
        let grant = match (&*self.clients.read(), token) {
            (None, _) => peer.host.anonymous_grant.clone(),
            (Some(_), Some([])) => return Err(Denied::NoBearer),
            (Some(clients), Some(token)) => clients.by_token(token).ok_or(Denied::UnknownToken)?,
            (Some(_), None) if peer.names.is_empty() => return Err(Denied::Anonymous),
            (Some(clients), None) => clients
                .by_names(&peer.names)
                .ok_or_else(|| Denied::UnknownCertificate(peer.names[0].clone()))?,
        };
        Ok(Caller { grant, address: peer.address })
    }

    /// Counts a refusal in the metrics, and gives it back.
    pub(crate) fn record_denial(&self, denied: Denied) -> Denied {
        let counter = match &denied {
            Denied::Anonymous | Denied::UnknownToken | Denied::NoBearer | Denied::UnknownCertificate(_) => {
                &self.unauthenticated
            }
            Denied::Limit(limit, _) => &self.limited[*limit as usize],
            Denied::OverLimit(
                OverLimit::Quota { .. } | OverLimit::ClassQuota { .. } | OverLimit::Reservations(_),
            ) => &self.limited[Limit::Quota as usize],
            _ => &self.denied,
        };
        counter.fetch_add(1, Relaxed);
        denied
    }

    /// Reads the files again. If one is invalid, its previous settings stay in force.
    pub(crate) fn reload(&self, config: &Config) {
        let (mut files, mut is_stale) = (self.files.lock(), false);
        files.at_last_reload = contents(config);
        let mut report = |what: &str, outcome: Result<(), Faults>| match outcome {
            Ok(()) => info!("{what} reloaded"),
            Err(problem) => {
                is_stale = true;
                error!(%problem, "{what} not reloaded; the old ones stay in force");
            }
        };
        if let Some(path) = &config.access {
            let fresh = ClientList::read(path, config, self.clients.read().as_ref());
            report(
                "clients",
                fresh.map(|fresh| {
                    let mut clients = self.clients.write();
                    clients.iter().for_each(|old| old.revoke_all_but(&fresh));
                    *clients = Some(fresh);
                }),
            );
        }
        if let Some((certificate, key)) = config.tls_cert.as_ref().zip(config.tls_key.as_ref()) {
            let fresh = Tls::read(certificate, key, config.tls_client_ca.as_deref(), self.tls().as_ref());
            report("certificates", fresh.map(|fresh| *self.tls.write() = Some(fresh)));
        }
        self.is_stale.store(is_stale, Relaxed);
    }

    /// Reloads once the files have changed and then stood still, so that one half written is not taken.
    fn reload_if_changed(&self, config: &Config) {
        let (now, mut files) = (contents(config), self.files.lock());
        let is_due = now != files.at_last_reload && now == files.at_last_poll;
        files.at_last_poll = now;
        drop(files);
        if is_due {
            self.reload(config);
        }
    }

    /// Whether the last reload found a file at fault.
    pub(crate) fn is_stale(&self) -> bool {
        self.is_stale.load(Relaxed)
    }
}

/// Follows the files until the daemon stops.
pub(crate) async fn follow_files(access: Arc<Access>, config: Arc<Config>, stopping: CancellationToken) {
    while paths(&config).next().is_some()
        && tokio::time::timeout(LOOK_INTERVAL, stopping.cancelled()).await.is_err()
    {
        let (access, config) = (access.clone(), config.clone());
        let _ = tokio::task::spawn_blocking(move || access.reload_if_changed(&config)).await;
    }
}

fn paths(config: &Config) -> impl Iterator<Item = &PathBuf> {
    [&config.access, &config.tls_cert, &config.tls_key, &config.tls_client_ca].into_iter().flatten()
}

fn contents(config: &Config) -> Contents {
    paths(config).map(|path| input::read(path, |bytes| Ok(bytes.to_vec())).ok()).collect()
}

fn fault(path: &Path, problem: impl std::fmt::Display) -> Faults {
    Faults::from(Fault::whole(problem)).in_file(path.display())
}
