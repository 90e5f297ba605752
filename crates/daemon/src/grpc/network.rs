//! `NetworkService`.

use std::time::Duration;

use crm_ledger::{Element, Event, Fault, WhatIf};
use crm_proto::v1::network_service_server::NetworkService;
use crm_proto::{Keyword, read, v1};
use crm_routing::Disjoint;
use crm_topology::text::quoted;
use tonic::{Request, Response};

use super::impact::{capped, impact, load_changes};
use super::{Api, Failure, Reply, blocking, caller, edits, listing, reply};
use crate::access::Caller;
use crate::clock;
use crate::writer::{Core, Effects};

const MAX_RANKING_TIME: Duration = Duration::from_secs(20);
const DEFAULT_RANKED: usize = 10;

impl Api {
    async fn on_copy<T: Send + 'static>(
        &self,
        caller: &Caller,
        work: impl FnOnce(WhatIf) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let (ledger, place) = self.copy(caller).await?;
        blocking(move || (work(WhatIf::new(ledger)), place).0).await
    }
}

/// Summing up takes as long as the change has moved reservations.
async fn summary(Effects { events, stuck }: Effects) -> Result<Option<v1::Impact>, Failure> {
    blocking(move || impact(Event::condensed(&events), &stuck)).await
}

fn kind(field: &'static str, number: i32) -> Result<Disjoint, Failure> {
    Ok(Disjoint::from_number(field, number)?
        .ok_or_else(|| Fault::invalid(field, "must be a link, a node or an SRLG"))?)
}

/// An edit, for the audit log.
fn describe(request: &v1::EditTopologyRequest) -> String {
    use v1::edit_topology_request::Edit;
    match &request.edit {
        Some(Edit::AddNode(node)) => format!("node add {}", quoted(&node.name)),
        Some(Edit::RemoveNode(name)) => format!("node remove {}", quoted(name)),
        Some(Edit::AddLink(link)) => {
            format!("link add {} {}", quoted(&link.source), quoted(&link.destination))
        }
        Some(Edit::UpdateLink(link)) => format!("link set {}", quoted(&link.name)),
        Some(Edit::RemoveLink(name)) => format!("link remove {}", quoted(name)),
        None => String::new(),
    }
}

#[tonic::async_trait]
impl NetworkService for Api {
    async fn get_status(&self, _: Request<v1::GetStatusRequest>) -> Reply<v1::GetStatusResponse> {
        Ok(Response::new(listing::status(&self.handles)))
    }

    async fn list_nodes(&self, request: Request<v1::ListNodesRequest>) -> Reply<v1::ListNodesResponse> {
        reply(listing::nodes(&self.handles, request.into_inner()))
    }

    async fn list_links(&self, request: Request<v1::ListLinksRequest>) -> Reply<v1::ListLinksResponse> {
        reply(listing::links(&self.handles, request.into_inner()))
    }

    async fn set_state(&self, request: Request<v1::SetStateRequest>) -> Reply<v1::SetStateResponse> {
        let caller = caller(&request);
        let (element, state) = edits::state(request.into_inner()).map_err(Failure::from)?;
        let kind = if matches!(element, Element::Node(_)) { "node" } else { "link" };
        let description = format!("{kind} {state} {}", quoted(element.name()));
        let effects =
            self.operate(&caller, description, move |core, now| core.set_state(element, state, now)).await?;
        Ok(Response::new(v1::SetStateResponse { impact: summary(effects).await? }))
    }

    async fn edit_topology(
        &self,
        request: Request<v1::EditTopologyRequest>,
    ) -> Reply<v1::EditTopologyResponse> {
        let (caller, description) = (caller(&request), describe(request.get_ref()));
        let edit = edits::edit(request.into_inner()).map_err(Failure::from)?;
        let edited = self.handles.topology_editor.edit(&caller, description, edit).await;
        let (warnings, effects) = edited.inspect_err(|failure| self.handles.count(failure))?;
        Ok(Response::new(v1::EditTopologyResponse { impact: summary(effects).await?, warnings }))
    }

