//! Seeded, connected, synthetic networks.

mod grid;
mod hierarchy;
mod layout;
mod random;
mod waxman;

use rand::SeedableRng;

use crate::text::{OptionError, Options, one_of};
use crate::units::{Bandwidth, Span};
use crate::{MAX_LINKS, MAX_NODES, Topology};
use layout::{Delays, Layout};

type Rng = rand_pcg::Pcg64Mcg;
type Draw = fn(&mut Options<'_>, &mut Rng) -> Result<Layout, OptionError>;

const KINDS: &[(&str, Draw)] = &[
    ("random", random::draw),
    ("waxman", waxman::draw_waxman),
    ("doar-leslie", waxman::draw_doar_leslie),
    ("torus", grid::draw_torus),
    ("lattice", grid::draw_lattice),
    ("hierarchical", hierarchy::draw),
];

/// Whether `text` names a generator, as `torus:7x7` does, and not a file.
pub fn is_recipe(text: &str) -> bool {
    text.split_once(':').is_some_and(|(kind, _)| KINDS.iter().any(|&(known, _)| known == kind))
}

/// Generates the network of a recipe such as `torus:7x7` or `random:80:degree=6:seed=2`.
pub fn generate(recipe: &str, capacity: Bandwidth) -> Result<Topology, OptionError> {
    let mut options = Options::parse(recipe, Some("size"))?;
    let draw = one_of("kind of network", options.name(), KINDS).map_err(OptionError)?;
    let mut rng = Rng::seed_from_u64(options.get("seed")?.unwrap_or(1));
    let delays = match options.get::<String>("delay")? {
        Some(text) => Some(
            delay_range(&text).map_err(|problem| options.error(format_args!("option delay: {problem}")))?,
        ),
        None => None,
    };
    let exponential = options.get("mean_delay")?.map(|mean| Delays::Exponential { mean });
    if delays.is_some() && exponential.is_some() {
        return Err(options.error("give delay or mean_delay, not both"));
    }
    let delays = delays.or(exponential);
    let loss = options.get("loss")?.unwrap_or_default();
    let layout = draw(&mut options, &mut rng)?;
    let topology =
        layout.build(capacity, delays, loss, &mut rng).map_err(|problem| options.error(problem))?;
    options.finish().map(|()| topology)
}

/// `4ms`, or `5us-50us`.
fn delay_range(text: &str) -> Result<Delays, String> {
    let (least, most) = text.split_once('-').unwrap_or((text, text));
    match (least.parse::<Span>(), most.parse::<Span>()) {
        (Ok(least), Ok(most)) if least <= most => Ok(Delays::Uniform(least, most)),
        (Ok(_), Ok(_)) => Err("the lesser delay comes first".to_owned()),
        (Err(problem), _) | (_, Err(problem)) => Err(problem.to_string()),
    }
}

fn node_count(options: &mut Options<'_>) -> Result<usize, OptionError> {
    options.within("size", 2..=MAX_NODES, 50)
}

/// `7x7`, with each side at least `least`.
fn dimensions(options: &mut Options<'_>, least: usize, default: &str) -> Result<(usize, usize), OptionError> {
    let text = options.get::<String>("size")?.unwrap_or(default.to_owned());
    let sides =
        text.split_once(['x', 'X']).and_then(|(a, b)| a.parse::<usize>().ok().zip(b.parse::<usize>().ok()));
    sides.filter(|&(a, b)| a.min(b) >= least && (2..=MAX_NODES).contains(&a.saturating_mul(b))).ok_or_else(|| {
        options.error(format_args!("write the size like {default}: each number at least {least}, and at most {MAX_NODES} nodes in all"))
    })
}

/// The `degree` option, as a count of two-way links for a connected graph of `nodes`, one of `copies`.
fn link_count(
    options: &mut Options<'_>,
    nodes: usize,
    copies: usize,
    default: f64,
) -> Result<usize, OptionError> {
    let (least, most) = (nodes - 1, (nodes * (nodes - 1) / 2).min(MAX_LINKS / 2 / copies));
    let degree: Option<f64> = options.get("degree")?;
    let links = (degree.unwrap_or(default) * nodes as f64 / 2.0).round() as usize;
    if degree.is_none() || (least..=most).contains(&links) {
        return Ok(links.min(most).max(least));
    }
    let [least, most] = [least, most].map(|links| 2.0 * links as f64 / nodes as f64);
    Err(options
        .error(format_args!("with {nodes} nodes, the mean degree must be from {least:.2} to {most:.2}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_delay_is_that_of_an_exponential_distribution() {
        let topology = generate("torus:40x40:mean_delay=2ms", Bandwidth::from_bps(1)).unwrap();
        let under_mean = topology.links().filter(|(_, link)| link.properties.delay < Span::from_millis(2));
        let share = under_mean.count() as f64 / topology.link_count() as f64;
        assert!((share - (1.0 - (-1f64).exp())).abs() < 0.03, "{share}");
    }
}
