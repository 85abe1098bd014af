//! `kl1 compare`: one program on the JIT and on the simulated PIM/p.

mod charts;
mod page;
mod streams;
mod tables;

use std::io::Read;
use std::mem::discriminant;

use kl1::pimp::{Report, Work};
use kl1::{Backend, Engine, Error, PredicateCode, Statistics};
use rustc_hash::FxHashMap;

use crate::options::Compare;
use crate::{ResultFile, print, report, show, tell};
use streams::{Capture, Recorder};

struct Predicate {
    name: String,
    /// `None` for one of the library.
    code: Option<PredicateCode>,
    work: Work,
}

struct Comparison {
    title: String,
    /// How the two runs differ.
    differences: Vec<String>,
    native: Statistics,
    report: Report,
    /// With the most cycles first.
    predicates: Vec<Predicate>,
}

/// What can be seen of a run from outside.
struct Behaviour {
    output: Capture,
    errors: Capture,
    /// The bindings of the goal.
    result: Result<Vec<(String, String)>, Error>,
}

impl Behaviour {
    fn of(engine: &mut Engine, goal: Option<&str>, input: impl Read + Send + 'static) -> Self {
        let (output, errors, process) =
            (Capture::default(), Capture::default(), std::process::id());
        engine.set_stdin(input);
        engine.set_stdout(output.clone());
        engine.set_stderr(errors.clone());
        let result = match goal {
            Some(goal) => engine.query(goal),
            None => engine.run_main().map(|()| Vec::new()),
        };
        // A child that the program has forked has no part in the comparison.
        if std::process::id() != process {
            std::process::exit(report(result.map(drop)).into());
        }
        Self { output, errors, result }
    }

    fn differences(&self, simulated: &Self) -> Vec<String> {
        let ending = |result: &Result<_, Error>| match result {
            Ok(_) => "done".into(),
            Err(error) => error.to_string().lines().next().unwrap_or_default().to_owned(),
        };
        let endings = || {
            format!(
                "the ending differs: native {}, PIM/p {}",
                ending(&self.result),
                ending(&simulated.result)
            )
        };
        let result = match (&self.result, &simulated.result) {
            (Ok(one), Ok(other)) => (one != other).then(|| "the bindings differ".into()),
            (Err(Error::Exit(one)), Err(Error::Exit(other))) => (one != other).then(endings),
            (Err(one), Err(other)) if discriminant(one) == discriminant(other) => None,
            _ => Some(endings()),
        };
        let stream = |name, one: &Capture, other| {
            one.difference(other).map(|place| format!("standard {name} differs {place}"))
        };
        let output = stream("output", &self.output, &simulated.output);
        [output, stream("error", &self.errors, &simulated.errors), result]
            .into_iter()
            .flatten()
            .collect()
    }
}

fn predicates(code: Vec<PredicateCode>, report: &Report) -> Vec<Predicate> {
    let mut work: FxHashMap<&str, Work> =
        report.predicates.iter().map(|each| (&each.name[..], each.work)).collect();
    let own = |code: PredicateCode| Predicate {
        work: work.remove(&code.name[..]).unwrap_or_default(),
        name: code.name.clone(),
        code: Some(code),
    };
    let mut all: Vec<Predicate> = code.into_iter().map(own).collect();
    let library = report.predicates.iter().filter(|each| work.contains_key(&each.name[..]));
    all.extend(library.map(|each| Predicate {
        name: each.name.clone(),
        code: None,
        work: each.work,
    }));
    all.sort_by_key(|predicate| std::cmp::Reverse(predicate.work.cycles));
    all
}

pub fn run(options: &Compare) -> Result<u8, Error> {
    let (config, goal) = (options.common.config(true), options.goal.as_deref());
    let mut simulated = Engine::new(config.clone().backend(Backend::Pimp))?;
    let sources = options.files.read()?;
    let mut native = Engine::new(config)?;
    show(&native.load(sources.clone())?);
    simulated.load(sources)?;
    let json = options.json.as_deref().map(ResultFile::create).transpose()?;
    let html = options.html.as_deref().map(ResultFile::create).transpose()?;

    let input = Recorder::default();
    let first = Behaviour::of(&mut native, goal, input.clone());
    if let Err(error @ (Error::Compile(_) | Error::Undefined(_))) = first.result {
        return Err(error);
    }
    let second = Behaviour::of(&mut simulated, goal, input.replay());

    let simulation = simulated.simulation().unwrap_or_default();
    let names: Vec<_> = options.files.files.iter().map(|path| path.display().to_string()).collect();
    let comparison = Comparison {
        title: names.join(", "),
        differences: first.differences(&second),
        native: native.statistics(),
        predicates: predicates(native.code()?, &simulation),
        report: simulation,
    };
    json.map_or(Ok(()), |file| file.write(format_args!("{:#}\n", tables::json(&comparison))))?;
    html.map_or(Ok(()), |file| file.write(page::render(&comparison).into_string()))?;
    print(&tables::text(&comparison))?;

    // Runs that a limit has cut short are not expected to agree.
    Ok(match (first.result, second.result) {
        (Err(limit @ Error::Limit(_)), _) | (_, Err(limit @ Error::Limit(_))) => report(Err(limit)),
        (result, _) if comparison.differences.is_empty() => report(result.map(drop)),
        _ => {
            tell("error: the two back ends do not agree\n");
            1
        }
    })
}
