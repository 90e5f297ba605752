//! Workbooks, files of nodes, gzip, and the options that say which column is which.

use std::io::{Cursor, Write};

use crm_topology::formats::read;
use crm_topology::text::gunzip;
use crm_topology::units::Span;
use crm_topology::{LinkId, Name, demands};
use zip::write::SimpleFileOptions;

use crate::{SAMPLES, assert_says, directions, fault, load, load_with, options, said};

/// The parts of a workbook. A sheet is a name and rows with `|` between cells. A cell such as `0.8@1` is a number in
/// a format: 1 is a percentage, 2 a date and time, and 3 a length of time.
pub fn parts(sheets: &[(&str, &str)]) -> Vec<(String, String)> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |(column, text): (u8, &str), row: usize| {
        let (place, (number, style)) =
            (format!("{}{row}", column as char), text.split_once('@').unwrap_or((text, "0")));
        match number.parse::<f64>() {
            Ok(_) => format!("<c r=\"{place}\" s=\"{style}\"><v>{number}</v></c>"),
            Err(_) => format!("<c r=\"{place}\" t=\"inlineStr\"><is><t>{text}</t></is></c>"),
        }
    };
    let (mut parts, mut listed, mut related) = (Vec::new(), String::new(), String::new());
    for (id, (name, rows)) in sheets.iter().enumerate() {
        let row = |(row, text): (usize, &str)| {
            format!(
                "<row r=\"{row}\">{}</row>",
                (b'A'..).zip(text.split('|')).map(|c| cell(c, row)).collect::<String>()
            )
        };
        let rows: String = (1..).zip(rows.lines()).map(row).collect();
        parts.push((
            format!("xl/worksheets/{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        listed += &format!("<sheet name=\"{name}\" sheetId=\"{id}\" r:id=\"r{id}\"/>");
        related += &format!(
            "<Relationship Id=\"r{id}\" Type=\"{OFFICE}/worksheet\" Target=\"worksheets/{id}.xml\"/>"
        );
    }
    let formats = [0, 9, 22, 46].map(|id| format!("<xf numFmtId=\"{id}\"/>")).concat();
    let root =
        format!("<Relationship Id=\"r\" Type=\"{OFFICE}/officeDocument\" Target=\"xl/workbook.xml\"/>");
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml".into(),
            format!("<workbook xmlns:r=\"{OFFICE}\"><sheets>{listed}</sheets></workbook>"),
        ),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{related}</Relationships>")),
        ("xl/styles.xml".into(), format!("<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>")),
    ]);
    parts
}

