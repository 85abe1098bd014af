//! The `kl1` command.

mod advice;
mod build;
mod built;
mod compare;
mod console;
mod dataflow;
mod executable;
mod options;
mod progress;
mod repl;
mod result_file;
mod run;
mod script;
mod signals;
mod stats;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use kl1::{Config, Diagnostics, Engine, Error, Limit, Severity};

use console::{print, tell};
use options::{Cli, Command, Files, Form};
use result_file::ResultFile;

fn show(diagnostics: &Diagnostics) {
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    tell(diagnostics.render(colour));
}

/// Programs that were written for KLIC have hundreds, which would bury what they print.
const MOST_WARNINGS: usize = 5;

fn show_warnings(warnings: &Diagnostics) {
    match warnings.iter().count() {
        ..=MOST_WARNINGS => show(warnings),
        count => tell(format_args!("{count} warnings; `kl1 check` shows them\n")),
    }
}

/// Shows the diagnostics of a failed build, without the warnings if they would bury its errors.
fn show_errors(diagnostics: &Diagnostics) {
    match diagnostics.iter().filter(|each| each.severity == Severity::Warning).count() {
        ..=MOST_WARNINGS => show(diagnostics),
        count => {
            show(&diagnostics.filter(|each| each.severity == Severity::Error));
            tell(format_args!("{count} warnings; `kl1 check` shows them once there is no error\n"));
        }
    }
}

fn load(config: Config, files: &Files) -> Result<Engine, Error> {
    let mut engine = Engine::new(config)?;
    let warnings = engine.load(files.read()?)?;
    if engine.is_principal() {
        show_warnings(&warnings);
    }
    Ok(engine)
}

fn check(files: &Files) -> Result<u8, Error> {
    let mut engine = Engine::new(Config::new())?;
    show(&engine.load(files.read()?)?);
    show(&engine.check_modes());
    Ok(0)
}

/// Says what went wrong, and gives the exit status.
fn report(result: Result<(), Error>) -> u8 {
    let Err(error) = result else { return 0 };
    let (status, hint) = match &error {
        Error::OutputClosed => return 0,
        Error::Exit(status) => return *status as u8,
        Error::Cancelled => return 4,
        Error::Compile(diagnostics) => {
            show_errors(diagnostics);
            return 2;
        }
        Error::Read { .. } | Error::Saved(_) | Error::Usage(_) | Error::Setup(_) => (2, ""),
        Error::Undefined(_) => (2, "; define it, or name another goal with --goal"),
        Error::Deadlock(_) => (3, ""),
        Error::Limit(Limit::Heap) => (4, " (--max-heap)"),
        Error::Limit(Limit::Reductions) => (4, " (--max-reductions)"),
        Error::Limit(Limit::MatchingMemory) => (4, " (pe.matching_entries in --dataflow-settings)"),
        Error::Limit(_) => (4, " (--timeout)"),
        _ => (1, ""),
    };
    tell(format_args!("error: {error}{hint}\n"));
    status
}

fn command() -> Result<u8, Error> {
    let cli = Cli::command();
    let words = script::spelt_out(std::env::args_os().collect(), &cli)?;
    let matches = cli.get_matches_from(words);
    let own = matches.subcommand().map_or(&matches, |(_, own)| own);
    advice::warn_of_ignored_options(own);
    let mut command = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command;
    match &mut command {
        Command::Run(run) => run.files.claim(&mut run.options.goal),
        Command::Build(build) => build.files.claim(&mut build.options.goal),
        Command::Compare(compare) => compare.files.claim(&mut compare.goal),
        Command::Emit { form: Form::Graph, files, goal, .. } => files.claim(goal),
        _ => {}
    }
    match command {
        Command::Run(run) if run.options.machine.is_dataflow() => dataflow::run(&run),
        Command::Emit { form: Form::Graph, files, .. } => dataflow::emit(&files),
        Command::Run(run) => run::loaded(load(run.options.config(), &run.files)?, &run.options),
        Command::Build(options) => build::run(&options, own),
        Command::Check(files) => check(&files),
        Command::Emit { form: Form::Code(form), files, code, .. } => {
            advice::warn_of_ignored_code_options(own, form);
            load(code.config(false).compile_eagerly(true), &files)
                .and_then(|engine| print(&engine.listing(form)?))
                .map(|()| 0)
        }
        Command::Compare(options) => compare::run(&options),
        Command::Repl(options) => repl::run(&options),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "kl1", &mut script);
            print(&String::from_utf8_lossy(&script)).map(|()| 0)
        }
    }
}

fn main() -> ExitCode {
    let status = if executable::has_cargo() { built::run() } else { command() };
    status.unwrap_or_else(|error| report(Err(error))).into()
}
