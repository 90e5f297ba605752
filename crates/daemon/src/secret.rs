//! Keys and passwords. They come from a file or the environment, never from the config itself, and never print.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crm_topology::text::{Fields, quoted};

const MAX_BYTES: usize = 4_096;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Secret(Vec<u8>);

impl Secret {
    /// Takes the secret that one of two keys names: a file, or else a variable. `secret_keys!` makes the pair.
    pub(crate) fn read<'a>(
        fields: &mut Fields<'a>,
        [file_key, variable_key]: [&'a str; 2],
        directory: &Path,
    ) -> Option<Self> {
        let (key, bytes) = match (fields.get::<PathBuf>(file_key), fields.get::<String>(variable_key)) {
            (None, None) => return None,
            (Some(_), Some(_)) => (variable_key, Err(format!("cannot be combined with {file_key}"))),
            (Some(path), None) => (file_key, from_file(&directory.join(path))),
            (None, Some(name)) => {
                let value = std::env::var_os(&name).map(|value| value.into_encoded_bytes());
                (variable_key, value.ok_or_else(|| format!("the variable {} is not set", quoted(&name))))
            }
        };
        bytes.and_then(|bytes| Self::checked(&bytes)).map_err(|problem| fields.fault(key, problem)).ok()
    }

    /// An editor's byte-order mark and last line break are no part of it.
    fn checked(bytes: &[u8]) -> Result<Self, String> {
        match bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii() {
            _ if bytes.len() > MAX_BYTES => Err(format!("the secret has more than {MAX_BYTES} bytes")),
            [] => Err("the secret is empty".to_owned()),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
                Err("the secret is in UTF-16; save it as UTF-8".to_owned())
            }
            secret => Ok(Self(secret.to_vec())),
        }
    }

    pub(crate) fn expose(&self) -> &[u8] {
        &self.0
    }
}

fn from_file(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|problem| format!("cannot read {}: {problem}", path.display()))
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// The two keys that can name a secret: `KEY_file` and `KEY_env`.
macro_rules! secret_keys {
    ($key:literal) => {
        [concat!($key, "_file"), concat!($key, "_env")]
    };
}

pub(crate) use secret_keys;
