//! Cuts a long TOML list of tables into pieces that each parse alone.
//!
//! The parser's tree takes some twenty times the memory of its text, so only a piece is parsed at a time.

use std::borrow::Cow;

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

/// Where one piece ends and the next begins.
#[derive(Clone, Copy)]
struct Cut<'a> {
    offset: usize,
    /// The key, if the cut is between two tables of `key = [{ .. }, { .. }]`.
    inline_array: Option<&'a str>,
}

/// Pieces of about `size` bytes, each with the count of lines before it.
pub(crate) fn toml_pieces(text: &str, size: usize) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let ends = cuts(text, size).unwrap_or_default().into_iter();
    let (mut start, mut lines) = (Cut { offset: 0, inline_array: None }, 0);
    ends.chain([Cut { offset: text.len(), inline_array: None }]).map(move |end| {
        let body = &text[start.offset..end.offset];
        let opening = start.inline_array.map(|key| format!("{key} = ["));
        let piece = match (opening, end.inline_array) {
            (None, None) => body.into(),
            (opening, open) => (opening.unwrap_or_default() + body + open.map_or("", |_| "]")).into(),
        };
        let before = lines;
        (start, lines) = (end, lines + body.matches('\n').count());
        (before, piece)
    })
}

/// `None` if some header, such as `[links.class_limits]` after `[[nodes]]`, could refer back across a cut.
fn cuts(text: &str, size: usize) -> Option<Vec<Cut<'_>>> {
    let (mut cuts, mut last_cut) = (Vec::new(), 0);
    let (mut depth, mut starts_line, mut key, mut array) = (0usize, true, None, None);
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
                let header = text[start..].trim_start_matches(['[', ' ']);
                let (name, rest) = header.split_at(header.find(['.', ']', ' ', '\n'])?);
                if text[start..].starts_with("[[") && rest.trim_start_matches(' ').starts_with("]]") {
                    array = Some(name);
                    cut(start, None);
                } else if array != Some(name) {
                    return None;
                }
            }
            TokenKind::Comma if depth == 1 && array.is_none() && key.is_some() => cut(end, key),
            TokenKind::Atom if starts_line && depth == 0 => {
                let value = text[end..].trim_start_matches([' ', '=']);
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
        toml_pieces(text, 1).map(|(lines, piece)| (lines, piece.into_owned())).collect()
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
    fn a_file_that_goes_back_to_an_earlier_table_stays_whole() {
        assert_eq!(pieces("[[a]]\n[[b]]\n[a.limits]\n").len(), 1);
    }
}
