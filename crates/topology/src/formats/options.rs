//! What the user says about a file, beside its content.

use crate::text::{Encoding, Fault, Heading, did_you_mean, quoted};
use crate::units::{Bandwidth, Clock};

/// What a file may leave unsaid.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// For links whose file gives none.
    pub capacity: Option<Bandwidth>,
    /// For a file that is neither Unicode nor Windows-1252.
    pub encoding: Option<Encoding>,
    /// The keys and values after the file's name, as in `links.csv:from=Head:to=Tail`.
    pub file_options: Vec<(String, String)>,
    /// The bytes of a spreadsheet of nodes, to go with a spreadsheet of links.
    pub nodes: Option<Vec<u8>>,
    /// For the dates in a file. Without it, each needs an offset, and those of links are not read.
    pub clock: Option<Clock>,
}

impl ReadOptions {
    /// Options from the `--capacity` and `--encoding` flags.
    pub fn new(capacity: Option<Bandwidth>, encoding: Option<Encoding>) -> Self {
        Self { capacity, encoding, ..Self::default() }
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.file_options.iter().find(|(given, _)| given == key).map(|(_, value)| value.as_str())
    }

    /// Whether the option `ignore` lists this column or attribute.
    pub(crate) fn ignores(&self, title: &str) -> bool {
        let is_same = |listed| Heading::parse(listed).key == Heading::parse(title).key;
        self.get("ignore").is_some_and(|list| list.split(',').any(is_same))
    }

    /// Refuses an option that is given twice, or is not among those that a `format` takes.
    pub(crate) fn allow_only(&self, format: &str, known: &[&str]) -> Result<(), Fault> {
        for (place, (key, _)) in self.file_options.iter().enumerate() {
            if self.file_options[..place].iter().any(|(earlier, _)| earlier == key) {
                return Err(Fault::whole(format!("the option {} is given twice", quoted(key))));
            }
            if !known.iter().any(|known| Heading::parse(known).key == Heading::parse(key).key) {
                let hint = did_you_mean(key, known.iter().copied());
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                return Err(Fault::whole(format!(
                    "unknown option {} ({format} takes {known}){hint}",
                    quoted(key)
                )));
            }
        }
        Ok(())
    }
}
