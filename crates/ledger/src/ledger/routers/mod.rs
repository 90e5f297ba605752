//! The commands through which routers and their sessions change the ledger.
//!
//! - `signaling`: what a head-end has of a reservation, and what it can set up.
//! - `colors`: the colours that steer traffic into clients' LSPs.
//! - `detour`: moves off a path that a head-end reports down.
//! - `adopt`: the routers' own LSPs. `diverse_peers`: moves those that must keep apart from one.
//! - `withheld`: traffic that routers carry with no booking.
//! - `limits`: what of all that is stored.

mod adopt;
mod colors;
mod detour;
mod diverse_peers;
mod limits;
mod signaling;
mod withheld;

pub use adopt::ReportedPath;
pub(crate) use adopt::route_as_reported;
pub(crate) use colors::ColorsInUse;
pub use colors::{ColorRecords, LeftoverLsp};
pub use limits::RouterLimits;
pub use withheld::Withheld;
