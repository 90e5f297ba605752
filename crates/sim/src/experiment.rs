//! What to simulate.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use crm_ledger::Policy;
use crm_routing::SchemeSpec;
use crm_topology::generate::is_recipe;
use crm_topology::text::{Document, Fields, OptionError, quoted};
use crm_topology::units::{Bandwidth, Count, Real};
use crm_traffic::{Arrivals, Failures, Workload};

use crate::parameter::{Group, with_option};
use crate::{Claim, Parameter};

/// How much traffic is offered, for each point of a sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Intensity {
    /// As the share of all link capacity that it would take on min-hop paths.
    Loads(Vec<f64>),
    /// As requests a second.
    Rates(Vec<f64>),
}

/// Some schemes on one network, under one kind of traffic.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Experiment {
    /// For the report; empty for none.
    pub title: String,
    /// A file, or a recipe such as `torus:7x7`.
    pub topology: Option<PathBuf>,
    /// Of every link.
    pub capacity: Option<Bandwidth>,
    /// A traffic matrix, in place of uniform pairs.
    pub demands: Option<PathBuf>,
    /// A trace, in place of generated traffic.
    pub trace: Option<PathBuf>,
    /// What each request asks for.
    pub traffic: Workload,
    /// When requests come.
    pub arrivals: Arrivals,
    /// What is compared.
    pub schemes: Vec<SchemeSpec>,
    /// The points of the sweep.
    pub intensity: Option<Intensity>,
    /// In each run, with the warm-up.
    pub requests: Option<u64>,
    /// How many of them are not measured.
    pub warmup: Option<u64>,
    /// The first seed.
    pub seed: u64,
    /// How many seeds each point is run with.
    pub seeds: u64,
    /// The cost and sizing settings.
    pub policy: Policy,
    /// A daemon's config, for the traffic classes and the share of each link that may be booked.
    pub config: Option<PathBuf>,
    /// The links and nodes that go down during each run.
    pub failures: Vec<Failures>,
    /// What is varied beside the load. See [`Self::variants`].
    pub sweep: Option<Parameter>,
    /// What the results are to test.
    pub claims: Vec<Claim>,
    /// In a variant, the parameter and the value that it has here.
    pub(crate) setting: Option<(Parameter, String)>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            title: String::new(),
            topology: None,
            capacity: None,
            demands: None,
            trace: None,
            traffic: "flows".parse().expect("it is a known kind"),
            arrivals: Arrivals::default(),
            schemes: vec![SchemeSpec::default()],
            intensity: None,
            requests: None,
            warmup: None,
            seed: 1,
            seeds: 1,
            policy: Policy::default(),
            config: None,
            failures: Vec::new(),
            sweep: None,
            claims: Vec::new(),
            setting: None,
        }
    }
}

impl Experiment {
    /// The experiment with the keys of a scenario's table laid over it.
    pub(crate) fn with(mut self, fields: &mut Fields<'_>) -> Self {
        fields.update("title", &mut self.title);
        fields.update("traffic", &mut self.traffic);
        fields.update("arrivals", &mut self.arrivals);
        self.topology = fields.get("topology").or(self.topology);
        self.capacity = fields.get("capacity").or(self.capacity);
        self.demands = fields.get("demands").or(self.demands);
        self.trace = fields.get("trace").or(self.trace);
        let mut count = |key| fields.get(key).map(|Count(count)| count);
        (self.requests, self.warmup) = (count("requests").or(self.requests), count("warmup").or(self.warmup));
        (self.seed, self.seeds) = (count("seed").unwrap_or(self.seed), count("seeds").unwrap_or(self.seeds));
        let schemes = fields.list("schemes");
        if fields.has("schemes") {
            self.schemes = schemes;
        }
        let [loads, rates] =
            ["loads", "rates"].map(|key| fields.list(key).into_iter().map(|Real(value)| value).collect());
        match (fields.has("loads"), fields.has("rates")) {
            (true, true) => fields.fault("rates", "give loads or rates, not both"),
            (true, false) => self.intensity = Some(Intensity::Loads(loads)),
            (false, true) => self.intensity = Some(Intensity::Rates(rates)),
            (false, false) => {}
        }
        self.policy.read_routing(fields);
        self.config = fields.get("config").or(self.config);
        self.sweep = fields.get("sweep").or(self.sweep);
        let failures = fields.list("failures");
        if fields.has("failures") {
            self.failures = failures;
        }
        let claims = fields.tables("claims").filter_map(|mut fields| self.read_claim(&mut fields)).collect();
        if fields.has("claims") {
            self.claims = claims;
        }
        self
    }

