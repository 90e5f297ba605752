//! A head-end that does as RFC 8231 and RFC 8281 say. The tests of the binary and a benchmark use it too.
#![allow(dead_code, reason = "each user takes a part")]

use std::collections::BTreeMap;
use std::net::IpAddr;

use crm_routers::pcep::codec::{
    ErrorCode, Hop, Identifiers, Kind, Lsp, Message, Object, Open, Operation, SegmentRouting, Srp,
};

#[derive(Debug, Clone)]
pub struct Tunnel {
    pub lsp: Lsp,
    pub setup_type: u8,
    pub hops: Vec<Hop>,
    pub color: Option<u32>,
    /// The bandwidth and the like, which it echoes.
    pub attributes: Vec<Object>,
}

pub struct Router {
    pub address: IpAddr,
    pub open: Open,
    pub tunnels: BTreeMap<u32, Tunnel>,
    /// Its answer to every order, if it carries none out.
    pub refusal: Option<ErrorCode>,
    /// Whether it passes over orders.
    pub is_deaf: bool,
    /// It reports an LSP down if that has one of these labels.
    dead_labels: Vec<u32>,
    last_id: u32,
}

impl Tunnel {
    pub fn report(&self, order: u32) -> Message {
        let srp = Srp { id: order, is_removal: false, setup_type: self.setup_type };
        let objects = [Object::Srp(srp), Object::Lsp(self.lsp.clone()), Object::Ero(self.hops.clone())];
        Message::new(Kind::REPORT, objects.into_iter().chain(self.attributes.clone()))
    }

    fn operation(&self, dead_labels: &[u32]) -> Operation {
        let is_broken = self.hops.is_empty() || self.labels().iter().any(|label| dead_labels.contains(label));
        if is_broken { Operation::Down } else { Operation::Up }
    }

    pub fn labels(&self) -> Vec<u32> {
        self.hops
            .iter()
            .filter_map(|hop| if let Hop::Segment { label, .. } = hop { *label } else { None })
            .collect()
    }
}

impl Router {
    /// With segment routing to this depth, or else with RSVP-TE.
    pub fn new(address: IpAddr, depth: Option<u8>) -> Self {
        let open = Open {
            is_stateful: true,
            can_update: true,
            can_initiate: true,
            setup_types: depth.map(|_| vec![1]).unwrap_or_default(),
            segment_routing: depth.map(|depth| SegmentRouting { depth, is_unlimited: false }),
            ..Open::default()
        };
        Self {
            address,
            open,
            tunnels: BTreeMap::new(),
            refusal: None,
            is_deaf: false,
            dead_labels: Vec::new(),
            last_id: 0,
        }
    }

    /// All that it says at the start of a session.
    pub fn greeting(&self) -> Vec<Message> {
        let first = |tunnel: &Tunnel| {
            Tunnel { lsp: Lsp { is_synchronizing: true, ..tunnel.lsp.clone() }, ..tunnel.clone() }.report(0)
        };
        let end = Message::new(Kind::REPORT, [Object::Lsp(Lsp::default()), Object::Ero(Vec::new())]);
        let opening =
            [Message::new(Kind::OPEN, [Object::Open(self.open.clone())]), Message::new(Kind::KEEPALIVE, [])];
        opening.into_iter().chain(self.tunnels.values().map(first)).chain([end]).collect()
    }

    /// Sets an LSP up, as its own configuration would.
    pub fn configure(
        &mut self,
        name: &str,
        endpoint: IpAddr,
        hops: Vec<Hop>,
        attributes: Vec<Object>,
    ) -> &mut Tunnel {
        self.last_id += 1;
        let lsp = Lsp {
            id: self.last_id,
            name: Some(name.to_owned()),
            is_enabled: true,
            operation: Operation::Up,
            identifiers: Some(Identifiers { sender: self.address, instance: 1, endpoint }),
            ..Lsp::default()
        };
        let setup_type = self.open.segment_routing.is_some().into();
        self.tunnels.entry(self.last_id).or_insert(Tunnel { lsp, setup_type, hops, color: None, attributes })
    }

    /// Takes the LSPs with any of these labels down, and brings the others up. Gives the reports of what has changed.
    pub fn set_dead_labels(&mut self, labels: &[u32]) -> Vec<Message> {
        self.dead_labels = labels.to_vec();
        let report = |tunnel: &mut Tunnel| {
            let operation = tunnel.operation(labels);
            (std::mem::replace(&mut tunnel.lsp.operation, operation) != operation).then(|| tunnel.report(0))
        };
        self.tunnels.values_mut().filter_map(report).collect()
    }

