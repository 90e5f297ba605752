//! Networks in which near nodes are likelier to be linked: `P(link) = beta * exp(-distance / (alpha * L))`.

use rand::RngExt;

use super::layout::SIDE_KM;
use super::{Layout, Rng, link_count, node_count};
use crate::MAX_LINKS;
use crate::text::{OptionError, Options};

/// `L`, the greatest distance between two points.
const DIAGONAL_KM: f64 = SIDE_KM * std::f64::consts::SQRT_2;

/// Waxman, "Routing of multipoint connections". The mean degree grows with the number of nodes.
pub(super) fn draw_waxman(options: &mut Options<'_>, rng: &mut Rng) -> Result<Layout, OptionError> {
    let nodes = node_count(options)?;
    let (alpha, beta) =
        (options.within("alpha", 0.02..=10.0, 0.25)?, options.within("beta", 1e-9..=1.0, 0.3)?);
    let mut layout = Layout::scattered(nodes, rng);
    for (a, b) in thinned_pairs(nodes, beta, rng) {
        if rng.random_bool(nearness(&layout, a, b, alpha)) {
            layout.join(a, b);
        }
        if layout.pairs.len() > MAX_LINKS / 2 {
            return Err(options.error(format_args!(
                "that makes more than {MAX_LINKS} links; lower beta, or use doar-leslie"
            )));
        }
    }
    layout.connect(rng);
    Ok(layout)
}

/// Doar and Leslie, "How bad is naive multicast routing?": Waxman's law, scaled to keep a mean degree.
///
/// Their factor `k` is found by trial for each size. Drawing until the degree is reached needs none.
pub(super) fn draw_doar_leslie(options: &mut Options<'_>, rng: &mut Rng) -> Result<Layout, OptionError> {
    let nodes = node_count(options)?;
    let links = link_count(options, nodes, 1, 4.0)?;
    let alpha = options.within("alpha", 0.1..=10.0, 0.15)?;
    let mut layout = Layout::scattered(nodes, rng);
    let mut parts = petgraph::unionfind::UnionFind::new(nodes);
    // Each part but one will take a link to connect.
    let mut to_connect = nodes - 1;
    while layout.pairs.len() + to_connect < links {
        let (a, b) = (rng.random_range(0..nodes), rng.random_range(0..nodes));
        if rng.random_bool(nearness(&layout, a, b, alpha)) {
            layout.join(a, b);
            to_connect -= usize::from(parts.union(a, b));
        }
    }
    layout.connect(rng);
    Ok(layout)
}

fn nearness(layout: &Layout, a: usize, b: usize, alpha: f64) -> f64 {
    (-layout.distance(a, b) / (alpha * DIAGONAL_KM)).exp()
}

/// Each pair with probability `share`, found by geometric skips so that the others cost nothing.
fn thinned_pairs(nodes: usize, share: f64, rng: &mut Rng) -> impl Iterator<Item = (usize, usize)> + use<> {
    let mut rng = <Rng as rand::SeedableRng>::from_rng(rng);
    let (mut a, mut next) = (1, 0usize);
    std::iter::from_fn(move || {
        next = next.saturating_add(((1.0 - rng.random::<f64>()).ln() / (1.0 - share).ln()) as usize);
        while next >= a && a < nodes {
            next -= a;
            a += 1;
        }
        next += 1;
        (a < nodes).then(|| (a, next - 1))
    })
}
