//! FRR: each router's TE database is read again and again, into a table like that of a BGP-LS peer.
//!
//! A database that cannot be read changes nothing. Its links stay as they are, and show as stale.

mod command;

use std::net::IpAddr;
use std::sync::Arc;

use crm_routers::bgp_ls::{Change, Table};
use crm_topology::formats::TeDatabase;
use crm_topology::text::{counted, quoted};
use crm_topology::units::Span;
use futures_util::future::join_all;
use tokio::time::{MissedTickBehavior, interval};
use tracing::{info, warn};

use super::Handles;
use super::tables::{Slot, Tables};
use crate::clock;
use crate::config::frr::{Router, Settings};
use crate::sessions::{Protocol, Session, SessionState};

/// A router that has just started fills its database bit by bit. What it lacks counts once it has been the same for
/// this long, which is more than OSPF waits between two versions of an LSA (RFC 2328, appendix B).
const SETTLE_TIME: Span = Span::from_secs(6);

/// Never returns, unless there is no router to read.
pub(super) async fn run(handles: &Arc<Handles>, tables: &Tables) {
    let Some(settings) = &handles.config.sensors.frr else { return };
    let routers = settings.routers.iter().zip(tables.slots_of(Protocol::Frr));
    let pollers = routers.map(|(router, slot)| Poller {
        handles,
        settings,
        router,
        tables,
        slot,
        warnings: Vec::new(),
    });
    join_all(pollers.map(Poller::run)).await;
}

struct Poller<'a> {
    handles: &'a Handles,
    settings: &'a Settings,
    router: &'a Router,
    tables: &'a Tables,
    slot: &'a Slot,
    /// Those of the last dump, which were logged.
    warnings: Vec<String>,
}

impl Poller<'_> {
    async fn run(mut self) {
        self.update_view(|shown| {
            (shown.address, shown.state) = (Some(self.router.router_id), SessionState::Down)
        });
        let mut ticks = interval(self.settings.interval.into());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            if let Err(problem) = self.read().await.and_then(|database| self.take(&database)) {
                self.fail(problem);
            }
        }
    }

    async fn read(&self) -> Result<TeDatabase, String> {
        let (text, router_id) = (command::output(self.router, self.settings).await?, self.router.router_id);
        tokio::task::spawn_blocking(move || parse(&text, router_id))
            .await
            .map_err(|problem| problem.to_string())?
    }

    fn take(&mut self, database: &TeDatabase) -> Result<(), String> {
        let (mut table, now) = (self.slot.table.lock(), clock::steady());
        let table = table.get_or_insert_with(|| Table::new(false, SETTLE_TIME));
        self.tables.note(table.replace(database, now).ok_or("the TE database has too many entries")?);
        if table.settle(now) {
            self.tables.note(Change::Routes);
        }
        self.handles.readings.count_discarded(Protocol::Frr, table.take_discarded());
        for warning in database.warnings.iter().filter(|new| !self.warnings.contains(new)) {
            warn!(router = &*self.router.name, "FRR: {warning}");
        }
        self.warnings.clone_from(&database.warnings);
        self.update_view(|shown| {
            if shown.state == SessionState::Down {
                info!(router = &*self.router.name, "FRR's TE database is read");
                (shown.state, shown.problem) = (SessionState::Synchronizing, String::new());
            }
            let (igp, nodes) =
                (if database.is_isis { "IS-IS" } else { "OSPF" }, counted(database.nodes.len(), "router"));
            shown.detail = format!("{igp}, {nodes}, {}", counted(database.links.len(), "half-link"));
            shown.received += 1;
        });
        Ok(())
    }

    /// A problem that repeats is logged once.
    fn fail(&self, problem: String) {
        let had_table = self.tables.close(self.slot);
        self.update_view(|shown| {
            if shown.problem != problem {
                warn!(router = &*self.router.name, problem, "FRR's TE database cannot be read");
            }
            if had_table {
                "what it told is kept, and stale".clone_into(&mut shown.detail);
            }
            (shown.state, shown.problem, shown.errors) = (SessionState::Down, problem, shown.errors + 1);
        });
    }

    fn update_view(&self, change: impl FnOnce(&mut Session)) {
        self.handles.sessions.update(Protocol::Frr, &self.router.name, change);
    }
}

/// The part of a dump that the router can reach.
fn parse(text: &str, router_id: IpAddr) -> Result<TeDatabase, String> {
    if !text.trim_start().starts_with('{') {
        let printed = text.trim().lines().next().map_or("nothing".into(), |line| quoted(line).to_string());
        return Err(format!("the command printed {printed}, and no JSON; check that mpls-te is on"));
    }
    let mut database =
        TeDatabase::parse(text).map_err(|faults| format!("the output is no TE database: {faults}"))?;
    let unreachable = database
        .keep_reachable_from(router_id)
        .ok_or_else(|| format!("the TE database has no router with the ID {router_id}"))?;
    if unreachable > 0 {
        database.warnings.push(format!(
            "ignored, since {router_id} has no path there: {}",
            counted(unreachable, "router")
        ));
    }
    Ok(database)
}
