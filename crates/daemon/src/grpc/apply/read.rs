//! Reads a set of demands from its stream, within the caller's rights.

use std::time::Duration;

use crm_ledger::{Demand, DemandSet, Fault, Key};
use crm_proto::{read, v1};
use foldhash::HashSet;
use prost::Message;
use tonic::{Status, Streaming};

use crate::access::{Caller, Denied, Role};
use crate::failure::{Failure, unreadable};

const MAX_DEMANDS: u32 = 2_000_000;
const MAX_BYTES: usize = 256 << 20;
/// The client's other sets wait while one is read.
const MAX_TIME: Duration = Duration::from_secs(60);

pub(super) struct ParsedDemands {
    /// The demands that are sound.
    pub(super) set: DemandSet,
    /// The place of each of those in the stream.
    pub(super) places: Vec<usize>,
    /// The others, by their places.
    pub(super) errors: Vec<(usize, Failure)>,
    pub(super) is_atomic: bool,
    pub(super) is_dry_run: bool,
}

pub(super) async fn read(
    caller: &Caller,
    requests: Streaming<v1::ApplyRequest>,
) -> Result<ParsedDemands, Status> {
    let late = |_| {
        Err(Status::deadline_exceeded(format!(
            "the demands did not all come within {} s",
            MAX_TIME.as_secs()
        )))
    };
    tokio::time::timeout(MAX_TIME, read_all(caller, requests)).await.unwrap_or_else(late)
}

async fn read_all(
    caller: &Caller,
    mut requests: Streaming<v1::ApplyRequest>,
) -> Result<ParsedDemands, Status> {
    let mut message = requests.message().await.map_err(unreadable)?.unwrap_or_default();
    let options = message.options.take().unwrap_or_default();
    let (mut asked, mut keys, mut bytes) = (ParsedDemands::new(caller, &options)?, HashSet::default(), 0);
    let invalid = |field, problem: String| Status::from(Failure::from(Fault::invalid(field, problem)));
    loop {
        bytes += message.encoded_len();
        if message.options.is_some() {
            return Err(invalid("options", "belong in the first message alone".to_owned()));
        } else if bytes > MAX_BYTES {
            return Err(Status::resource_exhausted(format!(
                "the demands are over the limit of {MAX_BYTES} bytes"
            )));
        } else if asked.count() + message.demands.len() > options.demand_count as usize {
            return Err(invalid(
                "demand_count",
                format!("is {}, and the stream has more", options.demand_count),
            ));
        }
        message.demands.into_iter().for_each(|demand| asked.add(caller, demand, &mut keys));
        let Some(next) = requests.message().await.map_err(unreadable)? else { break };
        message = next;
    }
    // A stream that its client has cancelled ends as a whole one does, and must not prune the rest.
    if asked.count() < options.demand_count as usize {
        return Err(invalid(
            "demand_count",
            format!("is {}, and the stream has {}", options.demand_count, asked.count()),
        ));
    }
    // A demand that is at fault is not in the set, and its reservation must not be pruned for that.
    asked.set.prunes &= asked.errors.is_empty();
    Ok(asked)
}

impl ParsedDemands {
    fn new(caller: &Caller, options: &v1::ApplyOptions) -> Result<Self, Failure> {
        if caller.role() == Role::Viewer && !options.dry_run {
            return Err(Denied::Role(Role::Viewer).into());
        } else if options.demand_count > MAX_DEMANDS {
            return Err(Fault::invalid("demand_count", format!("must be at most {MAX_DEMANDS}")).into());
        } else if options.prune && options.demand_set.is_empty() {
            return Err(Fault::invalid("demand_set", "is needed to prune").into());
        }
        let mut set = DemandSet::default();
        set.name = read::optional_name("demand_set", &options.demand_set)?.map(|name| (*name).into());
        (set.owner, set.prunes, set.makes_room) =
            (read::optional_name("owner", &options.owner)?, options.prune, options.make_room);
        caller.own(&mut set.owner)?;
        if set.makes_room {
            caller.may_make_room()?;
        }
        Ok(Self {
            set,
            places: Vec::new(),
            errors: Vec::new(),
            is_atomic: options.atomic,
            is_dry_run: options.dry_run,
        })
    }

    fn count(&self) -> usize {
        self.places.len() + self.errors.len()
    }

    fn add(&mut self, caller: &Caller, message: v1::Demand, keys: &mut HashSet<Key>) {
        let place = self.count();
        match self.demand(caller, message, keys) {
            Ok(demand) => {
                self.set.demands.push(demand);
                self.places.push(place);
            }
            Err(failure) => self.errors.push((place, failure)),
        }
    }

    fn demand(
        &self,
        caller: &Caller,
        message: v1::Demand,
        keys: &mut HashSet<Key>,
    ) -> Result<Demand, Failure> {
        caller.account().spend()?;
        let asked = message.request.unwrap_or_default();
        let of_the_set = [
            ("owner", !asked.owner.is_empty()),
            ("dry_run", asked.dry_run),
            ("counter_offer", asked.counter_offer),
            ("alternatives", asked.alternatives > 0),
            ("make_room", asked.make_room),
        ];
        if let Some((field, _)) = of_the_set.into_iter().find(|&(_, is_set)| is_set) {
            return Err(Fault::invalid(field, "is not for one demand of a set").into());
        } else if message.max_parts > Demand::MAX_PARTS {
            return Err(Fault::invalid("max_parts", format!("must be at most {}", Demand::MAX_PARTS)).into());
        }
        let mut demand = Demand::new(read::request(&asked)?);
        (demand.request.key.owner, demand.max_parts) = (self.set.owner.clone(), message.max_parts.max(1));
        caller.may_classify(&demand.request)?;
        if !keys.insert(demand.request.key.clone()) {
            return Err(Fault::invalid("name", format!("{} is asked for twice", demand.request.key)).into());
        }
        Ok(demand)
    }
}
