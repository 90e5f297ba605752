//! A client's commands on one reservation, and their answers.

use std::sync::Arc;

use crm_ledger::{Denial, Fault, Flags, Granted, Key, Ledger, Request, Reservation};
use crm_routing::Traffic;
use crm_topology::named_variants;
use crm_topology::units::{Span, Time};

/// The commands that can be refused.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation {
    Reserve,
    Renew,
    Resize,
}

named_variants!(Operation, "operation", { Reserve => "reserve", Renew => "renew", Resize => "resize" });

/// What a client can do to one reservation.
#[derive(Debug)]
pub(crate) enum Command {
    Reserve(Request, Flags),
    Release(Key),
    Renew(Key, Option<Span>),
    Resize(Key, Traffic, Flags),
}

pub(crate) enum Answer {
    Decided(Operation, Result<Granted, Denial>),
    Released(Result<Option<Arc<Reservation>>, Fault>),
}

impl Command {
    pub(crate) fn is_dry_run(&self) -> bool {
        matches!(self, Self::Reserve(_, flags) | Self::Resize(_, _, flags) if flags.dry_run)
    }

    /// Runs it to its end, however long that takes.
    pub(crate) fn run(self, ledger: &mut Ledger, now: Time) -> Answer {
        match self {
            Self::Reserve(request, flags) => {
                Answer::Decided(Operation::Reserve, ledger.reserve(request, flags, now))
            }
            Self::Renew(key, duration) => {
                Answer::Decided(Operation::Renew, ledger.renew(&key, duration, now))
            }
            Self::Resize(key, traffic, flags) => {
                Answer::Decided(Operation::Resize, ledger.resize(&key, traffic, flags, now))
            }
            Self::Release(key) => Answer::Released(ledger.release(&key, now)),
        }
    }
}
