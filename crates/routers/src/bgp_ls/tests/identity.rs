//! Which routes mean the same link, and which the same router.

use std::net::IpAddr;

use crm_topology::LinkId;

use super::speak::*;
use super::{Known, Peer, learned_from, links, topology};

/// Both directions of a 10G link from A to B, with the last octets of its addresses and with its identifiers.
fn link(level: u8, addresses: Option<[u8; 2]>, ids: Option<[u8; 2]>) -> [Route; 2] {
    [('A', 'B', 0), ('B', 'A', 1)].map(|(from, to, near)| {
        let mut parts = vec![descriptors(256, &system(from)), descriptors(257, &system(to))];
        parts.extend(ids.map(|ids| tlv(258, &[0, 0, 0, ids[near], 0, 0, 0, ids[1 - near]])));
        for hosts in addresses.iter() {
            parts.extend([tlv(259, &[192, 0, 2, hosts[near]]), tlv(260, &[192, 0, 2, hosts[1 - near]])]);
        }
        Route::new(2, level, &[&parts.concat()]).with(1089, &rate(10e9)).with(1095, &[0, 0, 10])
    })
}

/// The links, which must be the same in whichever order the two ends of the list come.
#[track_caller]
fn links_of(copies: &[[Route; 2]]) -> String {
    let in_order = |copies: &mut dyn Iterator<Item = &[Route; 2]>| {
        let (mut peer, mut known) = (Peer::with(&[node('A'), node('B')]), Known::default());
        for route in copies.flatten() {
            peer.says(&route.announced());
            known = peer.updates(&known);
        }
        links(&known)
    };
    let at_once = links(&learned_from(&[&[node('A'), node('B')][..], &copies.concat()].concat()));
    assert_eq!([&in_order(&mut copies.iter()), &in_order(&mut copies.iter().rev())], [&at_once; 2]);
    at_once
}

#[test]
fn one_link_in_two_levels_is_one_link_however_little_each_says() {
    let (addresses, ids) = (Some([11, 12]), Some([7, 8]));
    let forms = [(None, None), (None, ids), (addresses, None), (addresses, ids)];
    for (one, two) in forms.iter().flat_map(|one| forms.iter().map(move |two| (one, two))) {
        assert_eq!(links_of(&[link(1, one.0, one.1), link(2, two.0, two.1)]), "A-B", "{one:?} {two:?}");
    }
}

#[test]
fn parallel_links_stay_two_in_two_levels() {
    let numbered = [link(2, Some([11, 12]), None), link(2, Some([21, 22]), None)];
    let by_id = [link(1, None, Some([1, 2])), link(1, None, Some([3, 4]))];
    assert_eq!(links_of(&[&numbered[..], &[link(1, None, None)]].concat()), "A-B A-B#2");
    assert_eq!(links_of(&[numbered.clone(), by_id.clone()].concat()), "A-B A-B#2");
    // One level lists both, so they are two.
    assert_eq!(links_of(&[numbered[0].clone(), link(2, None, Some([1, 2]))]), "A-B A-B#2");
}

#[test]
fn identifiers_in_the_attribute_tell_which_copy_is_which() {
    let [forward, back] = link(2, Some([11, 12]), None);
    let numbered = [forward.with(258, &[0, 0, 0, 1, 0, 0, 0, 2]), back.with(258, &[0, 0, 0, 2, 0, 0, 0, 1])];
    assert_eq!(links_of(&[numbered.clone(), link(1, None, Some([1, 2]))]), "A-B");
    assert_eq!(links_of(&[numbered, link(1, None, Some([3, 4]))]), "A-B A-B#2");
}

#[test]
fn unnumbered_links_that_borrow_the_router_ids_are_two_and_fail_one_by_one() {
    let borrowing = |level, ids| link(level, Some([1, 2]), Some(ids));
    assert_eq!(links_of(&[borrowing(1, [1, 11]), borrowing(2, [2, 12])]), "A-B A-B#2");
    let mut peer =
        Peer::with(&[[node('A'), node('B')], borrowing(2, [1, 11]), borrowing(2, [2, 12])].concat());
    let known = peer.updates(&Known::default());
    peer.says(&borrowing(2, [1, 11])[0].withdrawn());
    assert_eq!([links(&known), links(&peer.updates(&known))], ["A-B A-B#2", "A-B! A-B#2"]);
}

