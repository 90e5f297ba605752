//! What a request would get. It is decided by the writer, like any other, and books nothing.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::{Extension, Json};
use crm_ledger::{Constraints, Denial, Fault, Flags, Priority, Request};
use crm_proto::read;
use crm_routing::{Bounds, Sla, Traffic};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Handles;
use super::{Problem, activity, reservations};
use crate::access::Caller;
use crate::command::{Answer, Command};

/// As they were typed, in the units of the command line. One that is empty was not given.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Form {
    source: String,
    destination: String,
    bandwidth: String,
    calls: String,
    codec: String,
    silence_suppression: String,
    latency: String,
    jitter: String,
    loss: String,
    max_hops: String,
    class: String,
    setup_priority: String,
    protection: String,
    two_way: String,
}

fn field<T: FromStr<Err: Display>>(name: &'static str, text: &str) -> Result<Option<T>, Fault> {
    let text = Some(text.trim()).filter(|text| !text.is_empty());
    text.map(|text| text.parse().map_err(|problem| Fault::invalid(name, problem))).transpose()
}

fn number(name: &'static str, text: &str) -> Result<Option<u32>, Fault> {
    field(name, text).map_err(|_| Fault::invalid(name, "must be a whole number, under 4 billion"))
}

impl Form {
    fn request(&self) -> Result<Request, Fault> {
        let source = read::name("source", self.source.trim())?;
        let destination = read::name("destination", self.destination.trim())?;
        let traffic = match (field("bandwidth", &self.bandwidth)?, number("calls", &self.calls)?) {
            (Some(rate), None) => Traffic::Rate(rate),
            (None, Some(count)) => Traffic::Calls {
                count,
                codec: field("codec", &self.codec)?.unwrap_or_default(),
                silence_suppression: field("silence_suppression", &self.silence_suppression)? == Some(true),
            },
            _ => return Err(Fault::invalid("bandwidth", "give either a bandwidth or a number of calls")),
        };
        let bounds = Bounds {
            latency: field("latency", &self.latency)?,
            jitter: field("jitter", &self.jitter)?,
            loss: field("loss", &self.loss)?,
            hops: number("max_hops", &self.max_hops)?,
        };
        let key = read::key("", &uuid::Uuid::new_v4().to_string())?;
        let mut request = Request::new(key, source, destination, Sla { traffic, bounds });
        request.class = field("class", &self.class)?;
        request.priority = Priority::new(number("setup_priority", &self.setup_priority)?, None)?;
        let mut rules = Constraints::default();
        rules.protection = field("protection", &self.protection)?;
        rules.two_way = field("two_way", &self.two_way)? == Some(true);
        request.constraints = (rules != Constraints::default()).then(|| rules.into());
        Ok(request)
    }
}

pub(super) async fn answer(
    State(handles): State<Arc<Handles>>,
    Extension(caller): Extension<Caller>,
    form: Result<Query<Form>, QueryRejection>,
) -> Result<Json<Value>, Problem> {
    let request = form?.request()?;
    let command = Command::Reserve(request, Flags { dry_run: true, offer: true });
    let _permit = handles.page.dry_runs.take().await?;
    let Answer::Decided(_, decision) = handles.queue.command(&caller, command).await? else {
        unreachable!("a request is answered with a decision")
    };
    Ok(Json(match decision {
        Ok(granted) => json!({
            "admitted": reservations::describe(&granted.reservation),
            "preempted": granted.preempted.len(),
        }),
        Err(Denial::Refused(refusal)) => json!({ "refused": activity::describe(&refusal) }),
        Err(Denial::Fault(fault)) => return Err(fault.into()),
    }))
}
