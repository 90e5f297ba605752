//! Router A's own LSPs and requests, for the tests of several files.

use std::net::IpAddr;

use crm_routers::pcep::codec::{Hop, Kind, Message, Metric, Object, Operation, Rp};

use crate::rig::{Rig, topology};
use crate::router::{self, Tunnel, router_id};

pub fn gigabits(count: f32) -> Object {
    Object::Bandwidth(count * 1.25e8)
}

pub fn labels(labels: &[u32]) -> Vec<Hop> {
    labels.iter().copied().map(Hop::label).collect()
}

pub fn ero(path: &[u32]) -> Object {
    Object::Ero(labels(path))
}

pub fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// A metric that is to be least.
pub fn least(kind: u8) -> Object {
    Object::Metric(Metric { kind, is_required: true, ..Metric::default() })
}

pub fn at_most(kind: u8, value: f32) -> Object {
    Object::Metric(Metric { kind, value, is_bound: true, is_required: true, is_computed: false })
}

/// The objects of a request for a segment list from A.
pub fn asking(id: u32, flags: u32, to: &str, attributes: &[Object]) -> Vec<Object> {
    let first =
        [Object::Rp(Rp { id, flags, setup_type: 1 }), Object::EndPoints(router_id("A"), router_id(to))];
    [&first[..], attributes].concat()
}

impl Rig {
    /// With A connected, on the rows' topology with each edit of its text made once. An edit is the adjacency SID of a
    /// link and lines for that link, which replace its delay and metric.
    pub fn edited(rows: &str, edits: &[(u32, &str)]) -> Self {
        let text = edits.iter().fold(router::topology(rows), |text, (sid, lines)| {
            let old = format!("delay = '1ms'\nmetric = 10\nadjacency_sid = {sid}");
            assert!(text.contains(&old));
            text.replace(&old, &format!("{lines}\nadjacency_sid = {sid}"))
        });
        let mut rig = Self::on(topology(&text));
        rig.connect("A");
        rig
    }

    /// Has A set up an LSP to B, and report it once `change` has changed it. Gives it as it was reported.
    pub fn own(
        &mut self,
        name: &str,
        hops: &[Hop],
        attributes: &[Object],
        change: impl FnOnce(&mut Tunnel),
    ) -> Tunnel {
        let tunnel = self.router("A").configure(name, router_id("B"), hops.to_vec(), attributes.to_vec());
        tunnel.setup_type =
            hops.iter().all(|hop| matches!(hop, Hop::Segment { .. } | Hop::Adjacency { .. })).into();
        change(tunnel);
        let tunnel = tunnel.clone();
        self.say("A", &[tunnel.report(0)]);
        tunnel
    }

    /// Has A delegate an LSP to B that has no path yet.
    pub fn delegate(&mut self, name: &str, attributes: &[Object]) -> Tunnel {
        self.own(name, &[], attributes, |tunnel| {
            (tunnel.lsp.is_delegated, tunnel.lsp.operation) = (true, Operation::Down)
        })
    }

    /// The objects of each answer to one PCReq from A.
    pub fn answers(&mut self, objects: Vec<Object>) -> Vec<Vec<Object>> {
        self.sent_in_full.clear();
        self.say("A", &[Message::new(Kind::REQUEST, objects)]);
        self.sent_in_full.drain(..).map(|answer| answer.objects).collect()
    }

    /// What follows the RP in the answer to one request from A to B.
    pub fn answer(&mut self, flags: u32, attributes: &[Object]) -> Vec<Object> {
        self.answers(asking(7, flags, "B", attributes)).remove(0).split_off(1)
    }

    /// Why a reservation is down.
    pub fn trouble(&self, name: &str) -> String {
        self.ledger
            .get(&crate::rig::key(name))
            .unwrap()
            .terms
            .trouble
            .as_deref()
            .unwrap_or_default()
            .to_owned()
    }

    #[track_caller]
    pub fn assert_warned(&self, part: &str) {
        assert!(self.warnings.iter().any(|warning| warning.contains(part)), "{:#?}", self.warnings);
    }
}
