//! XML, with the limits that the parser does not set itself.

use roxmltree::{Document, Node, ParsingOptions};

use super::MAX_DEPTH;
use crate::text::{Fault, Lines, quoted};

/// The parser compares each attribute of a tag with every other.
const MAX_ATTRIBUTES: usize = 128;

pub(crate) fn recognises(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

pub(crate) struct Xml<'a> {
    document: Document<'a>,
    lines: Lines,
    skipped_lines: usize,
}

impl<'a> Xml<'a> {
    /// Parses `text`, whose root element must be `root`.
    pub(crate) fn parse(whole: &'a str, root: &str) -> Result<Self, Fault> {
        let text = whole.trim_start();
        let skipped_lines = whole[..whole.len() - text.len()].matches('\n').count();
        let lines = Lines::of(text);
        check_limits(text)
            .map_err(|(offset, problem)| Fault::at(skipped_lines + lines.at(offset), problem))?;
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(text, options).map_err(|error| {
            let is_cut_short =
                matches!(error, roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream);
            let line = if is_cut_short { lines.at(text.len()) } else { error.pos().row as usize };
            Fault::at(skipped_lines + line, format!("broken XML: {error}"))
        })?;
        let xml = Self { document, lines, skipped_lines };
        match xml.root().tag_name().name() {
            found if found == root => Ok(xml),
            found => {
                Err(xml.fault(xml.root(), format!("the root element is {}, not \"{root}\"", quoted(found))))
            }
        }
    }

    pub(crate) fn root(&self) -> Node<'_, 'a> {
        self.document.root_element()
    }

    pub(crate) fn line(&self, element: Node<'_, '_>) -> usize {
        self.skipped_lines + self.lines.at(element.range().start)
    }

    pub(crate) fn fault(&self, element: Node<'_, '_>, problem: impl std::fmt::Display) -> Fault {
        Fault::at(self.line(element), problem)
    }

    pub(crate) fn attribute<'n>(&self, element: Node<'n, '_>, name: &str) -> Result<&'n str, Fault> {
        let tag = element.tag_name().name();
        element
            .attribute(name)
            .ok_or_else(|| self.fault(element, format!("<{tag}> has no \"{name}\" attribute")))
    }
}

/// The elements called `name` at any depth under `parent`, in any namespace.
pub(crate) fn find_all<'n, 'a>(
    parent: Node<'n, 'a>,
    name: &'static str,
) -> impl Iterator<Item = Node<'n, 'a>> {
    parent.descendants().filter(move |node| node.tag_name().name() == name)
}

pub(crate) fn find_text<'n>(parent: Node<'n, '_>, name: &'static str) -> Option<&'n str> {
    find_all(parent, name).filter_map(|node| node.text()).map(str::trim).find(|text| !text.is_empty())
}

/// Checks the limits in one pass, before the parser builds a tree. Gives the offset of what is over a limit.
fn check_limits(text: &str) -> Result<(), (usize, String)> {
    let (mut depth, mut at) = (0usize, 0);
    while let Some(start) = text[at..].find('<').map(|found| at + found) {
        let rest = &text[start..];
        if rest.starts_with("<!ENTITY") {
            return Err((start, "the file declares XML entities, which are not allowed".to_owned()));
        }
        let opaque = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", "")];
        if let Some((open, close)) = opaque.into_iter().find(|(open, _)| rest.starts_with(open)) {
            at = start + open.len() + rest[open.len()..].find(close).unwrap_or(rest.len() - open.len());
            continue;
        }
        let (length, attributes) = measure_tag(rest);
        if rest.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !rest[..length].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return Err((start, format!("elements are nested more than {MAX_DEPTH} deep")));
        }
        if attributes > MAX_ATTRIBUTES {
            return Err((start, format!("an element has more than {MAX_ATTRIBUTES} attributes")));
        }
        at = start + length;
    }
    // A quoted `<!--` in the DOCTYPE could hide a declaration from the scan above.
    let hidden = text.find("<!DOCTYPE").and_then(|_| text.find("<!ENTITY"));
    hidden.map_or(Ok(()), |at| Err((at, "the file declares XML entities, which are not allowed".to_owned())))
}

/// The offset of the tag's `>`, and its count of attributes.
fn measure_tag(tag: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    for (at, byte) in tag.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return (at, attributes),
            (None, b'=') => attributes += 1,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    (tag.len(), attributes)
}
