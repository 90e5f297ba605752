//! Groups the objects of a PCEP message into state reports, path requests and errors (RFC 5440, section 6.4; RFC 8231,
//! sections 6.1 and 6.3).

use std::net::IpAddr;

use crm_ledger::Setup;

use super::codec::{
    Association, ErrorCode, Hop, Kind, Lsp, LspExtensions, Lspa, Message, Metric, Object, Operation, Rp,
};

/// No path is longer: an IP packet's time to live would run out.
pub(super) const MAX_HOPS: usize = 255;
const MAX_METRICS: usize = 16;
const MAX_ASSOCIATIONS: usize = 8;

/// What a router tells the PCE.
#[derive(Debug, Clone, PartialEq)]
pub enum Input {
    /// The state of one LSP.
    Report(Box<Report>),
    /// The end of state synchronisation: the router has reported all its LSPs.
    EndOfSync,
    /// A path computation request.
    Request(Box<PathRequest>),
    /// A PCErr that rejects the PCInitiate or PCUpd with this SRP-ID.
    Rejection(u32, ErrorCode),
}

/// An LSP's attribute list: priorities, affinities, bandwidth, metrics and class type.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Attributes {
    pub(super) lspa: Option<Lspa>,
    pub(super) bytes_per_second: Option<f32>,
    pub(super) metrics: Vec<Metric>,
    pub(super) class_type: Option<u8>,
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
    /// The RRO, which is empty unless RSVP-TE has recorded the route.
    pub(super) actual: Vec<Hop>,
    pub(super) attributes: Attributes,
}

/// One request for a path.
#[derive(Debug, Clone, PartialEq)]
pub struct PathRequest {
    pub(super) rp: Rp,
    pub(super) setup: Setup,
    pub(super) ends: [IpAddr; 2],
    /// The LSP that the path is for, if the router says.
    pub(super) lsp_id: Option<u32>,
    pub(super) attributes: Attributes,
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

    /// Fills in what only an LSP's first report need say. It stays in a group until a report removes it (RFC 8697,
    /// section 6.4).
    pub(super) fn inherit(&mut self, last: Option<&Self>) {
        if let Some(last) = last {
            (self.color, self.preference) = (self.color.or(last.color), self.preference.or(last.preference));
            self.color_object = self.color_object.take().or_else(|| last.color_object.clone());
            let replaces = |new: &Association, old: &Association| {
                let removes_all = new.is_removal && new.id == u16::MAX && new.kind == old.kind;
                removes_all || new.is_same_group(old) || new.policy().and(old.policy()).is_some()
            };
            let kept = last
                .associations
                .iter()
                .filter(|old| !self.associations.iter().any(|new| replaces(new, old)));
            let kept: Vec<_> = kept.cloned().collect();
            self.associations.extend(kept);
        }
        self.associations.retain(|association| !association.is_removal);
        self.associations.truncate(MAX_ASSOCIATIONS);
    }

    /// The LSP ID, which tells the old path from the new during make-before-break. IOS XR and SR OS number segment
    /// lists in this way too. None if the report is about the whole tunnel.
    pub(super) fn instance(&self) -> Option<u16> {
        Some(self.lsp.identifiers?.instance).filter(|&instance| instance != 0)
    }
}

impl Attributes {
    /// Collects the attributes. A later object replaces an earlier one, since a report lists the intended attributes
    /// after the actual ones.
    fn of(objects: &[Object]) -> Self {
        let mut attributes = Self::default();
        for object in objects {
            match *object {
                Object::Lspa(lspa) => attributes.lspa = Some(lspa),
                // `max` turns a NaN into zero. A NaN never equals itself, so every report would look like a change.
                Object::Bandwidth(rate) => attributes.bytes_per_second = Some(rate.max(0.0)),
                Object::Metric(metric)
                    if attributes.metrics.len() < MAX_METRICS && !metric.value.is_nan() =>
                {
                    attributes.metrics.push(metric)
                }
                Object::ClassType(class_type) => attributes.class_type = Some(class_type),
                _ => {}
            }
        }
        attributes
    }

    /// In the order of RFC 5440's attribute list, after the class type of RFC 5455.
    pub(super) fn objects(&self) -> impl Iterator<Item = Object> {
        let first = [
            self.class_type.map(Object::ClassType),
            self.lspa.map(Object::Lspa),
            self.bytes_per_second.map(Object::Bandwidth),
        ];
        first.into_iter().flatten().chain(self.metrics.iter().copied().map(Object::Metric))
    }
}

/// The number of a path setup type (RFC 8408).
pub(super) fn setup_type(setup: Setup) -> u8 {
    (setup == Setup::SegmentRouting).into()
}

fn setup_of(setup_type: u8) -> Result<Setup, ErrorCode> {
    [Setup::RsvpTe, Setup::SegmentRouting]
        .get(usize::from(setup_type))
        .copied()
        .ok_or(ErrorCode::UNSUPPORTED_SETUP)
}

/// The field of the first object of a kind.
macro_rules! find {
    ($objects:expr, $pattern:pat => $field:expr) => {
        $objects.iter().find_map(|object| if let $pattern = object { Some($field) } else { None })
    };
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
    let associations = objects.iter().filter_map(|object| match object {
        Object::Association(association) => Some(association.clone()),
        _ => None,
    });
    let associations: Vec<_> = associations.take(MAX_ASSOCIATIONS).collect();
    let policy = associations.iter().find_map(Association::policy);
    let (color, preference, color_object) = objects.iter().find_map(color_of).unwrap_or_default();
    let endpoints =
        [lsp.identifiers.map(|identifiers| identifiers.endpoint), policy.map(|policy| policy.endpoint)];
    let mut attributes = Attributes::of(objects);
    attributes.bytes_per_second =
        attributes.bytes_per_second.or(find!(objects, Object::ActualBandwidth(rate) => rate.max(0.0)));
    let has_segments = matches!(intended[..], [Hop::Segment { .. }, ..]);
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
        lsp,
        intended,
        actual,
    })))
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

/// Each request of a PCReq, or the error that answers it.
pub(super) fn requests(objects: &[Object]) -> Vec<Result<Input, Message>> {
    let Some(first) = objects.iter().position(|object| matches!(object, Object::Rp(_))) else {
        return vec![Err(error(None, ErrorCode::NO_RP))];
    };
    // What comes before the first request, such as an SVEC, bears on them all.
    let (shared, rest) = objects.split_at(first);
    let unsupported_error = shared.iter().find_map(Object::unsupported_error);
    let read = |group: &[Object]| {
        unsupported_error
            .map_or_else(|| request(group), Err)
            .map_err(|code| error(group.first().cloned(), code))
    };
    rest.chunk_by(|_, next| !matches!(next, Object::Rp(_))).map(read).collect()
}

fn request(objects: &[Object]) -> Result<Input, ErrorCode> {
    let rp =
        find!(objects, Object::Rp(rp) => *rp).filter(|rp| rp.id != 0).ok_or(ErrorCode::UNKNOWN_REQUEST)?;
    objects.iter().find_map(Object::unsupported_error).map_or(Ok(()), Err)?;
    Ok(Input::Request(Box::new(PathRequest {
        rp,
        setup: setup_of(rp.setup_type)?,
        ends: find!(objects, &Object::EndPoints(source, destination) => [source, destination])
            .ok_or(ErrorCode::NO_END_POINTS)?,
        lsp_id: find!(objects, Object::Lsp(lsp) => lsp.id),
        attributes: Attributes::of(objects),
    })))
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
