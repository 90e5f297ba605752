//! What a site keeps in etcd.
//!
//! | Key | Value |
//! |---|---|
//! | `PREFIX/leader` | The leader's address, on its lease. The revision that made the key numbers the term |
//! | `PREFIX/head` | A [`Head`]: which pieces are the journal. Those past it were never committed |
//! | `PREFIX/journal/NUMBER` | A piece of a row: a checksum, a byte that is 1 if the row goes on, and the bytes |

use std::ops::Range;

use prost::Message;

use super::wire;
use crate::format::VERSION;
use crate::journal::{Bounds, checksum};

/// Rows are cut to this, so that any can be written within etcd's limit on a request.
pub(super) const PIECE_BYTES: usize = 128 << 10;

#[derive(Clone, PartialEq, Message)]
pub(super) struct Head {
    #[prost(uint32, tag = "1")]
    pub(super) version: u32,
    #[prost(string, tag = "2")]
    pub(super) identity: String,
    #[prost(uint64, tag = "3")]
    pub(super) oldest: u64,
    #[prost(uint64, tag = "4")]
    pub(super) first: u64,
    #[prost(uint64, tag = "5")]
    pub(super) next: u64,
    /// The term that wrote it, so that no other leader's head is taken for one's own.
    #[prost(int64, tag = "6")]
    pub(super) term: i64,
}

impl Head {
    pub(super) fn new(Bounds { identity, version, oldest, first, next }: Bounds, term: i64) -> Self {
        Self { version, identity, oldest, first, next, term }
    }

    /// None unless the bytes are a head.
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let is_sound = |head: &Self| {
            head.version > 0 && [1, head.oldest, head.first, head.next, u64::MAX / 2].is_sorted()
        };
        Self::decode(bytes).ok().filter(|head| head.version > VERSION || is_sound(head))
    }

    pub(super) fn bounds(&self) -> Bounds {
        let Self { version, oldest, first, next, .. } = *self;
        Bounds { identity: self.identity.clone(), version, oldest, first, next }
    }
}

pub(super) struct Keys<'a>(pub(super) &'a str);

impl Keys<'_> {
    pub(super) fn leader(&self) -> Vec<u8> {
        self.key("leader")
    }

    pub(super) fn head(&self) -> Vec<u8> {
        self.key("head")
    }

    pub(super) fn piece(&self, number: u64) -> Vec<u8> {
        self.key(&format!("journal/{number:020}"))
    }

    pub(super) fn pieces(&self, numbers: Range<u64>) -> wire::Range {
        wire::Range { key: self.piece(numbers.start), end: self.piece(numbers.end), limit: 0 }
    }

    fn key(&self, name: &str) -> Vec<u8> {
        format!("{}/{name}", self.0.trim_end_matches('/')).into()
    }
}

/// The values for some rows, numbered from `first`.
pub(super) fn cut(rows: &[Vec<u8>], first: u64) -> Vec<Vec<u8>> {
    let pieces = rows.iter().flat_map(|row| {
        let count = row.len().div_ceil(PIECE_BYTES);
        row.chunks(PIECE_BYTES).zip(1..).map(move |(bytes, place)| (bytes, place < count))
    });
    let value = |((bytes, goes_on), number): ((&[u8], bool), u64)| {
        let mut value = [&[0, 0, 0, 0, goes_on.into()], bytes].concat();
        let (sum, body) = value.split_at_mut(size_of::<u32>());
        sum.copy_from_slice(&checksum(number, body).to_le_bytes());
        value
    };
    pieces.zip(first..).map(value).collect()
}

/// The bytes of a piece, and whether its row goes on. None if it fails its checksum.
pub(super) fn open(value: &[u8], number: u64) -> Option<(&[u8], bool)> {
    let (sum, body) = value.split_first_chunk()?;
    let (goes_on, bytes) = body.split_first()?;
    (checksum(number, body).to_le_bytes() == *sum).then_some((bytes, *goes_on == 1))
}
