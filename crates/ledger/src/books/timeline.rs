//! The bandwidth that is booked on one link over time.
//!
//! It is a B-tree of the changes in usage, by instant. Each subtree knows the sum of its changes and the highest that
//! their running sum gets, so booking and finding the peak of a window both take logarithmic time. Clones share their
//! nodes until one of them changes.

use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;

use crm_topology::units::{Bandwidth, Span, Time};

use crate::window::Window;

/// The most entries in one node.
const FAN_OUT: usize = 32;

/// What a run of changes does to the usage, in bit/s.
#[derive(Debug, Clone, Copy, Default)]
struct Summary {
    sum: i64,
    /// The highest running sum, which is zero before the first change.
    peak: i64,
}

impl Summary {
    fn of(change: i64) -> Self {
        Self { sum: change, peak: change.max(0) }
    }

    fn then(self, later: Self) -> Self {
        Self { sum: self.sum + later.sum, peak: self.peak.max(self.sum + later.peak) }
    }
}

#[derive(Clone)]
enum Node {
    /// In order of time. No change is zero.
    Leaf(Vec<(Time, i64)>),
    /// In order of time. No subtree is empty.
    Branch(Vec<Subtree>),
}

#[derive(Clone)]
struct Subtree {
    first: Time,
    last: Time,
    summary: Summary,
    node: Arc<Node>,
}

#[derive(Clone, Default)]
pub(crate) struct Timeline {
    /// The usage now, in bit/s.
    present: i64,
    changes: Option<Subtree>,
}

impl Timeline {
    /// Faster than adding the bookings one at a time.
    pub(crate) fn of(bookings: impl Iterator<Item = (Window, Bandwidth)>) -> Self {
        let (mut present, mut changes) = (0, Vec::new());
        for (window, bandwidth) in bookings {
            let bps = bandwidth.bps() as i64;
            if window.is_future() {
                changes.push((window.start, bps));
            } else {
                present += bps;
            }
            changes.extend((window.end < Time::NEVER).then_some((window.end, -bps)));
        }
        changes.sort_unstable_by_key(|&(at, _)| at);
        changes.dedup_by(|later, kept| (later.0 == kept.0).then(|| kept.1 += later.1).is_some());
        changes.retain(|&(_, change)| change != 0);
        let leaves = changes.chunks(FAN_OUT).map(|leaf| Node::Leaf(leaf.to_vec()));
        let mut level: Vec<Subtree> = leaves.filter_map(Subtree::of).collect();
        while level.len() > 1 {
            level =
                level.chunks(FAN_OUT).filter_map(|some| Subtree::of(Node::Branch(some.to_vec()))).collect();
        }
        Self { present, changes: level.pop() }
    }

    /// Adds `bps` for the time of the window. A negative amount takes a booking away.
    pub(super) fn add(&mut self, window: Window, bps: i64) {
        if window.is_future() {
            self.change_at(window.start, bps);
        } else {
            self.present += bps;
        }
        if window.end < Time::NEVER {
            self.change_at(window.end, -bps);
        }
    }

    /// The highest usage at any instant of the window.
    pub(super) fn peak(&self, window: Window) -> Bandwidth {
        let after_start = window.start + Span::from_nanos(1)..window.end;
        let rise = self.changes.as_ref().map_or(0, |root| root.summary_of(&after_start).peak);
        self.at(window.start) + Bandwidth::from_bps(rise as u64)
    }

    pub(super) fn present(&self) -> Bandwidth {
        Bandwidth::from_bps(self.present as u64)
    }

    pub(super) fn at(&self, instant: Time) -> Bandwidth {
        let change = self.changes.as_ref().map_or(0, |root| root.sum_until(instant));
        Bandwidth::from_bps((self.present + change) as u64)
    }

    /// The highest sum of the usage and of `falling`, which never rises with time; and an instant that has that sum.
    ///
    /// No instant of a period has more than its peak plus what `falling` is at its start. The period with the highest
    /// such bound is split where its usage has risen halfway, until that period is one whose usage never rises.
    pub(super) fn peak_with(&self, window: Window, falling: impl Fn(Time) -> Bandwidth) -> (Bandwidth, Time) {
        let period = |start, end, other| (self.peak(Window { start, end }) + other, start, end, other);
        let mut highest = period(window.start, window.end, falling(window.start));
        let mut others = BinaryHeap::new();
        loop {
            let (bound, start, end, other) = highest;
            let (first, peak) = (self.at(start).bps(), (bound - other).bps());
            if first == peak {
                return (bound, start);
            }
            let halfway = first + (peak - first).div_ceil(2);
            let middle = self.first_reaching(halfway as i64, start).expect("the period has that peak");
            others.extend([period(start, middle, other), period(middle, end, falling(middle))]);
            highest = others.pop().expect("two were just added");
        }
    }

