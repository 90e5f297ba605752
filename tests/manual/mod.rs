//! The manual is true of the binary: its commands run, its examples load, it has every setting, and its links lead somewhere.

mod links;
pub(crate) mod markdown;
mod python;
mod reference;
mod walks;
