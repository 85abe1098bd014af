//! The command line.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use kl1::pimp::{MacroPlacement, Parameters};
use kl1::{
    Backend, Background, Collector, Config, Encoding, Error, Listing, Pass, Source, Transport,
};

const EXAMPLES: &str = "\
Examples:
  kl1 run hello.kl1                      run main:main
  kl1 hello.kl1 10 -v                    the same, with arguments for unix:argv
  kl1 run a.kl1 b.kl1 -- 10 20           two files, with arguments for unix:argv
  kl1 run lists.kl1 --goal 'rev([1,2],X)'   another goal, and its bindings
  kl1 run big.kl1 --pes auto --stats     on every core, with reductions per second
  kl1 run a.kl1 --trace=append,rev/2     what those predicates do
  kl1 build a.kl1 b.kl1 -o prog          an executable
  kl1 repl lists.kl1                     try goals, and reload after an edit
  kl1 emit kl1b a.kl1 > a.kl1b           the abstract code, which `kl1 run` also takes
  kl1 compare a.kl1 --pes 8 --html a.html   native code beside a simulated PIM/p

Exit status: 0 done, 1 failure or uncaught exception, 2 usage or compile error, 3 deadlock,
4 a limit was reached; unix:exit(N) gives N.";

/// Runs KL1, the concurrent logic language, as native code.
#[derive(Parser)]
#[command(name = "kl1", version, args_override_self = true, after_help = EXAMPLES, override_usage = "kl1 <COMMAND>\n       kl1 [OPTIONS] <FILE> [ARG]...")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run main:main, or another goal
    #[command(after_help = EXAMPLES)]
    Run(Run),
    /// Make one executable that needs neither kl1 nor the sources
    #[command(mut_arg("pimp_settings", |option| option.hide(true)), mut_arg("arguments", |option| option.help("What unix:argv gives in the run of --train")))]
    Build(Build),
    /// Report errors and warnings, and run nothing
    Check(Files),
    /// Write compiled code on standard output
    Emit {
        #[arg(value_parser = one_of(&FORMS))]
        form: Form,
        /// For graph: draw only what this goal reaches
        #[arg(long, allow_hyphen_values = true)]
        goal: Option<String>,
        #[command(flatten)]
        files: Files,
        #[command(flatten)]
        code: CodeOptions,
    },
    /// Run natively and on a simulated PIM/p, and compare the two
    Compare(Compare),
    /// Load files and run goals interactively
    Repl(Repl),
    /// Write a script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
}

/// What `kl1 emit` writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Code(Listing),
    Graph,
}

const FORMS: [(&str, Form); 7] = [
    ("kl1", Form::Code(Listing::Kl1)),
    ("kl1b", Form::Code(Listing::Kl1b)),
    ("ir", Form::Code(Listing::Ir)),
    ("clif", Form::Code(Listing::Clif)),
    ("asm", Form::Code(Listing::Assembly)),
    ("pimp", Form::Code(Listing::Pimp)),
    ("graph", Form::Graph),
];

/// What `--engine` names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runner {
    Engine(Backend),
    Dataflow,
}

impl Default for Runner {
    fn default() -> Self {
        Self::Engine(Backend::default())
    }
}

/// A parser of the given names, which `--help` and the completions list.
fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &[(&'static str, T)],
) -> impl TypedValueParser<Value = T> + use<T> {
    let choices = choices.to_vec();
    PossibleValuesParser::new(choices.iter().map(|&(name, _)| name)).try_map(move |given| {
        choices
            .iter()
            .find(|(name, _)| *name == given)
            .map(|&(_, value)| value)
            .ok_or("unknown name")
    })
}

const ENCODINGS: &[(&str, Encoding)] = &[
    ("auto", Encoding::Auto),
    ("utf-8", Encoding::Utf8),
    ("utf-16le", Encoding::Utf16Le),
    ("utf-16be", Encoding::Utf16Be),
    ("euc-jp", Encoding::EucJp),
    ("shift-jis", Encoding::ShiftJis),
    ("iso-2022-jp", Encoding::Iso2022Jp),
    ("latin-1", Encoding::Latin1),
];

/// Any of an encoding's usual spellings.
fn encoding(given: &str) -> Result<Encoding, String> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_'], "");
    let wanted = match &plain(given)[..] {
        "sjis" | "cp932" => "shiftjis".into(),
        "iso88591" | "windows1252" | "cp1252" => "latin1".into(),
        "jis" => "iso2022jp".into(),
        other => other.to_owned(),
    };
    let found =
        ENCODINGS.iter().find(|(name, _)| plain(name) == wanted).map(|&(_, encoding)| encoding);
    found.ok_or_else(|| {
        format!(
            "expected one of {}",
            ENCODINGS.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ")
        )
    })
}

