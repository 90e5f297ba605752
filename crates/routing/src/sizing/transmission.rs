//! Chpenst's equation 6-2: `calls * hops * payload / queueing budget`.

use crm_topology::units::Bandwidth;

use super::{Calls, Floor, Shape};

pub(super) fn shape(calls: &Calls, floor: Bandwidth) -> Shape {
    let bits = calls.count * calls.payload_bits;
    Shape { floor: Floor::Fixed(floor), burst_bits: bits, hop_bits: bits }
}