    /// The first instant later than `after` at which the usage rises to at least `level`.
    fn first_reaching(&self, level: i64, after: Time) -> Option<Time> {
        self.changes.as_ref()?.first_reaching(level, after, &mut { self.present })
    }

    fn change_at(&mut self, at: Time, change: i64) {
        if change == 0 {
            return;
        }
        let Some(root) = &mut self.changes else {
            self.changes = Subtree::of(Node::Leaf(vec![(at, change)]));
            return;
        };
        match root.change_at(at, change) {
            Growth::Split(later) => self.changes = Subtree::of(Node::Branch(vec![root.clone(), later])),
            Growth::Emptied => self.changes = None,
            Growth::InPlace => {
                if let Node::Branch(subtrees) = &*root.node
                    && let [only] = &subtrees[..]
                {
                    self.changes = Some(only.clone());
                }
            }
        }
    }
}

/// What a change has done to the shape of a subtree.
enum Growth {
    InPlace,
    /// The later half of its entries are now in this subtree.
    Split(Subtree),
    Emptied,
}

impl Node {
    /// The first and the last instant, and the summary; none if the node is empty.
    fn extent(&self) -> Option<(Time, Time, Summary)> {
        let sum = |sum: Summary, next| sum.then(next);
        Some(match self {
            Self::Leaf(changes) => {
                let summaries = changes.iter().map(|&(_, change)| Summary::of(change));
                (changes.first()?.0, changes.last()?.0, summaries.fold(Summary::default(), sum))
            }
            Self::Branch(subtrees) => {
                let summaries = subtrees.iter().map(|subtree| subtree.summary);
                (subtrees.first()?.first, subtrees.last()?.last, summaries.fold(Summary::default(), sum))
            }
        })
    }

    /// Gives the later half of the entries, if the node has become too large.
    fn change_at(&mut self, at: Time, change: i64) -> Option<Self> {
        match self {
            Self::Leaf(changes) => {
                match changes.binary_search_by_key(&at, |&(at, _)| at) {
                    Ok(place) if changes[place].1 == -change => drop(changes.remove(place)),
                    Ok(place) => changes[place].1 += change,
                    Err(place) => changes.insert(place, (at, change)),
                }
                split(changes).map(Self::Leaf)
            }
            Self::Branch(subtrees) => {
                let place = subtrees.partition_point(|subtree| subtree.first <= at).saturating_sub(1);
                match subtrees[place].change_at(at, change) {
                    Growth::InPlace => {}
                    Growth::Split(later) => subtrees.insert(place + 1, later),
                    Growth::Emptied => drop(subtrees.remove(place)),
                }
                split(subtrees).map(Self::Branch)
            }
        }
    }
}

fn split<T>(entries: &mut Vec<T>) -> Option<Vec<T>> {
    (entries.len() > FAN_OUT).then(|| {
        let later = entries.split_off(FAN_OUT / 2);
        entries.shrink_to_fit();
        later
    })
}

impl Subtree {
    fn of(node: Node) -> Option<Self> {
        let (first, last, summary) = node.extent()?;
        Some(Self { first, last, summary, node: node.into() })
    }

    fn change_at(&mut self, at: Time, change: i64) -> Growth {
        let later = Arc::make_mut(&mut self.node).change_at(at, change);
        let Some(extent) = self.node.extent() else { return Growth::Emptied };
        (self.first, self.last, self.summary) = extent;
        later.and_then(Self::of).map_or(Growth::InPlace, Growth::Split)
    }

    /// `usage` is that before the subtree, and if no instant is found, becomes that after it.
    fn first_reaching(&self, level: i64, after: Time, usage: &mut i64) -> Option<Time> {
        if self.last <= after || *usage + self.summary.peak < level {
            *usage += self.summary.sum;
            return None;
        }
        match &*self.node {
            Node::Leaf(changes) => changes.iter().find_map(|&(at, change)| {
                *usage += change;
                (at > after && *usage >= level).then_some(at)
            }),
            Node::Branch(subtrees) => subtrees.iter().find_map(|one| one.first_reaching(level, after, usage)),
        }
    }

