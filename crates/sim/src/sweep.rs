//! Checks an experiment, and works out the points at which it is run.

use std::sync::Arc;

use crm_ledger::{Network, Outages};
use crm_routing::Sizer;
use crm_topology::Topology;
use crm_topology::demands::Matrix;
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_traffic::trace::{Entry, Operation};
use crm_traffic::{FailureSchedule, Pairs, Step};

use crate::min_hops::{MinHops, nominal_bandwidth};
use crate::summary::Point;
use crate::{Experiment, Intensity};

const DEFAULT_REQUESTS: u64 = 400_000;
const MAX_REQUESTS: u64 = 10_000_000_000;
const MAX_RUNS: u64 = 10_000;
const MAX_FAILURES: f64 = 1_000_000.0;
const MAX_LOAD: f64 = 100.0;
/// The most flows that may be expected at once, and the longest virtual time.
const MAX_CONCURRENT: f64 = 1_500_000.0;
const MAX_SECONDS: f64 = 100.0 * 365.0 * 86_400.0;
/// The network fills over about this many mean holding times.
const SETTLING_HOLDS: f64 = 3.0;

/// The files of an experiment, read.
pub struct Inputs {
    /// The network.
    pub topology: Topology,
    /// Its traffic matrix, if there is one.
    pub matrix: Option<Matrix>,
    /// The trace, if there is one.
    pub trace: Option<Vec<Step>>,
}

/// An experiment that has been validated, ready to run.
pub struct Sweep {
    pub(crate) experiment: Experiment,
    pub(crate) topology: Arc<Topology>,
    /// The reservable bandwidth of each link.
    pub(crate) limits: Vec<Bandwidth>,
    pub(crate) min_hops: MinHops,
    pub(crate) mean_hops: f64,
    pub(crate) requests: u64,
    pub(crate) warmup: u64,
    pub(crate) pairs: Pairs,
    pub(crate) trace: Option<Arc<[Entry]>>,
    pub(crate) has_failures: bool,
    /// A trace's rate counts all of its rows. This stretches the time between samples of link load where there are more
    /// than two for each request, which keeps the samples few.
    pub(crate) sparseness: f64,
    pub(crate) points: Vec<Point>,
}

impl Sweep {
    /// Says what is wrong with the experiment, if anything is, before any work starts.
    pub fn new(experiment: Experiment, Inputs { topology, matrix, trace }: Inputs) -> Result<Self, String> {
        let entries = trace.map(|steps| steps.into_iter().map(Entry::from).collect());
        Self::with_entries(experiment, topology, matrix, entries)
    }

    /// Like [`Self::new`], with a trace that may hold more than requests and releases.
    pub fn with_entries(
        experiment: Experiment,
        topology: Topology,
        matrix: Option<Matrix>,
        trace: Option<Arc<[Entry]>>,
    ) -> Result<Self, String> {
        let topology = Arc::new(topology);
        let network = Network::new(topology.clone(), &experiment.policy, Outages::new())
            .map_err(|fault| fault.to_string())?;
        let uniform = Pairs::of(&topology)?;
        let pairs = matrix.map(|matrix| uniform.clone().weighted(&matrix));
        let in_trace = trace.as_ref().map(|entries| {
            entries.iter().filter(|entry| matches!(entry.operation, Operation::Reserve(_))).count() as u64
        });
        if in_trace == Some(0) {
            return Err("the trace has no request to measure".to_owned());
        }
        let rows_per_request =
            trace.as_ref().zip(in_trace).map(|(entries, count)| entries.len() as f64 / count as f64);
        let sparseness = rows_per_request.map_or(1.0, |rows| (rows / 2.0).max(1.0));
        let changes_state = |entry: &Entry| matches!(entry.operation, Operation::SetState(..));
        let has_failures =
            !experiment.failures.is_empty() || trace.iter().any(|entries| entries.iter().any(changes_state));
        let requests = experiment
            .requests
            .unwrap_or(in_trace.unwrap_or(DEFAULT_REQUESTS))
            .min(in_trace.unwrap_or(u64::MAX));
        let mut sweep = Self {
            limits: topology.links().map(|(link, _)| network.reservable(link)).collect(),
            min_hops: MinHops::new(topology.clone()),
            mean_hops: topology.shape().mean_hops,
            warmup: experiment.warmup.unwrap_or(if trace.is_some() { 0 } else { requests / 4 }),
            pairs: pairs.unwrap_or(uniform),
            points: Vec::new(),
            requests,
            experiment,
            topology,
            trace,
            has_failures,
            sparseness,
        };
        sweep.weight_mean_hops();
        sweep.check()?;
        sweep.points = sweep
            .trace
            .as_ref()
            .map_or_else(|| sweep.generated_points(), |entries| sweep.trace_point(entries))?;
        sweep.check_failures()?;
        if sweep.run_count() > MAX_RUNS {
            return Err(format!(
                "schemes, loads and seeds make {} runs, and the limit is {MAX_RUNS}",
                sweep.run_count()
            ));
        }
        Ok(sweep)
    }

