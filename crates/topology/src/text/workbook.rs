//! The sheets of an `.xlsx` workbook, each as the CSV text that [`Sheet`](super::Sheet) reads.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::sheet::{MAX_COLUMNS, Table};
use super::{Fault, MAX_FILE_BYTES, quoted};

const MAX_SHEETS: usize = 64;
/// As in Excel.
const MAX_ROWS: u32 = 1 << 20;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(crate) fn recognises(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// Line `n` of each table is row `n` of its sheet. A formula gives the value that was saved with it.
pub(crate) fn read(bytes: &[u8]) -> Result<Vec<Table<'static>>, Fault> {
    let broken = |problem: &dyn std::fmt::Display| {
        Fault::whole(format!(
            "this is an archive, but no readable .xlsx workbook ({problem}); unpack it, or save it as .xlsx or CSV"
        ))
    };
    if unpacked_size(bytes).map_err(|problem| broken(&problem))? > MAX_FILE_BYTES as u64 {
        return Err(Fault::whole(too_large()));
    }
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(|problem| broken(&problem))?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    match sheets.len() {
        0 => return Err(broken(&"it has no sheets")),
        1..=MAX_SHEETS => {}
        _ => return Err(Fault::whole(format!("the workbook has more than {MAX_SHEETS} sheets"))),
    }
    let mut room = MAX_FILE_BYTES;
    let table = |sheet: calamine::Sheet| {
        let text = as_csv(&mut workbook, &sheet.name, room)
            .map_err(|problem| Fault::whole(format!("sheet {}: {problem}", quoted(&sheet.name))))?;
        room = room.saturating_sub(text.len());
        let is_hidden = sheet.visible != SheetVisible::Visible;
        Ok(Table { sheet_name: Some(sheet.name), text: text.into(), is_hidden })
    };
    sheets.into_iter().map(table).collect()
}

fn too_large() -> String {
    format!("the workbook unpacks to more than the limit of {} MiB", MAX_FILE_BYTES >> 20)
}

/// Counts by unpacking, since an archive may state any sizes. It stops once it is past the limit.
fn unpacked_size(bytes: &[u8]) -> io::Result<u64> {
    let (mut archive, mut total) = (zip::ZipArchive::new(Cursor::new(bytes))?, 0);
    for index in 0..archive.len() {
        let Some(room) = (MAX_FILE_BYTES as u64).checked_sub(total) else { break };
        total += io::copy(&mut archive.by_index(index)?.take(room + 1), &mut io::sink())?;
    }
    Ok(total)
}

fn as_csv(workbook: &mut Workbook<'_>, sheet: &str, room: usize) -> Result<String, String> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(|problem| problem.to_string())?;
    let (mut text, mut last) = (String::new(), None);
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(|problem| problem.to_string())? {
        let format = cells.styles().get(style).and_then(|style| style.number_format.as_ref());
        let shown = shown(cell.get_value(), format.map_or("", |format| &format.format_code));
        let (row, column) = cell.get_position();
        if shown.is_empty() {
            continue;
        }
        if row >= MAX_ROWS || column as usize >= MAX_COLUMNS {
            return Err(format!("it has a cell beyond {MAX_ROWS} rows or {MAX_COLUMNS} columns"));
        }
        if last.is_some_and(|last| last >= (row, column)) {
            return Err("its cells are out of order; save it again with a spreadsheet program".to_owned());
        }
        let (last_row, last_column) = last.replace((row, column)).unwrap_or((0, 0));
        text += &"\n".repeat((row - last_row) as usize);
        text += &",".repeat((column - if row == last_row { last_column } else { 0 }) as usize);
        text += &format!("\"{}\"", shown.replace('"', "\"\"").replace(['\r', '\n'], " "));
        if text.len() > room {
            return Err(too_large());
        }
    }
    Ok(text)
}

/// The value of a cell, with the % sign or the unit that its number format shows.
fn shown(value: &DataRef<'_>, format: &str) -> String {
    match value {
        DataRef::Int(number) => formatted(*number as f64, format),
        DataRef::Float(number) => formatted(*number, format),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(time) => date_or_duration(time),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

fn formatted(number: f64, format: &str) -> String {
    // A spreadsheet shows 15 digits, which hides the rounding of binary fractions.
    let rounded = |number: f64| format!("{number:.14e}").parse().unwrap_or(number);
    let of_positive = format.split(';').next().unwrap_or_default();
    let (digits, suffix) = of_positive.split_at(of_positive.find(['"', '\\']).unwrap_or(of_positive.len()));
    let unit = suffix.replace(['"', '\\'], "");
    // Each comma after the digits divides what is shown by a thousand.
    let thousands = digits.trim_end().len() - digits.trim_end().trim_end_matches(',').len();
    match unit.trim() {
        _ if digits.contains('%')
            || unit.trim() == "%" && suffix.ends_with('%') && !suffix.ends_with("\\%") =>
        {
            format!("{}%", rounded(number * 100.0))
        }
        unit if !digits.is_empty() && unit.starts_with(|c: char| c.is_alphabetic() || c == '%') => {
            format!("{} {unit}", rounded(number / 1_000f64.powi(thousands as i32)))
        }
        _ => rounded(number).to_string(),
    }
}

fn date_or_duration(time: &ExcelDateTime) -> String {
    /// The day after 9999-12-31, where Excel's calendar ends.
    const END_OF_DATES: f64 = 2_958_466.0;
    let days = time.as_f64();
    // A time of day with no date, such as 1:30, is how a length of time is usually typed.
    if time.is_duration() || !(1.0..END_OF_DATES).contains(&days) {
        return format!("{}ms", (days * 86_400_000.0).round());
    }
    let to_the_second = ((days * 86_400.0).round() + 0.25) / 86_400.0;
    let is_1904 = *time == ExcelDateTime::new(days, calamine::ExcelDateTimeType::DateTime, true);
    let (year, month, day, hour, minute, second, _) =
        ExcelDateTime::new(to_the_second, calamine::ExcelDateTimeType::DateTime, is_1904).to_ymd_hms_milli();
    format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_the_sign_or_unit_that_its_format_shows() {
        for (number, format, text) in [
            (0.07, "0%", "7%"),
            (0.07, "0.0\\ %", "7%"),
            (80.0, "0\\%", "80 %"),
            (10.0, "0\" Gbps\"", "10 Gbps"),
            (1e10, "#,##0,,\\ \"M\"", "10000 M"),
            (0.1 + 0.2, "General", "0.3"),
            (1e10, "#,##0_);\\(#,##0\\)", "10000000000"),
        ] {
            assert_eq!(formatted(number, format), text);
        }
    }
}
