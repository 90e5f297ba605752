//! PCEP's wire format (RFC 5440, sections 6 and 7). Both directions are here, so that tests can play the router.

mod association;
mod error_code;
mod exclusion;
mod hop;
mod lsp;
mod lspa;
mod metric;
mod object;
mod open;
mod tlv;
mod vendor;

use bytes::{Buf, BufMut, TryGetError};

pub use association::{Association, Policy};
pub use error_code::ErrorCode;
pub use exclusion::{Exclusion, Resource};
pub use hop::Hop;
pub(super) use hop::bits;
pub use lsp::{Identifiers, Lsp, LspExtensions, Operation};
pub use lspa::Lspa;
pub use metric::Metric;
pub use object::{Object, Rp, Srp};
pub use open::{Open, OpenExtensions, SegmentRouting};

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 4;

/// Bytes that are not valid PCEP. The session must end, since the next message cannot be found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(&'static str);

impl From<TryGetError> for Malformed {
    fn from(_: TryGetError) -> Self {
        Self("an object is too short for its fields")
    }
}

/// The type of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind(pub u8);

#[allow(missing_docs, reason = "each is named as in its RFC")]
impl Kind {
    pub const OPEN: Self = Self(1);
    pub const KEEPALIVE: Self = Self(2);
    pub const REQUEST: Self = Self(3);
    pub const REPLY: Self = Self(4);
    pub const NOTIFICATION: Self = Self(5);
    pub const ERROR: Self = Self(6);
    pub const CLOSE: Self = Self(7);
    pub const REPORT: Self = Self(10);
    pub const UPDATE: Self = Self(11);
    pub const INITIATE: Self = Self(12);
    pub const START_TLS: Self = Self(13);
}

/// One message. Its length has 16 bits, so none is over 65,535 bytes.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    /// Its type.
    pub kind: Kind,
    /// In order.
    pub objects: Vec<Object>,
}

impl Message {
    /// A message of these objects.
    pub fn new(kind: Kind, objects: impl IntoIterator<Item = Object>) -> Self {
        Self { kind, objects: objects.into_iter().collect() }
    }

    /// Takes the first message off `bytes`, if all of it has come. Each object is in its basic form: extensions are
    /// left out, an SR policy's association is an [`Object::Policy`], Cisco's information an [`Object::Color`], and a
    /// hop an address or a segment.
    pub fn decode(bytes: &mut &[u8]) -> Result<Option<Self>, Malformed> {
        let basic =
            |full: Self| Self::new(full.kind, full.objects.into_iter().filter_map(Object::into_basic));
        Ok(Self::decode_in_full(bytes)?.map(basic))
    }

    /// [`Self::decode`], with all that is understood of each object.
    pub fn decode_in_full(bytes: &mut &[u8]) -> Result<Option<Self>, Malformed> {
        let [version, kind, high, low, ..] = **bytes else { return Ok(None) };
        let length = usize::from(u16::from_be_bytes([high, low]));
        if version >> 5 != VERSION {
            return Err(Malformed("a message is not of PCEP version 1"));
        } else if length < HEADER_BYTES {
            return Err(Malformed("a message is shorter than its header"));
        }
        let Some(mut body) = bytes.get(HEADER_BYTES..length) else { return Ok(None) };
        let mut objects = Vec::new();
        while !body.is_empty() {
            Object::decode(Kind(kind), &mut body, &mut objects)?;
        }
        bytes.advance(length);
        Ok(Some(Self { kind: Kind(kind), objects }))
    }

    /// Appends the message.
    pub fn encode(&self, out: &mut Vec<u8>) {
        framed(out, [VERSION << 5, self.kind.0], 0, |out| {
            for (place, object) in self.objects.iter().enumerate() {
                object.encode(self.kind, self.objects.get(place + 1), out);
            }
        });
    }
}

/// Writes a message, an object or a TLV: the two bytes of `lead`, a length, the body, and padding to four bytes. The
/// length leaves out `uncounted` bytes.
fn framed(out: &mut Vec<u8>, lead: [u8; 2], uncounted: usize, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_slice(&[lead[0], lead[1], 0, 0]);
    body(out);
    let length = u16::try_from(out.len() - start - uncounted).expect("paths and names are bounded");
    out[start + 2..start + HEADER_BYTES].copy_from_slice(&length.to_be_bytes());
    out.resize(start + (out.len() - start).next_multiple_of(4), 0);
}

fn address(bytes: &mut &[u8], is_ipv6: bool) -> Result<std::net::IpAddr, Malformed> {
    Ok(if is_ipv6 {
        bytes.try_get_u128()?.to_be_bytes().into()
    } else {
        bytes.try_get_u32()?.to_be_bytes().into()
    })
}

fn put_address(out: &mut Vec<u8>, address: std::net::IpAddr) {
    match address {
        std::net::IpAddr::V4(address) => out.put_slice(&address.octets()),
        std::net::IpAddr::V6(address) => out.put_slice(&address.octets()),
    }
}

/// `bit` if `is_set`.
fn flag<T: Default>(is_set: bool, bit: T) -> T {
    if is_set { bit } else { T::default() }
}
