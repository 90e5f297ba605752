//! Netlink messages, and a socket that sends one and waits for its answer (RFC 3549).
//!
//! The messages are built here because `netlink-packet-route` 0.34 has no HTB, no `fw` filter, and none of the actions
//! that the agent uses.

use std::io;

use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const NLM_F_REQUEST: u16 = 0x1;
const NLM_F_ACK: u16 = 0x4;
const NLM_F_DUMP_INTR: u16 = 0x10;
const NLM_F_REPLACE: u16 = 0x100;
const NLM_F_EXCL: u16 = 0x200;
const NLM_F_DUMP: u16 = 0x300;
const NLM_F_CREATE: u16 = 0x400;
const NLA_F_NESTED: u16 = 0x8000;
const NLA_TYPE_MASK: u16 = 0x3FFF;
const NLMSGERR_ATTR_MSG: u16 = 1;
const HEADER_BYTES: usize = 16;
/// The kernel puts at most 32 KiB of a dump in one datagram, unless one message alone is longer.
const DATAGRAM_BYTES: usize = 256 << 10;
/// How often a dump is begun if what it lists keeps changing.
const DUMP_TRIES: usize = 5;

/// What a request does to its object.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    /// Fails if it exists, so that nothing of another program's is overwritten.
    Create,
    CreateOrReplace,
    Delete,
    Dump,
}

/// The kinds of object. Each is the number of its `RTM_NEW` message, which those for delete and get follow.
#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Link = 16,
    Address = 20,
    Route = 24,
    Rule = 32,
    Qdisc = 36,
    Class = 40,
    Filter = 44,
    Action = 48,
}

/// A request that is being built.
pub(super) struct Message(Vec<u8>);

impl Message {
    /// `header` is the kind's fixed structure, in words of four bytes.
    pub(super) fn new(verb: Verb, kind: Kind, header: &[[u8; 4]]) -> Self {
        let (offset, flags) = match verb {
            Verb::Create => (0, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL),
            Verb::CreateOrReplace => (0, NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE),
            Verb::Delete => (1, NLM_F_ACK),
            Verb::Dump => (2, NLM_F_DUMP),
        };
        let mut bytes = vec![0; HEADER_BYTES];
        bytes[4..6].copy_from_slice(&(kind as u16 + offset).to_ne_bytes());
        bytes[6..8].copy_from_slice(&(NLM_F_REQUEST | flags).to_ne_bytes());
        bytes.extend(header.as_flattened());
        Self(bytes)
    }

    pub(super) fn bytes(&mut self, attribute: u16, value: &[u8]) -> &mut Self {
        self.attribute(attribute, |message| message.0.extend(value))
    }

    pub(super) fn u32(&mut self, attribute: u16, value: u32) -> &mut Self {
        self.bytes(attribute, &value.to_ne_bytes())
    }

    pub(super) fn text(&mut self, attribute: u16, value: &'static str) -> &mut Self {
        self.bytes(attribute, &[value.as_bytes(), &[0]].concat())
    }

    pub(super) fn nest(&mut self, attribute: u16, fill: impl FnOnce(&mut Self)) -> &mut Self {
        self.attribute(attribute | NLA_F_NESTED, fill)
    }

    fn attribute(&mut self, attribute: u16, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.0.len();
        self.0.extend([[0; 2], attribute.to_ne_bytes()].as_flattened());
        fill(self);
        let length = u16::try_from(self.0.len() - start).expect("no attribute of ours has 64 KiB");
        self.0[start..start + 2].copy_from_slice(&length.to_ne_bytes());
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }
}

/// Bytes from the kernel. What lies past their end reads as absent.
#[derive(Debug, Clone, Copy)]
pub(super) struct Payload<'a>(pub(super) &'a [u8]);

impl<'a> Payload<'a> {
    pub(super) fn array<const N: usize>(self, offset: usize) -> Option<[u8; N]> {
        self.0.get(offset..)?.first_chunk().copied()
    }

    pub(super) fn u32(self, offset: usize) -> Option<u32> {
        self.array(offset).map(u32::from_ne_bytes)
    }

    pub(super) fn u64(self, offset: usize) -> Option<u64> {
        self.array(offset).map(u64::from_ne_bytes)
    }

    pub(super) fn text(self) -> String {
        String::from_utf8_lossy(self.0).trim_end_matches('\0').to_owned()
    }

    /// What follows a fixed structure.
    pub(super) fn after(self, header_bytes: usize) -> Self {
        Self(self.0.get(header_bytes..).unwrap_or_default())
    }

