//! `kl1 compare`: one program on the JIT and on the simulated PIM/p, and a Prolog goal also on the dataflow machine.

mod answer;
mod behaviour;
mod charts;
mod dataflow;
mod figures;
mod json;
mod listings;
mod measure;
mod page;
mod streams;
mod tables;
mod units;

use kl1::{Backend, Engine, Error};

use crate::options::Compare;
use crate::result_file::is_standard_output;
use crate::{ResultFile, advice, print, report, show_warnings, tell};
use behaviour::Behaviour;
use figures::Comparison;
use measure::Trial;
use streams::Recorder;

pub fn run(options: &Compare) -> Result<u8, Error> {
    let (config, goal) = (options.common.config(true), options.goal.as_deref());
    let outputs = [&options.json, &options.html].into_iter().flatten();
    let standard_outputs = outputs.filter(|path| is_standard_output(path)).count();
    if standard_outputs > 1 {
        return Err(Error::Usage("--json and --html cannot both go to standard output".into()));
    }
    let mut simulated = Engine::new(config.clone().backend(Backend::Pimp))?;
    let sources = options.files.read()?;
    let mut native = Engine::new(config.clone())?;
    show_warnings(&native.load(sources.clone())?);
    simulated.load(sources.clone())?;
    let json = options.json.as_deref().map(ResultFile::create).transpose()?;
    let html = options.html.as_deref().map(ResultFile::create).transpose()?;

    let input = Recorder::default();
    let first = Behaviour::of(&mut native, goal, input.clone());
    if let Err(error @ (Error::Compile(_) | Error::Undefined(_))) = first.result {
        return Err(advice::explain_missing_main(&native, error));
    }
    let second = Behaviour::of(&mut simulated, goal, input.replay());

    // The engines go before the measuring, so that their heaps and threads do not disturb it.
    let (code, statistics) = (native.code()?, [native.statistics(), simulated.statistics()]);
    let simulation = simulated.simulation().unwrap_or_default();
    drop((native, simulated));
    let trial = Trial {
        goal,
        input: &input,
        first: &first,
        reductions: statistics[0].reductions,
        repeats_effects: options.repeat_effects,
    };
    let names: Vec<_> = options.files.files.iter().map(|path| path.display().to_string()).collect();
    let mut comparison = Comparison::new(
        names.join(", "),
        first.differences(&second),
        code,
        statistics,
        trial.measure(config.clone(), sources),
        simulation,
    );
    if options.files.prolog_goal.is_some() {
        let config = config.pes(comparison.report.pes.len());
        comparison.dataflow =
            Some(dataflow::run(options, config, &first, &mut comparison.differences));
    }
    json.map_or(Ok(()), |file| file.write(format_args!("{:#}\n", json::render(&comparison))))?;
    html.map_or(Ok(()), |file| file.write(page::render(&comparison).into_string()))?;
    match standard_outputs {
        0 => print(&tables::text(&comparison))?,
        _ => tell(tables::text(&comparison)),
    }

    // Runs that a limit has cut short are not expected to agree.
    Ok(match (first.result, second.result) {
        (Err(limit @ Error::Limit(_)), _) | (_, Err(limit @ Error::Limit(_))) => report(Err(limit)),
        (result, _) if comparison.differences.is_empty() => report(result.map(drop)),
        _ => {
            tell("error: the back ends do not agree\n");
            1
        }
    })
}
