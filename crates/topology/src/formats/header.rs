//! Finds the header of a list of links or demands, and decides which column is which.
//!
//! A column that the user names comes first, then one with a usual title, and then one with another likely title.
//! The chosen column's heading is renamed to the field's own name, so readers know only that.

use super::columns::{FROM_COLUMN, TO_COLUMN};
use super::options::ReadOptions;
use crate::text::{Column, Fault, Heading, Sheet, Table, listed, quoted};

/// The key of a column that the option `ignore` lists. No title has it, since keys have no punctuation.
const IGNORED: &str = "(ignored)";
const A_SIDES: &[&str] =
    &["a", "aend", "sidea", "aside", "from", "source", "src", "local", "start", "head", "1"];
const Z_SIDES: &[&str] = &[
    "z",
    "b",
    "zend",
    "bend",
    "sidez",
    "sideb",
    "zside",
    "bside",
    "to",
    "destination",
    "dest",
    "dst",
    "target",
    "remote",
    "neighbor",
    "neighbour",
    "peer",
    "end",
    "tail",
    "2",
];
/// The most exact first, since a sheet may have both a device and a site for each end.
const PLACES: &[&str] = &[
    "device", "router", "node", "hostname", "host", "side", "end", "endpoint", "pop", "site", "location",
    "city",
];

/// Something that a column may hold.
#[derive(Clone)]
pub(crate) struct Field {
    /// Its usual titles, as keys of headings. The first is its own name.
    pub(crate) names: &'static [&'static str],
    /// The titles that stand for it if none of the usual ones is there, the likeliest first.
    other_names: &'static [&'static str],
    /// If there are any, each other name must have one of these before or after it, as `Side Z Device` and `Port A` do.
    sides: &'static [&'static str],
}

impl Field {
    pub(crate) fn new(names: &'static [&'static str], other_names: &'static [&'static str]) -> Self {
        Self { names, other_names, sides: &[] }
    }

    /// The nodes at the two ends.
    pub(crate) fn ends() -> [Self; 2] {
        Self::at_each_end([FROM_COLUMN, TO_COLUMN], PLACES)
    }

    /// Two fields, whose other titles join one of `things` to a side.
    pub(crate) fn at_each_end(
        names: [&'static [&'static str]; 2],
        things: &'static [&'static str],
    ) -> [Self; 2] {
        [(names[0], A_SIDES), (names[1], Z_SIDES)].map(|(names, sides)| Self {
            names,
            other_names: things,
            sides,
        })
    }

    /// The place of a heading's key among the other names.
    fn rank(&self, key: &str) -> Option<usize> {
        self.other_names.iter().position(|&name| match self.sides {
            [] => key == name,
            sides => {
                let key = key.strip_suffix("name").filter(|_| name != "hostname").unwrap_or(key);
                key.strip_prefix(name).or(key.strip_suffix(name)).is_some_and(|side| sides.contains(&side))
            }
        })
    }
}

/// The columns of one kind of list.
pub(crate) struct Header<'o> {
    /// The two ends come first.
    pub(crate) fields: Vec<Field>,
    /// How many of the first fields must have a column.
    pub(crate) required: usize,
    pub(crate) options: &'o ReadOptions,
}

