//! Objects (RFC 5440, section 7.2), by class and type.

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::{
    Association, ErrorCode, Exclusion, HEADER_BYTES, Hop, Kind, Lsp, LspExtensions, Lspa, Malformed, Metric,
    Open, OpenExtensions, Policy, address, flag, framed, put_address, tlv, vendor,
};

const OPEN: u8 = 1;
const RP: u8 = 2;
const NO_PATH: u8 = 3;
const END_POINTS: u8 = 4;
const BANDWIDTH: u8 = 5;
const METRIC: u8 = 6;
const ERO: u8 = 7;
const RRO: u8 = 8;
const LSPA: u8 = 9;
const IRO: u8 = 10;
const SVEC: u8 = 11;
const NOTIFICATION: u8 = 12;
const ERROR: u8 = 13;
const LOAD_BALANCING: u8 = 14;
const CLOSE: u8 = 15;
const XRO: u8 = 17;
const OBJECTIVE: u8 = 21;
const CLASS_TYPE: u8 = 22;
const LSP: u8 = 32;
const SRP: u8 = 33;
const VENDOR: u8 = 34;
const ASSOCIATION: u8 = 40;

/// The P flag: the object must be taken into account.
const REQUIRED: u8 = 0x2;
/// The I flag: an optional object was not taken into account.
const IGNORED: u8 = 0x1;
/// The C flag of the NO-PATH object, in its first word.
const LISTS_CONSTRAINTS: u32 = 0x80_0000;

/// Request parameters: begins a request or its reply.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Rp {
    /// The Request-ID-number, which the reply repeats.
    pub id: u32,
    /// The priority, and the bits R, B and O.
    pub flags: u32,
    /// 0 for RSVP-TE, and 1 for segment routing.
    pub setup_type: u8,
}

impl Rp {
    /// The B flag.
    pub const TWO_WAY: u32 = 0x10;
    /// The bits that hold the priority.
    pub const PRIORITY: u32 = 0x7;
    /// The R flag.
    pub const REOPTIMIZATION: u32 = 0x8;
    /// The S flag: the reply is to say which objective function was used (RFC 5541).
    pub const WANTS_OBJECTIVE: u32 = 0x80;
}

/// Stateful request parameters: begins a PCInitiate or PCUpd, and the report that answers it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Srp {
    /// The SRP-ID-number, which the answer repeats; zero in an unsolicited report.
    pub id: u32,
    /// R: the request is to remove the LSP.
    pub is_removal: bool,
    /// As in [`Rp`].
    pub setup_type: u8,
}

/// One object.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each is named as in its RFC")]
#[non_exhaustive]
pub enum Object {
    Open(Open),
    Rp(Rp),
    /// With the flags of its vector: 2 for an unknown destination, and 4 for an unknown source.
    NoPath(u32),
    /// The source and the destination, of one family.
    EndPoints(IpAddr, IpAddr),
    /// In bytes per second.
    Bandwidth(f32),
    /// The bandwidth that an existing LSP has, in bytes per second.
    ActualBandwidth(f32),
    Metric(Metric),
    Ero(Vec<Hop>),
    Rro(Vec<Hop>),
    Lspa(Lspa),
    /// Its type and value.
    Notification(u8, u8),
    Error(ErrorCode),
    /// Its reason.
    Close(u8),
    /// The objective function of RFC 5541.
    Objective {
        code: u16,
        is_required: bool,
    },
    ClassType(u8),
    Lsp(Lsp),
    Srp(Srp),
    /// A policy's colour as Cisco's vendor information, the only form that FRR reads.
    Color(u32),
    Policy(Policy),
    /// One that is not understood.
    Other {
        class: u8,
        kind: u8,
        is_required: bool,
    },
    /// More of the [`Self::Open`] just before it.
    OpenExtensions(OpenExtensions),
    /// More of the [`Self::Lsp`] just before it.
    LspExtensions(LspExtensions),
    Association(Association),
    /// Cisco's vendor information, with a candidate path's preference after the colour.
    ColorAndPreference(u32, u32),
    Iro(Vec<Hop>),
    Xro(Vec<Exclusion>),
    /// Requests that are to be answered together. Its flags ask for paths that share no link (1), no node (2) and no
    /// shared-risk group (4).
    Svec {
        flags: u32,
        ids: Vec<u32>,
    },
    /// The most paths, and the least bandwidth of each in bytes per second.
    LoadBalancing(u8, f32),
    /// [`Self::NoPath`] with the C flag: the objects after it are the constraints that could not be met.
    Unsatisfied(u32),
    /// The error that a request of a set never came, with that request's number.
    MissingRequest(u32),
    /// An object of a request, as the reply has it back with the I flag.
    Ignored(Box<Object>),
    /// [`Self::Other`], with its body.
    Opaque {
        class: u8,
        kind: u8,
        is_required: bool,
        body: Vec<u8>,
    },
}