    pub fn answer(&mut self, message: &Message) -> Option<Message> {
        let [Object::Srp(srp), Object::Lsp(lsp), rest @ ..] = &message.objects[..] else { return None };
        if self.is_deaf {
            return None;
        }
        Some(match self.refusal.map_or_else(|| self.carry_out(*srp, lsp, rest), Err) {
            Ok(report) => report,
            Err(code) => Message::new(Kind::ERROR, [Object::Srp(*srp), Object::Error(code)]),
        })
    }

    fn carry_out(&mut self, srp: Srp, lsp: &Lsp, rest: &[Object]) -> Result<Message, ErrorCode> {
        if self.tunnels.get(&lsp.id).is_some_and(|tunnel| !tunnel.lsp.is_delegated)
            && (srp.is_removal || !rest.is_empty())
        {
            return Err(ErrorCode::NOT_DELEGATED);
        }
        if srp.is_removal {
            let mut tunnel = self.tunnels.remove(&lsp.id).ok_or(ErrorCode::UNKNOWN_LSP)?;
            assert!(tunnel.lsp.is_initiated, "it was told to remove an LSP of its own");
            tunnel.lsp.is_removed = true;
            return Ok(tunnel.report(srp.id));
        }
        let dead_labels = self.dead_labels.clone();
        let tunnel = match (rest, &lsp.name) {
            ([Object::EndPoints(_, endpoint), ..] | [_, Object::EndPoints(_, endpoint), ..], Some(name)) => {
                if self.tunnels.values().any(|tunnel| tunnel.lsp.name == lsp.name) {
                    return Err(ErrorCode::NAME_IN_USE);
                }
                let tunnel = self.configure(name, *endpoint, Vec::new(), Vec::new());
                (tunnel.lsp.is_initiated, tunnel.setup_type) = (true, srp.setup_type);
                tunnel
            }
            _ => self.tunnels.get_mut(&lsp.id).ok_or(ErrorCode::UNKNOWN_LSP)?,
        };
        tunnel.lsp.is_delegated = true;
        for object in rest {
            match object {
                Object::Ero(hops) => (tunnel.hops, tunnel.attributes) = (hops.clone(), Vec::new()),
                Object::Color(color) | Object::ColorAndPreference(color, _) => tunnel.color = Some(*color),
                Object::LspExtensions(extensions) => tunnel.color = extensions.color,
                Object::Association(group) => {
                    tunnel.color = group.policy().map(|policy| policy.color).or(tunnel.color)
                }
                Object::Policy(policy) => tunnel.color = Some(policy.color),
                Object::EndPoints(..) => {}
                attribute => tunnel.attributes.push(attribute.clone()),
            }
        }
        tunnel.lsp.operation = tunnel.operation(&dead_labels);
        Ok(tunnel.report(srp.id))
    }
}

pub fn bytes(messages: &[Message]) -> Vec<u8> {
    let mut bytes = Vec::new();
    messages.iter().for_each(|message| message.encode(&mut bytes));
    bytes
}

/// Takes the whole messages off the front of `buffer`.
pub fn messages(buffer: &mut Vec<u8>) -> Vec<Message> {
    let mut rest = &buffer[..];
    let whole = std::iter::from_fn(|| Message::decode(&mut rest).expect("it is PCEP")).collect();
    *buffer = rest.to_vec();
    whole
}

/// From rows such as `A-B:10G`, whose nodes are letters from A.
///
/// The router ID of the second node, B, is 127.0.1.2. From A to B the adjacency SID is 112, and the far end 10.1.2.2.
pub fn topology(rows: &str) -> String {
    let number = |node: &str| node.as_bytes()[0] - b'@';
    let links: Vec<[&str; 3]> = rows.split(' ').map(|row| [&row[..1], &row[2..3], &row[4..]]).collect();
    let nodes: std::collections::BTreeSet<&str> =
        links.iter().flat_map(|&[from, to, _]| [from, to]).collect();
    let node = |name: &str| {
        format!("[[nodes]]\nname = '{name}'\nrouter_id = '127.0.1.{0}'\nnode_sid = 1600{0}\n", number(name))
    };
    let link = |[from, to, capacity]: [&str; 3]| {
        let (near, far) = (number(from), number(to));
        format!(
            "[[links]]\nfrom = '{from}'\nto = '{to}'\ncapacity = '{capacity}'\ndelay = '1ms'\nmetric = 10\n\
             adjacency_sid = 1{near}{far}\nreverse_adjacency_sid = 1{far}{near}\n\
             local_address = '10.{near}.{far}.{near}'\nremote_address = '10.{near}.{far}.{far}'\n"
        )
    };
    nodes.into_iter().map(node).chain(links.into_iter().map(link)).collect()
}

pub fn router_id(node: &str) -> IpAddr {
    [127, 0, 1, node.as_bytes()[0] - b'@'].into()
}
