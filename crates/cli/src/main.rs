//! The `mpls-crm` binary: arguments in, tables or JSON out.
//!
//! - `commands`: a file for each subcommand.
//! - `present`: the API's messages as text and as JSON.
//! - `client`, `flags`, `output`, `atomic_file`, `exit`: what the subcommands share.

mod atomic_file;
mod client;
mod commands;
mod exit;
mod flags;
mod output;
mod present;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use crm_topology::text::printable;

use crate::exit::{Outcome, UsageError};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A central resource manager for MPLS/DiffServ networks.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 fault, 2 wrong usage, 3 refused.\nNew here? Run: mpls-crm demo"
)]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: commands::Command,
}

/// The flags that every subcommand takes.
#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
struct Global {
    /// Print results as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: client::ConnectionFlags,
}

fn main() -> ExitCode {
    abort_on_panic();
    let matches = Cli::command().get_matches();
    let Cli { global, command } =
        Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.format(&mut Cli::command()).exit());
    output::warn(flags::doubts(&matches));
    exit_code(command.run(&global))
}

/// Prints the command's error, if it has one, and gives the exit status.
fn exit_code(outcome: Outcome) -> ExitCode {
    let error = match outcome {
        Ok(ending) => return (ending as u8).into(),
        // The reader has seen enough, as `head` does.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|io| io.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            return ExitCode::SUCCESS;
        }
        Err(error) => error,
    };
    let message = match error.downcast_ref::<tonic::Status>() {
        Some(status) if std::error::Error::source(status).is_some() => {
            format!("the daemon was lost, and the outcome is unknown: {}", status.message())
        }
        Some(status) => status.message().to_owned(),
        None => format!("{error:#}"),
    };
    message.lines().for_each(|line| output::diagnostic("error", &printable(line)));
    if error.is::<UsageError>() { 2.into() } else { ExitCode::FAILURE }
}

/// A broken invariant on any thread stops the process. The release profile says so too, but a packaged crate lacks it.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}
