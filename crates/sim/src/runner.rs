//! Runs a sweep. Each run has its own seed and ledger, so threads change no result.

use std::ops::Range;

use crm_routing::SchemeSpec;
use crm_topology::Name;
use crm_topology::text::printable;
use crm_topology::units::{Bandwidth, Span};
use crm_traffic::Stream;
use crm_traffic::decisions::Decision;
use crm_traffic::trace::Entry;
use rayon::prelude::*;

use crate::run::Run;
use crate::summary::{Point, Samples, Subject};
use crate::tally::{BATCHES, Tally};
use crate::{Experiment, Intensity, Outcome, Summary, Sweep, admission, elastic};

impl Sweep {
    /// Runs everything, on all cores. `progress` is told how many more requests are done.
    pub fn run(&self, progress: &(dyn Fn(u64) + Sync)) -> Outcome {
        let cells: Vec<_> = self
            .points
            .iter()
            .flat_map(|&point| self.experiment.schemes.iter().map(move |scheme| (point, scheme)))
            .collect();
        let runs = cells.into_par_iter().with_max_len(1).map(|(point, scheme)| {
            let seeds = (0..self.experiment.seeds as usize).into_par_iter().with_max_len(1);
            let tallies: Vec<_> =
                seeds.map(|seed| self.run_one(scheme, point, seed as u64, progress, None)).collect();
            self.summary(scheme, point, &tallies)
        });
        self.outcome(runs.collect())
    }

    /// Runs just the first scheme, load and seed, and tells `observer` what became of each request.
    pub fn run_observed(
        &self,
        progress: &(dyn Fn(u64) + Sync),
        observer: &mut dyn FnMut(&str, Decision),
    ) -> Outcome {
        let (scheme, point) = (&self.experiment.schemes[0], self.points[0]);
        self.outcome(vec![self.summary(
            scheme,
            point,
            &[self.run_one(scheme, point, 0, progress, Some(observer))],
        )])
    }

    fn run_one(
        &self,
        scheme: &SchemeSpec,
        point: Point,
        seed: u64,
        progress: &(dyn Fn(u64) + Sync),
        observer: admission::Observer<'_>,
    ) -> Vec<Tally> {
        let Experiment { traffic, arrivals, policy, .. } = &self.experiment;
        let (mut policy, seed) = (policy.clone(), self.experiment.seed.wrapping_add(seed));
        let scheme = self.experiment.scheme_to_run(scheme).expect("the variant checked its schemes");
        (policy.routing.scheme, policy.routing.seed) = (scheme, seed);
        let samples = (20_000_000 / self.limits.len()).clamp(50, 2_000) as f64;
        let seconds = (self.requests - self.warmup) as f64 / point.per_second * self.sparseness;
        let sample_interval = Span::from_secs_f64(seconds / samples).max(Span::from_nanos(1));
        let mut run = Run { sweep: self, policy, sample_interval, progress };
        if let Some(entries) = &self.trace {
            return admission::run(&run, entries.iter().cloned(), observer);
        }
        // Generated names never come again, so nothing need be remembered of what has ended.
        run.policy.retry_window = Span::ZERO;
        let stream = Stream::new(traffic, *arrivals, &self.pairs, point.per_second, seed);
        match traffic.starves_under() {
            Some(floor) => elastic::run(&run, stream, floor),
            None => admission::run(&run, stream.steps(Name::literal("r")).map(Entry::from), observer),
        }
    }

    /// The name of the file, or the recipe.
    fn network_name(&self) -> String {
        let file = self.experiment.topology.as_ref().and_then(|path| path.file_name()).unwrap_or_default();
        printable(&file.to_string_lossy())
    }

    fn title(&self) -> String {
        let title = &self.experiment.title;
        if title.is_empty() { self.network_name() } else { title.clone() }
    }

    fn summary(&self, scheme: &SchemeSpec, point: Point, seeds: &[Vec<Tally>]) -> (Summary, Samples) {
        let Experiment { traffic, setting, intensity, seed, .. } = &self.experiment;
        let subject = Subject {
            experiment: self.title(),
            scheme: scheme.to_string(),
            setting: setting.as_ref().map(|(parameter, value)| (parameter.name(), value.clone())),
            point,
            is_elastic: traffic.starves_under().is_some(),
            has_servers: traffic.has_servers(),
            has_failures: self.has_failures,
            repacks: self.experiment.policy.routing.repack_rate.is_some(),
        };
        let over = |batches: Range<usize>| {
            Summary::new(&subject, *seed, &Vec::from_iter(seeds.iter().map(|run| &run[batches.clone()])))
        };
        let alone =
            |(run, offset): (&Vec<Tally>, u64)| Summary::new(&subject, seed.wrapping_add(offset), &[run]);
        let samples = Samples {
            intensity: if matches!(intensity, Some(Intensity::Rates(_))) {
                point.per_second
            } else {
                point.load
            },
            seeds: seeds.iter().zip(0..).map(alone).collect(),
            halves: [0..BATCHES / 2, BATCHES / 2..BATCHES].map(over),
            is_warm: self.warmup as f64 >= self.requests_to_fill(point),
        };
        (over(0..BATCHES), samples)
    }

    fn outcome(&self, cells: Vec<(Summary, Samples)>) -> Outcome {
        let Experiment { traffic, arrivals, seed, seeds, policy, demands, .. } = &self.experiment;
        let (nodes, links) = (self.topology.node_count(), self.limits.len());
        let mean_capacity = Bandwidth::from_bps((self.total_capacity() / links as f64) as u64);
        let pairs = if demands.is_some() { "pairs from a traffic matrix" } else { "uniform pairs" };
        let spread = if *seeds > 1 {
            format!("{seeds} seeds from {seed}")
        } else {
            format!("{BATCHES} batches of seed {seed}")
        };
        let repacking =
            policy.routing.repack_rate.map(|rate| format!(", repacking at up to {rate} moves a second"));
        let repacking = repacking.unwrap_or_default();
        let mut method = vec![
            ("Topology", self.network_name()),
            (
                "Network",
                format!(
                    "{nodes} nodes, {links} directed links of {mean_capacity:#.1} on average, mean min-hop length {:.2}",
                    self.mean_hops
                ),
            ),
            (
                "Traffic",
                if self.trace.is_some() {
                    "a trace".to_owned()
                } else {
                    format!("{traffic}, {arrivals} arrivals, {pairs}")
                },
            ),
            (
                "Runs",
                format!(
                    "{} requests, of which {} warm up; 95% intervals from {spread}",
                    self.requests, self.warmup
                ),
            ),
            (
                "Settings",
                format!("{} cost, {} sizing{repacking}", policy.routing.cost, policy.routing.sizing.model),
            ),
        ];
        if !self.experiment.failures.is_empty() {
            method.push((
                "Failures",
                Vec::from_iter(self.experiment.failures.iter().map(ToString::to_string)).join(", "),
            ));
        }
        let (runs, samples) = cells.into_iter().unzip();
        Outcome { title: self.title(), method, runs, findings: Vec::new(), samples }
    }
}
