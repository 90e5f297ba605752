//! `request`: asks the daemon for one LSP.

use anyhow::Context;
use crm_daemon::input;
use crm_ledger::{Classifier, MAX_ALTERNATIVES};
use crm_proto::v1::reserve_response::Outcome as Answer;
use crm_proto::{Keyword, duration, timestamp, v1};
use crm_routing::{Bounds, Disjoint, NamedSla};
use crm_topology::Name;
use crm_topology::units::{Ratio, Span, When};

use super::diversity::{self, DiversityFlags, FurtherLsp};
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{Owner, Traffic, start, text, texts};
use crate::present::reservation::{self, Grant};
use crate::{Global, output};

#[derive(clap::Args)]
#[command(mut_args(|flag| if flag.get_id() == "shared_backup" { flag.requires("protection") } else { flag }))]
pub(crate) struct Args {
    /// The ingress node
    from: Name,
    /// The egress node
    to: Name,
    /// Makes a retry safe [default: a new one]
    #[arg(long)]
    name: Option<Name>,
    #[command(flatten)]
    owner: Owner,
    /// With --dry-run, list up to this many of the best paths; at most 16
    #[arg(long, value_name = "N", requires = "dry_run", value_parser = clap::value_parser!(u32).range(1..=MAX_ALTERNATIVES as i64))]
    alternatives: Option<u32>,
    #[command(flatten)]
    terms: TermFlags,
    /// Also book this LSP, with the same terms and diverse from the others, all or nothing. It may be repeated
    #[arg(long, value_name = "NAME[,FROM,TO]", help_heading = "Diversity", conflicts_with = "alternatives")]
    with_diverse: Vec<FurtherLsp>,
}

// The flags that `request` and `amend` share. A doc comment here would become their help.
#[derive(clap::Args)]
pub(super) struct TermFlags {
    /// How long it lasts, such as 20m [default: until it is released]
    #[arg(long, value_name = "TIME")]
    duration: Option<Span>,
    /// When it begins: 2031-05-01T09:00Z, "2031-05-01 09:00 Europe/Berlin", a local time, or +2h [default: now]
    #[arg(long, value_name = "WHEN", value_parser = start)]
    start: Option<When>,
    /// The traffic class [default: EF for calls, BE for a rate]
    #[arg(long)]
    class: Option<Name>,
    /// The setup priority, from 0 (the highest) to 7 [default: 7]
    #[arg(long, visible_alias = "setup-priority", value_name = "0-7", value_parser = clap::value_parser!(u32).range(0..=7))]
    priority: Option<u32>,
    /// How hard it is to preempt [default: the setup priority]
    #[arg(long, value_name = "0-7", value_parser = clap::value_parser!(u32).range(0..=7))]
    hold_priority: Option<u32>,
    /// The packets for an agent to put on it, such as src=10.1.0.0/24,dst=10.2.0.0/24,proto=udp,dport=5004-5010; the
    /// other keys are sport and dscp. It may be repeated
    #[arg(long = "match", value_name = "FIELDS")]
    classifiers: Vec<Classifier>,
    /// Show the answer, and book nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    bounds: BoundFlags,
    #[command(flatten)]
    pub(super) constraints: ConstraintFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Bounds")]
pub(super) struct BoundFlags {
    /// The most one-way delay, such as 100ms
    #[arg(long, value_name = "TIME")]
    latency: Option<Span>,
    /// The most delay variation
    #[arg(long, value_name = "TIME")]
    jitter: Option<Span>,
    /// The most packet loss, such as 0.1%
    #[arg(long, value_name = "SHARE")]
    loss: Option<Ratio>,
    /// The most links in the path
    #[arg(long, value_name = "N")]
    max_hops: Option<u32>,
    /// An ITU-T Y.1541 class, y1541-0 to y1541-5, or gold, silver or bronze, for the bounds that are not given
    #[arg(long)]
    sla: Option<NamedSla>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Constraints (lists take commas)")]
pub(super) struct ConstraintFlags {
    /// Each link has one of these affinities
    #[arg(long, value_delimiter = ',', value_name = "AFFINITIES")]
    include_any: Vec<Name>,
    /// Each link has all of these affinities
    #[arg(long, value_delimiter = ',', value_name = "AFFINITIES")]
    include_all: Vec<Name>,
    /// No link has any of these affinities
    #[arg(long, value_delimiter = ',', value_name = "AFFINITIES")]
    exclude_any: Vec<Name>,
    /// The path passes none of these nodes
    #[arg(long, value_delimiter = ',', value_name = "NODES")]
    exclude_nodes: Vec<Name>,
    /// The path takes none of these links
    #[arg(long, value_delimiter = ',', value_name = "LINKS")]
    exclude_links: Vec<Name>,
    /// No link is in any of these shared-risk groups
    #[arg(long, value_delimiter = ',', value_name = "SRLGS")]
    exclude_srlgs: Vec<Name>,
    /// The path passes these nodes in order, by any links, and no node twice
    #[arg(long, value_delimiter = ',', value_name = "NODES")]
    via: Vec<Name>,
    /// An explicit path as its nodes, with both ends
    #[arg(long, visible_alias = "path", value_delimiter = ',', value_name = "NODES")]
    path_nodes: Vec<Name>,
    /// An explicit path as its links
    #[arg(long, value_delimiter = ',', value_name = "LINKS")]
    path_links: Vec<Name>,
    /// Book both directions, on one route
    #[arg(long)]
    two_way: bool,
    /// Book a backup that is link-, node- or srlg-disjoint
    #[arg(long, value_name = "link|node|srlg")]
    protection: Option<Disjoint>,
    /// The backup shares bandwidth with others that no single failure needs at once
    #[arg(long)]
    shared_backup: bool,
    #[command(flatten)]
    pub(super) diversity: DiversityFlags,
}

/// A name that no other client will choose.
pub(super) fn fresh_name(prefix: &str) -> String {
    format!("{prefix}-{}", &uuid::Uuid::new_v4().simple().to_string()[20..])
}

impl BoundFlags {
    fn given(&self) -> Bounds {
        Bounds { latency: self.latency, jitter: self.jitter, loss: self.loss, hops: self.max_hops }
    }