    /// The sum of the changes up to an instant, and at it.
    fn sum_until(&self, instant: Time) -> i64 {
        if instant < self.first {
            return 0;
        } else if instant >= self.last {
            return self.summary.sum;
        }
        match &*self.node {
            Node::Leaf(changes) => {
                changes.iter().take_while(|(at, _)| *at <= instant).map(|(_, change)| change).sum()
            }
            Node::Branch(subtrees) => {
                let (whole, rest) = subtrees.split_at(subtrees.partition_point(|one| one.last <= instant));
                whole.iter().map(|one| one.summary.sum).sum::<i64>() + rest[0].sum_until(instant)
            }
        }
    }

    fn summary_of(&self, times: &Range<Time>) -> Summary {
        if self.last < times.start || self.first >= times.end {
            return Summary::default();
        }
        if times.contains(&self.first) && times.contains(&self.last) {
            return self.summary;
        }
        match &*self.node {
            Node::Leaf(changes) => changes
                .iter()
                .filter(|(at, _)| times.contains(at))
                .fold(Summary::default(), |sum, &(_, change)| sum.then(Summary::of(change))),
            Node::Branch(subtrees) => {
                subtrees.iter().fold(Summary::default(), |sum, subtree| sum.then(subtree.summary_of(times)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn second(number: u64) -> Time {
        Time::ZERO + Span::from_secs(number)
    }

    fn by_counting(bookings: &[(Window, Bandwidth)], window: Window) -> Bandwidth {
        let starts = bookings.iter().map(|(booked, _)| booked.start).filter(|&at| window.contains(at));
        let usage = |at| bookings.iter().filter(|(booked, _)| booked.contains(at)).map(|one| one.1).sum();
        starts.chain([window.start]).map(usage).max().unwrap()
    }

    #[test]
    fn peaks_equal_a_count_of_the_bookings_and_a_clone_keeps_its_own() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let window = |random: &mut rand_pcg::Pcg64| {
            let start = if random.random_bool(0.2) { 0 } else { random.random_range(1..5_000) };
            let end = second(start + random.random_range(1..200));
            Window { start: second(start), end: if random.random_bool(0.02) { Time::NEVER } else { end } }
        };
        let (mut timeline, mut bookings, mut clone) = (Timeline::default(), Vec::new(), None);
        for step in 0..3_000 {
            if step < 1_500 {
                bookings.push((window(&mut random), Bandwidth::from_bps(random.random_range(1..4))));
                let (booked, bandwidth) = bookings[step];
                timeline.add(booked, bandwidth.bps() as i64);
            } else {
                clone.get_or_insert_with(|| (timeline.clone(), bookings.clone()));
                let (booked, bandwidth) = bookings.swap_remove(random.random_range(0..bookings.len()));
                timeline.add(booked, -(bandwidth.bps() as i64));
            }
            if step % 20 == 0 {
                let asked = window(&mut random);
                assert_eq!(timeline.peak(asked), by_counting(&bookings, asked));
                assert_eq!(Timeline::of(bookings.iter().copied()).peak(asked), timeline.peak(asked));
                if let Some((clone, then)) = &clone {
                    assert_eq!(clone.peak(asked), by_counting(then, asked));
                }
            }
        }
        assert!(timeline.changes.is_none() && timeline.present == 0);
    }

    #[test]
    fn the_peak_with_a_falling_amount_is_the_highest_sum_at_any_second() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(2);
        for _ in 0..100 {
            let bookings = Vec::from_iter((0..random.random_range(0..300)).map(|_| {
                let start = random.random_range(0..200);
                let window =
                    Window { start: second(start), end: second(random.random_range(start + 1..400)) };
                (window, Bandwidth::from_bps(random.random_range(1..9)))
            }));
            let slope = random.random_range(0..8);
            let falling =
                |at: Time| Bandwidth::from_bps(slope * (400 - (at - second(0)).nanos() / 1_000_000_000));
            let sum = |at| {
                let booked = bookings.iter().filter(|(booked, _)| booked.contains(at));
                booked.map(|one| one.1).sum::<Bandwidth>() + falling(at)
            };
            let (start, end) = (random.random_range(0..3) * 20, random.random_range(41..400));
            let window = Window { start: second(start), end: second(end) };
            let (peak, instant) = Timeline::of(bookings.iter().copied()).peak_with(window, falling);
            assert_eq!(Some(peak), (start..end).map(second).map(sum).max());
            assert!(window.contains(instant) && sum(instant) == peak);
        }
    }
}
