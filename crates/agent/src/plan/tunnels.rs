//! What the LSPs on one path share: a firewall mark, the routes that it leads to, and the labels that it stands for.
//!
//! A table has a route over the first link of the working path, and a worse one over that of the backup. Each of the two
//! interfaces pushes its own labels for the same mark. So deleting one route switches all of a table's LSPs at once.

use std::collections::BTreeMap;

use super::numbers::Numbers;
use super::wanted::WantedObjects;
use crate::objects::{Family, Installed, Key, Mark, NextHop, Object, digest};

const LABEL_BYTES: u32 = 4;

/// A path whose first link has been found among the interfaces.
#[derive(Debug, Clone, Copy)]
pub(super) struct Leg<'a> {
    pub(super) next_hop: NextHop,
    pub(super) labels: &'a [u32],
    pub(super) is_up: bool,
    /// The least MTU that its packets may meet.
    pub(super) mtu: u32,
}

/// A working path and its backup, for one traffic class.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tunnel<'a> {
    pub(super) working: Leg<'a>,
    pub(super) backup: Option<Leg<'a>>,
    pub(super) mpls_tc: u8,
}

/// What tunnels must have in common to share a table: their first hops, and their numbers of labels.
type TableId = [Option<(NextHop, usize)>; 2];
type TunnelId<'a> = ([Option<(NextHop, &'a [u32])>; 2], u8);

impl<'a> Tunnel<'a> {
    fn legs(&self) -> [Option<Leg<'a>>; 2] {
        [Some(self.working), self.backup]
    }

    fn id(&self) -> TunnelId<'a> {
        (self.legs().map(|leg| leg.map(|leg| (leg.next_hop, leg.labels))), self.mpls_tc)
    }

    fn table_id(&self) -> TableId {
        self.legs().map(|leg| leg.map(|leg| (leg.next_hop, leg.labels.len())))
    }
}

/// The marks of one plan.
pub(super) struct Marks<'a> {
    table_numbers: Numbers,
    stack_numbers: Numbers,
    tables: BTreeMap<TableId, u32>,
    marks: BTreeMap<TunnelId<'a>, Mark>,
}

impl<'a> Marks<'a> {
    /// The kernel keeps no stamp for a table, so a table is known by the marks of the `wanted` tunnels that it serves.
    pub(super) fn new(installed: &Installed, wanted: impl Iterator<Item = Tunnel<'a>>) -> Self {
        let (mut marks, mut other_tables) = (BTreeMap::new(), Vec::new());
        let mut stacks = Vec::new();
        for (key, stamp) in &installed.objects {
            match *key {
                Key::LabelStack { mark, .. } => {
                    marks.insert(stamp.purpose, mark);
                    stacks.push((mark.stack(), Some(stamp.purpose)));
                    other_tables.push((mark.table(), None));
                }
                Key::Route { table, .. } | Key::Rule { table, .. } => other_tables.push((table, None)),
                _ => {}
            }
        }
        let known_tables = wanted.filter_map(|tunnel| {
            marks.remove(&digest(tunnel.id())).map(|mark| (mark.table(), Some(digest(tunnel.table_id()))))
        });
        Self {
            table_numbers: Numbers::new(Mark::MAX_TABLE, known_tables.chain(other_tables)),
            stack_numbers: Numbers::new(Mark::MAX_STACK, stacks),
            tables: BTreeMap::new(),
            marks: BTreeMap::new(),
        }
    }

    /// Adds what packets of one family need to take a tunnel, with the keys of that to `needs`. Gives their mark.
    pub(super) fn add(
        &mut self,
        tunnel: Tunnel<'a>,
        family: Family,
        objects: &mut WantedObjects,
        needs: &mut Vec<Key>,
    ) -> Result<Mark, String> {
        let mark = self.mark_of(tunnel)?;
        let (table, mpls_tc, purpose) = (mark.table(), tunnel.mpls_tc, digest(tunnel.id()));
        needs.push(objects.add(Object::Rule { table, family }));
        for (leg, is_backup) in tunnel.legs().into_iter().zip([false, true]) {
            let Some(Leg { next_hop, labels, is_up, mtu }) = leg else { continue };
            let stack =
                Object::LabelStack { interface: next_hop.interface, mark, labels: labels.into(), mpls_tc };
            needs.push(objects.add_numbered(stack, purpose, Vec::new()));
            if is_up {
                // The kernel itself allows for the label that the route pushes.
                let mtu = mtu.saturating_sub(LABEL_BYTES * labels.len() as u32);
                needs.push(objects.add(Object::Route { table, family, is_backup, next_hop, mtu }));
            }
        }
        Ok(mark)
    }

    fn mark_of(&mut self, tunnel: Tunnel<'a>) -> Result<Mark, String> {
        if let Some(&mark) = self.marks.get(&tunnel.id()) {
            return Ok(mark);
        }
        let known = self.tables.get(&tunnel.table_id()).copied();
        let table = known
            .or_else(|| self.table_numbers.take(digest(tunnel.table_id())))
            .ok_or_else(|| format!("all {} routing tables of this ingress are in use", Mark::MAX_TABLE))?;
        self.tables.insert(tunnel.table_id(), table);
        let stack = self
            .stack_numbers
            .take(digest(tunnel.id()))
            .ok_or_else(|| format!("all {} label stacks of this ingress are in use", Mark::MAX_STACK))?;
        Ok(*self.marks.entry(tunnel.id()).or_insert(Mark::new(table, stack)))
    }
}
