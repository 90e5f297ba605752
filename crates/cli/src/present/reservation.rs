//! Reservations and refusals.

use crm_ledger::{Origin, Reason, Setup, SignalState, State};
use crm_proto::Keyword;
use crm_proto::v1::{Alternative, Path, Refusal, Reservation, Signaling};
use crm_routing::{Codec, Disjoint};
use crm_topology::text::{counted, printable};
use crm_topology::units::Bandwidth;
use serde_json::{Value, json};

use super::{
    diversity, enforcement, from_now, non_empty, qualified_name, rate, rfc3339, seconds, share, span, when,
    word,
};
use crate::Global;
use crate::exit::{ExitStatus, Outcome};
use crate::output::{facts, listing};

fn path_json(path: &Path) -> Value {
    json!({
        "nodes": path.nodes, "links": path.links, "bandwidth_bps": path.bandwidth_bps,
        "delay_seconds": seconds(path.delay), "jitter_seconds": seconds(path.jitter), "loss": path.loss,
    })
}

fn signaling_json(signaling: &Signaling) -> Value {
    json!({
        "state": word::<SignalState>(signaling.state), "problem": non_empty(&signaling.problem),
        "color": signaling.color, "binding_sid": signaling.binding_sid,
        "setup_type": word::<Setup>(signaling.setup_type), "lsp_name": non_empty(&signaling.lsp_name),
        "labels": signaling.labels, "backup_state": word::<SignalState>(signaling.backup_state),
    })
}

/// Its state at the router, its labels there, and what steers traffic into it.
fn at_router(signaling: &Signaling) -> [String; 3] {
    let part = |lead: &str, text: &str| if text.is_empty() { String::new() } else { format!("{lead}{text}") };
    let state = [
        word::<SignalState>(signaling.state).unwrap_or_default(),
        part(" as ", &signaling.lsp_name),
        part(", by ", &word::<Setup>(signaling.setup_type).unwrap_or_default()),
        part(": ", &signaling.problem),
        part("; its backup is ", &word::<SignalState>(signaling.backup_state).unwrap_or_default()),
    ];
    let steering = [
        signaling.color.map(|color| format!("colour {color}")),
        signaling.binding_sid.map(|label| format!("binding SID {label}")),
    ];
    let labels: Vec<_> = signaling.labels.iter().map(u32::to_string).collect();
    [state.concat(), labels.join(", "), steering.into_iter().flatten().collect::<Vec<_>>().join(", or ")]
}

pub(crate) fn json(lsp: &Reservation) -> Value {
    let (traffic, bounds) = (lsp.traffic.unwrap_or_default(), lsp.bounds.unwrap_or_default());
    let (class, constraints) =
        (lsp.traffic_class.clone().unwrap_or_default(), lsp.constraints.clone().unwrap_or_default());
    let path = lsp.path.clone().unwrap_or_default();
    let traffic = match traffic.calls {
        0 if traffic.burst_bytes == 0 => json!({ "bandwidth_bps": traffic.bandwidth_bps }),
        0 => {
            json!({ "bandwidth_bps": traffic.bandwidth_bps, "burst_bytes": traffic.burst_bytes, "packet_bytes": traffic.packet_bytes })
        }
        calls => {
            json!({ "calls": calls, "codec": word::<Codec>(traffic.codec), "silence_suppression": traffic.silence_suppression })
        }
    };
    json!({
        "name": lsp.name, "owner": lsp.owner, "source": lsp.source, "destination": lsp.destination,
        "state": word::<State>(lsp.state), "nodes": path.nodes, "links": path.links, "bandwidth_bps": path.bandwidth_bps,
        "policer_burst_bytes": lsp.policer_burst_bytes,
        "delay_seconds": seconds(path.delay), "jitter_seconds": seconds(path.jitter), "loss": path.loss,
        "traffic": traffic,
        "bounds": {
            "latency_seconds": seconds(bounds.latency), "jitter_seconds": seconds(bounds.jitter),
            "loss": bounds.loss, "max_hops": bounds.max_hops,
        },
        "start": rfc3339(lsp.start_time), "end": rfc3339(lsp.end_time),
        "class": class.name, "dscp": class.dscp, "mpls_tc": class.mpls_tc,
        "setup_priority": lsp.setup_priority, "hold_priority": lsp.hold_priority,
        "constraints": constraints.lists().collect::<Value>(),
        "two_way": constraints.two_way, "protection": word::<Disjoint>(constraints.protection),
        "diversity": diversity::json(lsp), "off_waypoints": lsp.off_waypoints,
        "shared_backup": constraints.shared_backup, "backup": lsp.backup.as_ref().map(path_json),
        "origin": word::<Origin>(lsp.origin), "signaling": lsp.signaling.as_ref().map(signaling_json),
        "classifiers": enforcement::classifiers(lsp), "enforcement": lsp.enforcement.as_ref().map(enforcement::json),
        "down_reason": non_empty(&lsp.down_reason), "revision": lsp.revision,
        "conflict": lsp.conflict.as_ref().map(|conflict| json!({ "time": rfc3339(conflict.time), "reason": conflict.reason })),
    })
}

