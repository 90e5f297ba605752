//! Results go to standard output; warnings and progress go to standard error.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};

use comfy_table::{CellAlignment, Table, presets};
use crm_topology::text::printable;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::Global;
use crate::exit::{ExitStatus, Outcome, UsageError};

/// Whether a file named `-` has standard output.
static IS_STANDARD_OUTPUT_TAKEN: AtomicBool = AtomicBool::new(false);

impl Global {
    /// Prints a result in the form that was asked for.
    pub(crate) fn print(&self, json: impl FnOnce() -> Value, text: impl FnOnce() -> String) -> Outcome {
        line(&if self.json { format!("{:#}", json()) } else { text() })?;
        Ok(ExitStatus::Done)
    }

    /// Prints a list, which as JSON is an array with an item on each line. It may be too long to build whole.
    pub(crate) fn print_each<T>(
        &self,
        items: &[T],
        json: impl Fn(&T) -> Value,
        text: impl FnOnce() -> String,
    ) -> Outcome {
        if !self.json || items.is_empty() {
            return self.print(|| Value::Array(Vec::new()), text);
        }
        let mut out = BufWriter::new(io::stdout().lock());
        for (place, item) in items.iter().enumerate() {
            write!(out, "{}\n  {}", if place == 0 { '[' } else { ',' }, json(item))?;
        }
        out.write_all(b"\n]\n").and_then(|()| out.flush())?;
        Ok(ExitStatus::Done)
    }
}

/// Standard output, for a file named `-`. The command's result then goes to standard error.
pub(crate) fn take_standard_output() -> anyhow::Result<File> {
    if IS_STANDARD_OUTPUT_TAKEN.swap(true, Ordering::Relaxed) {
        anyhow::bail!(UsageError("only one file can be -, which is standard output".to_owned()));
    }
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

pub(crate) fn line(text: &str) -> io::Result<()> {
    let text = text.trim_end_matches('\n');
    if IS_STANDARD_OUTPUT_TAKEN.load(Ordering::Relaxed) {
        return writeln!(io::stderr().lock(), "{text}");
    }
    writeln!(io::stdout().lock(), "{text}")
}

/// Prints a line on standard error, and ignores a failure to write it.
pub(crate) fn diagnostic(kind: &str, text: &str) {
    let _ = writeln!(io::stderr().lock(), "{kind}: {text}");
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl AsRef<str>>) {
    warnings.into_iter().for_each(|warning| diagnostic("warning", &printable(warning.as_ref())));
}

/// Rows in columns. Those in `numbers` are set to the right.
pub(crate) fn table<R: IntoIterator<Item = impl AsRef<str>>>(
    numbers: std::ops::Range<usize>,
    rows: impl IntoIterator<Item = R>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.add_rows(
        rows.into_iter().map(|row| row.into_iter().map(|cell| printable(cell.as_ref())).collect::<Vec<_>>()),
    );
    for (place, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if numbers.contains(&place) {
            CellAlignment::Right
        } else {
            CellAlignment::Left
        });
    }
    table.trim_fmt()
}

/// A header, and then rows.
pub(crate) fn listing<const N: usize>(
    header: [&str; N],
    numbers: std::ops::Range<usize>,
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    table(numbers, [header.map(String::from)].into_iter().chain(rows))
}

/// A line for each heading that has a text.
pub(crate) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    table(
        0..0,
        facts
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .map(|(heading, text)| [heading.to_owned(), text]),
    )
}

/// A progress bar, which shows only on a terminal.
pub(crate) fn progress_bar(total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} requests, {eta} left");
    ProgressBar::new(total).with_style(style.expect("the template is valid"))
}
