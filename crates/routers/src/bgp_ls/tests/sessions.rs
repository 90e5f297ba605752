//! The state machine, and what each fault in a message costs.

use super::speak::*;
use super::{Peer, SPEAKER, at, established, fresh, links};
use crate::bgp_ls::{Event, Session, Speaker};

/// The code, subcode and data of the NOTIFICATION that these bytes earn.
#[track_caller]
fn refusal(mut session: Session, bytes: &[u8]) -> Vec<u8> {
    let events = session.advance(bytes, at(0));
    assert!(matches!(events.last(), Some(Event::Ended(_))), "{events:?}");
    let output = session.take_output();
    assert_eq!(output[18], 3);
    assert_eq!(session.advance(&greeting(90), at(1_000)), []);
    output[19..].to_vec()
}

fn header(length: u16, kind: u8) -> Vec<u8> {
    [&[0xff; 16][..], &length.to_be_bytes(), &[kind]].concat()
}

#[test]
fn a_bad_header_is_refused_without_waiting_for_a_body() {
    assert_eq!(refusal(established(90), &[0; 19]), [1, 1]);
    assert_eq!(refusal(established(90), &header(18, 4)), [1, 2, 0, 18]);
    assert_eq!(refusal(established(90), &header(4_097, 2)), [1, 2, 16, 1]);
    assert_eq!(refusal(established(90), &header(20, 4)), [1, 2, 0, 20]);
    assert_eq!(refusal(established(90), &header(22, 2)), [1, 2, 0, 22]);
    assert_eq!(refusal(established(90), &header(100, 9)), [1, 3, 9]);
}

#[test]
fn each_bad_open_gets_its_own_error() {
    let id = [192, 0, 2, 200];
    let changed = |place: usize, octet| {
        let mut open = open_with(65_000, 90, id, &LINK_STATE);
        open[place] = octet;
        open
    };
    assert_eq!(refusal(fresh(), &changed(19, 3)), [2, 1, 0, 4]);
    assert_eq!(refusal(fresh(), &open_with(65_001, 90, id, &LINK_STATE)), [2, 2]);
    assert_eq!(refusal(fresh(), &open_with(65_000, 90, [0; 4], &LINK_STATE)), [2, 3]);
    assert_eq!(refusal(fresh(), &open_with(65_000, 90, [192, 0, 2, 100], &LINK_STATE)), [2, 3]);
    assert_eq!(refusal(fresh(), &changed(29, 1)), [2, 4]);
    assert_eq!(refusal(fresh(), &open_with(65_000, 2, id, &LINK_STATE)), [2, 6]);
    assert_eq!(
        refusal(fresh(), &open_with(65_000, 90, id, &[1, 4, 0, 1, 0, 1])),
        [2, 7, 1, 4, 0x40, 4, 0, 71]
    );
    assert_eq!(refusal(fresh(), &changed(28, 200)), [2, 0]);
}

#[test]
fn a_message_out_of_turn_names_the_state() {
    let mut confirming = fresh();
    confirming.advance(&open_with(65_000, 90, [1; 4], &LINK_STATE), at(0));
    assert_eq!(confirming.take_output(), keepalive());
    assert_eq!(refusal(fresh(), &keepalive()), [5, 1, 4]);
    assert_eq!(refusal(confirming, &end_of_rib()), [5, 2, 2]);
    assert_eq!(refusal(established(90), &greeting(90)), [5, 3, 1]);
}

#[test]
fn an_as_of_four_octets_and_extended_parameters_are_understood() {
    let mut session = Session::new(Speaker { asn: 4_200_000_000, ..SPEAKER }, 4_200_000_001, at(0));
    assert_eq!(session.take_output()[20..22], 23_456u16.to_be_bytes());
    let capabilities = [&LINK_STATE[..], &[65, 4], &4_200_000_001u32.to_be_bytes(), &[200, 1, 7]].concat();
    let fixed = [4, 0x5b, 0xa0, 0, 90, 1, 1, 1, 1, 255, 255, 0, 18, 2, 0, 15];
    let bytes = [message(1, &[&fixed[..], &capabilities].concat()), keepalive()].concat();
    assert_eq!(session.advance(&bytes, at(0)), [Event::Established { promises_end_of_rib: false }]);
}

#[test]
fn keepalives_go_at_a_third_of_the_shorter_hold_time_and_half_a_message_does_not_feed_it() {
    let mut session = established(9);
    assert_eq!(session.deadline(), at(3));
    assert_eq!((session.advance(&keepalive(), at(3)), session.take_output()), (vec![], keepalive()));
    assert_eq!(session.advance(&keepalive()[..10], at(11)), []);
    session.take_output();
    assert!(matches!(session.advance(&keepalive()[10..12], at(12))[..], [Event::Ended(_)]));
    assert_eq!(session.take_output(), message(3, &[4, 0]));
}

