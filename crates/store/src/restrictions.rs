//! What restricts new bookings, the limits that routers set and the maintenance windows, to and from their records.

use crm_ledger::{Maintenance, RouterLimits};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Span, Time};

use crate::decode::Decoded;
use crate::format::{self, Kind, MaintenanceWindows, Record, SidDepth, Withheld};

pub(crate) fn router_limits(limits: &RouterLimits) -> impl Iterator<Item = Record> {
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

pub(crate) fn maintenance(windows: &[Maintenance]) -> Record {
    let texts = |names: &[Name]| names.iter().map(String::from).collect();
    let window = |window: &Maintenance| format::Maintenance {
        name: (&window.name).into(),
        links: texts(&window.links),
        nodes: texts(&window.nodes),
        start: window.start.nanos(),
        end: window.end.nanos(),
        has_started: window.has_started,
        start_delay: window.start_delay.map(Span::nanos),
    };
    Record {
        kind: Some(Kind::Maintenance(MaintenanceWindows { windows: windows.iter().map(window).collect() })),
    }
}

pub(crate) fn replay_maintenance(record: &MaintenanceWindows) -> Decoded<Vec<Maintenance>> {
    let names = |texts: &[String]| texts.iter().map(|text| text.parse()).collect::<Result<Vec<Name>, _>>();
    let window = |record: &format::Maintenance| {
        let mut window = Maintenance::new(
            record.name.parse()?,
            Time::from_nanos(record.start),
            Time::from_nanos(record.end),
        );
        (window.links, window.nodes, window.has_started) =
            (names(&record.links)?, names(&record.nodes)?, record.has_started);
        window.start_delay = record.start_delay.map(Span::from_nanos);
        Ok(window)
    };
    record.windows.iter().map(window).collect()
}
