//! A spreadsheet with a row for each demand.

use super::attributes::is_absent;
use super::columns::RATE_COLUMN;
use super::demand::{Demand, End, MAX_DEMANDS, Terms};
use super::header::{Field, Header};
use super::options::ReadOptions;
use super::service::Service;
use crate::text::{Column, Fault, Faults, Remarks, Row, Sheet, parse_flag, quoted, with_unit};
use crate::units::{Bandwidth, Span, When};

/// The usual titles of each column after the two ends, and those that stand in if none of them is there.
const FIELDS: [(&[&str], &[&str]); 19] = [
    (RATE_COLUMN, &["requestedbandwidth", "trafficvolume", "cir"]),
    (&["name"], &[]),
    (&["latency", "delay"], &["maxlatency", "maxdelay", "latencybound", "delaybound"]),
    (&["jitter"], &["maxjitter"]),
    (&["loss"], &["maxloss", "packetloss"]),
    (&["hops", "maxhops"], &["hoplimit"]),
    (&["class"], &["trafficclass", "serviceclass", "classofservice", "cos"]),
    (&["priority"], &["setuppriority"]),
    (&["start"], &["starttime", "startdate", "startsat", "begin", "begins", "validfrom", "golive", "date"]),
    (
        &["end"],
        &[
            "endtime",
            "enddate",
            "endsat",
            "ends",
            "until",
            "validuntil",
            "validto",
            "expires",
            "expiry",
            "stop",
            "finish",
        ],
    ),
    (&["duration"], &["holding", "holdingtime", "lifetime"]),
    (&["protection"], &["protect", "protected", "protectiontype", "backup"]),
    (&["sharedbackup"], &["sharedprotection"]),
    (&["via"], &["vianodes", "waypoints", "through"]),
    (&["diversefrom"], &["disjointfrom"]),
    (&["diversity"], &["diversitytype", "disjointness"]),
    (&["split"], &["maxsplit", "maxlsps", "maxpaths"]),
    (&["reversebandwidth"], &["reversebw", "reverserate", "returnbandwidth", "returnrate"]),
    (&["twoway"], &["bidirectional"]),
];

/// Titles of terms that would change what is booked, and that a file cannot give.
const UNSUPPORTED: &str = "path pathnodes pathlinks route explicitpath exclude avoid excludenodes excludelinks \
                           excludesrlgs excludeany includeany includeall affinity affinities srlg srlgs \
                           holdpriority sla calls burst time starttime startdate endtime enddate date \
                           colour colours color colors resilience redundancy minutes hours days weeks months \
                           repeat recurrence schedule";

pub(crate) fn header(options: &ReadOptions) -> Header<'_> {
    let others = FIELDS.map(|(names, other_names)| Field::new(names, other_names));
    let fields = Field::ends().into_iter().chain(others).chain([Field::new(&["status"], &[])]);
    Header { fields: fields.collect(), required: 3, options }
}

pub(crate) fn read(
    header: &Header<'_>,
    sheet: &Sheet<'_>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Demand>, Faults> {
    let columns = sheet.find_columns(std::array::from_fn(|place| header.fields[place].names))?;
    let others = || sheet.columns().filter(|&column| !columns.contains(&Some(column)));
    let status = |column: Column| {
        let service = Service::of(sheet.heading(column))?;
        matches!(service, Service::Status | Service::State).then_some((column, service))
    };
    let zone = others().find(|&column| sheet.heading(column).is_one_of(&["timezone", "tz", "utcoffset"]));
    let is_unsupported =
        |&column: &Column| UNSUPPORTED.split(' ').any(|key| key == sheet.heading(column).key);
    let mut reader = Reader {
        sheet,
        options: header.options,
        columns,
        statuses: others().filter_map(status).collect(),
        zone,
        unread: others().filter(|&column| !header.ignores(sheet, column)).collect(),
        unsupported: others().filter(is_unsupported).collect(),
        remarks: Remarks::default(),
    };
    let used: Vec<_> =
        reader.statuses.iter().map(|&(column, _)| Some(column)).chain(columns).chain([zone]).collect();
    warnings.extend(header.warnings(sheet, &used));
    let mut faults = Faults::default();
    let rows = sheet.rows().map(|row| reader.read_row(&row?));
    let demands = rows.filter_map(|demand| faults.keep(demand).flatten()).take(MAX_DEMANDS + 1).collect();
    warnings.extend(reader.remarks.warnings());
    faults.or(demands)
}

