//! A statement about the results of an experiment, which is written down before they are known.

use crm_routing::SchemeSpec;
use crm_topology::named_variants;
use crm_topology::text::{Fields, one_of, quoted};
use crm_topology::units::{Ratio, Real};
use crm_traffic::Workload;

use crate::measure::MEASURES;

/// How a measure moves from the first of the swept values to the last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trend {
    Rises,
    Falls,
}

named_variants!(Trend, "trend", { Rises => "rises", Falls => "falls" });

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Relation {
    /// Less than each of these.
    Below(Vec<SchemeSpec>),
    /// More than each of these.
    Above(Vec<SchemeSpec>),
    Trend(Trend),
}

/// That a scheme's measure is below or above that of others, or that it rises or falls with the swept parameter.
#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    pub(crate) text: String,
    pub(crate) measure: &'static str,
    /// Against rivals, the best of these at each point stands for all. A trend must hold for each.
    pub(crate) schemes: Vec<SchemeSpec>,
    pub(crate) relation: Relation,
    /// The least gap, as a share of the figure that it is compared with.
    pub(crate) margin: Ratio,
    /// The loads or rates, and the swept values, at which it is to hold. An empty list stands for all.
    pub(crate) at: Vec<f64>,
    pub(crate) values: Vec<String>,
}

impl Claim {
    pub(crate) fn read(fields: &mut Fields<'_>) -> Option<Self> {
        let names =
            MEASURES.iter().map(|&(name, _)| (name, name)).filter(|(name, _)| !name.ends_with("_ci95"));
        let names = Vec::from_iter(names);
        let measure =
            fields.get_with("measure", |text| one_of("measure", text, &names)).unwrap_or("flow_blocking");
        let (text, schemes, margin) = (fields.require("text"), fields.list("scheme"), fields.get("by"));
        let at = fields.list("at").into_iter().map(|Real(intensity)| intensity).collect();
        let (below, above, trend, values) =
            (fields.list("below"), fields.list("above"), fields.get("trend"), fields.list("values"));
        let relation = match (below.is_empty(), above.is_empty(), trend) {
            (false, true, None) => Relation::Below(below),
            (true, false, None) => Relation::Above(above),
            (true, true, Some(trend)) => Relation::Trend(trend),
            _ => {
                fields.fault("scheme", "give exactly one of below, above and trend");
                return None;
            }
        };
        if schemes.is_empty() {
            fields.fault("scheme", "name the scheme that the claim is about");
        }
        Some(Self { text: text?, measure, schemes, relation, margin: margin.unwrap_or_default(), at, values })
    }

    /// The first thing that the claim needs and an experiment with these settings lacks, and the key that asks for it.
    pub(crate) fn missing_from(
        &self,
        schemes: &[SchemeSpec],
        intensities: &[f64],
        values: &[String],
        traffic: &Workload,
    ) -> Option<(&'static str, String)> {
        let (key, rivals) = match &self.relation {
            Relation::Below(rivals) => ("below", &rivals[..]),
            Relation::Above(rivals) => ("above", &rivals[..]),
            Relation::Trend(_) if values.len() < 2 || self.values.len() == 1 => {
                return Some(("trend", "it needs a sweep of at least two values".to_owned()));
            }
            Relation::Trend(_) => ("trend", &[][..]),
        };
        if (self.measure.contains("throughput") || self.measure == "starvation")
            && traffic.starves_under().is_none()
        {
            return Some(("measure", "only elastic traffic has it".to_owned()));
        }
        absent("scheme", &self.schemes, schemes)
            .or_else(|| absent(key, rivals, schemes))
            .or_else(|| absent("at", &self.at, intensities))
            .or_else(|| absent("values", &self.values, values))
    }
}

fn absent<T: PartialEq + ToString>(
    key: &'static str,
    wanted: &[T],
    run: &[T],
) -> Option<(&'static str, String)> {
    let missing = wanted.iter().find(|item| !run.contains(item))?;
    Some((key, format!("the experiment does not run {}", quoted(&missing.to_string()))))
}
