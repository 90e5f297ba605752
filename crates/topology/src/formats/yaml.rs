//! YAML as a tree whose values know their lines. Aliases are not followed, so no file can expand.

use saphyr_parser::{Event, Parser};

use super::MAX_DEPTH;
use crate::text::Fault;

/// The tree takes many times the memory of its text.
const MAX_BYTES: usize = 16 << 20;

pub(super) struct Yaml {
    pub(super) line: usize,
    pub(super) kind: Kind,
}

pub(super) enum Kind {
    Scalar(String),
    Sequence(Vec<Yaml>),
    /// Keys and values in turn.
    Mapping(Vec<Yaml>),
    Alias,
}

impl Yaml {
    /// The first document of `text`.
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        if text.len() > MAX_BYTES {
            return Err(Fault::whole(format!("a YAML file has at most {} MiB", MAX_BYTES >> 20)));
        }
        let mut open: Vec<Self> = Vec::new();
        for event in Parser::new_from_str(text) {
            let (event, span) = event
                .map_err(|error| Fault::at(error.marker().line(), format!("bad YAML: {}", error.info())))?;
            let here = |kind| Self { line: span.start.line(), kind };
            let complete = match event {
                Event::Scalar(text, ..) => Some(here(Kind::Scalar(text.into_owned()))),
                Event::Alias(_) => Some(here(Kind::Alias)),
                Event::SequenceEnd | Event::MappingEnd => open.pop(),
                Event::SequenceStart(..) | Event::MappingStart(..) if open.len() == MAX_DEPTH => {
                    return Err(Fault::at(
                        span.start.line(),
                        format!("values are nested more than {MAX_DEPTH} deep"),
                    ));
                }
                Event::SequenceStart(..) => {
                    open.push(here(Kind::Sequence(Vec::new())));
                    None
                }
                Event::MappingStart(..) => {
                    open.push(here(Kind::Mapping(Vec::new())));
                    None
                }
                _ => None,
            };
            match (complete, open.last_mut().map(|parent| &mut parent.kind)) {
                (Some(value), Some(Kind::Sequence(items) | Kind::Mapping(items))) => items.push(value),
                (Some(document), _) => return Ok(document),
                (None, _) => {}
            }
        }
        Err(Fault::whole("the file has no YAML document"))
    }

    /// Whether some key is a mapping, which is how `{{ .name }}` of a template parses.
    pub(super) fn has_mapping_as_key(&self) -> bool {
        match &self.kind {
            Kind::Mapping(items) => {
                items.iter().step_by(2).any(|key| matches!(key.kind, Kind::Mapping(_)))
                    || items.iter().any(Self::has_mapping_as_key)
            }
            _ => self.items().iter().any(Self::has_mapping_as_key),
        }
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Kind::Scalar(text) = &self.kind { Some(text) } else { None }
    }

    /// The items of a sequence, and none of anything else.
    pub(super) fn items(&self) -> &[Self] {
        if let Kind::Sequence(items) = &self.kind { items } else { &[] }
    }

    /// The keys and values of a mapping, and none of anything else. A key that is no scalar is empty.
    pub(super) fn members(&self) -> impl Iterator<Item = (&str, &Self)> {
        let items = if let Kind::Mapping(items) = &self.kind { &items[..] } else { &[] };
        items.chunks_exact(2).map(|pair| (pair[0].text().unwrap_or_default(), &pair[1]))
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.members().find(|&(found, _)| found == key).map(|(_, value)| value)
    }
}
