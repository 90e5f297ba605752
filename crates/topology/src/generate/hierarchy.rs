//! Random areas whose border nodes form a core.

use rand::RngExt;

use super::layout::SIDE_KM;
use super::{Layout, Rng, dimensions, link_count, random};
use crate::text::{OptionError, Options};

/// The size is areas by nodes in each. The first nodes of an area are its borders.
pub(super) fn draw(options: &mut Options<'_>, rng: &mut Rng) -> Result<Layout, OptionError> {
    let (areas, nodes) = dimensions(options, 2, "10x32")?;
    let links = link_count(options, nodes, areas, 3.375)?;
    let borders = options.within("borders", 1..=nodes, 2)?;
    let mut layout = Layout::scattered(areas * nodes, rng);
    layout.core_capacity = options.get("core")?;
    let across = (areas as f64).sqrt().ceil() as usize;
    for area in 0..areas {
        let members = area * nodes..(area + 1) * nodes;
        let place = |at: f64, cell: usize| {
            ((at * 0.7 + cell as f64 * SIDE_KM) / across as f64 * 100.0).round() / 100.0
        };
        for (x, y) in &mut layout.points[members.clone()] {
            (*x, *y) = (place(*x, area % across), place(*y, area / across));
        }
        layout.areas.resize(members.end, area as u64);
        random::wire(&mut layout, members, links, rng);
    }
    // A ring keeps the core connected, and a chord from every border keeps it short.
    for area in 0..areas {
        layout.join(area * nodes, (area + 1) % areas * nodes + borders - 1);
        for border in 0..borders {
            let other = (area + rng.random_range(1..areas)) % areas;
            layout.join(area * nodes + border, other * nodes + rng.random_range(0..borders));
        }
    }
    Ok(layout)
}
