//! Works out an interface's rate from its octet counter. Across a restart, a reset, an ambiguous wrap or a jump
//! that the line cannot have carried, it gives no rate.

use std::collections::VecDeque;

use crm_topology::units::{Bandwidth, Span, Time};

/// Agents serve counters from a cache, so a difference may cover up to this much more time than passed between the polls.
const CACHE_SECONDS: f64 = 15.0;
/// How far an agent's clock may be from ours: this much, and this share of the time between polls.
const CLOCK_SLACK_SECONDS: f64 = 1.0;
const CLOCK_DRIFT: f64 = 0.02;

/// The value of a counter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Octets {
    /// A Counter32, which wraps in 3.4 s at 10 Gbit/s.
    Narrow(u32),
    /// A Counter64.
    Wide(u64),
}

/// The result of one SNMP poll of one interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sample {
    /// When the request was sent, on a clock that does not jump.
    pub asked: Time,
    /// When its answer came.
    pub answered: Time,
    /// sysUpTime, which wraps after 497 days.
    pub uptime: u32,
    /// The interface's ifIndex.
    pub index: u32,
    /// ifCounterDiscontinuityTime, if the agent has it.
    pub discontinuity: Option<u32>,
    /// ifHCOutOctets, or ifOutOctets.
    pub octets: Octets,
    /// The interface's speed.
    pub line_rate: Bandwidth,
}

/// The mean load of one interface over a sliding window.
#[derive(Debug, Clone)]
pub struct Meter {
    window: Span,
    last: Option<Sample>,
    /// Octets and seconds between one sample and the next, the oldest first.
    steps: VecDeque<(u64, f64)>,
    /// For how long the counter had not moved at the last sample.
    still_seconds: f64,
    discarded: u64,
}

impl Meter {
    /// A meter with no samples.
    pub fn new(window: Span) -> Self {
        Self { window, last: None, steps: VecDeque::new(), still_seconds: 0.0, discarded: 0 }
    }

    /// Takes a sample. Gives the load, once half of the window is covered with no break.
    pub fn record(&mut self, sample: Sample) -> Option<Bandwidth> {
        match self.last.replace(sample).and_then(|last| step(&last, &sample)) {
            Some((octets, seconds)) => self.take_step(octets, seconds, sample.line_rate),
            None => self.steps.clear(),
        }
        let (window, mut seconds) =
            (self.window.as_secs_f64(), self.steps.iter().map(|step| step.1).sum::<f64>());
        while let Some((_, oldest)) = self.steps.pop_front_if(|(_, oldest)| seconds - *oldest >= window) {
            seconds -= oldest;
        }
        let bits = 8.0 * self.steps.iter().map(|step| step.0 as f64).sum::<f64>();
        // An agent's cache can make a full line seem more than full.
        (seconds > 0.0 && seconds >= window / 2.0)
            .then(|| Bandwidth::from_bps((bits / seconds).round() as u64).min(sample.line_rate))
    }

    /// How many samples were discarded since this was last asked, because the line cannot have carried so much.
    pub fn take_discarded(&mut self) -> u64 {
        std::mem::take(&mut self.discarded)
    }

    fn take_step(&mut self, octets: u64, seconds: f64, line_rate: Bandwidth) {
        // A cache that is older than the time between polls shows as a counter that stands still.
        let cache_seconds = (self.still_seconds + seconds).min(CACHE_SECONDS);
        self.still_seconds = if octets == 0 { self.still_seconds + seconds } else { 0.0 };
        if octets as f64 <= most_octets(line_rate, seconds + cache_seconds) {
            self.steps.push_back((octets, seconds));
        } else {
            self.discarded += 1;
            self.steps.clear();
        }
    }
}

fn most_octets(line_rate: Bandwidth, seconds: f64) -> f64 {
    line_rate.as_f64() / 8.0 * seconds
}

/// What was sent between two samples, and in how long by the agent's clock. None across a break (RFC 2863, 3.1.5).
fn step(old: &Sample, new: &Sample) -> Option<(u64, f64)> {
    let seconds = f64::from(new.uptime.wrapping_sub(old.uptime)) / 100.0;
    let (least, most) = ((new.asked - old.answered).as_secs_f64(), (new.answered - old.asked).as_secs_f64());
    let slack = CLOCK_SLACK_SECONDS + CLOCK_DRIFT * most;
    // After a restart, sysUpTime has advanced less than our clock, even if its value is higher than before.
    let has_run_on = (least - slack..=most + slack).contains(&seconds);
    if !has_run_on || (old.index, old.discontinuity) != (new.index, new.discontinuity) {
        return None;
    }
    let octets = match (old.octets, new.octets) {
        (Octets::Wide(old), Octets::Wide(new)) => new.wrapping_sub(old),
        // A 32-bit counter is usable only if the line cannot carry a full wrap between two polls.
        (Octets::Narrow(before), Octets::Narrow(after))
            if most_octets(new.line_rate, seconds) < f64::from(u32::MAX) =>
        {
            after.wrapping_sub(before).into()
        }
        _ => return None,
    };
    Some((octets, seconds))
}

