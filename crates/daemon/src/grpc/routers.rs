//! `RouterService`.

use crm_ledger::SignalState;
use crm_proto::v1::router_service_server::RouterService;
use crm_proto::{read, timestamp, v1};
use crm_routers::pcep::{Removal, Summary};
use crm_topology::Name;
use tonic::{Request, Response};

use super::impact::{MAX_ITEMS, capped, first};
use super::{Api, Failure, Reply, reply};
use crate::sessions::{Protocol, Session, SessionState};

const MAX_SESSIONS: usize = 2_000;

#[tonic::async_trait]
impl RouterService for Api {
    async fn list_routers(&self, request: Request<v1::ListRoutersRequest>) -> Reply<v1::ListRoutersResponse> {
        let v1::ListRoutersRequest { page_size, page_token } = request.into_inner();
        let (start, size) =
            super::listing::page(&page_token, page_size, MAX_SESSIONS).map_err(Failure::from)?;
        let (all, head_ends) = (self.handles.sessions.list(), self.handles.sessions.head_ends());
        let describe = |one: &Session| {
            session(one, head_ends.get(&one.router).filter(|_| one.protocol == Protocol::Pcep))
        };
        let sessions = first(size, all.iter().skip(start as usize).map(describe));
        let has_removals = head_ends.values().any(|summary| summary.count(SignalState::Removing) > 0);
        let listed =
            if start == 0 && has_removals { self.handles.removals.list(MAX_ITEMS).await } else { Vec::new() };
        let removals = capped(listed.into_iter().map(removal));
        let next_page_token =
            super::listing::token((start as usize).saturating_add(sessions.len()), all.len());
        Ok(Response::new(v1::ListRoutersResponse { sessions, next_page_token, removals }))
    }

    async fn confirm_removals(
        &self,
        request: Request<v1::ConfirmRemovalsRequest>,
    ) -> Reply<v1::ConfirmRemovalsResponse> {
        let caller = super::caller(&request);
        let router = read::optional_name("router", &request.get_ref().router).map_err(Failure::from)?;
        let count = self
            .handles
            .removals
            .confirm(&caller, router)
            .await
            .inspect_err(|failure| self.handles.count(failure));
        reply(count.map(|count| v1::ConfirmRemovalsResponse { count: count as u64 }))
    }
}

fn session(session: &Session, summary: Option<&Summary>) -> v1::RouterSession {
    let protocol = match session.protocol {
        Protocol::Pcep => v1::Protocol::Pcep,
        Protocol::BgpLs => v1::Protocol::BgpLs,
        Protocol::Frr => v1::Protocol::Frr,
        Protocol::Snmp => v1::Protocol::Snmp,
        Protocol::Agent => v1::Protocol::Agent,
    };
    let state = match session.state {
        SessionState::Down => v1::SessionState::Down,
        SessionState::Synchronizing => v1::SessionState::Synchronizing,
        SessionState::Up => v1::SessionState::Up,
    };
    v1::RouterSession {
        router: (&session.router).into(),
        protocol: protocol.into(),
        address: session.address.map(|address| address.to_string()).unwrap_or_default(),
        state: state.into(),
        since: Some(timestamp(session.since)),
        detail: session.detail.clone(),
        problem: session.problem.clone(),
        messages: session.received,
        errors: session.errors,
        lsps: summary.map(|summary| v1::LspCounts {
            installed: summary.count(SignalState::Installed),
            pending: summary.count(SignalState::Pending),
            failed: summary.count(SignalState::Failed),
            removing: summary.count(SignalState::Removing),
            held: summary.held,
        }),
    }
}

fn removal(removal: Removal) -> v1::Removal {
    let (key, text) =
        (removal.key.as_ref(), |name: Option<&Name>| name.map(String::from).unwrap_or_default());
    v1::Removal {
        router: (&removal.router).into(),
        lsp_name: (&removal.lsp_name).into(),
        name: text(key.map(|key| &key.name)),
        owner: text(key.and_then(|key| key.owner.as_ref())),
        held: removal.is_held,
        problem: removal.problem.as_deref().unwrap_or_default().to_owned(),
    }
}
