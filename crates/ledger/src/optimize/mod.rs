//! Routes for many LSPs at once. Like planning, this reads the books and changes nothing in them.
//!
//! The loads are kept apart from the books, so that a link may be over its limit for a while during the search.
//!
//! - `shortest_paths`: Dijkstra's search under weights that change with each call.
//! - `flow`: one route that may be changed, and the terms that a new one must keep.
//! - `loads`: the flows on each link, with a log by which changes are undone.
//! - `relief`: reroutes flows until no link is over its limit.
//! - `bound`: a peak utilisation that no routing can go under.
//! - `descent`: lowers the limits step by step, for as few moves as it can.
//! - `packing`: fits more demands in beside those that are not yet booked.

mod bound;
mod descent;
mod flow;
mod loads;
mod packing;
mod relief;
mod shortest_paths;

pub(crate) use bound::Bound;
pub(crate) use flow::{Flow, RouteRules};
pub(crate) use loads::Loads;
pub(crate) use packing::Packer;
pub(crate) use relief::Balancer;
