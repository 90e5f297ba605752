//! The results of one experiment.

use crate::summary::Samples;
use crate::{Experiment, Finding, Summary};

/// The results of one experiment.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The experiment's title, or its topology.
    pub title: String,
    /// How it was run, as pairs of a heading and a text.
    pub method: Vec<(&'static str, String)>,
    /// By swept value, then by load, and then by scheme.
    pub runs: Vec<Summary>,
    /// The verdicts on the experiment's claims, which [`Self::joined`] gives.
    pub findings: Vec<Finding>,
    /// One for each of `runs`.
    pub(crate) samples: Vec<Samples>,
}

impl Outcome {
    /// The outcomes of an experiment's [variants](Experiment::variants) as one, with its claims judged.
    pub fn joined(experiment: &Experiment, variants: Vec<Self>) -> Self {
        let title = match variants.first() {
            Some(first) if variants.iter().all(|variant| variant.title == first.title) => first.title.clone(),
            _ => experiment.topology.iter().map(|recipe| recipe.display().to_string()).collect(),
        };
        let mut method = merged_methods(&variants);
        method.extend(experiment.sweep.as_ref().map(|parameter| ("Sweep", parameter.to_string())));
        let cells = variants.into_iter().flat_map(|variant| variant.runs.into_iter().zip(variant.samples));
        let (mut runs, mut samples): (Vec<Summary>, Vec<Samples>) = cells.unzip();
        for run in runs.iter_mut().chain(samples.iter_mut().flat_map(|samples| &mut samples.seeds)) {
            run.experiment.clone_from(&title);
        }
        let findings = experiment.claims.iter().map(|claim| Finding::new(claim, &runs, &samples)).collect();
        Self { title, method, runs, findings, samples }
    }

    /// The same with a run for each seed, whose intervals come from its own batches.
    pub fn per_seed(&self) -> Self {
        let runs = self.samples.iter().flat_map(|samples| samples.seeds.clone()).collect();
        Self { runs, samples: Vec::new(), ..self.clone() }
    }
}

/// Each heading once, with every text that a variant has under it.
fn merged_methods(variants: &[Outcome]) -> Vec<(&'static str, String)> {
    let Some(first) = variants.first() else { return Vec::new() };
    let merged = |(place, (heading, _)): (usize, &(&'static str, String))| {
        let mut texts: Vec<&str> = variants
            .iter()
            .filter_map(|variant| variant.method.get(place))
            .map(|(_, text)| &**text)
            .collect();
        texts.dedup();
        (*heading, texts.join("; then "))
    };
    first.method.iter().enumerate().map(merged).collect()
}
