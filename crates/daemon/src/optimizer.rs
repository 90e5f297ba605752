//! Re-optimising the whole network. The plan is made on a copy of the ledger, and the writer then makes its moves, a few
//! at a time between other commands.

use std::sync::Arc;
use std::time::Duration;

use crm_ledger::{Cause, Event, Key, Ledger, Move, Network, NotMoved, OptimizationLimits};
use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Time};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::access::Caller;
use crate::blocking::blocking;
use crate::clock;
use crate::failure::Failure;
use crate::ledger_copy::LedgerCopier;
use crate::view::View;
use crate::writer::Core;

/// Each takes the writer some microseconds.
const MOVES_PER_JOB: usize = 256;
/// How long a move waits for routers to confirm the moves that make room for it, and how often it is tried meanwhile.
const ROUTER_WAIT: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_millis(50);

/// The share of its reservable bandwidth that each directed link has booked.
pub(crate) struct Utilization {
    pub(crate) network: Arc<Network>,
    pub(crate) by_link: Vec<f64>,
}

impl Utilization {
    pub(crate) fn now(view: &View) -> Self {
        let (snapshot, _, loads) = view.loads(|network| 0..network.topology().link_count());
        Self::new(snapshot.network, loads.iter().map(|load| load.total()))
    }

    fn of(ledger: &Ledger) -> Self {
        Self::new(ledger.network().clone(), ledger.booked().iter().copied())
    }

    fn new(network: Arc<Network>, booked: impl Iterator<Item = Bandwidth>) -> Self {
        let share = |(link, booked): (u32, Bandwidth)| match network.reservable(LinkId(link)) {
            Bandwidth::ZERO => 0.0,
            reservable => booked.as_f64() / reservable.as_f64(),
        };
        Self { by_link: (0..).zip(booked).map(share).collect(), network }
    }

    pub(crate) fn peak(&self) -> f64 {
        self.by_link.iter().copied().fold(0.0, f64::max)
    }
}

/// What a re-optimisation has done, or would do.
pub(crate) struct Report {
    pub(crate) at: Time,
    pub(crate) is_dry_run: bool,
    pub(crate) before: Utilization,
    pub(crate) after: Utilization,
    /// None for one reservation.
    pub(crate) lower_bound: Option<f64>,
    /// In their order.
    pub(crate) moves: Vec<Move>,
    pub(crate) events: Vec<Event>,
    /// The planned moves that no longer fitted when their turn came.
    pub(crate) skipped: usize,
}

impl Report {
    /// That of one reservation, which the events have moved or not.
    pub(crate) fn of_one([before, after]: [Utilization; 2], moves: Vec<Move>, events: Vec<Event>) -> Self {
        Self {
            at: clock::now(),
            is_dry_run: false,
            before,
            after,
            lower_bound: None,
            moves,
            events,
            skipped: 0,
        }
    }
}

pub(crate) struct Optimizer {
    copier: Arc<LedgerCopier>,
    /// One run at a time, since each takes a core and would outdate the other's plan.
    turn: Arc<Mutex<()>>,
    /// For the page.
    latest: parking_lot::Mutex<Option<Arc<Report>>>,
}

impl Optimizer {
    pub(crate) fn new(copier: Arc<LedgerCopier>) -> Self {
        Self { copier, turn: Arc::default(), latest: Default::default() }
    }

    pub(crate) fn latest(&self) -> Option<Arc<Report>> {
        self.latest.lock().clone()
    }

    pub(crate) fn is_running(&self) -> bool {
        self.turn.try_lock().is_err()
    }

    /// Begins a dry run, whose report becomes the latest. It does nothing while another run is under way.
    pub(crate) fn begin_dry_run(self: Arc<Self>) {
        if let Ok(turn) = self.turn.clone().try_lock_owned() {
            tokio::spawn(async move {
                if let Ok((report, _, _turn)) = self.plan(OptimizationLimits::default(), turn).await {
                    self.keep(report);
                }
            });
        }
    }

    pub(crate) async fn dry_run(&self, limits: OptimizationLimits) -> Result<Arc<Report>, Failure> {
        let (report, _, _turn) = self.plan(limits, self.turn.clone().lock_owned().await).await?;
        Ok(self.keep(report))
    }

