//! `kl1 build`.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory};
use kl1::{Background, Engine, Error};
use tempfile::NamedTempFile;

use crate::console::tell;
use crate::options::{Build, RunOptions};
use crate::result_file::is_standard_output;
use crate::{ResultFile, advice, executable, load, progress, run, signals};

/// The options of a run that were given to the build, as words that say them again.
fn given_options(build: &Build, matches: &ArgMatches) -> Vec<OsString> {
    let mut words = Vec::new();
    for option in RunOptions::command().get_arguments() {
        let id = option.get_id().as_str();
        let Some(name) = option.get_long() else { continue };
        let is_compiled_in = id == "goal" && build.files.prolog_goal.is_some();
        if is_compiled_in || matches.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        let values = matches
            .get_raw(id)
            .into_iter()
            .flatten()
            .filter(|_| option.get_action().takes_values());
        let before = words.len();
        words.extend(
            values.map(|value| {
                [format!("--{name}=").as_ref(), value].into_iter().collect::<OsString>()
            }),
        );
        if words.len() == before {
            words.push(format!("--{name}").into());
        }
    }
    words
}

/// A file that can take the place of `output` in one step.
fn draft_of(output: &Path) -> io::Result<NamedTempFile> {
    let is_folder = output.as_os_str().as_encoded_bytes().ends_with(b"/");
    if is_folder || fs::metadata(output).is_ok_and(|existing| !existing.is_file()) {
        return Err(io::Error::other("it is not an ordinary file"));
    }
    let folder =
        output.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new()
        .prefix(".kl1-")
        .permissions(Permissions::from_mode(0o777))
        .tempfile_in(folder);
    // The error would name the draft, which the user knows nothing of.
    draft.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::other("its folder does not exist"),
        kind => kind.into(),
    })
}

fn check_usage(build: &Build, matches: &ArgMatches) -> Result<(), Error> {
    let identity = |path: &Path| fs::metadata(path).map(|file| (file.dev(), file.ino())).ok();
    let output = identity(&build.output);
    let is_code = |extension: &std::ffi::OsStr| {
        ["kl1", "kl1b", "pl"].iter().any(|each| extension.eq_ignore_ascii_case(each))
    };
    let is_source =
        output.is_some() && build.files.files.iter().any(|source| identity(source) == output);
    Err(Error::Usage(if is_source {
        format!("the executable would overwrite the source {}", build.output.display())
    } else if build.output.extension().is_some_and(is_code) {
        format!("{} is the name of a source, not of an executable", build.output.display())
    } else if is_standard_output(&build.output) && io::stdout().is_terminal() {
        "an executable is not written to a terminal; redirect standard output".into()
    } else if is_standard_output(&build.output) && build.train {
        "the run of --train would write into the executable on standard output; name a file".into()
    } else if build.options.has_arguments() && !build.train {
        "the arguments after `--` are for the run of --train; a built program takes its own".into()
    } else if matches.value_source("pimp_settings").is_some() {
        "--pimp-settings names a file, which a program cannot carry; give it in KL1_OPTIONS".into()
    } else {
        return Ok(());
    }))
}

/// Runs the program once. An exit of its own, with any status, is as good as an end.
fn train(engine: &mut Engine, options: &RunOptions) -> Result<(), Error> {
    let builder = std::process::id();
    let result = run::goal_or_main(engine, options);
    if std::process::id() != builder {
        // The program has forked, and this is its child.
        std::process::exit(crate::report(result).into());
    }
    match result {
        Err(Error::Exit(status)) => {
            tell(format_args!("warning: the training run exited with status {status}\n"))
        }
        result => {
            result.inspect_err(|_| tell("the training run has failed, so nothing is built\n"))?
        }
    }
    Ok(())
}

pub fn run(build: &Build, matches: &ArgMatches) -> Result<u8, Error> {
    let Build { files, output, options, .. } = build;
    let unwritable = |error: io::Error| ResultFile::unwritable(output, &error);
    options.machine.refuse_dataflow()?;
    check_usage(build, matches)?;
    // A long build must not end at a file that cannot be written.
    if !is_standard_output(output) {
        draft_of(output).map_err(unwritable)?;
    }

    // Code for several processing elements suits one too. A profile is best taken the same way each time.
    let config = options.config().compile_in_background(Background::Never);
    let config = if options.has_automatic_pes() { config.pes(2) } else { config };
    let mut engine = load(config, files)?;
    match &options.goal {
        Some(goal) => engine.check_query(goal)?,
        None if engine.predicates().iter().any(|name| name == "main:main/0") => {}
        None => {
            return Err(advice::explain_missing_main(
                &engine,
                Error::Undefined("main:main/0".into()),
            ));
        }
    }
    if build.train {
        train(&mut engine, options)?;
    }
    let is_shown = progress::is_possible();
    let saved = engine.save_with_progress(|done, all| {
        if is_shown {
            progress::show(format_args!("compiled {done} of {all} functions"));
        }
    });
    progress::erase();
    if is_standard_output(output) {
        let mut stdout = io::stdout().lock();
        let written = executable::write(&mut stdout, &given_options(build, matches), &saved?);
        let unwritable = |error| Error::Output(format!("standard output: {error}"));
        return written.and_then(|()| stdout.flush()).map(|()| 0).map_err(unwritable);
    }
    signals::hold_all();
    let (saved, mut draft) = (saved?, draft_of(output).map_err(unwritable)?);
    executable::write(draft.as_file_mut(), &given_options(build, matches), &saved)
        .map_err(unwritable)?;
    draft.as_file().sync_all().map_err(unwritable)?;
    draft.persist(output).map_err(|failure| unwritable(failure.error))?;
    Ok(0)
}
