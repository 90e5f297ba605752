//! `agent`: makes this Linux router enforce its node's reservations.

use std::time::Duration;

use anyhow::bail;
use crm_agent::{Changes, Settings};
use crm_daemon::LogFormat;
use crm_topology::Name;
use crm_topology::text::printable;
use crm_topology::units::Span;
use serde_json::json;
use tracing::level_filters::LevelFilter;

use super::serve::{StopSignals, start_logs};
use crate::client::Client;
use crate::exit::{ExitStatus, Outcome, UsageError};
use crate::{Global, output};

const MAX_SLACK: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The node of the topology that this router is
    #[arg(long, env = "CRM_NODE", value_name = "NAME", required_unless_present = "remove")]
    node: Option<Name>,
    /// Where customers' packets come in [default: each interface that has an address and is no link of the node]
    #[arg(long, env = "CRM_EDGE", value_delimiter = ',', value_name = "INTERFACES")]
    edge: Vec<String>,
    /// How late a source's packets may come without being over their rate
    #[arg(long, env = "CRM_SLACK", value_name = "TIME", default_value = "50ms")]
    slack: Span,
    /// Print what would be done to the kernel, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete all that an agent has made on this router, and end
    #[arg(long)]
    remove: bool,
    /// text or json
    #[arg(long, env = "CRM_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// error, warn, info, or debug for each change to the kernel
    #[arg(long, env = "CRM_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

pub(super) async fn run(args: Args, global: &Global) -> Outcome {
    let Some(node) = args.node.filter(|_| !args.remove) else { return remove(args.dry_run, global) };
    let mut settings = Settings::new(node);
    settings.edges = args.edge.into_iter().filter(|name| !name.is_empty()).collect();
    settings.slack = args.slack.into();
    if settings.slack > MAX_SLACK {
        bail!(UsageError(format!("--slack may be at most {}s", MAX_SLACK.as_secs())));
    }
    if args.dry_run {
        let client = Client::from_flags(&global.connection).await?;
        let changes = crm_agent::dry_run(&settings, &client.channel).await?;
        output::warn(changes.problems.iter().filter(|_| !global.json));
        return print(&changes, global);
    }
    start_logs(args.log_format, args.log_level);
    let (mut stop, connection) = (StopSignals::listen()?, global.connection.connect_later()?);
    tokio::select! {
        () = stop.asked() => Ok(ExitStatus::Done),
        error = crm_agent::run(settings, connection) => Err(error.into()),
    }
}

fn remove(is_dry_run: bool, global: &Global) -> Outcome {
    let changes = crm_agent::remove(is_dry_run)?;
    if !changes.problems.is_empty() {
        bail!("not all could be removed:\n{}", changes.problems.join("\n"));
    }
    print(&changes, global)
}

fn print(Changes { steps, problems, .. }: &Changes, global: &Global) -> Outcome {
    global.print(
        || json!({ "steps": steps, "problems": problems }),
        || match &steps[..] {
            [] => "There is nothing to do.".to_owned(),
            _ => steps.iter().map(|step| printable(step) + "\n").collect(),
        },
    )
}