pub fn zipped(parts: Vec<(String, impl AsRef<[u8]>)>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive
            .start_file(name, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored))
            .unwrap();
        archive.write_all(content.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn gzipped(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// Day 47,969 of Excel's calendar is 2031-05-01.
pub const PLAN: &[(&str, &str)] = &[
    ("Notes", "Ask Eve before editing"),
    (
        "Sites",
        "Site|Latitude|Longitude|Status\nAnn|0|10|Active\nBob|0|19|Active\nCid|||Active\nDan|||Planned",
    ),
    (
        "Circuits",
        "Backbone\n\n|Side A|Side Z|Capacity (Gbps)|Reservable\n|Ann|Bob|10|0.8@1\n|Bob|Cid|2.5|12@1\n|Cid|Dan|1",
    ),
    ("Demands", "From|To|Bandwidth|Start|Duration\nAnn|Cid|1G|47969.375@2|0.0625@3"),
];

#[test]
fn one_workbook_gives_nodes_links_and_demands() {
    let file = zipped(parts(PLAN));
    let import = load(&file);
    assert_eq!(directions(&import), ["Ann>Bob 10G", "Bob>Ann 10G", "Bob>Cid 2.5G", "Cid>Bob 2.5G"]);
    let [first, second] = [0, 2].map(|link| &import.topology.link(LinkId(link)).properties);
    assert_eq!([first.reservable, second.reservable], ["80%", "1200%"].map(|share| share.parse().ok()));
    // Nine degrees of the equator are 1,000.75 km.
    assert_eq!(first.delay.nanos() / 1_000, 5_003);
    assert_says(&said(&import), &["sheets that were not read: \"Notes\"", "\"Planned\""]);

    let matrix = demands::read_with(&file, &options(""), &["Ann", "Cid"].map(Name::literal)).unwrap();
    let start = crm_topology::units::When::parse("2031-05-01T09:00Z", None).ok();
    assert_eq!((matrix.entries[0].start, matrix.entries[0].duration), (start, Some(Span::from_secs(5_400))));
}

#[test]
fn a_sheet_is_named_in_its_faults_and_chosen_when_two_could_be_meant() {
    let file =
        zipped(parts(&[("2026", "From|To|Capacity\nA|B|1G"), ("2027", "From|To|Capacity\n\nA|B|fast")]));
    assert_says(&fault(&file), &["\"2026\", \"2027\"", "sheet="]);
    assert_eq!(directions(&load_with(&file, "sheet=2026").unwrap())[0], "A>B 1G");
    assert_says(&load_with(&file, "sheet=2027").unwrap_err(), &["sheet \"2027\", row 3", "\"fast\""]);
    assert_says(&load_with(&file, "sheet=2028").unwrap_err(), &["no sheet \"2028\""]);
}

#[test]
fn a_sheet_of_links_is_never_booked_as_demands() {
    let file = zipped(parts(&[("Nodes", "Name\nA\nB"), ("Links", "From|To|Bandwidth\nA|B|1G")]));
    let faults = demands::read(&file, None, &["A", "B"].map(Name::literal)).unwrap_err();
    assert_says(&faults.to_string(), &["no sheet is named for demands"]);
}

#[test]
fn the_nodes_may_have_a_file_of_their_own() {
    let with_nodes = |links: &str, nodes: &str| {
        let mut options = options("");
        options.nodes = Some(nodes.into());
        read(links.as_bytes(), &options).map_err(|faults| faults.to_string())
    };
    let import =
        with_nodes("from,to\n1,2\n", "id;name;lat;lon;router id\n1;Ann;0;10,125;192.0.2.1\n2;Bob;0;19\n")
            .unwrap();
    assert_eq!(directions(&import)[0], "Ann>Bob 1G");
    assert!(import.topology.nodes().next().unwrap().1.router_id.is_some());
    assert_says(
        &with_nodes("from,to\nAnn,Bobb\n", "name\nAnn\nBob\n").unwrap_err(),
        &["did you mean \"Bob\""],
    );
    assert_says(&with_nodes("from,to\nA,B\n", "name,lat\nA,north\n").unwrap_err(), &["file of nodes, row 2"]);
}

#[test]
fn the_ends_are_found_under_the_titles_that_operators_use() {
    for ends in [
        "Side A,Side Z",
        "A-End Site,Z-End Site",
        "Local Device,Remote Device",
        "PoP 1,PoP 2",
        "Headend,Tailend",
    ] {
        assert_eq!(
            directions(&load(format!("{ends},Port Speed\nOslo,Bergen,10G\n")))[0],
            "Oslo>Bergen 10G",
            "{ends}"
        );
    }
    // A title that was always read beats one that is only likely.
    assert_eq!(
        directions(&load("Device A,Device B,Site A,Site B\nr1,r2,Oslo,Bergen\n"))[0],
        "Oslo>Bergen 1G"
    );
}

#[test]
fn options_say_which_column_is_which() {
    let file = "No,Kopf,Fuss,Capacity,Speed,Rate\n1,A,B,1G,10,5G\n";
    let import = load_with(file, "from=Kopf:to=fuss:capacity=Speed (Gbps)").unwrap();
    assert_eq!(directions(&import)[0], "A>B 10G");
    assert_says(&said(&import), &["not read: \"No\", \"Capacity\", \"Rate\""]);
    assert_eq!(directions(&load_with("from,to,speed\nA,B,100\n", "unit=Mbps").unwrap())[0], "A>B 100M");
    assert_says(
        &load_with(file, "from=Kopf:to=Foot").unwrap_err(),
        &["no header has the column \"Foot\"", "\"Fuss\""],
    );
    assert_says(
        &load_with(file, "from=Kopf:too=Fuss").unwrap_err(),
        &["unknown option \"too\"", "did you mean \"to\""],
    );
    assert_says(&load_with(SAMPLES[0].1, "from=A").unwrap_err(), &["TOML takes none"]);
}

#[test]
fn any_file_may_be_gzipped_within_a_limit() {
    for file in SAMPLES.iter().map(|(_, text)| text.as_bytes()).chain([&zipped(parts(PLAN))[..]]) {
        assert_eq!(load(gzipped(file)).topology, load(file).topology);
    }
    let packed = gzipped(vec![b'a'; 3 << 20]);
    assert_says(&gunzip(&packed, 2 << 20).unwrap_err().message, &["unpacks to more", "2 MiB"]);
    assert_says(&fault(&packed[..packed.len() / 2]), &["cut short"]);
}
