//! The CSV headers that lists of links, traffic matrices and traces have in common.

/// The headers under which a spreadsheet has the first end of a link, a demand or a request.
pub const FROM_COLUMN: &[&str] = &[
    "from",
    "source",
    "src",
    "a",
    "aend",
    "nodea",
    "node1",
    "sitea",
    "routera",
    "origin",
    "fromnode",
    "sourcenode",
    "ingress",
];
/// The headers for the second end.
pub const TO_COLUMN: &[&str] = &[
    "to",
    "target",
    "destination",
    "dest",
    "dst",
    "b",
    "z",
    "bend",
    "zend",
    "nodeb",
    "nodez",
    "node2",
    "siteb",
    "sitez",
    "routerb",
    "tonode",
    "targetnode",
    "destinationnode",
    "egress",
];
/// The headers for a rate.
pub const RATE_COLUMN: &[&str] = &["bandwidth", "bw", "demand", "rate", "traffic", "volume"];
