//! What every file that a user writes has in common: encodings, spreadsheets, TOML, and faults with lines.

mod decode;
mod fault;
mod fields;
mod heading;
mod marks;
mod options;
mod remarks;
mod sheet;
mod toml_pieces;
pub(crate) mod workbook;

pub use crate::wording::{counted, did_you_mean, one_of, printable, quoted};
pub use decode::{Decoded, Encoding, MAX_FILE_BYTES, decode, gunzip};
pub use fault::{Fault, Faults};
pub use fields::{Document, Fields};
pub use options::{OptionError, Options};
pub use sheet::{Column, Row, Sheet, spreadsheet_safe};

pub(crate) use fault::Lines;
pub(crate) use heading::{Heading, with_unit};
pub(crate) use remarks::{Remarks, listed};
pub(crate) use sheet::{Table, parse_flag};
pub(crate) use toml_pieces::{TomlPiece, toml_pieces};