fn size(given: &str) -> Result<usize, String> {
    match parse_size::Config::new().with_binary().parse_size(given) {
        Ok(bytes @ 1..) => Ok(bytes as usize),
        _ => Err("expected a size such as 4096, 64k, 100M or 2G".into()),
    }
}

#[derive(Clone, Copy)]
enum Pes {
    Auto,
    Count(usize),
}

fn pes(given: &str) -> Result<Pes, String> {
    match given.parse() {
        _ if given == "auto" => Ok(Pes::Auto),
        Ok(count @ 1..=Config::MAX_PES) => Ok(Pes::Count(count)),
        _ => Err(format!("expected `auto` or a number from 1 to {}", Config::MAX_PES)),
    }
}

fn seconds(given: &str) -> Result<Duration, &'static str> {
    given
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

fn settings<T>(
    path: &str,
    parse: fn(&str) -> Result<T, kl1::pimp::ParameterError>,
) -> Result<T, String> {
    const MOST_BYTES: u64 = 1 << 20;
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
    // Only a comment can have a character that is not ASCII, so its code page does not matter.
    let text = kl1_syntax::Encoding::Auto.decode(&bytes);
    match read.map_err(|error| error.to_string())? as u64 {
        MOST_BYTES => Err("it is too large to be a file of settings".into()),
        _ => parse(&String::from_utf8_lossy(&text)).map_err(|error| error.to_string()),
    }
}

#[derive(Args, Clone, Copy)]
pub struct SourceEncoding {
    /// Of the sources, where it cannot be told: utf-8, utf-16le, utf-16be, euc-jp, shift-jis, iso-2022-jp or latin-1
    #[arg(long, value_name = "NAME", value_parser = encoding, default_value = "auto")]
    encoding: Encoding,
}

#[derive(Args, Clone)]
pub struct Files {
    /// KL1 source (.kl1), KL1-B (.kl1b) or Prolog (.pl)
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub encoding: SourceEncoding,
    #[arg(skip)]
    pub prolog_goal: Option<String>,
}

impl Files {
    /// If all files are Prolog, so is `goal`, which then becomes their `main:main`.
    pub fn claim(&mut self, goal: &mut Option<String>) {
        let is_prolog =
            |path: &PathBuf| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("pl"));
        self.prolog_goal = goal.take_if(|_| self.files.iter().all(is_prolog));
    }

    pub fn read(&self) -> Result<Vec<Source>, Error> {
        self.files
            .iter()
            .map(|path| Ok(Source::read(path)?.encoding(self.encoding.encoding)))
            .chain(self.prolog_goal.as_deref().map(Source::prolog_goal).map(Ok))
            .collect()
    }
}

/// The options that change the generated code.
#[derive(Args)]
pub struct CodeOptions {
    /// Processing elements in a cluster; `auto` shares out the cores
    #[arg(long, value_name = "N|auto", default_value = "1", value_parser = pes)]
    pes: Pes,
    /// Clusters, each with a heap of its own
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u16).range(1..=Config::MAX_CLUSTERS as i64))]
    clusters: u16,
    /// How memory is reclaimed
    #[arg(long, default_value = "mrb", value_parser = one_of(&[("mrb", Collector::Mrb), ("lrc", Collector::Lrc), ("copy", Collector::Copy)]))]
    gc: Collector,
    /// Where the bodies of macro-calls are
    #[arg(long, value_name = "PLACE", default_value = "internal", help_heading = "PIM/p",
        value_parser = one_of(&[("internal", MacroPlacement::Internal), ("inline", MacroPlacement::Inline)]))]
    pimp_macros: MacroPlacement,
    /// Check the heap's invariants while running
    #[arg(long, help_heading = "Testing")]
    audit: bool,
    /// Switch off passes of the JIT
    #[arg(long, value_name = "PASS", value_delimiter = ',', help_heading = "Testing",
        value_parser = one_of(&Pass::all().map(|pass| (pass.name(), pass)).collect::<Vec<_>>()))]
    no_pass: Vec<Pass>,
}

impl Default for CodeOptions {
    fn default() -> Self {
        let (gc, pimp_macros) = Default::default();
        Self { pes: Pes::Count(1), clusters: 1, gc, pimp_macros, audit: false, no_pass: Vec::new() }
    }
}

