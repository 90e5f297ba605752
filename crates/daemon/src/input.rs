//! Reading the files that a user names.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crm_topology::demands::{self, Matrix};
use crm_topology::formats::{self, ReadOptions};
use crm_topology::text::{Encoding, Fault, Faults, MAX_FILE_BYTES, gunzip};
use crm_topology::units::{Bandwidth, Clock, doubt};
use crm_topology::{Name, Topology, generate};
use jiff::tz::TimeZone;

/// Whether `path` is `-`, which stands for standard input or output.
pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Gives the bytes of a file to `parse`, and names the file in each fault. `-` is standard input, and gzip is unpacked.
pub fn read<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Faults>) -> Result<T, Faults> {
    parse(&fetch(path)?).map_err(|faults| in_file(faults, path))
}

/// Names the file in each fault.
pub fn in_file(faults: Faults, path: &Path) -> Faults {
    faults.in_file(if is_standard_stream(path) { Path::new("standard input") } else { path }.display())
}

/// Gives the bytes of a file, for a caller that keeps copies of its inputs.
pub type Fetch<'a> = &'a mut dyn FnMut(&Path) -> Result<Vec<u8>, Faults>;

/// The bytes of a file, as [`read`] finds them.
pub fn fetch(path: &Path) -> Result<Vec<u8>, Faults> {
    let unpacked = || {
        let bytes =
            load(path).map_err(|error| Fault::whole(format_args!("cannot read the file: {error}")))?;
        if let Cow::Owned(unpacked) = gunzip(&bytes, MAX_FILE_BYTES)? {
            return Ok(unpacked);
        }
        Ok(bytes.into_owned())
    };
    unpacked().map_err(|fault: Fault| in_file(fault.into(), path))
}

fn load(path: &Path) -> io::Result<Cow<'static, [u8]>> {
    /// Kept, since a daemon reads its files again at each reload and election, and a pipe gives its bytes only once.
    static STANDARD_INPUT: OnceLock<Result<Vec<u8>, String>> = OnceLock::new();
    // A pipe has no length, so it is cut off just past the limit, and then refused.
    let to_limit = |source: &mut dyn Read, length: u64| {
        let mut bytes = Vec::with_capacity(length as usize);
        source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    if is_standard_stream(path) {
        let bytes =
            STANDARD_INPUT.get_or_init(|| to_limit(&mut io::stdin(), 0).map_err(|error| error.to_string()));
        return bytes.as_deref().map(Cow::from).map_err(|error| io::Error::other(error.clone()));
    }
    let mut file = File::open(path)?;
    let length = file.metadata()?.len();
    if length > MAX_FILE_BYTES as u64 {
        return Err(io::Error::other(format!("it is over the limit of {} MiB", MAX_FILE_BYTES >> 20)));
    }
    to_limit(&mut file, length).map(Cow::from)
}

/// This machine's time and time zones, for reading a [`When`](crm_topology::units::When).
pub fn clock() -> Clock {
    Clock::new(crate::clock::now(), |name| match name {
        Some(name) => TimeZone::get(name).ok(),
        // A machine with no zone set is on UTC, but a mistyped TZ must not pass for that.
        None if std::env::var_os("TZ").is_some() => TimeZone::try_system().ok(),
        None => Some(TimeZone::system()),
    })
}

/// Reads demands between `nodes`. Options may follow the file's name, as in `plan.xlsx:sheet=2027`.
pub fn read_demands(path: &Path, encoding: Option<Encoding>, nodes: &[Name]) -> Result<Matrix, Faults> {
    read_demands_from(&mut fetch, path, encoding, nodes)
}

/// [`read_demands`], with the file from `fetch`.
pub fn read_demands_from(
    fetch: Fetch<'_>,
    path: &Path,
    encoding: Option<Encoding>,
    nodes: &[Name],
) -> Result<Matrix, Faults> {
    let (path, options) = with_options(path, ReadOptions::new(None, encoding));
    demands::read_with(&fetch(path)?, &options, nodes).map_err(|faults| in_file(faults, path))
}

/// Splits each `:key=value` off the end of a path, until what is left is a file.
fn with_options(mut path: &Path, mut options: ReadOptions) -> (&Path, ReadOptions) {
    while !path.exists()
        && let Some((rest, option)) = path.to_str().and_then(|text| text.rsplit_once(':'))
        && let Some((key, value)) = option.split_once('=')
    {
        options.file_options.insert(0, (key.trim().to_lowercase(), value.trim().to_owned()));
        path = Path::new(rest);
    }
    options.clock = Some(clock());
    (path, options)
}

/// Where a topology comes from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TopologySource {
    /// A file in any format, perhaps with options as in `links.csv:from=Head:to=Tail`; or a recipe such as `torus:7x7`.
    pub path: PathBuf,
    /// For links that are given none.
    pub capacity: Option<Bandwidth>,
    /// For a file that is neither Unicode nor Windows-1252.
    pub encoding: Option<Encoding>,
}

/// A topology, and what there is to say about how it was read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Loaded {
    /// The network.
    pub topology: Topology,
    /// The file's format, or `generated`.
    pub format: &'static str,
    /// What was assumed or dropped.
    pub warnings: Vec<String>,
}

impl TopologySource {
    /// The capacity of generated links, unless one is given: that of the papers on localized routing.
    pub const GENERATED_CAPACITY: Bandwidth = Bandwidth::from_bps(150_000_000);

    /// `path` as a file in `directory` names it.
    pub fn relative_to(directory: &Path, path: PathBuf) -> PathBuf {
        let is_no_file = |text: &str| generate::is_recipe(text) || text.split(':').next() == Some("-");
        if path.to_str().is_some_and(is_no_file) { path } else { directory.join(path) }
    }

    /// Reads or generates the topology. With no path it is empty, for a daemon that learns it all.
    pub fn load(&self) -> Result<Loaded, Faults> {
        self.load_from(&mut fetch)
    }

    /// [`Self::load`], with the files from `fetch`.
    pub fn load_from(&self, fetch: Fetch<'_>) -> Result<Loaded, Faults> {
        if self.path.as_os_str().is_empty() {
            return Ok(Loaded { topology: Topology::default(), format: "none", warnings: Vec::new() });
        }
        if let Some(recipe) =
            self.path.to_str().filter(|text| generate::is_recipe(text) && !self.path.exists())
        {
            let topology = generate::generate(recipe, self.capacity.unwrap_or(Self::GENERATED_CAPACITY))
                .map_err(Fault::whole)?;
            return Ok(Loaded {
                topology,
                format: "generated",
                warnings: Vec::from_iter(doubt("recipe", recipe)),
            });
        }
        let (path, mut options) = with_options(&self.path, ReadOptions::new(self.capacity, self.encoding));
        if let Some((_, nodes)) = options.file_options.iter().find(|(key, _)| key == "nodes") {
            let beside = Self::relative_to(path.parent().unwrap_or(Path::new("")), nodes.into());
            options.nodes = Some(fetch(&beside)?);
        }
        let import = formats::read(&fetch(path)?, &options).map_err(|faults| in_file(faults, path))?;
        Ok(Loaded { topology: import.topology, format: import.format, warnings: import.warnings })
    }
}