impl Object {
    /// Appends the first object of `bytes`, and then its extensions if it has any.
    pub(super) fn decode(message: Kind, bytes: &mut &[u8], objects: &mut Vec<Self>) -> Result<(), Malformed> {
        let [class, flags, high, low] = bytes.try_get_u32()?.to_be_bytes();
        let length = usize::from(u16::from_be_bytes([high, low])).checked_sub(HEADER_BYTES);
        let body = length.filter(|length| length % 4 == 0).and_then(|length| bytes.split_off(..length));
        let body = body.ok_or(Malformed("an object has an impossible length"))?;
        match (class, flags >> 4) {
            (OPEN, 1) => {
                let (open, extensions) = Open::decode(body)?;
                objects.extend([Self::Open(open), Self::OpenExtensions(extensions)]);
            }
            (LSP, 1) => {
                let (lsp, extensions) = Lsp::decode(body)?;
                objects.push(Self::Lsp(lsp));
                objects.extend(
                    (extensions != LspExtensions::default()).then_some(Self::LspExtensions(extensions)),
                );
            }
            (_, kind) if flags & IGNORED != 0 && message == Kind::REPLY => {
                objects.push(Self::Ignored(Self::from_body(class, kind, false, body)?.into()))
            }
            (_, kind) => objects.push(Self::from_body(class, kind, flags & REQUIRED != 0, body)?),
        }
        Ok(())
    }

    /// The form that [`Message::decode`](super::Message::decode) gives; none for extensions.
    pub(super) fn into_basic(self) -> Option<Self> {
        let (class, kind, is_required) = self.header(Kind::REQUEST)?;
        Some(match self {
            Self::Association(association) => {
                association.policy().map_or(Self::Other { class, kind, is_required }, Self::Policy)
            }
            Self::ColorAndPreference(color, _) => Self::Color(color),
            Self::Ero(hops) => Self::Ero(hops.into_iter().map(Hop::into_basic).collect()),
            Self::Rro(hops) => Self::Rro(hops.into_iter().map(Hop::into_basic).collect()),
            Self::Unsatisfied(vector) => Self::NoPath(vector),
            Self::MissingRequest(_) => Self::Error(ErrorCode::MISSING_REQUEST),
            Self::Ignored(object) => object.into_basic()?,
            Self::Opaque { .. } => Self::Other { class, kind, is_required },
            basic => basic,
        })
    }