    /// If the caller goes away, the moves that are not yet queued are not made.
    pub(crate) async fn run(
        &self,
        caller: &Caller,
        limits: OptimizationLimits,
    ) -> Result<Arc<Report>, Failure> {
        let (mut report, peak, _turn) = self.plan(limits, self.turn.clone().lock_owned().await).await?;
        let mut left = std::mem::take(&mut report.moves);
        (report.is_dry_run, report.skipped, report.events) = (false, left.len(), Vec::new());
        let (mut description, mut last_move) = (Some("reoptimize".to_owned()), clock::stopwatch());
        loop {
            let (made, mut is_waiting) = (report.moves.len(), false);
            for (planned, outcome) in
                self.try_each(caller, description.take(), std::mem::take(&mut left), peak).await?
            {
                match outcome {
                    Ok(event) => {
                        report.moves.push(planned);
                        report.events.push(event);
                    }
                    Err(NotMoved::Outdated) => {}
                    Err(why) => {
                        is_waiting |= why == NotMoved::AwaitingRemoval;
                        left.push(planned);
                    }
                }
            }
            if report.moves.len() > made && !left.is_empty() {
                last_move = clock::stopwatch();
            } else if is_waiting && last_move.elapsed() < ROUTER_WAIT {
                tokio::time::sleep(RETRY_INTERVAL).await;
            } else {
                break;
            }
        }
        report.skipped -= report.moves.len();
        report.after = Utilization::now(&self.copier.view);
        Ok(self.keep(report))
    }

    /// What re-optimising one reservation would do.
    pub(crate) async fn dry_run_of_one(&self, key: Key) -> Result<Report, Failure> {
        let (mut ledger, turn) = self.copier.copy(self.turn.clone().lock_owned().await).await?;
        blocking(move || {
            let (_turn, now) = (turn, clock::now());
            ledger.advance(now);
            let (before, old) = (Utilization::of(&ledger), ledger.get(&key).cloned());
            let has_moved = ledger.reoptimize(&key, now)?;
            let moves = old
                .zip(ledger.get(&key).cloned())
                .filter(|_| has_moved)
                .map(|(old, new)| Move::new(old, new));
            let report = Report::of_one(
                [before, Utilization::of(&ledger)],
                Vec::from_iter(moves),
                own_events(&mut ledger),
            );
            Ok(Report { is_dry_run: true, ..report })
        })
        .await?
    }

    fn keep(&self, report: Report) -> Arc<Report> {
        self.latest.lock().insert(report.into()).clone()
    }

    /// Gives the highest peak on the way too.
    async fn plan(
        &self,
        limits: OptimizationLimits,
        turn: OwnedMutexGuard<()>,
    ) -> Result<(Report, f64, OwnedMutexGuard<()>), Failure> {
        let (mut ledger, turn) = self.copier.copy(turn).await?;
        blocking(move || {
            let at = clock::now();
            ledger.advance(at);
            let (before, plan) = (Utilization::of(&ledger), ledger.optimize(limits, at));
            let (after, events) = (Utilization::of(&ledger), own_events(&mut ledger));
            let (lower_bound, moves) = (Some(plan.lower_bound), plan.moves);
            let report =
                Report { at, is_dry_run: true, before, after, lower_bound, moves, events, skipped: 0 };
            (report, plan.peak_between, turn)
        })
        .await
    }

    /// The description is for the audit log, which gets it even if there is no move.
    async fn try_each(
        &self,
        caller: &Caller,
        mut description: Option<String>,
        moves: Vec<Move>,
        peak: f64,
    ) -> Result<Vec<(Move, Result<Event, NotMoved>)>, Failure> {
        let (mut left, mut outcomes) = (moves.into_iter(), Vec::new());
        while left.len() > 0 || description.is_some() {
            let some: Vec<Move> = left.by_ref().take(MOVES_PER_JOB).collect();
            let make = move |core: &mut Core, now| {
                let outcomes: Vec<_> =
                    some.iter().map(|planned| core.make_move(planned, peak, now)).collect();
                Ok(some.into_iter().zip(outcomes))
            };
            outcomes.extend(self.copier.queue.run_for(caller, description.take(), make).await?);
        }
        Ok(outcomes)
    }
}

/// Those of a copy, less the expiries that were due.
fn own_events(ledger: &mut Ledger) -> Vec<Event> {
    ledger.drain_events().filter(|event| event.cause == Some(Cause::Reoptimization)).collect()
}