impl CodeOptions {
    /// For a PIM/p, or for a run that is compared with one, `auto` is a whole cluster.
    pub fn config(&self, is_pimp_sized: bool) -> Config {
        let clusters = usize::from(self.clusters);
        let pes = match self.pes {
            Pes::Auto if is_pimp_sized => kl1::pimp::MAX_PES,
            Pes::Auto => std::thread::available_parallelism().map_or(1, usize::from) / clusters,
            Pes::Count(count) => count,
        };
        self.no_pass.iter().fold(
            (Config::new().clusters(clusters).pes(pes).collector(self.gc).audit(self.audit))
                .pimp_macros(self.pimp_macros),
            |config, &pass| config.without_pass(pass),
        )
    }
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub options: RunOptions,
}

#[derive(Args)]
pub struct Build {
    #[command(flatten)]
    pub files: Files,
    /// The executable to make, or - for standard output
    #[arg(short, long, value_name = "PROGRAM")]
    pub output: PathBuf,
    /// Run the program once, with the arguments after `--`, and fit the code to what it does
    #[arg(long)]
    pub train: bool,
    #[command(flatten)]
    pub options: RunOptions,
}

/// The options of `kl1 run`, which a built program has from its build and from `KL1_OPTIONS`.
#[derive(Parser, Default)]
#[command(name = "KL1_OPTIONS", about = None, long_about = None, no_binary_name = true, args_override_self = true, override_usage = "KL1_OPTIONS='[OPTIONS]' PROGRAM [ARG]...")]
pub struct RunOptions {
    /// Run this instead of main:main, and print its bindings; for Prolog, each solution
    #[arg(long, allow_hyphen_values = true)]
    pub goal: Option<String>,
    /// What connects the clusters; with mpi, each rank is one
    #[arg(long, default_value = "threads", value_parser = one_of(&[("threads", Transport::Threads), ("mpi", Transport::Mpi)]))]
    pub transport: Transport,
    #[command(flatten)]
    pub machine: MachineOptions,
    /// Print statistics on standard error
    #[arg(long, help_heading = "Measuring")]
    pub stats: bool,
    /// Write statistics to a file, or with - to standard output
    #[arg(long, value_name = "FILE", help_heading = "Measuring")]
    pub stats_json: Option<PathBuf>,
    /// Print reductions and suspensions by predicate on standard error
    #[arg(long, help_heading = "Measuring")]
    pub profile: bool,
}

impl RunOptions {
    pub fn config(&self) -> Config {
        let config = self.machine.config().transport(self.transport).profile(self.profile);
        // The process ends with its one run, and need not wait for code that it will not use.
        let is_serial = self.machine.common.no_background;
        let config =
            if is_serial { config } else { config.compile_in_background(Background::Always) };
        config.count_reclaimed(self.wants_statistics())
    }

    pub fn wants_statistics(&self) -> bool {
        self.stats || self.stats_json.is_some()
    }

    pub fn has_arguments(&self) -> bool {
        !self.machine.common.arguments.is_empty()
    }

    /// Whether the number of processing elements depends on the machine that runs the program.
    pub fn has_automatic_pes(&self) -> bool {
        matches!(self.machine.common.code.pes, Pes::Auto)
    }
}

#[derive(Args)]
pub struct Repl {
    /// KL1 source (.kl1), KL1-B (.kl1b) or Prolog (.pl)
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub encoding: SourceEncoding,
    #[command(flatten)]
    pub machine: MachineOptions,
}

#[derive(Args)]
pub struct Compare {
    #[command(flatten)]
    pub files: Files,
    /// Run this instead of main:main
    #[arg(long, allow_hyphen_values = true)]
    pub goal: Option<String>,
    /// Write every figure to a file, or with - to standard output
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write a page with the code side by side, and charts
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Let the runs that time and count native code use files, processes and sockets too
    #[arg(long)]
    pub repeat_effects: bool,
    #[command(flatten)]
    pub common: CommonOptions,
}

/// The options of a command that runs goals on one engine.
#[derive(Args, Default)]
pub struct MachineOptions {
    /// What runs the code
    #[arg(long, default_value = "jit",
        value_parser = one_of(&[("jit", Runner::Engine(Backend::Jit)), ("interp", Runner::Engine(Backend::Interpreter)), ("pimp", Runner::Engine(Backend::Pimp)), ("dataflow", Runner::Dataflow)]))]
    engine: Runner,
    #[command(flatten)]
    common: CommonOptions,
    /// Print each reduction, suspension and resumption on standard error, or those of some predicates
    #[arg(long, value_name = "NAME", num_args = 0.., require_equals = true, value_delimiter = ',', help_heading = "Measuring")]
    pub trace: Option<Vec<String>>,
}

