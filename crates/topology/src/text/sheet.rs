//! CSV as spreadsheets save it: any usual delimiter, a title above the header, empty rows, decimal commas.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use super::heading::{Heading, with_unit};
use super::marks::Marks;
use super::{Fault, Remarks, listed, quoted};
use crate::units::{Bandwidth, Count, Span, is_bare};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header is looked for this far down.
const MAX_TITLE_ROWS: usize = 30;
pub(super) const MAX_COLUMNS: usize = 4_096;
/// What a spreadsheet shows for a formula that has no value.
const FORMULA_ERRORS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

/// The text of a CSV file, or of one sheet of a workbook.
pub(crate) struct Table<'a> {
    pub(crate) sheet_name: Option<String>,
    pub(crate) text: Cow<'a, str>,
    pub(crate) is_hidden: bool,
}

impl<'a> Table<'a> {
    pub(crate) fn of_csv(text: &'a str) -> Self {
        Self { sheet_name: None, text: text.into(), is_hidden: false }
    }

    pub(crate) fn has_columns(&self) -> bool {
        self.likely_header().is_some_and(|(_, titles)| titles.len() > 1)
    }

    /// The line and the cells of the first of the widest rows at the top, which is the likeliest header.
    pub(crate) fn likely_header(&self) -> Option<(usize, Vec<String>)> {
        let filled = |(line, _, mut titles): (usize, u8, Vec<String>)| {
            titles.retain(|title| !title.is_empty());
            (line, titles)
        };
        top_rows(&self.text).map(filled).min_by_key(|(_, titles)| std::cmp::Reverse(titles.len()))
    }
}

/// A column that a reader asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Column(pub(crate) usize);

/// A table whose header has been found.
pub struct Sheet<'a> {
    text: &'a str,
    delimiter: u8,
    header_line: usize,
    titles: Vec<String>,
    headings: Vec<Heading>,
    /// For each column, the one that gives its unit in each row.
    unit_columns: Vec<Option<Column>>,
    marks: Marks,
}

impl<'a> Sheet<'a> {
    /// Finds the first row that has, for each list in `required`, a column under one of its names.
    pub fn find(text: &'a str, required: &[&[&str]]) -> Option<Self> {
        let has_all = |_: &[String], headings: &mut [Heading]| {
            required.iter().all(|names| headings.iter().any(|heading| heading.is_one_of(names)))
        };
        Self::find_header(text, has_all).map(Self::with_marks)
    }

    /// Finds the first row that `is_header` accepts, given its titles. It may rename the headings.
    pub(crate) fn find_in(
        table: &'a Table<'_>,
        is_header: impl FnMut(&[String], &mut [Heading]) -> bool,
    ) -> Option<Self> {
        let sheet = Self::find_header(&table.text, is_header)?;
        // A workbook's numbers have points whatever its language, so they show nothing of those typed as text.
        Some(if table.sheet_name.is_some() { sheet } else { sheet.with_marks() })
    }

    fn find_header(
        text: &'a str,
        mut is_header: impl FnMut(&[String], &mut [Heading]) -> bool,
    ) -> Option<Self> {
        top_rows(text).find_map(|(header_line, delimiter, titles)| {
            let written: Vec<Heading> = titles.iter().map(|title| Heading::parse(title)).collect();
            let mut headings = written.clone();
            is_header(&titles, &mut headings).then(|| {
                let (unit_columns, marks) = (unit_columns(&written), Marks::new(delimiter));
                Self { text, delimiter, header_line, titles, headings, unit_columns, marks }
            })
        })
    }

    fn with_marks(mut self) -> Self {
        let mut marks = self.marks;
        for row in self.rows().flatten() {
            row.cells.iter().map(clean).for_each(|cell| marks.learn_from(cell));
        }
        self.marks = marks;
        self
    }

    /// Whether a title is a rate or a time with its unit, or a bare number. A row of data has such cells.
    pub(crate) fn has_quantity_as_title(&self) -> bool {
        self.titles.iter().any(|title| title.parse::<Bandwidth>().is_ok() || title.parse::<Span>().is_ok())
    }

    pub(crate) fn header_line(&self) -> usize {
        self.header_line
    }

