//! What a filter does to a packet; and policers, which are actions that exist apart from any filter.

use std::io;

use super::netlink::{Kind, Message, Netlink, Payload, Verb};
use super::tc::{Rate, Statistics, words};
use crate::objects::{Family, Key, Mark, Stamp};

/// The kernel's index for the agent's policer 0.
const FIRST_POLICER: u32 = 0x4350_0000;
const POLICER_INDEXES: u32 = 1 << 20;

const TC_ACT_OK: u32 = 0;
const TC_ACT_SHOT: u32 = 2;
const TC_ACT_PIPE: u32 = 3;
const TCA_ROOT_TAB: u16 = 1;
const TCA_ROOT_FLAGS: u16 = 2;
const TCA_ACT_FLAG_LARGE_DUMP_ON: u32 = 1;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_ACT_INDEX: u16 = 3;
const TCA_ACT_STATS: u16 = 4;
const TCA_ACT_COOKIE: u16 = 6;
const TCA_ACT_FLAGS: u16 = 7;
const TCA_ACT_FLAGS_SKIP_HW: u32 = 2;
const TCA_POLICE_TBF: u16 = 1;
const TCA_POLICE_RATE: u16 = 2;
const TCA_POLICE_RESULT: u16 = 5;
const TCA_POLICE_RATE64: u16 = 8;
const TC_RTAB_SIZE: usize = 1_024;
const TCA_PEDIT_PARMS: u16 = 2;
const TCA_CSUM_PARMS: u16 = 1;
const TCA_CSUM_UPDATE_FLAG_IPV4HDR: u32 = 1;
const TCA_SKBEDIT_PARMS: u16 = 2;
const TCA_SKBEDIT_MARK: u16 = 5;
const TCA_MPLS_PARMS: u16 = 2;
const TCA_MPLS_LABEL: u16 = 5;
const TCA_MPLS_TC: u16 = 6;
const TCA_MPLS_TTL: u16 = 7;
const TCA_MPLS_ACT_PUSH: u32 = 2;
const TCA_MPLS_ACT_MODIFY: u32 = 3;

#[derive(Debug, Clone, Copy)]
pub(super) enum Action {
    /// Goes on only with the packets that are within the policer's rate. It is never the last.
    Police(u32),
    SetDscp(Family, u8),
    UpdateIpv4Checksum,
    SetMark(Mark),
    SetTrafficClass(u8),
    PushLabel {
        label: u32,
        mpls_tc: u8,
    },
}

pub(super) fn set_dscp(family: Family, dscp: u8) -> impl Iterator<Item = Action> {
    let checksum = (family == Family::Ipv4).then_some(Action::UpdateIpv4Checksum);
    [Action::SetDscp(family, dscp)].into_iter().chain(checksum)
}

/// Writes a filter's actions. The last one ends the classification, and keeps the stamp.
pub(super) fn write(list: &mut Message, actions: &[Action], stamp: Stamp) {
    for (&action, place) in actions.iter().zip(1..) {
        let is_last = usize::from(place) == actions.len();
        list.nest(place, |entry| {
            write_one(entry, action, if is_last { TC_ACT_OK } else { TC_ACT_PIPE });
            if is_last {
                entry.bytes(TCA_ACT_COOKIE, &cookie(stamp));
            }
        });
    }
}

fn write_one(entry: &mut Message, action: Action, then: u32) {
    // Each structure of parameters begins with `tc_gen`.
    let parameters = |own: &[u32]| [words(&[0, 0, then, 0, 0]), words(own)].concat();
    let (kind, attributes) = match action {
        Action::Police(number) => ("police", vec![(TCA_POLICE_TBF, tc_police(number, TC_ACT_SHOT, None))]),
        Action::SetDscp(family, dscp) => {
            // One key, which rewrites six bits of the header's first word, and leaves ECN alone.
            let shift = if family == Family::Ipv4 { 18 } else { 22 };
            let (keep, value) = (!(0x3F_u32 << shift), u32::from(dscp) << shift);
            let key = [u32::from_ne_bytes([1, 0, 0, 0]), keep.to_be(), value.to_be(), 0, 0, 0, 0];
            ("pedit", vec![(TCA_PEDIT_PARMS, parameters(&key))])
        }
        Action::UpdateIpv4Checksum => {
            ("csum", vec![(TCA_CSUM_PARMS, parameters(&[TCA_CSUM_UPDATE_FLAG_IPV4HDR]))])
        }
        Action::SetMark(Mark(mark)) => {
            ("skbedit", vec![(TCA_SKBEDIT_PARMS, parameters(&[])), (TCA_SKBEDIT_MARK, words(&[mark]))])
        }
        Action::SetTrafficClass(mpls_tc) => {
            ("mpls", vec![(TCA_MPLS_PARMS, parameters(&[TCA_MPLS_ACT_MODIFY])), (TCA_MPLS_TC, vec![mpls_tc])])
        }
        // The label is popped at the first router that reads it, so its TTL guards against no loop.
        Action::PushLabel { label, mpls_tc } => (
            "mpls",
            vec![
                (TCA_MPLS_PARMS, parameters(&[TCA_MPLS_ACT_PUSH])),
                (TCA_MPLS_LABEL, words(&[label])),
                (TCA_MPLS_TC, vec![mpls_tc]),
                (TCA_MPLS_TTL, vec![u8::MAX]),
            ],
        ),
    };
    entry.text(TCA_ACT_KIND, kind).nest(TCA_ACT_OPTIONS, |options| {
        for (attribute, value) in attributes {
            options.bytes(attribute, &value);
        }
    });
}

