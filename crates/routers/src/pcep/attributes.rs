//! What a report or a request says that its LSP needs: the attribute list of RFC 5440, section 6.5, with its extensions.

use crm_ledger::Setup;

use super::codec::{Association, ErrorCode, Exclusion, Hop, Lspa, Metric, Object, Resource};

/// No path is longer: an IP packet's time to live would run out.
pub(super) const MAX_HOPS: usize = 255;
const MAX_METRICS: usize = 16;
const MAX_ASSOCIATIONS: usize = 8;
const MAX_UNSUPPORTED: usize = 8;

/// The objective functions that the PCE has: least cost, least load and most residual bandwidth (RFC 5541), and least
/// loss (RFC 8233).
pub(super) const LEAST_COST: u16 = 1;
pub(super) const LEAST_LOAD: u16 = 2;
pub(super) const MOST_RESIDUAL_BANDWIDTH: u16 = 3;
pub(super) const LEAST_LOSS: u16 = 9;
pub(super) const OBJECTIVES: [u16; 4] = [LEAST_COST, LEAST_LOAD, MOST_RESIDUAL_BANDWIDTH, LEAST_LOSS];

/// The E flag of the LSPA: its wish for local protection, or for none, is a demand (RFC 9488).
const PROTECTION_IS_ENFORCED: u8 = 0x2;

/// An LSP's attribute list: priorities, affinities, bandwidth, metrics, class type, objective, and what its path must
/// pass or keep off.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Attributes {
    pub(super) lspa: Option<Lspa>,
    pub(super) bytes_per_second: Option<f32>,
    pub(super) metrics: Vec<Metric>,
    pub(super) class_type: Option<u8>,
    /// One of [`OBJECTIVES`].
    pub(super) objective: Option<u16>,
    /// The IRO.
    pub(super) included: Vec<Hop>,
    /// The XRO.
    pub(super) excluded: Vec<Exclusion>,
    pub(super) unsupported: Vec<Unsupported>,
}

/// An object that asks for something which the PCE cannot give.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Unsupported {
    pub(super) object: Object,
    /// Whether a path that does without it would be wrong (RFC 5440, section 7.2).
    pub(super) is_required: bool,
    /// The answer to a request that requires it.
    pub(super) error: ErrorCode,
    /// In words.
    pub(super) subject: String,
}

impl Unsupported {
    /// None if the PCE can honour the object.
    pub(super) fn of(object: &Object) -> Option<Self> {
        let parameter = ErrorCode::UNSUPPORTED_PARAMETER;
        let (is_required, error, subject) = match *object {
            Object::Opaque { class, kind, is_required, .. } => (
                is_required,
                ErrorCode::of_unread_class(class),
                format!("an object of class {class} and type {kind}"),
            ),
            Object::Objective { code, is_required } if !OBJECTIVES.contains(&code) => {
                (is_required, parameter, format!("objective function {code}"))
            }
            Object::Metric(Metric { kind: kind @ (0 | 4..=10 | 15..), is_required, .. }) => {
                (is_required, parameter, format!("a metric of type {kind}"))
            }
            Object::Association(Association { kind, is_required, .. }) if !Association::is_known(kind) => {
                (is_required, ErrorCode::UNSUPPORTED_ASSOCIATION, format!("an association of type {kind}"))
            }
            Object::Lspa(Lspa { flags, .. }) if flags & PROTECTION_IS_ENFORCED != 0 => {
                (true, parameter, "a demand on the local protection of its links".to_owned())
            }
            Object::ClassType(0) => (true, ErrorCode::INVALID_CLASS_TYPE, "class type 0".to_owned()),
            _ => return None,
        };
        Some(Self { object: object.clone(), is_required, error, subject })
    }

    /// Whether a delegated LSP that reports it must not be moved. Routers set the P flag on every object of a report, so
    /// that counts only for objects which are known to constrain a path.
    pub(super) fn binds_path(&self) -> bool {
        const BANDWIDTH_UTILIZATION: u8 = 35;
        self.is_required
            && match self.object {
                Object::Opaque { class, .. } => class == BANDWIDTH_UTILIZATION,
                Object::Association(_) => false,
                _ => true,
            }
    }
}

