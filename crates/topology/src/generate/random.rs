//! A random spanning tree, with uniformly random links added up to an exact mean degree.

use std::ops::Range;

use rand::RngExt;

use super::{Layout, Rng, link_count, node_count};
use crate::text::{OptionError, Options};

pub(super) fn draw(options: &mut Options<'_>, rng: &mut Rng) -> Result<Layout, OptionError> {
    let nodes = node_count(options)?;
    let links = link_count(options, nodes, 1, 3.0)?;
    let mut layout = Layout::scattered(nodes, rng);
    wire(&mut layout, 0..nodes, links, rng);
    Ok(layout)
}

/// Connects `points`, which have no links yet, with exactly `links` links.
pub(super) fn wire(layout: &mut Layout, points: Range<usize>, links: usize, rng: &mut Rng) {
    let goal = layout.pairs.len() + links;
    for point in points.clone().skip(1) {
        layout.join(rng.random_range(points.start..point), point);
    }
    while layout.pairs.len() < goal {
        layout.join(rng.random_range(points.clone()), rng.random_range(points.clone()));
    }
}
