//! Gives out the kernel's numbers, so that a thing keeps its number for as long as it is wanted.

use std::collections::{HashMap, HashSet};

/// The numbers from 1 up to a limit, for one plan.
///
/// A number that the kernel has is never given out for something else, even if its object is about to go: packets may
/// still be on their way to it.
pub(super) struct Numbers {
    by_purpose: HashMap<u64, u32>,
    in_kernel: HashSet<u32>,
    last: u32,
    most: u32,
}

impl Numbers {
    /// From each number that the kernel has, with its purpose if that is known.
    pub(super) fn new(most: u32, installed: impl IntoIterator<Item = (u32, Option<u64>)>) -> Self {
        let mut numbers = Self { by_purpose: HashMap::new(), in_kernel: HashSet::new(), last: 0, most };
        for (number, purpose) in installed {
            if let (true, Some(purpose)) = (numbers.in_kernel.insert(number), purpose) {
                numbers.by_purpose.insert(purpose, number);
            }
        }
        numbers
    }

    /// None if they have run out. No number is given twice, even for two purposes whose digests collide.
    pub(super) fn take(&mut self, purpose: u64) -> Option<u32> {
        self.by_purpose.remove(&purpose).or_else(|| {
            self.last = (self.last + 1..=self.most).find(|number| !self.in_kernel.contains(number))?;
            Some(self.last)
        })
    }
}
