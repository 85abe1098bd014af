//! What a program that `kl1 build` has made does when it is started.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::{CommandFactory, Parser};
use kl1::{Engine, Error, HostCode};

use crate::console::tell;
use crate::executable::Cargo;
use crate::options::RunOptions;

const VARIABLE: &str = "KL1_OPTIONS";

fn parse(words: &[OsString]) -> Result<RunOptions, Error> {
    if words.is_empty() {
        // Setting up the parser would take a tenth of a short run.
        return Ok(RunOptions::default());
    }
    let refuse = |cause: &str| Error::Usage(format!("in {VARIABLE}: {cause}"));
    match RunOptions::try_parse_from(words) {
        Ok(options) if options.has_arguments() => Err(refuse("arguments go on the command line")),
        Ok(options) => Ok(options),
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => {
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or("");
            Err(refuse(cause.trim_start_matches("error: ").trim_end()))
        }
    }
}

pub fn run() -> Result<u8, Error> {
    let damaged = |cause: String| Error::Saved(format!("this executable cannot run: {cause}"));
    let cargo = Cargo::read().map_err(damaged)?;
    let text = std::env::var_os(VARIABLE).unwrap_or_default();
    let later = shlex::bytes::split(text.as_bytes())
        .ok_or_else(|| Error::Usage(format!("in {VARIABLE}: a quotation is not closed")))?;
    let has_later = !later.is_empty();
    let words: Vec<_> =
        cargo.options.iter().cloned().chain(later.into_iter().map(OsString::from_vec)).collect();
    let options = parse(&words)?;
    options.machine.refuse_dataflow()?;
    // The build has warned of its own options.
    if has_later && let Ok(matches) = RunOptions::command().try_get_matches_from(&words) {
        crate::advice::warn_of_ignored_options(&matches);
    }
    // Statistics are to be of the code that was built, even if that does not count reclaimed cells.
    let counts = options.wants_statistics() && parse(&cargo.options)?.wants_statistics();
    let arguments = std::env::args_os().skip(1).map(OsString::into_vec);
    let mut engine = Engine::new(options.config().count_reclaimed(counts).arguments(arguments))?;
    // SAFETY: the code is part of the running executable, and so is trusted already.
    match unsafe { engine.load_compiled(cargo.saved()) } {
        Err(Error::Saved(cause)) => return Err(damaged(cause)),
        Err(error) => return Err(error),
        Ok(HostCode::Unused(reason)) if options.stats => {
            tell(format_args!("note: the built code is not used, since {reason}\n"))
        }
        Ok(_) => {}
    }
    drop(cargo);
    crate::run::loaded(engine, &options)
}
