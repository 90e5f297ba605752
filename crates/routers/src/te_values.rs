//! Traffic-engineering values that PCEP and BGP-LS encode alike: bandwidths and administrative groups.

use crm_topology::Name;
use crm_topology::units::Bandwidth;

/// A bandwidth from a float of bytes per second. The float's shortest decimal is used, so 100G is not 99.999998G.
pub(crate) fn bandwidth(bytes_per_second: f32) -> Bandwidth {
    let decimal: f64 = bytes_per_second.to_string().parse().unwrap_or_default();
    Bandwidth::from_bps((decimal * 8.0).round() as u64)
}

/// The affinity that stands for an administrative group which has no name of its own.
pub(crate) fn affinity(group: u32) -> Name {
    Name::numbered(&Name::literal("group-"), group.into())
}
