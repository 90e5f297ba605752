//! `DaemonService`.

use crm_proto::v1::daemon_service_server::DaemonService;
use crm_proto::{duration, v1};
use crm_store::Backup;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};

use super::{Api, Failure, Reply, blocking, caller};

const PART_BYTES: usize = 1 << 20;

#[tonic::async_trait]
impl DaemonService for Api {
    type BackupStream = BoxStream<'static, Result<v1::BackupResponse, Status>>;

    async fn get_leader(&self, _: Request<v1::GetLeaderRequest>) -> Reply<v1::GetLeaderResponse> {
        let can_fail_over = self.handles.config.uses_etcd();
        Ok(Response::new(match self.handles.status.leadership.term() {
            Ok(term) => v1::GetLeaderResponse { is_leader: true, can_fail_over, term, ..Default::default() },
            Err(standby) => v1::GetLeaderResponse {
                can_fail_over,
                leader: standby.leader.unwrap_or_default(),
                problem: standby.problem.unwrap_or_default(),
                staleness: self.handles.status.leadership.staleness().map(|age| duration(age.into())),
                ..Default::default()
            },
        }))
    }

    async fn backup(&self, request: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        let (caller, location) = (caller(&request), self.handles.config.location());
        let place = self.backups.take()?;
        let (file, place) =
            blocking(move || (Backup::take(&location).map(|backup| backup.encode()), place)).await?;
        let file = file.map_err(Failure::Store)?;
        self.handles.access.audit.command(&caller, "backup");
        let starts = (0..file.len()).step_by(PART_BYTES);
        let part = move |start: usize| {
            let _held = &place;
            Ok(v1::BackupResponse { data: file[start..file.len().min(start + PART_BYTES)].to_vec() })
        };
        // A file that is cut short fails its checksum.
        Ok(Response::new(
            stream::iter(starts).map(part).take_until(caller.revoked().cancelled_owned()).boxed(),
        ))
    }
}
