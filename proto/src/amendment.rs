//! From the message of an amendment to the change that it makes to a reservation's terms.

use std::sync::Arc;

use crm_ledger::{Amendment, Constraints, Fault, Key, NewEnd, Priority, Request};
use crm_topology::text::{did_you_mean, quoted};

use crate::{constraints, read, v1};

/// What can be cleared beside the constraints.
const CLEARABLE: [&str; 6] = ["latency", "jitter", "loss", "max_hops", "traffic_class", "duration"];

/// The reservation that the message names, and the change to it.
pub fn amendment(message: v1::AmendRequest) -> Result<(Key, Amendment), Fault> {
    let v1::AmendRequest { terms, clear, end_time, revision } = message;
    let terms = terms.unwrap_or_default();
    let key = read::key(&terms.owner, &terms.name)?;
    check_clearable(&clear)?;
    if terms.alternatives > 0 {
        return Err(Fault::invalid("alternatives", "are listed only for a new request"));
    }
    let is_cleared = |field: &str| clear.iter().any(|cleared| cleared == field);
    let end =
        match (read::span("duration", terms.duration)?, read::time("end", end_time)?, is_cleared("duration"))
        {
            (None, None, false) => NewEnd::SameDuration,
            (Some(duration), None, false) => NewEnd::After(duration),
            (None, Some(end), false) => NewEnd::At(end),
            (None, None, true) => NewEnd::Never,
            _ => return Err(Fault::invalid("duration", "give only one of a duration, an end, and no end")),
        };
    let ends = [
        read::optional_name("source", &terms.source)?,
        read::optional_name("destination", &terms.destination)?,
    ];
    let traffic = terms.traffic.map(|traffic| read::traffic(Some(traffic))).transpose()?;
    let (bounds, class) = (read::bounds_of(&terms)?, read::optional_name("class", &terms.traffic_class)?);
    let start = (read::time("start", terms.start_time)?, read::span("start", terms.start_delay)?);
    let rules = terms.constraints.as_ref().map(Constraints::try_from).transpose()?.unwrap_or_default();
    let (setup, hold) = (terms.setup_priority, terms.hold_priority);

    let mut amendment = Amendment::new(move |request: &mut Request| {
        let is_kept = |field: &str| clear.iter().all(|cleared| cleared != field);
        for (end, given) in [&mut request.source, &mut request.destination].into_iter().zip(&ends) {
            given.iter().for_each(|given| end.clone_from(given));
        }
        request.sla.traffic = traffic.unwrap_or(request.sla.traffic);
        let old = &mut request.sla.bounds;
        old.latency = bounds.latency.or(old.latency.filter(|_| is_kept("latency")));
        old.jitter = bounds.jitter.or(old.jitter.filter(|_| is_kept("jitter")));
        old.loss = bounds.loss.or(old.loss.filter(|_| is_kept("loss")));
        old.hops = bounds.hops.or(old.hops.filter(|_| is_kept("max_hops")));
        request.class = class.clone().or(request.class.take().filter(|_| is_kept("traffic_class")));
        if start != (None, None) {
            (request.start, request.start_delay) = start;
        }
        if setup.or(hold).is_some() {
            request.priority = Priority::new(setup.or(Some(request.priority.setup().into())), hold)?;
        }
        let mut amended = request.constraints.take().map(Arc::unwrap_or_clone).unwrap_or_default();
        constraints::amend(&mut amended, &rules, &clear);
        // Sharing ends with the protection, unless this amendment asks for it.
        amended.shared_backup &= amended.protection.is_some() || rules.shared_backup;
        request.constraints = (amended != Constraints::default()).then(|| amended.into());
        Ok(())
    });
    (amendment.end, amendment.revision) = (end, revision);
    Ok((key, amendment))
}

fn check_clearable(fields: &[String]) -> Result<(), Fault> {
    let known = || CLEARABLE.iter().chain(constraints::FIELDS).copied();
    match fields.iter().find(|field| known().all(|known| known != **field)) {
        Some(field) => {
            let hint = did_you_mean(field, known());
            Err(Fault::invalid("clear", format!("{} is no term that can be cleared{hint}", quoted(field))))
        }
        None => Ok(()),
    }
}
