//! Traffic matrices.

use crm_topology::Name;
use crm_topology::demands::{Disjointness, Matrix, read, read_with};
use crm_topology::units::{Span, When};

use crate::assert_says;

fn entries(file: &str) -> Result<Vec<String>, String> {
    let matrix =
        read(file.as_bytes(), None, &["Ann", "Bob", "Cid"].map(Name::literal)).map_err(|f| f.to_string())?;
    Ok(matrix
        .entries
        .iter()
        .map(|e| format!("{} {}>{} {}", e.name, e.source, e.destination, e.bandwidth))
        .collect())
}

#[test]
fn every_format_gives_the_same_matrix() {
    for file in [
        include_str!("samples/sndlib.txt"),
        include_str!("samples/sndlib.xml"),
        include_str!("samples/pyntm.txt"),
        "DEMANDS 4\nlabel src dest bw\nD1 0 2 195000\nD2 2 1 500\nzero 0 1 0\nloop 1 1 9\n",
        "Plan\nName;From;To;Bandwidth (Mbps)\nD1;Ann;Cid;195\n;;;\nD2;Cid;Bob;0,5\n",
    ] {
        assert_eq!(entries(file).unwrap(), ["D1 Ann>Cid 195M", "D2 Cid>Bob 500k"], "{file}");
    }
}

#[test]
fn demands_with_no_names_are_named_for_their_ends() {
    let named = entries("from,to,rate\nAnn,Bob,1M\nAnn,Bob,2M\n").unwrap();
    assert_eq!(named, ["Ann-Bob Ann>Bob 1M", "Ann-Bob#2 Ann>Bob 2M"]);
}

#[test]
fn each_bad_row_is_listed() {
    let message = entries("name,from,to,rate\na,Ann,Bobb,1M\nb,Ann,Bob,1M\nb,Ann,Cid,1M\n").unwrap_err();
    assert_says(&message, &["line 2", "did you mean \"Bob\"", "line 4", "already on line 3"]);
}

fn matrix(file: &str, options: &str) -> Result<Matrix, String> {
    read_with(file.as_bytes(), &crate::options(options), &["Ann", "Bob", "Cid"].map(Name::literal))
        .map_err(|faults| faults.to_string())
}

fn warnings(file: &str) -> String {
    matrix(file, "").unwrap().warnings.join("\n")
}

#[test]
fn a_square_matrix_has_a_row_for_each_source() {
    for file in [
        "Site,Ann,Bob,Cid\nAnn,0,1G,2G\nBob,3G,0,0\nCid,0,0,0\n",
        "Plan\nGbps;Ann;Bob;Cid;Total\nAnn;-;1;2,0;3\nBob;3;-;;3\nTotal;3;1;2;6\n",
        ",,Ann,Bob,Cid\n,Ann,,1G,2G\n,Bob,3G,,\n",
        "To \\ From,Ann,Bob\nBob,1G,\nCid,2G,\nAnn,,3G\n",
        "0 1e9 2e9\n3e9 0 0\n0 0 0\n",
    ] {
        assert_eq!(
            entries(file).unwrap(),
            ["Ann-Bob Ann>Bob 1G", "Ann-Cid Ann>Cid 2G", "Bob-Ann Bob>Ann 3G"],
            "{file}"
        );
    }
    assert_says(&entries(",Ann,Bob,Cyd\nAnn,,1G,2G\n").unwrap_err(), &["did you mean \"Cid\""]);
    assert_says(&entries("0 1\n1 0\n").unwrap_err(), &["each of the 3 nodes"]);
    let triangle = ",Ann,Bob,Cid\nAnn,,100,200\nBob,,,300\n";
    assert_says(&warnings(triangle), &["did you mean 100M", "fill both"]);
    assert_eq!(matrix(triangle, "unit=Mbps").unwrap().entries[0].bandwidth.to_string(), "100M");
}

#[test]
fn a_list_with_no_header_is_not_taken_for_a_matrix() {
    for file in ["d1,Ann,Bob,1G\nd2,Bob,Cid,1G\n", "Ann,Bob,1G\nBob,Cid,1G\n", "d1,Ann,Bob,1G\n"] {
        assert_says(&entries(file).unwrap_err(), &["no header", "bandwidth=TITLE"]);
    }
}

#[test]
fn the_period_and_the_protection_are_read() {
    let start = When::parse("2031-05-01T09:00Z", None).ok();
    for (titles, cells) in
        [("start,duration", "2031-05-01T09:00Z,1h"), ("Start Time,End", "2031-05-01 9:00,2031-05-01 10:00")]
    {
        let matrix = matrix(
            &format!("from,to,rate,{titles},protection\nAnn,Bob,1G,{cells},link\nBob,Ann,1G,,,none\n"),
            "",
        );
        let terms: Vec<_> =
            matrix.unwrap().entries.iter().map(|e| (e.start, e.duration, e.protection)).collect();
        assert_eq!(
            terms,
            [(start, Some(Span::from_secs(3_600)), Some(Disjointness::Link)), (None, None, None)]
        );
    }
    assert_says(&warnings("from,to,rate,start\nAnn,Bob,1G,2020-01-01\n"), &["line 2", "in the past"]);
}

