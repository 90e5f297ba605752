//! What a client or a router asks for.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use crm_routing::{Sla, Traffic};
use crm_topology::text::quoted;
use crm_topology::units::{Ratio, Span, Time};
use crm_topology::{Name, named_variants};

use crate::{Classifier, Constraints, Diversity, Fault, Key, Waypoint};

/// The longest life, and the furthest start.
pub(crate) const MAX_SPAN: Span = Span::from_secs(36_500 * 86_400);

/// The priorities of RFC 3209, from 0, the highest, to 7.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Priority {
    setup: u8,
    hold: u8,
}

impl Priority {
    /// Preempts nothing, and yields to any other. The default.
    pub const LOWEST: Self = Self { setup: 7, hold: 7 };

    /// Preempts nothing, and yields to none.
    pub(crate) const IMMOVABLE: Self = Self { setup: 7, hold: 0 };

    /// Hold priority is that of setup if not given; setup is the lowest.
    pub fn new(setup: Option<u32>, hold: Option<u32>) -> Result<Self, Fault> {
        let level = |level: u32, field| {
            u8::try_from(level)
                .ok()
                .filter(|&level| level <= 7)
                .ok_or_else(|| Fault::invalid(field, "must be from 0 to 7"))
        };
        let setup = level(setup.unwrap_or(7), "setup_priority")?;
        let hold = level(hold.unwrap_or(setup.into()), "hold_priority")?;
        if hold > setup {
            let problem = "must be at least as high as the setup priority, or two LSPs could preempt each other for ever";
            return Err(Fault::invalid("hold_priority", problem));
        }
        Ok(Self { setup, hold })
    }

    /// It may preempt LSPs whose hold priority is a greater number than this.
    pub fn setup(self) -> u8 {
        self.setup
    }

    /// It may be preempted by requests whose setup priority is a lesser number than this.
    pub fn hold(self) -> u8 {
        self.hold
    }
}

/// Who asked for a reservation, and so who chooses its path.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// A client of the API.
    #[default]
    Client,
    /// A router was given a path, and has not yet reported the LSP.
    Requested,
    /// A router's LSP, which the ledger may move.
    Delegated,
    /// A router's LSP, which is booked where the router has it, even on links that lack the room.
    Reported,
}

named_variants!(Origin, "origin", {
    Client => "client", Requested => "requested", Delegated => "delegated", Reported => "reported",
});

/// How an LSP is set up (RFC 8408).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Setup {
    /// The head-end signals each hop.
    RsvpTe,
    /// The head-end pushes a label for each hop.
    SegmentRouting,
}

named_variants!(Setup, "setup type", { RsvpTe => "rsvp-te", SegmentRouting => "segment-routing" });

/// A request for an LSP.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// Its owner and name.
    pub key: Key,
    /// The ingress node.
    pub source: Name,
    /// The egress node.
    pub destination: Name,
    /// The traffic and its bounds.
    pub sla: Sla,
    /// When it begins; now if not given.
    pub start: Option<Time>,
    /// Set if the start was asked for as this long from now. A retry is then known by it, and not by `start`.
    pub start_delay: Option<Span>,
    /// How long it lasts from its start; until it is released if not given.
    pub duration: Option<Span>,
    /// The traffic class; the policy's default if not given.
    pub class: Option<Name>,
    /// Whom it may preempt, and who may preempt it.
    pub priority: Priority,
    /// What else its path must do.
    pub constraints: Option<Arc<Constraints>>,
    /// Who asks.
    pub origin: Origin,
    /// How a router wants its own LSP set up. A client leaves that to the head-end.
    pub setup: Option<Setup>,
}

/// Fingerprints are stored, so a field that a request does not use must add nothing to its hash.
impl Hash for Request {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self {
            key,
            source,
            destination,
            sla,
            start,
            start_delay,
            duration,
            class,
            priority,
            constraints,
            origin,
            setup,
        } = self;
        let start = start.filter(|_| start_delay.is_none());
        (key, source, destination, sla, start, duration, class, priority, constraints, origin, setup)
            .hash(state);
        start_delay.iter().for_each(|delay| delay.hash(state));
    }
}

impl Request {
    /// From now until it is released, with no constraints.
    pub fn new(key: Key, source: Name, destination: Name, sla: Sla) -> Self {
        Self {
            key,
            source,
            destination,
            sla,
            start: None,
            start_delay: None,
            duration: None,
            class: None,
            priority: Priority::LOWEST,
            constraints: None,
            origin: Origin::Client,
            setup: None,
        }
    }

    /// The same request with other traffic.
    pub fn with_traffic(&self, traffic: Traffic) -> Self {
        Self { sla: Sla { traffic, ..self.sla }, ..self.clone() }
    }

    /// Whether it books both directions.
    pub fn is_two_way(&self) -> bool {
        self.constraints.as_ref().is_some_and(|constraints| constraints.two_way)
    }

    /// The packets that it is for; none if it names no traffic.
    pub fn classifiers(&self) -> &[Classifier] {
        self.constraints.as_ref().map_or(&[], |constraints| &constraints.classifiers)
    }

    /// The backup that it asks for.
    pub fn protection(&self) -> Option<crm_routing::Disjoint> {
        self.constraints.as_ref()?.protection
    }

    /// Whether the backup that it asks for may share bandwidth with others.
    #[inline]
    pub fn has_shared_backup(&self) -> bool {
        self.constraints.as_ref().is_some_and(|constraints| constraints.shared_backup)
    }

    pub(crate) fn waypoints(&self) -> &[Waypoint] {
        self.constraints.as_ref().map_or(&[], |rules| &rules.via)
    }