#[test]
fn with_no_hold_time_silence_is_fine_but_a_stalled_message_is_not() {
    let mut session = established(0);
    assert_eq!((session.advance(&[], at(1_000_000)), session.take_output()), (vec![], vec![]));
    session.advance(&keepalive()[..10], at(1_000_000));
    assert_eq!(session.deadline(), at(1_000_240));
    assert_eq!(fresh().deadline(), at(240));
}

#[test]
fn a_peers_last_words_are_shown_as_text() {
    let events = established(90).advance(&message(3, b"\x06\x02\x07bye\x1b[2J"), at(0));
    let [Event::Ended(ending)] = &events[..] else { panic!("{events:?}") };
    let text = ending.to_string();
    assert!(text.contains("shut down (6/2)") && text.contains("bye") && !text.contains('\x1b'), "{text}");
}

#[test]
fn an_update_whose_routes_cannot_be_found_ends_the_session() {
    let nlri = half('A', 'B').nlri;
    let code = |bytes: Vec<u8>| refusal(established(90), &bytes)[..2].to_vec();
    assert_eq!(code(message(2, &[0, 9, 0, 0])), [3, 1]);
    assert_eq!(code(message(2, &[0, 0, 0, 9, 0x40])), [3, 1]);
    assert_eq!(code(update(&[&[0x40, 1, 255], &reach(&nlri)])), [3, 1]);
    assert_eq!(code(update(&[&reach(&nlri), &reach(&nlri)])), [3, 1]);
    assert_eq!(code(update(&[&reach(&nlri[..nlri.len() - 1]), &ORIGIN, &AS_PATH])), [3, 9]);
    assert_eq!(refusal(established(90), &update(&[&[0x40, 99, 1, 7]])), [3, 2, 0x40, 99, 1, 7]);
}

#[test]
fn a_bad_path_attribute_withdraws_only_the_routes_beside_it() {
    let reach = reach(&half('A', 'B').nlri);
    for rest in [
        [&[0x40, 1, 1, 3][..], &AS_PATH].concat(),
        [&[0xc0, 1, 1, 0][..], &AS_PATH].concat(),
        [&ORIGIN[..], &[0x40, 2, 3, 2, 1, 0]].concat(),
        [&ORIGIN[..], &AS_PATH, &[0x40, 5, 1, 0]].concat(),
        [&ORIGIN[..], &AS_PATH, &[0x80, 99, 200]].concat(),
        ORIGIN.to_vec(),
    ] {
        let mut peer = Peer::with(&network("AB BC"));
        let known = peer.updates(&Default::default());
        peer.says(&update(&[&reach, &rest]));
        assert_eq!((&*links(&peer.updates(&known)), peer.flaws.len()), ("A-B! B-C", 1), "{rest:?}");
    }
}

#[test]
fn a_bad_link_state_attribute_leaves_the_link_as_it_was() {
    let mut peer = Peer::with(&network("AB"));
    let known = peer.updates(&Default::default());
    peer.says(&bare_half('A', 'B', 0).with(1095, &[99]).with(1089, &[1, 2]).announced());
    assert_eq!(peer.updates(&known), known);
    assert!(peer.flaws[0].contains("TLV 1089"), "{:?}", peer.flaws);
}

#[test]
fn a_bad_nlri_costs_nothing_but_itself() {
    let twice = tlv(256, &[tlv(515, &system('C')), tlv(515, &system('C'))].concat());
    let short = Route::new(2, 2, &[&descriptors(256, &system('A')), &tlv(259, &[10, 0])]);
    let nlri = [Route::new(1, 2, &[&twice]).nlri, short.nlri, half('B', 'A').nlri].concat();
    let peer = Peer::with(&[node('A'), node('B'), half('A', 'B'), Route { nlri, ..half('B', 'A') }]);
    let learned = peer.updates(&Default::default());
    assert_eq!((&*links(&learned), learned.learned.nodes.len(), peer.flaws.len()), ("A-B", 2, 1));
}

#[test]
fn other_families_and_their_end_of_rib_are_passed_over() {
    let mut peer = Peer::new(1);
    peer.says(&node('A').announced());
    assert!(
        !peer.says(&[update(&[]), update(&[&optional(15, &[0, 2, 1])]), message(5, &[0, 1, 0, 1])].concat())
    );
    assert!(!peer.table.is_complete());
    assert!(peer.says(&end_of_rib()) && peer.table.is_complete());
}
