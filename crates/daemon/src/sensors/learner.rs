//! Turns the tables of the BGP-LS peers and the FRR routers into changes to the ledger, many routes at a time.
//!
//! A failure goes through at once. Any other change builds the topology anew, so those are spaced out: however busy the
//! network, they take about a tenth of the writer's time at most.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crm_routers::bgp_ls::{Feed, LearnOutcome, learn_with_details};
use crm_topology::learned::{IgpDetails, Learned};
use crm_topology::units::{Span, Time};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::tables::{Snapshot, Tables};
use crate::clock;
use crate::readings::Stored;
use crate::sensors::Handles;
use crate::sessions::SessionState;

/// Lets the UPDATEs of one event arrive, such as the withdrawals of all the links of a router.
const GATHERING_GAP: Duration = Duration::from_millis(50);
const MAX_GATHERING: Duration = Duration::from_secs(1);
/// The least time between two rebuilds, and the wait after a change that could not be stored.
const SPACING: Span = Span::from_secs(1);
/// After a rebuild comes a rest of this many times as long as it took.
const REST_FACTOR: u64 = 9;
/// Marks a problem of the topology, rather than of the session that shows it.
const NOTE: &str = "topology: ";

struct Learner<'a> {
    handles: &'a Handles,
    tables: &'a Tables,
    next_rebuild: Time,
    warnings: Vec<String>,
}

/// Never returns.
pub(super) async fn run(handles: &Handles, tables: &Tables) {
    let mut learner = Learner { handles, tables, next_rebuild: Time::ZERO, warnings: Vec::new() };
    let (mut stored, mut is_behind) = (handles.readings.stored.subscribe(), false);
    loop {
        tokio::select! {
            () = tables.urgent.notified() => {}
            _ = stored.changed() => {}
            () = tables.routine.notified(), if !is_behind => {
                is_behind = true;
                continue;
            }
            () = sleep((learner.next_rebuild - clock::steady()).into()), if is_behind => {}
        }
        let quiet = async { while timeout(GATHERING_GAP, tables.urgent.notified()).await.is_ok() {} };
        let _ = timeout(MAX_GATHERING, quiet).await;
        let known = stored.borrow_and_update().clone();
        let Snapshot { feeds, in_step, disconnected } = tables.snapshot();
        handles.readings.in_step.lock().retain(|peer| in_step.contains(peer));
        is_behind = !learner.catch_up(known, feeds).await;
        if !is_behind {
            tables.forget(&disconnected);
            learner.show_in_step(in_step);
        }
    }
}

impl Learner<'_> {
    /// Gives whether all that the feeds say is now stored.
    async fn catch_up(&mut self, stored: Stored, feeds: Vec<Feed>) -> bool {
        let (known, known_details) = (stored.sensed.learned, stored.details);
        let (before, config) = ((known.clone(), known_details.clone()), self.handles.config.clone());
        let learn = move || learn_with_details(&before.0, &before.1, &feeds, &config.sensors.learning);
        let Ok(LearnOutcome { learned, details, warnings, .. }) = tokio::task::spawn_blocking(learn).await
        else {
            return false;
        };
        self.show_warnings(warnings);
        let is_rebuild = !learned.has_shape_of(&known) || !details.has_shape_of(&known_details);
        let started = clock::steady();
        let must_wait = is_rebuild && started < self.next_rebuild;
        let (learned, details) = if must_wait {
            with_link_states_only((&learned, &details), &known, &known_details)
        } else {
            (learned, details)
        };
        if learned == *known && details == *known_details {
            return !must_wait;
        }
        let job = self.handles.queue.enqueue(1, move |core, now| {
            // An operator may have removed a link meanwhile. That wakes the learner, which begins again.
            let is_current = Arc::ptr_eq(&core.layers.layout.sensed.learned, &known);
            is_current.then(|| core.learn(learned.into(), details.into(), now)).transpose()
        });
        let problem = match job.await.await {
            Ok(Ok(Some(()))) => None,
            Ok(Ok(None)) => return false,
            Ok(Err(fault)) => Some(fault.to_string()),
            Err(error) => Some(error.to_string()),
        };
        if let Some(problem) = &problem {
            warn!(problem, "what the routers say could not be taken in; it is tried again");
        }
        if problem.is_some() || (is_rebuild && !must_wait) {
            let now = clock::steady();
            self.next_rebuild = now + SPACING.max(Span::from_nanos(REST_FACTOR * (now - started).nanos()));
        }
        problem.is_none() && !must_wait
    }

    /// A session shows as up only once what it said is in force.
    fn show_in_step(&self, complete: Vec<IpAddr>) {
        self.handles.readings.in_step.lock().clone_from(&complete);
        for slot in &self.tables.slots {
            // The lock keeps the session from ending meanwhile.
            let table = slot.table.lock();
            if complete.contains(&slot.peer) && table.as_ref().is_some_and(|table| table.is_complete()) {
                self.handles.sessions.update(slot.protocol, &slot.name, |session| {
                    if std::mem::replace(&mut session.state, SessionState::Up) != SessionState::Up {
                        info!(peer = &*slot.name, "{} session in step", slot.protocol);
                    }
                });
            }
        }
    }

    /// Logs new warnings about the routes; the writer logs those about merging them with the file. The first of either
    /// kind is shown with each session that has no problem of its own.
    fn show_warnings(&mut self, warnings: Vec<String>) {
        warnings.iter().filter(|new| !self.warnings.contains(new)).for_each(|new| warn!("{NOTE}{new}"));
        self.warnings = warnings;
        let base = self.handles.readings.stored.borrow().base.clone();
        let mut all = self.warnings.iter().chain(&base.warnings);
        let shown = all.next().map(|first| match all.count() {
            0 => format!("{NOTE}{first}"),
            more => format!("{NOTE}{first} (and {more} more)"),
        });
        for slot in &self.tables.slots {
            self.handles.sessions.update(slot.protocol, &slot.name, |session| {
                if session.problem.is_empty() || session.problem.starts_with(NOTE) {
                    session.problem = shown.clone().unwrap_or_default();
                }
            });
        }
    }
}

/// The `known` topology with only the changes to the states of its links. A link that has come back changed, perhaps
/// with a new adjacency SID, stays down until the change is in force.
fn with_link_states_only(
    (learned, details): (&Learned, &IgpDetails),
    known: &Learned,
    known_details: &IgpDetails,
) -> (Learned, IgpDetails) {
    let (mut interim, mut interim_details) = (known.clone(), known_details.clone());
    for (key, old) in &mut interim.links {
        if let Some(new) = learned.links.get(key).filter(|new| new.is_withdrawn || new.ways == old.ways) {
            old.is_withdrawn = new.is_withdrawn;
        }
        if let Some((old, new)) = interim_details.links.get_mut(key).zip(details.links.get(key)) {
            (old.drained_at, old.is_out_of_view) = (new.drained_at, new.is_out_of_view);
        }
    }
    (interim, interim_details)
}
