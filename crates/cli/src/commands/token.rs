//! `token`: makes a bearer token, and its hash for the access file.

use serde_json::json;

use crate::Global;
use crate::exit::Outcome;

pub(super) fn run(global: &Global) -> Outcome {
    let (token, hash) = crm_daemon::new_token();
    global.print(
        || json!({ "token": token, "token_sha256": hash }),
        || format!("For the client, as CRM_TOKEN:\n  {token}\nFor its entry in the access file:\n  token_sha256 = \"{hash}\""),
    )
}
