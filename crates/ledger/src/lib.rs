//! Reservations and link bookings: a command and the time go in, and an answer and events come out.
//!
//! Nothing here does I/O or reads a clock. The daemon and the simulator both drive a [`Ledger`].
//!
//! Each line imports only from those above it.
//!
//! - `key`, `author`, `cause`, `tenant`, `fault`, `classifier`, `path_terms`, `constraints`, `request`, `signaling`, `window`, `reservation`,
//!   `risks`, `event`, `maintenance`, `denial`, `trouble`, `grant`, `planned_move`, `demand_set`: what goes in and comes out.
//! - `classes`, `policy`, `network`: the operator's settings, and the links under them.
//! - `books`, `index`, `ended`: what each link has booked, and the reservations by key.
//! - `rules`: whether a request is sound, and whether a route may be booked.
//! - `plan`: where a request would go, whom it would preempt, and what could be offered in its place.
//! - `optimize`: routes for many LSPs at once.
//! - `ledger`: the commands, which alone change the books.
//! - `audit`: an independent check of the books.

mod audit;
mod author;
mod books;
mod cause;
mod classes;
mod classifier;
mod constraints;
mod demand_set;
mod denial;
mod ended;
mod event;
mod fault;
mod grant;
mod index;
mod key;
mod ledger;
mod maintenance;
mod network;
mod optimize;
mod path_terms;
mod plan;
mod planned_move;
mod policy;
mod request;
mod reservation;
mod risks;
mod rules;
mod signaling;
mod tenant;
mod trouble;
mod window;

pub use audit::audit;
pub use author::Author;
pub use books::{DiversityIndex, SharedSpare};
pub use cause::Cause;
pub use classes::{Class, ClassModel, Classes, MAX_CLASSES};
pub use classifier::{Classifier, PortRange, Prefix};
pub use constraints::Constraints;
pub use demand_set::{Applied, Demand, DemandPlan, DemandSet, Step};
pub use denial::{Denial, Offer, Reason, Refusal};
pub use ended::Ended;
pub use event::{Change, Event};
pub use fault::Fault;
pub use grant::{Flags, Granted};
pub use key::Key;
pub use ledger::Ledger;
pub use ledger::admit::MAX_ALTERNATIVES;
pub use ledger::amend::{Amendment, NewEnd};
pub use ledger::availability::{MAX_PERIODS, Period};
pub use ledger::copy::RehearsalState;
pub use ledger::defer::{Deferred, Wait};
pub use ledger::maintenance::MaintenanceImpact;
pub use ledger::optimize::{Optimization, OptimizationLimits};
pub use ledger::recover::{Records, Restrictions, Stored, StoredRoute};
pub use ledger::repair::Repair;
pub use ledger::routers::{ColorRecords, LeftoverLsp, ReportedPath, RouterLimits, Withheld};
pub use ledger::search::{Plan, Search};
pub use ledger::together::MAX_TOGETHER;
pub use ledger::topology_change::TopologyChange;
pub use ledger::walk::Cursor;
pub use ledger::what_if::{Damage, LoadChange, Ranking, WhatIf};
pub use maintenance::Maintenance;
pub use network::{Element, LinkState, Network, Outages, Segment};
pub use path_terms::{Diversity, Objective, Separation, Waypoint};
pub use planned_move::{Move, NotMoved};
pub use policy::Policy;
pub use request::{Origin, Priority, Request, Setup};
pub use reservation::{Conflict, Reservation, State, Terms, TroubleKind};
pub use signaling::{SignalState, Signaling};
pub use tenant::{Actor, OverLimit, TenantLimits, Tenants};
