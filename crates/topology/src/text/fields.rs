//! Reading TOML so that every fault is reported, each with its line.
//!
//! A serde derive stops at the first fault, so this walks the parser's spanned tree instead.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Fault, Faults, Lines, Remarks, did_you_mean, quoted};

/// A parsed TOML file, and the faults found in it so far.
pub struct Document<'a> {
    root: DeTable<'a>,
    lines: Lines,
    /// The lines of the file that come before this text.
    lines_before: usize,
    faults: RefCell<Faults>,
    remarks: RefCell<Remarks>,
}

impl<'a> Document<'a> {
    /// Parses `text`, or gives its first syntax error: later ones are mostly echoes of it.
    pub fn parse(text: &'a str) -> Result<Self, Faults> {
        Self::parse_piece(text, 0, Default::default())
    }

    /// Parses a piece of a file, and goes on from what was `found` in the pieces before it.
    pub(crate) fn parse_piece(
        text: &'a str,
        lines_before: usize,
        found: (Faults, Remarks),
    ) -> Result<Self, Faults> {
        let (lines, faults, remarks) = (Lines::of(text), found.0.into(), found.1.into());
        match DeTable::parse(text) {
            Ok(root) => Ok(Self { root: root.into_inner(), lines, lines_before, faults, remarks }),
            Err(error) => {
                let line = lines.at(error.span().map_or(0, |span| span.start));
                let source = text.lines().nth(line - 1).unwrap_or_default().trim();
                let hint = hint(source);
                Err(Fault::at(
                    lines_before + line,
                    format!("{} in {}{hint}", error.message(), quoted(&without_secret(source))),
                )
                .into())
            }
        }
    }

    /// The keys at the top of the file.
    pub fn root(&self) -> Fields<'_> {
        Fields { document: self, table: Some(&self.root), line: self.lines_before + 1, known: Vec::new() }
    }

    /// `value` if no fault was found.
    pub fn finish<T>(self, value: T) -> Result<T, Faults> {
        self.faults.into_inner().or(value)
    }

    /// Warnings about the values taken so far whose unit or scale is in doubt.
    pub fn warnings(&self) -> Vec<String> {
        self.remarks.borrow().warnings()
    }

    pub(crate) fn into_found(self) -> (Faults, Remarks) {
        (self.faults.into_inner(), self.remarks.into_inner())
    }

    fn line_at(&self, offset: usize) -> usize {
        self.lines_before + self.lines.at(offset)
    }
}

/// The line, cut after the first key whose name suggests a secret, since the message may go to a log.
fn without_secret(line: &str) -> Cow<'_, str> {
    const SIGNS: [&str; 8] = ["auth", "community", "credential", "key", "md5", "pass", "secret", "token"];
    let lower = line.to_ascii_lowercase();
    let Some(sign) = SIGNS.iter().filter_map(|sign| lower.find(sign)).min() else { return line.into() };
    match line[sign..].find(|c: char| !c.is_ascii_alphanumeric() && c != '_') {
        Some(length) => format!("{} ...", &line[..sign + length]).into(),
        None => line.into(),
    }
}

/// Advice on characters that a line picks up when it is copied from a web page or a word processor.
fn hint(line: &str) -> &'static str {
    match line {
        _ if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) => "; use straight quotes",
        _ if line.contains('\u{a0}') => "; replace the no-break space with a plain one",
        _ if line.starts_with("```") => "; remove the Markdown fence",
        _ => "",
    }
}

/// One table. A key that nobody asked for by the time this is dropped is a fault.
pub struct Fields<'a> {
    document: &'a Document<'a>,
    table: Option<&'a DeTable<'a>>,
    line: usize,
    known: Vec<&'a str>,
}

impl<'a> Fields<'a> {
    /// The line on which the table begins.
    pub fn line(&self) -> usize {
        self.line
    }

    /// Whether the key is there, valid or not.
    pub fn has(&self, key: &str) -> bool {
        self.find(key).is_some()
    }

