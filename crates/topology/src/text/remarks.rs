//! The warnings of one file, gathered so that a slip made in every row is reported once.

use std::fmt::Display;

use super::quoted;
use crate::units::doubt;

/// The most names in one list of what was not read.
const MAX_LISTED: usize = 40;

#[derive(Debug, Default)]
pub(crate) struct Remarks {
    repeated: Vec<Repeated>,
    /// What kind of thing was not read, and the names, of which one more than are listed may be kept.
    unread: Vec<(&'static str, Vec<String>)>,
}

#[derive(Debug)]
struct Repeated {
    kind: String,
    first: String,
    others: usize,
}

impl Remarks {
    /// Keeps the first message of each `kind`, and counts the rest.
    pub(crate) fn note(&mut self, kind: &str, line: usize, message: impl Display) {
        match self.repeated.iter_mut().find(|earlier| earlier.kind == kind) {
            Some(earlier) => earlier.others += 1,
            None => {
                let first = format!("line {line}: {message}");
                self.repeated.push(Repeated { kind: kind.to_owned(), first, others: 0 });
            }
        }
    }

    /// Notes it if `text` is a doubtful value for `key`.
    pub(crate) fn check(&mut self, key: &str, line: usize, text: &str) {
        if let Some(message) = doubt(key, text) {
            self.note(key, line, message);
        }
    }

    /// Lists `name` among the `things`, such as "attributes of links", that were not read.
    pub(crate) fn unread(&mut self, things: &'static str, name: &str) {
        match self.unread.iter_mut().find(|(kind, _)| *kind == things) {
            Some((_, names)) if names.len() > MAX_LISTED || names.iter().any(|known| known == name) => {}
            Some((_, names)) => names.push(name.to_owned()),
            None => self.unread.push((things, vec![name.to_owned()])),
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let repeated = self.repeated.iter().map(|Repeated { first, others, .. }| match others {
            0 => first.clone(),
            _ => format!("{first} (and {others} more like it)"),
        });
        let unread = self
            .unread
            .iter()
            .map(|(things, names)| format!("{things} that were not read: {}", listed(names)));
        repeated.chain(unread).collect()
    }
}

/// The first names in quotes, with commas between them.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(MAX_LISTED).map(|name| quoted(name.as_ref())).collect();
    shown.join(", ") + if names.next().is_some() { " and more" } else { "" }
}
