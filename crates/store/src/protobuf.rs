//! Protobuf's wire format, written and read in place.
//!
//! The records of reservations go this way, since prost would copy each of their names into a `String`.

use prost::encoding::{encode_varint, encoded_len_varint};

const VARINT: u64 = 0;
const FIXED64: u64 = 1;
const BYTES: u64 = 2;
const FIXED32: u64 = 5;

/// Appends fields. Given in the order of their tags, they make the bytes that prost would.
pub(crate) struct Writer<'a>(pub(crate) &'a mut Vec<u8>);

impl Writer<'_> {
    #[inline]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    /// A field that is not optional, and so is left out when it is zero.
    #[inline]
    pub(crate) fn number(&mut self, tag: u64, value: impl Into<u64>) {
        self.optional_number(tag, Some(value.into()).filter(|&value| value != 0));
    }

    #[inline]
    pub(crate) fn optional_number(&mut self, tag: u64, value: Option<impl Into<u64>>) {
        if let Some(value) = value {
            self.varint(tag << 3 | VARINT);
            self.varint(value.into());
        }
    }

    #[inline]
    pub(crate) fn fixed(&mut self, tag: u64, value: u64) {
        self.optional_fixed(tag, Some(value).filter(|&value| value != 0));
    }

    #[inline]
    pub(crate) fn optional_fixed(&mut self, tag: u64, value: Option<u64>) {
        if let Some(value) = value {
            self.varint(tag << 3 | FIXED64);
            self.0.extend_from_slice(&value.to_le_bytes());
        }
    }

    #[inline]
    pub(crate) fn text(&mut self, tag: u64, text: &str) {
        self.varint(tag << 3 | BYTES);
        self.varint(text.len() as u64);
        self.0.extend_from_slice(text.as_bytes());
    }

    #[inline]
    pub(crate) fn optional_text(&mut self, tag: u64, text: Option<&str>) {
        if let Some(text) = text {
            self.text(tag, text);
        }
    }

    /// Leaves one byte for the length, and moves the message up if its length needs more.
    #[inline]
    pub(crate) fn message(&mut self, tag: u64, write: impl FnOnce(&mut Self)) {
        self.varint(tag << 3 | BYTES);
        self.0.push(0);
        let start = self.0.len();
        write(self);
        let (end, length) = (self.0.len(), (self.0.len() - start) as u64);
        if length < 0x80 {
            self.0[start - 1] = length as u8;
        } else {
            let shift = encoded_len_varint(length) - 1;
            self.0.resize(end + shift, 0);
            self.0.copy_within(start..end, start + shift);
            encode_varint(length, &mut &mut self.0[start - 1..]);
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a record is not well formed")]
pub(crate) struct Malformed;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    #[inline]
    pub(crate) fn number(self) -> Result<u64, Malformed> {
        if let Self::Number(number) = self { Ok(number) } else { Err(Malformed) }
    }

    #[inline]
    pub(crate) fn bytes(self) -> Result<&'a [u8], Malformed> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(Malformed) }
    }

    #[inline]
    pub(crate) fn text(self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.bytes()?).map_err(|_| Malformed)
    }
}

/// What is still unread of a message.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    fn varint(&mut self) -> Result<u64, Malformed> {
        let mut value = 0;
        for (place, &byte) in self.0.iter().take(10).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                self.0 = &self.0[place + 1..];
                return if place == 9 && byte > 1 { Err(Malformed) } else { Ok(value) };
            }
        }
        Err(Malformed)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(*array)
    }

    /// The next tag and its value; none at the end.
    #[inline(always)]
    pub(crate) fn field(&mut self) -> Result<Option<(u64, Value<'a>)>, Malformed> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let key = self.varint()?;
        let value = match key & 7 {
            _ if key >> 3 == 0 => return Err(Malformed),
            VARINT => Value::Number(self.varint()?),
            FIXED64 => Value::Number(u64::from_le_bytes(self.array()?)),
            FIXED32 => Value::Number(u32::from_le_bytes(self.array()?).into()),
            BYTES => {
                let length = self.varint()?.try_into().map_err(|_| Malformed)?;
                Value::Bytes(self.0.split_off(..length).ok_or(Malformed)?)
            }
            _ => return Err(Malformed),
        };
        Ok(Some((key >> 3, value)))
    }
}

