//! The `kl1` command.

mod options;
mod signals;
mod stats;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Parser;
use kl1::{Config, Diagnostics, Engine, Error, Limit};

use options::{Cli, Command, Files, Run};

/// There is nowhere to report a failure of this.
fn tell(text: impl std::fmt::Display) {
    let _ = write!(io::stderr(), "{text}");
}

fn show(diagnostics: &Diagnostics) {
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    tell(diagnostics.render(colour));
}

fn print(text: &str) -> Result<(), Error> {
    let mut output = io::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush()).map_err(|error| {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Error::OutputClosed,
            _ => Error::Output(format!("standard output: {error}")),
        }
    })
}

fn load(config: Config, files: &Files) -> Result<Engine, Error> {
    let mut engine = Engine::new(config);
    show(&engine.load(files.read()?)?);
    Ok(engine)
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
        Error::Read { .. } => (2, ""),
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

fn run(options: &Run) -> Result<u8, Error> {
    let mut engine = load(options.config(), &options.files)?;
    // Opened first, so that a long run does not end in a file that cannot be written.
    let unwritable =
        |path: &std::path::Path, error| Error::Output(format!("{}: {error}", path.display()));
    let create = |path| {
        std::fs::File::create(path)
            .map(|file| (file, path))
            .map_err(|error| unwritable(path, error))
    };
    let json = options.stats_json.as_deref().map(create).transpose()?;
    signals::cancel_on_signals(&engine.canceller());
    let status = report(match &options.goal {
        None => engine.run_main(),
        Some(goal) => engine.query(goal).and_then(|bindings| {
            print(
                &bindings
                    .iter()
                    .map(|(name, value)| format!("{name} = {value}\n"))
                    .collect::<String>(),
            )
        }),
    });
    if let Some(failure) = engine.jit_failure() {
        tell(format_args!("warning: {failure}; the rest was interpreted\n"));
    }
    if options.stats {
        tell(stats::text(&engine.statistics()));
    }
    if let Some((mut file, path)) = json {
        let text = format!("{:#}\n", stats::json(&engine.statistics()));
        file.write_all(text.as_bytes()).map_err(|error| unwritable(path, error))?;
    }
    signals::die_if_signalled();
    // The system frees it sooner.
    std::mem::forget(engine);
    Ok(status)
}

fn main() -> ExitCode {
    let status = match Cli::parse().command {
        Command::Run(options) => run(&options),
        Command::Check(files) => load(Config::new(), &files).map(|_| 0),
        Command::Emit { form, files, code } => load(code.config().compile_eagerly(true), &files)
            .and_then(|engine| print(&engine.listing(form)?))
            .map(|()| 0),
    };
    status.unwrap_or_else(|error| report(Err(error))).into()
}