    pub(super) fn with_named_sla(&self) -> Bounds {
        self.given().or(self.sla.map(NamedSla::bounds).unwrap_or_default())
    }
}

impl ConstraintFlags {
    pub(super) fn message(&self) -> v1::Constraints {
        v1::Constraints {
            include_any: texts(&self.include_any),
            include_all: texts(&self.include_all),
            exclude_any: texts(&self.exclude_any),
            exclude_nodes: texts(&self.exclude_nodes),
            exclude_links: texts(&self.exclude_links),
            exclude_srlgs: texts(&self.exclude_srlgs),
            path_nodes: texts(&self.path_nodes),
            path_links: texts(&self.path_links),
            via: self
                .via
                .iter()
                .map(|node| v1::Waypoint { name: node.into(), ..Default::default() })
                .collect(),
            diverse_from: self.diversity.terms(&[]),
            two_way: self.two_way,
            protection: self.protection.map_or(0, Keyword::number),
            shared_backup: self.shared_backup,
            ..Default::default()
        }
    }
}

impl TermFlags {
    /// A request with no name and no ends. What the flags leave out of the traffic stays as in `old`.
    pub(super) fn message(&self, old: v1::Traffic) -> v1::ReserveRequest {
        let classifiers = self.classifiers.iter().map(Into::into).collect();
        let constraints = v1::Constraints { classifiers, ..self.constraints.message() };
        v1::ReserveRequest {
            traffic: self.traffic.is_given().then(|| self.traffic.message(old)),
            bounds: Some(self.bounds.given().into()),
            sla: self.bounds.sla.map(|sla| sla.to_string()).unwrap_or_default(),
            duration: self.duration.map(duration),
            start_time: self.start.map(|start| timestamp(input::clock().instant(start))),
            start_delay: if let Some(When::After(delay)) = self.start { Some(duration(delay)) } else { None },
            traffic_class: text(self.class.as_ref()),
            setup_priority: self.priority,
            hold_priority: self.hold_priority,
            constraints: Some(constraints),
            dry_run: self.dry_run,
            counter_offer: true,
            ..Default::default()
        }
    }
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    let flags = &args.terms.constraints.diversity;
    flags.check(!args.with_diverse.is_empty())?;
    let message = v1::ReserveRequest {
        name: args.name.as_ref().map_or_else(|| fresh_name("lsp"), String::from),
        owner: args.owner.text(),
        source: (&args.from).into(),
        destination: (&args.to).into(),
        alternatives: args.alternatives.unwrap_or_default(),
        ..args.terms.message(v1::Traffic::default())
    };
    let (name, is_dry_run) = (message.name.clone(), message.dry_run);
    let advise_retry = |status: &tonic::Status| {
        if matches!(status.code(), tonic::Code::Unavailable | tonic::Code::Unknown) {
            output::diagnostic("note", &format!("a retry is safe with --name {name}"));
        }
    };
    if !args.with_diverse.is_empty() {
        let set = diversity::set_of(message, &args.with_diverse, flags);
        let response = client.reservations().reserve_together(set).await.inspect_err(advise_retry)?;
        return diversity::print_set(response.get_ref(), is_dry_run, global);
    }
    let response = client.reservations().reserve(message).await.inspect_err(advise_retry)?.into_inner();
    if response.repeated {
        output::diagnostic("note", "this request had been admitted before");
    }
    let v1::ReserveResponse { outcome, preempted, moved, alternatives, .. } = &response;
    match outcome.as_ref().context("the daemon gave an empty answer")? {
        Answer::Reservation(lsp) => {
            Grant { preempted, moved, alternatives, ..Grant::of(lsp, is_dry_run) }.print(global)
        }
        Answer::Refusal(refusal) => reservation::refused(global, refusal),
    }
}
