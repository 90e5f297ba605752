//! `Reoptimize`.

use std::sync::Arc;

use crm_ledger::{Event, Fault, Key, Move, OptimizationLimits, Reservation};
use crm_proto::{read, v1};
use crm_routing::Route;
use crm_topology::units::Ratio;

use super::impact::{first, impact};
use super::{Api, Failure, blocking};
use crate::access::{Caller, Denied, Role};
use crate::optimizer::{Report, Utilization};

const MAX_LISTED_MOVES: usize = 10_000;
const MILLION: u32 = 1_000_000;

impl Api {
    pub(super) async fn reoptimize_for(
        &self,
        caller: &Caller,
        request: v1::ReoptimizeRequest,
    ) -> Result<v1::ReoptimizeResponse, Failure> {
        if !request.dry_run && caller.role() != Role::Operator {
            return Err(Denied::Role(caller.role()).into());
        }
        let (optimizer, limits) = (&self.handles.optimizer, limits(&request)?);
        let is_for_one = !(request.name.is_empty() && request.owner.is_empty());
        let key = is_for_one.then(|| read::key(&request.owner, &request.name)).transpose()?;
        let _turn =
            if key.is_none() || request.dry_run { Some(caller.account().plans.wait().await) } else { None };
        let report = match key {
            Some(_) if limits.target.is_some() => {
                return Err(Fault::invalid(
                    "target_millionths",
                    "is for the whole network; leave the name out",
                )
                .into());
            }
            Some(key) if request.dry_run => optimizer.dry_run_of_one(key).await?.into(),
            Some(key) => self.reoptimize_one(caller, key).await?.into(),
            None if request.dry_run => optimizer.dry_run(limits).await?,
            None => optimizer.run(caller, limits).await?,
        };
        blocking(move || response(&report)).await
    }

    async fn reoptimize_one(&self, caller: &Caller, key: Key) -> Result<Report, Failure> {
        let (view, description) = (&self.handles.view, format!("reoptimize {key}"));
        let (before, old) = (Utilization::now(view), view.get(&key));
        let effects = self
            .operate(caller, description, move |core, now| core.ledger.begin_reoptimize(&key, now))
            .await?;
        let moved = |old: Arc<Reservation>| {
            let event = effects.events.iter().rfind(|event| event.reservation.key() == old.key())?;
            Some(Move::new(old, event.reservation.clone()))
        };
        let moves = Vec::from_iter(old.and_then(moved));
        Ok(Report::of_one([before, Utilization::now(view)], moves, effects.events))
    }
}

fn limits(request: &v1::ReoptimizeRequest) -> Result<OptimizationLimits, Fault> {
    if request.max_moves == Some(0) && !request.name.is_empty() {
        return Err(Fault::invalid("max_moves", "must be at least 1 with a name; a dry run moves nothing"));
    } else if request.target_millionths.is_some_and(|target| target > MILLION) {
        return Err(Fault::invalid("target_millionths", "must be at most 100% of what a link may reserve"));
    }
    let mut limits = OptimizationLimits::default();
    limits.max_moves = request.max_moves.map(|most| most as usize);
    limits.target = request
        .target_millionths
        .map(|target| Ratio::from_trillionths(u64::from(target) * u64::from(MILLION)));
    Ok(limits)
}

fn response(report: &Report) -> v1::ReoptimizeResponse {
    v1::ReoptimizeResponse {
        impact: impact(Event::condensed(&report.events), &[]),
        peak_before: report.before.peak(),
        peak_after: report.after.peak(),
        lower_bound: report.lower_bound,
        moves: first(MAX_LISTED_MOVES, report.moves.iter().map(listed)),
        move_count: report.moves.len() as u64,
        skipped: report.skipped as u64,
    }
}

/// It shows the backup only if the working route stays.
fn listed(Move { before, after, .. }: &Move) -> v1::PlannedMove {
    let names = |lsp: &Reservation, route: &Option<Route>| -> Vec<String> {
        route.iter().flat_map(|route| lsp.links(route)).map(Into::into).collect()
    };
    let backup = names(before, &before.working) == names(after, &after.working);
    let [old, new] = [before, after].map(|lsp| if backup { &lsp.backup } else { &lsp.working });
    let nodes = |lsp: &Reservation, route: &Option<Route>| {
        route.iter().flat_map(|route| lsp.nodes(route)).map(Into::into).collect()
    };
    v1::PlannedMove {
        name: (&after.key().name).into(),
        owner: after.key().owner.as_ref().map(Into::into).unwrap_or_default(),
        bandwidth_bps: after.bandwidth().bps(),
        old_nodes: nodes(before, old),
        old_links: names(before, old),
        new_nodes: nodes(after, new),
        new_links: names(after, new),
        backup,
    }
}
