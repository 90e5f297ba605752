//! The daemon's messages to books, and outcomes to reports. Protobuf types stop here and in `session`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crm_ledger::Classifier;
use crm_proto::v1;

use crate::books::{Books, ClassBooking, LabelPath, Link, Lsp};
use crate::host::Host;
use crate::kernel::Statistics;
use crate::objects::QueueId;
use crate::reconciler::{LspOutcome, Outcome};

/// With these limits, a report stays under the daemon's 128 KiB.
const MAX_PROBLEM_BYTES: usize = 400;
const LSPS_PER_REPORT: usize = 250;
const LINKS_PER_REPORT: usize = 16;
/// RFC 3032, 2.1.
const USABLE_LABELS: std::ops::Range<u32> = 16..1 << 20;

/// Takes one part of a change. After an error the books are not to be used.
pub(crate) fn apply(books: &mut Books, part: v1::AttachResponse) -> Result<(), String> {
    if let Some(config) = part.config {
        books.links = config.links.into_iter().map(link).collect::<Result<_, _>>()?;
        books.core_mtu = Some(config.core_mtu).filter(|&mtu| mtu > 0);
    }
    for id in part.removed_ids {
        books.lsps.remove(&id);
    }
    for message in part.lsps {
        books.lsps.insert(message.id, lsp(message)?.into());
    }
    Ok(())
}

fn link(message: v1::NodeLink) -> Result<Link, String> {
    let address = |text: &str| {
        let parsed = (!text.is_empty()).then(|| text.parse::<IpAddr>()).transpose();
        parsed.map_err(|_| format!("{text:?} is no address"))
    };
    let class = |queue: v1::QueueConfig| {
        let mpls_tc = at_most(queue.mpls_tc, 7)?;
        Ok(ClassBooking {
            name: queue.name,
            mpls_tc,
            is_expedited: queue.expedited,
            reserved_bps: queue.reserved_bps,
        })
    };
    Ok(Link {
        local_address: address(&message.local_address)?,
        remote_address: address(&message.remote_address)?,
        name: message.name,
        interface: Some(message.interface).filter(|name| !name.is_empty()),
        label: message.label.map(label).transpose()?,
        capacity_bps: message.capacity_bps,
        classes: message.queues.into_iter().map(class).collect::<Result<_, String>>()?,
    })
}

fn lsp(message: v1::IngressLsp) -> Result<Lsp, String> {
    let path = |path: v1::LabelPath| {
        let labels = path.labels.into_iter().map(label).collect::<Result<_, _>>()?;
        Ok::<_, String>(LabelPath { first_link: path.first_link, labels })
    };
    let classifiers = message.classifiers.iter().map(Classifier::try_from).collect::<Result<_, _>>();
    Ok(Lsp {
        revision: message.revision,
        classifiers: classifiers.map_err(|fault| fault.to_string())?,
        rate_bps: message.rate_bps,
        burst_bytes: message.burst_bytes,
        dscp: at_most(message.dscp, 63)?,
        mpls_tc: at_most(message.mpls_tc, 7)?,
        remarks_excess: message.remark_excess,
        working: path(message.working.ok_or("an LSP has no path")?)?,
        backup: message.backup.map(path).transpose()?,
    })
}

fn at_most(number: u32, most: u8) -> Result<u8, String> {
    u8::try_from(number)
        .ok()
        .filter(|&number| number <= most)
        .ok_or_else(|| format!("{number} is over {most}"))
}

fn label(number: u32) -> Result<u32, String> {
    if USABLE_LABELS.contains(&number) { Ok(number) } else { Err(format!("{number} is no usable label")) }
}

fn clipped(problem: Option<&str>) -> String {
    problem.map(|text| text[..text.floor_char_boundary(MAX_PROBLEM_BYTES)].to_owned()).unwrap_or_default()
}