    fn from_body(class: u8, kind: u8, is_required: bool, mut body: &[u8]) -> Result<Self, Malformed> {
        let other = |body: &[u8]| Self::Opaque { class, kind, is_required, body: body.to_vec() };
        Ok(match (class, kind) {
            (RP | SRP, 1) => {
                let (flags, id) = (body.try_get_u32()?, body.try_get_u32()?);
                let setup_type = tlv::u32_or_zero(body, tlv::SETUP_TYPE)? as u8;
                if class == RP {
                    Self::Rp(Rp { id, flags, setup_type })
                } else {
                    Self::Srp(Srp { id, is_removal: flags & 1 != 0, setup_type })
                }
            }
            (NO_PATH, 1) => {
                let (flags, vector) = (body.try_get_u32()?, tlv::u32_or_zero(body, tlv::NO_PATH_VECTOR)?);
                if flags & LISTS_CONSTRAINTS == 0 { Self::NoPath(vector) } else { Self::Unsatisfied(vector) }
            }
            (END_POINTS, 1 | 2) => {
                Self::EndPoints(address(&mut body, kind == 2)?, address(&mut body, kind == 2)?)
            }
            (BANDWIDTH, 1) => Self::Bandwidth(body.try_get_f32()?),
            (BANDWIDTH, 2) => Self::ActualBandwidth(body.try_get_f32()?),
            (METRIC, 1) => Self::Metric(Metric::decode(body, is_required)?),
            (ERO, 1) => Self::Ero(Hop::decode_all(body)?),
            (RRO, 1) => Self::Rro(Hop::decode_all(body)?),
            (IRO, 1) => Self::Iro(Hop::decode_all(body)?),
            (XRO, 1) => Self::Xro(Exclusion::decode_all(body)?),
            (SVEC, 1) => Self::Svec {
                flags: body.try_get_u32()?,
                ids: std::iter::from_fn(|| body.try_get_u32().ok()).collect(),
            },
            (LOAD_BALANCING, 1) => Self::LoadBalancing(body.try_get_u32()? as u8, body.try_get_f32()?),
            (LSPA, 1) => Self::Lspa(Lspa::decode(body)?),
            (NOTIFICATION | ERROR | CLOSE | CLASS_TYPE, 1) => {
                match (class, body.try_get_u32()?.to_be_bytes()) {
                    (NOTIFICATION, [.., kind, value]) => Self::Notification(kind, value),
                    (ERROR, [.., 7, 0])
                        if let Ok(id @ 1..) = tlv::u32_or_zero(body, tlv::MISSING_REQUEST) =>
                    {
                        Self::MissingRequest(id)
                    }
                    (ERROR, [.., kind, value]) => Self::Error(ErrorCode(kind, value)),
                    (CLOSE, [.., reason]) => Self::Close(reason),
                    (_, [.., class_type]) => Self::ClassType(class_type & 7),
                }
            }
            (OBJECTIVE, 1) => Self::Objective { code: body.try_get_u16()?, is_required },
            (VENDOR, 1) => match vendor::decode(body) {
                Some((color, Some(preference))) => Self::ColorAndPreference(color, preference),
                Some((color, None)) => Self::Color(color),
                None => other(body),
            },
            (ASSOCIATION, 1 | 2) => Self::Association(Association::decode(body, kind == 2, is_required)?),
            _ => other(body),
        })
    }

    /// Its class, its type and its P flag; none for extensions, which are part of another object.
    fn header(&self, message: Kind) -> Option<(u8, u8, bool)> {
        let family = |address: IpAddr| 1 + u8::from(address.is_ipv6());
        Some(match *self {
            Self::OpenExtensions(_) | Self::LspExtensions(_) => return None,
            Self::Open(_) => (OPEN, 1, false),
            Self::Rp(_) => (RP, 1, message != Kind::ERROR),
            Self::NoPath(_) | Self::Unsatisfied(_) => (NO_PATH, 1, false),
            Self::EndPoints(source, _) => (END_POINTS, family(source), true),
            Self::Bandwidth(_) => (BANDWIDTH, 1, false),
            Self::ActualBandwidth(_) => (BANDWIDTH, 2, false),
            Self::Metric(Metric { is_required, .. }) => (METRIC, 1, is_required),
            Self::Ero(_) => (ERO, 1, false),
            Self::Rro(_) => (RRO, 1, false),
            Self::Lspa(_) => (LSPA, 1, false),
            Self::Notification(..) => (NOTIFICATION, 1, false),
            Self::Error(_) | Self::MissingRequest(_) => (ERROR, 1, false),
            Self::Close(_) => (CLOSE, 1, false),
            Self::Objective { is_required, .. } => (OBJECTIVE, 1, is_required),
            Self::ClassType(_) => (CLASS_TYPE, 1, true),
            Self::Lsp(_) => (LSP, 1, false),
            Self::Srp(_) => (SRP, 1, false),
            Self::Color(_) | Self::ColorAndPreference(..) => (VENDOR, 1, false),
            Self::Association(Association { source, is_required, .. }) => {
                (ASSOCIATION, family(source), is_required)
            }
            Self::Policy(Policy { head_end, .. }) => (ASSOCIATION, family(head_end), false),
            Self::Iro(_) => (IRO, 1, message == Kind::REQUEST),
            Self::Xro(_) => (XRO, 1, message == Kind::REQUEST),
            Self::Svec { .. } => (SVEC, 1, true),
            Self::LoadBalancing(..) => (LOAD_BALANCING, 1, message == Kind::REQUEST),
            Self::Ignored(ref object) => return object.header(message),
            Self::Other { class, kind, is_required } | Self::Opaque { class, kind, is_required, .. } => {
                (class, kind, is_required)
            }
        })
    }

