//! Writes the PCRep or PCErr that answers a request for a path (RFC 5440, section 6.5).

use std::net::IpAddr;

use crm_ledger::{Denial, Reason};
use crm_routing::Route;
use crm_topology::Name;

use super::{HeadEndContext, Output, te_attributes};
use crate::pcep::attributes::{LEAST_COST, MAX_HOPS};
use crate::pcep::codec::{ErrorCode, Hop, Kind, Message, Metric, Object, Rp};
use crate::pcep::requests::RequestedPath;
use crate::pcep::{Attributes, grammar};

/// The bits of the NO-PATH-VECTOR.
const UNAVAILABLE: u32 = 0x1;
const UNKNOWN_DESTINATION: u32 = 0x2;
const UNKNOWN_SOURCE: u32 = 0x4;

/// An ignored object that is longer is not sent back, so that a reply always fits in a message.
const MAX_IGNORED_BYTES: usize = 256;

/// One path of a reply.
pub(super) struct Path {
    pub(super) hops: Vec<Hop>,
    /// None for the path of a PCE-initiated LSP, of which no metric is asked.
    pub(super) route: Option<Route>,
    /// The temporary reservation or the LSP for which its bandwidth was set aside.
    pub(super) name: Option<Name>,
}

/// Why a request gets no path.
#[derive(Clone)]
pub(super) enum Failure {
    Error(ErrorCode),
    NoPath { vector: u32, reason: Option<Reason>, problem: String },
}

impl Failure {
    pub(super) fn no_path(problem: String) -> Self {
        Self::NoPath { vector: 0, reason: None, problem }
    }

    pub(super) fn constraints(problem: String) -> Self {
        Self::NoPath { vector: 0, reason: Some(Reason::Constraint), problem }
    }

    pub(super) fn unavailable(problem: String) -> Self {
        Self::NoPath { vector: UNAVAILABLE, reason: None, problem }
    }

    pub(super) fn unknown_destination(address: IpAddr) -> Self {
        Self::NoPath {
            vector: UNKNOWN_DESTINATION,
            reason: None,
            problem: format!("no node has the address {address}"),
        }
    }

    pub(super) fn foreign_source(address: IpAddr) -> Self {
        Self::NoPath { vector: UNKNOWN_SOURCE, reason: None, problem: format!("{address} is another router") }
    }
}

impl From<Denial> for Failure {
    fn from(denial: Denial) -> Self {
        let reason = if let Denial::Refused(refusal) = &denial { Some(refusal.reason) } else { None };
        Self::NoPath { vector: 0, reason, problem: denial.to_string() }
    }
}

impl HeadEndContext<'_> {
    pub(super) fn send_reply(&mut self, asked: &RequestedPath, outcome: Result<Vec<Path>, Failure>) {
        // The O flag is cleared, since each path is strict.
        let kept = Rp::PRIORITY | Rp::REOPTIMIZATION | Rp::TWO_WAY | Rp::WANTS_OBJECTIVE;
        let rp = Object::Rp(Rp { flags: asked.rp.flags & kept, ..asked.rp });
        let is_too_long = |paths: &[Path]| paths.iter().any(|path| path.hops.len() > MAX_HOPS);
        let outcome = match outcome {
            Ok(paths) if is_too_long(&paths) => {
                Err(Failure::no_path(format!("the path has over {MAX_HOPS} hops")))
            }
            outcome => outcome,
        };
        let objects: Vec<_> = match outcome {
            Ok(paths) => {
                paths.iter().flat_map(|path| self.path_objects(asked, path, paths.len() > 1)).collect()
            }
            Err(Failure::Error(code)) => return self.output(Output::Send(grammar::error(Some(rp), code))),
            Err(Failure::NoPath { vector, reason, problem }) => {
                self.output(Output::Warning(format!(
                    "its request for a path to {} has none: {problem}",
                    asked.ends[1]
                )));
                let unmet: Vec<_> = unmet(&asked.attributes, reason).objects().collect();
                let no_path =
                    if unmet.is_empty() { Object::NoPath(vector) } else { Object::Unsatisfied(vector) };
                [no_path].into_iter().chain(unmet).collect()
            }
        };
        let objects = [rp].into_iter().chain(objects).chain(ignored(&asked.attributes));
        self.output(Output::Send(Message::new(Kind::REPLY, objects)));
    }

    /// A path's ERO and its attributes. `is_part` says that it has only part of the bandwidth that was asked for.
    fn path_objects(
        &self,
        asked: &RequestedPath,
        Path { hops, route, .. }: &Path,
        is_part: bool,
    ) -> Vec<Object> {
        let (wanted, topology) = (&asked.attributes, self.shared.addresses.topology());
        let own_bandwidth =
            route.as_ref().filter(|_| is_part).map(|route| te_attributes::bytes_per_second(route.bandwidth));
        let attributes = Attributes {
            objective: (asked.rp.flags & Rp::WANTS_OBJECTIVE != 0)
                .then(|| wanted.objective.unwrap_or(LEAST_COST)),
            lspa: wanted.lspa,
            bytes_per_second: own_bandwidth.or(wanted.bytes_per_second),
            metrics: route
                .iter()
                .flat_map(|route| te_attributes::computed(wanted, route, hops.len(), topology))
                .collect(),
            ..Attributes::default()
        };
        [self.ero(hops)].into_iter().chain(attributes.objects()).collect()
    }
}

/// The attributes that a refusal for this reason is owed to (RFC 5440, section 7.5).
fn unmet(asked: &Attributes, reason: Option<Reason>) -> Attributes {
    let bounds = |kinds: &[u8]| {
        let metrics = asked.metrics.iter().filter(|metric| metric.is_bound && kinds.contains(&metric.kind));
        Attributes { metrics: metrics.copied().collect(), ..Attributes::default() }
    };
    match reason {
        Some(Reason::Bandwidth | Reason::ClassLimit) => {
            Attributes { bytes_per_second: asked.bytes_per_second, ..Attributes::default() }
        }
        Some(Reason::Delay) => bounds(&[Metric::DELAY_MICROS]),
        Some(Reason::Jitter) => bounds(&[Metric::JITTER_MICROS]),
        Some(Reason::Loss) => bounds(&[Metric::LOSS_PERCENT]),
        Some(Reason::Hops) => bounds(&[Metric::HOPS, Metric::SID_DEPTH]),
        // The ledger gives this reason for a bound on a metric.
        Some(Reason::Policy) => bounds(&[Metric::IGP, Metric::TE]),
        Some(Reason::Constraint) => Attributes {
            lspa: asked.lspa.filter(|lspa| lspa.exclude_any | lspa.include_any | lspa.include_all != 0),
            included: asked.included.clone(),
            excluded: asked.excluded.clone(),
            ..Attributes::default()
        },
        _ => Attributes::default(),
    }
}

/// The optional objects that were not taken into account, with the I flag (RFC 5440, section 7.2).
fn ignored(asked: &Attributes) -> impl Iterator<Item = Object> {
    let is_short =
        |object: &&Object| !matches!(object, Object::Opaque { body, .. } if body.len() > MAX_IGNORED_BYTES);
    let objects = asked.unsupported.iter().map(|unsupported| &unsupported.object).filter(is_short);
    objects.map(|object| Object::Ignored(object.clone().into()))
}
