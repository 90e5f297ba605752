//! `links` and `link`: list the links, and change a link's state or properties.

use crm_ledger::LinkState;
use crm_proto::v1::edit_topology_request::Edit;
use crm_proto::v1::set_state_request::Element;
use crm_proto::{Keyword, duration, v1};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Ratio, Span};
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::text;
use crate::present::enforcement::queues_json;
use crate::present::{impact, rate, seconds, span, word};
use crate::{Global, output};

#[derive(clap::Args)]
pub(crate) struct List {
    /// Only this link
    name: Option<Name>,
    /// Only the N fullest directions
    #[arg(long, value_name = "N")]
    top: Option<usize>,
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// It has failed: its LSPs move, or go down
    Down { link: Name },
    /// It is in service again
    Up { link: Name },
    /// It takes no new LSPs, and those that can leave it do
    Drain { link: Name },
    /// Add a link
    #[command(mut_arg("capacity", |capacity| capacity.required(true)))]
    Add {
        from: Name,
        to: Name,
        /// [default: FROM-TO]
        #[arg(long)]
        name: Option<Name>,
        /// It has no opposite direction
        #[arg(long)]
        one_way: bool,
        #[command(flatten)]
        properties: Properties,
    },
    /// Change what a link offers
    #[command(mut_group("Properties", |properties| properties.required(true)))]
    Set {
        link: Name,
        /// Only the direction that leaves this node
        #[arg(long, value_name = "NODE")]
        from: Option<Name>,
        #[command(flatten)]
        properties: Properties,
    },
    /// Remove a link
    Remove { link: Name },
}

#[derive(clap::Args)]
pub(crate) struct Properties {
    /// The line rate
    #[arg(long, value_name = "RATE")]
    capacity: Option<Bandwidth>,
    /// The share of it that may be booked, such as 80% or 150%
    #[arg(long, value_name = "SHARE")]
    reservable: Option<Ratio>,
    /// Propagation delay
    #[arg(long, value_name = "TIME")]
    delay: Option<Span>,
    /// Delay variation
    #[arg(long, value_name = "TIME")]
    jitter: Option<Span>,
    /// Packet loss
    #[arg(long, value_name = "SHARE")]
    loss: Option<Ratio>,
    /// The TE metric
    #[arg(long)]
    metric: Option<u32>,
    /// All its affinities, with commas; "" for none
    #[arg(long, value_name = "NAMES")]
    affinities: Option<String>,
    /// All its shared-risk groups, with commas; "" for none
    #[arg(long, value_name = "NAMES")]
    srlgs: Option<String>,
    /// A class's share of the reservable bandwidth, such as EF=30%
    #[arg(long, value_name = "CLASS=SHARE", value_delimiter = ',', value_parser = class_limit)]
    class_limit: Vec<(String, f64)>,
}

fn class_limit(text: &str) -> Result<(String, f64), String> {
    let (class, share) = text.split_once('=').ok_or("write it like EF=30%")?;
    Ok((class.trim().to_owned(), share.parse::<Ratio>().map_err(|problem| problem.to_string())?.as_f64()))
}

impl Properties {
    fn message(self) -> Option<v1::LinkProperties> {
        let names = |list: String| v1::Names {
            names: list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect(),
        };
        Some(v1::LinkProperties {
            capacity_bps: self.capacity.map(Bandwidth::bps),
            reservable: self.reservable.map(Ratio::as_f64),
            delay: self.delay.map(duration),
            jitter: self.jitter.map(duration),
            loss: self.loss.map(Ratio::as_f64),
            metric: self.metric,
            affinities: self.affinities.map(names),
            srlgs: self.srlgs.map(names),
            class_limits: self.class_limit.into_iter().collect(),
        })
    }
}

pub(super) async fn set_state(
    element: Element,
    state: LinkState,
    client: &Client,
    global: &Global,
) -> Outcome {
    let (Element::Link(name) | Element::Node(name)) = element.clone();
    let is_link = matches!(element, Element::Link(_));
    let response = client
        .network()
        .set_state(v1::SetStateRequest { element: Some(element), state: state.number() })
        .await?;
    let mut headline = format!("{name} is {state}");
    // The change has been made, so an error in reading the link back is ignored.
    if is_link
        && state != LinkState::Down
        && let Ok([link, ..]) = client.links(&name).await.as_deref()
        && (!link.failed_by.is_empty() || link.drained_by_igp && state == LinkState::Up)
    {
        output::warn([match link.failed_by.join(" and ") {
            _ if link.drained_by_igp => format!("{name} stays drained while the IGP asks that it be avoided"),
            sensors => format!("{name} stays down while it has failed according to {sensors}"),
        }]);
        headline = format!("{name} will be {state}");
    }
    impact::print(global, &headline, response.into_inner().impact)
}

pub(super) async fn edit(headline: String, edit: Edit, client: &Client, global: &Global) -> Outcome {
    let response =
        client.network().edit_topology(v1::EditTopologyRequest { edit: Some(edit) }).await?.into_inner();
    output::warn(&response.warnings);
    impact::print(global, &headline, response.impact)
}

