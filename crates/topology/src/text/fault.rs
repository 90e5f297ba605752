//! What is wrong with a file, and where.

use std::fmt;

use super::printable;

/// One thing that is wrong with a file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The line, counted from 1, unless the fault is in the file as a whole.
    pub line: Option<usize>,
    /// The cause, and what to do.
    pub message: String,
}

impl Fault {
    /// A fault on one line.
    pub fn at(line: usize, message: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::whole(message) }
    }

    /// A fault of the whole file.
    pub fn whole(message: impl fmt::Display) -> Self {
        const MAX_MESSAGE_BYTES: usize = 1_000;
        let message = message.to_string();
        Self { line: None, message: printable(&message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)]) }
    }
}

/// The faults of one file, in order of line. Past fifty, they are only counted.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Faults {
    file: Option<String>,
    listed: Vec<Fault>,
    unlisted: usize,
}

impl Faults {
    const MAX_LISTED: usize = 50;

    /// Adds a fault.
    pub fn push(&mut self, fault: Fault) {
        if self.is_full() {
            self.unlisted += 1;
        } else {
            let place = self.listed.partition_point(|earlier| earlier.line <= fault.line);
            self.listed.insert(place, fault);
        }
    }

    /// The value, or `None` after keeping the fault.
    pub fn keep<T>(&mut self, result: Result<T, Fault>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(fault) => {
                self.push(fault);
                None
            }
        }
    }

    /// Whether further faults would only be counted, so that a reader may as well stop.
    pub(crate) fn is_full(&self) -> bool {
        self.listed.len() == Self::MAX_LISTED
    }

    /// `value` if there are no faults.
    pub fn or<T>(self, value: T) -> Result<T, Self> {
        if self.listed.is_empty() { Ok(value) } else { Err(self) }
    }

    /// Names the file in each message.
    pub fn in_file(self, file: impl fmt::Display) -> Self {
        Self { file: Some(printable(&file.to_string())), ..self }
    }

    /// For faults in a part of a file, such as a sheet, whose lines are not those of the file.
    pub(crate) fn within(mut self, part: &str) -> Self {
        for fault in &mut self.listed {
            let row = fault.line.take().map(|line| format!(", row {line}")).unwrap_or_default();
            fault.message = format!("{part}{row}: {}", fault.message);
        }
        self
    }

    /// The listed faults.
    pub fn iter(&self) -> impl Iterator<Item = &Fault> {
        self.listed.iter()
    }
}

impl From<Fault> for Faults {
    fn from(fault: Fault) -> Self {
        Self { listed: vec![fault], ..Self::default() }
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, fault) in self.listed.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { "\n" })?;
            match (&self.file, fault.line) {
                (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
                (Some(file), None) => write!(f, "{file}: ")?,
                (None, Some(line)) => write!(f, "line {line}: ")?,
                (None, None) => {}
            }
            f.write_str(&fault.message)?;
        }
        if self.unlisted > 0 { write!(f, "\nand {} more", self.unlisted) } else { Ok(()) }
    }
}

impl std::error::Error for Faults {}

/// Turns byte offsets into line numbers.
pub(crate) struct Lines(Vec<u32>);

impl Lines {
    pub(crate) fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at as u32).collect())
    }

    pub(crate) fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&newline| (newline as usize) < offset) + 1
    }
}
