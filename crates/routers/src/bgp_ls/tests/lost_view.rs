//! A peer that loses sight of a part of the network, and failures that look like it.

use super::speak::*;
use super::{Known, Peer, learned_from, links, updated};

/// The speaker is A.
const NETWORK: &str = "AB BC BD CD";

fn withdrawn(routes: impl IntoIterator<Item = Route>) -> Vec<u8> {
    routes.into_iter().flat_map(|route| route.withdrawn()).collect()
}

fn halves(links: &str) -> impl Iterator<Item = Route> {
    network(links).into_iter().filter(|route| route.nlri[1] == 2)
}

fn routers(names: &str) -> impl Iterator<Item = Route> {
    names.chars().flat_map(|router| [node(router), loopback(router)])
}

fn start(links: &str) -> (Peer, Known) {
    (Peer::with(&network(links)), learned_from(&network(links)))
}

#[test]
fn a_speaker_that_is_cut_off_fails_only_its_own_link_and_none_while_its_view_returns() {
    let (mut peer, whole) = start(NETWORK);
    peer.says(&withdrawn(halves(NETWORK).chain(routers("BCD"))));
    peer.falls_quiet();
    let mut known = peer.updates(&whole);
    assert_eq!(links(&known), "A-B! B-C? B-D? C-D?");
    for route in network(NETWORK) {
        peer.says(&route.announced());
        known = peer.updates(&known);
        assert!(!links(&known)[4..].contains('!'), "{}", links(&known));
    }
    assert_eq!(known, whole);
}

#[test]
fn a_speaker_that_sends_end_of_rib_before_its_igp_is_up_fails_only_its_own_link() {
    let mut peer = Peer::with(&[node('A')]);
    peer.falls_quiet();
    assert_eq!(links(&peer.updates(&learned_from(&network(NETWORK)))), "A-B! B-C? B-D? C-D?");
}

#[test]
fn a_speaker_that_withdraws_every_link_and_keeps_the_routers_fails_none() {
    let (mut peer, known) = start(NETWORK);
    peer.says(&withdrawn(halves(NETWORK)));
    peer.falls_quiet();
    assert_eq!(links(&peer.updates(&known)), "A-B? B-C? B-D? C-D?");
}

#[test]
fn withdrawals_that_split_the_network_wait_for_those_of_the_routers() {
    let (mut peer, mut known) = start("AB BC CD DE EF");
    for step in
        [withdrawn(halves("CD")), withdrawn(halves("DE")), withdrawn(halves("EF")), withdrawn(routers("DEF"))]
    {
        peer.says(&step);
        known = peer.updates(&known);
    }
    peer.falls_quiet();
    assert_eq!(links(&peer.updates(&known)), "A-B B-C C-D! D-E? E-F?");
}

#[test]
fn the_only_link_of_two_routers_fails_once_the_table_is_quiet() {
    let (mut peer, known) = start("AB");
    peer.says(&withdrawn(halves("AB")));
    peer.falls_quiet();
    assert_eq!(links(&peer.updates(&known)), "A-B!");
}

#[test]
fn the_links_of_a_router_that_fails_are_down_as_soon_as_its_neighbours_withdraw_them() {
    let (mut peer, known) = start(NETWORK);
    peer.says(&withdrawn(routers("D").chain([half('D', 'B'), half('D', 'C')])));
    let known = peer.updates(&known);
    peer.says(&withdrawn([half('B', 'D'), half('C', 'D')]));
    assert_eq!(links(&peer.updates(&known)), "A-B B-C B-D! C-D!");
}

#[test]
fn a_speaker_that_is_cut_off_before_end_of_rib_fails_no_link() {
    let (known, mut peer) = (learned_from(&network(NETWORK)), Peer::new(1));
    peer.says(&[announced(&network(NETWORK)), withdrawn(halves(NETWORK).chain(routers("BCD")))].concat());
    assert_eq!(peer.updates(&known), known);
}

#[test]
fn a_second_speaker_still_reports_what_the_first_cannot_see() {
    let (mut one, mut two) = (Peer::with(&network(NETWORK)), Peer::with(&network(NETWORK)));
    two.address = [192, 0, 2, 2].into();
    let known = updated(&Known::default(), &[one.feed(), two.feed()]);
    one.says(&withdrawn(halves(NETWORK).chain(routers("BCD"))));
    two.says(&withdrawn(halves("AB CD").chain(routers("A"))));
    two.falls_quiet();
    assert_eq!(links(&updated(&known, &[one.feed(), two.feed()])), "A-B! B-C B-D C-D!");
}

#[test]
fn however_slowly_and_in_whichever_order_a_view_is_withdrawn_no_far_link_stays_down() {
    let routes = |links_first: bool| {
        let (links, nodes): (Vec<_>, Vec<_>) = (halves(NETWORK).collect(), routers("BCD").collect());
        if links_first { [links, nodes].concat() } else { [nodes, links].concat() }
    };
    for (links_first, is_reversed) in [(true, false), (true, true), (false, false), (false, true)] {
        let ((mut peer, mut known), mut routes) = (start(NETWORK), routes(links_first));
        if is_reversed {
            routes.reverse();
        }
        for route in routes {
            peer.says(&route.withdrawn());
            known = peer.updates(&known);
        }
        peer.falls_quiet();
        assert_eq!(links(&peer.updates(&known)), "A-B! B-C? B-D? C-D?", "{links_first} {is_reversed}");
    }
}

#[test]
fn a_link_that_had_failed_before_the_view_was_lost_stays_down() {
    let (mut peer, known) = start(NETWORK);
    peer.says(&half('C', 'D').withdrawn());
    peer.falls_quiet();
    let known = peer.updates(&known);
    peer.says(&withdrawn(halves(NETWORK).chain(routers("ABCD"))));
    assert_eq!(links(&peer.updates(&known)), "A-B B-C B-D C-D!");
}
