//! Streams of requests, for the load generator and the simulator. The same seed gives the same stream.
//!
//! - `workload`: what each request asks for.
//! - `arrivals`: when requests come.
//! - `pairs`: between which nodes.
//! - `stream`: the three together.
//! - `failures`: when links and nodes go down.
//! - [`trace`]: a stream as a CSV file.
//! - [`decisions`]: the answers to a stream, as a CSV file.

pub mod decisions;
pub mod trace;

mod arrivals;
mod failures;
mod pairs;
mod stream;
mod workload;

pub use arrivals::Arrivals;
pub use failures::{FailureSchedule, Failures};
pub use pairs::Pairs;
pub use stream::{Action, Arrival, Step, Stream};
pub use workload::Workload;

type Rng = rand_pcg::Pcg64Mcg;
