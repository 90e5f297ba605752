//! The objects of a plan.

use std::collections::BTreeMap;

use crate::objects::{Key, Object, Stamp};

#[derive(Debug)]
pub(crate) struct Wanted {
    pub(crate) object: Object,
    pub(crate) stamp: Stamp,
    /// Without these it would send packets astray, and yet the kernel would take it.
    pub(crate) needs: Vec<Key>,
}

#[derive(Debug, Default)]
pub(crate) struct WantedObjects(pub(crate) BTreeMap<Key, Wanted>);

impl WantedObjects {
    pub(super) fn add(&mut self, object: Object) -> Key {
        self.add_numbered(object, 0, Vec::new())
    }

    /// Adds one whose number was given out for `purpose`. Of two with one key, the first stays.
    pub(super) fn add_numbered(&mut self, object: Object, purpose: u64, needs: Vec<Key>) -> Key {
        let key = object.key();
        self.0.entry(key).or_insert_with(|| Wanted {
            stamp: Stamp { purpose, content: object.content() },
            object,
            needs,
        });
        key
    }
}