/// The last value under each tag up to `N`. Greater tags are passed over, since a later release may add some.
pub(crate) struct Fields<'a, const N: usize>([Option<Value<'a>>; N]);

impl<'a, const N: usize> Fields<'a, N> {
    #[inline]
    pub(crate) fn read(message: &'a [u8]) -> Result<Self, Malformed> {
        let (mut reader, mut values) = (Reader(message), [None; N]);
        while let Some((tag, value)) = reader.field()? {
            if tag <= N as u64 {
                values[tag as usize - 1] = Some(value);
            }
        }
        Ok(Self(values))
    }

    #[inline]
    pub(crate) fn number<T: TryFrom<u64> + Default>(&self, tag: usize) -> Result<T, Malformed> {
        self.optional_number(tag).map(Option::unwrap_or_default)
    }

    #[inline]
    pub(crate) fn optional_number<T: TryFrom<u64>>(&self, tag: usize) -> Result<Option<T>, Malformed> {
        self.0[tag - 1].map(|value| value.number()?.try_into().map_err(|_| Malformed)).transpose()
    }

    #[inline]
    pub(crate) fn flag(&self, tag: usize) -> Result<bool, Malformed> {
        Ok(self.number::<u64>(tag)? != 0)
    }

    #[inline]
    pub(crate) fn bytes(&self, tag: usize) -> Result<Option<&'a [u8]>, Malformed> {
        self.0[tag - 1].map(Value::bytes).transpose()
    }

    #[inline]
    pub(crate) fn text(&self, tag: usize) -> Result<&'a str, Malformed> {
        self.optional_text(tag).map(Option::unwrap_or_default)
    }

    #[inline]
    pub(crate) fn optional_text(&self, tag: usize) -> Result<Option<&'a str>, Malformed> {
        self.0[tag - 1].map(Value::text).transpose()
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::format;

    #[test]
    fn lengths_of_one_two_and_three_bytes_are_written_as_prost_writes_them() {
        for length in (1..300).chain(16_370..16_400) {
            let (name, mut bytes) = ("x".repeat(length), Vec::new());
            Writer(&mut bytes).message(1, |element| element.text(1, &name));
            let outage =
                format::Outage { element: format::Element { name, is_node: false }, state: "".into() };
            assert_eq!(bytes, outage.encode_to_vec(), "{length}");
        }
    }

    #[test]
    fn unknown_fields_are_passed_over() {
        // Tag 9 in each of the four wire types, and then the protobuf guide's example of 150 under tag 1.
        let bytes =
            [&[0x48, 1, 0x49][..], &[0; 8], &[0x4a, 1, 0, 0x4d, 0, 0, 0, 0, 0x08, 0x96, 0x01]].concat();
        assert_eq!(Fields::<1>::read(&bytes).unwrap().number(1), Ok(150u64));
    }

    #[test]
    fn a_field_that_is_cut_short_too_large_or_of_another_type_is_malformed() {
        let overlong = [&[0x08][..], &[0xff; 9], &[2]].concat();
        for bytes in [&[0x08][..], &[0x08, 0x96], &[0x09, 0], &[0x0a, 2, 0], &[0x00, 0], &[0x0b], &overlong] {
            assert_eq!(Fields::<1>::read(bytes).err(), Some(Malformed), "{bytes:?}");
        }
        let large = Fields::<1>::read(&[0x08, 0x80, 0x02]).unwrap();
        assert_eq!((large.number::<u8>(1), large.text(1)), (Err(Malformed), Err(Malformed)));
    }
}
