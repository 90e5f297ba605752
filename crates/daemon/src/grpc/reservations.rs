//! `ReservationService`.

use crm_ledger::{Fault, Key};
use crm_proto::v1::bulk_request::Command as Asked;
use crm_proto::v1::bulk_response::Answer as Answered;
use crm_proto::v1::reservation_service_server::ReservationService;
use crm_proto::{Keyword, read, timestamp, v1};
use futures_util::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use super::filter::Filter;
use super::{
    Api, Failure, Permits, Reply, agent, bulk, caller, commands, listing, rehearse, reply, together, watch,
};
use crate::access::Caller;
use crate::command::{Answer, Command};
use crate::history::{self, Line};

impl Api {
    async fn command(&self, caller: &Caller, command: Result<Command, Fault>) -> Result<Answer, Failure> {
        self.handles.queue.command(caller, command?).await.inspect_err(|failure| self.handles.count(failure))
    }

    pub(super) fn stream_places(&self, caller: &Caller) -> Result<Permits, Failure> {
        let share =
            caller.account().streams.take().map_err(|denied| self.handles.access.record_denial(denied))?;
        Ok([self.streams.take()?, share])
    }

    /// The key that a caller means, and may read.
    fn own_key(&self, caller: &Caller, owner: &str, name: &str) -> Result<Key, Failure> {
        let mut key = read::key(owner, name)?;
        caller.own(&mut key.owner).map_err(|denied| self.handles.access.record_denial(denied))?;
        Ok(key)
    }

    /// Confines a tenant's filter to its own reservations.
    fn confine(&self, caller: &Caller, filter: &mut Option<v1::Filter>) -> Result<(), Failure> {
        if caller.tenant().is_some() {
            let given = &mut filter.get_or_insert_default().owner;
            let mut owner = read::optional_name("filter.owner", given.as_deref().unwrap_or_default())?;
            caller.own(&mut owner).map_err(|denied| self.handles.access.record_denial(denied))?;
            *given = owner.as_ref().map(String::from);
        }
        Ok(())
    }
}

/// A unary call is a `Bulk` command alone, and gets the answer of the same kind.
macro_rules! unary {
    ($api:expr, $kind:ident, $request:expr) => {{
        let (caller, command) = (caller(&$request), commands::command(Asked::$kind($request.into_inner())));
        match commands::answer($api.command(&caller, command).await?).map_err(Failure::from)? {
            Answered::$kind(response) => Ok(Response::new(response)),
            _ => unreachable!("an answer is of its command's kind"),
        }
    }};
}

#[tonic::async_trait]
impl ReservationService for Api {
    type ApplyStream = BoxStream<'static, Result<v1::ApplyResponse, Status>>;
    type BulkStream = BoxStream<'static, Result<v1::BulkResponse, Status>>;
    type RehearseStream = BoxStream<'static, Result<v1::RehearseResponse, Status>>;
    type WatchStream = BoxStream<'static, Result<v1::WatchResponse, Status>>;

    async fn reserve(&self, request: Request<v1::ReserveRequest>) -> Reply<v1::ReserveResponse> {
        unary!(self, Reserve, request)
    }

    async fn reserve_together(
        &self,
        request: Request<v1::ReserveTogetherRequest>,
    ) -> Reply<v1::ReserveTogetherResponse> {
        let (caller, command) = (caller(&request), together::command(request.into_inner()));
        reply(together::response(self.command(&caller, command).await?))
    }

    async fn release(&self, request: Request<v1::ReleaseRequest>) -> Reply<v1::ReleaseResponse> {
        unary!(self, Release, request)
    }

    async fn renew(&self, request: Request<v1::RenewRequest>) -> Reply<v1::RenewResponse> {
        unary!(self, Renew, request)
    }

    async fn resize(&self, request: Request<v1::ResizeRequest>) -> Reply<v1::ResizeResponse> {
        unary!(self, Resize, request)
    }

    async fn amend(&self, request: Request<v1::AmendRequest>) -> Reply<v1::AmendResponse> {
        let (caller, command) = (caller(&request), commands::amendment(request.into_inner()));
        reply(commands::amend_response(self.command(&caller, command).await?))
    }

    async fn get_availability(
        &self,
        request: Request<v1::GetAvailabilityRequest>,
    ) -> Reply<v1::GetAvailabilityResponse> {
        reply(self.availability(&caller(&request), request.into_inner()).await)
    }

    async fn bulk(&self, request: Request<Streaming<v1::BulkRequest>>) -> Reply<Self::BulkStream> {
        let caller = caller(&request);
        let places = self.stream_places(&caller)?;
        Ok(Response::new(bulk::serve(self.handles.clone(), caller, request.into_inner(), places)))
    }

    async fn apply(&self, request: Request<Streaming<v1::ApplyRequest>>) -> Reply<Self::ApplyStream> {
        self.apply_for(&caller(&request), request.into_inner()).await.map(Response::new)
    }

    async fn rehearse(
        &self,
        request: Request<Streaming<v1::RehearseRequest>>,
    ) -> Reply<Self::RehearseStream> {
        let caller = caller(&request);
        let copy = self.handles.copier.copy_for_requests(self.copy_places(&caller)?).await;
        let (ledger, places) = copy.inspect_err(|failure| self.handles.count(failure))?;
        Ok(Response::new(rehearse::serve(self.handles.clone(), caller, ledger, request.into_inner(), places)))
    }

    async fn get_reservation(
        &self,
        request: Request<v1::GetReservationRequest>,
    ) -> Reply<v1::GetReservationResponse> {
        let key = self.own_key(&caller(&request), &request.get_ref().owner, &request.get_ref().name)?;
        let found = self.handles.view.get(&key).ok_or(Fault::NotFound(key));
        reply(found.map(|one| v1::GetReservationResponse {
            reservation: Some(agent::readings::reservation(&self.handles, &one)),
        }))
    }

    async fn get_history(&self, request: Request<v1::GetHistoryRequest>) -> Reply<v1::GetHistoryResponse> {
        let caller = caller(&request);
        let key = self.own_key(&caller, &request.get_ref().owner, &request.get_ref().name)?;
        let entry = |Line { time, change, cause, by, reason }| v1::HistoryEntry {
            time: Some(timestamp(time)),
            change: change.number(),
            cause: cause.map_or(0, Keyword::number),
            by,
            reason,
        };
        let found = history::read(&self.handles.view, key, caller.tenant());
        reply(found.map(|(lines, omitted)| v1::GetHistoryResponse {
            entries: lines.into_iter().map(entry).collect(),
            omitted,
        }))
    }

    async fn list_reservations(
        &self,
        mut request: Request<v1::ListReservationsRequest>,
    ) -> Reply<v1::ListReservationsResponse> {
        self.confine(&caller(&request), &mut request.get_mut().filter)?;
        reply(listing::reservations(&self.handles, request.into_inner()))
    }

    async fn watch(&self, request: Request<v1::WatchRequest>) -> Reply<Self::WatchStream> {
        let (caller, mut filter) = (caller(&request), request.into_inner().filter);
        self.confine(&caller, &mut filter)?;
        let places = self.stream_places(&caller)?;
        reply(
            Filter::read(filter, &self.handles)
                .map(|filter| watch::serve(self.handles.clone(), &caller, filter, places)),
        )
    }
}