    /// The column under one of `names`, which are in lower case with no spaces. Two such columns are a fault.
    pub fn column(&self, names: &[&str]) -> Result<Option<Column>, Fault> {
        let mut found = self.columns().filter(|&column| names.contains(&self.heading(column).key.as_str()));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(Fault::at(
                self.header_line,
                format!(
                    "the columns {} and {} mean the same; keep one",
                    quoted(self.title(first)),
                    quoted(self.title(second))
                ),
            )),
            (first, _) => Ok(first),
        }
    }

    /// [`Self::column`] for each of several.
    pub fn find_columns<const N: usize>(&self, names: [&[&str]; N]) -> Result<[Option<Column>; N], Fault> {
        let mut columns = [None; N];
        for (column, names) in columns.iter_mut().zip(names) {
            *column = self.column(names)?;
        }
        Ok(columns)
    }

    /// A warning that names the columns that are not among `used`, if there are any.
    pub fn unused(&self, used: &[Option<Column>]) -> Option<String> {
        let units: Vec<_> = used.iter().flatten().map(|column| self.unit_columns[column.0]).collect();
        let unused = |&column: &Column| !used.contains(&Some(column)) && !units.contains(&Some(column));
        let (untitled, titled): (Vec<_>, Vec<_>) =
            self.columns().filter(unused).partition(|&column| self.title(column).is_empty());
        let mut titles: Vec<String> = titled.iter().map(|&column| self.title(column).to_owned()).collect();
        if !untitled.is_empty() {
            let filled_in = |row: Row<'_>| {
                let within = untitled.iter().take_while(|column| column.0 < row.cells.len());
                within.copied().find(|&column| row.text(Some(column)).is_some())
            };
            let filled = self.rows().flatten().find_map(filled_in);
            titles.extend(filled.map(|Column(place)| format!("(column {}, which has no title)", place + 1)));
        }
        (!titles.is_empty()).then(|| format!("columns that were not read: {}", listed(titles)))
    }

    /// A warning if a row above the header is as wide as it, and so is hardly a title.
    pub(crate) fn skipped_row(&self) -> Option<String> {
        let width = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
        let mut above = top_rows(self.text).take_while(|&(line, ..)| line < self.header_line);
        let (line, ..) = above.find(|(_, delimiter, cells)| {
            *delimiter == self.delimiter && width(cells) >= width(&self.titles).max(3)
        })?;
        Some(format!("line {line} is above the header, on line {}, and was not read", self.header_line))
    }

    /// A warning about the first number whose point may group thousands, if nothing in the sheet says that it does not.
    pub(crate) fn doubtful_point(&self) -> Option<String> {
        self.rows().take_while(|_| self.delimiter != b',').flatten().find_map(|row| {
            let cell = quoted(row.cells.iter().map(clean).find(|cell| self.marks.is_point_in_doubt(cell))?);
            let advice = "if it groups thousands, write the number with no point";
            Some(format!("line {}: the point in {cell} was taken as a decimal point; {advice}", row.line))
        })
    }

    /// Warnings about numbers whose unit is in doubt. Each column comes with its key for [`doubt`](crate::units::doubt).
    pub fn doubts(&self, columns: &[(&str, Option<Column>)]) -> Vec<String> {
        let mut remarks = Remarks::default();
        for row in self.rows().flatten() {
            for &(key, column) in columns {
                if let Ok(Some(text)) = row.measured(column) {
                    remarks.check(key, row.line, &text);
                }
            }
        }
        remarks.warnings()
    }

    /// The rows under the header, less empty ones, comments and repeats of the header.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row<'_>, Fault>> {
        let skipped: usize = self.text.split_inclusive('\n').take(self.header_line).map(str::len).sum();
        let body = &self.text[skipped..];
        reader(body, self.delimiter).into_records().filter_map(move |record| {
            let cells = match record {
                Ok(cells) => cells,
                Err(error) => return Some(Err(Fault::whole(error))),
            };
            // The reader's position is where it began to look, before any empty lines.
            let (byte, line) = cells.position().map_or((0, 1), |at| (at.byte() as usize, at.line() as usize));
            let line = self.header_line + line + body.bytes().skip(byte).take_while(|&b| b == b'\n').count();
            let filled = cells.iter().filter(|cell| !clean(cell).is_empty()).count();
            let is_comment = cells
                .get(0)
                .is_some_and(|cell| cell.starts_with("# ") || filled == 1 && cell.starts_with('#'));
            // A table in Markdown has a rule under its header.
            let is_rule = cells
                .iter()
                .map(clean)
                .all(|cell| cell.is_empty() || cell.trim_matches(':').starts_with("--"));
            if is_rule || is_comment || cells.iter().map(clean).eq(self.titles.iter().map(String::as_str)) {
                return None;
            }
            if cells.iter().skip(self.titles.len()).any(|cell| !clean(cell).is_empty()) {
                let problem =
                    "this row has more cells than the header; quote a value that holds the delimiter";
                return Some(Err(Fault::at(line, problem)));
            }
            Some(Ok(Row { sheet: self, line, cells }))
        })
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        (0..self.titles.len()).map(Column)
    }

    pub(crate) fn heading(&self, column: Column) -> &Heading {
        &self.headings[column.0]
    }

    pub(crate) fn title(&self, column: Column) -> &str {
        &self.titles[column.0]
    }
}

