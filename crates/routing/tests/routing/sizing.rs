//! Effective bandwidth, against values worked by hand and against packets.

use crm_routing::{Bound, Codec, Model, Sizer, Sizing, Sla, Totals, Traffic};
use crm_topology::units::{Bandwidth, Span};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp;

use crate::{calls, rate, within};

fn path(hops: u32, delay_ms: u64) -> Totals {
    Totals {
        hops,
        delay: Span::from_millis(delay_ms),
        slowest: Bandwidth::from_bps(10_000_000),
        ..Totals::EMPTY
    }
}

fn sized(change: impl FnOnce(&mut Sizing), sla: Sla, path: Totals) -> Result<u64, Bound> {
    let mut sizing = Sizing::default();
    change(&mut sizing);
    Sizer::new(sizing).need(&sla).bandwidth(&path).map(Bandwidth::bps)
}

fn size(model: Model, sla: Sla, path: Totals) -> Result<u64, Bound> {
    sized(|sizing| sizing.model = model, sla, path)
}

fn losing(loss: &str, mut sla: Sla) -> Sla {
    sla.bounds.loss = Some(loss.parse().unwrap());
    sla
}

#[test]
fn the_worked_values_hold() {
    for (count, hops, latency, delay, on_off, transmission) in [
        (1, 1, "100ms", 0, 85_600, 12_800),
        (10, 1, "100ms", 0, 684_800, 128_000),
        (50, 3, "100ms", 20, 2_225_600, 2_400_000),
        (500, 3, "100ms", 20, 16_692_000, 24_000_000),
        (1, 6, "50ms", 10, 256_800, 192_000),
        (10, 4, "30ms", 12, 1_236_445, 2_844_445),
    ] {
        assert_eq!(size(Model::OnOff, calls(count, latency), path(hops, delay)), Ok(on_off));
        assert_eq!(size(Model::Transmission, calls(count, latency), path(hops, delay)), Ok(transmission));
    }
    assert_eq!(size(Model::OnOff, losing("1%", calls(50, "100ms")), path(3, 20)), Ok(1_883_200));
}

#[test]
fn calls_that_never_fall_silent_get_their_peak_rate() {
    let steady = |codec| Sla {
        traffic: Traffic::Calls { count: 50, codec, silence_suppression: false },
        ..calls(1, "1s")
    };
    for model in [Model::OnOff, Model::Kelly, Model::Cost242] {
        assert_eq!(size(model, steady(Codec::G711), path(3, 20)), Ok(50 * 85_600));
    }
    // Two labels add 8 bytes to each 20-byte payload and its 54 of headers.
    assert_eq!(
        sized(|sizing| sizing.header_bytes = 62, steady(Codec::G729), path(1, 0)),
        Ok(50 * 82 * 8 * 50)
    );
}

#[test]
fn the_paths_own_loss_uses_up_the_bound() {
    // -ln(1 - 0.9%) leaves 0.1% of a bound of 1%.
    let lossy = Totals { attenuation: 9_040_744_652, ..path(3, 20) };
    assert_eq!(size(Model::OnOff, losing("1%", calls(50, "100ms")), lossy), Ok(2_225_600));
    assert_eq!(size(Model::OnOff, losing("0.5%", calls(50, "100ms")), lossy), Err(Bound::Loss));
    assert_eq!(size(Model::OnOff, losing("0", calls(1_000_000, "1s")), path(1, 0)), Ok(85_600_000_000));
}

#[test]
fn a_queue_needs_some_time_but_a_plain_rate_does_not() {
    assert_eq!(size(Model::OnOff, calls(1, "20ms"), path(1, 20)), Err(Bound::Latency));
    assert_eq!(size(Model::OnOff, within("20ms", rate("1M")), path(9, 20)), Ok(1_000_000));
    let mut jittery = calls(10, "1s");
    jittery.bounds.jitter = Some(Span::from_millis(18));
    assert_eq!(size(Model::OnOff, jittery, path(4, 12)), Ok(1_236_445));
}

