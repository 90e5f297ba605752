//! Groups the objects of a PCRpt into state reports (RFC 8231, section 6.1), and those of a PCErr into rejections
//! (section 6.3).

use std::net::IpAddr;

use crm_ledger::Setup;

pub(super) use super::attributes::MAX_HOPS;
use super::attributes::{self, Attributes, find, setup_of};
use super::codec::{
    Association, ErrorCode, Hop, Kind, Lsp, LspExtensions, Message, Metric, Object, Operation,
};
use super::requests::PathRequest;

/// The class of the VENDOR-INFORMATION object. In a report it asks nothing of the PCE.
const VENDOR_CLASS: u8 = 34;

/// What a router tells the PCE.
#[derive(Debug, Clone, PartialEq)]
pub enum Input {
    /// The state of one LSP.
    Report(Box<Report>),
    /// The end of state synchronisation: the router has reported all its LSPs.
    EndOfSync,
    /// A request for paths, or its cancellation.
    Request(Box<PathRequest>),
    /// A PCErr that rejects the PCInitiate or PCUpd with this SRP-ID.
    Rejection(u32, ErrorCode),
}

/// One state report.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    /// The SRP-ID of the request that the report answers, or zero.
    pub(super) srp_id: u32,
    pub(super) setup: Setup,
    pub(super) lsp: Lsp,
    pub(super) endpoint: Option<IpAddr>,
    pub(super) color: Option<u32>,
    /// The preference of a candidate path, if it is stated.
    pub(super) preference: Option<u32>,
    /// The groups that the LSP is in.
    pub(super) associations: Vec<Association>,
    /// The colour as the router wrote it, if that is not in an association.
    color_object: Option<Object>,
    /// The ERO.
    pub(super) intended: Vec<Hop>,
    /// The RRO, which is empty unless the route was recorded.
    pub(super) actual: Vec<Hop>,
    /// The intended ones.
    pub(super) attributes: Attributes,
    /// The bandwidth that was signalled, if the report has that apart from the intended one.
    actual_bytes_per_second: Option<f32>,
    /// What the primary and the secondary paths of one tunnel have in common.
    pub(super) tunnel_id: Option<u16>,
}

impl Report {
    /// Whether the LSP is up. For segment routing GOING-UP counts too: nothing is signalled, and FRR without an MPLS
    /// data plane stays in that state.
    pub(super) fn is_up(&self) -> bool {
        match self.lsp.operation {
            _ if self.lsp.error.is_some() => false,
            Operation::Up | Operation::Active => true,
            Operation::GoingUp => self.setup == Setup::SegmentRouting,
            Operation::Down | Operation::GoingDown => false,
        }
    }

    /// Whether the LSP is administratively down. Only for RSVP-TE, since FRR clears the A flag of segment lists that
    /// are in use.
    pub(super) fn is_admin_down(&self) -> bool {
        self.setup == Setup::RsvpTe && !self.lsp.is_enabled && self.lsp.operation == Operation::Down
    }

    /// The objects that say which policy and groups the LSP belongs to. A PCUpd repeats them.
    pub(super) fn membership(&self) -> impl Iterator<Item = Object> {
        self.associations.iter().cloned().map(Object::Association).chain(self.color_object.clone())
    }

    /// Fills in what only an LSP's first report need say.
    pub(super) fn inherit(&mut self, last: Option<&Self>) {
        if let Some(last) = last {
            (self.color, self.preference) = (self.color.or(last.color), self.preference.or(last.preference));
            self.color_object = self.color_object.take().or_else(|| last.color_object.clone());
        }
        let earlier = last.map_or(&[][..], |last| &last.associations);
        self.associations = attributes::merge_associations(earlier, std::mem::take(&mut self.associations));
    }

    /// The colour and the endpoint of the SR policy that the LSP is a candidate path of. A COLOR TLV makes no policy.
    pub(super) fn policy(&self) -> Option<(u32, IpAddr)> {
        let by_association = self.associations.iter().find_map(Association::policy);
        let by_vendor = || match self.color_object {
            Some(Object::LspExtensions(_)) => None,
            _ => self.color.zip(self.endpoint).filter(|_| self.setup == Setup::SegmentRouting),
        };
        by_association.map(|policy| (policy.color, policy.endpoint)).or_else(by_vendor)
    }

    /// The bandwidth that the LSP has now, in bytes per second. That may not yet be what it is meant to have.
    pub(super) fn signaled_bytes_per_second(&self) -> Option<f32> {
        self.actual_bytes_per_second.filter(|_| self.is_up()).or(self.attributes.bytes_per_second)
    }

    /// The LSP ID, which tells the old path from the new during make-before-break. IOS XR and SR OS number segment
    /// lists in this way too. None if the report is about the whole tunnel.
    pub(super) fn instance(&self) -> Option<u16> {
        Some(self.lsp.identifiers?.instance).filter(|&instance| instance != 0)
    }
}

/// The number of a path setup type (RFC 8408).
pub(super) fn setup_type(setup: Setup) -> u8 {
    (setup == Setup::SegmentRouting).into()
}

