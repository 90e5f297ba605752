//! NetBox's CSV files of cables and of circuits. They are lists of links with their own titles and units.

use super::attributes::is_absent;
use super::options::ReadOptions;
use crate::text::{Column, Fault, Heading, Row, Sheet, Table};

pub(super) struct Export {
    pub(super) format: &'static str,
    /// The keys of the titles by which it is known.
    signs: &'static [&'static str],
    /// Fields, each with the titles that it has had in some release of NetBox.
    columns: &'static [(&'static str, &'static [&'static str])],
}

const CIRCUIT_COLUMNS: &[(&str, &[&str])] = &[
    ("from", &["Side A", "Termination A", "A Side"]),
    ("to", &["Side Z", "Termination Z", "Z Side"]),
    // The page shows this in Mbps or Gbps, but the export has the stored number.
    ("capacity", &["Capacity", "Commit Rate (kbps)"]),
];

const EXPORTS: &[Export] = &[
    // The form in which cables are imported.
    Export {
        format: "NetBox cables",
        signs: &["sideadevice", "sideaname"],
        columns: &[
            ("from", &["side_a_device"]),
            ("to", &["side_b_device"]),
            ("interface", &["side_a_name"]),
            ("reverse_interface", &["side_b_name"]),
        ],
    },
    Export {
        format: "NetBox cables",
        signs: &["terminationa", "terminationb"],
        columns: &[
            ("from", &["Device A", "Side A"]),
            ("to", &["Device B", "Side B"]),
            ("interface", &["Termination A"]),
            ("reverse_interface", &["Termination B"]),
        ],
    },
    Export {
        format: "NetBox circuits",
        signs: &["circuitid", "provider", "tenant"],
        columns: CIRCUIT_COLUMNS,
    },
    Export {
        format: "NetBox circuits",
        signs: &["circuitid", "provider", "commitrate"],
        columns: CIRCUIT_COLUMNS,
    },
];

impl Export {
    pub(super) fn of(table: &Table<'_>) -> Option<&'static Self> {
        let (_, keys) = keys(table);
        let has = |key: &&str| keys.iter().any(|found| found == key);
        // Someone's own list may share some titles with NetBox's.
        EXPORTS.iter().find(|export| export.signs.iter().all(has) && !["from", "source"].iter().any(has))
    }

    /// The user's options, and one for each column that they leave to NetBox's titles.
    pub(super) fn options(&self, table: &Table<'_>, given: &ReadOptions) -> Result<ReadOptions, Fault> {
        let ((line, keys), mut options) = (keys(table), given.clone());
        for &(field, titles) in self.columns.iter().filter(|(field, _)| given.get(field).is_none()) {
            match titles.iter().find(|title| keys.contains(&Heading::parse(title).key)) {
                Some(&title) => options.file_options.push((field.to_owned(), title.to_owned())),
                None if field == "from" && self.format.ends_with("cables") => {
                    let problem = "these NetBox cables name ports but no devices; export \"All Data\", or add \
                                   the columns \"Device A\" and \"Device B\" to the table";
                    return Err(Fault::at(line, problem));
                }
                None => {}
            }
        }
        Ok(options)
    }

    /// Why a row that NetBox rightly has is no link of a packet network.
    pub(super) fn why_no_link(
        &self,
        sheet: &Sheet<'_>,
        row: &Row<'_>,
        ends: [Option<Column>; 2],
    ) -> Option<&'static str> {
        if ends.iter().any(|&end| row.text(end).is_none_or(is_absent)) {
            return Some("one end has no device or site");
        }
        if !self.format.ends_with("cables") {
            return None;
        }
        // NetBox joins the devices at one end of a breakout cable with commas, and no space.
        let is_several = |cell: &str| cell.contains(',') && !cell.contains(", ");
        if ends.iter().any(|&end| row.text(end).is_some_and(is_several)) {
            return Some("one end is on several devices");
        }
        let titles = ["type", "sideatype", "sidebtype"];
        let kinds = row.columns().filter(|&column| sheet.heading(column).is_one_of(&titles));
        let mut kinds = kinds.filter_map(|column| row.text(Some(column))).map(str::to_lowercase);
        kinds
            .any(|kind| kind.contains("power") || kind.contains("console"))
            .then_some("it is a power or console cable")
    }
}

fn keys(table: &Table<'_>) -> (usize, Vec<String>) {
    let (line, titles) = table.likely_header().unwrap_or_default();
    (line, titles.iter().map(|title| Heading::parse(title).key).collect())
}