/// The name, after the owner if there is one.
pub(crate) fn full_name(lsp: &Reservation) -> String {
    qualified_name(&lsp.owner, &lsp.name)
}

/// The nodes of its path; or its ends, and why it has none.
pub(crate) fn route(lsp: &Reservation) -> String {
    lsp.path.as_ref().map_or_else(
        || format!("{} to {}: {}", lsp.source, lsp.destination, lsp.down_reason),
        |path| path.nodes.join(" > "),
    )
}

/// A mark for one that has a path, and lacks the backup that it asked for.
pub(crate) fn unprotected(lsp: &Reservation) -> Option<String> {
    let wants_backup =
        lsp.constraints.as_ref().and_then(|rules| word::<Disjoint>(rules.protection)).is_some();
    (wants_backup && lsp.path.is_some() && lsp.backup.is_none()).then(|| "unprotected".to_owned())
}

pub(crate) fn bandwidth(lsp: &Reservation) -> String {
    rate(lsp.path.as_ref().map_or(0, |path| path.bandwidth_bps))
}

fn sla(lsp: &Reservation) -> String {
    let (traffic, bounds) = (lsp.traffic.unwrap_or_default(), lsp.bounds.unwrap_or_default());
    let calls = counted(
        traffic.calls as usize,
        &format!("{} call", word::<Codec>(traffic.codec).unwrap_or_default()),
    );
    let parts = [
        Some(if traffic.calls > 0 {
            calls
        } else {
            format!("{:#}", Bandwidth::from_bps(traffic.bandwidth_bps))
        }),
        traffic.silence_suppression.then(|| "silence suppressed".to_owned()),
        (traffic.burst_bytes > 0).then(|| format!("bursts of {} bytes", traffic.burst_bytes)),
        span(bounds.latency).map(|most| format!("latency {most}")),
        span(bounds.jitter).map(|most| format!("jitter {most}")),
        bounds.loss.map(|most| format!("loss {}", share(most))),
        bounds.max_hops.map(|most| format!("at most {}", counted(most as usize, "hop"))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub(crate) fn details(lsp: &Reservation) -> String {
    let (class, constraints) =
        (lsp.traffic_class.clone().unwrap_or_default(), lsp.constraints.clone().unwrap_or_default());
    let describe =
        |path: &Path| format!("{} ({:.2})", path.nodes.join(" > "), span(path.delay).unwrap_or_default());
    let booked = |path: &Path| {
        let each_way = if constraints.two_way { " each way" } else { "" };
        let policer = Some(lsp.policer_burst_bytes)
            .filter(|&burst| burst > 0)
            .map(|burst| format!(", with a burst of {burst} bytes"));
        format!("{:#}{each_way}{}", Bandwidth::from_bps(path.bandwidth_bps), policer.unwrap_or_default())
    };
    let backup = |kind| {
        lsp.backup.as_ref().map_or(format!("none fits just now; it must be {kind}-disjoint"), |path| {
            format!(
                "{}, {kind}-disjoint{}",
                describe(path),
                if constraints.shared_backup { ", shared" } else { "" }
            )
        })
    };
    let [signaling, labels, steering] = lsp.signaling.as_ref().map(at_router).unwrap_or_default();
    let terms = [
        ("Name", full_name(lsp)),
        ("State", word::<State>(lsp.state).unwrap_or_default()),
        (
            "Conflict",
            lsp.conflict
                .as_ref()
                .map(|conflict| {
                    format!("at {}: {}", when(conflict.time).unwrap_or_default(), conflict.reason)
                })
                .unwrap_or_default(),
        ),
        ("Path", lsp.path.as_ref().map_or_else(|| route(lsp), describe)),
        ("Links", lsp.path.as_ref().map(|path| path.links.join(", ")).unwrap_or_default()),
        ("Backup", word::<Disjoint>(constraints.protection).map(backup).unwrap_or_default()),
        ("Booked", lsp.path.as_ref().map(booked).unwrap_or_default()),
        (
            "Origin",
            word::<Origin>(lsp.origin).filter(|_| lsp.origin != Origin::Client.number()).unwrap_or_default(),
        ),
        ("Signalling", signaling),
        ("Labels", labels),
        ("Steer by", steering),
        ("SLA", sla(lsp)),
        (
            "Constraints",
            constraints
                .lists()
                .map(|(rule, names)| format!("{rule} {}", names.join(", ")))
                .collect::<Vec<_>>()
                .join("; "),
        ),
        ("Class", format!("{} (DSCP {}, MPLS TC {})", class.name, class.dscp, class.mpls_tc)),
        ("Priority", format!("setup {}, hold {}", lsp.setup_priority, lsp.hold_priority)),
        ("Start", when(lsp.start_time).unwrap_or_default()),
        ("End", when(lsp.end_time).unwrap_or("when it is released".to_owned())),
        (
            "Revision",
            Some(lsp.revision)
                .filter(|&revision| revision > 1)
                .map(|revision| revision.to_string())
                .unwrap_or_default(),
        ),
    ];
    let waypoints =
        lsp.off_waypoints.then(|| ("Waypoints", "not passed, since its backup has taken over".to_owned()));
    facts(terms.into_iter().chain(waypoints).chain(diversity::facts(lsp)).chain(enforcement::facts(lsp)))
}

pub(crate) fn table(lsps: &[Reservation]) -> String {
    let row = |lsp: &Reservation| {
        let class = lsp.traffic_class.as_ref().map(|class| class.name.clone()).unwrap_or_default();
        let signaling = lsp.signaling.as_ref().and_then(|signaling| word::<SignalState>(signaling.state));
        let ends = from_now(lsp.end_time).unwrap_or("never".to_owned());
        [
            full_name(lsp),
            word::<State>(lsp.state)
                .into_iter()
                .chain(unprotected(lsp))
                .chain(lsp.off_waypoints.then(|| "off waypoints".to_owned()))
                .chain(diversity::mark(lsp))
                .chain(lsp.conflict.as_ref().map(|_| "conflict".to_owned()))
                .chain(signaling)
                .chain(lsp.enforcement.as_ref().map(enforcement::state))
                .collect::<Vec<_>>()
                .join(", "),
            class,
            bandwidth(lsp),
            ends,
            route(lsp),
        ]
    };
    listing(["NAME", "STATE", "CLASS", "BOOKED", "ENDS", "PATH"], 3..4, lsps.iter().map(row))
}

/// The answer to a command that was granted.
pub(crate) struct Grant<'a> {
    pub(crate) lsp: &'a Reservation,
    pub(crate) is_dry_run: bool,
    /// Those that were booked together with it.
    pub(crate) others: &'a [Reservation],
    pub(crate) preempted: &'a [Reservation],
    pub(crate) moved: &'a [Reservation],
    pub(crate) alternatives: &'a [Alternative],
}

impl<'a> Grant<'a> {
    pub(crate) fn of(lsp: &'a Reservation, is_dry_run: bool) -> Self {
        Self { lsp, is_dry_run, others: &[], preempted: &[], moved: &[], alternatives: &[] }
    }

    pub(crate) fn print(&self, global: &Global) -> Outcome {
        global.print(|| self.json(), || self.text())
    }

    fn json(&self) -> Value {
        let mut value = json(self.lsp);
        value["dry_run"] = self.is_dry_run.into();
        value["preempted"] = self.preempted.iter().map(json).collect();
        value["moved"] = self.moved.iter().map(json).collect();
        if !self.others.is_empty() {
            value["with_diverse"] = self.others.iter().map(json).collect();
        }
        if !self.alternatives.is_empty() {
            let alternative = |one: &Alternative| {
                let mut value = path_json(&one.path.clone().unwrap_or_default());
                value["backup"] = one.backup.as_ref().map(path_json).into();
                value
            };
            value["alternatives"] = self.alternatives.iter().map(alternative).collect();
        }
        value
    }

    fn text(&self) -> String {
        let mut parts: Vec<String> = [self.lsp].into_iter().chain(self.others).map(details).collect();
        for (heading, lsps) in
            [("Preempted, as they were", self.preempted), ("Moved to make way", self.moved)]
        {
            parts.extend((!lsps.is_empty()).then(|| format!("{heading}:\n{}", table(lsps))));
        }
        let row = |(one, rank): (&Alternative, usize)| {
            let path = one.path.clone().unwrap_or_default();
            let backup = one.backup.as_ref().map(|backup| format!(" (backup {})", backup.nodes.join(" > ")));
            let delay = format!("{:.2}", span(path.delay).unwrap_or_default());
            [
                rank.to_string(),
                rate(path.bandwidth_bps),
                delay,
                path.nodes.join(" > ") + &backup.unwrap_or_default(),
                path.links.join(","),
            ]
        };
        let rows = self.alternatives.iter().zip(1..).map(row);
        parts.extend(
            (!self.alternatives.is_empty())
                .then(|| listing(["ALTERNATIVE", "BOOKED", "DELAY", "PATH", "LINKS"], 1..3, rows)),
        );
        parts.extend(self.is_dry_run.then(|| "This was a dry run; nothing has changed.".to_owned()));
        parts.join("\n\n")
    }
}

pub(crate) fn refusal_json(refusal: &Refusal) -> Value {
    let offer = refusal.counter_offer.map(|offer| {
        json!({ "bandwidth_bps": offer.bandwidth_bps, "calls": offer.calls, "latency_seconds": seconds(offer.latency), "start": rfc3339(offer.start_time) })
    });
    let link = non_empty(&refusal.link);
    json!({ "reason": word::<Reason>(refusal.reason), "message": refusal.message, "link": link, "counter_offer": offer })
}

/// Prints a refusal, with its counter-offer as flags.
pub(crate) fn refused(global: &Global, refusal: &Refusal) -> Outcome {
    let text = || {
        let offer = refusal.counter_offer.unwrap_or_default();
        let flags = [
            offer.bandwidth_bps.map(|most| format!("--bandwidth {}", Bandwidth::from_bps(most))),
            offer.calls.map(|most| format!("--calls {most}")),
            span(offer.latency).map(|least| format!("--latency {least}")),
            rfc3339(offer.start_time).map(|earliest| format!("--start {earliest}")),
        ];
        let flags = Some(flags.into_iter().flatten().collect::<Vec<_>>().join(", or with "))
            .filter(|flags| !flags.is_empty());
        let advice = flags.map(|flags| format!("\nIt would be admitted with {flags}")).unwrap_or_default();
        format!(
            "Refused ({}): {}{advice}",
            word::<Reason>(refusal.reason).unwrap_or_default(),
            printable(&refusal.message)
        )
    };
    global.print(|| json!({ "refused": refusal_json(refusal) }), text).map(|_| ExitStatus::Refused)
}