    fn read_claim(&self, fields: &mut Fields<'_>) -> Option<Claim> {
        let claim = Claim::read(fields)?;
        self.lacks(&claim).into_iter().for_each(|(key, problem)| fields.fault(key, problem));
        Some(claim)
    }

    /// What a claim needs and this experiment does not run, with the claim's key that asks for it.
    fn lacks(&self, claim: &Claim) -> Option<(&'static str, String)> {
        let intensities = match &self.intensity {
            Some(Intensity::Loads(given) | Intensity::Rates(given)) => &given[..],
            None => &[],
        };
        let values = self.sweep.as_ref().map_or(&[][..], Parameter::values);
        claim.missing_from(&self.schemes, intensities, values, &self.traffic)
    }

    /// Drops the claims about schemes, loads or values that are no longer run, and gives how many those were.
    pub fn drop_untestable_claims(&mut self) -> usize {
        let (kept, dropped): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.claims).into_iter().partition(|claim| self.lacks(claim).is_none());
        self.claims = kept;
        dropped.len()
    }

    /// The experiment at each value of its swept parameter, or just itself. [`Outcome::joined`](crate::Outcome::joined)
    /// puts their results together.
    pub fn variants(&self) -> Result<Vec<Self>, String> {
        let Some(parameter) = &self.sweep else { return Ok(vec![self.clone()]) };
        let variant = |value: &String| {
            self.variant(parameter, value).map_err(|problem| {
                format!("the sweep of {} at {}: {problem}", parameter.name(), quoted(value))
            })
        };
        parameter.values().iter().map(variant).collect()
    }

    fn variant(&self, parameter: &Parameter, value: &str) -> Result<Self, String> {
        let mut variant =
            Self { sweep: None, setting: Some((parameter.clone(), value.to_owned())), ..self.clone() };
        let set = |text: String| with_option(&text, &parameter.key, value);
        match parameter.group {
            None => {
                let line = format!("{} = {}", parameter.key, toml_edit::Value::from(value));
                let read = Document::parse(&line).and_then(|document| {
                    let variant = variant.with(&mut document.root());
                    document.finish(variant)
                });
                return read.map_err(|faults| faults.to_string().replacen("line 1: ", "", 1));
            }
            Some(Group::Scheme) if !self.schemes.iter().any(|scheme| scheme.takes_option(&parameter.key)) => {
                return Err("none of the schemes has that option; see `mpls-crm schemes`".to_owned());
            }
            Some(Group::Scheme) => {
                self.schemes.iter().try_for_each(|scheme| variant.scheme_to_run(scheme).map(drop))?
            }
            Some(Group::Traffic | Group::Arrivals) if self.trace.is_some() => {
                return Err("a trace sets its own requests".to_owned());
            }
            Some(Group::Traffic) => variant.traffic = parse(set(self.traffic.to_string()))?,
            Some(Group::Arrivals) => variant.arrivals = parse(set("weibull".to_owned()))?,
            Some(Group::Topology) => {
                let recipe = self.topology.as_deref().and_then(Path::to_str).filter(|text| is_recipe(text));
                let recipe = recipe.ok_or("only a recipe, such as random:50, has options")?;
                variant.topology = Some(set(recipe.to_owned()).into());
            }
            Some(Group::Failures) if self.failures.is_empty() => {
                return Err("there are no failures".to_owned());
            }
            Some(Group::Failures) => {
                variant.failures = self
                    .failures
                    .iter()
                    .map(|source| parse(set(source.to_string())))
                    .collect::<Result<_, _>>()?;
            }
        }
        Ok(variant)
    }

    /// One of the schemes, with the swept option if it has that.
    pub(crate) fn scheme_to_run(&self, scheme: &SchemeSpec) -> Result<SchemeSpec, String> {
        match &self.setting {
            Some((Parameter { group: Some(Group::Scheme), key, .. }, value)) if scheme.takes_option(key) => {
                parse(with_option(&scheme.to_string(), key, value))
            }
            _ => Ok(scheme.clone()),
        }
    }
}

fn parse<T: FromStr<Err = OptionError>>(text: String) -> Result<T, String> {
    text.parse().map_err(|OptionError(problem)| problem)
}
