//! The repairs that no command waits for: rerouting after a failure that a sensor reports, rerouting preempted LSPs,
//! and healing, which is a sweep that retries the LSPs that are down or lack a backup.

use std::time::{Duration, Instant};

use crm_ledger::Repair;

use super::job::{Job, Lane, SequenceId, Slice, Step};
use super::runner::Runner;
use super::scheduler::Scheduler;
use super::tasks::Repairing;
use crate::clock;
use crate::failure::WriterError;

/// After a sweep of healing that takes longer than this, the next one waits.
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
    let has_begun = !begun.is_empty();
    for (repair, kind) in begun {
        let job = BackgroundRepair { repairing: Repairing::new(repair), kind };
        scheduler.push(Lane::Repairs, SequenceId::next(), Box::new(job));
    }
    has_begun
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
                    let pause = Some(began.elapsed())
                        .filter(|&took| took > QUICK_SWEEP)
                        .map(|took| took * PAUSE_FACTOR);
                    background.next_sweep = pause.map(|pause| clock::stopwatch() + pause.min(LONGEST_PAUSE));
                    background.is_healing = false;
                }
            }
            0
        })
    }

    fn answer(self: Box<Self>, _: Result<(), WriterError>) {}
}
