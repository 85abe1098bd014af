//! The command line of the generator.

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use kl1_generator::prolog::{self, Dialect};
use kl1_generator::{Campaign, Coverage, Features, generate};

/// Tests a kl1 command with random determinate programs
#[derive(Parser)]
#[command(after_help = "Exit status: 0 all runs agree, 1 some do not, 2 usage or I/O error.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Also run sub-computations under shoen:execute/6
    #[arg(long, global = true)]
    shoen: bool,
    /// Make programs that deadlock or fail
    #[arg(long, global = true, conflicts_with = "shoen")]
    faults: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run programs, and print each failure shrunk
    Run(Run),
    /// Print the program of a seed, and what it must give
    Show { seed: u64 },
    /// Compare Prolog programs with `swipl`, or without --kl1 print its answers
    Prolog(Prolog),
}

#[derive(Args)]
struct Run {
    /// The command to test
    #[arg(long, value_name = "PATH")]
    kl1: PathBuf,
    /// One program for each, the end excluded
    #[arg(long, value_name = "FROM..TO", default_value = "0..1000", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// Sets of options for each program, drawn by its seed: a number, or `all`
    #[arg(long, value_name = "K", default_value = "4", value_parser = parse_coverage)]
    sets: Coverage,
    /// Replace a dimension (engine, eager, pass, gc, audit) or add one, as in 'pes=|--pes 4'
    #[arg(long, value_name = "NAME=OPTIONS|...", value_parser = parse_dimension)]
    dimension: Vec<(String, String)>,
    /// For each run
    #[arg(long, value_name = "SECONDS", default_value_t = 20)]
    timeout: u64,
    /// For shrinking each failure
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    patience: u64,
    /// Go on after a failure
    #[arg(long)]
    keep_going: bool,
    /// Also write each failure to a file in this folder
    #[arg(long, value_name = "FOLDER")]
    save: Option<PathBuf>,
}

#[derive(Args)]
struct Prolog {
    /// The command to test
    #[arg(long, value_name = "PATH")]
    kl1: Option<PathBuf>,
    /// One program for each, the end excluded
    #[arg(long, value_name = "FROM..TO", default_value = "0..1000", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// Sets of options, which the batches of programs take in turn
    #[arg(
        long,
        value_name = "OPTIONS|...",
        allow_hyphen_values = true,
        default_value = "|--pes 4 --shuffle 1|--engine interp --gc lrc --shuffle 2"
    )]
    options: String,
    /// Make programs for the dataflow machine, whose solutions may come in any order
    #[arg(long)]
    pure: bool,
}

fn compare_prolog(arguments: &Prolog) -> io::Result<ExitCode> {
    const BATCH: usize = 50;
    let dialect = if arguments.pure { Dialect::Pure } else { Dialect::Full };
    let (mut compared, mut failures, Range { start, end }) = (0, 0, arguments.seeds.clone());
    for (first, options) in (start..end).step_by(BATCH).zip(arguments.options.split('|').cycle()) {
        let answers = prolog::answers(first..end.min(first + BATCH as u64), dialect)?;
        let lines = match &arguments.kl1 {
            Some(kl1) => prolog::disagreements(kl1, options, &answers, dialect)
                .inspect(|found| failures += found.len())?,
            None => answers.clone(),
        };
        lines.iter().try_for_each(|line| writeln!(io::stdout(), "{line}"))?;
        compared += answers.len();
    }
    eprintln!("{failures} of {compared} programs failed");
    Ok(ExitCode::from(u8::from(failures > 0 || compared == 0)))
}

fn parse_seeds(text: &str) -> Result<Range<u64>, &'static str> {
    let range =
        text.split_once("..").and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    range.filter(|range| !range.is_empty()).ok_or("expected a range such as 0..100")
}

fn parse_coverage(text: &str) -> Result<Coverage, &'static str> {
    match text.parse() {
        Ok(count @ 1..) => Ok(Coverage::Drawn(count)),
        _ if text == "all" => Ok(Coverage::Every),
        _ => Err("expected a positive number or `all`"),
    }
}

fn parse_dimension(text: &str) -> Result<(String, String), &'static str> {
    let (name, choices) =
        text.split_once('=').ok_or("expected a name, `=`, and choices between `|`")?;
    Ok((name.to_owned(), choices.to_owned()))
}

fn run(arguments: Run, features: Features) -> io::Result<ExitCode> {
    let mut campaign = Campaign {
        coverage: arguments.sets,
        features,
        timeout_seconds: arguments.timeout,
        patience: Duration::from_secs(arguments.patience),
        ..Campaign::new(arguments.kl1)
    };
    for (name, choices) in &arguments.dimension {
        campaign.dimensions.set(name, &choices.split('|').collect::<Vec<_>>());
    }
    let (mut left, mut failures) = (arguments.seeds.clone(), 0);
    while let Some(failure) = campaign.run(left.clone())? {
        writeln!(io::stdout(), "{failure}")?;
        if let Some(folder) = &arguments.save {
            std::fs::create_dir_all(folder)?;
            std::fs::write(folder.join(failure.file_name()), failure.to_string())?;
        }
        failures += 1;
        left.start = failure.seed + 1;
        if !arguments.keep_going {
            left.end = left.start;
        }
    }
    eprintln!("{failures} of {} programs failed", left.end - arguments.seeds.start);
    Ok(ExitCode::from(u8::from(failures > 0)))
}

fn show(seed: u64, features: Features) -> io::Result<ExitCode> {
    let (program, expected) = generate(seed, features);
    write!(io::stdout(), "% expected: {expected}\n{program}")?;
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let features = Features { shoen: arguments.shoen, faults: arguments.faults };
    let outcome = match arguments.command {
        Command::Run(arguments) => run(arguments, features),
        Command::Show { seed } => show(seed, features),
        Command::Prolog(arguments) => compare_prolog(&arguments),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}