impl Header<'_> {
    /// Refuses an option that is neither one of `others` nor the name of a field.
    pub(crate) fn check_options(&self, format: &str, others: &[&str]) -> Result<(), Fault> {
        let mut known = others.to_vec();
        known.extend(self.fields.iter().map(|field| {
            let given = |name: &&&str| {
                self.options.file_options.iter().any(|(key, _)| Heading::parse(key).key == **name)
            };
            field.names.iter().find(given).unwrap_or(&field.names[0])
        }));
        self.options.allow_only(format, &known)
    }

    pub(crate) fn find<'t>(&self, table: &'t Table<'_>) -> Option<Sheet<'t>> {
        Sheet::find_in(table, |titles, headings| self.rename(titles, headings))
            .filter(|sheet| !self.is_row_of_data(sheet))
    }

    /// The fault of a table in which [`Self::find`] found nothing.
    pub(crate) fn not_found(&self, table: &Table<'_>) -> Fault {
        let required: Vec<&str> = self.fields[..self.required].iter().map(|field| field.names[0]).collect();
        let (line, titles) = table.likely_header().unwrap_or((1, Vec::new()));
        let is_missing = |title: &&str| !titles.iter().any(|seen| is_same(seen, title));
        let problem = match self.fields.iter().filter_map(|field| self.stated_title(field)).find(is_missing) {
            Some(title) => format!("no header has the column {}", quoted(title)),
            None => format!("no header with the columns {} was found", listed(&required)),
        };
        let example: String = required.iter().map(|name| format!(":{name}=TITLE")).collect();
        let advice = format!("add a header, or say which column is which, as in FILE{example}");
        Fault::at(line, format!("{problem}; {advice}; this row has {}", listed(titles)))
    }

    /// Warnings about what was guessed, and about the columns that are not among `used`.
    pub(crate) fn warnings(&self, sheet: &Sheet<'_>, used: &[Option<Column>]) -> Vec<String> {
        let ignored = sheet.columns().filter(|&column| self.ignores(sheet, column));
        let accounted: Vec<_> = used.iter().copied().chain(ignored.map(Some)).collect();
        let guessed = self.fields[2..].iter().filter_map(|field| {
            let title = sheet.title(self.guessed_column(sheet, field)?);
            Some(format!("the column {} was read as {}", quoted(title), field.names[0]))
        });
        guessed
            .chain(sheet.unused(&accounted))
            .chain(sheet.skipped_row())
            .chain(sheet.doubtful_point())
            .collect()
    }

    /// Whether the option `ignore` lists the column.
    pub(crate) fn ignores(&self, sheet: &Sheet<'_>, column: Column) -> bool {
        sheet.heading(column).key == IGNORED
    }

    /// The field's column, if it has neither a usual title nor one that the user gave.
    pub(crate) fn guessed_column(&self, sheet: &Sheet<'_>, field: &Field) -> Option<Column> {
        let column = sheet.column(field.names).ok()??;
        let is_usual = Heading::parse(sheet.title(column)).is_one_of(field.names);
        (!is_usual && self.stated_title(field).is_none()).then_some(column)
    }

    fn stated_title(&self, field: &Field) -> Option<&str> {
        let stated =
            self.options.file_options.iter().find(|(key, _)| Heading::parse(key).is_one_of(field.names));
        stated.map(|(_, title)| title.as_str())
    }

    /// Whether the row has every column that is required or stated.
    fn rename(&self, titles: &[String], headings: &mut [Heading]) -> bool {
        for (title, heading) in titles.iter().zip(&mut *headings) {
            if self.options.ignores(title) {
                heading.key = IGNORED.to_owned();
            } else if self.fields.iter().any(|f| self.stated_title(f).is_some() && heading.is_one_of(f.names))
            {
                heading.key.clear();
            }
        }
        for (field, stated) in self.fields.iter().filter_map(|field| Some((field, self.stated_title(field)?)))
        {
            let exact = titles.iter().position(|title| title == stated);
            let Some(place) = exact.or_else(|| titles.iter().position(|title| is_same(title, stated))) else {
                return false;
            };
            let unit = Heading::parse(stated).unit.or(headings[place].unit.take());
            headings[place] = Heading { key: field.names[0].to_owned(), unit };
        }
        self.fields.iter().enumerate().all(|(place, field)| {
            if headings.iter().any(|heading| heading.is_one_of(field.names)) {
                return true;
            }
            let is_free = |heading: &Heading| !self.fields.iter().any(|other| heading.is_one_of(other.names));
            let ranked = headings.iter_mut().filter_map(|heading| Some((field.rank(&heading.key)?, heading)));
            let likeliest = ranked.filter(|(_, heading)| is_free(heading)).min_by_key(|&(rank, _)| rank);
            likeliest.map(|(_, heading)| heading.key = field.names[0].to_owned()).is_some()
                || place >= self.required
        })
    }

    /// Whether what passed for the header is a link between nodes with names such as `A` and `B`, or `node1` and `node2`.
    fn is_row_of_data(&self, sheet: &Sheet<'_>) -> bool {
        const ROWS_COMPARED: usize = 1_000;
        let column =
            |field: &Field| sheet.columns().find(|&column| sheet.heading(column).is_one_of(field.names));
        let ends: Vec<&str> =
            self.fields[..2].iter().filter_map(column).map(|end| sheet.title(end)).collect();
        let is_plain = |title: &&str| Heading::parse(title).is_one_of(&["from", "to", "source", "target"]);
        if ends.iter().any(is_plain)
            || self.fields[2..].iter().any(|field| column(field).is_some())
            || self.fields[..2].iter().any(|field| self.stated_title(field).is_some())
        {
            return false;
        }
        let mut rows = sheet.rows().take(ROWS_COMPARED).flatten();
        sheet.has_quantity_as_title()
            || sheet.skipped_row().is_some()
            || rows
                .any(|row| sheet.columns().filter_map(|c| row.text(Some(c))).any(|cell| ends.contains(&cell)))
    }
}

fn is_same(title: &str, stated: &str) -> bool {
    title == stated || Heading::parse(title).key == Heading::parse(stated).key
}
