//! Who made a change, as a field of a record.

use std::error::Error;

use crm_ledger::{Author, Key};
use crm_topology::Name;

use crate::protobuf::{Fields, Writer};

const ANONYMOUS: u8 = 1;
const OPERATOR: u8 = 2;
const TENANT: u8 = 3;
const ROUTER: u8 = 4;

/// Writes nothing for the daemon, and no name for the owner of the reservation under `key`.
#[inline]
pub(crate) fn write(out: &mut Writer<'_>, tag: u64, author: &Author, key: &Key) {
    let (kind, name) = match author {
        Author::Anonymous => (ANONYMOUS, None),
        Author::Operator(name) => (OPERATOR, Some(name)),
        Author::Tenant(name) => (TENANT, Some(name)),
        Author::Router(node) => (ROUTER, Some(node)),
        _ => return,
    };
    out.message(tag, |out| {
        out.number(1, kind);
        out.optional_text(2, name.filter(|&name| Some(name) != key.owner.as_ref()).map(|name| &**name));
    });
}

pub(crate) fn read(message: Option<&[u8]>, key: &Key) -> Result<Author, Box<dyn Error>> {
    let Some(message) = message else { return Ok(Author::Daemon) };
    let fields = Fields::<2>::read(message)?;
    let name = fields.optional_text(2)?.map(Name::new).transpose()?.or_else(|| key.owner.clone());
    Ok(match (fields.number(1)?, name) {
        (ANONYMOUS, _) => Author::Anonymous,
        (OPERATOR, Some(name)) => Author::Operator(name),
        (TENANT, Some(name)) => Author::Tenant(name),
        (ROUTER, Some(node)) => Author::Router(node),
        _ => return Err("the author of a change is of no known kind, or has no name".into()),
    })
}
