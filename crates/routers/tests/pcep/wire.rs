//! Bytes laid out from the RFCs' figures, with no help from the codec.

pub fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

pub fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let padding = vec![0; value.len().next_multiple_of(4) - value.len()];
    [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), value, &padding].concat()
}

/// `flags` has the type in its high half, and P as 2.
pub fn object(class: u8, flags: u8, body: &[u8]) -> Vec<u8> {
    [&[class, flags][..], &(body.len() as u16 + 4).to_be_bytes(), body].concat()
}

pub fn message(kind: u8, objects: &[Vec<u8>]) -> Vec<u8> {
    object(0x20, kind, &objects.concat())
}

pub fn open(capabilities: &[Vec<u8>]) -> Vec<u8> {
    message(1, &[object(1, 0x10, &[vec![0x20, 0, 0, 1], capabilities.concat()].concat())])
}

pub fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}
