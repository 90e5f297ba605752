//! Rows and columns, with or without links round the edges.

use super::{Layout, Rng, dimensions};
use crate::text::{OptionError, Options};

const SPACING_KM: f64 = 100.0;

pub(super) fn draw_torus(options: &mut Options<'_>, _: &mut Rng) -> Result<Layout, OptionError> {
    Ok(grid(dimensions(options, 3, "7x7")?, true))
}

pub(super) fn draw_lattice(options: &mut Options<'_>, _: &mut Rng) -> Result<Layout, OptionError> {
    Ok(grid(dimensions(options, 1, "7x7")?, false))
}

fn grid((rows, columns): (usize, usize), wraps: bool) -> Layout {
    let mut layout = Layout::default();
    layout.fixed_km = Some(SPACING_KM);
    for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column))) {
        layout.points.push((column as f64 * SPACING_KM, row as f64 * SPACING_KM));
        let here = row * columns + column;
        if wraps || column + 1 < columns {
            layout.join(here, row * columns + (column + 1) % columns);
        }
        if wraps || row + 1 < rows {
            layout.join(here, (row + 1) % rows * columns + column);
        }
    }
    layout
}
