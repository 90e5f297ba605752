//! From records to the ledger's types. Those of reservations are read in place, by the tags in `format`.

use std::error::Error;

use crm_ledger::{
    Constraints, Element, Ended, Key, Outages, Priority, Request, Signaling, Stored, StoredRoute, Terms,
    TroubleKind,
};
use crm_proto::v1;
use crm_routing::{Bounds, Sla, Totals, Traffic};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Ratio, Span, Time};
use prost::Message;

use crate::edit_text::read_edit;
use crate::protobuf::{Fields, Reader};
use crate::{SensorState, TopologyState, author, format};

pub(crate) type Decoded<T> = Result<T, Box<dyn Error>>;

pub(crate) fn topology_state(
    site: format::TopologyState,
    sensed: SensorState,
    warnings: &mut Vec<String>,
) -> Decoded<(Outages, TopologyState)> {
    let (mut outages, mut layout) = (Outages::new(), TopologyState { sensed, ..TopologyState::default() });
    for outage in site.outages {
        outages.insert(element(&outage.element)?, outage.state.parse()?);
    }
    for edit in site.edits {
        let element = element(&edit.element)?;
        let edit = read_edit(&element, [edit.in_file, edit.edited], warnings);
        layout.edits.extend(edit.map(|edit| (element, edit)));
    }
    layout.parallel.extend(site.parallel.into_iter().map(|group| (group.name, group.count)));
    Ok((outages, layout))
}

pub(crate) fn key<const N: usize>(fields: &Fields<'_, N>) -> Decoded<Key> {
    Ok(Key { owner: fields.optional_text(1)?.map(Name::new).transpose()?, name: fields.text(2)?.parse()? })
}

pub(crate) fn names(texts: &[String]) -> Decoded<Vec<Name>> {
    Ok(texts.iter().map(|text| Name::new(text)).collect::<Result<_, _>>()?)
}

fn element(element: &format::Element) -> Decoded<Element> {
    Ok(if element.is_node { Element::Node } else { Element::Link }(element.name.parse()?))
}

pub(crate) fn ended(record: &[u8]) -> Decoded<Ended> {
    let fields = Fields::<5>::read(record)?;
    let at = Time::from_nanos(fields.number(4)?);
    Ok(Ended { key: key(&fields)?, fingerprint: fields.number(3)?, at, has_expired: fields.flag(5)? })
}

/// The fields of a reservation's record, up to its greatest tag.
type LiveFields<'a> = Fields<'a, 63>;

fn request(fields: &LiveFields<'_>) -> Decoded<Request> {
    let bounds = Bounds {
        latency: fields.optional_number(6)?.map(Span::from_nanos),
        jitter: fields.optional_number(17)?.map(Span::from_nanos),
        loss: fields.optional_number(18)?.map(Ratio::from_trillionths),
        hops: fields.optional_number(19)?,
    };
    let sla = Sla { traffic: traffic(fields.bytes(5)?.unwrap_or_default())?, bounds };
    let mut request = Request::new(key(fields)?, fields.text(3)?.parse()?, fields.text(4)?.parse()?, sla);
    request.start = fields.optional_number(20)?.map(Time::from_nanos);
    request.start_delay = fields.optional_number(35)?.map(Span::from_nanos);
    request.duration = fields.optional_number(7)?.map(Span::from_nanos);
    request.class = fields.optional_text(22)?.map(Name::new).transpose()?;
    request.priority = Priority::new(Some(fields.number(13)?), Some(fields.number(14)?))?;
    if let Some(rules) = fields.bytes(29)? {
        request.constraints = Some(Constraints::try_from(&v1::Constraints::decode(rules)?)?.into());
    } else if let Some(rules) = fields.bytes(23)? {
        request.constraints = Some(format_1_constraints(&Message::decode(rules)?)?.into());
    }
    request.origin = fields.optional_text(26)?.map(str::parse).transpose()?.unwrap_or_default();
    request.setup = fields.optional_text(27)?.map(str::parse).transpose()?;
    Ok(request)
}