    /// Weights the mean hop count by the traffic matrix, if there is one.
    fn weight_mean_hops(&mut self) {
        let known = self
            .pairs
            .demands()
            .into_iter()
            .flatten()
            .filter_map(|&(ends, weight)| Some((self.min_hops.between(ends)?, weight)));
        let (sum, weights) = known.fold((0.0, 0.0), |(sum, weights), (hops, weight)| {
            (sum + f64::from(hops) * weight, weights + weight)
        });
        if weights > 0.0 {
            self.mean_hops = sum / weights;
        }
    }

    fn check(&self) -> Result<(), String> {
        let Experiment { schemes, seeds, traffic, intensity, demands, .. } = &self.experiment;
        let repeated = schemes.iter().enumerate().find(|(place, scheme)| schemes[..*place].contains(scheme));
        let refusing =
            schemes.iter().find(|scheme| traffic.starves_under().is_some() && !scheme.routes_elastic_flows());
        Err(match (repeated, refusing) {
            (Some((_, scheme)), _) => format!("the scheme {} is given twice", quoted(&scheme.to_string())),
            (_, Some(scheme)) => format!(
                "{} works by refusing requests, and elastic flows are never refused",
                quoted(&scheme.to_string())
            ),
            _ if self.experiment.sweep.is_some() => {
                "an experiment that sweeps a parameter is run as its variants".to_owned()
            }
            _ if self.has_failures && traffic.starves_under().is_some() => {
                "failures move reservations, and elastic flows have none".to_owned()
            }
            _ if self.experiment.policy.routing.repack_rate.is_some()
                && traffic.starves_under().is_some() =>
            {
                "repacking moves reservations, and elastic flows have none".to_owned()
            }
            _ if schemes.is_empty() => "there is no scheme to run".to_owned(),
            _ if self.limits.is_empty() || self.limits.contains(&Bandwidth::ZERO) => {
                "every link needs some capacity, and there must be links".to_owned()
            }
            _ if !(1..=MAX_REQUESTS).contains(&self.requests) => {
                format!("requests must be from 1 to {MAX_REQUESTS}")
            }
            _ if self.warmup >= self.requests => {
                format!(
                    "the warm-up of {} leaves none of the {} requests to measure",
                    self.warmup, self.requests
                )
            }
            _ if !(1..=MAX_RUNS).contains(seeds) => format!("seeds must be from 1 to {MAX_RUNS}"),
            _ if self.trace.is_some()
                && (intensity.is_some() || demands.is_some() || traffic.starves_under().is_some()) =>
            {
                "a trace sets its own requests, so it goes with no load, rate, demands or elastic traffic"
                    .to_owned()
            }
            _ => return Ok(()),
        })
    }

    fn check_failures(&self) -> Result<(), String> {
        FailureSchedule::new(&self.experiment.failures, &self.topology, 0)?;
        let seconds = match &self.trace {
            Some(entries) => entries.last().map_or(0.0, |last| last.at.as_secs_f64()),
            None => {
                self.points.iter().map(|point| self.requests as f64 / point.per_second).fold(0.0, f64::max)
            }
        };
        let expected: f64 = self.experiment.failures.iter().map(|source| source.expected_in(seconds)).sum();
        if expected > MAX_FAILURES {
            return Err(format!("a run would have {expected:.0} failures, and the limit is {MAX_FAILURES}"));
        }
        Ok(())
    }

    pub(crate) fn total_capacity(&self) -> f64 {
        self.topology.links().map(|(_, link)| link.properties.capacity.as_f64()).sum()
    }