    pub(super) fn attributes(mut self) -> impl Iterator<Item = (u16, Self)> {
        std::iter::from_fn(move || {
            let length = usize::from(u16::from_ne_bytes(self.array(0)?));
            let item = (u16::from_ne_bytes(self.array(2)?) & NLA_TYPE_MASK, Self(self.0.get(4..length)?));
            self = self.after(length.next_multiple_of(4));
            Some(item)
        })
    }

    /// The first attribute of this type.
    pub(super) fn get(self, attribute: u16) -> Option<Self> {
        self.attributes().find(|&(own, _)| own == attribute).map(|(_, value)| value)
    }
}

/// An error number from the kernel, with its own words if it gave any.
#[derive(Debug, thiserror::Error)]
#[error("{}", words.clone().unwrap_or_else(|| error.to_string()))]
pub(super) struct Rejection {
    pub(super) error: io::Error,
    words: Option<String>,
}

impl From<io::Error> for Rejection {
    fn from(error: io::Error) -> Self {
        Self { error, words: None }
    }
}

pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Netlink {
    pub(super) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        // With this the kernel leaves other programs' routes out of a dump, of which there may be a million.
        socket.set_netlink_get_strict_chk(true)?;
        Ok(Self { socket, sequence: 0, datagram: Vec::with_capacity(DATAGRAM_BYTES) })
    }

    pub(super) fn request(&mut self, mut message: Message) -> Result<(), Rejection> {
        self.exchange(&mut message, |_| ()).map(drop)
    }

    /// What `read` makes of each object that the message asks for.
    pub(super) fn dump<I: IntoIterator>(
        &mut self,
        mut message: Message,
        read: impl Fn(Payload<'_>) -> I,
    ) -> io::Result<Vec<I::Item>> {
        for _ in 0..DUMP_TRIES {
            let mut items = Vec::new();
            if self.exchange(&mut message, |payload| items.extend(read(payload))).map_err(io::Error::other)? {
                return Ok(items);
            }
        }
        Err(io::Error::other("it keeps changing while it is read"))
    }

    /// Gives whether the answers are consistent, which those of a dump are not if the kernel changed meanwhile.
    fn exchange(
        &mut self,
        message: &mut Message,
        mut visit: impl FnMut(Payload<'_>),
    ) -> Result<bool, Rejection> {
        self.sequence = self.sequence.wrapping_add(1);
        let length = message.0.len() as u32;
        message.0[..4].copy_from_slice(&length.to_ne_bytes());
        message.0[8..12].copy_from_slice(&self.sequence.to_ne_bytes());
        self.socket.send(&message.0, 0)?;
        let mut is_consistent = true;
        loop {
            self.datagram.clear();
            match self.socket.recv(&mut self.datagram, 0) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                received => received?,
            };
            for answer in answers(&self.datagram).filter(|answer| answer.sequence == self.sequence) {
                is_consistent &= answer.flags & NLM_F_DUMP_INTR == 0;
                match answer.kind {
                    // An error is followed by the header of its request.
                    NLMSG_ERROR => return status(answer.payload, HEADER_BYTES).map(|()| true),
                    NLMSG_DONE => return status(answer.payload, 0).map(|()| is_consistent),
                    _ => visit(answer.payload),
                }
            }
        }
    }
}

struct Answer<'a> {
    kind: u16,
    flags: u16,
    sequence: u32,
    payload: Payload<'a>,
}

fn answers(datagram: &[u8]) -> impl Iterator<Item = Answer<'_>> {
    let mut rest = Payload(datagram);
    std::iter::from_fn(move || {
        let length = rest.u32(0)? as usize;
        let answer = Answer {
            kind: u16::from_ne_bytes(rest.array(4)?),
            flags: u16::from_ne_bytes(rest.array(6)?),
            sequence: rest.u32(8)?,
            payload: Payload(rest.0.get(HEADER_BYTES..length)?),
        };
        rest = rest.after(length.next_multiple_of(4));
        Some(answer)
    })
}

fn status(payload: Payload<'_>, echoed_bytes: usize) -> Result<(), Rejection> {
    match payload.array(0).map_or(0, i32::from_ne_bytes) {
        0.. => Ok(()),
        code => Err(Rejection {
            error: io::Error::from_raw_os_error(-code),
            words: payload.after(4 + echoed_bytes).get(NLMSGERR_ATTR_MSG).map(Payload::text),
        }),
    }
}
