//! A host that uses every public item of the `kl1` crate of release 6d0fd2c. Never edit this file.
//!
//! Types are written out so that a change to one does not compile.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io::{self, Write};
use std::iter::Sum;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use kl1::pimp::{
    self, Accesses, Bus, Charged, Executed, MacroPlacement, Network, ParameterError, Parameters,
    PeReport, PredicateReport, Progress, Report, Work,
};
use kl1::{
    Backend, Canceller, Collector, Config, Deadlock, Diagnostic, Diagnostics, Encoding, Engine,
    Error, Exception, ExceptionKind, ForeignError, Input, Limit, Listing, MachineCode, Output,
    Pass, PeStatistics, Predicate, PredicateCode, PredicateStatistics, Severity, Source,
    Statistics, SuspendedGoal, Traffic, Transport, Value,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Compiles only if each of the types has all of the traits.
macro_rules! implement {
    ($($ty:ty),+: $($traits:tt)+) => {
        const _: fn() = || {
            fn check<T: $($traits)+>() {}
            $(check::<$ty>();)+
        };
    };
}

/// What a type of plain data has without asking.
trait Plain: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}
impl<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> Plain for T {}

implement!(Engine: Send + Unpin + 'static);
implement!(Canceller: Clone + Send + Sync + Unpin + 'static);
implement!(Input, Output: Send + Sync + Unpin + 'static);
implement!(Output: Iterator<Item = Value>);
implement!(Config, Predicate: Clone + Debug + Send + Sync + Unpin + 'static);
implement!(Config, Diagnostics: Default);
implement!(Source, Diagnostics: Plain);
implement!(Error, Limit, ParameterError: std::error::Error + Send + Sync + Unpin + 'static);
implement!(Diagnostics, Exception, Deadlock, Value, Parameters: Display);
implement!(Backend, Collector, Transport, Encoding: Plain + Copy + Default + Eq);
implement!(Pass, Severity, Limit, ExceptionKind, Listing: Plain + Copy + Eq);
implement!(Diagnostic, Exception, Deadlock, SuspendedGoal, MachineCode, PredicateCode: Plain + Eq);
implement!(Statistics: Plain + Default + PartialEq);
implement!(PeStatistics, PredicateStatistics, Traffic: Plain + Default + Eq);
implement!(Value: Plain + PartialEq + Serialize + DeserializeOwned);
implement!(MacroPlacement, Parameters: Plain + Copy + Default + Eq);
implement!(ParameterError: Plain + Eq);
implement!(Progress: Plain + Copy + PartialEq);
implement!(Accesses, Bus, Charged, Executed, Network, Work: Plain + Copy + Default + Eq + Serialize + Sum);
implement!(Report, PeReport: Plain + Default + Eq + Serialize);
implement!(PredicateReport: Plain + Eq + Serialize);

/// Compiles only if each struct has these public fields, of these very types.
macro_rules! fields {
    ($($owner:ty { $($($field:ident),+: $ty:ty;)+ })+) => {
        $($($(const _: fn($owner) -> $ty = |owner| owner.$field;)+)+)+
    };
}

fields! {
    Diagnostic {
        severity: Severity; message, file: String; help: Option<String>; line: u32; span: Range<usize>;
    }
    Exception { kind: ExceptionKind; message, goal, file: String; line: u32; }
    SuspendedGoal { goal, file: String; line: u32; waits_for: Vec<String>; }
    Deadlock { count: usize; goals: Vec<SuspendedGoal>; }
    MachineCode { text: String; bytes, instructions: usize; }
    PredicateCode { name, file, source, kl1b: String; line: u32; host, pimp: Option<MachineCode>; }
    Statistics {
        reductions, suspensions, reclaimed, fresh_cells, pinned_cells, collections, exports_left: u64;
        compile_time, jit_time, run_time, collection_time, longest_pause: Duration;
        peak_heap: usize; pes: Vec<PeStatistics>; traffic: Vec<Traffic>;
    }
    Traffic { kind: &'static str; messages, bytes: u64; }
    PeStatistics { reductions, suspensions, handovers: u64; }
    PredicateStatistics { name, file: String; line: u32; reductions, suspensions: u64; }
    Progress { instructions: u64; seconds: f64; }
    Executed {
        external, internal, branches, interlocks, coprocessor: u64;
        instruction_misses, data_misses, bus_contention, lock_contention: u64;
    }
    Charged { scheduling, allocation, slow_paths, builtins, collection, messages: u64; }
    Accesses {
        instruction_fetches, instruction_misses, data_accesses, data_misses, locks, lock_conflicts: u64;
    }
    Bus { memory_fetches, transfers, invalidations, write_backs, busy_cycles: u64; }
    Network { packets, bytes, hops, blocked_cycles, busiest_link_cycles: u64; }
    Work { reductions, instructions, cycles, macro_calls: u64; }
    PeReport { reductions: u64; executed: Executed; charged: Charged; activity: Vec<[u64; 2]>; }
    PredicateReport { name: String; work: Work; }
    Report {
        cycles, interval_cycles: u64; cycle_nanoseconds: u32;
        work: Work; executed: Executed; charged: Charged; accesses: Accesses; bus: Bus; network: Network;
        clusters, external_bytes, internal_bytes: usize;
        pes: Vec<PeReport>; predicates: Vec<PredicateReport>;
    }
}

// A host may match this enum without a wildcard.
const _: fn(MacroPlacement) = |(MacroPlacement::Internal | MacroPlacement::Inline)| ();

// Limits may rise.
const _: () = {
    let limits: [usize; 4] =
        [Config::MAX_PES, Config::MAX_CLUSTERS, pimp::MAX_PES, Value::MAX_DEPTH];
    assert!(limits[0] >= 256 && limits[1] >= 1024 && limits[2] >= 8 && limits[3] >= 512);
};

const PROGRAM: &str = r#"main :- unix:argv(Arguments), io:outstream([print(Arguments), nl]).
count(0).
count(N) :- N > 0 | count(~(N - 1)).
same(X, Y) :- Y = X.
divide(A, B, Q, R) :- Q := A / B, R := A mod B.
spin :- spin.
grow(Xs) :- grow([f(Xs)|Xs]).
sums([], Sum, Out, Total) :- Out = [], Total = Sum.
sums([X|Xs], Sum, Out, Total) :- Next := Sum + X, Out = [Next|Rest], sums(Xs, Next, Rest, Total).
echo :- klicio:klicio([stdin(normal([gett(T)])), stdout(normal([putt(out(T))])), stderr(normal([putt(err(T))]))]).
odd(Improper, Unbound, Object) :- Improper = [1|b], Unbound = _, Object = predicate#(main:spin/0).
"#;

fn loaded(config: Config) -> Engine {
    let mut engine: Engine = Engine::new(config).unwrap();
    let _: Diagnostics = engine.load([Source::new("host.kl1", PROGRAM)]).unwrap();
    engine
}

fn failure(config: Config, goals: &str) -> Error {
    loaded(config).query(goals).unwrap_err()
}

#[derive(Clone, Default)]
struct Capture(Arc<Mutex<Vec<u8>>>);

impl Capture {
    fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn every_configuration_runs() {
    let names: Vec<&'static str> = Pass::all().map(Pass::name).collect();
    for name in ["direct", "private", "reuse", "types", "inline", "specialise", "select"] {
        assert!(names.contains(&name), "{name}");
    }
    for config in [
        Config::default().backend(Backend::Jit).collector(Collector::Mrb).count_reclaimed(true),
        Config::new().backend(Backend::Interpreter).collector(Collector::Copy).audit(true),
        Config::new().backend(Backend::Pimp).pimp_macros(MacroPlacement::Inline),
        Config::new().collector(Collector::Lrc).initial_heap(4096_usize),
        Config::new().pes(2_usize).clusters(2_usize).transport(Transport::Threads).shuffle(1_u64),
        Pass::all().fold(Config::new().compile_eagerly(true), Config::without_pass),
    ] {
        let mut engine = loaded(config);
        let bindings: Vec<(String, String)> = engine.query("divide(17, 5, Q, _R)").unwrap();
        assert_eq!(bindings, [("Q".into(), "3".into())]);
        assert_eq!((engine.is_principal(), engine.jit_failure()), (true, None::<String>));
    }
    assert_eq!(
        (Backend::default(), Collector::default(), Encoding::default(), MacroPlacement::default()),
        (Backend::Jit, Collector::Mrb, Encoding::Auto, MacroPlacement::Internal)
    );
    assert_ne!(Transport::default(), Transport::Mpi);
}

#[test]
fn a_program_has_only_what_it_is_allowed() {
    let folder = tempfile::tempdir().unwrap();
    let place = folder.path().display();
    type Allow = fn(Config, bool) -> Config;
    let grants: [(Allow, String); 4] = [
        (Config::allow_files, format!(r#"write_open("{place}/file", normal([]))"#)),
        (Config::allow_processes, r#"system("exit 0", 0)"#.into()),
        (Config::allow_sockets, format!(r#"bind(unix("{place}/socket"), normal([]))"#)),
        (Config::allow_environment, r#"getenv("CARGO_PKG_NAME", "kl1")"#.into()),
    ];
    for (allow, message) in grants {
        let works = |config| loaded(config).query(&format!("unix:unix([{message}])")).is_ok();
        assert!(
            !works(Config::new()) && !works(allow(Config::new().allow_all(), false)),
            "{message}"
        );
        assert!(works(allow(Config::new(), true)), "{message}");
    }
    assert!(loaded(Config::new().allow_all()).query(r#"unix:unix([system("exit 0", 0)])"#).is_ok());
}

#[test]
fn sources_are_read_and_diagnosed() {
    let folder = tempfile::tempdir().unwrap();
    let path: PathBuf = folder.path().join("a.kl1");
    let text = "p(X) :- X = 1.";
    let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for (encoding, bytes) in [
        (Encoding::Auto, text.into()),
        (Encoding::Utf8, text.into()),
        (Encoding::Utf16Le, wide(u16::to_le_bytes)),
        (Encoding::Utf16Be, wide(u16::to_be_bytes)),
        (Encoding::EucJp, text.into()),
        (Encoding::ShiftJis, text.into()),
        (Encoding::Iso2022Jp, text.into()),
        (Encoding::Latin1, text.into()),
    ] {
        std::fs::write(&path, bytes).unwrap();
        let mut engine = Engine::new(Config::new()).unwrap();
        assert!(
            engine.load(vec![Source::read(&path).unwrap().encoding(encoding)]).unwrap().is_empty()
        );
        let predicates: Vec<String> = engine.predicates();
        assert_eq!(predicates, ["main:p/1"]);
    }
    let Err(Error::Read { path, source }) = Source::read("absent.kl1") else { panic!() };
    let (path, source): (PathBuf, io::Error) = (path, source);
    assert_eq!((path, source.kind()), ("absent.kl1".into(), io::ErrorKind::NotFound));

    let load =
        |text: &[u8]| Engine::new(Config::new())?.load([Source::new(String::from("b.kl1"), text)]);
    let warning: Diagnostic = load(b"p.\nq(Once).").unwrap().iter().next().unwrap();
    assert_eq!((warning.severity, &*warning.file, warning.line), (Severity::Warning, "b.kl1", 2));
    assert_eq!(warning.span, 5..9);
    let Err(Error::Compile(errors)) = load(b"p(") else { panic!() };
    let error: Diagnostic = errors.iter().next().unwrap();
    let [plain, coloured]: [String; 2] = [false, true].map(|colour| errors.render(colour));
    assert_eq!(error.severity, Severity::Error);
    assert!(plain.contains(&error.message) && !plain.contains('\x1b') && coloured.contains('\x1b'));
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct GridPoint {
    x: i32,
    y: i32,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Empty,
    Circle(u8),
}

#[test]
fn rust_values_are_terms() {
    let mut engine = loaded(Config::new());
    let same: Predicate = engine.predicate("main:same(+, -)").unwrap();
    let values = (
        (1_i64, 'a', 2.5_f64, true, String::from("text"), vec![Some(1_u8), None]),
        (BTreeMap::from([(1_u8, 2_u8)]), GridPoint { x: 3, y: 4 }, Shape::Empty, Shape::Circle(5)),
    );
    let term: Value = engine.call::<Value>(&same, &values).unwrap();
    assert_eq!(
        term.to_string(),
        r#"{{1,97,2.5,true,"text",[some(1),none]},{[1-2],grid_point(3,4),empty,circle(5)}}"#
    );
    assert_eq!(term, Value::of(&values).unwrap());
    assert_eq!(values, term.to().unwrap());

    let term = Value::Vector(vec![
        Value::Integer(-1_i64),
        Value::Float(0.5_f64),
        Value::Atom(String::from("a")),
        Value::String(Vec::<u8>::from("s")),
        Value::List(vec![Value::atom("b")]),
        Value::Compound(String::from("f"), vec![Value::Integer(2)]),
    ]);
    assert_eq!(engine.call::<Value>(&same, &term).unwrap(), term);
    let odd = engine.predicate("odd(-, -, -)").unwrap();
    let (improper, unbound, object): (Value, Value, Value) = engine.call(&odd, ()).unwrap();
    assert_eq!(improper, Value::ImproperList(vec![Value::Integer(1)], Box::new(Value::atom("b"))));
    assert_eq!(unbound, Value::Variable);
    assert!(matches!(object, Value::Opaque(text) if String::as_str(&text).contains("spin")));
    assert!(matches!(Value::atom("a").to::<i64>(), Err(Error::Conversion(_))));
}

#[test]
fn streams_flow_while_goals_run() {
    let mut engine = loaded(Config::new());
    let sums = engine.predicate("sums(+stream, +, -stream, -)").unwrap();
    let total = engine.call_with_streams::<i64>(&sums, 100, |input: Input, mut output: Output| {
        input.send(1)?;
        assert_eq!(output.next(), Some(Value::Integer(101)));
        input.send(Value::Integer(2))?;
        drop(input);
        assert_eq!(output.collect::<Vec<_>>(), [Value::Integer(103)]);
        Ok(())
    });
    assert_eq!(total.unwrap(), 103);
    assert!(matches!(engine.call::<i64>(&sums, 0), Err(Error::Usage(_))));
}

#[test]
fn standard_streams_and_arguments_are_the_hosts() {
    let (output, errors) = (Capture::default(), Capture::default());
    let mut engine = loaded(Config::new().arguments(["a", "b"]));
    engine.set_stdin(&b"hello.\n"[..]);
    engine.set_stdout(output.clone());
    engine.set_stderr(errors.clone());
    let () = engine.run_main().unwrap();
    engine.query("echo").unwrap();
    assert_eq!([output.text(), errors.text()], ["[\"a\",\"b\"]\nout(hello)", "err(hello)"]);
}

#[test]
fn kl1_calls_rust() {
    fn parse(text: String) -> Result<i64, ForeignError> {
        text.parse().map_err(Box::<dyn std::error::Error + Send + Sync>::from)
    }
    let mut engine = loaded(Config::new());
    let () = engine.register::<String, i64>("text:parse(+, -)", parse).unwrap();
    engine.register("text:swap(+, +, -, -)", |(a, b): (i64, i64)| Ok((b, a))).unwrap();
    let bindings = engine.query(r#"text:swap(_N, 1, _, B), text:parse("12", _N)"#).unwrap();
    assert_eq!(bindings, [("B".into(), "12".into())]);
    let Err(Error::Exception(exception)) = engine.query(r#"text:parse("x", _)"#) else { panic!() };
    assert_eq!(exception.kind, ExceptionKind::System);
}

#[test]
fn each_ending_is_an_error_of_its_own() {
    for (goals, kind) in [
        ("count(-1)", ExceptionKind::Failure),
        ("same(1, 2)", ExceptionKind::Unification),
        ("divide(a, 1, _, _)", ExceptionKind::Type),
        ("divide(1, 0, _, _)", ExceptionKind::Arithmetic),
        ("shoen:raise(oops)", ExceptionKind::Raised),
    ] {
        let Error::Exception(exception) = failure(Config::new(), goals) else { panic!("{goals}") };
        assert_eq!(exception.kind, kind);
    }
    let Error::Deadlock(deadlock) = failure(Config::new(), "count(_)") else { panic!() };
    let SuspendedGoal { goal, file, line, waits_for, .. } = &deadlock.goals[0];
    assert_eq!((deadlock.count, &**file, *line, waits_for.len()), (1, "host.kl1", 2, 1));
    assert!(goal.contains("count") && goal.contains(&waits_for[0]));
    for (config, goals, limit) in [
        (Config::new().max_heap(1_usize << 20), "grow([])", Limit::Heap),
        (Config::new().max_reductions(1000_u64), "spin", Limit::Reductions),
        (Config::new().timeout(Duration::from_millis(10)), "spin", Limit::Time),
    ] {
        assert!(matches!(failure(config, goals), Error::Limit(found) if found == limit));
    }
    assert!(matches!(failure(Config::new(), "unix:exit(9)"), Error::Exit(9_i32)));
    let absent = loaded(Config::new()).predicate("absent(+)");
    assert!(matches!(absent, Err(Error::Undefined(name)) if name == "main:absent/1"));
}

#[test]
fn errors_that_carry_a_text_display_it() {
    let variants: [fn(String) -> Error; 7] = [
        Error::Undefined,
        Error::Conversion,
        Error::Usage,
        Error::Setup,
        Error::Output,
        Error::Network,
        Error::Internal,
    ];
    for variant in variants {
        assert!(variant("the cause".into()).to_string().contains("the cause"));
    }
}

#[test]
fn a_closed_output_ends_the_run() {
    struct Closed;
    impl Write for Closed {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(io::ErrorKind::BrokenPipe.into())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut engine = loaded(Config::new());
    engine.set_stdout(Closed);
    assert!(matches!(engine.run_main(), Err(Error::OutputClosed)));
}

#[test]
fn another_thread_cancels() {
    let mut engine = loaded(Config::new());
    let canceller: Canceller = engine.canceller();
    let running = std::thread::spawn(move || (engine.query("spin"), engine));
    canceller.cancel();
    let (result, mut engine) = running.join().unwrap();
    assert!(matches!(result, Err(Error::Cancelled)));
    canceller.cancel();
    canceller.reset();
    assert!(engine.query("count(10000)").is_ok());
    assert!(!canceller.program_handles(2_i32));
}

#[test]
fn a_run_is_counted_and_traced() {
    let mut engine = loaded(Config::new().clusters(2).profile(true));
    engine.query("count(100)@node(1)").unwrap();
    let statistics: Statistics = engine.statistics();
    assert!(statistics.reductions > 100 && statistics.pes.len() == 2);
    assert!(statistics.traffic.iter().any(|kind| kind.messages > 0 && kind.bytes > 0));
    let profile: Vec<PredicateStatistics> = engine.profile();
    assert_eq!(
        (&*profile[0].name, profile[0].line, profile[0].reductions),
        ("main:count/1", 2, 101)
    );

    let lines = Arc::new(Mutex::new(Vec::<String>::new()));
    let sink = lines.clone();
    let config =
        Config::new().trace(["count/1"], move |line: &str| sink.lock().unwrap().push(line.into()));
    loaded(config).query("count(2), same(1, _)").unwrap();
    let lines = lines.lock().unwrap();
    assert!(lines.len() >= 3 && lines.iter().all(|line| line.contains("count")), "{lines:?}");
}

#[test]
fn code_is_listed() {
    let mut engine = Engine::new(Config::new()).unwrap();
    engine.load([Source::new("one.kl1", "one(X) :- X = 1.")]).unwrap();
    let listings = [Listing::Kl1b, Listing::Clif, Listing::Assembly, Listing::Pimp];
    let listings: [String; 4] = listings.map(|listing| engine.listing(listing).unwrap());
    assert!(listings.iter().all(|text| text.contains("main:one/1")));
    let code: Vec<PredicateCode> = engine.code().unwrap();
    assert_eq!((&*code[0].name, code[0].source.trim()), ("main:one/1", "one(X) :- X = 1."));
    assert!([&code[0].host, &code[0].pimp].iter().all(|code| code.as_ref().unwrap().bytes > 0));

    let mut again = Engine::new(Config::new()).unwrap();
    again.load([Source::new("one.kl1b", listings[0].clone())]).unwrap();
    assert_eq!(again.query("one(X)").unwrap()[0].1, "1");
}

#[test]
fn the_simulator_reports() {
    let _: ParameterError = Parameters::parse("version = 0").unwrap_err();
    let parameters: Parameters =
        Parameters::parse("version = 1\n[pe]\ncycle_nanoseconds = 25").unwrap();
    assert_eq!(Parameters::parse(&parameters.to_string()), Ok(parameters));
    let config =
        Config::new().backend(Backend::Pimp).pes(2).clusters(2).pimp_parameters(parameters);
    let mut engine = loaded(config);
    engine.query("count(100)@node(1)").unwrap();
    let report: Report = engine.simulation().unwrap();
    assert_eq!((report.cycle_nanoseconds, report.clusters, report.pes.len()), (25, 2, 4));
    assert_eq!(report.pes.iter().map(|pe| pe.executed).sum::<Executed>(), report.executed);
    let count = report.predicates.iter().find(|each| each.name == "main:count/1").unwrap();
    assert_eq!(count.work.reductions, 101);
    let cycles: [u64; 3] = [report.executed.total(), report.charged.total(), report.idle_cycles()];
    let speeds: [f64; 2] = [report.seconds(), report.reductions_per_second()];
    assert!(cycles.iter().all(|&each| each > 0) && speeds.iter().all(|&each| each > 0.0));
    let ratios: [f64; 5] = [
        report.instruction_hit_ratio(),
        report.data_hit_ratio(),
        report.lock_ratio(),
        report.bus_load(),
        report.network_load(),
    ];
    assert!(ratios.iter().all(|ratio| (0.0..=1.0).contains(ratio)), "{ratios:?}");
    let parts: [(Vec<(&'static str, u64)>, _); 6] = [
        (report.executed.parts(), ("external", report.executed.external)),
        (report.charged.parts(), ("messages", report.charged.messages)),
        (report.accesses.parts(), ("locks", report.accesses.locks)),
        (report.bus.parts(), ("transfers", report.bus.transfers)),
        (report.network.parts(), ("packets", report.network.packets)),
        (report.work.parts(), ("reductions", report.work.reductions)),
    ];
    assert!(parts.iter().all(|(all, one)| all.contains(one)));
    assert_eq!(loaded(Config::new()).simulation(), None);
}

#[test]
fn a_long_simulation_shows_its_progress() {
    let canceller = Arc::new(OnceLock::<Canceller>::new());
    let shared = canceller.clone();
    let observer = move |progress: Progress| {
        if progress.instructions > 0 && progress.seconds > 0.0 {
            shared.wait().cancel();
        }
    };
    let config = Config::new().backend(Backend::Pimp).timeout(Duration::from_secs(60));
    let mut engine = loaded(config.pimp_progress(observer));
    canceller.get_or_init(|| engine.canceller());
    assert!(matches!(engine.query("spin"), Err(Error::Cancelled)));
}
