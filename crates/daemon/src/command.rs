//! A client's commands on its reservations, and their answers.

use std::sync::Arc;

use crm_ledger::{
    Actor, Amendment, Applied, Deferred, Denial, Fault, Flags, Granted, Key, Ledger, Plan, Request,
    Reservation, Step,
};
use crm_routing::Traffic;
use crm_topology::named_variants;
use crm_topology::units::{Span, Time};

/// The commands that can be refused.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation {
    Reserve,
    Renew,
    Resize,
    Amend,
}

named_variants!(Operation, "operation", { Reserve => "reserve", Renew => "renew", Resize => "resize", Amend => "amend" });

/// What a client can do to its reservations.
#[derive(Debug)]
pub(crate) enum Command {
    Reserve(Request, Flags),
    /// A dry run of a request that lists up to so many paths.
    Alternatives(Request, usize, Flags),
    ReserveTogether(Vec<Request>, Flags),
    Release(Key),
    Renew(Key, Option<Span>),
    Resize(Key, Traffic, Flags),
    Amend(Key, Amendment, Flags),
    /// A request, resize or amendment that may move other LSPs.
    MakingRoom(Box<Self>),
    /// Steps of a set of demands that the caller may book, all or nothing.
    Apply(Vec<Step>),
}

pub(crate) enum Answer {
    Decided(Operation, Result<Granted, Denial>),
    DecidedTogether(Result<Vec<Granted>, Denial>),
    /// For each step.
    Applied(Result<Vec<Vec<Applied>>, Denial>),
    Released(Result<Option<Arc<Reservation>>, Fault>),
}

impl Command {
    pub(crate) fn making_room(self, is_allowed: bool) -> Self {
        if is_allowed { Self::MakingRoom(self.into()) } else { self }
    }

    pub(crate) fn is_dry_run(&self) -> bool {
        match self {
            Self::Reserve(_, flags)
            | Self::ReserveTogether(_, flags)
            | Self::Resize(_, _, flags)
            | Self::Amend(_, _, flags) => flags.dry_run,
            Self::Alternatives(..) => true,
            Self::MakingRoom(command) => command.is_dry_run(),
            Self::Release(_) | Self::Renew(..) | Self::Apply(_) => false,
        }
    }

    /// Runs it within the ledger's budget. After [`Deferred::Search`], `plan` is what that search made.
    #[inline]
    pub(crate) fn attempt(
        &self,
        ledger: &mut Ledger,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Answer, Deferred> {
        Ok(match self {
            Self::Reserve(request, flags) => {
                Answer::Decided(Operation::Reserve, ledger.try_reserve(request, *flags, by, plan, now)?)
            }
            Self::Alternatives(request, count, flags) => Answer::Decided(
                Operation::Reserve,
                ledger.try_alternatives((request, *count), *flags, by, plan, now)?,
            ),
            Self::ReserveTogether(requests, flags) => {
                Answer::DecidedTogether(ledger.try_reserve_together(requests, *flags, by, plan, now)?)
            }
            Self::Renew(key, duration) => {
                Answer::Decided(Operation::Renew, ledger.try_renew(key, *duration, by, plan, now)?)
            }
            Self::Resize(key, traffic, flags) => {
                Answer::Decided(Operation::Resize, ledger.try_resize(key, *traffic, *flags, by, plan, now)?)
            }
            Self::Amend(key, amendment, flags) => {
                Answer::Decided(Operation::Amend, ledger.try_amend(key, amendment, *flags, by, plan, now)?)
            }
            Self::MakingRoom(command) => {
                let (operation, key) = match &**command {
                    Self::Reserve(request, _) | Self::Alternatives(request, ..) => {
                        (Operation::Reserve, &request.key)
                    }
                    Self::Resize(key, ..) => (Operation::Resize, key),
                    Self::Amend(key, ..) => (Operation::Amend, key),
                    other => return other.attempt(ledger, by, plan, now),
                };
                let decide = |ledger: &mut Ledger| match command.attempt(ledger, by, plan, now)? {
                    Answer::Decided(_, decided) => Ok(decided),
                    _ => unreachable!("those commands are answered with a decision"),
                };
                Answer::Decided(operation, ledger.making_room(key, decide)?)
            }
            Self::Apply(steps) => Answer::Applied(ledger.try_apply(steps, by, plan, now)?),
            Self::Release(key) => Answer::Released(ledger.release(key, now)),
        })
    }

    /// Takes the same steps as the writer, one after another, until the command and its victims are settled.
    pub(crate) fn run(&self, ledger: &mut Ledger, by: Actor, now: Time) -> Answer {
        let answer = until_done(ledger, |ledger, plan| self.attempt(ledger, by, plan, now));
        if let Some(mut repair) = ledger.take_repair() {
            while !repair.is_done() {
                until_done(ledger, |ledger, plan| ledger.repair(&mut repair, plan, now));
            }
        }
        answer
    }
}

/// Repeats a step on a ledger that nothing else changes, where it can wait only for the calendar.
fn until_done<T>(
    ledger: &mut Ledger,
    mut step: impl FnMut(&mut Ledger, Option<&Plan>) -> Result<T, Deferred>,
) -> T {
    let mut plan = None;
    loop {
        match step(ledger, plan.as_ref()) {
            Ok(done) => return done,
            Err(Deferred::Search(search)) => plan = Some(search.run()),
            Err(Deferred::Wait(_)) => drop(ledger.upkeep()),
        }
    }
}
