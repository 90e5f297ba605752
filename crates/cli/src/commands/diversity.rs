//! The flags for diversity, and `request --with-diverse`, which books several LSPs that keep apart.

use anyhow::{Context, bail};
use crm_proto::v1;
use crm_routing::Disjoint;
use crm_topology::Name;

use crate::exit::{Outcome, UsageError};
use crate::present::reservation::{self, Grant};
use crate::{Global, output};

#[derive(clap::Args)]
#[command(next_help_heading = "Diversity")]
pub(super) struct DiversityFlags {
    /// Keep apart from these reservations of the same owner, through every later move of either
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    diverse_from: Vec<Name>,
    /// What they do not share, beside links [default: link]
    #[arg(long, value_name = "link|node|srlg")]
    diversity: Option<Disjoint>,
    /// Whether an LSP that cannot keep apart is refused or goes down, or shares as little as it can [default: strict]
    #[arg(long, value_name = "strict|best-effort", hide_possible_values = true)]
    diversity_mode: Option<Mode>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Mode {
    Strict,
    BestEffort,
}

impl DiversityFlags {
    /// The terms that the flags give. What they leave out stays as in `old`. Empty if none of them is given.
    pub(super) fn terms(&self, old: &[v1::Diversity]) -> Vec<v1::Diversity> {
        if self.diverse_from.is_empty() {
            return old
                .iter()
                .filter(|_| self.has_settings())
                .map(|term| self.applied_to(term.clone()))
                .collect();
        }
        let term = |name: &Name| {
            let had = old.iter().find(|term| term.name == **name).or(old.first());
            self.applied_to(v1::Diversity { name: name.into(), ..had.cloned().unwrap_or_default() })
        };
        self.diverse_from.iter().map(term).collect()
    }

    /// Fails if the flags say how to keep apart, and nothing says from what.
    pub(super) fn check(&self, has_other_peers: bool) -> anyhow::Result<()> {
        if self.has_settings() && self.diverse_from.is_empty() && !has_other_peers {
            bail!(UsageError("--diversity and --diversity-mode need --diverse-from NAME".to_owned()));
        }
        Ok(())
    }

    fn has_settings(&self) -> bool {
        self.diversity.is_some() || self.diversity_mode.is_some()
    }

    fn applied_to(&self, mut term: v1::Diversity) -> v1::Diversity {
        if let Some(kind) = self.diversity {
            (term.by_nodes, term.by_srlgs) = (kind == Disjoint::Node, kind == Disjoint::Srlg);
        }
        term.best_effort = self.diversity_mode.map_or(term.best_effort, |mode| mode == Mode::BestEffort);
        term
    }
}

/// A further LSP of a request.
#[derive(Clone)]
pub(super) struct FurtherLsp {
    name: Name,
    /// None for those of the request.
    ends: Option<[Name; 2]>,
}

impl std::str::FromStr for FurtherLsp {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        match text.split(',').map(str::parse).collect::<Result<Vec<Name>, _>>()?.as_slice() {
            [name] => Ok(Self { name: name.clone(), ends: None }),
            [name, from, to] => Ok(Self { name: name.clone(), ends: Some([from.clone(), to.clone()]) }),
            _ => bail!("give NAME, or NAME,FROM,TO"),
        }
    }
}

/// The request and its further LSPs, each diverse from all before it. Those have its terms, but for what would put them
/// on its path or take its packets.
pub(super) fn set_of(
    first: v1::ReserveRequest,
    further: &[FurtherLsp],
    flags: &DiversityFlags,
) -> v1::ReserveTogetherRequest {
    let dry_run = first.dry_run;
    let mut requests = vec![v1::ReserveRequest { dry_run: false, ..first }];
    for FurtherLsp { name, ends } in further {
        let mut request = v1::ReserveRequest { name: name.into(), ..requests[0].clone() };
        if let Some([from, to]) = ends {
            (request.source, request.destination) = (from.into(), to.into());
        }
        let rules = request.constraints.get_or_insert_default();
        (rules.via, rules.path_nodes, rules.path_links, rules.classifiers) = Default::default();
        let earlier =
            requests.iter().map(|other| v1::Diversity { name: other.name.clone(), ..Default::default() });
        rules.diverse_from.extend(earlier.map(|term| flags.applied_to(term)));
        requests.push(request);
    }
    v1::ReserveTogetherRequest { requests, dry_run }
}

/// Prints the first reservation as `request` does, with the others after it.
pub(super) fn print_set(
    response: &v1::ReserveTogetherResponse,
    is_dry_run: bool,
    global: &Global,
) -> Outcome {
    if let Some(refusal) = &response.refusal {
        return reservation::refused(global, refusal);
    }
    if response.repeated {
        output::diagnostic("note", "these requests had been admitted before");
    }
    let (lsp, others) = response.reservations.split_first().context("the daemon gave an empty answer")?;
    Grant { others, moved: &response.moved, ..Grant::of(lsp, is_dry_run) }.print(global)
}
