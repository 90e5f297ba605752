//! The repairs that no command waits for: after what sensors report, for the victims of preemption, and healing.

use std::time::{Duration, Instant};

use crm_ledger::Repair;

use super::Unserved;
use super::desk::Desk;
use super::inbox::{Inbox, Job, Lane, Slice, Step};
use super::tasks::Repairing;
use crate::clock;

/// After a sweep of healing that takes longer than this, the next one waits.
const QUICK_SWEEP: Duration = Duration::from_millis(5);
/// It waits so many times as long as the sweep took, up to a limit. So steady releases cannot keep a core busy with
/// reservations that they do not help.
const PAUSE_FACTOR: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
enum Kind {
    Sensed,
    ForVictims,
    /// With when it began.
    Healing(Instant),
}

/// What is under way.
#[derive(Default)]
pub(super) struct Background {
    has_victims: bool,
    is_healing: bool,
    /// When the next sweep may begin, if it has to wait.
    next_sweep: Option<Instant>,
}

impl Background {
    /// How long the writer may sleep.
    pub(super) fn longest_sleep(&self) -> Duration {
        self.next_sweep.map_or(Duration::MAX, |next| next.saturating_duration_since(clock::stopwatch()))
    }
}

/// Queues the repairs that have come up, and gives whether there were any.
pub(super) fn begin(desk: &mut Desk, inbox: &mut Inbox) -> bool {
    let Desk { core, background, shared, .. } = desk;
    let mut begun: Vec<_> = core.repairs.drain(..).map(|repair| (repair, Kind::Sensed)).collect();
    if !background.has_victims
        && let Some(repair) = core.ledger.take_repair()
    {
        background.has_victims = true;
        begun.push((repair, Kind::ForVictims));
    }
    background.next_sweep.take_if(|next| *next <= clock::stopwatch());
    if !background.is_healing
        && background.next_sweep.is_none()
        && !inbox.is_stopping()
        && let Some(repair) = core.ledger.begin_healing()
    {
        background.is_healing = true;
        begun.push((repair, Kind::Healing(clock::stopwatch())));
    }
    let has_begun = !begun.is_empty();
    for (repair, kind) in begun {
        let job = BackgroundRepair { repairing: Repairing::new(repair), kind };
        inbox.push(Lane::Repairs, shared.queue.sequence(), Box::new(job));
    }
    has_begun
}

struct BackgroundRepair {
    repairing: Repairing,
    kind: Kind,
}

impl Job for BackgroundRepair {
    fn run(&mut self, desk: &mut Desk, slice: Slice) -> Step<usize> {
        self.repairing.work(desk, slice).map(|_| {
            // What it holds keeps other work waiting, and the job itself lives until the commit.
            self.repairing = Repairing::new(Repair::default());
            let background = &mut desk.background;
            match self.kind {
                Kind::Sensed => {}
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

    fn answer(self: Box<Self>, _: Result<(), Unserved>) {}
}
