//! `schemes`: lists the routing schemes and their options.

use crm_routing::{SCHEMES, SchemeInfo};
use serde_json::json;

use crate::exit::Outcome;
use crate::{Global, output};

const FOOTER: &str = "Options follow a scheme after colons, as in widest-shortest:update=30s. Each is shown with its default; \
                      one with none is off.";

pub(super) fn run(global: &Global) -> Outcome {
    let rows = |scheme: &SchemeInfo| {
        [
            [scheme.name, scheme.family, scheme.summary].map(String::from),
            [String::new(), String::new(), format!("  {}", scheme.options().join(" "))],
        ]
    };
    global.print_each(
        SCHEMES,
        |scheme| json!({ "name": scheme.name, "family": scheme.family, "summary": scheme.summary, "options": scheme.options() }),
        || format!("{}\n\n{FOOTER}", output::listing(["SCHEME", "FAMILY", "TAKES"], 0..0, SCHEMES.iter().flat_map(rows))),
    )
}
