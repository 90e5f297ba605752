//! Sends the commands, and tallies their answers.

use std::time::Instant;

use crm_client::{Connection, Reply};
use crm_ledger::Reason;
use crm_proto::Keyword;
use crm_proto::v1::bulk_request::Command;
use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::reserve_response::Outcome;
use crm_traffic::Step;
use crm_traffic::decisions::Decision;
use futures_util::stream::{BoxStream, StreamExt};
use tonic::{Code, Status};

use crate::{Pace, Report};

type Client = ReservationServiceClient<Connection>;
type Commands = BoxStream<'static, (Option<Instant>, Command)>;

/// How commands travel, and the most that may be unanswered at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// In order, on one `Bulk` stream.
    Stream(usize),
    /// As a call each. They keep their order only if one goes at a time.
    Unary(usize),
}

/// A callback for each answer, with the reservation's name, and the decision unless it was a release.
pub type Observer<'a> = &'a mut (dyn FnMut(&str, Option<Decision>) + Send);

/// A command that was sent and not yet answered.
struct Sent {
    name: String,
    is_request: bool,
    due: Instant,
}

impl Sent {
    fn new(due: Option<Instant>, command: &Command) -> Self {
        let name = match command {
            Command::Reserve(request) => &request.name,
            Command::Release(request) => &request.name,
            Command::Renew(request) => &request.name,
            Command::Resize(request) => &request.name,
        };
        Self {
            name: name.clone(),
            is_request: matches!(command, Command::Reserve(_)),
            due: due.unwrap_or_else(Instant::now),
        }
    }
}

/// Sends every step, or as many as go before the daemon is lost and no other takes over.
pub async fn run(
    connection: Connection,
    steps: impl Iterator<Item = Step> + Send + 'static,
    pace: Pace,
    transport: Transport,
    observer: Observer<'_>,
) -> Report {
    let (start, mut report) = (Instant::now(), Report::default());
    let mut tally = |sent: Sent, answer| {
        report.count(sent.due.elapsed());
        let decision = count_answer(&mut report, answer, sent.is_request);
        observer(&sent.name, decision.filter(|_| sent.is_request));
    };
    let commands = pace.commands(steps);
    let ending = match transport {
        Transport::Stream(window) => {
            let tagged = commands.map(|(due, command)| (Sent::new(due, &command), command));
            connection.bulk(tagged, window, &mut tally).await
        }
        Transport::Unary(window) => unary(Client::new(connection), commands, window, &mut tally).await,
    };
    if let Err(status) = ending {
        report.first_error.get_or_insert_with(|| status.message().to_owned());
    }
    report.elapsed = start.elapsed();
    report
}

async fn unary(
    client: Client,
    commands: Commands,
    window: usize,
    tally: &mut impl FnMut(Sent, Reply),
) -> Result<(), Status> {
    let call = |(due, command)| {
        let (sent, mut client) = (Sent::new(due, &command), client.clone());
        async move {
            let answer = match command {
                Command::Reserve(request) => {
                    client.reserve(request).await.map(|response| Answer::Reserve(response.into_inner()))
                }
                Command::Release(request) => {
                    client.release(request).await.map(|response| Answer::Release(response.into_inner()))
                }
                Command::Renew(request) => {
                    client.renew(request).await.map(|response| Answer::Renew(response.into_inner()))
                }
                Command::Resize(request) => {
                    client.resize(request).await.map(|response| Answer::Resize(response.into_inner()))
                }
            };
            (sent, answer)
        }
    };
    // Once the daemon is lost no more calls are made, and those under way are still counted.
    let (commands, stop) = futures_util::stream::abortable(commands);
    let mut answers = commands.map(call).buffer_unordered(window);
    while let Some((sent, answer)) = answers.next().await {
        if answer.as_ref().is_err_and(|status| matches!(status.code(), Code::Unavailable | Code::Unknown)) {
            stop.abort();
        }
        tally(sent, answer.into());
    }
    Ok(())
}

/// Counts an answer in the report. Gives the decision, unless it was a release.
fn count_answer(
    report: &mut Report,
    Reply { answer, was_resent, .. }: Reply,
    is_request: bool,
) -> Option<Decision> {
    let message = match answer {
        Answer::Reserve(response) => match response.outcome {
            Some(Outcome::Reservation(reservation)) => {
                report.admitted += 1;
                report.repeated += u64::from(response.repeated);
                let path = reservation.path.unwrap_or_default();
                return Some(Decision::Admitted { bandwidth_bps: path.bandwidth_bps, links: path.links });
            }
            Some(Outcome::Refusal(refusal)) => {
                // A later daemon may know reasons that this does not.
                let reason =
                    Reason::from_number("reason", refusal.reason).ok().flatten().unwrap_or(Reason::Policy);
                *report.refusals.entry(reason.name()).or_default() += 1;
                return Some(Decision::Refused(reason));
            }
            None => "the daemon gave an empty answer".to_owned(),
        },
        // An earlier leader admitted the request, and the reservation has since ended. Its path is not known.
        Answer::Error(error) if is_request && was_resent && error.code == Code::FailedPrecondition as i32 => {
            report.admitted += 1;
            report.repeated += 1;
            return Some(Decision::Admitted { bandwidth_bps: 0, links: Vec::new() });
        }
        // A trace may release a request that was refused, which is no error.
        Answer::Error(error) if !is_request && error.code == Code::NotFound as i32 => {
            report.released += 1;
            return None;
        }
        Answer::Release(_) => {
            report.released += 1;
            return None;
        }
        Answer::Renew(_) | Answer::Resize(_) => "the daemon answered another command".to_owned(),
        Answer::Error(error) => error.message,
    };
    report.errors += 1;
    report.first_error.get_or_insert(message);
    Some(Decision::Error)
}