#[test]
fn a_time_is_in_the_zone_of_its_row_or_its_title() {
    for (titles, cells) in [
        ("Start (UTC+2)", "2031-05-01 11:00"),
        ("Start (UTC+2)", "2031-05-01T09:00Z"),
        ("Start (dd/mm/yyyy),Time zone", "01.05.2031 4:00,-05:00"),
        ("start,tz", "2031-05-01,UTC-9"),
    ] {
        let matrix = matrix(&format!("from,to,rate,{titles}\nAnn,Bob,1G,{cells}\n"), "").unwrap();
        assert_eq!(matrix.entries[0].start, When::parse("2031-05-01T09:00Z", None).ok(), "{titles}");
    }
}

#[test]
fn the_terms_of_the_route_are_read() {
    let file = "name,from,to,rate,via,diverse_from,diversity,protection,shared_backup,split,Reverse bandwidth (Mbps),start\n\
                a,Ann,Bob,1G,Cid,b,SRLG,link,yes,4,200,+2h\nb,Ann,Bob,1G,-,,,none,no,no,0,\n";
    let [full, plain] = &matrix(file, "").unwrap().entries[..] else { panic!("there are two demands") };
    assert_eq!((&full.via[..], full.diverse_from.as_deref()), (&[Name::literal("Cid")][..], Some("b")));
    assert_eq!(
        (full.diversity, full.has_shared_backup, full.split),
        (Some(Disjointness::Srlg), true, Some(4))
    );
    assert_eq!(full.reverse_bandwidth, "200M".parse().ok());
    assert_eq!(full.start, Some(When::After(Span::from_secs(7_200))));
    assert!(plain.via.is_empty() && !plain.has_shared_backup);
    assert_eq!((plain.split, plain.reverse_bandwidth), (None, None));
    let both_ways = matrix("from,to,rate,bidirectional\nAnn,Bob,1G,yes\n", "").unwrap();
    assert_eq!(both_ways.entries[0].reverse_bandwidth, "1G".parse().ok());
}

#[test]
fn waypoints_are_split_where_that_gives_nodes() {
    let nodes = ["A", "Z", "N", "New York", "Washington, DC"].map(Name::literal);
    for (cell, expected) in [
        ("N", &["N"][..]),
        ("Washington, DC", &["Washington, DC"]),
        ("N, New York", &["N", "New York"]),
        ("Washington, DC; N", &["Washington, DC", "N"]),
        ("New York -> N", &["New York", "N"]),
    ] {
        let matrix = read(format!("from,to,rate,via\nA,Z,1G,\"{cell}\"\n").as_bytes(), None, &nodes).unwrap();
        assert_eq!(matrix.entries[0].via.iter().map(|node| &**node).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_term_that_cannot_be_kept_is_refused() {
    for (titles, cells, cause) in [
        ("start", "01/02/2031", "year first"),
        ("duration", "1M", "ambiguous"),
        ("start,end", "2031-05-02,2031-05-01", "not after the start"),
        ("start,end,duration", "2031-05-01,2031-05-02,1h", "the duration is 1h"),
        ("protection", "yes", "link, node, srlg"),
        ("Due", "2031-05-01", ":start=Due"),
        ("start (EST)", "2031-05-01 09:00", "not the name of one time zone"),
        ("avoid", "Cid", ":ignore=avoid"),
        ("via", "Cid;Cyd", "unknown node \"Cyd\"; did you mean \"Cid\""),
        ("diversity", "node", "diverse_from"),
        ("name,diverse_from", "a,a", "from itself"),
        ("shared_backup", "yes", "needs a \"protection\""),
        ("split", "yes", "column \"split\""),
        ("two_way,reverse_bandwidth", "no,1G", "not two-way"),
        ("date,time", "2031-05-01,09:00", ":ignore=time"),
    ] {
        assert_says(
            &matrix(&format!("from,to,rate,{titles}\nAnn,Bob,1G,{cells}\n"), "").unwrap_err(),
            &["line 2", cause],
        );
    }
    assert!(matrix("from,to,rate,avoid\nAnn,Bob,1G,Cid\n", "ignore=avoid").unwrap().warnings.is_empty());
}

#[test]
fn what_is_doubtful_or_left_out_gets_a_warning() {
    assert_says(
        &warnings("from,to,rate\nAnn,Bob,1M\nAnn,Bob,2M\n"),
        &["numbered in file order", "Ann-Bob#2"],
    );
    assert_says(
        &warnings("from,to,rate,loss\nAnn,Bob,5000,0.1\n"),
        &["did you mean 5000M", "did you mean 0.1%"],
    );
    let file = "from,to,rate,status\nAnn,Bob,1M,active\nAnn,Cid,1M,cancelled\n";
    assert_says(&warnings(file), &["line 3", "left out"]);
    assert_eq!(entries(file).unwrap().len(), 1);
}

#[test]
fn sndlib_may_be_in_bits_a_second() {
    let file = "?SNDlib native format; type: network\nMETA (\n unit = BITSPERSEC\n)\n\
                DEMANDS (\n D1 ( Ann Bob ) 1 5000.00 UNLIMITED\n D2 ( Ann Cid ) 1 0.25 UNLIMITED\n)\n";
    assert_eq!(entries(file).unwrap(), ["D1 Ann>Bob 5k"]);
}