    /// `next` is the object after it, which may hold its extensions.
    pub(super) fn encode(&self, message: Kind, next: Option<&Self>, out: &mut Vec<u8>) {
        let Some((class, kind, is_required)) = self.header(message) else { return };
        let flags = if matches!(self, Self::Ignored(_)) { IGNORED } else { flag(is_required, REQUIRED) };
        framed(out, [class, kind << 4 | flags], 0, |out| self.put_body(next, out));
    }

    fn put_body(&self, next: Option<&Self>, out: &mut Vec<u8>) {
        match *self {
            Self::Open(ref open) => match next {
                Some(Self::OpenExtensions(extensions)) => open.encode(Some(extensions), out),
                _ => open.encode(None, out),
            },
            Self::Rp(Rp { id, flags, setup_type }) => put_parameters(out, flags, id, setup_type),
            Self::Srp(Srp { id, is_removal, setup_type }) => {
                put_parameters(out, is_removal.into(), id, setup_type)
            }
            Self::NoPath(vector) | Self::Unsatisfied(vector) => {
                out.put_u32(flag(matches!(self, Self::Unsatisfied(_)), LISTS_CONSTRAINTS));
                if vector != 0 {
                    tlv::put_u32(out, tlv::NO_PATH_VECTOR, vector);
                }
            }
            Self::EndPoints(source, destination) => {
                put_address(out, source);
                put_address(out, destination);
            }
            Self::Bandwidth(rate) | Self::ActualBandwidth(rate) => out.put_f32(rate),
            Self::Metric(metric) => metric.encode(out),
            Self::Ero(ref hops) | Self::Rro(ref hops) | Self::Iro(ref hops) => {
                hops.iter().for_each(|hop| hop.encode(out))
            }
            Self::Lspa(lspa) => lspa.encode(out),
            Self::Notification(kind, value) | Self::Error(ErrorCode(kind, value)) => {
                out.put_slice(&[0, 0, kind, value])
            }
            Self::Close(value) | Self::ClassType(value) => out.put_u32(value.into()),
            Self::Objective { code, .. } => out.put_u32(u32::from(code) << 16),
            Self::Lsp(ref lsp) => match next {
                Some(&Self::LspExtensions(extensions)) => lsp.encode(extensions, out),
                _ => lsp.encode(LspExtensions::default(), out),
            },
            Self::Color(color) => vendor::encode(color, None, out),
            Self::ColorAndPreference(color, preference) => vendor::encode(color, Some(preference), out),
            Self::Policy(policy) => {
                Association::of_candidate_path(Association::SR_POLICY, policy, policy.color, None).encode(out)
            }
            Self::Association(ref association) => association.encode(out),
            Self::Xro(ref exclusions) => Exclusion::encode_all(exclusions, out),
            Self::Svec { flags, ref ids } => {
                [&flags].into_iter().chain(ids).for_each(|&word| out.put_u32(word))
            }
            Self::LoadBalancing(most, least) => {
                out.put_u32(most.into());
                out.put_f32(least);
            }
            Self::MissingRequest(id) => {
                Self::Error(ErrorCode::MISSING_REQUEST).put_body(None, out);
                tlv::put_u32(out, tlv::MISSING_REQUEST, id);
            }
            Self::Ignored(ref object) => object.put_body(None, out),
            Self::Opaque { ref body, .. } => out.put_slice(body),
            Self::Other { .. } | Self::OpenExtensions(_) | Self::LspExtensions(_) => {}
        }
    }
}

impl ErrorCode {
    /// The error for a request that requires an object of this class, which was not understood (RFC 5440, section 7.2).
    pub(in crate::pcep) fn of_unread_class(class: u8) -> Self {
        match class {
            OPEN..=CLOSE | XRO | OBJECTIVE | CLASS_TYPE | LSP | SRP | ASSOCIATION => Self::UNKNOWN_TYPE,
            16 | 19..=44 => Self::UNSUPPORTED_CLASS,
            _ => Self::UNKNOWN_CLASS,
        }
    }
}

/// The body of an RP or an SRP. No TLV means RSVP-TE, which routers from before RFC 8408 understand too.
fn put_parameters(out: &mut Vec<u8>, flags: u32, id: u32, setup_type: u8) {
    out.put_u32(flags);
    out.put_u32(id);
    if setup_type != 0 {
        tlv::put_u32(out, tlv::SETUP_TYPE, setup_type.into());
    }
}