/// The rows that could be the header, each split at each delimiter.
fn top_rows(text: &str) -> impl Iterator<Item = (usize, u8, Vec<String>)> {
    let lines = text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()).take(MAX_TITLE_ROWS);
    let splits = lines.flat_map(|(index, line)| DELIMITERS.map(|delimiter| (index + 1, line, delimiter)));
    splits.filter_map(|(number, line, delimiter)| {
        // A line with no delimiter at all is one cell, and is given once.
        let delimiters = line.matches(char::from(delimiter)).count();
        if delimiters >= MAX_COLUMNS || delimiters == 0 && delimiter != b',' {
            return None;
        }
        let tidy = |cell: &str| clean(cell).to_owned();
        // Making a CSV reader takes longer than splitting a line, and only quotes need one.
        let cells = if line.contains('"') {
            reader(line, delimiter).into_records().next()?.ok()?.iter().map(tidy).collect()
        } else {
            line.split(char::from(delimiter)).map(tidy).collect()
        };
        Some((number, delimiter, cells))
    })
}

/// `length_unit` goes with `length`, and a plain `unit` with the column before it.
fn unit_columns(headings: &[Heading]) -> Vec<Option<Column>> {
    let is_length = |key: &str| ["length", "distance", "dist"].iter().any(|word| key.ends_with(word));
    let mut units = vec![None; headings.len()];
    for (place, heading) in headings.iter().enumerate() {
        let measured = match heading.unit_of() {
            Some("") => place.checked_sub(1),
            Some(stem) => (headings.iter().position(|other| other.key == stem))
                .or_else(|| headings.iter().position(|other| is_length(stem) && is_length(&other.key))),
            None => None,
        };
        if let Some(measured) = measured {
            units[measured] = Some(Column(place));
        }
    }
    units
}

/// One row of a [`Sheet`].
pub struct Row<'a> {
    sheet: &'a Sheet<'a>,
    line: usize,
    cells: csv::StringRecord,
}