/// Each report of a PCRpt, or the error that answers it.
pub(super) fn reports(objects: &[Object]) -> Vec<Result<Input, Message>> {
    let goes_on = |last: &Object, next: &Object| match next {
        Object::Srp(_) => false,
        Object::Lsp(_) => matches!(last, Object::Srp(_)),
        _ => true,
    };
    let groups = objects.chunk_by(goes_on).chain(objects.is_empty().then_some(objects));
    groups
        .map(|group| {
            report(group).map_err(|code| error(find!(group, Object::Srp(srp) => Object::Srp(*srp)), code))
        })
        .collect()
}

fn report(objects: &[Object]) -> Result<Input, ErrorCode> {
    let srp = find!(objects, Object::Srp(srp) => *srp).unwrap_or_default();
    let lsp = find!(objects, Object::Lsp(lsp) => lsp.clone()).ok_or(ErrorCode::NO_LSP)?;
    if lsp.id == 0 {
        return if lsp.is_synchronizing { Err(ErrorCode::UNKNOWN_LSP) } else { Ok(Input::EndOfSync) };
    }
    let intended = find!(objects, Object::Ero(hops) => hops.clone())
        // A router that delegates an LSP before it has a path may leave the ERO out.
        .or((lsp.is_removed || lsp.is_delegated).then(Vec::new))
        .ok_or(ErrorCode::NO_ERO)?;
    let actual = find!(objects, Object::Rro(hops) => hops.clone()).unwrap_or_default();
    // A recorded route may name both a router and its interface.
    if intended.len() > MAX_HOPS || actual.len() > 2 * MAX_HOPS {
        return Err(ErrorCode::TOO_MANY_SEGMENTS);
    }
    let associations = attributes::associations(objects);
    let policy = associations.iter().find_map(Association::policy);
    let (color, preference, color_object) = objects.iter().find_map(color_of).unwrap_or_default();
    let endpoints =
        [lsp.identifiers.map(|identifiers| identifiers.endpoint), policy.map(|policy| policy.endpoint)];
    let (attributes, actual_bytes_per_second) = intended_and_actual(objects);
    let has_segments = intended.first().or(actual.first()).is_some_and(|hop| hop.is_segment());
    let tunnel_id = find!(objects, Object::LspExtensions(extensions) => extensions.tunnel_id).flatten();
    Ok(Input::Report(Box::new(Report {
        srp_id: srp.id,
        setup: if has_segments { Setup::SegmentRouting } else { setup_of(srp.setup_type)? },
        endpoint: endpoints.into_iter().flatten().find(|address| !address.is_unspecified()),
        // The association counts before any other form (RFC 9863, section 2).
        color: policy.map(|policy| policy.color).or(color),
        preference: associations.iter().find_map(Association::preference).or(preference),
        associations,
        color_object,
        attributes,
        actual_bytes_per_second,
        tunnel_id: lsp.identifiers.map(|_| tunnel_id.unwrap_or(lsp.id as u16)).filter(|&id| id != 0),
        lsp,
        intended,
        actual,
    })))
}

/// A report's intended attributes, and its actual bandwidth. The bandwidth and the metrics that come before the RRO are
/// actual ones (RFC 8231, section 6.1).
fn intended_and_actual(objects: &[Object]) -> (Attributes, Option<f32>) {
    let rro = objects.iter().position(|object| matches!(object, Object::Rro(_)));
    let (actual, intended) = objects.split_at(rro.unwrap_or(0));
    let is_no_measurement =
        |object: &&Object| !matches!(object, Object::Metric(Metric { is_bound: false, .. }));
    let asks_something = |object: &&Object| !matches!(object, Object::Opaque { class: VENDOR_CLASS, .. });
    let mut attributes =
        Attributes::of(actual.iter().filter(is_no_measurement).chain(intended).filter(asks_something));
    let rate = find!(objects, Object::ActualBandwidth(rate) => rate)
        .or(find!(actual, Object::Bandwidth(rate) => rate));
    let rate = rate.map(|rate| rate.max(0.0));
    attributes.bytes_per_second = attributes.bytes_per_second.or(rate);
    (attributes, rate)
}

/// The colour and the preference in an object that is no association, and the object that says them back.
fn color_of(object: &Object) -> Option<(Option<u32>, Option<u32>, Option<Object>)> {
    let (color, preference, object) = match *object {
        Object::Color(color) => (color, None, object.clone()),
        Object::ColorAndPreference(color, preference) => (color, Some(preference), object.clone()),
        Object::LspExtensions(LspExtensions { color: Some(color), .. }) => {
            (color, None, Object::LspExtensions(LspExtensions::of_color(color)))
        }
        _ => return None,
    };
    Some((Some(color), preference, Some(object)))
}

/// The requests that a PCErr rejects. Each SRP object gets the first error after it, or else the message's first error.
pub(super) fn rejections(objects: &[Object]) -> impl Iterator<Item = Input> {
    let mut code = find!(objects, Object::Error(code) => *code);
    objects.iter().rev().filter_map(move |object| {
        match *object {
            Object::Srp(srp) => return Some(Input::Rejection(srp.id, code?)),
            Object::Error(nearest) => code = Some(nearest),
            _ => {}
        }
        None
    })
}

/// A PCErr, with the RP or SRP object of the request that it rejects.
pub(super) fn error(subject: Option<Object>, code: ErrorCode) -> Message {
    Message::new(Kind::ERROR, subject.into_iter().chain([Object::Error(code)]))
}