    async fn reload_topology(
        &self,
        request: Request<v1::ReloadTopologyRequest>,
    ) -> Reply<v1::ReloadTopologyResponse> {
        let (warnings, effects) = self
            .handles
            .topology_editor
            .reload(Some(&caller(&request)), request.get_ref().discard_edits)
            .await?;
        Ok(Response::new(v1::ReloadTopologyResponse {
            impact: summary(effects).await?,
            warnings: capped(warnings.into_iter()),
        }))
    }

    async fn reoptimize(&self, request: Request<v1::ReoptimizeRequest>) -> Reply<v1::ReoptimizeResponse> {
        let response = self.reoptimize_for(&caller(&request), request.into_inner()).await;
        reply(response.inspect_err(|failure| self.handles.count(failure)))
    }

    async fn add_maintenance(
        &self,
        request: Request<v1::AddMaintenanceRequest>,
    ) -> Reply<v1::AddMaintenanceResponse> {
        reply(self.plan_maintenance(&caller(&request), request.into_inner()).await)
    }

    async fn list_maintenance(
        &self,
        _: Request<v1::ListMaintenanceRequest>,
    ) -> Reply<v1::ListMaintenanceResponse> {
        let windows = self.handles.view.snapshot().network.maintenance().iter().map(Into::into).collect();
        Ok(Response::new(v1::ListMaintenanceResponse { windows }))
    }

    async fn remove_maintenance(
        &self,
        request: Request<v1::RemoveMaintenanceRequest>,
    ) -> Reply<v1::RemoveMaintenanceResponse> {
        let name = read::name("name", &request.get_ref().name).map_err(Failure::from)?;
        let description = format!("maintenance remove {}", quoted(&name));
        let remove = move |core: &mut Core, now| core.ledger.begin_removing_maintenance(&name, now);
        let effects = self.operate(&caller(&request), description, remove).await?;
        Ok(Response::new(v1::RemoveMaintenanceResponse { impact: summary(effects).await? }))
    }

    async fn what_if(&self, request: Request<v1::WhatIfRequest>) -> Reply<v1::WhatIfResponse> {
        let (kind, name) = (
            kind("kind", request.get_ref().kind)?,
            read::name("name", &request.get_ref().name).map_err(Failure::from)?,
        );
        let answer = move |mut copy: WhatIf| {
            let (events, loads) = copy.fail_with_loads(kind, &name)?;
            Ok::<_, Fault>(v1::WhatIfResponse {
                impact: impact(events, &[]),
                links: load_changes(copy.network(), loads),
            })
        };
        reply(self.on_copy(&caller(&request), answer).await?)
    }

    async fn rank_failures(
        &self,
        request: Request<v1::RankFailuresRequest>,
    ) -> Reply<v1::RankFailuresResponse> {
        let (caller, v1::RankFailuresRequest { kinds, count }) = (caller(&request), request.into_inner());
        let asked = kinds.into_iter().map(|number| kind("kinds", number)).collect::<Result<Vec<_>, _>>()?;
        let kinds: Vec<Disjoint> =
            Disjoint::ALL.iter().copied().filter(|kind| asked.is_empty() || asked.contains(kind)).collect();
        // The work stops early if the daemon does, or if the caller goes away and this is dropped.
        let (stop, started) = (self.handles.status.stopping.child_token(), clock::stopwatch());
        let _stop_on_drop = stop.clone().drop_guard();
        let ranking = self
            .on_copy(&caller, move |mut copy| {
                copy.rank(&kinds, || started.elapsed() < MAX_RANKING_TIME && !stop.is_cancelled())
            })
            .await?;
        let worst = ranking.worst.iter().take(if count == 0 { DEFAULT_RANKED } else { count as usize });
        Ok(Response::new(v1::RankFailuresResponse {
            worst: capped(worst.map(Into::into)),
            untried: ranking.untried as u64,
        }))
    }
}
