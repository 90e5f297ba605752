//! The scenario inside an output, by which that can be run again.

use crm_topology::text::{Fault, Sheet};
use html_escape::{decode_html_entities, encode_text};
use serde_json::Value;

/// The JSON field, the CSV column, and the ID of the element in HTML and SVG.
pub(crate) const NAME: &str = "scenario";

/// An element of HTML or SVG that holds the scenario.
pub(crate) fn element(tag: &str, scenario: &str) -> String {
    format!("<{tag} id=\"{NAME}\">{}</{tag}>", encode_text(scenario))
}

/// A cell of CSV. It is a JSON string, so that each row stays on one line.
pub(crate) fn cell(scenario: &str) -> String {
    Value::from(scenario).to_string()
}

/// The scenario of an output; none if the text is not an output.
pub(super) fn find(text: &str) -> Result<Option<String>, Fault> {
    let found = match text.trim_start().chars().next() {
        Some('{') => in_json(text),
        Some('<') => in_markup(text),
        _ => match Sheet::find(text, &[&["scheme"], &["flowblocking"]]) {
            Some(sheet) => in_csv(&sheet),
            None => return Ok(None),
        },
    };
    let missing = "this is neither a scenario in TOML nor a whole output of simulate that carries one";
    found.map(Some).ok_or_else(|| Fault::whole(missing))
}

fn in_json(text: &str) -> Option<String> {
    serde_json::from_str::<Value>(text).ok()?.get(NAME)?.as_str().map(String::from)
}

/// Text in markup has its `>` escaped, so only the element itself can match.
fn in_markup(text: &str) -> Option<String> {
    let (_, rest) = text.split_once(&format!(" id=\"{NAME}\">"))?;
    Some(decode_html_entities(rest.split_once('<')?.0).into_owned())
}

fn in_csv(sheet: &Sheet<'_>) -> Option<String> {
    let column = sheet.column(&[NAME]).ok()?;
    sheet.rows().flatten().find_map(|row| serde_json::from_str(row.text(column)?).ok())
}
