//! What one network keeps in etcd.
//!
//! | Key | Value |
//! |---|---|
//! | `PREFIX/leader` | The leader's address, on its lease. The revision that made the key numbers the term |
//! | `PREFIX/head` | A [`Head`]: which pieces are the journal. Those past it were never committed |
//! | `PREFIX/journal/NUMBER` | A piece of a row: a checksum, a byte of flags, and the bytes |

use std::ops::Range;

use prost::Message;

use super::wire;
use crate::format::VERSION;
use crate::journal::{Bounds, checksum};

/// Rows are split into pieces of this size, so that any can be written within etcd's limit on a request.
pub(super) const PIECE_BYTES: usize = 128 << 10;
/// The flag of a piece whose row continues in the next.
const CONTINUES: u8 = 1;
/// The flag of a piece whose bytes are an LZ4 block, since format 2. All that is written stays in etcd's history until
/// a compaction, and records repeat the same names.
const COMPRESSED: u8 = 2;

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
    /// About how much all leaders together have added to etcd's history.
    #[prost(uint64, tag = "7")]
    pub(super) written_bytes: u64,
    /// When `mpls-crm restore` or `accept-loss` was last run, in nanoseconds since 1970; zero if neither was.
    #[prost(fixed64, tag = "8")]
    pub(super) restored_at: u64,
}

impl Head {
    /// The same head with other bounds.
    pub(super) fn with_bounds(&self, Bounds { identity, version, oldest, first, next }: Bounds) -> Self {
        Self { version, identity, oldest, first, next, ..*self }
    }

    /// None unless the bytes are a head.
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        Self::decode(bytes).ok().filter(|head| head.version > VERSION || head.is_sound())
    }

    pub(super) fn is_sound(&self) -> bool {
        self.version > 0 && [1, self.oldest, self.first, self.next, u64::MAX / 2].is_sorted()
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
        wire::Range { key: self.piece(numbers.start), end: self.piece(numbers.end), ..wire::Range::default() }
    }

    fn key(&self, name: &str) -> Vec<u8> {
        format!("{}/{name}", self.0.trim_end_matches('/')).into()
    }
}

/// The values that hold some rows, numbered from `first`.
pub(super) fn encode_pieces(rows: &[Vec<u8>], first: u64) -> Vec<Vec<u8>> {
    let pieces = rows.iter().flat_map(|row| {
        let count = row.len().div_ceil(PIECE_BYTES);
        row.chunks(PIECE_BYTES).zip(1..).map(move |(bytes, place)| (bytes, place < count))
    });
    let value = |((bytes, continues), number): ((&[u8], bool), u64)| {
        let (block, flags) = (lz4_flex::block::compress(bytes), if continues { CONTINUES } else { 0 });
        let (flags, bytes) =
            if block.len() < bytes.len() { (flags | COMPRESSED, &*block) } else { (flags, bytes) };
        let mut value = [&[0, 0, 0, 0, flags], bytes].concat();
        let (sum, body) = value.split_at_mut(size_of::<u32>());
        sum.copy_from_slice(&checksum(number, body).to_le_bytes());
        value
    };
    pieces.zip(first..).map(value).collect()
}

/// Appends the bytes of a piece to its row, and gives whether the row continues. None if the piece is damaged.
pub(super) fn decode_piece(value: &[u8], number: u64, row: &mut Vec<u8>) -> Option<bool> {
    let body = value
        .get(size_of::<u32>()..)
        .filter(|body| Some(checksum(number, body)) == stored_checksum(value))?;
    let (flags, bytes) = body.split_first()?;
    if flags & COMPRESSED == 0 {
        row.extend(bytes);
    } else {
        // One byte of an LZ4 block stands for at most 255.
        row.extend(lz4_flex::block::decompress(bytes, PIECE_BYTES.min(255 * bytes.len())).ok()?);
    }
    Some(flags & CONTINUES != 0)
}

pub(super) fn stored_checksum(value: &[u8]) -> Option<u32> {
    value.first_chunk().copied().map(u32::from_le_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_come_back_from_their_pieces_whether_or_not_they_compress() {
        let noise =
            |count: usize| (0..count as u64).map(|at| checksum(at * at, &at.to_be_bytes()) as u8).collect();
        let rows = [vec![7; 2 * PIECE_BYTES + 1], noise(PIECE_BYTES + 9), noise(1), vec![0; PIECE_BYTES]];
        let (pieces, mut read, mut row) = (encode_pieces(&rows, 5), Vec::new(), Vec::new());
        for (piece, number) in pieces.iter().zip(5..) {
            assert!(piece.len() <= PIECE_BYTES + 5 && decode_piece(piece, number + 1, &mut row).is_none());
            if !decode_piece(piece, number, &mut row).unwrap() {
                read.push(std::mem::take(&mut row));
            }
        }
        assert!(read == rows && pieces.len() == 7 && pieces[0].len() < 1_000);
    }

    /// The block is worked out from LZ4's description: "ab", a match of 6 at offset 2, and 5 literals.
    #[test]
    fn a_compressed_piece_is_a_plain_lz4_block() {
        let (body, mut row) = (b"\x02\x22ab\x02\x00\x50cdefg", Vec::new());
        let value = [&checksum(1, body).to_le_bytes(), &body[..]].concat();
        assert_eq!((decode_piece(&value, 1, &mut row), &*row), (Some(false), &b"ababababcdefg"[..]));
    }
}