#[test]
fn a_link_keeps_its_name_when_a_restart_changes_its_identifiers() {
    let with_ids = |ids| [[node('A'), node('B')], link(2, Some([11, 12]), Some(ids))].concat();
    assert_eq!(links(&Peer::with(&with_ids([5, 6])).updates(&learned_from(&with_ids([1, 2])))), "A-B");
}

#[test]
fn the_igps_paths_are_unknown_where_levels_disagree_or_meet() {
    let in_level_one = link(1, Some([11, 12]), None).map(|route| route.with(1095, &[0, 0, 20]));
    let routes =
        [[node('A'), node('B')], link(2, Some([11, 12]), None), in_level_one, [half('B', 'C'), node('C')]];
    let topology = topology(&learned_from(&routes.concat()));
    assert_eq!([0, 2].map(|link| topology.link(LinkId(link)).properties.igp_metric), [None, Some(10)]);
    assert_eq!(
        topology.nodes().map(|(_, node)| node.has_unknown_igp_paths).collect::<Vec<_>>(),
        [false, true, false]
    );
}

/// Each node with the last octets of its router IDs.
fn router_ids(known: &Known) -> String {
    let octet = |address: IpAddr| address.to_string().rsplit('.').next().unwrap().to_owned();
    let topology = topology(known);
    let nodes = topology.nodes().map(|(_, node)| {
        format!("{}={}", node.name, node.router_ids().map(octet).collect::<Vec<_>>().join(","))
    });
    nodes.collect::<Vec<_>>().join(" ")
}

#[test]
fn of_several_router_ids_the_first_is_the_one_with_the_node_sid_or_else_one_that_is_on_no_link() {
    let many = node('A').with(1028, &[10, 0, 12, 1]).with(1028, &[10, 0, 0, 7]);
    let known = learned_from(&[many, loopback('A')]);
    assert_eq!(router_ids(&known), "A=1,7,1");
    assert_eq!(known.learned.nodes["A"].router_id, Some([192, 0, 2, 1].into()));
    let known = learned_from(&[node('A').with(1028, &[10, 0, 12, 1]), half('A', 'B')]);
    assert_eq!(known.learned.nodes["A"].router_id, Some([192, 0, 2, 1].into()));
}

#[test]
fn an_anycast_address_makes_no_two_routers_one_and_is_the_id_or_sid_of_neither() {
    let with_anycast = |router| {
        let sid = prefix(router, &[32, 10, 8, 8, 8]).with(1158, &[0x40, 0, 0, 0, 0, 0, 0, 88]);
        [node(router).with(1028, &[10, 8, 8, 8]), sid]
    };
    let mut both = Peer::with(&[with_anycast('A'), with_anycast('B')].concat());
    both.falls_quiet();
    let only_a = learned_from(&with_anycast('A'));
    for known in [both.updates(&Known::default()), both.updates(&only_a)] {
        assert_eq!(router_ids(&known), "A=1 B=2");
        assert!(known.learned.nodes.values().all(|router| router.node_sid.is_none()));
    }
    assert_eq!(Peer::with(&with_anycast('B')).updates(&only_a).learned.nodes.len(), 2);
}

#[test]
fn a_router_with_a_new_system_id_or_in_a_second_igp_is_known_by_any_of_its_router_ids() {
    let known = learned_from(&[node('A').with(1028, &[198, 51, 100, 9])]);
    let replaced = Route { tlvs: node('A').tlvs, ..node('Z') };
    let in_ospf = Route::new(1, 3, &[&descriptors(256, &[1, 1, 1, 1])]).with(1028, &[198, 51, 100, 9]);
    for route in [replaced, in_ospf] {
        assert_eq!(Peer::with(&[route]).updates(&known).learned.nodes.len(), 1);
    }
}
