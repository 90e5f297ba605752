//! The queue of the searches that keep one value a node.
//!
//! Their time goes in mispredicted branches. This heap has four children to a parent and picks the least without a
//! branch. Of equal keys the newest comes out first, so a search follows one of many equal paths to its end.

use crate::adjacency::Arc;

const CHILDREN: usize = 4;

/// A node, the link that reached it, and its place in the queue.
#[derive(Debug, Clone, Copy)]
struct Entry {
    /// The bits of a float that is not negative, which sort as the float does.
    key: i64,
    arc: Arc,
}

const VACANT: Entry = Entry { key: f64::INFINITY.to_bits().cast_signed(), arc: Arc::NONE };

pub(crate) struct Heap {
    /// Past `len` there are always enough vacant entries to make up a family.
    entries: Vec<Entry>,
    len: usize,
}

impl Default for Heap {
    fn default() -> Self {
        Self { entries: vec![VACANT; CHILDREN], len: 0 }
    }
}

impl Heap {
    pub(crate) fn clear(&mut self) {
        self.entries[..std::mem::take(&mut self.len)].fill(VACANT);
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Infinite if the heap is empty.
    #[inline]
    pub(crate) fn least_key(&self) -> f64 {
        f64::from_bits(self.entries[0].key.cast_unsigned())
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, key: f64, arc: Arc) {
        if self.entries.len() <= self.len + CHILDREN {
            self.entries.push(VACANT);
        }
        let (entries, key, mut at) = (&mut self.entries[..], key.to_bits().cast_signed(), self.len);
        while at > 0 && key <= entries[(at - 1) / CHILDREN].key {
            entries[at] = entries[(at - 1) / CHILDREN];
            at = (at - 1) / CHILDREN;
        }
        entries[at] = Entry { key, arc };
        self.len += 1;
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Arc> {
        self.len = self.len.checked_sub(1)?;
        let (entries, len) = (&mut self.entries[..], self.len);
        let (least, last, mut at) = (entries[0].arc, entries[len], 0);
        // The last entry stays in place for now. It is never less than itself, so it is never moved up.
        while at * CHILDREN + 1 < len {
            let first = at * CHILDREN + 1;
            let family = &entries[first..first + CHILDREN];
            let lesser = |a: (i64, usize), b: (i64, usize)| std::hint::select_unpredictable(b.0 < a.0, b, a);
            let [a, b, c, d] = [0, 1, 2, 3].map(|child| (family[child].key, first + child));
            let (key, child) = lesser(lesser(a, b), lesser(c, d));
            if key >= last.key {
                break;
            }
            entries[at] = entries[child];
            at = child;
        }
        entries[at] = last;
        entries[len] = VACANT;
        Some(least)
    }
}

#[cfg(test)]
mod tests {
    use crm_topology::NodeId;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_least_key_comes_out_first() {
        let (mut heap, mut sorted, mut rng) =
            (Heap::default(), Vec::new(), rand_pcg::Pcg64Mcg::seed_from_u64(1));
        for step in 0..4_000 {
            if rng.random_bool(if step < 2_000 { 0.6 } else { 0.3 }) {
                let key = rng.random_range(0..100u32);
                heap.push(key.into(), Arc { node: NodeId(key), ..Arc::NONE });
                sorted.insert(sorted.partition_point(|&other| other > key), key);
            } else {
                assert_eq!(heap.least_key(), sorted.last().map_or(f64::INFINITY, |&key| key.into()));
                assert_eq!(heap.pop().map(|arc| arc.node.0), sorted.pop());
            }
        }
    }
}