impl Row<'_> {
    /// The line on which the row begins.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The columns in which it has cells.
    pub(crate) fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        self.sheet.columns().take(self.cells.len())
    }

    /// The cell as text, unless it is empty.
    pub fn text(&self, column: Option<Column>) -> Option<&str> {
        let cell = clean(self.cells.get(column?.0)?);
        let guarded = cell.strip_prefix('\'').filter(|rest| is_formula(rest));
        Some(guarded.unwrap_or(cell)).filter(|cell| !cell.is_empty())
    }

    /// The cell as a quantity, in the header's unit if it has none of its own.
    pub fn quantity<T: FromStr<Err: Display>>(&self, column: Option<Column>) -> Result<Option<T>, Fault> {
        let (Some(column), Some(text)) = (column, self.measured(column)?) else { return Ok(None) };
        text.parse().map(Some).map_err(|problem| self.fault(column, problem))
    }

    /// The cell as a whole number.
    pub fn whole<T: TryFrom<u64>>(&self, column: Option<Column>) -> Result<Option<T>, Fault> {
        let (Some(column), Some(Count(number))) = (column, self.quantity(column)?) else { return Ok(None) };
        number.try_into().map(Some).map_err(|_| self.fault(column, format_args!("{number} is too large")))
    }

    /// The cell as a name or a keyword.
    pub fn word<T: FromStr<Err: Display>>(&self, column: Option<Column>) -> Result<Option<T>, Fault> {
        let (Some(column), Some(text)) = (column, self.value(column)?) else { return Ok(None) };
        text.parse().map(Some).map_err(|problem| self.fault(column, problem))
    }

    /// The cell as yes or no.
    pub fn flag(&self, column: Option<Column>) -> Result<Option<bool>, Fault> {
        let (Some(column), Some(text)) = (column, self.text(column)) else { return Ok(None) };
        parse_flag(text).map(Some).map_err(|problem| self.fault(column, problem))
    }

    /// The fault of a row that lacks `what`.
    pub fn missing(&self, what: &str) -> Fault {
        Fault::at(self.line, format!("this row has no {what}"))
    }

    /// A fault in one cell.
    pub fn fault(&self, column: Column, problem: impl Display) -> Fault {
        Fault::at(self.line, format!("column {}: {problem}", quoted(self.sheet.title(column))))
    }

    /// The cell as text, unless it is a formula's error.
    pub(crate) fn value(&self, column: Option<Column>) -> Result<Option<&str>, Fault> {
        match column.and_then(|column| Some((column, self.cells.get(column.0)?))) {
            Some((column, cell)) if FORMULA_ERRORS.contains(&cell) => {
                Err(self.fault(column, format_args!("the cell's formula has failed, with {cell}")))
            }
            _ => Ok(self.text(column)),
        }
    }

    /// The cell with its commas resolved as far as the sheet shows what they are, and with the unit in its row.
    pub(crate) fn number(&self, column: Option<Column>) -> Result<Option<Cow<'_, str>>, Fault> {
        let (Some(column), Some(text)) = (column, self.value(column)?) else { return Ok(None) };
        let before = self.text(column.0.checked_sub(1).map(Column)).unwrap_or_default();
        if self.sheet.delimiter == b','
            && text.starts_with("000")
            && before.len() <= 3
            && before.parse::<u16>().is_ok()
        {
            let problem = format_args!("{before},{text} is cut in two by its comma; write {before}{text}");
            return Err(self.fault(column, problem));
        }
        let text = self.sheet.marks.resolve(text).map_err(|problem| self.fault(column, problem))?;
        // An interface's logical unit is a number, and no unit of measure.
        let unit = self.text(self.sheet.unit_columns[column.0]).filter(|unit| !is_bare(unit));
        Ok(Some(if unit.is_some() { with_unit(&text, unit).into_owned().into() } else { text }))
    }

    /// [`Self::number`], in the header's unit if it still has none.
    pub(crate) fn measured(&self, column: Option<Column>) -> Result<Option<String>, Fault> {
        let number = column.zip(self.number(column)?);
        Ok(number.map(|(column, text)| self.sheet.heading(column).with_unit(&text).into_owned()))
    }
}

/// `true`, `yes`, `1` and their opposites, in the languages whose spreadsheets translate them.
pub(crate) fn parse_flag(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "y" | "x" | "1" | "wahr" | "vrai" | "verdadero" => Ok(true),
        "false" | "no" | "n" | "0" | "falsch" | "faux" | "falso" => Ok(false),
        _ => Err(format!("{} is neither true nor false", quoted(text))),
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes())
}

/// Drops padding, and the quotes that the CSV reader leaves when a space comes before them.
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'));
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| cell.starts_with(' ')).unwrap_or(trimmed)
}

fn is_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '#'])
}

/// `text` as a cell that a spreadsheet shows and does not run. [`Row::text`] undoes it.
pub fn spreadsheet_safe(text: &str) -> Cow<'_, str> {
    if is_formula(text) { format!("'{text}").into() } else { text.into() }
}