impl Attributes {
    /// Collects the attributes. A later object replaces an earlier one, since a report lists the intended attributes
    /// after the actual ones.
    pub(super) fn of<'a>(objects: impl IntoIterator<Item = &'a Object>) -> Self {
        let mut attributes = Self::default();
        for object in objects {
            attributes.unsupported.extend(Unsupported::of(object));
            match *object {
                Object::Lspa(lspa) => attributes.lspa = Some(lspa),
                // `max` turns a NaN into zero. A NaN never equals itself, so every report would look like a change.
                Object::Bandwidth(rate) => attributes.bytes_per_second = Some(rate.max(0.0)),
                Object::Metric(metric) if !metric.value.is_nan() => attributes.metrics.push(metric),
                Object::ClassType(class_type) => attributes.class_type = Some(class_type),
                Object::Objective { code, .. } if OBJECTIVES.contains(&code) => {
                    attributes.objective = Some(code)
                }
                Object::Iro(ref hops) => attributes.included.extend(hops),
                Object::Xro(ref exclusions) => attributes.excluded.extend(exclusions),
                _ => {}
            }
        }
        attributes.limit();
        attributes
    }

    /// Cuts each list to its limit. The loss of a constraint counts as a demand that cannot be met.
    fn limit(&mut self) {
        if self.metrics.len() > MAX_METRICS || self.included.len().max(self.excluded.len()) > MAX_HOPS {
            self.unsupported.push(Unsupported {
                object: Object::Iro(Vec::new()),
                is_required: true,
                error: ErrorCode::UNSUPPORTED_PARAMETER,
                subject: format!("over {MAX_METRICS} metrics, or over {MAX_HOPS} hops in an IRO or XRO"),
            });
        }
        self.metrics.truncate(MAX_METRICS);
        self.included.truncate(MAX_HOPS);
        self.excluded.truncate(MAX_HOPS);
        self.unsupported.sort_by_key(|unsupported| !unsupported.is_required);
        self.unsupported.truncate(MAX_UNSUPPORTED);
    }

    /// In the order of RFC 5440's attribute list, as RFC 5455, RFC 5541 and RFC 5521 extend it. Subobjects that were
    /// not understood are left out.
    pub(super) fn objects(&self) -> impl Iterator<Item = Object> {
        let first = [
            self.class_type.map(Object::ClassType),
            self.objective.map(|code| Object::Objective { code, is_required: false }),
            self.lspa.map(Object::Lspa),
            self.bytes_per_second.map(Object::Bandwidth),
        ];
        let (mut included, mut excluded) = (self.included.clone(), self.excluded.clone());
        included.retain(|hop| !matches!(hop, Hop::Other(_)));
        excluded.retain(|exclusion| !matches!(exclusion.resource, Resource::Other(_)));
        let last = [
            (!included.is_empty()).then_some(Object::Iro(included)),
            (!excluded.is_empty()).then_some(Object::Xro(excluded)),
        ];
        let metrics = self.metrics.iter().copied().map(Object::Metric);
        first.into_iter().flatten().chain(metrics).chain(last.into_iter().flatten())
    }
}

/// The associations among the objects, up to the limit.
pub(super) fn associations<'a>(objects: impl IntoIterator<Item = &'a Object>) -> Vec<Association> {
    let association = |object: &Object| match object {
        Object::Association(association) => Some(association.clone()),
        _ => None,
    };
    objects.into_iter().filter_map(association).take(MAX_ASSOCIATIONS).collect()
}

/// The groups that an LSP is in after a report. It stays in one until a report removes it (RFC 8697, section 6.4).
pub(super) fn merge_associations(
    earlier: &[Association],
    mut reported: Vec<Association>,
) -> Vec<Association> {
    let replaces = |new: &Association, old: &Association| {
        let removes_all = new.is_removal && new.id == u16::MAX && new.kind == old.kind;
        removes_all || new.is_same_group(old) || new.policy().and(old.policy()).is_some()
    };
    let kept = earlier.iter().filter(|old| !reported.iter().any(|new| replaces(new, old)));
    let mut all: Vec<_> = kept.cloned().collect();
    reported.retain(|association| !association.is_removal);
    all.append(&mut reported);
    all.split_off(all.len().saturating_sub(MAX_ASSOCIATIONS))
}

/// The path setup type of a number (RFC 8408).
pub(super) fn setup_of(setup_type: u8) -> Result<Setup, ErrorCode> {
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
pub(super) use find;
