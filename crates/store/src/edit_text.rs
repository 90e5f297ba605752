//! A topology edit as it is stored: each of its two sides is a small topology in the native TOML format.

use std::collections::BTreeSet;

use crm_ledger::{Element, Fault};
use crm_topology::Topology;
use crm_topology::formats::{ReadOptions, read, write_toml};
use crm_topology::text::{Faults, quoted};

use crate::Edit;

impl Edit {
    /// Fails unless the store would give this edit back as it is. An edit must pass before it is accepted.
    pub fn check_storable(&self) -> Result<(), Fault> {
        let fault = |problem: String| Fault::invalid("edit", format!("it cannot be stored: {problem}"));
        self.in_file.iter().chain(&self.edited).try_for_each(|side| match parse(&write_toml(side)) {
            Ok(read_back) if read_back == *side => Ok(()),
            Ok(_) => Err(fault("it would be read back differently".to_owned())),
            Err(problem) => Err(fault(problem.to_string())),
        })
    }
}

/// The edit with these two sides. One that cannot be read is dropped with a warning, so that the rest of the store opens.
pub(crate) fn read_edit(
    element: &Element,
    sides: [Option<String>; 2],
    warnings: &mut Vec<String>,
) -> Option<Edit> {
    let parse_both = |sides: &[Option<String>; 2]| {
        let [in_file, edited] = sides.each_ref().map(|text| text.as_deref().map(parse).transpose());
        Ok::<_, Faults>(Edit { in_file: in_file?, edited: edited? })
    };
    let name = quoted(element.name());
    let problem = match parse_both(&sides) {
        Ok(edit) => return Some(edit),
        Err(problem) => problem,
    };
    let mended = parse_both(&sides.map(|text| text.as_deref().map(without_repeated_limits))).ok();
    warnings.push(match mended {
        Some(_) => format!("the stored edit to {name} limits a class twice; the first limit is kept"),
        None => {
            format!("the stored edit to {name} cannot be read, so it is dropped; make it again ({problem})")
        }
    });
    mended
}

fn parse(text: &str) -> Result<Topology, Faults> {
    read(text.as_bytes(), &ReadOptions::default()).map(|file| file.topology)
}

/// Format 1 wrote a key for each limit of a class, and TOML allows no key twice. A class's name holds no `,` or `=`.
fn without_repeated_limits(text: &str) -> String {
    let mend = |line: &str| {
        let limits = line.strip_prefix("class_limits = { ")?.strip_suffix(" }")?;
        let mut classes = BTreeSet::new();
        let firsts: Vec<_> =
            limits.split(", ").filter(|limit| classes.insert(limit.split('=').next())).collect();
        Some(format!("class_limits = {{ {} }}", firsts.join(", ")))
    };
    text.lines().map(|line| mend(line).unwrap_or_else(|| line.to_owned()) + "\n").collect()
}

#[cfg(test)]
mod tests {
    use crm_topology::Name;

    use super::*;

    /// As format 1 wrote it.
    fn link(limits: &str) -> String {
        format!(
            "[[links]]\nname = \"A-B\"\nfrom = \"A\"\nto = \"B\"\ncapacity = \"1G\"\nclass_limits = {{ {limits} }}\n"
        )
    }

    fn read_edited(text: String) -> (Option<Edit>, String) {
        let mut warnings = Vec::new();
        (
            read_edit(&Element::Link(Name::literal("A-B")), [None, Some(text)], &mut warnings),
            warnings.concat(),
        )
    }

    #[test]
    fn a_class_that_was_limited_twice_keeps_the_limit_that_was_in_force() {
        let (edit, warning) = read_edited(link(r#""EF" = "30%", "AF1" = "5%", "EF" = "20%""#));
        assert_eq!((edit, String::new()), read_edited(link(r#""EF" = "30%", "AF1" = "5%""#)));
        assert!(warning.contains("\"A-B\" limits a class twice"), "{warning}");
    }

    #[test]
    fn an_edit_that_cannot_be_mended_is_dropped_and_named() {
        let (edit, warning) = read_edited(link("EF ="));
        assert!(edit.is_none() && warning.contains("\"A-B\" cannot be read"), "{warning}");
    }

    #[test]
    fn an_edit_that_would_not_come_back_is_refused() {
        let fault = Edit { in_file: None, edited: Some(Topology::default()) }.check_storable().unwrap_err();
        assert!(fault.to_string().contains("cannot be stored"), "{fault}");
    }
}
