//! What the command says of a command line that is valid, but will not do what it seems to ask.

use clap::ArgMatches;
use clap::parser::ValueSource;
use kl1::{Backend, Collector, Engine, Error, Listing};

use crate::console::tell;
use crate::options::Runner;

const OF_THE_JIT: [&str; 3] = ["no_pass", "eager", "no_background"];
const OF_THE_PIMP: [&str; 2] = ["pimp_macros", "pimp_settings"];

fn is_given(matches: &ArgMatches, option: &str) -> bool {
    matches.try_contains_id(option).is_ok()
        && matches.value_source(option) == Some(ValueSource::CommandLine)
}

fn warn_of_given(matches: &ArgMatches, options: &[&str], reason: &str) {
    for option in options.iter().filter(|option| is_given(matches, option)) {
        tell(format_args!("warning: --{} is ignored: {reason}\n", option.replace('_', "-")));
    }
}

/// Warns of each option of a command with `--engine` that the engine will ignore.
pub fn warn_of_ignored_options(matches: &ArgMatches) {
    let mut engine = match matches.try_get_one::<Runner>("engine") {
        Ok(Some(&Runner::Engine(engine))) => engine,
        Ok(Some(Runner::Dataflow)) => {
            let others = [
                "clusters",
                "gc",
                "audit",
                "trace",
                "profile",
                "transport",
                "initial_heap",
                "shuffle",
            ];
            return warn_of_given(
                matches,
                &[&OF_THE_JIT[..], &OF_THE_PIMP, &others].concat(),
                "it is not for --engine dataflow",
            );
        }
        _ => return,
    };
    warn_of_given(matches, &["dataflow_settings"], "it is only for --engine dataflow");
    if is_given(matches, "trace") {
        if std::mem::replace(&mut engine, Backend::Interpreter) != Backend::Interpreter {
            warn_of_given(matches, &["engine"], "--trace implies --engine interp");
        }
        if matches.get_one("gc") != Some(&Collector::Copy) {
            warn_of_given(matches, &["gc"], "--trace implies --gc copy");
        }
    }
    if engine != Backend::Jit {
        warn_of_given(matches, &OF_THE_JIT, "it is only for --engine jit");
    }
    if engine != Backend::Pimp {
        warn_of_given(matches, &OF_THE_PIMP, "it is only for --engine pimp");
    }
}

/// Warns of each option of `kl1 emit` that is for another form of code.
pub fn warn_of_ignored_code_options(matches: &ArgMatches, form: Listing) {
    warn_of_given(matches, &["goal"], "it is only for graph");
    if matches!(form, Listing::Kl1 | Listing::Kl1b | Listing::Pimp) {
        warn_of_given(matches, &OF_THE_JIT, "it is only for ir, clif and asm");
    }
    if !matches!(form, Listing::Pimp) {
        warn_of_given(matches, &OF_THE_PIMP, "it is only for pimp");
    }
}

/// The candidate that `name` is likeliest to be a misspelling of, if any is close.
pub fn nearest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let (distance, other) = candidates.map(|it| (strsim::osa_distance(name, it), it)).min()?;
    (distance <= name.len().min(9) / 3).then_some(other)
}

/// The names by which a trace can ask for `predicate`, which is `module:name/arity`.
pub fn trace_names(predicate: &str) -> [&str; 5] {
    let module = predicate.find(':').map_or(0, |colon| colon + 1);
    let arity = predicate.rfind('/').filter(|&slash| slash >= module).unwrap_or(predicate.len());
    [
        &predicate[module..arity],
        &predicate[module..],
        &predicate[..arity],
        predicate,
        &predicate[..module],
    ]
}

/// Warns of each name to trace that no predicate of the program or the library has.
pub fn warn_of_unmatched_traces(engine: &Engine, names: &[String]) {
    let is_in = |predicates: &[String], name: &str| {
        predicates.iter().any(|predicate| trace_names(predicate).contains(&name))
    };
    // The predicates that the compiler makes have a `$`, and are not listed.
    for name in names.iter().filter(|name| !name.contains('$')) {
        let own = engine.predicates();
        if is_in(&own, name) || is_in(&engine.library_predicates(), name) {
            continue;
        }
        let similar = nearest(name, own.iter().flat_map(|predicate| trace_names(predicate)));
        let hint = similar.map(|other| format!("; did you mean `{other}`?")).unwrap_or_default();
        tell(format_args!("warning: `{name}` matches no predicate to trace{hint}\n"));
    }
}

/// Adds to the error of a missing `main:main/0` what the program has in its place.
pub fn explain_missing_main(engine: &Engine, error: Error) -> Error {
    if !matches!(&error, Error::Undefined(name) if name == "main:main/0") {
        return error;
    }
    let predicates = engine.predicates();
    let remedy = if let Some(module) = predicates.iter().find_map(|it| it.strip_suffix(":main/0")) {
        format!(
            "{module}:main/0 is; run that with `--goal {module}:main`, or put it after `:- module main.`"
        )
    } else if let Some(other) = predicates.iter().find(|it| it.starts_with("main:main/")) {
        format!("{other} is; `main` takes no arguments, and `unix:argv` gives the command line")
    } else {
        return error;
    };
    Error::Usage(format!("{error}, but {remedy}"))
}
