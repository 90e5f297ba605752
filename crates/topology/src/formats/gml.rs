//! GML (Himsolt, "GML: A portable Graph File Format"), as leniently as real files need.

use foldhash::{HashMap, HashSet};

use super::MAX_DEPTH;
use super::attribute_reader::{Attribute, AttributeReader};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::options::ReadOptions;
use crate::text::{Fault, Faults, quoted};

pub(super) fn recognises(text: &str) -> bool {
    let mut tokens = Tokens { rest: text, line: 1 };
    // Keys such as `Creator` may come first.
    for _ in 0..20 {
        match (tokens.next(), tokens.next()) {
            (Ok(Some(Token::Word(key))), Ok(Some(Token::Open))) => return key.eq_ignore_ascii_case("graph"),
            (Ok(Some(Token::Word(_))), Ok(Some(_))) => {}
            _ => break,
        }
    }
    false
}

/// The keys of a node or an edge that make the graph or draw it, and are no attributes.
const STRUCTURE: [&str; 8] =
    ["id", "key", "source", "target", "sourceArrow", "targetArrow", "isGroup", "gid"];

/// A file from yEd.
#[derive(Default)]
struct Drawing {
    /// The nodes that are only drawn around others, unless an edge ends at them.
    frames: HashSet<String>,
}

/// What has been read so far.
struct Reader<'a> {
    draft: Draft,
    values: AttributeReader<'a>,
    is_directed: bool,
    drawing: Option<Drawing>,
    /// The key and the line of each list that is open, the outermost first.
    open: Vec<(String, usize)>,
    /// Of the node or edge that is open.
    entries: Vec<Attribute<'a>>,
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let mut tokens = Tokens { rest: text, line: 1 };
    let (draft, values) = (Draft::default(), AttributeReader::new(options));
    let mut reader =
        Reader { draft, values, is_directed: false, drawing: None, open: Vec::new(), entries: Vec::new() };
    while let Some(token) = tokens.next()? {
        let line = tokens.line;
        match token {
            Token::Word(key) => reader.take_pair(key, tokens.next()?, line)?,
            Token::Close => reader.close_list(line)?,
            Token::Open | Token::Text(_) => return Err(Fault::at(line, "expected a key here").into()),
        }
    }
    Ok(reader.finish()?)
}

impl<'a> Reader<'a> {
    fn take_pair(&mut self, key: &'a str, value: Option<Token<'a>>, line: usize) -> Result<(), Fault> {
        let value = match value {
            Some(Token::Open) => return self.open_list(key, line),
            Some(Token::Word(word)) => word.into(),
            Some(Token::Text(text)) => html_escape::decode_html_entities(text),
            Some(Token::Close) | None => {
                return Err(Fault::at(line, format!("{} has no value", quoted(key))));
            }
        };
        match &self.open[..] {
            [] if key == "Creator" && value == "yFiles" => self.drawing = Some(Drawing::default()),
            [_] if key.eq_ignore_ascii_case("directed") => self.is_directed = value == "1",
            [_] if key != "multigraph" => self.values.graph(key, &value),
            [_, _] => self.entries.push(Attribute { name: key, value, line }),
            [_, _, (list, _)]
                if list == "graphics" && matches!(key, "x" | "y" | "sourceArrow" | "targetArrow") =>
            {
                self.entries.push(Attribute { name: key, value, line })
            }
            _ => {}
        }
        Ok(())
    }

    fn open_list(&mut self, key: &str, line: usize) -> Result<(), Fault> {
        if self.open.len() == MAX_DEPTH {
            return Err(Fault::at(line, format!("lists are nested more than {MAX_DEPTH} deep")));
        }
        let name = key.to_lowercase();
        match &self.open[..] {
            _ if name.ends_with("graphics") => {}
            [_] if name != "node" && name != "edge" => {
                self.values.remarks.unread("attributes of the graph", key)
            }
            [_, (kind, _)] if kind == "node" => self.values.remarks.unread("attributes of nodes", key),
            [_, (kind, _)] if kind == "edge" => self.values.remarks.unread("attributes of links", key),
            _ => {}
        }
        self.open.push((name, line));
        Ok(())
    }

