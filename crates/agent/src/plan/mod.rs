//! From the books and the router's interfaces to the objects that its kernel should have.
//!
//! - `links`, `queues`: what each link gets, and which interfaces are edges.
//! - `ingress`, `tunnels`: what each LSP gets, and what LSPs on one path share.
//! - `filters`: a classifier as the kernel's filters, and which of two that overlap wins.
//! - `numbers`: handles and marks that stay the same from one plan to the next.
//! - `wanted`: the objects so far.

mod filters;
mod ingress;
mod links;
mod numbers;
mod queues;
mod tunnels;
mod wanted;

use std::collections::BTreeMap;

use self::ingress::LspPlan;
use self::links::LinkPlan;
pub(crate) use self::wanted::{Wanted, WantedObjects};
use crate::Settings;
use crate::books::Books;
use crate::host::Host;
use crate::objects::Installed;

#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(crate) objects: WantedObjects,
    pub(crate) links: BTreeMap<String, LinkPlan>,
    pub(crate) lsps: BTreeMap<u64, LspPlan>,
    /// Those of no one link or LSP.
    pub(crate) problems: Vec<String>,
}

impl Plan {
    /// `installed` tells which numbers to keep, and what belongs to others.
    pub(crate) fn new(books: &Books, host: &Host, installed: &Installed, settings: &Settings) -> Self {
        let (mut objects, mut problems) = (WantedObjects::default(), host_problems(host));
        let links = links::plan(books, host, installed, &mut objects);
        let edges = links::edges(&links, host, installed, settings, &mut objects, &mut problems);
        let node = ingress::Node { books, host, settings, links: &links, edges: &edges };
        let lsps = ingress::plan(&node, installed, &mut objects);
        Self { objects, links, lsps, problems }
    }
}

fn host_problems(host: &Host) -> Vec<String> {
    let checks = [
        (
            !host.forwards_ipv4 && !host.forwards_ipv6,
            "the router does not forward; set net.ipv4.ip_forward=1",
        ),
        (
            host.has_strict_loopback,
            "strict reverse-path filtering drops the packets of LSPs that end here; set net.ipv4.conf.lo.rp_filter=2",
        ),
    ];
    checks.into_iter().filter(|(applies, _)| *applies).map(|(_, problem)| problem.to_owned()).collect()
}
