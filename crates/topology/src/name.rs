//! Names of nodes, links, classes and reservations.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use compact_str::CompactString;
use unicode_normalization::UnicodeNormalization;

/// A name that is safe to print: not empty, bounded, and free of characters that steer a terminal.
///
/// It is kept in Unicode form NFC, so that an accent matches however it was typed.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(CompactString);

/// Why a text cannot be a [`Name`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// Nothing but white space.
    #[error("a name cannot be empty")]
    Empty,
    /// The length in bytes, which is over [`Name::MAX_BYTES`].
    #[error("a name has at most {max} bytes, and this one has {0}", max = Name::MAX_BYTES)]
    TooLong(usize),
    /// The first character that is not allowed.
    #[error("a name cannot hold the control character {0:?}")]
    Control(char),
    /// White space at either end.
    #[error("a name cannot begin or end with a space")]
    Padded,
}

impl Name {
    /// The longest name, in bytes of UTF-8.
    pub const MAX_BYTES: usize = 255;

    /// Checks and normalises `text`.
    pub fn new(text: &str) -> Result<Self, NameError> {
        if text.len() > Self::MAX_BYTES {
            return Err(NameError::TooLong(text.len()));
        }
        // Nearly all names are of this kind, and a restart reads millions of them.
        if !text.is_empty() && text.bytes().fold(true, |is_plain, byte| is_plain & byte.is_ascii_graphic()) {
            return Ok(Self(text.into()));
        }
        if let Some(control) = text.chars().find(|&c| is_control(c)) {
            return Err(NameError::Control(control));
        }
        match text.trim().len() {
            0 => return Err(NameError::Empty),
            trimmed if trimmed != text.len() => return Err(NameError::Padded),
            _ => {}
        }
        let normal: CompactString = if text.is_ascii() { text.into() } else { text.nfc().collect() };
        if normal.len() > Self::MAX_BYTES {
            return Err(NameError::TooLong(normal.len()));
        }
        Ok(Self(normal))
    }

    /// `prefix` followed by `number`, for generated nodes and requests. The prefix must be a valid name.
    pub fn numbered(prefix: &Name, number: u64) -> Self {
        let mut text = CompactString::from(&prefix[..prefix.floor_char_boundary(Self::MAX_BYTES - 20)]);
        text.push_str(&compact_str::ToCompactString::to_compact_string(&number));
        Self(text)
    }

    /// A name written in the source code.
    ///
    /// # Panics
    /// If it is not valid.
    pub fn literal(text: &'static str) -> Self {
        Self::new(text).expect("a literal name is valid")
    }

    /// What is left when case, spacing and the width of letters are ignored. Names that share it are probably meant to be one.
    ///
    /// Hyphens and underscores count as spacing, except between digits: `duct-7` is like `Duct 7`, but `1-1` is not `11`.
    pub fn folded(&self) -> String {
        let mut folded = String::with_capacity(self.len());
        for word in
            self.split(|c: char| c.is_whitespace() || matches!(c, '-' | '_' | '\u{200b}' | '\u{2013}'))
        {
            if word.starts_with(|c: char| c.is_ascii_digit())
                && folded.ends_with(|c: char| c.is_ascii_digit())
            {
                folded.push(' ');
            }
            folded.extend(word.nfkc().flat_map(char::to_lowercase));
        }
        folded
    }

    /// The nearest valid name to a label in someone else's file, cut to `max_bytes`.
    pub(crate) fn tidied(label: &str, max_bytes: usize) -> Option<Self> {
        let spaced: String = label.nfc().map(|c| if is_control(c) { ' ' } else { c }).collect();
        Self::new(spaced[..spaced.floor_char_boundary(max_bytes)].trim()).ok()
    }
}

/// Control characters, line separators, the marks that reorder text, and what XML cannot hold.
pub(crate) fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Self::new(text)
    }
}

impl From<&Name> for String {
    fn from(name: &Name) -> Self {
        name.0.as_str().to_owned()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.0.as_str(), f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_accent_matches_however_it_was_typed() {
        assert_eq!(Name::new("Zu\u{308}rich"), Name::new("Z\u{fc}rich"));
    }

    #[test]
    fn what_could_steer_a_terminal_is_refused() {
        assert_eq!(Name::new("a\u{1b}[2J"), Err(NameError::Control('\u{1b}')));
        assert_eq!(Name::new("a\u{202e}b"), Err(NameError::Control('\u{202e}')));
        assert_eq!(Name::new(" "), Err(NameError::Empty));
        assert_eq!(Name::new(&"x".repeat(256)), Err(NameError::TooLong(256)));
    }
}
