//! What lies ahead: availability, and maintenance windows.

use crm_ledger::Maintenance;
use crm_proto::{read, v1};
use crm_topology::text::quoted;
use crm_topology::units::Span;

use super::commands::named_request;
use super::impact::capped;
use super::{Api, Failure, blocking};
use crate::access::Caller;
use crate::clock;

const DEFAULT_DURATION: Span = Span::from_secs(7 * 86_400);

impl Api {
    pub(super) async fn availability(
        &self,
        caller: &Caller,
        asked: v1::GetAvailabilityRequest,
    ) -> Result<v1::GetAvailabilityResponse, Failure> {
        let v1::GetAvailabilityRequest {
            source,
            destination,
            start_time,
            duration,
            traffic_class,
            bounds,
            constraints,
        } = asked;
        let mut request = named_request(v1::ReserveRequest {
            source,
            destination,
            traffic: Some(v1::Traffic { bandwidth_bps: 1, ..Default::default() }),
            start_time,
            duration: duration.or(Some(crm_proto::duration(DEFAULT_DURATION))),
            traffic_class,
            bounds,
            constraints,
            ..Default::default()
        })?;
        request.key.owner = caller.tenant().cloned();
        let (mut ledger, place) = self.copy(caller).await?;
        let periods = blocking(move || (ledger.availability(&request, clock::now()), place).0).await??;
        Ok(v1::GetAvailabilityResponse { periods: periods.into_iter().map(Into::into).collect() })
    }

    /// Who has no other way is found on a copy, where all that is affected can be moved at once.
    pub(super) async fn plan_maintenance(
        &self,
        caller: &Caller,
        asked: v1::AddMaintenanceRequest,
    ) -> Result<v1::AddMaintenanceResponse, Failure> {
        let mut window = read::maintenance(&asked.maintenance.unwrap_or_default())?;
        let network = self.handles.view.snapshot().network;
        if let Some(first) = network.maintenance().iter().find(|first| is_retry(first, &window)) {
            window.clone_from(first);
        }
        let maintenance = Some((&window).into());
        let ((ledger, place), tried) = (self.copy(caller).await?, window.clone());
        let impact = blocking(move || (ledger.maintenance_impact(tried, clock::now()), place).0).await??;
        if !asked.dry_run {
            let description = format!("maintenance add {}", quoted(&window.name));
            self.operate(caller, description, move |core, now| core.ledger.begin_maintenance(window, now))
                .await?;
        }
        let [affected_reservations, stuck_reservations] =
            [&impact.affected, &impact.stuck].map(|all| capped(all.iter().map(|held| (&**held).into())));
        let [affected, stuck] = [impact.affected.len(), impact.stuck.len()].map(|count| count as u64);
        Ok(v1::AddMaintenanceResponse {
            affected,
            stuck,
            affected_reservations,
            stuck_reservations,
            maintenance,
        })
    }
}

/// Whether `again` asks for the same as `first` did, with a start that counts from a later time.
fn is_retry(first: &Maintenance, again: &Maintenance) -> bool {
    let [first_terms, terms] = [first, again].map(|window| {
        (&window.name, &window.links, &window.nodes, window.start_delay, window.end - window.start)
    });
    first.start_delay.is_some() && first_terms == terms
}