    fn generated_points(&self) -> Result<Vec<Point>, String> {
        let (traffic, mut sizer) =
            (&self.experiment.traffic, Sizer::new(self.experiment.policy.routing.sizing));
        let mean_rate =
            traffic.mean_rate(|sla| nominal_bandwidth(&mut sizer, sla, self.mean_hops.round() as u32));
        let load_per_rate = traffic.mean_holding() * mean_rate * self.mean_hops / self.total_capacity();
        let points: Vec<Point> = match &self.experiment.intensity {
            Some(Intensity::Loads(loads)) => {
                loads.iter().map(|&load| Point { load, per_second: load / load_per_rate }).collect()
            }
            Some(Intensity::Rates(rates)) => rates
                .iter()
                .map(|&per_second| Point { load: per_second * load_per_rate, per_second })
                .collect(),
            None => Vec::new(),
        };
        for (place, &Point { load, per_second }) in points.iter().enumerate() {
            let problem = match per_second * traffic.mean_holding() {
                _ if !(load > 0.0 && load <= MAX_LOAD) => {
                    &format!("is not over 0 and at most {MAX_LOAD}; 1 is as much as the links can carry")
                }
                _ if points[..place].iter().any(|earlier| earlier.load == load) => "is given twice",
                flows if flows > MAX_CONCURRENT => &format!(
                    "means {flows:.0} flows at once, and the limit is {MAX_CONCURRENT}; lower the capacity"
                ),
                _ if self.requests as f64 / per_second > MAX_SECONDS => {
                    "is so light that the run would cover over 100 years"
                }
                _ => continue,
            };
            return Err(format!("the load {load} {problem}"));
        }
        if points.is_empty() {
            Err("give the loads to run, as in --load 0.8,0.9; or --rate, or --trace".to_owned())
        } else {
            Ok(points)
        }
    }

    /// Only requests with a duration count towards a trace's load.
    fn trace_point(&self, entries: &[Entry]) -> Result<Vec<Point>, String> {
        let (mut bits, mut sizer) = (0.0, Sizer::new(self.experiment.policy.routing.sizing));
        for entry in entries {
            if let Operation::SetState(element, _) = &entry.operation {
                element
                    .check(&self.topology)
                    .map_err(|fault| format!("in the trace at {}: {fault}", entry.at))?;
            }
            let (Operation::Reserve(request) | Operation::Existing(request)) = &entry.operation else {
                continue;
            };
            let [source, destination] = [&request.source, &request.destination].map(|end| {
                self.topology
                    .require_node(end)
                    .map_err(|unknown| format!("the trace's request {} has an {unknown}", request.key))
            });
            let hops = self.min_hops.between([source?, destination?]).map_or(self.mean_hops, f64::from);
            let bandwidth = nominal_bandwidth(&mut sizer, &request.sla, hops as u32);
            bits += bandwidth.as_f64() * request.duration.unwrap_or_default().as_secs_f64() * hops;
        }
        let seconds = entries
            .last()
            .map(|last| last.at.as_secs_f64())
            .filter(|&seconds| seconds > 0.0)
            .unwrap_or(f64::INFINITY);
        Ok(vec![Point {
            load: bits / seconds / self.total_capacity(),
            per_second: entries.len() as f64 / seconds,
        }])
    }

    /// How many runs there are.
    pub fn run_count(&self) -> u64 {
        (self.experiment.schemes.len() * self.points.len()) as u64 * self.experiment.seeds
    }

    /// The requests of each run, and how many of them warm up.
    pub fn run_length(&self) -> (u64, u64) {
        (self.requests, self.warmup)
    }

    /// How many requests all runs have together.
    pub fn total_requests(&self) -> u64 {
        self.run_count() * self.requests
    }

    /// How many requests it takes the network to fill at this point. A trace begins as it was recorded.
    pub(crate) fn requests_to_fill(&self, point: Point) -> f64 {
        if self.trace.is_some() {
            0.0
        } else {
            SETTLING_HOLDS * point.per_second * self.experiment.traffic.mean_holding()
        }
    }

    /// What may make the results misleading.
    pub fn warning(&self) -> Option<String> {
        let settled = self.points.iter().map(|&point| self.requests_to_fill(point)).fold(0.0, f64::max);
        ((self.warmup as f64) < settled)
            .then(|| format!("the network is still filling after a warm-up of {}; give --warmup {settled:.0}, and --requests {:.0} or more", self.warmup, 4.0 * settled.round()))
    }
}
