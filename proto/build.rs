//! Compiles the API in Rust alone, so that a build needs no `protoc`.

use std::path::PathBuf;
use std::{env, fs};

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=crm");
    let services = ["reservation", "network", "router", "agent", "daemon"]
        .map(|service| format!("crm/v1/{service}_service.proto"));
    let files = protox::compile(services, ["."])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), files.encode_to_vec())?;
    // prost leaves these out once a message has a list of messages, and they were released.
    let builder =
        tonic_prost_build::configure().message_attribute("crm.v1.Constraints", "#[derive(Eq, Hash)]");
    Ok(builder.compile_fds(files)?)
}
