//! Compares this daemon's topology file with the one that its cluster has in etcd, which is the one in force.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::Duration;

use crm_store::StoredTopology;
use crm_topology::text::quoted;
use crm_topology::units::{Span, Time};
use crm_topology::{Link, Name, Topology};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::clock;
use crate::input::TopologySource;

const CHECK_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(crate) struct TopologyFileCheck {
    /// The cluster's topology, and since when this daemon has known it.
    cluster: Mutex<Option<(StoredTopology, Time)>>,
    difference: Mutex<Option<String>>,
}

/// The inputs of a comparison: when the file was last changed, and the cluster's topology.
type Compared = (Option<Time>, StoredTopology);

impl TopologyFileCheck {
    pub(crate) fn set_cluster_topology(&self, topology: &StoredTopology) {
        let mut cluster = self.cluster.lock();
        let since = cluster.as_ref().filter(|(known, _)| known == topology).map(|&(_, since)| since);
        *cluster = Some((topology.clone(), since.unwrap_or_else(clock::now)));
    }

    /// A warning, if the file differs from the cluster's topology.
    pub(crate) fn difference(&self) -> Option<String> {
        self.difference.lock().clone()
    }

    /// Whether the file has been written since the cluster's topology last changed, or since this daemon started.
    pub(crate) fn is_file_newer(&self, source: &TopologySource) -> bool {
        let since = self.cluster.lock().as_ref().map(|&(_, since)| since);
        changed_at(source).zip(since).is_some_and(|(changed, since)| changed > since)
    }

    /// Compares the two again whenever either changes, until the daemon stops.
    pub(crate) async fn run(self: Arc<Self>, source: TopologySource, stopping: CancellationToken) {
        let mut last = None;
        while tokio::time::timeout(CHECK_INTERVAL, stopping.cancelled()).await.is_err() {
            let (check, source) = (self.clone(), source.clone());
            last = tokio::task::spawn_blocking(move || check.compare(&source, last)).await.ok().flatten();
        }
    }

    fn compare(&self, source: &TopologySource, last: Option<Compared>) -> Option<Compared> {
        let (cluster, _) = self.cluster.lock().clone()?;
        let inputs = (changed_at(source), cluster);
        if last.as_ref() != Some(&inputs) {
            let difference = describe_difference(source, &inputs.1);
            match (std::mem::replace(&mut *self.difference.lock(), difference.clone()), difference) {
                (before, Some(warning)) if before.as_ref() != Some(&warning) => warn!("{warning}"),
                (Some(_), None) => info!("this daemon's topology file is the same as the cluster's again"),
                _ => {}
            }
        }
        Some(inputs)
    }
}

/// The time of the inode's last change. Unlike that of the contents, a copy cannot preserve it.
fn changed_at(source: &TopologySource) -> Option<Time> {
    let file = fs::metadata(&source.path).ok()?;
    let (seconds, nanos) = (file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
    Some(Time::ZERO + Span::from(Duration::new(seconds, nanos)))
}

fn describe_difference(source: &TopologySource, cluster: &StoredTopology) -> Option<String> {
    let Ok(loaded) = source.load() else {
        return Some(
            "this daemon's topology file cannot be read; `mpls-crm topology show` says why".to_owned(),
        );
    };
    if StoredTopology::of(&loaded.topology) == *cluster {
        return None;
    }
    let cluster = cluster.topology().ok()?;
    let names = BTreeSet::from_iter(
        unmatched(&loaded.topology, &cluster).chain(unmatched(&cluster, &loaded.topology)),
    );
    Some(format!(
        "this daemon's topology file differs from the cluster's in {} of its nodes and links, such as {}; the \
         cluster's stays in force until `mpls-crm topology reload` replaces it with the leader's file",
        names.len(),
        quoted(names.first()?)
    ))
}

/// The names of the nodes and links of `one` that `other` lacks or has otherwise, whatever their order.
fn unmatched<'a>(one: &'a Topology, other: &'a Topology) -> impl Iterator<Item = &'a Name> {
    let ends = |topology: &'a Topology, link: &Link| [link.from, link.to].map(|end| &topology.node(end).name);
    let nodes = one.nodes().map(|(_, node)| node);
    let nodes = nodes.filter(move |&node| other.find_node(&node.name).map(|id| other.node(id)) != Some(node));
    let links = one.links().map(|(_, link)| link).filter(move |link| {
        let mut namesakes = other.directions(&link.name).map(|id| other.link(id));
        !namesakes.any(|same| ends(other, same) == ends(one, link) && same.properties == link.properties)
    });
    nodes.map(|node| &node.name).chain(links.map(|link| &link.name))
}
