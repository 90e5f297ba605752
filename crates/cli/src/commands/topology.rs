//! `topology`: shows, converts or generates a topology file, or has the daemon reload its own.

use std::path::{Path, PathBuf};

use anyhow::Context;
use crm_daemon::input::{Loaded, TopologySource, is_standard_stream};
use crm_proto::v1;
use crm_topology::formats::{write_dot, write_graphml, write_toml};
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, doubt};
use crm_topology::{Topology, named_variants};
use serde_json::json;

use crate::atomic_file::AtomicFile;
use crate::exit::{ExitStatus, Outcome, UsageError};
use crate::flags::ImportFlags;
use crate::present::impact;
use crate::{Global, output};

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Toml,
    Graphml,
    Dot,
}

named_variants!(Format, "format to write", { Toml => "toml", Graphml => "graphml", Dot => "dot" });

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Measure a topology, and say what was assumed in reading it
    Show {
        /// A file in any known format, - for standard input, or a recipe such as torus:7x7. Options may follow a
        /// file's name: links.csv:from=Head:to=Tail
        file: PathBuf,
        #[command(flatten)]
        import: ImportFlags,
    },
    /// Write a topology as TOML or GraphML with nothing lost, or as DOT
    Convert {
        /// A file in any known format; - is standard input
        #[arg(value_name = "IN")]
        input: PathBuf,
        /// Its extension gives the format; - is standard output
        #[arg(value_name = "OUT")]
        output: PathBuf,
        /// toml, graphml or dot, whatever the extension
        #[arg(long)]
        format: Option<Format>,
        #[command(flatten)]
        import: ImportFlags,
    },
    /// Make a seeded, connected network
    Generate(Generate),
    /// Have the daemon read its topology file again
    Reload {
        /// Forget what `link` and `node` have added, changed and removed
        #[arg(long)]
        discard_edits: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct Generate {
    /// random, waxman, doar-leslie, torus, lattice or hierarchical; options may follow, as in random:80:degree=6
    kind: String,
    /// Nodes; rows x columns for a grid; areas x nodes in each for a hierarchy
    #[arg(long, visible_alias = "nodes")]
    size: Option<String>,
    /// The mean degree, for random, doar-leslie and hierarchical
    #[arg(long)]
    degree: Option<f64>,
    /// The same seed gives the same network [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Of every link
    #[arg(long, value_name = "RATE", default_value_t = TopologySource::GENERATED_CAPACITY)]
    capacity: Bandwidth,
    /// Its extension gives the format; - is standard output
    #[arg(long, short, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// toml, graphml or dot, whatever the extension
    #[arg(long)]
    format: Option<Format>,
}

pub(super) fn run(command: Command, global: &Global) -> Outcome {
    match command {
        Command::Show { file, import } => show(&import.source(file).load()?, global),
        Command::Convert { input, output, format, import } => {
            let (format, loaded) = (format_of(&output, format)?, import.source(input).load()?);
            output::warn(&loaded.warnings);
            write(&loaded.topology, &output, format, global)
        }
        Command::Generate(Generate { kind, size, degree, seed, capacity, output, format }) => {
            let options = [
                size.map(|size| format!(":size={size}")),
                degree.map(|degree| format!(":degree={degree}")),
                seed.map(|seed| format!(":seed={seed}")),
            ];
            let recipe: String = [kind].into_iter().chain(options.into_iter().flatten()).collect();
            let format = format_of(&output, format)?;
            output::warn(doubt("recipe", &recipe));
            write(
                &generate(&recipe, capacity).map_err(|problem| UsageError(problem.to_string()))?,
                &output,
                format,
                global,
            )
        }
        Command::Reload { discard_edits } => super::as_client(global, async |client| {
            let response = client
                .network()
                .reload_topology(v1::ReloadTopologyRequest { discard_edits })
                .await?
                .into_inner();
            output::warn(&response.warnings);
            impact::print(global, "Reloaded", response.impact)
        }),
    }
}

fn format_of(path: &Path, stated: Option<Format>) -> anyhow::Result<Format> {
    let by_extension = || match path.extension().and_then(|extension| extension.to_str()) {
        Some("gv") => Some(Format::Dot),
        Some(extension) => extension.parse().ok(),
        None => is_standard_stream(path).then_some(Format::Toml),
    };
    stated.or_else(by_extension).context(UsageError(format!(
        "name {} with .toml, .graphml or .dot, or give --format",
        path.display()
    )))
}

fn write(topology: &Topology, path: &Path, format: Format, global: &Global) -> Outcome {
    let text = match format {
        Format::Toml => write_toml(topology),
        Format::Graphml => write_graphml(topology),
        Format::Dot => write_dot(topology),
    };
    if is_standard_stream(path) {
        output::line(&text)?;
        return Ok(ExitStatus::Done);
    }
    AtomicFile::new(path)?.with(text).finish()?;
    let (nodes, links, file) = (topology.node_count(), topology.link_count(), path.display().to_string());
    global.print(
        || json!({ "file": file, "nodes": nodes, "links": links }),
        || format!("Wrote {nodes} nodes and {links} directed links to {file}."),
    )
}

fn show(Loaded { topology, format, warnings, .. }: &Loaded, global: &Global) -> Outcome {
    let (shape, capacities) =
        (topology.shape(), || topology.links().map(|(_, link)| link.properties.capacity));
    let (total, least, most) = (
        capacities().sum::<Bandwidth>(),
        capacities().min().unwrap_or_default(),
        capacities().max().unwrap_or_default(),
    );
    let json = || {
        json!({
            "format": format, "nodes": topology.node_count(), "links": topology.link_count(), "components": shape.components,
            "min_degree": shape.least_degree, "mean_degree": shape.mean_degree, "max_degree": shape.most_degree,
            "diameter": shape.diameter, "mean_hops": shape.mean_hops, "sampled_sources": shape.sampled_sources,
            "total_capacity_bps": total.bps(), "warnings": warnings,
        })
    };
    let sampled =
        shape.sampled_sources.map(|sources| format!(" (sampled from {sources} nodes)")).unwrap_or_default();
    let facts = [
        ("Format", (*format).to_owned()),
        ("Nodes", topology.node_count().to_string()),
        (
            "Links",
            format!(
                "{}, or {} counting each direction",
                topology.first_directions().count(),
                topology.link_count()
            ),
        ),
        (
            "Capacity",
            if least == most { format!("{most:#.2}") } else { format!("{least:#.2} to {most:#.2}") },
        ),
        ("Degree", format!("{} to {}, mean {:.2}", shape.least_degree, shape.most_degree, shape.mean_degree)),
        ("Components", shape.components.to_string()),
        ("Paths", format!("diameter {}, mean {:.3} hops{sampled}", shape.diameter, shape.mean_hops)),
    ];
    global.print(json, || {
        output::facts(facts.into_iter().chain(warnings.iter().map(|warning| ("Warning", warning.clone()))))
    })
}
