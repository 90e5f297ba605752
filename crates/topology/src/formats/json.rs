//! JSON, read an array element at a time so that each has its line.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::HashSet;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::MAX_DEPTH;
use crate::text::{Fault, Lines, Remarks, quoted};

pub(super) fn recognises(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

/// Whether the text is a JSON array, which no format has at its top.
pub(super) fn is_array(text: &str) -> bool {
    text.trim_start().starts_with('[') && Json::parse::<serde::de::IgnoredAny>(text).is_ok()
}

/// The members of an object, not yet parsed.
pub(super) type Members<'a> = BTreeMap<String, &'a RawValue>;

pub(super) struct Json<'a> {
    text: &'a str,
    lines: Lines,
}

impl<'a> Json<'a> {
    pub(super) fn parse<T: Deserialize<'a>>(text: &'a str) -> Result<(Self, T), Fault> {
        let json = Self { text, lines: Lines::of(text) };
        if let Some(offset) = too_deep(text) {
            return Err(Fault::at(
                json.lines.at(offset),
                format!("values are nested more than {MAX_DEPTH} deep"),
            ));
        }
        let parsed = serde_json::from_str(text).map_err(|error| {
            Fault::at(error.line(), format!("{}, at column {}", cause(&error), error.column()))
        })?;
        Ok((json, parsed))
    }

    /// An element that [`Self::parse`] left raw, with its line.
    pub(super) fn element<T: Deserialize<'a>>(&self, raw: &'a RawValue) -> Result<(T, usize), Fault> {
        let line = self.lines.at(raw.get().as_ptr().addr() - self.text.as_ptr().addr());
        let parsed = serde_json::from_str(raw.get());
        Ok((parsed.map_err(|error| Fault::at(line + error.line().saturating_sub(1), cause(&error)))?, line))
    }
}

/// A value as the text that another format would have; an array's items are joined by commas.
pub(super) fn plain(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null | Value::Object(_) => "".into(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(",").into(),
        Value::Bool(_) | Value::Number(_) => value.to_string().into(),
    }
}

/// The text with `null` for each bare `NaN`, which is how Python writes a value that is missing.
pub(super) fn without_nan(text: &str) -> Cow<'_, str> {
    if !text.contains("NaN") {
        return text.into();
    }
    let (mut mended, mut rest) = (String::new(), 0);
    for (offset, _) in
        outside_strings(text).filter(|&(offset, byte)| byte == b'N' && text[offset..].starts_with("NaN"))
    {
        mended.extend([text.get(rest..offset).unwrap_or_default(), "null"]);
        rest = offset + "NaN".len();
    }
    (mended + &text[rest..]).into()
}

/// The length of the object with which the text begins; that of the whole text if it never ends.
pub(super) fn first_value_length(text: &str) -> usize {
    depths(text)
        .find(|&(offset, depth)| depth == 0 && text.as_bytes()[offset] == b'}')
        .map_or(text.len(), |(offset, _)| offset + 1)
}

/// Warns of keys that an object has twice, which the parser does not report. Keys are compared as they are written.
pub(super) fn repeated_keys(text: &str) -> Vec<String> {
    let (lines, mut remarks) = (Lines::of(text), Remarks::default());
    let mut open_objects: Vec<HashSet<&str>> = Vec::new();
    let (mut last_string, mut previous) = ("", 0);
    for (offset, byte) in outside_strings(text) {
        match byte {
            b'{' if open_objects.len() == MAX_DEPTH => break,
            b'{' => open_objects.push(HashSet::default()),
            b'}' => drop(open_objects.pop()),
            // Only a closing quote is seen here. The opening one follows the previous byte that was.
            b'"' => last_string = text.get(previous + 2..offset).unwrap_or_default(),
            b':' if open_objects.last_mut().is_some_and(|keys| !keys.insert(last_string)) => {
                let key = quoted(last_string);
                let message =
                    format!("the key {key} is repeated in its object, and only its last value was read");
                remarks.note("repeated key", lines.at(offset), message);
            }
            _ => {}
        }
        previous = offset;
    }
    remarks.warnings()
}

fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let kind = if error.is_data() { "valid JSON of another shape" } else { "bad JSON" };
    format!("{kind}: {}", message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause))
}

fn too_deep(text: &str) -> Option<usize> {
    depths(text).find(|&(_, depth)| depth > MAX_DEPTH).map(|(offset, _)| offset)
}

/// The offset of each byte that is in no string, and how deeply values are nested after it.
fn depths(text: &str) -> impl Iterator<Item = (usize, usize)> {
    outside_strings(text).scan(0usize, |depth, (offset, byte)| {
        match byte {
            b'[' | b'{' => *depth += 1,
            b']' | b'}' => *depth = depth.saturating_sub(1),
            _ => {}
        }
        Some((offset, *depth))
    })
}

/// The bytes that are in no string, with their offsets.
fn outside_strings(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_string, mut escaped) = (false, false);
    text.bytes().enumerate().filter(move |&(_, byte)| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ => {}
        }
        !in_string
    })
}