/// The options of every command that runs goals.
#[derive(Args, Default)]
pub struct CommonOptions {
    /// What unix:argv gives
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<OsString>,
    #[command(flatten)]
    code: CodeOptions,
    /// Stop at this much heap [default: a third of the available memory]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Limits")]
    max_heap: Option<usize>,
    /// Stop after this many reductions
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_reductions: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    timeout: Option<Duration>,
    /// Read the figures of the simulated machine from a TOML file
    #[arg(long, value_name = "FILE", value_parser = |path: &str| settings(path, Parameters::parse), help_heading = "PIM/p")]
    pimp_settings: Option<Parameters>,
    /// Read the figures of the dataflow machine from a TOML file
    #[arg(long, value_name = "FILE", value_parser = |path: &str| settings(path, kl1::dataflow::Parameters::parse), help_heading = "Dataflow machine")]
    dataflow_settings: Option<kl1::dataflow::Parameters>,
    /// Allocate this much before the first collection [default: 4M, or 32M with --gc lrc]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Testing")]
    initial_heap: Option<usize>,
    /// Compile each predicate at its first call, rather than when it is hot
    #[arg(long, help_heading = "Testing")]
    eager: bool,
    /// Make goals wait for their code, rather than compile it on a free core
    #[arg(long, help_heading = "Testing")]
    no_background: bool,
    /// Cut slices short and hand goals over at random
    #[arg(long, value_name = "SEED", help_heading = "Testing")]
    shuffle: Option<u64>,
}

/// Applies `set` if the option was given.
fn maybe<T>(config: Config, option: Option<T>, set: fn(Config, T) -> Config) -> Config {
    option.into_iter().fold(config, set)
}

impl MachineOptions {
    pub fn is_dataflow(&self) -> bool {
        self.engine == Runner::Dataflow
    }

    /// For a command that needs an engine of KL1.
    pub fn refuse_dataflow(&self) -> Result<(), Error> {
        if self.is_dataflow() {
            Err(Error::Usage("--engine dataflow is only for `kl1 run`".into()))
        } else {
            Ok(())
        }
    }

    pub fn dataflow_parameters(&self) -> kl1::dataflow::Parameters {
        self.common.dataflow_parameters()
    }

    pub fn timeout(&self) -> Option<Duration> {
        self.common.timeout
    }

    pub fn config(&self) -> Config {
        self.config_with_trace(self.trace.clone())
    }

    /// The configuration with `trace` in place of what `--trace` says.
    pub fn config_with_trace(&self, trace: Option<Vec<String>>) -> Config {
        let config = match self.engine {
            Runner::Engine(backend) => {
                self.common.config(backend == Backend::Pimp).backend(backend)
            }
            Runner::Dataflow => return self.common.config(true),
        };
        maybe(config, trace, |config, predicates| {
            config.trace(predicates, |line| crate::tell(format!("{line}\n")))
        })
    }
}

impl CommonOptions {
    pub fn dataflow_parameters(&self) -> kl1::dataflow::Parameters {
        self.dataflow_settings.unwrap_or_default()
    }

    pub fn config(&self, is_pimp_sized: bool) -> Config {
        let config = (self.code.config(is_pimp_sized).allow_all())
            .arguments(self.arguments.iter().cloned().map(OsString::into_vec))
            .compile_eagerly(self.eager);
        let config = maybe(
            config,
            self.no_background.then_some(Background::Never),
            Config::compile_in_background,
        );
        let config = maybe(config, self.pimp_settings, Config::pimp_parameters);
        let config = maybe(config, crate::progress::observer(), Config::pimp_progress);
        let config = maybe(config, self.shuffle, Config::shuffle);
        let config = maybe(config, self.max_heap, Config::max_heap);
        let config = maybe(config, self.initial_heap, Config::initial_heap);
        let config = maybe(config, self.max_reductions, Config::max_reductions);
        maybe(config, self.timeout, Config::timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_options_are_those_of_an_empty_command_line() {
        let show = |options: RunOptions| format!("{:?}", options.config());
        assert_eq!(show(RunOptions::default()), show(RunOptions::parse_from([""; 0])));
    }
}