/// What one stream has told the daemon, so that only news is sent.
#[derive(Default)]
pub(crate) struct Reported {
    links: BTreeMap<String, v1::LinkReport>,
    lsps: BTreeMap<u64, LspOutcome>,
    problem: Option<String>,
}

impl Reported {
    /// The daemon awaits word of each LSP that it sends, even one that has gone and come back unchanged.
    pub(crate) fn forget(&mut self, id: u64) {
        self.lsps.remove(&id);
    }

    /// The state of a link comes from `host`, so it does not wait for the kernel to be updated.
    pub(crate) fn link_news(
        &mut self,
        books: &Books,
        host: &Host,
        outcome: &Outcome,
    ) -> Vec<v1::AttachRequest> {
        let present = books.links.iter().map(|link| (link.name.clone(), link_report(link, host, outcome)));
        let before = std::mem::replace(&mut self.links, present.collect());
        let news = self.links.values().filter(|report| before.get(&report.name) != Some(report));
        let request =
            |links: &[v1::LinkReport]| v1::AttachRequest { links: links.into(), ..Default::default() };
        Vec::from_iter(news.cloned()).chunks(LINKS_PER_REPORT).map(request).collect()
    }

    /// News of the node comes last. The first such report tells the daemon that the agent is in step.
    pub(crate) fn other_news(&mut self, outcome: &Outcome) -> Vec<v1::AttachRequest> {
        let before = std::mem::replace(&mut self.lsps, outcome.lsps.clone());
        let news = outcome.lsps.iter().filter(|(id, lsp)| before.get(id) != Some(lsp)).map(lsp_report);
        let request = |lsps: &[v1::LspReport]| v1::AttachRequest { lsps: lsps.into(), ..Default::default() };
        let mut requests: Vec<_> = Vec::from_iter(news).chunks(LSPS_PER_REPORT).map(request).collect();
        let problem = clipped(Some(&outcome.problems.join("; ")));
        if self.problem.replace(problem.clone()).as_ref() != Some(&problem) {
            requests.push(v1::AttachRequest {
                node_report: Some(v1::NodeReport { problem }),
                ..Default::default()
            });
        }
        requests
    }
}

fn link_report(link: &Link, host: &Host, outcome: &Outcome) -> v1::LinkReport {
    let (interface, outcome) = (host.interface_of(link).ok(), outcome.links.get(&link.name));
    let queue = |&(id, statistics): &(QueueId, Statistics)| {
        let name = match id {
            QueueId::Control => "control",
            QueueId::TrafficClass(mpls_tc) => {
                &link.classes.iter().find(|class| class.mpls_tc == mpls_tc)?.name
            }
        };
        Some(v1::Queue {
            link: String::new(),
            name: name.to_owned(),
            sent_packets: statistics.packets,
            sent_bytes: statistics.bytes,
            dropped_packets: statistics.drops.into(),
            backlog_bytes: statistics.backlog_bytes.into(),
        })
    };
    v1::LinkReport {
        name: link.name.clone(),
        up: interface.map(|interface| interface.is_up),
        mtu: interface.map_or(0, |interface| interface.mtu),
        installed: outcome.is_some_and(|outcome| outcome.problem.is_none()),
        problem: clipped(outcome.and_then(|outcome| outcome.problem.as_deref())),
        queues: outcome.iter().flat_map(|outcome| &outcome.queues).filter_map(queue).collect(),
    }
}

fn lsp_report((&id, lsp): (&u64, &LspOutcome)) -> v1::LspReport {
    v1::LspReport {
        id,
        revision: lsp.revision,
        problem: clipped(lsp.problem.as_deref()),
        on_backup: lsp.is_on_backup,
        counters: lsp.statistics.map(|statistics| v1::PolicerCounters {
            packets: statistics.packets,
            bytes: statistics.bytes,
            dropped_packets: statistics.drops.into(),
            remarked_packets: statistics.overlimits.saturating_sub(statistics.drops).into(),
        }),
    }
}
