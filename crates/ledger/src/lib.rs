//! Reservations and link bookings: a command and the time go in, and an answer and events come out.
//!
//! Nothing here does I/O or reads a clock. The daemon and the simulator both drive a [`Ledger`].
//!
//! - `request`, `constraints`, `reservation`, `event`, `denial`: what goes in and comes out.
//! - `policy`, `classes`, `network`: the rules, and the links under them.
//! - `books`: what each link has booked, now and in the future.
//! - `plan`: where a request would go, whom it would preempt, and what could be offered in its place.
//! - `defer`: planning within a budget, and on other threads.
//! - `ledger`, `index`, `admit`, `amend`, `timers`, `ended`: a reservation's life.
//! - `outage`, `topology_change`, `repair`: changes to the network, and the moves that follow from them.
//! - `routers`: what they have of our LSPs, their own LSPs, and load that has no booking.
//! - `recover`, `walk`: from stored records, and back to them.
//! - `what_if`, `audit`: questions that change nothing.

mod admit;
mod amend;
mod audit;
mod books;
mod classes;
mod constraints;
mod defer;
mod denial;
mod ended;
mod event;
mod index;
mod ledger;
mod network;
mod outage;
mod plan;
mod policy;
mod recover;
mod repair;
mod request;
mod reservation;
mod routers;
mod timers;
mod topology_change;
mod walk;
mod what_if;

pub use admit::{Flags, Granted};
pub use audit::audit;
pub use classes::{Class, ClassModel, Classes, MAX_CLASSES};
pub use constraints::Constraints;
pub use defer::{Deferred, Plan, Search, Wait};
pub use denial::{Denial, Fault, Offer, Reason, Refusal};
pub use ended::Ended;
pub use event::{Cause, Change, Event};
pub use ledger::Ledger;
pub use network::{Element, LinkState, Network, Outages};
pub use policy::Policy;
pub use recover::{Records, Stored, StoredRoute};
pub use repair::Repair;
pub use request::{Key, Origin, Priority, Request, Setup};
pub use reservation::{Reservation, State, Terms};
pub use routers::{ReportedPath, SignalState, Signaling, Withheld};
pub use topology_change::TopologyChange;
pub use walk::Cursor;
pub use what_if::{Damage, Ranking, WhatIf};