/// Whether the cell says anything but "no".
fn is_set(row: &Row<'_>, column: Column) -> bool {
    row.text(Some(column)).is_some_and(|text| !is_absent(text) && parse_flag(text) != Ok(false))
}

struct Reader<'a> {
    sheet: &'a Sheet<'a>,
    options: &'a ReadOptions,
    /// The two ends, and then those of [`FIELDS`].
    columns: [Option<Column>; 2 + FIELDS.len()],
    statuses: Vec<(Column, Service)>,
    zone: Option<Column>,
    /// Those that are none of [`Self::columns`], and that the user has not said to ignore.
    unread: Vec<Column>,
    unsupported: Vec<Column>,
    remarks: Remarks,
}

impl Reader<'_> {
    /// `None` for a demand whose status rules it out.
    fn read_row(&mut self, row: &Row<'_>) -> Result<Option<Demand>, Fault> {
        let [
            from,
            to,
            rate,
            name,
            latency,
            jitter,
            loss,
            hops,
            class,
            priority,
            start,
            end,
            duration,
            routing @ ..,
        ] = self.columns;
        if self.is_ruled_out(row)? {
            return Ok(None);
        }
        if let Some(&column) = self.unsupported.iter().find(|&&column| is_set(row, column)) {
            let option = quoted(&format!(":ignore={}", self.sheet.title(column)));
            let problem =
                "this would change what is booked, and is not read from a file; use \"mpls-crm request\"";
            return Err(row.fault(column, format_args!("{problem}, or add {option} to the file's name")));
        }
        let node = |column, what| row.word(column)?.map(End::Name).ok_or_else(|| row.missing(what));
        let ends = [node(from, "\"from\" node")?, node(to, "\"to\" node")?];
        let bandwidth = self.rate(row, rate)?.ok_or_else(|| row.missing("bandwidth"))?;
        for (key, column) in [("latency", latency), ("jitter", jitter), ("loss", loss)] {
            row.measured(column)?.into_iter().for_each(|text| self.remarks.check(key, row.line(), &text));
        }
        let (start, duration) = self.period(row, [start, end, duration])?;
        let terms = Terms {
            latency: row.quantity(latency)?,
            jitter: row.quantity(jitter)?,
            loss: row.quantity(loss)?,
            hops: row.whole(hops)?,
            class: row.word(class)?,
            priority: row.whole(priority)?,
            start,
            duration,
            ..self.routing_terms(row, routing, bandwidth)?
        };
        if start.is_none() && duration.is_none() {
            self.refuse_unread_date(row)?;
        }
        Ok(Some(Demand { line: row.line(), name: row.word(name)?, ends, bandwidth, terms }))
    }

    /// A date to come, in a row that would be booked at once and for good, is likely to be its start or its end.
    fn refuse_unread_date(&self, row: &Row<'_>) -> Result<(), Fault> {
        let Some(clock) = &self.options.clock else { return Ok(()) };
        let is_to_come = |&&column: &&Column| {
            let text = row.text(Some(column)).filter(|text| text.contains(['-', '/', '.', ' ']));
            text.is_some_and(
                |text| matches!(When::parse(text, Some(clock)), Ok(When::At(at)) if at > clock.now()),
            )
        };
        let Some(&column) = self.unread.iter().find(is_to_come) else { return Ok(()) };
        let [start, end, ignore] =
            ["start", "end", "ignore"].map(|key| quoted(&format!(":{key}={}", self.sheet.title(column))));
        Err(row.fault(
            column,
            format_args!("this date is not read; add {start}, {end} or {ignore} to the file's name"),
        ))
    }

    /// The time zone that the row gives, or else the title, as in `Start (UTC)` but not `Start (dd/mm/yyyy)`.
    fn zone_of<'r>(&'r self, row: &'r Row<'_>, column: Column) -> Option<&'r str> {
        let is_zone = |text: &&str| {
            let is_abbreviation = text.ends_with('T') && text.bytes().all(|byte| byte.is_ascii_uppercase());
            let lower = text.to_lowercase();
            is_abbreviation
                || ["utc", "gmt", "+", "-"].iter().any(|start| lower.starts_with(start))
                || text.contains('/') && !lower.contains("yy")
        };
        row.text(self.zone).or(self.sheet.heading(column).unit.as_deref().filter(is_zone))
    }

    fn rate(&mut self, row: &Row<'_>, column: Option<Column>) -> Result<Option<Bandwidth>, Fault> {
        let Some((column, text)) = column.zip(row.measured(column)?) else { return Ok(None) };
        let text = with_unit(&text, self.options.get("unit"));
        self.remarks.check("bandwidth", row.line(), &text);
        text.parse().map(Some).map_err(|problem| row.fault(column, problem))
    }

    /// The terms from `protection` onwards, which say how many paths there are and where they go.
    fn routing_terms(
        &mut self,
        row: &Row<'_>,
        columns: [Option<Column>; 8],
        bandwidth: Bandwidth,
    ) -> Result<Terms, Fault> {
        let [protection, shared, _, _, diversity, split, reverse, two_way] =
            columns.map(|column| column.filter(|&column| is_set(row, column)));
        // A node or a reservation may be called "N" or "0".
        let [via, diverse_from] = [columns[2], columns[3]]
            .map(|column| column.filter(|_| !row.text(column).is_some_and(is_absent)));
        let way_back = self.rate(row, reverse)?.or(row.flag(two_way)?.map(|_| bandwidth));
        let terms = Terms {
            protection: row.word(protection)?,
            has_shared_backup: row.flag(shared)?.is_some(),
            via: row.value(via)?.map(Into::into),
            diverse_from: row.word(diverse_from)?,
            diversity: row.word(diversity)?,
            split: row.whole(split)?.filter(|&most| most > 0),
            reverse_bandwidth: way_back.filter(|&rate| rate != Bandwidth::ZERO),
            ..Terms::default()
        };
        let is_one_way =
            row.flag(columns[7].filter(|_| !row.text(columns[7]).is_some_and(is_absent)))? == Some(false);
        let conflicts = [
            (shared.filter(|_| protection.is_none()), "this needs a \"protection\" of link, node or srlg"),
            (diversity.filter(|_| terms.diverse_from.is_none()), "this needs a name under \"diverse_from\""),
            (
                reverse.filter(|_| is_one_way && terms.reverse_bandwidth.is_some()),
                "the demand is not two-way",
            ),
            (
                reverse.filter(|_| bandwidth == Bandwidth::ZERO && terms.reverse_bandwidth.is_some()),
                "the way out has no bandwidth; swap the ends",
            ),
        ];
        match conflicts.into_iter().find_map(|(column, problem)| Some(row.fault(column?, problem))) {
            Some(fault) => Err(fault),
            None => Ok(terms),
        }
    }

    fn is_ruled_out(&mut self, row: &Row<'_>) -> Result<bool, Fault> {
        for &(column, service) in &self.statuses {
            let Some(value) = row.value(Some(column))? else { continue };
            let status = (self.sheet.title(column), value, row.line());
            let is_out = service.rules_out("demand", status, self.options, &mut self.remarks);
            if is_out.map_err(|problem| row.fault(column, problem))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The start, and the duration as given or as it follows from the end.
    fn period(
        &mut self,
        row: &Row<'_>,
        columns: [Option<Column>; 3],
    ) -> Result<(Option<When>, Option<Span>), Fault> {
        let [start, end, duration] =
            columns.map(|column| column.filter(|_| !row.text(column).is_some_and(is_absent)));
        let clock = self.options.clock.as_ref();
        let when = |column: Option<Column>| {
            let parse = |(column, text)| {
                When::parse_in(text, self.zone_of(row, column), clock)
                    .map_err(|problem| row.fault(column, problem))
            };
            column.zip(row.value(column)?).map(parse).transpose()
        };
        let (begins, ends, lasts) = (when(start)?, when(end)?, row.quantity(duration)?);
        if let Some(doubt) = clock.zip(begins).and_then(|(clock, start)| clock.doubt_of_start(start)) {
            self.remarks.note("start", row.line(), doubt);
        }
        let Some((end, ends)) = end.zip(ends) else { return Ok((begins, lasts)) };
        let between = match (begins.unwrap_or(When::After(Span::ZERO)), ends) {
            (When::At(start), When::At(end)) => end - start,
            (When::After(start), When::After(end)) => end.checked_sub(start).unwrap_or_default(),
            _ => return Err(row.fault(end, "give both the start and the end as dates, or give a duration")),
        };
        match lasts {
            _ if between == Span::ZERO => Err(row.fault(end, "the end is not after the start")),
            Some(lasts) if lasts != between => Err(row
                .fault(end, format_args!("this is {between} after the start, but the duration is {lasts}"))),
            _ => Ok((begins, Some(between))),
        }
    }
}
