//! Finds a path for an SLA, and the bandwidth that the SLA needs on it.
//!
//! Nothing here does I/O, reads a clock or books anything. A [`Router`] is asked for a [`Route`], and is shown the
//! [`Room`] that the links have.
//!
//! - `sla`, `sizing`: what a client asks for, and the effective bandwidth of that on a path.
//! - `query`, `stop`, `risk`, `miss`: a request, what its path must pass, what its two paths must not share, and the
//!   ways in which it can fail.
//! - `adjacency`, `heap`, `distance_bounds`, `graph`: the flat network, a queue for its nodes, and cached lower bounds
//!   on distances in it.
//! - `budget`: the work that one command may do.
//! - `hierarchy`, `load`: distances in the network as it is loaded, which steer searches and prove refusals.
//! - `search`: whether a path fits, the cheapest that does, the published search, disjoint pairs, and paths through
//!   stops.
//! - `schemes`: the ways to choose a path, central and localized.
//! - `explain`, `cut`, `offer`: why a request found no path, the links that keep it out, and what would have one.
//! - `router`: the entry point.

mod adjacency;
mod budget;
mod cost;
mod cut;
mod distance_bounds;
mod explain;
mod graph;
mod heap;
mod hierarchy;
mod load;
mod miss;
mod offer;
mod query;
mod risk;
mod router;
mod schemes;
mod search;
mod sizing;
mod sla;
mod stop;
mod totals;

pub use budget::{Budget, Mode};
pub use cost::Cost;
pub use miss::Miss;
pub use query::{Ask, Room, Route};
pub use risk::{Disjoint, Risk};
pub use router::{Effort, Router, Settings};
pub use schemes::{SCHEMES, SchemeInfo, SchemeSpec};
pub use sizing::{Model, Need, Sizer, Sizing};
pub use sla::{Bound, Bounds, Codec, NamedSla, Sla, Traffic};
pub use stop::Stop;
pub use totals::Totals;
