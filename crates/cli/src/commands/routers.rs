//! `routers`: shows the sessions with routers, and confirms held LSP removals.

use crm_proto::v1::router_service_client::RouterServiceClient;
use crm_proto::v1::{self, Removal, RouterSession};
use crm_topology::Name;
use crm_topology::text::counted;
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::text;
use crate::present::{from_now, instant, non_empty, nonzero_counts, qualified_name};
use crate::{Global, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Remove the LSPs that were held because nobody asked for their removal
    ConfirmRemovals {
        /// Only at this head-end
        router: Option<Name>,
    },
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    let mut service = RouterServiceClient::new(client.channel.clone());
    if let Some(Command::ConfirmRemovals { router }) = args.command {
        let request = v1::ConfirmRemovalsRequest { router: text(router.as_ref()) };
        let count = service.confirm_removals(request).await?.into_inner().count;
        return global.print(
            || json!({ "confirmed": count }),
            || format!("Removing {}", counted(count as usize, "LSP")),
        );
    }
    let (mut sessions, mut removals, mut next) = (Vec::new(), Vec::new(), Some(String::new()));
    while let Some(page_token) = next {
        let page =
            service.list_routers(v1::ListRoutersRequest { page_size: 0, page_token }).await?.into_inner();
        sessions.extend(page.sessions);
        removals.extend(page.removals);
        next = Some(page.next_page_token).filter(|token| !token.is_empty());
    }
    global.print_each(&sessions, |session| json(session, &removals), || tables(&sessions, &removals))
}

/// `PROTOCOL_BGP_LS` as `bgp-ls`, and the state likewise.
fn words(session: &RouterSession) -> [String; 2] {
    let word = |name: &str, prefix| name.trim_start_matches(prefix).to_lowercase().replace('_', "-");
    [
        word(session.protocol().as_str_name(), "PROTOCOL_"),
        word(session.state().as_str_name(), "SESSION_STATE_"),
    ]
}

fn json(session: &RouterSession, removals: &[Removal]) -> Value {
    let [protocol, state] = words(session);
    let removal = |one: &Removal| {
        json!({
            "lsp_name": one.lsp_name, "name": non_empty(&one.name), "owner": non_empty(&one.owner), "held": one.held,
            "problem": non_empty(&one.problem),
        })
    };
    let lsps = |v1::LspCounts { installed, pending, failed, removing, held }| {
        json!({
            "installed": installed, "pending": pending, "failed": failed, "removing": removing, "held": held,
        })
    };
    let own = removals.iter().filter(|one| session.lsps.is_some() && one.router == session.router);
    json!({
        "router": session.router, "protocol": protocol, "address": non_empty(&session.address), "state": state,
        "since": instant(session.since).map(|since| since.to_string()),
        "detail": non_empty(&session.detail), "problem": non_empty(&session.problem),
        "messages": session.messages, "errors": session.errors,
        "lsps": session.lsps.map(lsps), "removals": own.map(removal).collect::<Value>(),
    })
}

fn tables(sessions: &[RouterSession], removals: &[Removal]) -> String {
    if sessions.is_empty() {
        return "No router is configured, and none has connected.".to_owned();
    }
    let session = |session: &RouterSession| {
        let ([protocol, state], lsps) = (words(session), session.lsps.unwrap_or_default());
        let counts = [
            (lsps.installed, "installed"),
            (lsps.pending, "pending"),
            (lsps.failed, "failed"),
            (lsps.removing, "removing"),
        ];

        let notes: Vec<&str> =
            [&*session.detail, &session.problem].into_iter().filter(|note| !note.is_empty()).collect();
        [
            session.router.clone(),
            protocol,
            session.address.clone(),
            state,
            from_now(session.since).unwrap_or_default(),
            nonzero_counts(&counts),
            notes.join("; "),
        ]
    };
    let removal = |one: &Removal| {
        [
            one.router.clone(),
            one.lsp_name.clone(),
            qualified_name(&one.owner, &one.name),
            if one.held { "held" } else { "removing" }.to_owned(),
            one.problem.clone(),
        ]
    };
    let held: u64 = sessions.iter().filter_map(|session| Some(session.lsps?.held)).sum();
    let parts = [
        Some(output::listing(["ROUTER", "PROTOCOL", "ADDRESS", "STATE", "SINCE", "LSPS", "NOTES"], 0..0, sessions.iter().map(session))),
        (!removals.is_empty()).then(|| output::listing(["ROUTER", "LSP", "RESERVATION", "STATE", "PROBLEM"], 0..0, removals.iter().map(removal))),
        (held > 0).then(|| format!("Nobody asked to remove {}. If the data directory, the topology and the clock are right, run:\n  mpls-crm routers confirm-removals", counted(held as usize, "LSP"))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}