pub(super) async fn run(command: Command, client: &Client, global: &Global) -> Outcome {
    let set = |link: Name, state| set_state(Element::Link((&link).into()), state, client, global);
    let (headline, change) = match command {
        Command::Down { link } => return set(link, LinkState::Down).await,
        Command::Up { link } => return set(link, LinkState::Up).await,
        Command::Drain { link } => return set(link, LinkState::Drained).await,
        Command::Add { from, to, name, one_way, properties } => {
            let name = name.as_ref().map_or_else(|| format!("{from}-{to}"), String::from);
            let (headline, source, destination) = (format!("Added {name}"), (&from).into(), (&to).into());
            (
                headline,
                Edit::AddLink(v1::AddLink {
                    name,
                    source,
                    destination,
                    one_way,
                    properties: properties.message(),
                }),
            )
        }
        Command::Set { link, from, properties } => {
            let update = v1::UpdateLink {
                name: (&link).into(),
                source: text(from.as_ref()),
                properties: properties.message(),
            };
            (format!("Changed {link}"), Edit::UpdateLink(update))
        }
        Command::Remove { link } => (format!("Removed {link}"), Edit::RemoveLink((&link).into())),
    };
    edit(headline, change, client, global).await
}

fn utilization(link: &v1::Link) -> f64 {
    link.reserved_bps as f64 / link.reservable_bps.max(1) as f64
}

pub(super) fn fullest(mut links: Vec<v1::Link>, count: usize) -> Vec<v1::Link> {
    links.sort_by(|a, b| utilization(b).total_cmp(&utilization(a)));
    links.truncate(count);
    links
}

pub(super) async fn list(args: List, client: &Client, global: &Global) -> Outcome {
    let all = client.links(&text(args.name.as_ref())).await?;
    let links = if let Some(count) = args.top { fullest(all, count) } else { all };
    global.print_each(&links, json, || table(&links))
}

fn json(link: &v1::Link) -> Value {
    let class = |class: &v1::ClassLoad| json!({ "name": class.name, "reserved_bps": class.reserved_bps, "limit_bps": class.limit_bps });
    json!({
        "name": link.name, "from": link.source, "to": link.destination, "state": word::<LinkState>(link.state),
        "capacity_bps": link.capacity_bps, "reservable_bps": link.reservable_bps, "reserved_bps": link.reserved_bps,
        "working_bps": link.working_bps, "spare_bps": link.spare_bps,
        "utilization": utilization(link), "reservations": link.reservations,
        "delay_seconds": seconds(link.delay), "jitter_seconds": seconds(link.jitter), "loss": link.loss, "metric": link.metric,
        "affinities": link.affinities, "srlgs": link.srlgs, "classes": link.classes.iter().map(class).collect::<Value>(),
        "interface": link.interface, "local_address": link.local_address, "remote_address": link.remote_address,
        "adjacency_sid": link.adjacency_sid, "measured_bps": link.measured_bps, "failed_by": link.failed_by,
        "stale": link.stale, "igp_metric": link.igp_metric, "drained_by_igp": link.drained_by_igp,
        "queues": queues_json(&link.queues),
    })
}

/// A link's state, with the sensors that report it as failed, whether the IGP drains it, and whether it is stale.
fn state(link: &v1::Link) -> String {
    let state = word::<LinkState>(link.state).unwrap_or_default();
    let marks = [link.drained_by_igp.then_some("igp"), link.stale.then_some("stale")];
    let notes: Vec<&str> =
        link.failed_by.iter().map(String::as_str).chain(marks.into_iter().flatten()).collect();
    if notes.is_empty() { state } else { format!("{state} ({})", notes.join(", ")) }
}

pub(super) fn table(links: &[v1::Link]) -> String {
    let class = |class: &v1::ClassLoad| {
        format!(
            "{} {}{}",
            class.name,
            rate(class.reserved_bps),
            class.limit_bps.map(|limit| format!("/{}", rate(limit))).unwrap_or_default()
        )
    };
    let row = |link: &v1::Link| {
        [
            link.name.clone(),
            link.source.clone(),
            link.destination.clone(),
            state(link),
            format!("{:.2}", span(link.delay).unwrap_or_default()),
            rate(link.reservable_bps),
            rate(link.reserved_bps),
            rate(link.working_bps),
            rate(link.spare_bps),
            format!("{:.1}%", 100.0 * utilization(link)),
            link.measured_bps.map(rate).unwrap_or_default(),
            link.reservations.to_string(),
            link.classes.iter().map(class).collect::<Vec<_>>().join(", "),
        ]
    };
    let header = [
        "LINK",
        "FROM",
        "TO",
        "STATE",
        "DELAY",
        "RESERVABLE",
        "RESERVED",
        "WORKING",
        "SPARE",
        "USE",
        "MEASURED",
        "LSPS",
        "CLASSES",
    ];
    let is_measured = links.iter().any(|link| link.measured_bps.is_some());
    let has_spare = links.iter().any(|link| link.spare_bps > 0);
    let is_shown = move |heading| match heading {
        "MEASURED" => is_measured,
        "WORKING" | "SPARE" => has_spare,
        _ => true,
    };
    let shown = |cells: [String; 13]| {
        cells.into_iter().zip(header).filter(move |&(_, heading)| is_shown(heading)).map(|(cell, _)| cell)
    };
    let rows = [header.map(String::from)].into_iter().chain(links.iter().map(row));
    output::table(4..header.into_iter().filter(|&heading| is_shown(heading)).count() - 1, rows.map(shown))
}
