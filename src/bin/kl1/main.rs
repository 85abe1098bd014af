//! The `kl1` command.

mod build;
mod built;
mod compare;
mod console;
mod executable;
mod options;
mod progress;
mod repl;
mod run;
mod signals;
mod stats;

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use kl1::{Config, Diagnostics, Engine, Error, Limit};

use console::{print, tell};
use options::{Cli, Command, Files};

fn show(diagnostics: &Diagnostics) {
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    tell(diagnostics.render(colour));
}

/// It is opened first, so that a long run does not end in a file that cannot be written.
struct ResultFile<'a>(File, &'a Path);

impl<'a> ResultFile<'a> {
    fn unwritable(path: &Path, error: &io::Error) -> Error {
        Error::Output(format!("{}: {error}", path.display()))
    }

    fn create(path: &'a Path) -> Result<Self, Error> {
        File::create(path)
            .map(|file| Self(file, path))
            .map_err(|error| Self::unwritable(path, &error))
    }

    fn write(mut self, text: impl ToString) -> Result<(), Error> {
        self.0
            .write_all(text.to_string().as_bytes())
            .map_err(|error| Self::unwritable(self.1, &error))
    }
}

/// Programs that were written for KLIC have hundreds, which would bury what they print.
const MOST_WARNINGS: usize = 5;

fn load(config: Config, files: &Files) -> Result<Engine, Error> {
    let mut engine = Engine::new(config)?;
    let warnings = engine.load(files.read()?)?;
    match warnings.iter().count() {
        _ if !engine.is_principal() => {}
        ..=MOST_WARNINGS => show(&warnings),
        count => tell(format_args!("{count} warnings; `kl1 check` shows them\n")),
    }
    Ok(engine)
}

fn check(files: &Files) -> Result<u8, Error> {
    show(&Engine::new(Config::new())?.load(files.read()?)?);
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
            show(diagnostics);
            return 2;
        }
        Error::Read { .. } | Error::Saved(_) | Error::Usage(_) | Error::Setup(_) => (2, ""),
        Error::Undefined(_) => (2, "; define it, or name another goal with --goal"),
        Error::Deadlock(_) => (3, ""),
        Error::Limit(Limit::Heap) => (4, " (--max-heap)"),
        Error::Limit(Limit::Reductions) => (4, " (--max-reductions)"),
        Error::Limit(_) => (4, " (--timeout)"),
        _ => (1, ""),
    };
    tell(format_args!("error: {error}{hint}\n"));
    status
}

fn command() -> Result<u8, Error> {
    let matches = Cli::command().get_matches();
    match Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
        Command::Run(run) => run::loaded(load(run.options.config(), &run.files)?, &run.options),
        Command::Build(options) => {
            build::run(&options, matches.subcommand().map_or(&matches, |(_, own)| own))
        }
        Command::Check(files) => check(&files),
        Command::Emit { form, files, code } => {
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