    /// The table's keys, for tables whose keys the user chooses.
    pub fn keys(&self) -> Vec<&'a str> {
        let mut keys: Vec<_> = self.table.into_iter().flat_map(|table| table.keys()).collect();
        keys.sort_by_key(|key| key.span().start);
        keys.into_iter().map(|key| key.get_ref().as_ref()).collect()
    }

    /// The line of `key`, or of the table if the key is absent.
    pub(crate) fn line_of(&self, key: &str) -> usize {
        self.find(key).map_or(self.line, |value| self.document.line_at(value.span().start))
    }

    /// Reports a fault in the value of `key`.
    pub fn fault(&self, key: &str, problem: impl Display) {
        self.report(self.line_of(key), format_args!("{key}: {problem}"));
    }

    /// Adds a warning about the value of `key` to those of the document.
    pub fn warn(&self, key: &str, message: impl Display) {
        self.document.remarks.borrow_mut().note(key, self.line_of(key), message);
    }

    /// The value of `key`; `None` if it is absent or at fault.
    pub fn get<T: FromStr<Err: Display>>(&mut self, key: &'a str) -> Option<T> {
        self.get_with(key, str::parse)
    }

    /// Like [`Self::get`], with a parser that may also check the range.
    pub fn get_with<T, E: Display>(
        &mut self,
        key: &'a str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let value = self.take(key)?;
        self.parse(key, value, &parse)
    }

    /// Puts the value of `key` in `slot`, if there is a good one.
    pub fn update<T: FromStr<Err: Display>>(&mut self, key: &'a str, slot: &mut T) {
        if let Some(value) = self.get(key) {
            *slot = value;
        }
    }

    /// The value of `key`, which must be in `range`, or else `default`.
    pub fn within<T>(&mut self, key: &'a str, range: RangeInclusive<T>, default: T) -> T
    where
        T: FromStr<Err: Display> + PartialOrd + Display,
    {
        let check = |text: &str| match text.parse::<T>() {
            Ok(value) if range.contains(&value) => Ok(value),
            Ok(value) => Err(format!("{value} is not from {} to {}", range.start(), range.end())),
            Err(problem) => Err(problem.to_string()),
        };
        self.get_with(key, check).unwrap_or(default)
    }

    /// Like [`Self::get`], but absence is a fault too.
    pub fn require<T: FromStr<Err: Display>>(&mut self, key: &'a str) -> Option<T> {
        if !self.has(key) {
            self.report(self.line, format_args!("the key {} is missing", quoted(key)));
        }
        self.get(key)
    }

    /// The values of an array. A lone value counts as an array of one.
    pub fn list<T: FromStr<Err: Display>>(&mut self, key: &'a str) -> Vec<T> {
        self.items(key).iter().filter_map(|item| self.parse(key, item, &str::parse)).collect()
    }

    /// The table under `key`, which is empty if absent.
    pub fn table(&mut self, key: &'a str) -> Fields<'a> {
        match self.take(key) {
            Some(value) => self.nested(key, value),
            None => Fields { document: self.document, table: None, line: self.line, known: Vec::new() },
        }
    }

    /// Each table of the array under `key`.
    pub fn tables(&mut self, key: &'a str) -> impl Iterator<Item = Fields<'a>> {
        self.items(key).iter().map(|item| self.nested(key, item)).filter(|fields| fields.table.is_some())
    }

    fn find(&self, key: &str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.table?.get(key)
    }

    fn take(&mut self, key: &'a str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.known.push(key);
        self.find(key)
    }

    fn items(&mut self, key: &'a str) -> &'a [Spanned<DeValue<'a>>] {
        match self.take(key) {
            Some(value) => value.get_ref().as_array().map_or(std::slice::from_ref(value), |array| array),
            None => &[],
        }
    }

    fn nested(&self, key: &str, value: &'a Spanned<DeValue<'a>>) -> Fields<'a> {
        let table = value.get_ref().as_table();
        let line = self.document.line_at(value.span().start);
        if table.is_none() {
            self.report(line, format_args!("{key}: expected a table, not a {}", value.get_ref().type_str()));
        }
        Fields { document: self.document, table, line, known: Vec::new() }
    }

    fn parse<T, E: Display>(
        &self,
        key: &str,
        value: &Spanned<DeValue<'_>>,
        parse: &impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let line = self.document.line_at(value.span().start);
        let parsed = match scalar(value.get_ref()) {
            Some(text) => {
                self.document.remarks.borrow_mut().check(key, line, &text);
                parse(&text).map_err(|problem| problem.to_string())
            }
            None => Err(format!("expected one value, but found: {}", value.get_ref().type_str())),
        };
        parsed.map_err(|problem| self.report(line, format_args!("{key}: {problem}"))).ok()
    }

    fn report(&self, line: usize, message: impl Display) {
        self.document.faults.borrow_mut().push(Fault::at(line, message));
    }
}

impl Drop for Fields<'_> {
    fn drop(&mut self) {
        self.known.sort_unstable();
        for key in self.table.into_iter().flat_map(|table| table.keys()) {
            let name: &str = key.get_ref();
            if self.known.binary_search(&name).is_err() {
                let mut hint = did_you_mean(name, self.known.iter().copied());
                if hint.is_empty() {
                    hint = format!("; the keys here are {}", self.known.join(", "));
                }
                self.report(
                    self.document.line_at(key.span().start),
                    format_args!("unknown key {}{hint}", quoted(name)),
                );
            }
        }
    }
}

fn scalar<'v>(value: &'v DeValue<'_>) -> Option<Cow<'v, str>> {
    match value {
        DeValue::String(text) => Some(text.trim().into()),
        DeValue::Integer(number) => Some(match i128::from_str_radix(number.as_str(), number.radix()) {
            Ok(value) => value.to_string().into(),
            Err(_) => number.as_str().into(),
        }),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Boolean(flag) => Some(flag.to_string().into()),
        DeValue::Datetime(instant) => Some(instant.to_string().into()),
        DeValue::Array(_) | DeValue::Table(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn syntax_error(text: &str) -> String {
        Document::parse(text).err().expect("the text is at fault").to_string()
    }

    #[test]
    fn a_syntax_error_shows_its_line_but_no_secret() {
        assert!(syntax_error("a = 1\nlisten = \"[::1]:80").contains("listen = \"[::1]:80"));
        for (line, key) in [
            ("password = \"hunter2", "password"),
            ("md5_key = hunter2", "md5_key"),
            ("Token: hunter2", "Token"),
            ("secret = \u{201c}hunter2\u{201d}", "straight quotes"),
            ("agents = [{ node = \"K\u{f6}ln\", community = hunter2 }]", "community"),
        ] {
            let message = syntax_error(&format!("a = 1\n{line}\nb = 2\n"));
            assert!(message.starts_with("line 2") && message.contains(key), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }
}
