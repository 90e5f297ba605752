//! Drives the real binary from outside, on loopback.
#![cfg(test)]

mod agent;
mod api;
mod apply;
mod calendar;
mod clients;
mod durability;
mod failover;
mod formats;
mod forwarding;
mod harness;
mod history;
mod input;
mod load;
mod lost_commits;
mod manual;
mod network;
mod optimize;
mod page;
mod paths;
mod pcep;
mod planning;
mod reservations;
mod security;
mod sensors;
mod simulate;
mod start;
mod surface;
mod topology;
