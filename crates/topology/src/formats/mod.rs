//! Topology files. A reader fills a draft; one importer then names, sizes and checks it for all of them.

mod assumed;
mod attributes;
pub(crate) mod columns;
pub(crate) mod demand;
mod dot;
mod draft;
mod edge_list;
mod frr;
mod gml;
mod graphml;
mod import;
mod json;
mod link_list;
mod naming;
mod native;
mod node_link;
pub(crate) mod repetita;
pub(crate) mod sndlib;
mod speed_label;
mod te_database;
pub(crate) mod xml;

pub use assumed::Assumed;
pub use dot::write_dot;
pub use graphml::write_graphml;
pub use import::Import;
pub use native::write_toml;
pub use te_database::{TeDatabase, TeLink, TeNode};

use crate::text::{Encoding, Fault, Faults, decode};
use crate::units::Bandwidth;
use draft::Draft;

/// The deepest nesting of XML, JSON or GML. Real files stay under ten.
const MAX_DEPTH: usize = 64;

/// What a file may leave unsaid.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// For links whose file gives none.
    pub capacity: Option<Bandwidth>,
    /// For a file that is neither Unicode nor Windows-1252.
    pub encoding: Option<Encoding>,
}

impl ReadOptions {
    /// Options from the `--capacity` and `--encoding` flags.
    pub fn new(capacity: Option<Bandwidth>, encoding: Option<Encoding>) -> Self {
        Self { capacity, encoding }
    }
}

struct Format {
    name: &'static str,
    recognises: fn(&str) -> bool,
    read: fn(&str) -> Result<Draft, Faults>,
}

/// Tried in order, so the formats with the surest signs come first.
const FORMATS: &[Format] = &[
    Format { name: "SNDlib XML", recognises: sndlib::recognises_xml, read: sndlib::read_xml },
    Format { name: "GraphML", recognises: xml::recognises, read: graphml::read },
    Format { name: "FRR TE database", recognises: frr::recognises, read: frr::read },
    Format { name: "node-link JSON", recognises: json::recognises, read: node_link::read },
    Format { name: "SNDlib", recognises: sndlib::recognises_native, read: sndlib::read_native },
    Format { name: "REPETITA", recognises: repetita::recognises, read: repetita::read },
    Format { name: "GML", recognises: gml::recognises, read: gml::read },
    Format { name: "TOML", recognises: native::recognises, read: native::read },
    Format { name: "CSV", recognises: link_list::recognises, read: link_list::read },
    Format { name: "edge list", recognises: edge_list::recognises, read: edge_list::read },
];

/// Reads a topology in any format, which is told from the content.
pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Import, Faults> {
    let decoded = decode(bytes, options.encoding)?;
    let text = &*decoded.text;
    if text.trim().is_empty() {
        return Err(Fault::whole("the file is empty").into());
    }
    let format = FORMATS.iter().find(|format| (format.recognises)(text)).ok_or_else(|| {
        let names: Vec<&str> = FORMATS.iter().map(|format| format.name).collect();
        Fault::at(
            1,
            format!(
                "this is no known topology format ({}); a CSV file needs a header with \"from\" and \"to\" columns",
                names.join(", ")
            ),
        )
    })?;
    let mut draft = (format.read)(text)?;
    draft.warnings.extend(decoded.warning);
    if draft.may_lack_bandwidths && options.capacity.is_none() {
        frr::drop_links_without_bandwidth(&mut draft);
    }
    import::finish(draft, format.name, options.capacity)
}

/// The lines that are neither empty nor `#` comments, trimmed and numbered from 1.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().enumerate().map(|(index, line)| (index + 1, line.trim()));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}
