//! The decoder on messages that are generated, split, damaged, or plain noise.

use std::net::IpAddr;

use crm_topology::units::{Bandwidth, Span};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::speak::{self, Route, descriptors, tlv};
use super::{Known, Peer, SETTLE_TIME, at, established, fresh, learned_from, topology, updated};
use crate::bgp_ls::attribute::{Attribute, Segment, Sid};
use crate::bgp_ls::message::{HEADER_BYTES, Kind, Notification, Open, frame};
use crate::bgp_ls::nlri::{Area, Igp, LinkEnd, Nlri, NodeKey, Subject};
use crate::bgp_ls::{Event, Table};

prop_compose! {
    fn link()(
        (protocol, igp) in prop::sample::select(vec![(1, Igp::IsIs), (3, Igp::Ospfv2), (6, Igp::Ospfv3), (99, Igp::Other)]),
        ends in any::<[[u8; 4]; 2]>(),
        ids in [1..u32::MAX, 1..u32::MAX],
        addresses in any::<[IpAddr; 2]>().prop_filter("real", |pair| !pair.iter().any(IpAddr::is_unspecified)),
        multi_topology in 0..4_096u16,
        (gigabits, metric, micros, label) in (1..1_000u64, any::<u32>(), 0..1u32 << 24, 0..1u32 << 20),
        (srlgs, flags, unknown) in (vec(any::<u32>(), 0..9), any::<u8>(), vec(any::<u8>(), 0..40)),
    ) -> (Route, Nlri, Attribute) {
        let address = |side: usize| match addresses[side] {
            IpAddr::V4(address) => tlv(259 + side as u16, &address.octets()),
            IpAddr::V6(address) => tlv(261 + side as u16, &address.octets()),
        };
        let parts = [
            descriptors(256, &ends[0]),
            descriptors(257, &ends[1]),
            tlv(258, &ids.map(u32::to_be_bytes).concat()),
            address(0),
            address(1),
            tlv(263, &multi_topology.to_be_bytes()),
            tlv(60_000, &unknown),
        ];
        let route = Route::new(2, protocol, &[&parts.concat()])
            .with(60_000, &unknown)
            .with(1089, &speak::rate(gigabits as f64 * 1e9))
            .with(1092, &metric.to_be_bytes())
            .with(1096, &srlgs.iter().flat_map(|group| group.to_be_bytes()).collect::<Vec<_>>())
            .with(1099, &speak::adjacency_sid(flags, label))
            .with(1114, &micros.to_be_bytes());
        let [node, remote_node] = ends.map(|id| NodeKey { igp, instance: 0, asn: speak::AS, igp_id: id.into() });
        let [local, remote] = [0, 1].map(|side| LinkEnd { address: Some(addresses[side]), id: Some(ids[side]) });
        let attribute = Attribute {
            capacity: Some(Bandwidth::from_bps(gigabits * 1_000_000_000)),
            te_metric: Some(metric),
            srlgs,
            adjacency_sids: vec![Segment { flags, sid: Sid::Label(label) }],
            delay: Some(Span::from_micros(micros.into())),
            ..Attribute::default()
        };
        (route, Nlri { node, area: Area { protocol, ..Area::default() }, multi_topology, subject: Subject::Link { remote_node, local, remote } }, attribute)
    }
}

fn conversation() -> Vec<u8> {
    let routes = speak::announced(&speak::network("AB"));
    [speak::greeting(90), routes, speak::end_of_rib(), speak::half('A', 'B').withdrawn(), speak::keepalive()]
        .concat()
}

/// Takes the bytes all the way to a topology, which must not panic or hang.
fn digest(bytes: &[u8]) {
    let (mut session, mut table) = (fresh(), Table::new(false, SETTLE_TIME));
    for event in session.advance(bytes, at(0)) {
        if let Event::Update(update) = event {
            table.apply(update, at(0)).unwrap();
        }
    }
    table.settle(at(30));
    topology(&updated(&Known::default(), &[table.feed([192, 0, 2, 1].into())]));
    // Whatever we answer is itself well framed.
    let mut output = &session.take_output()[..];
    while !output.is_empty() {
        output = &output[frame(output).unwrap().unwrap().1..];
    }
}

