//! From the bytes that an editor saved to text with plain line ends.

use std::borrow::Cow;
use std::io::Read;
use std::str::FromStr;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Fault, quoted};

/// The largest file that any reader takes.
pub const MAX_FILE_BYTES: usize = 256 << 20;

/// A character encoding, by any of its usual labels: `utf-8`, `windows-1250`, `shift_jis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = String;

    fn from_str(label: &str) -> Result<Self, String> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self).ok_or_else(|| {
            format!("unknown encoding {}; write it like windows-1250 or shift_jis", quoted(label))
        })
    }
}

/// The text of a file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decoded<'a> {
    /// With no byte-order mark, and `\n` at the end of each line.
    pub text: Cow<'a, str>,
    /// Set if the code page had to be assumed.
    pub warning: Option<String>,
}

/// The bytes, unpacked if they are gzipped. More than `max_bytes` of them are a fault.
pub fn gunzip(bytes: &[u8], max_bytes: usize) -> Result<Cow<'_, [u8]>, Fault> {
    let limit = max_bytes >> 20;
    if bytes.len() > max_bytes {
        return Err(Fault::whole(format!("the file is over the limit of {limit} MiB")));
    }
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(bytes.into());
    }
    let mut unpacked = Vec::new();
    match flate2::read::MultiGzDecoder::new(bytes).take(max_bytes as u64 + 1).read_to_end(&mut unpacked) {
        Ok(length) if length <= max_bytes => Ok(unpacked.into()),
        Ok(_) => Err(Fault::whole(format!("the file unpacks to more than the limit of {limit} MiB"))),
        Err(problem) => Err(Fault::whole(format!("this gzip file is broken or cut short: {problem}"))),
    }
}

/// Unpacks gzip. Then it decodes by the byte-order mark, else `stated`, else what the bytes show, else as
/// Windows-1252 with a warning.
pub fn decode(bytes: &[u8], stated: Option<Encoding>) -> Result<Decoded<'_>, Fault> {
    match gunzip(bytes, MAX_FILE_BYTES)? {
        Cow::Borrowed(bytes) => decode_unpacked(bytes, stated),
        Cow::Owned(bytes) => {
            let Decoded { text, warning } = decode_unpacked(&bytes, stated)?;
            Ok(Decoded { text: text.into_owned().into(), warning })
        }
    }
}

fn decode_unpacked(bytes: &[u8], stated: Option<Encoding>) -> Result<Decoded<'_>, Fault> {
    refuse_other_kinds(bytes)?;
    let (marked, body) = match encoding_rs::Encoding::for_bom(bytes) {
        Some((encoding, length)) => (Some(encoding), &bytes[length..]),
        None => (None, bytes),
    };
    let known = marked.or(stated.map(|stated| stated.0)).or_else(|| detect(body));
    let encoding = known.unwrap_or(WINDOWS_1252);
    let (mut text, is_malformed) = encoding.decode_without_bom_handling(body);
    if text.contains('\r') {
        text = with_plain_line_ends(&text).into();
    }
    if let Some(body) = text.strip_suffix('\u{1a}') {
        text = body.to_owned().into();
    }
    let line_of =
        |wanted: fn(char) -> bool| text.lines().position(|line| line.contains(wanted)).unwrap_or(0) + 1;
    if text.contains('\0') {
        return Err(Fault::at(line_of(|c| c == '\0'), "this is not a text file: it holds a zero byte"));
    }
    if is_malformed {
        return Err(Fault::at(
            line_of(|c| c == '\u{fffd}'),
            format!("this is not valid {}", encoding.name()),
        ));
    }
    let warning = known.is_none().then(|| {
        format!(
            "line {} is not UTF-8, so the file was read as Windows-1252; if names look wrong, save it as UTF-8 \
             or pass --encoding",
            line_of(|c| !c.is_ascii())
        )
    });
    Ok(Decoded { text, warning })
}

/// Turns CR CR LF, CR LF and CR into LF, with one copy of the text.
fn with_plain_line_ends(mut text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    while let Some((line, rest)) = text.split_once('\r') {
        plain.extend([line, "\n"]);
        text = rest.strip_prefix("\r\n").or(rest.strip_prefix('\n')).unwrap_or(rest);
    }
    plain + text
}

fn refuse_other_kinds(bytes: &[u8]) -> Result<(), Fault> {
    let problem = match bytes {
        [b'P', b'K', 3, 4, ..] => "this is a workbook or an archive; save the sheet as CSV, or unpack it",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "this is an old .xls workbook, or one with a password; save it as CSV, or as .xlsx with none"
        }
        [0x1f, 0x8b, ..] => "this file is gzipped more than once; unpack it with gunzip",
        [b'B', b'Z', b'h', _, b'1', b'A', ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            "this file is compressed, and not with gzip; unpack it"
        }
        _ if bytes.get(257..263) == Some(b"ustar\0") || bytes.get(257..265) == Some(b"ustar  \0") => {
            "this is a tar archive; unpack it, and name one file"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "this file is UTF-32; save it as UTF-8",
        _ => return Ok(()),
    };
    Err(Fault::whole(problem))
}

fn detect(bytes: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    match bytes {
        [1..=127, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=255, ..] => Some(UTF_16BE),
        // Editors save as UTF-8 without touching an XML declaration, and other code pages are almost never valid UTF-8.
        _ if std::str::from_utf8(bytes).is_ok() => Some(UTF_8),
        _ => declared_in_xml(bytes),
    }
}

fn declared_in_xml(bytes: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = head.strip_prefix("<?xml")?.split("?>").next()?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .filter(|found| ![UTF_8, UTF_16LE].contains(found))
}
