//! Topology files. A reader fills a draft; one importer then names, sizes and checks it for all of them.

mod advertised;
mod assumed;
mod attribute_reader;
mod attributes;
mod brite;
pub(crate) mod columns;
mod containerlab;
pub(crate) mod demand;
pub(crate) mod demand_list;
mod dot;
mod draft;
mod edge_list;
mod frr;
mod gml;
mod graphml;
mod header;
mod ietf;
mod import;
mod ios_xr;
mod json;
mod junos;
mod link_list;
mod naming;
mod native;
mod netbox;
mod node_link;
mod node_list;
mod options;
pub(crate) mod pyntm;
pub(crate) mod repetita;
mod rocketfuel;
mod service;
pub(crate) mod sndlib;
mod speed_label;
pub(crate) mod square_matrix;
pub(crate) mod tables;
mod te_database;
pub(crate) mod xml;
mod yaml;

pub use assumed::Assumed;
pub use dot::write_dot;
pub use graphml::write_graphml;
pub use import::Import;
pub use native::write_toml;
pub use options::ReadOptions;
pub use te_database::{TeDatabase, TeLink, TeNode};

use crate::text::{Fault, Faults, Table};
use draft::Draft;
use tables::Content;

/// The deepest nesting of XML, JSON, YAML or GML. Real files stay under twenty.
const MAX_DEPTH: usize = 64;

enum Reader {
    Plain(fn(&str) -> Result<Draft, Faults>),
    /// With the keys of the file options that it takes.
    WithOptions(&'static [&'static str], fn(&str, &ReadOptions) -> Result<Draft, Faults>),
    /// Its options name columns, so it checks them itself.
    Spreadsheet,
    /// It needs its text until the topology is built.
    Native,
}

use Reader::{Native, Plain, Spreadsheet, WithOptions};

/// A name, whether a text has the format, and its reader.
type Format = (&'static str, fn(&str) -> bool, Reader);

/// Tried in order, so the formats with the surest signs come first.
const FORMATS: &[Format] = &[
    ("SNDlib XML", sndlib::recognises_xml, Plain(sndlib::read_xml)),
    ("GraphML", xml::recognises, WithOptions(&["ignore"], graphml::read)),
    ("FRR TE database", frr::recognises, Plain(frr::read)),
    ("RFC 8345 JSON", ietf::recognises, WithOptions(&["network", "ignore"], ietf::read)),
    ("node-link JSON", json::recognises, WithOptions(&["ignore"], node_link::read)),
    ("SNDlib", sndlib::recognises_native, Plain(sndlib::read_native)),
    ("REPETITA", repetita::recognises, Plain(repetita::read)),
    ("pyNTM", pyntm::recognises, WithOptions(&["unit"], pyntm::read)),
    ("BRITE", brite::recognises, Plain(brite::read)),
    ("GML", gml::recognises, WithOptions(&["ignore"], gml::read)),
    ("Junos TE database", junos::recognises, Plain(junos::read)),
    ("IOS XR TE database", ios_xr::recognises, Plain(ios_xr::read)),
    ("containerlab", containerlab::recognises, WithOptions(&["ignore"], containerlab::read)),
    ("TOML", native::recognises, Native),
    ("CSV", link_list::recognises, Spreadsheet),
    ("edge list", edge_list::recognises, Plain(edge_list::read)),
    ("Rocketfuel", rocketfuel::recognises, WithOptions(&["value"], rocketfuel::read)),
];

/// Reads a topology in any format, which is told from the content. It may be gzipped.
pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Import, Faults> {
    let (mut import, of_decoding) = tables::open(bytes, options.encoding, |content| match content {
        Content::Text(text) => read_text(text, options),
        Content::Workbook(tables) => {
            import::finish(link_list::read_tables(tables, options)?, "workbook", options.capacity)
        }
    })?;
    import.warnings.splice(..0, of_decoding);
    Ok(import)
}

fn read_text(text: &str, options: &ReadOptions) -> Result<Import, Faults> {
    if let Some(what) = other_kind(text) {
        return Err(Fault::whole(format!("this is {what}, and no topology")).into());
    }
    if xml::recognises(text) && ietf::is_in_xml(text) {
        let advice = "ask the server for JSON, with \"Accept: application/yang-data+json\"";
        return Err(Fault::whole(format!("this is an RFC 8345 topology in XML; {advice}")).into());
    }
    let (name, reader) = match FORMATS.iter().find(|(_, recognises, _)| recognises(text)) {
        Some((name, _, reader)) => (*name, reader),
        // Its options may say which column is which. If not, the reader says what the header lacks.
        None if Table::of_csv(text).has_columns() => ("CSV", &Spreadsheet),
        None => {
            let names: Vec<&str> = FORMATS.iter().map(|&(name, ..)| name).collect();
            return Err(
                Fault::at(1, format!("this is no known topology format ({})", names.join(", "))).into()
            );
        }
    };
    let mut draft = match reader {
        Plain(read) => options.allow_only(name, &[]).map(|()| read(text))?,
        WithOptions(keys, read) => options.allow_only(name, keys).map(|()| read(text, options))?,
        Spreadsheet => link_list::read(text, options),
        Native => {
            return options.allow_only(name, &[]).map(|()| native::read(text, name, options.capacity))?;
        }
    }?;
    if json::recognises(text) {
        draft.warnings.extend(json::repeated_keys(text));
    }
    if draft.may_lack_bandwidths && options.capacity.is_none() {
        frr::drop_links_without_bandwidth(&mut draft);
    }
    import::finish(draft, name, options.capacity)
}

/// Names what is often given by mistake, and would otherwise be blamed for its syntax.
fn other_kind(text: &str) -> Option<&'static str> {
    let start = text.trim_start();
    let head = start[..start.floor_char_boundary(64)].to_ascii_lowercase();
    match head {
        _ if head.starts_with("<!doctype html") || head.starts_with("<html") => Some("a web page"),
        _ if head.starts_with("version https://git-lfs") => Some("a Git LFS pointer"),
        _ if head.starts_with("digraph")
            || head.starts_with("graph") && head.lines().next()?.contains('{') =>
        {
            Some("a drawing in DOT")
        }
        _ if repetita::recognises_demands(text) => Some("a REPETITA file of demands"),
        _ if json::is_array(text) => Some("valid JSON, but a list where node-link JSON has an object"),
        _ => None,
    }
}

/// The lines that are neither empty nor `#` comments, trimmed and numbered from 1.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().enumerate().map(|(index, line)| (index + 1, line.trim()));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}
