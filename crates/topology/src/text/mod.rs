//! What every file that a user writes has in common: encodings, spreadsheets, TOML, and faults with lines.

mod decode;
mod fault;
mod fields;
mod options;
mod sheet;

pub use crate::wording::{counted, did_you_mean, one_of, printable, quoted};
pub use decode::{Decoded, Encoding, MAX_FILE_BYTES, decode};
pub use fault::{Fault, Faults};
pub use fields::{Document, Fields};
pub use options::{OptionError, Options};
pub use sheet::{Column, Row, Sheet, spreadsheet_safe};

pub(crate) use fault::Lines;
pub(crate) use sheet::{Heading, parse_flag};
