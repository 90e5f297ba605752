//! Scenario files.
//!
//! - `write`: a scenario with every setting spelt out, for outputs to carry.
//! - `embedded`: puts that in an output, and finds it there.

pub(crate) mod embedded;
mod write;

use std::path::PathBuf;

use crm_topology::text::{Document, Faults, Fields};

use crate::Experiment;

/// Experiments that are run and reported together.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// For the report; empty for none.
    pub title: String,
    /// The version that wrote it, if it comes from an output.
    pub version: Option<String>,
    /// At least one.
    pub experiments: Vec<Experiment>,
    /// What the files that the experiments name held when they were run.
    pub files: Vec<InputFile>,
    /// About numbers in its file whose unit is in doubt.
    pub warnings: Vec<String>,
}

/// A topology, a traffic matrix, a trace or a config that a run has read.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputFile {
    /// As the experiments name it.
    pub path: PathBuf,
    /// Of its bytes.
    pub crc32: u32,
    /// A copy, if it is small.
    pub text: Option<String>,
}

impl InputFile {
    /// A file of which only the checksum is kept.
    pub fn new(path: PathBuf, crc32: u32) -> Self {
        Self { path, crc32, text: None }
    }

    fn read(mut fields: Fields<'_>) -> Option<Self> {
        let (path, crc32, text) = (fields.require("path"), fields.require("crc32"), fields.get("text"));
        Some(Self { path: path?, crc32: crc32?, text })
    }
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            title: String::new(),
            version: None,
            experiments: vec![Experiment::default()],
            files: Vec::new(),
            warnings: Vec::new(),
        }
    }
}

impl Scenario {
    /// Reads a scenario file, or the scenario that an output carries. Each `[[experiments]]` table starts from the keys
    /// at the top.
    pub fn parse(text: &str) -> Result<Self, Faults> {
        let carried = embedded::find(text)?;
        let document = Document::parse(carried.as_deref().unwrap_or(text))?;
        let mut root = document.root();
        let mut base = Experiment::default().with(&mut root);
        let (title, version) = (std::mem::take(&mut base.title), root.get("version"));
        let listed: Vec<_> =
            root.tables("experiments").map(|mut fields| base.clone().with(&mut fields)).collect();
        let files = root.tables("files").filter_map(InputFile::read).collect();
        drop(root);
        let warnings = document.warnings();
        document.finish(Self {
            title,
            version,
            experiments: if listed.is_empty() { vec![base] } else { listed },
            files,
            warnings,
        })
    }

    /// As a file that gives the same results, with this version and every key spelt out.
    pub fn to_toml(&self) -> String {
        write::scenario(&self.title, &self.experiments, &self.files)
    }
}

impl Experiment {
    /// The title and the experiments of a [`Scenario`].
    pub fn parse_scenario(text: &str) -> Result<(String, Vec<Self>), Faults> {
        Scenario::parse(text).map(|scenario| (scenario.title, scenario.experiments))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_written_as_it_was_read() {
        let text = r#"
            title = "a \"b\" <c>"
            topology = "torus:3x3"
            capacity = "2.5M"
            demands = "d.csv"
            trace = "t.csv"
            config = "crm.toml"
            traffic = "voice:calls=2"
            arrivals = "weibull:shape=0.6"
            schemes = ["cbr", "psr:gamma=10"]
            rates = [0.083333, 1e-7]
            requests = 9
            warmup = 2
            seed = "18446744073709551615"
            seeds = 4
            failures = ["link:at=1s"]
            sweep = "scheme.paths=1,2"
            cost = "exponential"
            alpha = 2.5
            search_limit = 77
            sizing = "kelly"
            header_bytes = 58
            kelly_space = 1e-8
            kelly_time = "1.5ms"
            repack_rate = 0.5
            claims = [
              { text = "x", measure = "mean_hops", scheme = "cbr", above = "psr:gamma=10", by = "15%", at = 0.083333, values = 2 },
              { text = "y", scheme = "cbr", below = "psr:gamma=10" },
              { text = "z", scheme = "cbr", trend = "falls" },
            ]
            files = [{ path = "d.csv", crc32 = 4294967295, text = "a,b\r\n'''\"\"\"" }]
        "#;
        let mut scenario = Scenario::parse(text).unwrap();
        scenario.version = Some(crate::VERSION.to_owned());
        assert_eq!(Scenario::parse(&scenario.to_toml()).unwrap(), scenario);
    }
}