pub(crate) fn live(record: &[u8]) -> Decoded<Stored> {
    let fields = LiveFields::read(record)?;
    let mut terms = Terms::new(request(&fields)?, fields.number(8)?, Time::from_nanos(fields.number(9)?));
    if let Some(amended) = fields.bytes(30)? {
        let amended = request(&LiveFields::read(amended)?)?;
        if amended.key != terms.request.key {
            return Err("a reservation is amended under another name".into());
        }
        terms.amend(amended);
    }
    if let Some(resized) = fields.bytes(16)? {
        terms.amend(terms.present().with_traffic(traffic(resized)?));
    }
    terms.admitted_by = author::read(fields.bytes(54)?, &terms.request.key)?;
    terms.policer_bytes = fields.number(15)?;
    terms.end = Time::from_nanos(fields.number(10)?);
    terms.has_started = !fields.flag(21)?;
    terms.last_bandwidth = Bandwidth::from_bps(fields.number(31)?);
    terms.booked_until = fields.optional_number(32)?.map(Time::from_nanos);
    terms.is_avoiding_maintenance = fields.flag(33)?;
    (terms.is_reoptimized, terms.is_avoiding_failed_path) = (fields.flag(50)?, fields.flag(51)?);
    terms.revision = fields.number::<u64>(34)?.saturating_add(1);
    terms.demand_set = fields.optional_text(40)?.map(Into::into);
    terms.trouble = fields.optional_text(25)?.map(Into::into);
    terms.trouble_kind = match (fields.optional_text(53)?, &terms.trouble) {
        (Some(kind), _) => kind.parse()?,
        // Format 1 has only the text, and began that of every shortage with these words.
        (None, Some(text)) if text.starts_with("it needs ") => TroubleKind::Shortage,
        (None, _) => TroubleKind::Other,
    };
    if let Some(state) = fields.bytes(28)? {
        terms.signaling = Some(signaling(Message::decode(state)?)?.into());
    }
    let working = fields.bytes(12)?.map(route).transpose()?;
    let backup = fields.bytes(24)?.map(route).transpose()?;
    Ok(Stored { terms, class: fields.text(11)?.parse()?, working, backup })
}

fn traffic(message: &[u8]) -> Decoded<Traffic> {
    let fields = Fields::<5>::read(message)?;
    let (rate, burst_bytes) = (Bandwidth::from_bps(fields.number(1)?), fields.number(4)?);
    Ok(match fields.optional_text(2)? {
        Some(codec) => Traffic::Calls {
            count: fields.number(1)?,
            codec: codec.parse()?,
            silence_suppression: fields.flag(3)?,
        },
        None if burst_bytes > 0 => Traffic::Bursty { rate, burst_bytes, packet_bytes: fields.number(5)? },
        None => Traffic::Rate(rate),
    })
}

fn route(message: &[u8]) -> Decoded<StoredRoute> {
    let (mut reader, mut hops, mut numbers) = (Reader(message), 0, [0; 5]);
    while let Some((tag, value)) = reader.field()? {
        match tag {
            1 => hops += 1,
            2..=6 => numbers[tag as usize - 2] = value.number()?,
            _ => {}
        }
    }
    let (mut reader, mut links) = (Reader(message), Vec::with_capacity(hops));
    while links.len() < hops
        && let Some((tag, value)) = reader.field()?
    {
        if tag == 1 {
            links.push(value.text()?.parse()?);
        }
    }
    let [bandwidth, delay, jitter, attenuation, slowest] = numbers;
    let totals = Totals {
        hops: hops.try_into()?,
        delay: Span::from_nanos(delay),
        jitter: Span::from_nanos(jitter),
        attenuation,
        slowest: Bandwidth::from_bps(slowest),
    };
    Ok(StoredRoute { links, bandwidth: Bandwidth::from_bps(bandwidth), totals })
}

fn signaling(record: format::Signaling) -> Decoded<Signaling> {
    let mut signaling = Signaling::default();
    signaling.state = record.state.parse()?;
    signaling.problem = record.problem.map(Into::into);
    signaling.color = record.color;
    signaling.binding_sid = record.binding_sid;
    signaling.setup = record.setup.as_deref().map(str::parse).transpose()?;
    signaling.lsp_name = record.lsp_name.as_deref().map(Name::new).transpose()?;
    signaling.labels = record.labels;
    signaling.backup_state = record.backup_state.as_deref().map(str::parse).transpose()?;
    Ok(signaling)
}

fn format_1_constraints(record: &format::Format1Constraints) -> Decoded<Constraints> {
    let mut rules = Constraints::default();
    rules.include_any = names(&record.include_any)?;
    rules.include_all = names(&record.include_all)?;
    rules.exclude_any = names(&record.exclude_any)?;
    rules.exclude_nodes = names(&record.exclude_nodes)?;
    rules.exclude_links = names(&record.exclude_links)?;
    rules.exclude_srlgs = names(&record.exclude_srlgs)?;
    rules.path_nodes = names(&record.path_nodes)?;
    rules.path_links = names(&record.path_links)?;
    rules.two_way = record.two_way;
    rules.max_metric = record.max_metric;
    rules.protection = record.protection.as_deref().map(str::parse).transpose()?;
    Ok(rules)
}
