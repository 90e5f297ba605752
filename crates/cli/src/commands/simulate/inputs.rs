//! Reads the files that experiments name, and notes what each held, so that an output can be run again.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use crm_daemon::Config;
use crm_daemon::input::{self, TopologySource};
use crm_sim::{Experiment, InputFile, Sweep};
use crm_topology::text::{Encoding, Faults};
use crm_topology::units::Bandwidth;
use crm_topology::{Name, Topology};
use crm_traffic::trace::{self, Entry};

use crate::exit::UsageError;
use crate::output;

/// A text file up to this size is copied into the outputs. Three of them fit the cell limit of Python's CSV reader.
const MAX_COPY_BYTES: usize = 32 << 10;

pub(super) struct InputFiles {
    encoding: Option<Encoding>,
    /// That of the scenario.
    directory: PathBuf,
    /// What an earlier run found in its files, if the scenario comes from its output.
    earlier: Vec<InputFile>,
    /// Each file is read once, since it may be a pipe.
    contents: BTreeMap<PathBuf, Vec<u8>>,
    traces: BTreeMap<PathBuf, Arc<[Entry]>>,
    noted: Vec<InputFile>,
    warned: BTreeSet<String>,
}

impl InputFiles {
    pub(super) fn new(encoding: Option<Encoding>, directory: &Path, earlier: Vec<InputFile>) -> Self {
        Self {
            encoding,
            directory: directory.to_owned(),
            earlier,
            contents: BTreeMap::new(),
            traces: BTreeMap::new(),
            noted: Vec::new(),
            warned: BTreeSet::new(),
        }
    }

    /// Takes the paths of a scenario from its directory. Those of an output stay as the earlier run had them.
    pub(super) fn resolve(&self, experiment: &mut Experiment) {
        let Experiment { topology, demands, trace, config, .. } = experiment;
        for path in [topology, demands, trace, config].into_iter().flatten() {
            if !self.earlier.iter().any(|file| names(path, file)) {
                *path = TopologySource::relative_to(&self.directory, path.clone());
            }
        }
    }

    /// Has a file read from the disk, though the scenario has a copy of it.
    pub(super) fn ignore_copy(&mut self, path: &Path) {
        self.earlier.iter_mut().filter(|file| names(path, file)).for_each(|file| file.text = None);
    }

    pub(super) fn into_noted(self) -> Vec<InputFile> {
        self.noted
    }

    /// Reads the files of one variant of an experiment, and checks it.
    pub(super) fn sweep(&mut self, mut experiment: Experiment) -> anyhow::Result<Sweep> {
        let mut default_capacity = None;
        if let Some(path) = experiment.config.clone() {
            let mut config = self.config(&path)?;
            config.policy.routing = experiment.policy.routing;
            (experiment.policy, default_capacity) = (config.policy, config.topology.capacity);
        }
        let no_topology = || UsageError("the scenario names no topology; give --topology".to_owned());
        let path = experiment.topology.as_deref().with_context(no_topology)?;
        let topology = self.topology(path, experiment.capacity, default_capacity)?;
        let nodes: Vec<Name> = topology.nodes().map(|(_, node)| node.name.clone()).collect();
        let encoding = self.encoding;
        let read_matrix =
            |path| input::read_demands_from(&mut |file| self.fetch(file), path, encoding, &nodes);
        let matrix = experiment.demands.as_deref().map(read_matrix).transpose()?;
        self.warn(matrix.iter().flat_map(|matrix| matrix.warnings.clone()));
        let trace = experiment.trace.as_deref().map(|path| self.trace(path)).transpose()?;
        let sweep = Sweep::with_entries(experiment, topology, matrix, trace).map_err(UsageError)?;
        self.warn(sweep.warning());
        Ok(sweep)
    }

    /// A config is never copied, since it may hold passwords.
    pub(super) fn config(&mut self, path: &Path) -> Result<Config, Faults> {
        let place = self.locate(path);
        let crc32 = input::read(&place, |bytes| Ok(crc32fast::hash(bytes)))?;
        self.note(InputFile::new(path.to_owned(), crc32));
        let (config, warnings) = Config::read(&place)?;
        self.warn(warnings);
        Ok(config)
    }

