//! The order in which nodes are contracted, by the minimum-degree rule, and the shortcuts that it leaves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A node's degree weighs this much against its height in the elimination tree, which keeps the tree low.
const DEGREE_WEIGHT: u32 = 8;

/// Contracts every node. Gives the nodes in order, and for each node the neighbours that it had when it went.
///
/// `neighbours` has no repeats. Gives none as soon as the shortcuts make more than `most_triangles`.
pub(super) fn contract(
    mut neighbours: Vec<Vec<u32>>,
    most_triangles: usize,
) -> Option<(Vec<u32>, Vec<Vec<u32>>)> {
    let nodes = neighbours.len();
    let (mut heights, mut order, mut triangles) = (vec![0; nodes], Vec::with_capacity(nodes), 0);
    let mut keys: Vec<u32> = neighbours.iter().map(|near| near.len() as u32 * DEGREE_WEIGHT).collect();
    let mut queue: BinaryHeap<_> = keys.iter().copied().zip(0u32..).map(Reverse).collect();
    let (mut seen, mut round, mut scanned) = (vec![0u32; nodes], 0, 0);
    while let Some(Reverse((key, node))) = queue.pop() {
        if keys[node as usize] != key {
            continue;
        }
        keys[node as usize] = u32::MAX;
        order.push(node);
        let clique = std::mem::take(&mut neighbours[node as usize]);
        triangles += clique.len() * clique.len().saturating_sub(1) / 2;
        // The lists of a hub are long, however few triangles it makes.
        if triangles > most_triangles || scanned > 16 * most_triangles {
            return None;
        }
        for &other in &clique {
            let (index, near) = (other as usize, &mut neighbours[other as usize]);
            round += 1;
            scanned += near.len();
            near.retain(|&kept| kept != node);
            near.iter().chain([&other]).for_each(|&known| seen[known as usize] = round);
            near.extend(clique.iter().filter(|&&new| seen[new as usize] != round));
            heights[index] = heights[index].max(heights[node as usize] + 1);
            keys[index] = near.len() as u32 * DEGREE_WEIGHT + heights[index];
            queue.push(Reverse((keys[index], other)));
        }
        neighbours[node as usize] = clique;
    }
    Some((order, neighbours))
}

/// Numbers the nodes so that each subtree of the elimination tree is a run of numbers that ends with its root.
///
/// That is as good an order of contraction as the one given, and keeps what a query reads close together.
pub(super) fn ranks(order: &[u32], above: &[Vec<u32>]) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    order.iter().zip(0u32..).for_each(|(&node, place)| places[node as usize] = place);
    let parent = |node: u32| above[node as usize].iter().map(|&up| up as usize).min_by_key(|&up| places[up]);
    let mut sizes = vec![1u32; order.len()];
    for &node in order {
        parent(node).into_iter().for_each(|parent| sizes[parent] += sizes[node as usize]);
    }
    // By node, the number after the last that is left for its subtrees.
    let (mut ranks, mut ends, mut end_of_roots) = (places.clone(), vec![0; order.len()], order.len() as u32);
    for &node in order.iter().rev() {
        let end = parent(node).map_or(&mut end_of_roots, |parent| &mut ends[parent]);
        let rank = *end - 1;
        *end -= sizes[node as usize];
        (ranks[node as usize], ends[node as usize]) = (rank, rank);
    }
    ranks
}
