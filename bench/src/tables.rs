//! Measures and prints each table of the docs.

use std::io::Write;
use std::process::Command;

use anyhow::Result;
use serde_json::Value;

use crate::measure::{Bench, Cost};
use crate::plain;

const PROGRAMS: &[&str] = &[
    "closures", "deriv", "digits", "garbage", "interp", "keywords", "mandel", "msort", "nrev",
    "pegs", "primes", "prover", "qsort", "queens", "rewrite", "ring", "router", "server",
    "stencil", "table", "tak", "tree", "vector", "versions",
];
/// The heap options under which KLIC is timed.
const KLIC_HEAPS: &[&str] = &["-h 100k", "-h 1m", "-h 8m"];

fn heading(columns: &[&str]) {
    println!("| Program | {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len()));
}

fn row(name: &str, cells: &[String]) {
    println!("| {name} | {} |", cells.join(" | "));
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(String::new, |value| format!("{value:.decimals$}"))
}

fn fastest(costs: &[Cost]) -> Option<f64> {
    costs.iter().map(|cost| cost.seconds).min_by(f64::total_cmp)
}

pub fn speed(bench: &Bench) -> Result<()> {
    heading(&["JIT s", "KLIC s", "KLIC / JIT", "Rust s", "JIT MB", "KLIC MB"]);
    let mut ratios = Vec::new();
    for program in bench.programs(PROGRAMS)? {
        let mut commands = vec![bench.kl1(program, "")];
        if plain::find(program).is_some() {
            commands.push_mut(Command::new(std::env::current_exe()?)).args(["plain", program]);
        }
        let ours = commands.len();
        commands.extend(bench.klic(program, "-O2", KLIC_HEAPS)?);
        let costs = bench.race(program, commands, ours)?;
        let (jit, (rust, klic)) = (costs[0], costs[1..].split_at(ours - 1));
        let klic = klic.iter().filter(|cost| cost.seconds.is_finite());
        let klic = klic.min_by(|one, other| one.seconds.total_cmp(&other.seconds));
        let ratio = klic.map(|klic| klic.seconds / jit.seconds);
        ratios.extend(ratio);
        let figures = [
            (Some(jit.seconds), 3),
            (klic.map(|klic| klic.seconds), 3),
            (ratio, 2),
            (fastest(rust), 3),
            (Some(jit.megabytes), 0),
            (klic.map(|klic| klic.megabytes), 0),
        ];
        row(program, &figures.map(|(value, decimals)| figure(value, decimals)));
    }
    if !ratios.is_empty() {
        println!("\nGeometric mean of KLIC / JIT: {:.2}", geometric_mean(&ratios));
    }
    Ok(())
}

pub fn built(bench: &Bench) -> Result<()> {
    heading(&["Run s", "Run / built", "Run / trained"]);
    let mut ratios = [Vec::new(), Vec::new()];
    for program in bench.programs(PROGRAMS)? {
        let commands = vec![
            bench.kl1(program, ""),
            bench.built(program, &[])?,
            bench.built(program, &["--train"])?,
        ];
        let costs = bench.race(program, commands, 3)?;
        let mut cells = vec![figure(Some(costs[0].seconds), 3)];
        for (cost, ratios) in costs[1..].iter().zip(&mut ratios) {
            cells.push(figure(Some(*ratios.push_mut(costs[0].seconds / cost.seconds)), 2));
        }
        row(program, &cells);
    }
    let [built, trained] = ratios.map(|ratios| geometric_mean(&ratios));
    println!("\nGeometric means: {built:.2} built, {trained:.2} trained");
    Ok(())
}

/// Prints a table with a column for each variant, a heading with options. A cell is `ratio` of the
/// variant's time and the time with no options.
fn against_default(
    bench: &Bench,
    variants: &[(&str, String)],
    ratio: fn(f64, f64) -> f64,
) -> Result<()> {
    heading(&variants.iter().map(|&(name, _)| name).collect::<Vec<_>>());
    let mut columns = vec![Vec::new(); variants.len()];
    for program in bench.programs(PROGRAMS)? {
        let options = std::iter::once("").chain(variants.iter().map(|(_, options)| &options[..]));
        let costs = bench.race(
            program,
            options.map(|options| bench.kl1(program, options)).collect(),
            1 + variants.len(),
        )?;
        columns
            .iter_mut()
            .zip(&costs[1..])
            .for_each(|(column, cost)| column.push(ratio(cost.seconds, costs[0].seconds)));
        row(
            program,
            &columns.iter().map(|column| figure(column.last().copied(), 2)).collect::<Vec<_>>(),
        );
    }
    row(
        "Geometric mean",
        &columns.iter().map(|column| figure(Some(geometric_mean(column)), 2)).collect::<Vec<_>>(),
    );
    Ok(())
}

pub fn passes(bench: &Bench) -> Result<()> {
    let variants: Vec<_> =
        kl1::Pass::all().map(|pass| (pass.name(), format!("--no-pass {}", pass.name()))).collect();
    against_default(bench, &variants, |without, with| without / with)
}

pub fn pes(bench: &Bench) -> Result<()> {
    against_default(bench, &[("Speed on 2 PEs", "--pes 2".into())], |two, one| one / two)
}

pub fn collectors(bench: &Bench) -> Result<()> {
    let options = ["--gc mrb", "--gc lrc", "--gc copy"];
    heading(&["Seconds", "Peak MB", "Reclaimed at once, %", "Collections", "Longest pause, ms"]);
    let mut ratios = [Vec::new(), Vec::new(), Vec::new()];
    for program in bench.programs(PROGRAMS)? {
        let costs = bench.race(
            program,
            options.map(|options| bench.kl1(program, options)).into(),
            options.len(),
        )?;
        let mut cells: [Vec<String>; 5] = Default::default();
        for ((options, cost), ratios) in options.iter().zip(&costs).zip(&mut ratios) {
            let statistics = bench.statistics(program, options)?;
            let [reclaimed, fresh, collections, pause] =
                ["reclaimed", "fresh_cells", "collections", "longest_pause_seconds"]
                    .map(|name| statistics[name].as_f64().unwrap_or(f64::NAN));
            let figures = [
                (cost.seconds, 2),
                (cost.megabytes, 0),
                (100.0 * reclaimed / (reclaimed + fresh), 0),
                (collections, 0),
                (1000.0 * pause, 1),
            ];
            cells
                .iter_mut()
                .zip(figures)
                .for_each(|(cell, (value, decimals))| cell.push(figure(Some(value), decimals)));
            ratios.push(cost.seconds / costs[0].seconds);
        }
        row(program, &cells.map(|cell| cell.join(" / ")));
    }
    let [_, lrc, copy] = ratios.map(|ratios| geometric_mean(&ratios));
    println!(
        "\nEach cell is mrb / lrc / copy. Time over that of mrb, in geometric mean: lrc {lrc:.2}, copy {copy:.2}"
    );
    Ok(())
}

pub fn nodes(bench: &Bench) -> Result<()> {
    heading(&["1 cluster, s", "2 clusters, s", "KLIC on 2 nodes, s"]);
    for name in bench.programs(&["farm", "stream", "calls"])? {
        let program = &format!("nodes/{name}");
        let mut commands = vec![bench.kl1(program, ""), bench.kl1(program, "--clusters 2")];
        commands.extend(bench.klic(program, "-O2 -dp", &["-p 2"])?);
        let costs = bench.race(program, commands, 2)?;
        row(name, &[0, 1, 2].map(|index| figure(costs.get(index).map(|cost| cost.seconds), 3)));
    }
    Ok(())
}

/// The simulator is deterministic, so each machine is run once.
pub fn scaling(bench: &Bench) -> Result<()> {
    println!(
        "| PEs | Clusters | Simulated ms | Speed-up | Idle, % | Charged, % | Busiest cluster ÷ mean |"
    );
    println!("|{}", "--:|".repeat(7));
    let mut sequential = None;
    for (clusters, pes) in [(1, 1), (1, 8), (4, 8), (16, 8), (64, 8)] {
        let options = format!("--engine pimp --clusters {clusters} --pes {pes}");
        let statistics = bench.statistics("nodes/search", &options)?;
        let number = |value: &Value| value.as_f64().unwrap_or(f64::NAN);
        let (report, total) = (&statistics["pimp"], (clusters * pes) as f64);
        let (seconds, cycles) = (number(&report["seconds"]), number(&report["cycles"]) * total);
        let charges = report["charged"].as_object().into_iter().flat_map(|all| all.values());
        let reductions: Vec<f64> =
            (0..clusters * pes).map(|pe| number(&statistics["pes"][pe]["reductions"])).collect();
        let busiest = reductions.chunks(pes).map(|each| each.iter().sum()).fold(0.0, f64::max);
        let figures = [
            (clusters as f64, 0),
            (1000.0 * seconds, 0),
            (*sequential.get_or_insert(seconds) / seconds, 1),
            (100.0 * number(&report["idle_cycles"]) / cycles, 0),
            (100.0 * charges.map(number).sum::<f64>() / cycles, 1),
            (busiest * clusters as f64 / reductions.iter().sum::<f64>(), 2),
        ];
        row(&total.to_string(), &figures.map(|(value, decimals)| figure(Some(value), decimals)));
    }
    Ok(())
}

pub fn everyday(bench: &Bench) -> Result<()> {
    // Two million lines of 0 to 98 letters, which is 100 MB.
    let mut input =
        std::io::BufWriter::new(std::fs::File::create(bench.scratch.path().join("input.txt"))?);
    for length in (0..1_000_000).flat_map(|pair| [pair % 50, 98 - pair % 50]) {
        writeln!(input, "{}", "x".repeat(length))?;
    }
    input.flush()?;
    heading(&["kl1 s", "SWI-Prolog s", "SWI-Prolog / kl1", "kl1 MB", "SWI-Prolog MB"]);
    for name in bench.programs(&["sort", "lines"])? {
        let program = format!("everyday/{name}");
        let mut commands: Vec<Command> =
            [bench.kl1(&program, "")].into_iter().chain(bench.swipl(&program)).collect();
        commands.iter_mut().for_each(|command| _ = command.current_dir(&bench.scratch));
        let costs = bench.race(&program, commands, 2)?;
        let (own, peer) = (costs[0], costs.get(1));
        let figures = [
            (Some(own.seconds), 3),
            (peer.map(|peer| peer.seconds), 3),
            (peer.map(|peer| peer.seconds / own.seconds), 1),
            (Some(own.megabytes), 0),
            (peer.map(|peer| peer.megabytes), 0),
        ];
        row(name, &figures.map(|(value, decimals)| figure(value, decimals)));
    }
    Ok(())
}

pub fn prolog(bench: &Bench) -> Result<()> {
    heading(&[
        "kl1 s",
        "SWI-Prolog s",
        "SWI-Prolog / kl1",
        "1 PE / 2 PEs",
        "kl1 MB",
        "SWI-Prolog MB",
    ]);
    let mut ratios = Vec::new();
    for name in
        bench.programs(&["colours", "grammar", "joins", "queens", "simplify", "tour", "types"])?
    {
        let program = format!("prolog/{name}");
        let own = ["", "--pes 2"].map(|options| bench.prolog(&program, options));
        let costs =
            bench.race(&program, own.into_iter().chain(bench.swipl(&program)).collect(), 3)?;
        let (own, peer) = (costs[0], costs.get(2));
        ratios.extend(peer.map(|peer| peer.seconds / own.seconds));
        let figures = [
            (Some(own.seconds), 3),
            (peer.map(|peer| peer.seconds), 3),
            (peer.map(|peer| peer.seconds / own.seconds), 2),
            (Some(own.seconds / costs[1].seconds), 2),
            (Some(own.megabytes), 0),
            (peer.map(|peer| peer.megabytes), 0),
        ];
        row(name, &figures.map(|(value, decimals)| figure(value, decimals)));
    }
    if !ratios.is_empty() {
        println!("\nGeometric mean of SWI-Prolog / kl1: {:.2}", geometric_mean(&ratios));
    }
    Ok(())
}
