//! The further native runs: one for a profile, some that are timed, and one with counters.
//!
//! All are on one engine, so the code that is listed, timed and counted is the same.

use std::time::{Duration, Instant};

use kl1::{Background, Config, Engine, Error, HostProfile, Limit, Source};

use super::behaviour::Behaviour;
use super::streams::Recorder;
use super::units;

/// The time is the best of this many runs, or of as many as begin within [`TIMING`].
const TIMED_RUNS: usize = 5;
const TIMING: Duration = Duration::from_secs(1);
/// A run that compiles is not timed. This many may do so.
const WARM_UP_RUNS: usize = 4;
/// For each processor. Starting and stopping would be much of a shorter run.
const SHORTEST_TIME: Duration = Duration::from_micros(250);
const FEWEST_REDUCTIONS: u64 = 1000;
/// A run is timed only if it has this many reductions for each goal that is interpreted.
const REDUCTIONS_PER_INTERPRETED_GOAL: u64 = 1000;
/// The goal of `--goal` is new in each run, and so are its built-in goals.
const FEW_GOALS: u64 = 16;

/// Whether two runs with these reductions have done the same work, as far as measuring goes.
pub fn is_same_work(one: u64, other: u64) -> bool {
    one.abs_diff(other) <= one.max(other) / 10
}

/// What one run has added to the statistics of its engine.
#[derive(Clone, Copy)]
pub struct Run {
    pub reductions: u64,
    pub time: Duration,
    pub collection_time: Duration,
    pub interpreted_goals: u64,
    processors: usize,
    compile_time: Duration,
}

impl Run {
    fn so_far(engine: &mut Engine) -> Self {
        let statistics = engine.statistics();
        Self {
            reductions: statistics.reductions,
            time: statistics.run_time,
            collection_time: statistics.collection_time,
            interpreted_goals: engine.interpreted_goals(),
            processors: statistics.pes.len(),
            compile_time: statistics.jit_time,
        }
    }

    fn since(self, before: Self) -> Self {
        Self {
            reductions: self.reductions.saturating_sub(before.reductions),
            time: self.time.saturating_sub(before.time),
            collection_time: self.collection_time.saturating_sub(before.collection_time),
            interpreted_goals: self.interpreted_goals.saturating_sub(before.interpreted_goals),
            processors: self.processors,
            compile_time: self.compile_time.saturating_sub(before.compile_time),
        }
    }

    pub fn reductions_per_second(&self) -> f64 {
        self.reductions as f64 / self.time.as_secs_f64()
    }

    /// Fails if more than a trace of the run was interpreted.
    pub fn check_compiled(&self) -> Result<(), String> {
        match self.interpreted_goals {
            goals if goals <= FEW_GOALS + self.reductions / REDUCTIONS_PER_INTERPRETED_GOAL => {
                Ok(())
            }
            goals => Err(format!("{} of its goals stay with the interpreter", units::count(goals))),
        }
    }
}

/// The run with counters.
pub struct Counts {
    pub run: Run,
    pub profile: HostProfile,
}

impl Counts {
    /// The time in calls of the runtime, in the scheduler and in collections. With several processors
    /// the scheduler's is left out, since it cannot be told from their idling.
    pub fn runtime(&self) -> Duration {
        let outside = match self.run.processors {
            1 => self.run.time.saturating_sub(self.profile.dispatched),
            _ => self.run.collection_time,
        };
        self.profile.total.runtime + outside
    }
}

/// Each part is there, or else the reason why not.
pub struct Measurement {
    /// The quickest run of compiled code with no counters.
    pub timed: Result<Run, String>,
    pub counts: Result<Counts, String>,
}

/// How to run the program again, and what such a run has to be like.
pub struct Trial<'a> {
    pub goal: Option<&'a str>,
    pub input: &'a Recorder,
    pub first: &'a Behaviour,
    pub reductions: u64,
    /// Whether these runs too may use files, processes and sockets.
    pub repeats_effects: bool,
}

impl Trial<'_> {
    pub fn measure(&self, config: Config, sources: Vec<Source>) -> Measurement {
        match self.trained_engine(config, sources) {
            Ok(mut engine) => {
                Measurement { timed: self.time(&mut engine), counts: self.count(&mut engine) }
            }
            Err(reason) => Measurement { timed: Err(reason.clone()), counts: Err(reason) },
        }
    }

    /// An engine that has run the program as `kl1 run` does, and will compile the rest of what has run.
    fn trained_engine(&self, config: Config, sources: Vec<Source>) -> Result<Engine, String> {
        if let Err(Error::Limit(Limit::Time)) = self.first.result {
            return Err("it has reached the time limit".into());
        }
        let allows = self.repeats_effects;
        let config = (config.allow_files(allows).allow_processes(allows).allow_sockets(allows))
            .compile_in_background(Background::Never)
            .keep_host_code(true);
        let mut engine = Engine::new(config).map_err(|error| error.to_string())?;
        engine.load(sources).map_err(|error| error.to_string())?;
        self.run(&mut engine)?;
        Ok(engine)
    }

    fn run(&self, engine: &mut Engine) -> Result<Run, String> {
        let before = Run::so_far(engine);
        let behaviour = Behaviour::of(engine, self.goal, self.input.recorded());
        let run = Run::so_far(engine).since(before);
        engine.compile_what_has_run();
        if let Some(failure) = engine.jit_failure() {
            Err(failure)
        } else if let Err(Error::Limit(Limit::Time)) = behaviour.result {
            Err("a further run has reached the time limit".into())
        } else if behaviour.ends_like(self.first) && is_same_work(run.reductions, self.reductions) {
            Ok(run)
        } else if self.repeats_effects {
            Err("it does other work when it is run again".into())
        } else {
            Err("it does other work when it is run again without files, processes and sockets, \
                 which --repeat-effects allows"
                .into())
        }
    }

    fn time(&self, engine: &mut Engine) -> Result<Run, String> {
        let (started, mut timed, mut warm_ups) = (Instant::now(), Vec::new(), 0);
        while warm_ups <= WARM_UP_RUNS
            && (timed.is_empty() || timed.len() < TIMED_RUNS && started.elapsed() < TIMING)
        {
            match self.run(engine)? {
                run if run.compile_time.is_zero() => timed.push(run),
                _ => warm_ups += 1,
            }
        }
        let best = timed.into_iter().min_by_key(|run| run.time);
        let best = best.ok_or("every run has compiled more code")?;
        let shortest = SHORTEST_TIME * best.processors as u32;
        let fewest = FEWEST_REDUCTIONS * best.processors as u64;
        if best.time < shortest || best.reductions < fewest {
            let (time, reductions) = (units::time(shortest.as_secs_f64()), units::count(fewest));
            return Err(format!("it is too short, and needs {reductions} reductions and {time}"));
        }
        best.check_compiled().map(|()| best)
    }

    fn count(&self, engine: &mut Engine) -> Result<Counts, String> {
        engine.start_counting().map_err(|error| error.to_string())?;
        let run = self.run(engine)?;
        Ok(Counts { run, profile: engine.host_profile().map_err(|error| error.to_string())? })
    }
}