#[test]
fn a_burst_must_drain_in_time() {
    let traffic =
        Traffic::Bursty { rate: Bandwidth::from_bps(1_000_000), burst_bytes: 47_000, packet_bytes: 1_500 };
    // (47,000 + 2 * 1,500) * 8 bits in 40 ms.
    assert_eq!(size(Model::OnOff, Sla { traffic, ..calls(1, "50ms") }, path(3, 10)), Ok(10_000_000));
    assert_eq!(size(Model::OnOff, Sla { traffic, ..calls(1, "5s") }, path(3, 10)), Ok(1_000_000));
}

#[test]
fn cost242_follows_its_formula_up_to_the_peak() {
    // 100 calls have a mean of 3,007,105.8 and a variance of 1.66981e11; the line rate is 10M.
    assert_eq!(size(Model::Cost242, calls(100, "1s"), path(1, 0)).unwrap() / 100, 46_104);
    let slow = Totals { slowest: Bandwidth::from_bps(100_000), ..path(1, 0) };
    assert_eq!(size(Model::Cost242, calls(100, "1s"), slow), Ok(8_560_000));
}

#[test]
fn kelly_agrees_with_stepping_through_the_chain() {
    // E[exp(s X(t))] over 100,000 small steps, split by whether the call is talking.
    let (s, t, steps) = (1e-4, 0.1, 100_000);
    let (dt, mut talking, mut silent) = (t / f64::from(steps), 352.0 / 1_002.0, 650.0 / 1_002.0);
    for _ in 0..steps {
        let moved: f64 = (talking / 0.352 - silent / 0.650) * dt;
        (talking, silent) = ((talking - moved) * (s * 85_600.0 * dt).exp(), silent + moved);
    }
    let expected = 100.0 * f64::ln(talking + silent) / (s * t);
    let got = size(Model::Kelly, calls(100, "1s"), path(1, 0)).unwrap() as f64;
    assert!((got / expected - 1.0).abs() < 1e-4, "{got} against {expected}");
}

/// The share of packets that a token bucket drops, over an hour of on/off calls.
fn policed_loss(count: u32, rate_bps: u64, depth_bytes: u64) -> f64 {
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let mut packets: Vec<f64> = Vec::new();
    for _ in 0..count {
        let (mut time, mut change, mut is_talking) =
            (rng.random_range(0.0..0.02), 0.0, rng.random_bool(0.65));
        while time < 3_600.0 {
            while change <= time {
                is_talking = !is_talking;
                change += rng.sample(Exp::new(1.0 / if is_talking { 0.352 } else { 0.650 }).unwrap());
            }
            packets.extend(is_talking.then_some(time));
            time += 0.02;
        }
    }
    packets.sort_by(f64::total_cmp);
    let (mut tokens, mut last, mut dropped) = (depth_bytes as f64, 0.0, 0.0);
    for &time in &packets {
        tokens = (tokens + (time - last) * rate_bps as f64 / 8.0).min(depth_bytes as f64);
        last = time;
        if tokens >= 214.0 - 1e-6 { tokens -= 214.0 } else { dropped += 1.0 }
    }
    dropped / packets.len() as f64
}

#[test]
fn calls_policed_at_the_on_off_rate_keep_their_loss_bound() {
    for (count, bound) in [(1, 0.001), (10, 0.001), (50, 0.001), (50, 0.01), (30, 0.05)] {
        let need = Sizer::default().need(&losing(&bound.to_string(), calls(count, "100ms")));
        let loss = policed_loss(count, need.bandwidth(&path(1, 0)).unwrap().bps(), need.policer_bytes());
        assert!(loss <= bound, "{count} calls lost {loss}");
    }
}

#[test]
fn calls_policed_at_the_transmission_rate_lose_most_of_their_packets() {
    let loss = policed_loss(10, size(Model::Transmission, calls(10, "100ms"), path(1, 0)).unwrap(), 2_140);
    assert!((0.55..0.61).contains(&loss), "{loss}");
}

#[test]
fn the_floor_of_the_transmission_model_is_the_mean_rate() {
    // A call's mean is 85,600 * 352 / 1,002 = 30,071.06 bit/s, and each hop needs 12,800.
    let sized = [(1, 1), (10, 2), (1, 3)]
        .map(|(count, hops)| size(Model::TransmissionFloor, calls(count, "100ms"), path(hops, 0)).unwrap());
    assert_eq!(sized, [30_072, 300_711, 38_400]);
}
