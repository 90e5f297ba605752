//! The series of each link. They are written as text, since a recorder for so many would cost admissions their latency.

use std::cmp::Reverse;
use std::fmt::Write;

use crm_ledger::{LinkState, Network};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::series::set;
use crate::Config;
use crate::view::Load;

/// Sets the gauges about all links, and gives the series of each.
pub(super) fn render(config: &Config, network: &Network, loads: &[Load]) -> String {
    let share = |link: LinkId, booked: Bandwidth| booked.fraction_of(network.reservable(link));
    let shown: Vec<_> = shown(network, loads, config.max_link_series)
        .into_iter()
        .map(|link| (link, labels(network, link)))
        .collect();
    let gauges: [(_, _, &dyn Fn(LinkId) -> f64); 5] = [
        ("crm_link_utilization_ratio", "Reserved over reservable bandwidth.", &|link| {
            share(link, loads[link.index()].total())
        }),
        ("crm_link_spare_ratio", "What is held for backups, over reservable bandwidth.", &|link| {
            share(link, loads[link.index()].spare)
        }),
        ("crm_link_reservable_bytes_per_second", "The most that may be booked.", &|link| {
            network.reservable(link).as_f64() / 8.0
        }),
        ("crm_link_up", "0 if the link or one of its ends is down.", &|link| {
            (network.state(link) != LinkState::Down).into()
        }),
        ("crm_link_drained", "1 if the link takes no new LSPs, but is not down.", &|link| {
            (network.state(link) == LinkState::Drained || network.present_state(link) > network.state(link))
                .into()
        }),
    ];
    let mut text = String::new();
    for (name, help, value) in gauges {
        write_gauge(&mut text, name, help, shown.iter().map(|(link, labels)| (labels, value(*link))));
    }
    let by_class = shown.iter().flat_map(|(link, labels)| {
        config.policy.classes.list().iter().filter_map(move |class| {
            let booked = loads[link.index()].by_class[class.index];
            (booked > Bandwidth::ZERO)
                .then(|| (format!("{labels},class={}", quoted(&class.name)), share(*link, booked)))
        })
    });
    write_gauge(
        &mut text,
        "crm_link_class_utilization_ratio",
        "One class's bookings over reservable bandwidth.",
        by_class,
    );
    text
}

/// Past the limit, only the links that are out of service and the fullest have series.
fn shown(network: &Network, loads: &[Load], most: usize) -> Vec<LinkId> {
    let mut links: Vec<LinkId> = (0..loads.len() as u32).map(LinkId).collect();
    let fullness = |link: LinkId| loads[link.index()].total().fraction_of(network.reservable(link));
    let overcommitted =
        links.iter().filter(|&&link| loads[link.index()].total() > network.reservable(link)).count();
    set(
        "crm_links_overcommitted",
        "Directed links on which routers' own LSPs take more than may be reserved.",
        &[],
        overcommitted as f64,
    );
    if links.len() > most {
        links.sort_by_cached_key(|&link| Reverse((network.state(link), fullness(link).to_bits())));
        links.truncate(most);
    }
    set(
        "crm_links_unreported",
        "Directed links that have no series, because of max_link_series.",
        &[],
        (loads.len() - links.len()) as f64,
    );
    links
}

fn labels(network: &Network, link: LinkId) -> String {
    let link = network.topology().link(link);
    let [from, to] = [link.from, link.to].map(|end| quoted(&network.topology().node(end).name));
    format!("link={},from={from},to={to}", quoted(&link.name))
}

/// A name has no line break, which is the only other thing that the format escapes.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""))
}

fn write_gauge(
    text: &mut String,
    name: &str,
    help: &str,
    series: impl Iterator<Item = (impl AsRef<str>, f64)>,
) {
    for (place, (labels, value)) in series.enumerate() {
        if place == 0 {
            let _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} gauge");
        }
        let _ = writeln!(text, "{name}{{{}}} {value}", labels.as_ref());
    }
}
