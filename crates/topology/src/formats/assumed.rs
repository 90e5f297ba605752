//! What had to be assumed in reading a file.

use crate::text::counted;
use crate::units::Bandwidth;

/// Counts of edges as the file wrote them: an undirected edge counts once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assumed {
    /// Dropped, since they begin and end at one node.
    pub self_loops: usize,
    /// With a speed given as a number, self-loops included.
    pub stated_capacities: usize,
    /// The sum of those speeds.
    pub stated_capacity_sum: Bandwidth,
    /// With a speed read from a label.
    pub labelled_capacities: usize,
    /// With the default capacity.
    pub default_capacities: usize,
    /// With a delay worked out from distance.
    pub distance_delays: usize,
    /// With nothing to give a delay.
    pub zero_delays: usize,
    pub(super) unitless_capacities: usize,
    pub(super) unitless_delays: usize,
    pub(super) unitless_lengths: usize,
    pub(super) weight_metrics: usize,
    /// The first line with each assumption that is likely to be a slip in one row.
    pub(super) unitless_capacity_line: Option<usize>,
    pub(super) zero_delay_line: Option<usize>,
}

impl Assumed {
    pub(super) fn summary(
        &self,
        default: Option<Bandwidth>,
        is_native: bool,
    ) -> impl Iterator<Item = String> {
        // The native format defines its delays, so there they are no assumption.
        let imported = |count| if is_native { 0 } else { count };
        let lines = [
            (self.self_loops, "dropped as self-loops".to_owned(), None),
            (self.labelled_capacities, "capacity read from the label".to_owned(), None),
            (
                self.default_capacities,
                format!("no capacity in the file, so {:#}", default.unwrap_or_default()),
                None,
            ),
            (
                self.unitless_capacities,
                "capacity with no unit, taken as bit/s (write 10G, or head the column \"capacity (Mbps)\")"
                    .to_owned(),
                self.unitless_capacity_line,
            ),
            (self.unitless_delays, "delay or jitter with no unit, taken as ms".to_owned(), None),
            (self.unitless_lengths, "length with no unit, taken as km".to_owned(), None),
            (imported(self.distance_delays), "delay from distance, at 5 us/km".to_owned(), None),
            (
                imported(self.zero_delays),
                "no delay or distance in the file, so no delay".to_owned(),
                self.zero_delay_line,
            ),
            (self.weight_metrics, "weight or cost taken as the TE metric".to_owned(), None),
        ];
        lines.into_iter().filter(|&(count, ..)| count > 0).map(|(count, what, line)| {
            let place = line.filter(|&line| line > 0).map(|line| format!(", first on line {line}"));
            format!("{what}: {}{}", counted(count, "link"), place.unwrap_or_default())
        })
    }
}