    /// `capacity` is for every link, and `default_capacity` for those whose file gives none.
    fn topology(
        &mut self,
        path: &Path,
        capacity: Option<Bandwidth>,
        default_capacity: Option<Bandwidth>,
    ) -> Result<Topology, Faults> {
        let source = TopologySource {
            path: path.to_owned(),
            capacity: capacity.or(default_capacity),
            encoding: self.encoding,
        };
        let loaded = source.load_from(&mut |file| self.fetch(file))?;
        self.warn(loaded.warnings);
        // A recipe has taken the capacity already, and may have given its core another.
        Ok(match capacity {
            Some(capacity) if loaded.format != "generated" => loaded.topology.with_capacity(capacity),
            _ => loaded.topology,
        })
    }

    fn trace(&mut self, path: &Path) -> Result<Arc<[Entry]>, Faults> {
        if !self.traces.contains_key(path) {
            let read = trace::read_entries(&self.load(path)?, self.encoding);
            let (entries, warnings) = read.map_err(|faults| input::in_file(faults, path))?;
            self.warn(warnings);
            self.traces.insert(path.to_owned(), entries.into());
        }
        Ok(self.traces[path].clone())
    }

    fn fetch(&mut self, path: &Path) -> Result<Vec<u8>, Faults> {
        if !self.contents.contains_key(path) {
            let bytes = self.load(path)?;
            self.contents.insert(path.to_owned(), bytes);
        }
        Ok(self.contents[path].clone())
    }

    fn load(&mut self, path: &Path) -> Result<Vec<u8>, Faults> {
        if let Some(file @ InputFile { text: Some(text), .. }) = self.earlier(path) {
            let bytes = text.as_bytes().into();
            self.note(file.clone());
            return Ok(bytes);
        }
        let bytes = input::fetch(&self.locate(path))?;
        let mut file = InputFile::new(path.to_owned(), crc32fast::hash(&bytes));
        // A scenario's texts are trimmed as they are read, and a leading tab may be an empty cell.
        let small =
            str::from_utf8(&bytes).ok().filter(|text| text.len() <= MAX_COPY_BYTES && !text.contains('\0'));
        file.text = small
            .map(|text| text.trim_start_matches(['\r', '\n']).trim_end())
            .filter(|text| !text.starts_with('\t'))
            .map(|text| text.trim_start().to_owned());
        self.note(file);
        Ok(bytes)
    }

    fn earlier(&self, path: &Path) -> Option<&InputFile> {
        self.earlier.iter().find(|file| file.path == path)
    }

    /// A file of an earlier run is looked for where that run had it, and then beside the output.
    fn locate(&self, path: &Path) -> PathBuf {
        let beside = [self.directory.join(path), self.directory.join(path.file_name().unwrap_or_default())];
        let moved = beside
            .into_iter()
            .find(|place| self.earlier(path).is_some() && !path.exists() && place.is_file());
        moved.unwrap_or_else(|| path.to_owned())
    }

    fn note(&mut self, file: InputFile) {
        if self.earlier(&file.path).is_some_and(|earlier| earlier.crc32 != file.crc32) {
            self.warn([format!("{} has changed since the run that this repeats", file.path.display())]);
        }
        if self.noted.iter().all(|noted| noted.path != file.path) {
            self.noted.push(file);
        }
    }

    /// Variants and experiments share files, so each warning is given once.
    fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        output::warn(warnings.into_iter().filter(|warning| self.warned.insert(warning.clone())));
    }
}

/// Whether `path`, which may have options after colons, is that of the file.
fn names(path: &Path, file: &InputFile) -> bool {
    let rest = path.to_str().zip(file.path.to_str()).and_then(|(path, file)| path.strip_prefix(file));
    path == file.path || rest.is_some_and(|rest| rest.starts_with(':'))
}