#[test]
fn a_session_split_at_any_offset_or_at_every_one_ends_the_same() {
    let bytes = conversation();
    let heard = |parts: &mut dyn Iterator<Item = &[u8]>| {
        let mut session = fresh();
        let events: Vec<Event> = parts.flat_map(|part| session.advance(part, at(0))).collect();
        (events, session.take_output(), session.deadline())
    };
    let whole = heard(&mut [&bytes[..]].into_iter());
    assert_eq!(whole.0.len(), 9);
    assert_eq!(heard(&mut bytes.chunks(1)), whole);
    for offset in 0..bytes.len() {
        assert_eq!(heard(&mut <[_; 2]>::from(bytes.split_at(offset)).into_iter()), whole, "at {offset}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn an_open_comes_back_as_it_went(asn: u32, hold_seconds: u16, identifier: [u8; 4], offers: [bool; 2]) {
        let [has_link_state, has_graceful_restart] = offers;
        let identifier = identifier.into();
        let open = Open { asn, hold_seconds, identifier, has_link_state, has_four_octet_as: true, has_graceful_restart };
        let bytes = open.encode();
        prop_assert_eq!(frame(&bytes), Ok(Some((Kind::Open, bytes.len()))));
        prop_assert_eq!(Open::decode(&bytes[HEADER_BYTES..]), Ok(open));
    }

    #[test]
    fn a_notification_comes_back_as_it_went(code: u8, subcode: u8, length in 0..5_000usize) {
        let notification = Notification::new(code, subcode, &vec![7; length]);
        let bytes = notification.encode();
        prop_assert_eq!(frame(&bytes), Ok(Some((Kind::Notification, bytes.len()))));
        prop_assert_eq!(Notification::decode(&bytes[HEADER_BYTES..]), notification);
    }

    #[test]
    fn a_link_comes_back_as_it_went((route, nlri, attribute) in link()) {
        let events = established(90).advance(&[route.announced(), route.withdrawn()].concat(), at(0));
        let [Event::Update(first), Event::Update(second)] = &events[..] else { panic!("{events:?}") };
        prop_assert_eq!(&first.announced, &[(route.nlri.into(), nlri)]);
        prop_assert_eq!(first.attribute.as_deref(), Some(&attribute));
        prop_assert_eq!(&second.withdrawn, &first.announced);
    }

    #[test]
    fn noise_is_harmless_at_every_depth(noise in vec(any::<u8>(), 0..200), kind in 1..6u8) {
        digest(&noise);
        digest(&speak::message(kind, &noise));
        for message in [
            speak::message(kind, &noise),
            speak::update(&[&noise]),
            Route { nlri: tlv(kind.into(), &noise), tlvs: Vec::new() }.announced(),
            Route { tlvs: noise.clone(), ..speak::node('A') }.announced(),
        ] {
            digest(&[speak::greeting(90), message].concat());
        }
    }

    #[test]
    fn damage_to_a_good_session_is_harmless(damage in vec(any::<(Index, u8)>(), 1..6)) {
        let mut bytes = conversation();
        damage.into_iter().for_each(|(place, octet)| *place.get_mut(&mut bytes) = octet);
        digest(&bytes);
    }

    #[test]
    fn no_attribute_ends_a_session_or_loses_a_link(
        kind in prop_oneof![266..268u16, 1024..1040u16, 1088..1123u16, Just(1158), Just(1173)],
        value in vec(any::<u8>(), 0..17),
    ) {
        let routes: Vec<_> = speak::network("AB").into_iter().map(|route| route.with(kind, &value)).collect();
        let learned = Peer::with(&routes).updates(&learned_from(&speak::network("AB")));
        prop_assert_eq!(learned.learned.links.values().map(|link| link.is_withdrawn).collect::<Vec<_>>(), [false]);
        topology(&learned);
    }
}
