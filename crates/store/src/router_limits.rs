//! The limits that routers set on new bookings, to and from their records.

use crm_ledger::RouterLimits;
use crm_topology::units::Bandwidth;

use crate::decode::Decoded;
use crate::format::{Kind, Record, SidDepth, Withheld};

pub(crate) fn records(limits: &RouterLimits) -> impl Iterator<Item = Record> {
    let withheld = limits.withheld.iter().map(|([link, from], bandwidth)| {
        Kind::Withheld(Withheld { link: link.into(), from: from.into(), bandwidth: bandwidth.bps() })
    });
    let depths = limits
        .sid_depths
        .iter()
        .map(|(node, depth)| Kind::SidDepth(SidDepth { node: node.into(), depth: depth.map(u32::from) }));
    withheld.chain(depths).map(|kind| Record { kind: Some(kind) })
}

pub(crate) fn replay_withheld(limits: &mut RouterLimits, record: &Withheld) -> Decoded<()> {
    let direction = [record.link.parse()?, record.from.parse()?];
    match record.bandwidth {
        0 => limits.withheld.remove(&direction),
        bps => limits.withheld.insert(direction, Bandwidth::from_bps(bps)),
    };
    Ok(())
}

pub(crate) fn replay_sid_depth(limits: &mut RouterLimits, record: &SidDepth) -> Decoded<()> {
    limits.sid_depths.insert(record.node.parse()?, record.depth.map(u8::try_from).transpose()?);
    Ok(())
}
