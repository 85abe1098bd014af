//! Tests of the `kl1` command.

mod benchmarks;
mod build;
mod charges;
mod clusters;
mod command;
#[cfg(target_arch = "x86_64")]
mod compare;
mod counting;
mod dataflow;
mod generated;
mod harness;
mod klic;
mod limits;
mod manual;
mod many_shoens;
mod measure;
mod messages;
mod misuse;
#[cfg(feature = "mpi")]
mod mpi;
mod pimp;
mod posix;
mod programs;
mod prolog;
mod repl;
mod scale;
mod scripts;
mod sharing;
mod watching;
