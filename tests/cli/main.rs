//! Tests of the `kl1` command.

mod benchmarks;
mod build;
mod charges;
mod clusters;
mod command;
mod counting;
mod generated;
mod harness;
mod klic;
mod limits;
mod many_shoens;
mod measure;
mod misuse;
#[cfg(feature = "mpi")]
mod mpi;
mod pimp;
mod posix;
mod programs;
mod scale;
mod sharing;
mod watching;
