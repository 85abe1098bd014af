//! Prints the tables of the docs, in Markdown.

mod dataflow;
mod footprint;
mod measure;
mod plain;
mod tables;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    /// The JIT against plain Rust and, if `klic` is on PATH, KLIC
    Speed,
    /// Programs that `kl1 build` has made, without and with training, against `kl1 run`
    Built,
    /// What each pass of the JIT is worth
    Passes,
    /// The three collectors
    Collectors,
    /// Two processing elements against one
    Pes,
    /// Two clusters against one, and against KLIC
    Nodes,
    /// A search on 1 to 512 processing elements of the simulated PIM/p
    Scaling,
    /// Sorting and reading lines, against SWI-Prolog if `swipl` is on PATH
    Everyday,
    /// Prolog on one and two processing elements, against SWI-Prolog if `swipl` is on PATH
    Prolog,
    /// The dataflow machine: its speed-up, reference counting and throttles
    Dataflow,
    /// Memory and mappings after many calls and many engines
    Footprint,
    /// Runs the plain Rust version of a program
    Plain,
}

/// Times whole processes, interleaved, and checks their output. Run nothing else meanwhile.
#[derive(Parser)]
struct Options {
    #[arg(default_value = "speed")]
    table: Table,
    /// The programs [default: all]
    programs: Vec<String>,
    /// Each figure is the best of this many runs, or of two if those take over three seconds
    #[arg(long, default_value = "5", value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The command to measure [default: the kl1 beside this program]
    #[arg(long)]
    kl1: Option<PathBuf>,
}

fn main() -> Result<()> {
    let Options { table, programs, runs, kl1 } = Options::parse();
    let kl1 =
        kl1.map_or_else(|| std::env::current_exe().map(|own| own.with_file_name("kl1")), Ok)?;
    let bench = || {
        ensure!(kl1.is_file(), "{} is missing; `cargo build --release` makes it", kl1.display());
        Ok(measure::Bench {
            kl1: kl1.clone(),
            runs,
            chosen: programs.clone(),
            scratch: tempfile::tempdir()?,
        })
    };
    match table {
        Table::Speed => tables::speed(&bench()?),
        Table::Built => tables::built(&bench()?),
        Table::Passes => tables::passes(&bench()?),
        Table::Collectors => tables::collectors(&bench()?),
        Table::Pes => tables::pes(&bench()?),
        Table::Nodes => tables::nodes(&bench()?),
        Table::Scaling => tables::scaling(&bench()?),
        Table::Everyday => tables::everyday(&bench()?),
        Table::Prolog => tables::prolog(&bench()?),
        Table::Dataflow => dataflow::tables(&bench()?),
        Table::Footprint => footprint::run(),
        Table::Plain => programs.iter().try_for_each(|name| plain::run(name)),
    }
}