    #[inline]
    pub(crate) fn diversity(&self) -> &[Diversity] {
        self.constraints.as_ref().map_or(&[], |rules| &rules.diversity)
    }

    #[inline]
    pub(crate) fn diverse_from(&self) -> &[Diversity] {
        self.constraints.as_ref().map_or(&[], |rules| &rules.diverse_from)
    }

    /// The key of a reservation that it is diverse from.
    pub(crate) fn key_of(&self, term: &Diversity) -> Key {
        Key { owner: self.key.owner.clone(), name: term.name.clone() }
    }

    /// The same request, with its best-effort diversity made strict; or just that of links. Of the reservations that it
    /// names, this applies only to those `among` the keys.
    pub(crate) fn insisting(&self, among: &[&Key], only_links: bool) -> Self {
        let mut request = self.clone();
        let Some(rules) = request.constraints.as_mut().map(Arc::make_mut) else { return request };
        let named = rules.diverse_from.iter_mut().filter(|term| among.contains(&&self.key_of(term)));
        for term in rules.diversity.iter_mut().chain(named).filter(|term| !term.is_strict) {
            if only_links {
                (term.by_nodes, term.by_srlgs) = (false, false);
            }
            term.is_strict = true;
        }
        request
    }

    /// Checks all that does not depend on the network, and gives the end.
    pub(crate) fn check(&self, now: Time) -> Result<Time, Fault> {
        if self.source == self.destination {
            return Err(Fault::invalid("destination", format!("{} is the source too", quoted(&self.source))));
        }
        if self.origin == Origin::Client
            && self.key.owner.as_ref().is_some_and(|owner| owner.starts_with(Key::ROUTER_PREFIX))
        {
            return Err(Fault::invalid(
                "owner",
                format!("one that begins with {} is kept for routers", Key::ROUTER_PREFIX),
            ));
        }
        check_traffic(self.sla.traffic)?;
        if self.sla.bounds.loss.is_some_and(|loss| loss >= Ratio::ONE) {
            return Err(Fault::invalid("loss", "must be under 100%; one percent is 1% or 0.01"));
        }
        if self.sla.bounds.hops == Some(0) {
            return Err(Fault::invalid("max_hops", "must be at least 1"));
        }
        let start = self.start.unwrap_or(now);
        if start - now > MAX_SPAN {
            return Err(Fault::invalid("start", "must be within 100 years"));
        }
        let end = end_after(start, self.duration)?;
        if end <= now {
            Err(Fault::invalid("start", "is so long ago that the reservation is already over"))
        } else {
            Ok(end)
        }
    }

    /// The first field in which the two differ.
    pub(crate) fn difference(&self, other: &Self) -> Option<&'static str> {
        let (ours, theirs) = (self.sla.bounds, other.sla.bounds);
        let fields = [
            ("source", self.source == other.source),
            ("destination", self.destination == other.destination),
            ("latency", ours.latency == theirs.latency),
            ("jitter", ours.jitter == theirs.jitter),
            ("loss", ours.loss == theirs.loss),
            ("max_hops", ours.hops == theirs.hops),
            (
                "start",
                self.start == other.start
                    || self.start_delay.is_some() && self.start_delay == other.start_delay,
            ),
            ("duration", self.duration == other.duration),
            ("class", self.class == other.class),
            ("setup_priority", self.priority.setup == other.priority.setup),
            ("hold_priority", self.priority.hold == other.priority.hold),
            ("two_way", self.is_two_way() == other.is_two_way()),
            ("protection", self.protection() == other.protection()),
            ("shared_backup", self.has_shared_backup() == other.has_shared_backup()),
            ("classifiers", self.classifiers() == other.classifiers()),
            ("constraints", self.constraints == other.constraints),
            (traffic_field(other.sla.traffic), self.sla.traffic == other.sla.traffic),
        ];
        fields.into_iter().find(|(_, is_same)| !is_same).map(|(field, _)| field)
    }

    /// Equal for equal requests, in every run of one build. It is kept only for the retry window.
    pub fn fingerprint(&self) -> u64 {
        foldhash::quality::FixedState::with_seed(0).hash_one(self)
    }
}

/// The field that says how much of this traffic there is.
fn traffic_field(traffic: Traffic) -> &'static str {
    if matches!(traffic, Traffic::Calls { .. }) { "calls" } else { "bandwidth" }
}

pub(crate) fn check_traffic(traffic: Traffic) -> Result<(), Fault> {
    match traffic {
        _ if traffic.amount() == 0 => Err(Fault::invalid(traffic_field(traffic), "must be more than zero")),
        Traffic::Calls { count, .. } if count > Traffic::MAX_CALLS => {
            Err(Fault::invalid("calls", format!("must be at most {}", Traffic::MAX_CALLS)))
        }
        Traffic::Bursty { burst_bytes, packet_bytes, .. }
            if packet_bytes == 0 || burst_bytes < packet_bytes =>
        {
            Err(Fault::invalid(
                "burst",
                format!("must hold at least one packet, which has {packet_bytes} bytes"),
            ))
        }
        _ => Ok(()),
    }
}

/// When something that begins at `start` ends; never, if it has no duration.
#[inline]
pub(crate) fn end_after(start: Time, duration: Option<Span>) -> Result<Time, Fault> {
    match duration {
        None => Ok(Time::NEVER),
        Some(duration) if duration > Span::ZERO && duration <= MAX_SPAN => Ok(start + duration),
        Some(_) => Err(Fault::invalid("duration", "must be more than zero and at most 100 years")),
    }
}
