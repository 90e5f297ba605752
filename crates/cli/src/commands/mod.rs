//! The subcommands.

mod agent;
mod amend;
mod apply;
mod availability;
mod backup;
mod completions;
mod demo;
mod diversity;
mod history;
mod link;
mod load;
mod lookup;
mod maintenance;
mod node;
mod reoptimize;
mod request;
mod routers;
mod schemes;
mod serve;
mod simulate;
mod status;
mod token;
mod topology;
mod watch;
mod what_if;

use tokio::runtime::Builder;

use crate::Global;
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{Filter, Target};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run a daemon on a built-in backbone, and fill it with voice calls
    Demo(demo::Args),
    /// Run the daemon
    Serve(Box<serve::Args>),
    /// Make this Linux router classify, police, label and queue as its node is booked
    Agent(agent::Args),
    /// Ask for an LSP
    Request(Box<request::Args>),
    /// List reservations
    List(lookup::List),
    /// Show one reservation
    Show(Target),
    /// Say what has happened to a reservation, when, by whom and why, also after its end
    History(Target),
    /// End a reservation
    Release(Target),
    /// Change when a reservation ends
    Renew(amend::Renew),
    /// Change a reservation's traffic
    Resize(amend::Resize),
    /// Change any terms of a reservation, all or nothing
    Amend(Box<amend::Amend>),
    /// Show how much can be booked between two nodes, over time
    Availability(Box<availability::Args>),
    /// Book the demands of a file as static SLAs
    Apply(apply::Args),
    /// List the links and their load
    Links(link::List),
    /// List the nodes
    Nodes,
    /// Show the daemon's settings and totals
    Status,
    /// Show the sessions with routers, and the LSPs that they have yet to remove
    Routers(routers::Args),
    /// Follow changes as they are stored
    Watch(Filter),
    /// Take a link down, drain it, bring it up, or edit it
    #[command(subcommand)]
    Link(link::Command),
    /// Take a node down, drain it, bring it up, or edit it
    #[command(subcommand)]
    Node(node::Command),
    /// Close links or nodes for a stated time
    #[command(subcommand)]
    Maintenance(maintenance::Command),
    /// Lower the peak utilisation with few moves, or move one LSP to a cheaper path
    Reoptimize(reoptimize::Args),
    /// Say what a failure would do, or which would be worst
    #[command(subcommand)]
    WhatIf(what_if::Command),
    /// Write a copy of a running daemon's store to a file
    Backup(backup::Take),
    /// Make a store from a backup, in a data directory or in etcd
    Restore(backup::Restore),
    /// Audit a store or a backup, with no daemon
    Check(backup::Check),
    /// Go on with what is left of a store that holds less than was confirmed
    AcceptLoss(backup::AcceptLoss),
    /// Make a token for a client
    Token,
    /// Send a stream of requests to a daemon, and measure the answers
    Load(load::Args),
    /// Compare routing schemes on a virtual clock
    Simulate(Box<simulate::Args>),
    /// List the routing schemes and their options
    Schemes,
    /// Show, convert, generate or reload a topology
    #[command(subcommand)]
    Topology(topology::Command),
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages to a directory
    ManPages { directory: std::path::PathBuf },
}

impl Command {
    pub(crate) fn run(self, global: &Global) -> Outcome {
        match self {
            Self::Demo(args) => as_daemon(demo::run(args, global)),
            Self::Serve(args) => as_daemon(serve::run(*args, global)),
            Self::Agent(args) => {
                Builder::new_current_thread().enable_all().build()?.block_on(agent::run(args, global))
            }
            Self::Request(args) => {
                as_client(global, async |client| request::run(*args, client, global).await)
            }
            Self::List(args) => as_reader(global, async |client| lookup::list(args, client, global).await),
            Self::Show(target) => {
                as_reader(global, async |client| lookup::show(target, client, global).await)
            }
            Self::History(target) => {
                as_reader(global, async |client| history::run(target, client, global).await)
            }
            Self::Release(target) => {
                as_client(global, async |client| amend::release(target, client, global).await)
            }
            Self::Renew(args) => as_client(global, async |client| amend::renew(args, client, global).await),
            Self::Resize(args) => as_client(global, async |client| amend::resize(args, client, global).await),
            Self::Amend(args) => as_client(global, async |client| amend::amend(*args, client, global).await),
            Self::Availability(args) => {
                as_client(global, async |client| availability::run(*args, client, global).await)
            }
            Self::Maintenance(command @ maintenance::Command::List) => {
                as_reader(global, async |client| maintenance::run(command, client, global).await)
            }
            Self::Maintenance(command) => {
                as_client(global, async |client| maintenance::run(command, client, global).await)
            }
            Self::Apply(args) => as_client(global, async |client| apply::run(args, client, global).await),
            Self::Links(args) => as_reader(global, async |client| link::list(args, client, global).await),
            Self::Nodes => as_reader(global, async |client| node::list(client, global).await),
            Self::Routers(args) => as_client(global, async |client| routers::run(args, client, global).await),
            Self::Status => as_reader(global, async |client| status::run(client, global).await),
            Self::Watch(filter) => as_reader(global, async |client| watch::run(filter, client, global).await),
            Self::Link(command) => as_client(global, async |client| link::run(command, client, global).await),
            Self::Node(command) => as_client(global, async |client| node::run(command, client, global).await),
            Self::Reoptimize(args) => {
                as_client(global, async |client| reoptimize::run(args, client, global).await)
            }
            Self::WhatIf(command) => {
                as_client(global, async |client| what_if::run(command, client, global).await)
            }
            Self::Backup(args) => backup::take(args, global),
            Self::Restore(args) => backup::restore(args, global),
            Self::Check(args) => backup::check(args, global),
            Self::AcceptLoss(args) => backup::accept_loss(args, global),
            Self::Token => token::run(global),
            Self::Load(args) => as_client(global, async |client| load::run(args, client, global).await),
            Self::Simulate(args) => simulate::run(*args, global),
            Self::Completions { shell } => completions::completions(shell),
            Self::ManPages { directory } => completions::man_pages(&directory),
            Self::Schemes => schemes::run(global),
            Self::Topology(command) => topology::run(command, global),
        }
    }
}

fn as_daemon(command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = Builder::new_multi_thread().enable_all().build()?;
    let outcome = runtime.block_on(command);
    // The store is closed by now, and a what-if that still runs has nobody to answer.
    runtime.shutdown_background();
    outcome
}

fn as_client(global: &Global, command: impl AsyncFnOnce(&Client) -> Outcome) -> Outcome {
    on_one_thread(async { command(&Client::from_flags(&global.connection).await?).await })
}

/// For a command that a standby can answer.
fn as_reader(global: &Global, command: impl AsyncFnOnce(&Client) -> Outcome) -> Outcome {
    on_one_thread(async { command(&Client::for_reading(&global.connection).await?).await })
}

fn on_one_thread(command: impl Future<Output = Outcome>) -> Outcome {
    Builder::new_current_thread().enable_all().build()?.block_on(command)
}
