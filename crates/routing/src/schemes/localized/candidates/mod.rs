//! The six ways to select a pair's candidate paths. None looks at load.

mod enumerate;
mod weighted;

use std::collections::{BTreeMap, VecDeque};

use crm_topology::text::{OptionError, Options};
use crm_topology::{LinkId, NodeId, named_variants};

use crate::graph::Graph;
use crate::search::Search;

type Path = Vec<LinkId>;
/// How many candidate paths cross each link.
type Usage = BTreeMap<LinkId, u32>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Selection {
    /// Every short path.
    Bfs,
    /// Each path shuns the links of this pair's earlier paths.
    Pp,
    /// Each path shuns the links of every pair's paths.
    Gp,
    /// The first path by `pp`, and the rest by `gp`.
    Ppgp,
    /// Twice as many by `pp`, less those on the links that all pairs use most.
    Ppgt,
    /// A path is kept only if it shares no link with those before it.
    Disjoint,
}

named_variants!(Selection, "way to select candidates", {
    Bfs => "bfs", Pp => "pp", Gp => "gp", Ppgp => "ppgp", Ppgt => "ppgt", Disjoint => "disjoint",
});

#[derive(Debug, Clone)]
pub(super) struct Selector {
    selection: Selection,
    most_paths: usize,
    /// How many hops a path may have beyond the least.
    extra_hops: u32,
    usage: Usage,
}

/// The part of the network in which one pair's paths are looked for.
struct Field<'a> {
    graph: &'a Graph,
    search: &'a mut Search,
    from: NodeId,
    to: NodeId,
    allows: &'a dyn Fn(LinkId) -> bool,
    /// The least hops from each node to `to`, as far as any path can reach.
    hops_left: Vec<u32>,
    most_hops: u32,
}

impl Selector {
    pub(super) fn read(options: &mut Options<'_>, default: Selection) -> Result<Self, OptionError> {
        let selection = options.or("candidates", default)?;
        let takes_all = matches!(selection, Selection::Bfs | Selection::Disjoint);
        let most_paths = options.within("paths", 1..=1_024, if takes_all { 128 } else { 4 })?;
        Ok(Self {
            selection,
            most_paths,
            extra_hops: options.within("extra", 0..=8, 1)?,
            usage: Usage::new(),
        })
    }

    pub(super) fn forget(&mut self) {
        self.usage.clear();
    }

    /// The candidates, shortest first; none if there is no path.
    pub(super) fn select(
        &mut self,
        graph: &Graph,
        search: &mut Search,
        from: NodeId,
        to: NodeId,
        allows: &dyn Fn(LinkId) -> bool,
    ) -> Vec<Path> {
        let hops_left = hops_left(graph, from, to, self.extra_hops, allows);
        let Some(most_hops) =
            hops_left[from.index()].checked_add(self.extra_hops).filter(|&hops| hops < u32::MAX)
        else {
            return Vec::new();
        };
        let (field, most) =
            (&mut Field { graph, search, from, to, allows, hops_left, most_hops }, self.most_paths);
        let mut paths = match self.selection {
            Selection::Bfs => enumerate::all(field, most),
            Selection::Disjoint => enumerate::disjoint(field, most),
            Selection::Pp => weighted::spread(field, most, Vec::new(), &mut Usage::new()),
            Selection::Gp => weighted::spread(field, most, Vec::new(), &mut self.usage),
            Selection::Ppgp => {
                let first = weighted::spread(field, 1, Vec::new(), &mut Usage::new());
                weighted::spread(field, most, first, &mut self.usage)
            }
            Selection::Ppgt => weighted::trimmed(field, most, &mut self.usage),
        };
        paths.sort_by_key(Vec::len);
        paths
    }
}

fn hops_left(
    graph: &Graph,
    from: NodeId,
    to: NodeId,
    extra: u32,
    allows: &dyn Fn(LinkId) -> bool,
) -> Vec<u32> {
    let mut hops = vec![u32::MAX; graph.node_count()];
    hops[to.index()] = 0;
    let mut queue = VecDeque::from([to]);
    while let Some(node) =
        queue.pop_front().filter(|node| hops[node.index()] < hops[from.index()].saturating_add(extra))
    {
        for arc in graph.into.of(node).iter().filter(|arc| allows(arc.link)) {
            if hops[arc.node.index()] == u32::MAX {
                hops[arc.node.index()] = hops[node.index()] + 1;
                queue.push_back(arc.node);
            }
        }
    }
    hops
}

#[cfg(test)]
mod tests {
    use crm_topology::generate::generate;
    use crm_topology::units::Bandwidth;

    use super::*;

    /// The paths for each pair in turn, as the nodes between the ends.
    fn select(recipe: &str, options: &str, pairs: &[(u32, u32)]) -> Vec<Vec<Vec<u32>>> {
        let topology = generate(recipe, Bandwidth::from_bps(1)).unwrap();
        let graph =
            Graph::new(topology.clone().into(), vec![Bandwidth::from_bps(1); topology.link_count()], 1.0);
        let mut selector =
            Selector::read(&mut Options::parse(options, None).unwrap(), Selection::Bfs).unwrap();
        let mut search = Search::new(&graph, 1_000_000);
        let inner = |path: &Path| path.iter().skip(1).map(|&link| graph.tail(link).0).collect();
        let paths = |&(from, to)| {
            selector
                .select(&graph, &mut search, NodeId(from), NodeId(to), &|_| true)
                .iter()
                .map(inner)
                .collect()
        };
        pairs.iter().map(paths).collect()
    }

    #[test]
    fn bfs_takes_every_path_of_the_least_length_and_one_more() {
        // Three across and three down in any order, or four the other way round on one axis: 20 + 2 * 35.
        let paths = &select("torus:7x7", "cbr", &[(0, 24)])[0];
        assert_eq!((paths.iter().filter(|inner| inner.len() == 5).count(), paths.len()), (20, 90));
        assert_eq!(select("torus:7x7", "cbr:paths=25", &[(0, 24)])[0].len(), 25);
    }

    #[test]
    fn disjoint_and_pp_paths_keep_apart() {
        // From one corner of a lattice to the other, only two paths can share no link.
        for options in ["cbr:candidates=disjoint", "cbr:candidates=pp:paths=2"] {
            let paths = &select("lattice:3x3", options, &[(0, 8)])[0];
            assert_eq!(paths.len(), 2);
            assert!(paths[0][0] != paths[1][0] && paths[0][2] != paths[1][2], "{paths:?}");
        }
    }

    #[test]
    fn only_the_global_ways_shun_the_links_of_other_pairs() {
        // On the square 0-1-3-2, the pair (0, 1) takes the link 0-1, which one of the two paths to 3 shares.
        let second = |way: &str| {
            select("lattice:2x2", &format!("cbr:paths=1:candidates={way}"), &[(0, 1), (0, 3)]).remove(1)
        };
        assert_eq!([second("pp"), second("ppgp")], [[[1]], [[1]]]);
        assert_eq!([second("gp"), second("ppgt")], [[[2]], [[2]]]);
    }
}
