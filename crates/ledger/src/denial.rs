//! The two ways to say no: a refusal is an ordinary answer, and a fault is a mistake in the command.

use std::fmt;
use std::sync::Arc;

use crm_routing::{Bound, Bounds, Miss, Totals};
use crm_topology::text::quoted;
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{Name, Topology, named_variants};

use crate::{Fault, Request};

/// Why a command changed nothing.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Denial {
    /// The network cannot carry it.
    #[error("{0}")]
    Refused(Box<Refusal>),
    /// The command is at fault.
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// The kinds of refusal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The open links do not join the two ends.
    NoRoute,
    /// The latency bound cannot be met.
    Delay,
    /// The jitter bound cannot be met.
    Jitter,
    /// The loss bound cannot be met.
    Loss,
    /// The hop bound cannot be met.
    Hops,
    /// A link lacks room.
    Bandwidth,
    /// A link has room, but not for this class.
    ClassLimit,
    /// The constraints leave no path.
    Constraint,
    /// There is no disjoint pair.
    Protection,
    /// The scheme declined it.
    Policy,
    /// The search ran out of work.
    SearchLimit,
    /// A link is closed for maintenance at some time of it.
    Maintenance,
}

named_variants!(Reason, "reason", {
    NoRoute => "no_route", Delay => "delay", Jitter => "jitter", Loss => "loss", Hops => "hops",
    Bandwidth => "bandwidth", ClassLimit => "class_limit", Constraint => "constraint", Protection => "protection",
    Policy => "policy", SearchLimit => "search_limit", Maintenance => "maintenance",
});

/// Changes to a refused request, any one of which would be admitted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offer {
    /// The most bandwidth.
    pub bandwidth: Option<Bandwidth>,
    /// The most calls.
    pub calls: Option<u32>,
    /// The least latency bound.
    pub latency: Option<Span>,
    /// The earliest start, for the same duration.
    pub start: Option<Time>,
    /// How many other LSPs would move, if it [let them](crate::Ledger::making_room).
    pub moves: Option<u32>,
}

/// Why the network cannot carry a request. It is put into words only when it is printed.
#[derive(Debug, Clone)]
pub struct Refusal {
    /// The kind.
    pub reason: Reason,
    /// Empty unless it was asked for.
    pub offer: Offer,
    pub(crate) miss: Miss,
    /// What was refused.
    pub request: Request,
    /// Those of the request, and of its head-end.
    pub(crate) bounds: Bounds,
    pub(crate) topology: Arc<Topology>,
    /// What else bears on it: a class, the constraints, the calendar.
    pub(crate) notes: Vec<String>,
    /// Whether it had to keep off the paths of other reservations.
    pub(crate) has_peers: bool,
}

impl Refusal {
    /// The link that lacked room.
    pub fn link(&self) -> Option<&Name> {
        match self.miss {
            Miss::Bandwidth { link, .. } => Some(&self.topology.link(link).name),
            _ => None,
        }
    }

    /// Whether the end of other reservations might have admitted it.
    pub(crate) fn may_be_for_room(&self) -> bool {
        !matches!(self.miss, Miss::NoRoute | Miss::Exceeds { .. }) || self.has_peers
    }

    fn write_bound(&self, f: &mut fmt::Formatter<'_>, bound: Bound, best: &Totals) -> fmt::Result {
        let Bounds { latency, jitter, loss, hops } = self.bounds;
        let (most, found) = match bound {
            Bound::Latency => {
                (latency.unwrap_or_default().to_string(), format!("{:.3} of link delay", best.delay))
            }
            Bound::Jitter => {
                (jitter.unwrap_or_default().to_string(), format!("{:.3} of link jitter", best.jitter))
            }
            Bound::Loss => (loss.unwrap_or_default().to_string(), format!("{:.6} loss", best.loss())),
            Bound::Hops => (hops.unwrap_or_default().to_string(), format!("{} hops", best.hops)),
        };
        write!(f, "the {bound} bound of {most} is not met: the best path found has {found}")
    }
}

/// A path has room, and its segment list is too long even with node SIDs. More room on another path may help.
pub(crate) const TOO_MANY_LABELS: Miss =
    Miss::Declined("no path that fits was found with a segment list within the head-end's maximum SID depth");

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.miss {
            Miss::NoRoute if self.reason == Reason::Constraint => {
                f.write_str("no path keeps the constraints")
            }
            Miss::NoRoute => f.write_str("no open links join the two nodes"),
            Miss::Exceeds { bound, best } => self.write_bound(f, *bound, best),
            Miss::Bandwidth { link, .. } if self.reason == Reason::Maintenance => {
                write!(f, "link {} is closed for some of that time", quoted(&self.topology.link(*link).name))
            }
            Miss::Bandwidth { link, needed, free } => {
                let link = self.topology.link(*link);
                let [from, to] = [link.from, link.to].map(|end| &self.topology.node(end).name);
                write!(
                    f,
                    "it needs {needed:#}, and link {} from {from} to {to} has {free:#} free",
                    quoted(&link.name)
                )
            }
            Miss::Declined(why) if self.miss == TOO_MANY_LABELS => f.write_str(why),
            Miss::Declined(why) => write!(f, "the scheme declined it: {why}"),
            Miss::NoDisjointPair(None) => f.write_str("no two paths that fit are disjoint"),
            Miss::NoDisjointPair(Some(risk)) => {
                let (kind, name) = risk.describe(&self.topology);
                write!(f, "there is no backup: every path that fits depends on {kind} {}", quoted(name))
            }
            Miss::SearchLimit => {
                f.write_str("the search reached its work limit; loosen a bound, or raise search_limit")
            }
        }?;
        self.notes.iter().try_for_each(|note| write!(f, "; {note}"))
    }
}
