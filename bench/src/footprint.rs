//! Measures whether a host's memory stays flat over many calls and engines, from Linux's `/proc`.

use anyhow::{Context, Result, ensure};
use kl1::{Config, Engine, Predicate, Source};

const PROGRAM: &str =
    "double([], Ys) :- Ys = []. double([X|Xs], Ys) :- Ys = [X, X|Rest], double(Xs, Rest).";

fn report(when: &str) -> Result<()> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let field = |name: &str| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map(str::trim)
            .context("a field is missing")
    };
    let mappings = std::fs::read_to_string("/proc/self/maps")?.lines().count();
    println!("| {when} | {} | {mappings} | {} |", field("VmRSS:")?, field("Threads:")?);
    Ok(())
}

fn start(config: Config) -> Result<(Engine, Predicate)> {
    let mut engine = Engine::new(config)?;
    engine.load([Source::new("double.kl1", PROGRAM)])?;
    let double = engine.predicate("double(+, -)")?;
    Ok((engine, double))
}

fn call((engine, double): &mut (Engine, Predicate)) -> Result<()> {
    ensure!(engine.call::<Vec<i64>>(double, vec![1, 2])? == [1, 1, 2, 2], "the result is wrong");
    Ok(())
}

pub fn run() -> Result<()> {
    println!("| After | Resident | Mappings | Threads |\n|---|--:|--:|--:|");
    let mut kept = start(Config::new())?;
    for calls in 1..=3_000_000 {
        call(&mut kept)?;
        if [100_000, 1_000_000, 3_000_000].contains(&calls) {
            report(&format!("{calls} calls"))?;
        }
    }
    drop(kept);
    for engines in 1..=10_000 {
        // Each engine makes host code, and every second one starts a thread.
        call(&mut start(Config::new().compile_eagerly(true).pes(1 + engines % 2))?)?;
        if [1000, 10_000].contains(&engines) {
            report(&format!("{engines} engines"))?;
        }
    }
    Ok(())
}
