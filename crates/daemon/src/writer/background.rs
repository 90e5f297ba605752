//! The repairs that no command waits for: rerouting after a failure that a sensor reports, rerouting preempted LSPs,
//! healing, which is a sweep that retries the LSPs that are down or lack a backup, and repacking.

use std::time::{Duration, Instant};

use crm_ledger::Repair;
use crm_topology::units::Time;

use super::job::{Job, Lane, SequenceId, Slice, Step};
use super::runner::Runner;
use super::scheduler::Scheduler;
use super::tasks::Repairing;
use crate::clock;
use crate::failure::WriterError;

/// After a sweep of healing or a round of repacking that takes longer than this, the next one waits.
const QUICK_SWEEP: Duration = Duration::from_millis(5);
/// It waits so many times as long as the sweep took, up to a limit. So steady releases cannot keep a core busy with
/// reservations that they do not help.
const PAUSE_FACTOR: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
enum Kind {
    ForSensors,
    ForVictims,
    /// With the time at which the sweep began.
    Healing(Instant),
    Repacking(Instant),
}

/// Queues the repairs that have come up, and gives whether there were any.
pub(super) fn begin(runner: &mut Runner, scheduler: &mut Scheduler) -> bool {
    let Runner { core, background, .. } = runner;
    let mut begun: Vec<_> = core.repairs.drain(..).map(|repair| (repair, Kind::ForSensors)).collect();
    if !background.has_victims
        && let Some(repair) = core.ledger.take_repair()
    {
        background.has_victims = true;
        begun.push((repair, Kind::ForVictims));
    }
    background.next_sweep.take_if(|next| *next <= clock::stopwatch());
    if !background.is_healing
        && background.next_sweep.is_none()
        && !scheduler.is_stopping()
        && let Some(repair) = core.ledger.begin_healing()
    {
        background.is_healing = true;
        begun.push((repair, Kind::Healing(clock::stopwatch())));
    }
    // Room goes first to the LSPs that are down.
    let may_repack = !(background.is_repacking
        || background.is_healing
        || background.has_victims
        || scheduler.is_stopping());
    background.repack_pause.take_if(|end| *end <= clock::stopwatch());
    background.next_round = background.repack_pause;
    if may_repack && background.repack_pause.is_none() && core.ledger.next_repack() < Time::NEVER {
        let now = clock::now();
        if let Some(round) = core.ledger.begin_repacking(now) {
            background.is_repacking = true;
            begun.push((round, Kind::Repacking(clock::stopwatch())));
        } else {
            background.next_round = Some(clock::stopwatch() + (core.ledger.next_repack() - now).into());
        }
    }
    let has_begun = !begun.is_empty();
    for (repair, kind) in begun {
        let job = BackgroundRepair { repairing: Repairing::new(repair), kind };
        scheduler.push(Lane::Repairs, SequenceId::next(), Box::new(job));
    }
    has_begun
}

/// When work of the same kind may begin again, if the work that has just ended was slow.
fn end_of_pause(began: Instant) -> Option<Instant> {
    let took = Some(began.elapsed()).filter(|&took| took > QUICK_SWEEP)?;
    Some(clock::stopwatch() + (took * PAUSE_FACTOR).min(LONGEST_PAUSE))
}

struct BackgroundRepair {
    repairing: Repairing,
    kind: Kind,
}

impl Job for BackgroundRepair {
    fn run(&mut self, runner: &mut Runner, slice: Slice) -> Step<usize> {
        self.repairing.work(runner, slice).map(|_| {
            // What it holds keeps other work waiting, and the job itself lives until the commit.
            self.repairing = Repairing::new(Repair::default());
            let background = &mut runner.background;
            match self.kind {
                Kind::ForSensors => {}
                Kind::ForVictims => background.has_victims = false,
                Kind::Healing(began) => {
                    (background.is_healing, background.next_sweep) = (false, end_of_pause(began))
                }
                Kind::Repacking(began) => {
                    (background.is_repacking, background.repack_pause) = (false, end_of_pause(began))
                }
            }
            0
        })
    }

    fn answer(self: Box<Self>, _: Result<(), WriterError>) {}
}