fn cookie(Stamp { purpose, content }: Stamp) -> Vec<u8> {
    [purpose, content].map(u64::to_ne_bytes).concat()
}

fn stamp_of(entry: Payload<'_>) -> Option<Stamp> {
    let cookie = entry.get(TCA_ACT_COOKIE)?;
    Some(Stamp { purpose: cookie.u64(0)?, content: cookie.u64(8)? })
}

/// The stamp that [`write`] has left in a list of actions.
pub(super) fn stamp_in(list: Payload<'_>) -> Option<Stamp> {
    stamp_of(list.attributes().last()?.1)
}

/// A `struct tc_police`. With no bucket, it only names a policer that exists.
fn tc_police(number: u32, on_excess: u32, bucket: Option<(Rate, u64)>) -> Vec<u8> {
    let (rate, burst) = bucket.map_or((vec![0; 12], 0), |(rate, bytes)| (rate.spec(), rate.ticks_for(bytes)));
    // By default a packet over about 2 KiB counts as excess, as segments that the kernel has merged would.
    let longest_packet = u32::MAX;
    [words(&[FIRST_POLICER + number, on_excess, 0, burst, longest_packet]), rate, words(&[0; 6])].concat()
}

fn about_policers(verb: Verb, fill: impl FnOnce(&mut Message)) -> Message {
    let mut message = Message::new(verb, Kind::Action, &[[0; 4]]);
    message.nest(TCA_ROOT_TAB, |list| {
        list.nest(1, |entry| fill(entry.text(TCA_ACT_KIND, "police")));
    });
    message
}

/// A packet over the rate that is not dropped goes on as the actions before the policer have left it.
pub(super) fn policer(
    verb: Verb,
    number: u32,
    (rate_bps, burst_bytes): (u64, u64),
    drops_excess: bool,
    stamp: Stamp,
) -> Message {
    let (rate, on_excess) = (Rate::from_bps(rate_bps), if drops_excess { TC_ACT_SHOT } else { TC_ACT_OK });
    about_policers(verb, |entry| {
        // A filter that is not offloaded may use only a policer that is not.
        entry.bytes(TCA_ACT_FLAGS, &words(&[TCA_ACT_FLAGS_SKIP_HW; 2]));
        entry.bytes(TCA_ACT_COOKIE, &cookie(stamp)).nest(TCA_ACT_OPTIONS, |options| {
            options.bytes(TCA_POLICE_TBF, &tc_police(number, on_excess, Some((rate, burst_bytes))));
            // The kernel insists on a table of sending times, and does not read it.
            options.bytes(TCA_POLICE_RATE, &[0; TC_RTAB_SIZE]).bytes(TCA_POLICE_RATE64, &rate.wide());
            options.u32(TCA_POLICE_RESULT, TC_ACT_PIPE);
        });
    })
}

pub(super) fn delete_policer(number: u32) -> Message {
    about_policers(Verb::Delete, |entry| {
        entry.u32(TCA_ACT_INDEX, FIRST_POLICER + number);
    })
}

/// The agent's policers.
pub(super) fn read_policers(netlink: &mut Netlink) -> io::Result<Vec<(Key, Stamp, Statistics)>> {
    let policer = |(_, entry): (u16, Payload<'_>)| {
        let index = entry.get(TCA_ACT_OPTIONS)?.get(TCA_POLICE_TBF)?.u32(0)?;
        let number = index.checked_sub(FIRST_POLICER).filter(|&number| number < POLICER_INDEXES)?;
        Some((Key::Policer { number }, stamp_of(entry)?, Statistics::read(entry.get(TCA_ACT_STATS)?)?))
    };
    let mut request = about_policers(Verb::Dump, |_| ());
    request.bytes(TCA_ROOT_FLAGS, &words(&[TCA_ACT_FLAG_LARGE_DUMP_ON; 2]));
    netlink.dump(request, |message| {
        let entries = message.after(4).get(TCA_ROOT_TAB).into_iter().flat_map(Payload::attributes);
        entries.filter_map(policer).collect::<Vec<_>>()
    })
}
