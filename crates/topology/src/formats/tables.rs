//! Opens a file as text or as a workbook, and picks the sheet that holds what is wanted.

use super::options::ReadOptions;
use crate::text::{Encoding, Fault, Faults, MAX_FILE_BYTES, Table, decode, gunzip, listed, quoted, workbook};

/// A file that has been unpacked and decoded.
pub(crate) enum Content<'a> {
    Text(&'a str),
    Workbook(&'a [Table<'a>]),
}

/// Gives the content of a file to `read`, and returns what that gives with the warning of the decoding.
pub(crate) fn open<T>(
    bytes: &[u8],
    encoding: Option<Encoding>,
    read: impl FnOnce(Content<'_>) -> Result<T, Faults>,
) -> Result<(T, Option<String>), Faults> {
    let bytes = gunzip(bytes, MAX_FILE_BYTES)?;
    if workbook::recognises(&bytes) {
        return Ok((read(Content::Workbook(&workbook::read(&bytes)?))?, None));
    }
    let decoded = decode(&bytes, encoding)?;
    if decoded.text.trim().is_empty() {
        return Err(Fault::whole("the file is empty").into());
    }
    Ok((read(Content::Text(&decoded.text))?, decoded.warning))
}

/// What a sheet lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    Demands,
    Links,
    Nodes,
}

crate::named_variants!(Subject, "subject", { Demands => "demands", Links => "links", Nodes => "nodes" });

impl Subject {
    /// What the name of a sheet says that it lists.
    pub(crate) fn of(table: &Table<'_>) -> Option<Self> {
        let name = table.sheet_name.as_ref()?.to_lowercase();
        Self::ALL.iter().copied().find(|subject| subject.words().iter().any(|word| name.contains(word)))
    }

    fn words(self) -> &'static [&'static str] {
        match self {
            Self::Demands => &["demand", "traffic", "matrix", "lsp", "reservation", "tunnel"],
            Self::Links => &["link", "circuit", "cable", "edges", "trunk", "topology"],
            Self::Nodes => &["node", "site", "router", "device", "pops"],
        }
    }
}

/// The sheet that the option `sheet` names, or else the only one that `fits` and is not named for another subject.
pub(crate) fn choose<'t>(
    tables: &'t [Table<'t>],
    subject: Subject,
    options: &ReadOptions,
    fits: impl Fn(&Table<'_>) -> bool,
) -> Result<&'t Table<'t>, Fault> {
    let names = |tables: &[&Table<'_>]| listed(tables.iter().filter_map(|table| table.sheet_name.as_ref()));
    let mut all: Vec<&Table<'_>> = tables.iter().collect();
    if let Some(wanted) = options.get("sheet") {
        let is_wanted = |name: &String| name.trim().to_lowercase() == wanted.to_lowercase();
        return tables.iter().find(|table| table.sheet_name.as_ref().is_some_and(is_wanted)).ok_or_else(
            || {
                Fault::whole(match tables {
                    [Table { sheet_name: None, .. }] => "the option sheet is for a workbook".to_owned(),
                    _ => format!("there is no sheet {}; the sheets are {}", quoted(wanted), names(&all)),
                })
            },
        );
    }
    all.retain(|table| tables.len() == 1 || !table.text.is_empty());
    if let [only] = all[..] {
        return Ok(only);
    }
    let visible =
        |named_for| all.iter().copied().filter(move |t| !t.is_hidden && Subject::of(t) == named_for);
    let choices: [Vec<_>; 3] = [
        visible(Some(subject)).filter(|table| fits(table)).collect(),
        // Its header will be reported as the fault, which beats reading a sheet that was not meant.
        visible(Some(subject)).collect(),
        visible(None).filter(|table| fits(table)).collect(),
    ];
    let problem = match choices.iter().find(|choice| !choice.is_empty()).map(Vec::as_slice) {
        Some([only]) => return Ok(only),
        Some(several) => format!("each of the sheets {} may hold the {subject}", names(several)),
        None => format!("no sheet is named for {subject}, or has a header for them, among {}", names(&all)),
    };
    Err(Fault::whole(format!("{problem}; name one after the file's name, as in FILE:sheet=NAME")))
}

/// Names the sheet in each fault and warning of reading it.
pub(crate) fn in_sheet<T>(
    table: &Table<'_>,
    warnings: &mut Vec<String>,
    read: impl FnOnce(&mut Vec<String>) -> Result<T, Faults>,
) -> Result<T, Faults> {
    match &table.sheet_name {
        Some(name) => in_part(&format!("sheet {}", quoted(name)), warnings, read),
        None => read(warnings),
    }
}

/// Names `part` in each fault and warning of reading it.
pub(crate) fn in_part<T>(
    part: &str,
    warnings: &mut Vec<String>,
    read: impl FnOnce(&mut Vec<String>) -> Result<T, Faults>,
) -> Result<T, Faults> {
    let mut own = Vec::new();
    let value = read(&mut own).map_err(|faults| faults.within(part))?;
    warnings.extend(own.iter().map(|warning| format!("{part}: {warning}")));
    Ok(value)
}

/// A warning that names the sheets that have cells, and are neither `used` nor named for what another command reads.
pub(crate) fn unread_sheets(
    tables: &[Table<'_>],
    used: &[&Table<'_>],
    of_others: &[Subject],
) -> Option<String> {
    let is_unread = |&table: &&Table<'_>| {
        !table.text.is_empty()
            && !used.iter().any(|&used| std::ptr::eq(used, table))
            && !Subject::of(table).is_some_and(|subject| of_others.contains(&subject))
    };
    let names: Vec<_> =
        tables.iter().filter(is_unread).filter_map(|table| table.sheet_name.as_ref()).collect();
    (!names.is_empty()).then(|| format!("sheets that were not read: {}", listed(names)))
}
