//! What depends on the version of etcd.

mod authentication;
mod endpoints;
mod history;
mod lost_commits;
