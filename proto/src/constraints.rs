//! The constraints of a request, to and from their message.
//!
//! A new term needs only its name in the list at the end, if its type has a [`Term`].

use crm_ledger::{Classifier, Constraints, Diversity, Fault, Objective, Waypoint};
use crm_topology::Name;

use crate::{Keyword, v1};

/// A type of term, and its form in a message.
trait Term: Sized {
    type Wire;

    fn read(field: &'static str, wire: &Self::Wire) -> Result<Self, Fault>;

    fn write(&self) -> Self::Wire;

    /// The names that it lists, if it is a list.
    fn names(_: &Self::Wire) -> Vec<String> {
        Vec::new()
    }
}

fn name(field: &'static str, text: &str) -> Result<Name, Fault> {
    Name::new(text).map_err(|problem| Fault::invalid(field, problem))
}

impl Term for Vec<Name> {
    type Wire = Vec<String>;

    fn read(field: &'static str, wire: &Self::Wire) -> Result<Self, Fault> {
        wire.iter().map(|text| name(field, text)).collect()
    }

    fn write(&self) -> Self::Wire {
        self.iter().map(String::from).collect()
    }

    fn names(wire: &Self::Wire) -> Vec<String> {
        wire.clone()
    }
}

impl Term for Vec<Waypoint> {
    type Wire = Vec<v1::Waypoint>;

    fn read(field: &'static str, wire: &Self::Wire) -> Result<Self, Fault> {
        let read = |wire: &v1::Waypoint| {
            let mut waypoint = Waypoint::node(name(field, &wire.name)?);
            (waypoint.is_link, waypoint.is_strict) = (wire.link, wire.strict);
            Ok(waypoint)
        };
        wire.iter().map(read).collect()
    }

    fn write(&self) -> Self::Wire {
        let write = |own: &Waypoint| v1::Waypoint {
            name: (&own.name).into(),
            link: own.is_link,
            strict: own.is_strict,
        };
        self.iter().map(write).collect()
    }

    fn names(wire: &Self::Wire) -> Vec<String> {
        wire.iter().map(|waypoint| waypoint.name.clone()).collect()
    }
}

impl Term for Vec<Diversity> {
    type Wire = Vec<v1::Diversity>;

    fn read(field: &'static str, wire: &Self::Wire) -> Result<Self, Fault> {
        let read = |wire: &v1::Diversity| {
            let mut term = Diversity::new(name(field, &wire.name)?);
            (term.by_nodes, term.by_srlgs, term.is_strict) =
                (wire.by_nodes, wire.by_srlgs, !wire.best_effort);
            Ok(term)
        };
        wire.iter().map(read).collect()
    }

    fn write(&self) -> Self::Wire {
        self.iter().map(Into::into).collect()
    }

    fn names(wire: &Self::Wire) -> Vec<String> {
        wire.iter().map(|term| term.name.clone()).collect()
    }
}

impl From<&Diversity> for v1::Diversity {
    fn from(term: &Diversity) -> Self {
        Self {
            name: (&term.name).into(),
            by_nodes: term.by_nodes,
            by_srlgs: term.by_srlgs,
            best_effort: !term.is_strict,
        }
    }
}

impl Term for Vec<Classifier> {
    type Wire = Vec<v1::Classifier>;

    fn read(field: &'static str, wire: &Self::Wire) -> Result<Self, Fault> {
        if wire.len() > Classifier::MAX_PER_REQUEST {
            return Err(Fault::invalid(
                field,
                format!("there may be at most {}", Classifier::MAX_PER_REQUEST),
            ));
        }
        wire.iter().map(Classifier::try_from).collect()
    }

    fn write(&self) -> Self::Wire {
        self.iter().map(Into::into).collect()
    }
}

impl<K: Keyword + Copy> Term for Option<K> {
    type Wire = i32;

    fn read(field: &'static str, wire: &i32) -> Result<Self, Fault> {
        K::from_number(field, *wire)
    }

    fn write(&self) -> i32 {
        self.map_or(0, K::number)
    }
}

macro_rules! same_on_the_wire {
    ($($type:ty),+) => {$(
        impl Term for $type {
            type Wire = Self;

            fn read(_: &'static str, wire: &Self) -> Result<Self, Fault> {
                Ok(*wire)
            }

            fn write(&self) -> Self {
                *self
            }
        }
    )+};
}

same_on_the_wire!(bool, Option<u32>);

macro_rules! terms {
    ($($field:ident: $type:ty,)+) => {
        impl TryFrom<&v1::Constraints> for Constraints {
            type Error = Fault;

            fn try_from(message: &v1::Constraints) -> Result<Self, Fault> {
                let mut rules = Self::default();
                $(rules.$field = <$type>::read(stringify!($field), &message.$field)?;)+
                Ok(rules)
            }
        }

        impl From<&Constraints> for v1::Constraints {
            fn from(rules: &Constraints) -> Self {
                Self { $($field: rules.$field.write(),)+ }
            }
        }

        /// Takes each term that `given` has, and resets those that are to be `cleared`.
        pub(crate) fn amend(rules: &mut Constraints, given: &Constraints, cleared: &[String]) {
            $(if given.$field != <$type>::default() || cleared.iter().any(|field| field == stringify!($field)) {
                rules.$field.clone_from(&given.$field);
            })+
        }

        pub(crate) const FIELDS: &[&str] = &[$(stringify!($field)),+];

        impl v1::Constraints {
            /// The lists of names that are not empty, each with the name of its field.
            pub fn lists(&self) -> impl Iterator<Item = (&'static str, Vec<String>)> + use<> {
                let lists = [$((stringify!($field), <$type>::names(&self.$field)),)+];
                lists.into_iter().filter(|(_, names)| !names.is_empty())
            }
        }
    };
}

terms! {
    include_any: Vec<Name>,
    include_all: Vec<Name>,
    exclude_any: Vec<Name>,
    exclude_nodes: Vec<Name>,
    exclude_links: Vec<Name>,
    exclude_srlgs: Vec<Name>,
    path_nodes: Vec<Name>,
    path_links: Vec<Name>,
    two_way: bool,
    protection: Option<crm_routing::Disjoint>,
    max_metric: Option<u32>,
    max_igp_metric: Option<u32>,
    via: Vec<Waypoint>,
    avoid_nodes: Vec<Name>,
    avoid_links: Vec<Name>,
    avoid_srlgs: Vec<Name>,
    diversity: Vec<Diversity>,
    diverse_from: Vec<Diversity>,
    objective: Option<Objective>,
    classifiers: Vec<Classifier>,
    shared_backup: bool,
}
