//! Updates the learned topology from the peers' tables. No node or link is ever removed.
//!
//! - `nodes`: which advertised nodes are one router, and its name, router IDs and node SID.
//! - `links`: which known link each adjacency is, and its attributes.
//! - `failures`: which of the links that are no longer advertised have failed.

mod failures;
mod links;
mod nodes;

use crm_topology::learned::{IgpDetails, Learned};
use crm_topology::text::counted;

use super::link_state_db::LinkStateDb;
use super::options::LearnOptions;
use super::table::Feed;

/// The outcome of [`learn`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LearnOutcome {
    /// The updated topology.
    pub learned: Learned,
    /// The details that go with it.
    pub details: IgpDetails,
    /// What was left out, and why.
    pub warnings: Vec<String>,
}

/// Updates the topology that was `known`. There is a feed for each configured peer, the most trusted first.
pub fn learn(known: &Learned, feeds: &[Feed], options: &LearnOptions) -> LearnOutcome {
    learn_with_details(known, &IgpDetails::default(), feeds, options)
}

/// Like [`learn`], with the details of the last outcome.
pub fn learn_with_details(
    known: &Learned,
    details: &IgpDetails,
    feeds: &[Feed],
    options: &LearnOptions,
) -> LearnOutcome {
    let (database, mut learned, mut details) =
        (LinkStateDb::of(feeds, options), known.clone(), details.clone());
    let (names, nodes_over_limit) = nodes::update(&mut learned, &mut details, &database, feeds);
    let found = links::update(&mut learned, &mut details, &database, &names, feeds, options);
    failures::update(&mut learned, &mut details, &database, &names, feeds, &found);
    let out_of_view = details.links.values().filter(|link| link.is_out_of_view).count();
    let warnings = [
        (database.shared_lans, "left out", "LAN", "of more than two routers"),
        (
            nodes_over_limit + found.over_limit,
            "left out",
            "route",
            "past the limits on nodes, links or parallel links",
        ),
        (out_of_view, "kept, and stale", "link", "that no peer can see"),
    ];
    let warnings = warnings.into_iter().filter(|(count, ..)| *count > 0);
    let warnings =
        warnings.map(|(count, fate, noun, which)| format!("{fate}: {} {which}", counted(count, noun)));
    LearnOutcome { warnings: warnings.collect(), learned, details }
}
