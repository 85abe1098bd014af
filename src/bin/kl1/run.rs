//! The run of a loaded program, and the figures after it.

use kl1::{Engine, Error, Transport};

use crate::console::{self, print, tell};
use crate::options::RunOptions;
use crate::{ResultFile, advice, progress, report, signals, stats};

pub fn print_bindings(bindings: &[(String, String)]) -> Result<(), Error> {
    print(&bindings.iter().map(|(name, value)| format!("{name} = {value}\n")).collect::<String>())
}

fn run_goal(engine: &mut Engine, goal: &str) -> Result<(), Error> {
    let bindings = engine.query(goal)?;
    print_bindings(if engine.is_principal() { &bindings } else { &[] })
}

pub fn goal_or_main(engine: &mut Engine, options: &RunOptions) -> Result<(), Error> {
    match &options.goal {
        Some(goal) => run_goal(engine, goal),
        None => engine.run_main(),
    }
}

/// Runs what `engine` has loaded, reports on that, and gives the exit status.
pub fn loaded(mut engine: Engine, options: &RunOptions) -> Result<u8, Error> {
    let json = options.stats_json.as_deref().filter(|_| engine.is_principal());
    let json = json.map(ResultFile::create).transpose()?;
    if let Some(names) = options.machine.trace.as_deref().filter(|_| engine.is_principal()) {
        advice::warn_of_unmatched_traces(&engine, names);
    }
    signals::cancel_on_signals(&engine.canceller());
    console::set_timeout(options.machine.timeout());
    let status = report(match goal_or_main(&mut engine, options) {
        // The other ranks hear of the outcome too, and one report and one status are enough.
        Err(error)
            if !engine.is_principal()
                && !engine.is_ahead_of_other_ranks()
                && !matches!(
                    error,
                    Error::Network(_) | Error::Output(_) | Error::Compile(_) | Error::Undefined(_)
                ) =>
        {
            Ok(())
        }
        result => result.map_err(|error| advice::explain_missing_main(&engine, error)),
    });
    progress::erase();
    if let Some(failure) = engine.jit_failure() {
        tell(format_args!("warning: {failure}; the rest was interpreted\n"));
    }
    if options.profile {
        tell(stats::profile(&engine.profile()));
    }
    if options.stats && engine.is_principal() {
        tell(stats::text(&engine.statistics()));
        engine.simulation().inspect(|report| tell(stats::simulation(report)));
    }
    if let Some(file) = json {
        let mut figures = stats::json(&engine.statistics());
        if let Some(report) = engine.simulation() {
            (figures["cycles"], figures["pimp"]) =
                (report.cycles.into(), stats::simulation_json(&report));
        }
        file.write(format_args!("{figures:#}\n"))?;
    }
    signals::die_if_signalled();
    // The system frees it sooner, but MPI has to be finalised.
    if options.transport != Transport::Mpi {
        std::mem::forget(engine);
    }
    Ok(status)
}
