//! Lists the fields of JSON values, as lines such as `list $[].bounds.max_hops number`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::Lines;

/// In place of the type of a field that was always null.
pub(super) const NO_TYPE: &str = "null";

/// The types that were seen, by source and path.
#[derive(Default)]
pub(super) struct Fields(BTreeMap<String, BTreeSet<&'static str>>);

impl Fields {
    pub(super) fn add(&mut self, source: &str, value: &Value) {
        self.add_at(format!("{source} $"), value);
    }

    fn add_at(&mut self, path: String, value: &Value) {
        let kind = match value {
            Value::Null => None,
            Value::Bool(_) => Some("boolean"),
            Value::Number(_) => Some("number"),
            Value::String(_) => Some("string"),
            Value::Array(items) => {
                items.iter().for_each(|item| self.add_at(format!("{path}[]"), item));
                Some("array")
            }
            Value::Object(fields) => {
                // The keys of `refusals` are the reasons that happened to be given.
                for (key, value) in fields.iter().filter(|_| !path.ends_with(".refusals")) {
                    self.add_at(format!("{path}.{key}"), value);
                }
                Some("object")
            }
        };
        self.0.entry(path).or_default().extend(kind);
    }

    pub(super) fn lines(&self) -> Lines {
        let mut lines = Lines::new();
        for (path, kinds) in &self.0 {
            let kinds = kinds.iter().copied().chain(kinds.is_empty().then_some(NO_TYPE));
            lines.extend(kinds.map(|kind| format!("{path} {kind}")));
        }
        lines
    }
}
