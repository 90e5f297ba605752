//! Whether the commas and points in a sheet's numbers mark decimals or group thousands.

use std::borrow::Cow;

use super::quoted;

/// What the cells of one sheet show.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Marks {
    /// Some cell, such as `2,5`, can only be read with a decimal comma.
    has_decimal_commas: bool,
    /// Some cell, such as `4.5` or `1,000,000`, shows that commas group thousands.
    has_grouping_commas: bool,
    delimiter: u8,
}

impl Marks {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { delimiter, ..Self::default() }
    }

    pub(super) fn learn_from(&mut self, cell: &str) {
        let is_decimal = |mark| split_at(cell, mark).is_some_and(|parts| !may_group(parts));
        self.has_decimal_commas |= is_decimal(',');
        let mut groups = leading_number(cell).split('.').next().unwrap_or_default().split(',').skip(1);
        let is_grouped = groups.clone().count() + usize::from(leading_number(cell).contains('.')) > 1
            && groups.all(|group| group.len() == 3);
        self.has_grouping_commas |= is_decimal('.') || is_grouped;
    }

    /// Whether `cell`, such as `2.500`, is read as a fraction though it may well be thousands. Where the decimal mark
    /// is a comma, spreadsheets put other delimiters between cells.
    pub(super) fn is_point_in_doubt(&self, cell: &str) -> bool {
        self.delimiter != b',' && !self.has_grouping_commas && split_at(cell, '.').is_some_and(may_group)
    }

    /// `text` with no comma whose meaning the sheet shows. One that stays in doubt is left for the parser to refuse.
    pub(super) fn resolve<'t>(&self, text: &'t str) -> Result<Cow<'t, str>, String> {
        // Spreadsheets put semicolons between cells where the decimal mark is a comma, and never commas.
        let (is_semicolon, has_commas) =
            (self.delimiter == b';', self.has_decimal_commas && self.delimiter != b',');
        let pointed = split_at(text, '.').filter(|&parts| may_group(parts));
        if pointed.is_some_and(|(_, fraction)| has_commas || is_semicolon && fraction == "000") {
            let problem = "in a file like this the point may group thousands; write it with no grouping";
            return Err(format!("{} is ambiguous: {problem}", quoted(text)));
        }
        let commas_group = self.has_grouping_commas && !self.has_decimal_commas && !is_semicolon;
        Ok(match split_at(text, ',') {
            Some((_, fraction)) if has_commas && fraction != "000" => text.replacen(',', ".", 1).into(),
            Some(parts) if commas_group && may_group(parts) => text.replacen(',', "", 1).into(),
            _ => text.into(),
        })
    }
}

fn may_group((whole, fraction): (&str, &str)) -> bool {
    fraction.len() == 3 && whole.len() <= 3 && whole != "0"
}

fn leading_number(cell: &str) -> &str {
    let cell = cell.strip_prefix('-').unwrap_or(cell);
    &cell[..cell.find(|c: char| !matches!(c, '0'..='9' | '.' | ',')).unwrap_or(cell.len())]
}

/// The digits on each side of `mark`, if the cell begins with a number that has it once and no other mark.
fn split_at(cell: &str, mark: char) -> Option<(&str, &str)> {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    leading_number(cell).split_once(mark).filter(|(whole, fraction)| is_digits(whole) && is_digits(fraction))
}