    fn close_list(&mut self, line: usize) -> Result<(), Fault> {
        let (kind, start) = self.open.pop().ok_or_else(|| Fault::at(line, "this ] closes nothing"))?;
        if self.open.len() != 1 {
            return Ok(());
        }
        let entries = with_lists_joined(std::mem::take(&mut self.entries));
        self.add(&kind, start, entries)
    }

    fn add(&mut self, kind: &str, line: usize, entries: Vec<Attribute<'_>>) -> Result<(), Fault> {
        let (structure, attributes): (Vec<_>, Vec<_>) = entries
            .into_iter()
            .partition(|entry| STRUCTURE.iter().any(|key| key.eq_ignore_ascii_case(entry.name)));
        let require = |key| {
            let found = structure.iter().find(|entry| entry.name.eq_ignore_ascii_case(key));
            found
                .map(|entry| &*entry.value)
                .ok_or_else(|| Fault::at(line, format!("this {kind} has no {key}")))
        };
        match kind {
            "node" => {
                let mut node = DraftNode::new(require("id")?, line);
                self.values.node(&mut node, &attributes)?;
                if let (Some(drawing), Ok("1")) = (&mut self.drawing, require("isGroup")) {
                    drawing.frames.insert(node.id.clone());
                }
                self.draft.add_node(node)
            }
            "edge" => {
                let mut edge = DraftEdge::new(require("source")?, require("target")?, line);
                self.values.edge(&mut edge, &attributes)?;
                if self.drawing.is_some() {
                    edge.follow_arrows(
                        ["sourceArrow", "targetArrow"]
                            .map(|end| require(end).is_ok_and(|head| head != "none")),
                    );
                }
                self.draft.add_edge(edge)
            }
            _ => Ok(()),
        }
    }

    fn finish(self) -> Result<Draft, Fault> {
        if let Some((key, line)) = self.open.last() {
            let problem = format!("the list {} is never closed; is the file cut short?", quoted(key));
            return Err(Fault::at(*line, problem));
        }
        let mut draft = Draft { warnings: self.values.remarks.warnings(), ..self.draft };
        match self.drawing {
            Some(Drawing { mut frames }) => {
                for end in draft.edges.iter().flat_map(|edge| [&edge.source, &edge.target]) {
                    frames.remove(end);
                }
                draft.nodes.retain(|node| !frames.contains(&node.id));
            }
            None => draft.edges.iter_mut().for_each(|edge| edge.is_directed |= self.is_directed),
        }
        Ok(draft)
    }
}

/// NetworkX writes a list as a repeated key, and marks one that has a single item.
fn with_lists_joined(entries: Vec<Attribute<'_>>) -> Vec<Attribute<'_>> {
    let (mut joined, mut lists): (Vec<Attribute<'_>>, HashMap<&str, usize>) = Default::default();
    for entry in entries.into_iter().filter(|entry| entry.value != "_networkx_list_start") {
        let is_list = ["srlg", "affinit", "class"]
            .iter()
            .any(|start| entry.name.get(..start.len()).is_some_and(|key| key.eq_ignore_ascii_case(start)));
        let place = if is_list { *lists.entry(entry.name).or_insert(joined.len()) } else { joined.len() };
        match joined.get_mut(place) {
            Some(list) => list.value.to_mut().extend([",", &entry.value]),
            None => joined.push(entry),
        }
    }
    joined
}

enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Text(&'a str),
}

struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn next(&mut self) -> Result<Option<Token<'a>>, Fault> {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            let until = |is_end: fn(char) -> bool| self.rest.find(is_end).unwrap_or(self.rest.len());
            let (token, length) = match self.rest.chars().next() {
                None => return Ok(None),
                Some('#') => {
                    self.take(until(|c| c == '\n'));
                    continue;
                }
                Some('[') => (Token::Open, 1),
                Some(']') => (Token::Close, 1),
                Some('"') => {
                    let unclosed = || Fault::at(self.line, "this string is never closed");
                    let (text, _) = self.rest[1..].split_once('"').ok_or_else(unclosed)?;
                    (Token::Text(text), text.len() + 2)
                }
                Some(_) => {
                    let length = until(|c| c.is_whitespace() || matches!(c, '[' | ']' | '"'));
                    (Token::Word(&self.rest[..length]), length)
                }
            };
            self.take(length);
            return Ok(Some(token));
        }
    }

    fn take(&mut self, length: usize) {
        self.line += self.rest[..length].matches('\n').count();
        self.rest = &self.rest[length..];
    }
}
