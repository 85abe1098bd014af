//! Tests of the `kl1` command.

mod benchmarks;
mod command;
mod harness;
mod klic;
mod programs;
mod scale;