#[cfg(test)]
mod tests {
    use super::Octets::{Narrow, Wide};
    use super::*;

    /// From a line of 100 Mbit/s, at so many seconds by our clock.
    fn sample(seconds: u64, uptime: u32, octets: Octets) -> Sample {
        let asked = Time::ZERO + Span::from_secs(seconds);
        let line_rate = Bandwidth::from_bps(100_000_000);
        Sample { asked, answered: asked, uptime, index: 1, discontinuity: Some(0), octets, line_rate }
    }

    fn rates<const N: usize>(window_seconds: u64, samples: [Sample; N]) -> [Option<u64>; N] {
        let mut meter = Meter::new(Span::from_secs(window_seconds));
        samples.map(|sample| meter.record(sample).map(Bandwidth::bps))
    }

    fn rate(old: Sample, new: Sample) -> Option<u64> {
        rates(10, [old, new])[1]
    }

    #[test]
    fn a_counter_of_either_width_may_wrap_and_so_may_the_uptime() {
        assert_eq!(rate(sample(0, 0, Narrow(u32::MAX - 249)), sample(10, 1_000, Narrow(1_000))), Some(1_000));
        assert_eq!(rate(sample(0, 0, Wide(u64::MAX - 249)), sample(10, 1_000, Wide(1_000))), Some(1_000));
        assert_eq!(rate(sample(0, u32::MAX - 499, Wide(0)), sample(10, 500, Wide(1_250))), Some(1_000));
    }

    #[test]
    fn a_restart_gives_no_rate_until_the_next_poll() {
        let samples =
            [sample(0, 90_000, Wide(5_000)), sample(10, 300, Wide(9_000)), sample(20, 1_300, Wide(10_250))];
        assert_eq!(rates(10, samples), [None, None, Some(1_000)]);
        // It was up for a minute, and has now been up for five of the ten that passed.
        assert_eq!(rate(sample(0, 6_000, Wide(5_000)), sample(600, 30_000, Wide(9_000))), None);
    }

    #[test]
    fn a_counter_that_was_cleared_or_is_another_gives_no_rate() {
        let (old, new) = (sample(0, 0, Wide(5_000)), sample(10, 1_000, Wide(6_250)));
        assert_eq!(rate(old, new), Some(1_000));
        assert_eq!(rate(old, Sample { octets: Wide(10), ..new }), None);
        assert_eq!(rate(old, Sample { discontinuity: Some(700), ..new }), None);
        assert_eq!(rate(old, Sample { index: 2, ..new }), None);
        assert_eq!(rate(old, Sample { octets: Narrow(6_250), ..new }), None);
        assert_eq!(rate(sample(0, 0, Narrow(5_000)), sample(10, 1_000, Narrow(10))), None);
    }

    #[test]
    fn a_narrow_counter_that_may_have_wrapped_twice_gives_no_rate() {
        // At 100 Mbit/s it goes round in 343.6 s.
        assert_eq!(rate(sample(0, 0, Narrow(0)), sample(343, 34_300, Narrow(343))), Some(8));
        assert_eq!(rate(sample(0, 0, Narrow(0)), sample(344, 34_400, Narrow(344))), None);
    }

    #[test]
    fn the_window_evens_out_an_agents_cache_and_forgets_what_is_older() {
        let counts = [0, 0, 0, 3_000, 3_000, 3_000, 6_000, 6_000, 6_000, 6_000];
        let samples: [Sample; 10] =
            std::array::from_fn(|at| sample(at as u64, 100 * at as u32, Wide(counts[at])));
        let rates = rates(6, samples);
        assert_eq!([rates[2], rates[3], rates[6], rates[9]], [None, Some(8_000), Some(8_000), Some(4_000)]);
    }

    #[test]
    fn a_jump_that_the_line_cannot_have_carried_is_discarded_and_counted() {
        // The line carries 12.5 MB a second.
        let (mut meter, counts) =
            (Meter::new(Span::from_secs(2)), [0, 1_000, 50_001_000, 50_002_000, 1 << 60]);
        let rates: [_; 5] =
            std::array::from_fn(|at| meter.record(sample(at as u64, 100 * at as u32, Wide(counts[at]))));
        assert_eq!(rates.map(|rate| rate.map(Bandwidth::bps)), [None, Some(8_000), None, Some(8_000), None]);
        assert_eq!([meter.take_discarded(), meter.take_discarded()], [2, 0]);
    }

    #[test]
    fn a_full_line_behind_a_cache_is_no_jump_and_is_never_more_than_full() {
        let counts = [0, 0, 0, 0, 50_000_000];
        let samples: [Sample; 5] =
            std::array::from_fn(|at| sample(at as u64, 100 * at as u32, Wide(counts[at])));
        assert_eq!(rates(2, samples)[4], Some(100_000_000));
    }

    #[test]
    fn a_slow_answer_does_not_bend_the_rate() {
        let late = Sample { answered: Time::ZERO + Span::from_secs(15), ..sample(10, 1_400, Wide(1_750)) };
        assert_eq!(rate(sample(0, 0, Wide(0)), late), Some(1_000));
    }
}
