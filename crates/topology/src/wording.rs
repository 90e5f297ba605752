//! Helpers for messages: quoting a user's text safely, suggesting a near spelling, and naming an enum's variants.

use crate::name::is_control;

/// `text` in quotes, cut short and made safe for a terminal.
pub fn quoted(text: &str) -> String {
    const MAX_SHOWN_BYTES: usize = 80;
    let shown = &text[..text.floor_char_boundary(MAX_SHOWN_BYTES)];
    format!("\"{}{}\"", printable(shown), if shown.len() < text.len() { "..." } else { "" })
}

/// `text` with each control character written as an escape.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_control(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

/// `; did you mean "London"?` if one of `known` is near to `typed`, or else nothing.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    // A refusal must be quick, however large the network.
    const MAX_COMPARED: usize = 2_000;
    const MAX_TYPED_BYTES: usize = 64;
    if typed.len() > MAX_TYPED_BYTES {
        return String::new();
    }
    let typed = typed.to_lowercase();
    let allowed = typed.chars().count() / 3;
    known
        .into_iter()
        .take(MAX_COMPARED)
        .filter(|name| name.len().abs_diff(typed.len()) <= allowed + 1)
        .map(|name| (strsim::osa_distance(&typed, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map_or_else(String::new, |(_, name)| format!("; did you mean {}?", quoted(name)))
}

/// Finds `typed` among `choices`, ignoring case, or says what the choices for `what` are.
pub fn one_of<T: Copy>(what: &str, typed: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(typed.trim()));
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        let hint = did_you_mean(typed, names.iter().copied());
        format!("unknown {what} {} (one of {}){hint}", quoted(typed), names.join(", "))
    })
}

/// `1 link` or `3 links`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Gives a fieldless enum one table of names, from which it parses and prints.
#[macro_export]
macro_rules! named_variants {
    ($type:ident, $what:literal, { $($variant:ident => $name:literal),+ $(,)? }) => {
        impl $type {
            /// Every variant.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name that users type and see.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }

        impl ::std::str::FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $crate::text::one_of($what, text, &[$(($name, Self::$variant)),+])
            }
        }

        impl ::std::fmt::Display for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}
