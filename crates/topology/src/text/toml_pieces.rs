//! Cuts a long TOML list of tables into pieces that each parse alone.
//!
//! The parser's tree takes some twenty times the memory of its text, so only a piece is parsed at a time.

use std::borrow::Cow;

use foldhash::HashSet;
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

/// Where one piece ends and the next begins.
#[derive(Clone, Copy)]
struct Cut<'a> {
    offset: usize,
    /// The key, if the cut is between two tables of `key = [{ .. }, { .. }]`.
    inline_array: Option<&'a str>,
}

/// A run of whole tables.
#[derive(Clone, Copy)]
pub(crate) struct TomlPiece<'a> {
    pub(crate) lines_before: usize,
    body: &'a str,
    /// The key of the inline array in which it begins.
    begins_in: Option<&'a str>,
    ends_in_array: bool,
}

impl<'a> TomlPiece<'a> {
    /// Its text as a document, with the brackets that the cuts took away.
    pub(crate) fn text(&self) -> Cow<'a, str> {
        match (self.begins_in.map(|key| format!("{key} = [")), self.ends_in_array) {
            (None, false) => self.body.into(),
            (opening, is_open) => {
                (opening.unwrap_or_default() + self.body + if is_open { "]" } else { "" }).into()
            }
        }
    }
}

/// Pieces of about `size` bytes.
pub(crate) fn toml_pieces(text: &str, size: usize) -> impl Iterator<Item = TomlPiece<'_>> {
    let ends = cuts(text, size).unwrap_or_default().into_iter();
    let (mut start, mut lines_before) = (Cut { offset: 0, inline_array: None }, 0);
    ends.chain([Cut { offset: text.len(), inline_array: None }]).map(move |end| {
        let body = &text[start.offset..end.offset];
        let piece = TomlPiece {
            lines_before,
            body,
            begins_in: start.inline_array,
            ends_in_array: end.inline_array.is_some(),
        };
        (start, lines_before) = (end, lines_before + body.matches('\n').count());
        piece
    })
}

/// `None` if some header, such as `[links.class_limits]` after `[[nodes]]`, could refer back across a cut.
fn cuts(text: &str, size: usize) -> Option<Vec<Cut<'_>>> {
    const BLANKS: [char; 2] = [' ', '\t'];
    let (mut cuts, mut last_cut, mut earlier) = (Vec::new(), 0, HashSet::default());
    let (mut depth, mut starts_line, mut key, mut table) = (0usize, true, None, None);
    for token in Source::new(text).lex().filter(|token| token.kind() != TokenKind::Whitespace) {
        let (start, end) = (token.span().start(), token.span().end());
        let mut cut = |offset: usize, inline_array| {
            if offset - last_cut >= size {
                cuts.push(Cut { offset, inline_array });
                last_cut = offset;
            }
        };
        match token.kind() {
            TokenKind::LeftSquareBracket if starts_line && depth == 0 => {
                let header = text[start..].trim_start_matches(['[', ' ', '\t']);
                let (name, rest) = header.split_at(header.find(['.', ']', ' ', '\t', '\n'])?);
                let name = name.trim_matches(['"', '\'']);
                let is_new = earlier.insert(name);
                if text[start..].starts_with("[[") && rest.trim_start_matches(BLANKS).starts_with("]]") {
                    cut(start, None);
                } else if table != Some(name) && !is_new {
                    return None;
                }
                table = Some(name);
            }
            TokenKind::Comma if depth == 1 && table.is_none() && key.is_some() => cut(end, key),
            TokenKind::Atom | TokenKind::BasicString | TokenKind::LiteralString
                if starts_line && depth == 0 =>
            {
                let value = text[end..].trim_start_matches([' ', '\t', '=']);
                key = value.starts_with('[').then_some(&text[start..end]);
            }
            _ if starts_line && depth == 0 => key = None,
            _ => {}
        }
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => depth = depth.checked_sub(1)?,
            _ => {}
        }
        starts_line = token.kind() == TokenKind::Newline;
    }
    Some(cuts)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pieces(text: &str) -> Vec<(usize, String)> {
        toml_pieces(text, 1).map(|piece| (piece.lines_before, piece.text().into_owned())).collect()
    }

    #[test]
    fn a_cut_falls_only_between_two_tables() {
        let first = "[[a]]\nx = '''\n[[a]]\n'''\ny = [\n[[1]], 2]\n[a.limits]\n";
        assert_eq!(pieces(&format!("{first}[[b]]\n")), [(0, first.into()), (7, "[[b]]\n".into())]);
        assert_eq!(
            pieces("a = [{ x = 1, y = 2 },\n{ x = 3 }]"),
            [(0, "a = [{ x = 1, y = 2 },]".into()), (0, "a = [\n{ x = 3 }]".into())]
        );
    }

    #[test]
    fn quotes_tabs_and_stray_tables_do_not_prevent_a_cut() {
        for text in ["'a'\t=\t[{}, {}]", "[[\t\"a\"\t]]\n[a.limits]\n[[a]]", "[b]\n[[a]]"] {
            assert_eq!(pieces(text).len(), 2, "{text}");
        }
    }

    #[test]
    fn a_file_that_goes_back_to_an_earlier_table_stays_whole() {
        assert_eq!(pieces("[[a]]\n[[b]]\n[a.limits]\n").len(), 1);
    }
}
