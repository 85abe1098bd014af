//! Runs the command on a program and compares what it does with what the program's file says.
//!
//! `NAME.out` is the standard output, and `NAME.in` the standard input. `NAME.pl` is loaded too, or is itself the program. Comments in `NAME.kl1` give
//! the rest: `% status: N`, `% stderr: TEXT`, `% options: WORDS`, and `% sequential` if the result
//! is fixed only on one processing element. A configuration that begins with `build` runs the executable
//! that `kl1 build` makes with its options.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub const TINY_HEAP: &str = "--audit --initial-heap 2k";

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn kl1(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kl1"));
    command.args(arguments.split_whitespace()).stdin(Stdio::null());
    command
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Runs the command on `source`, as the file `test.kl1` in a folder of its own.
pub fn run_source(arguments: &str, source: impl AsRef<[u8]>) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("test.kl1"), source).unwrap();
    kl1(arguments).arg("test.kl1").current_dir(&folder).output().unwrap()
}

/// The seeds of shuffled runs: one, or as many as `KL1_RUNS` says.
pub fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("KL1_RUNS").map_or(1, |runs| runs.parse().unwrap())
}

pub struct Case {
    pub files: Vec<PathBuf>,
    pub options: String,
    pub stdout: Vec<u8>,
    pub stderr: Vec<String>,
    pub status: i32,
    pub is_sequential: bool,
}

impl Case {
    pub fn read(file: PathBuf) -> Self {
        let source = text(&fs::read(&file).unwrap());
        let values = |key: &'static str| {
            source.lines().filter_map(move |line| Some(line.strip_prefix(key)?.trim().to_owned()))
        };
        Self {
            options: values("% options:").collect::<Vec<_>>().join(" "),
            stdout: fs::read(file.with_extension("out")).unwrap_or_default(),
            stderr: values("% stderr:").collect(),
            status: values("% status:").next().map_or(0, |status| status.parse().unwrap()),
            is_sequential: values("% sequential").next().is_some(),
            files: [file.clone()]
                .into_iter()
                .chain(
                    Some(file.with_extension("pl"))
                        .filter(|prolog| *prolog != file && prolog.exists()),
                )
                .collect(),
        }
    }

    pub fn all_in(folder: &str) -> Vec<Self> {
        let mut files: Vec<PathBuf> =
            fs::read_dir(project(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
        files.retain(|file| {
            file.extension().is_some_and(|extension| {
                extension == "kl1"
                    || extension == "kl1b"
                    || extension == "pl" && !file.with_extension("kl1").exists()
            })
        });
        files.sort();
        assert!(!files.is_empty());
        files.into_iter().map(Self::read).collect()
    }

    /// Gives the statistics, or what was not as expected.
    pub fn run(&self, configuration: &str) -> Result<serde_json::Value, String> {
        let (folder, statistics) =
            (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
        let built = configuration.strip_prefix("build");
        let mut command = kl1(if built.is_some() { "build" } else { "run" });
        command.args(&self.files).arg("--stats-json").arg(statistics.path()).current_dir(&folder);
        // An option may be given twice, and then the later one counts.
        let all = format!(" {}", self.options);
        let (own, arguments) =
            all.split_once(" -- ").filter(|_| built.is_some()).unwrap_or((&all, ""));
        let options = format!("--timeout 120 {} {own}", built.unwrap_or(configuration));
        command.args(options.split_whitespace());
        let shelf = tempfile::tempdir().unwrap();
        let mut warnings = String::new();
        if built.is_some() {
            let program = shelf.path().join("program");
            let build = command.arg("-o").arg(&program).output().unwrap();
            // If the build has failed, running it again shows how.
            if build.status.success() {
                (command, warnings) = (Command::new(program), text(&build.stderr));
                command
                    .args(arguments.split_whitespace())
                    .current_dir(&folder)
                    .stdin(Stdio::null());
            }
        }
        if let Ok(input) = fs::File::open(self.files[0].with_extension("in")) {
            command.stdin(input);
        }
        let output = command.output().unwrap();
        let stderr = warnings + &text(&output.stderr);
        if output.status.code() == Some(self.status)
            && output.stdout == self.stdout
            && self.stderr.iter().all(|part| stderr.contains(part))
        {
            return Ok(serde_json::from_reader(statistics).unwrap_or_default());
        }
        Err(format!(
            "{} {configuration}: {}\n{:.600}\n{stderr:.600}",
            self.files[0].display(),
            output.status,
            text(&output.stdout)
        ))
    }
}

/// Runs each case in each configuration, and reports every one that fails.
pub fn check_all<'a>(cases: impl IntoIterator<Item = &'a Case>, configurations: &[String]) {
    let failures = |case: &Case| {
        configurations.iter().filter_map(|configuration| case.run(configuration).err()).next()
    };
    let failures: Vec<String> = cases.into_iter().filter_map(failures).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// Each engine and collector, every predicate compiled, and each of those with a tiny heap.
pub fn sequential_configurations() -> Vec<String> {
    let engines = [
        "",
        "--engine interp",
        "--eager",
        "--engine interp --gc copy",
        "--eager --gc copy",
        "--gc lrc",
    ];
    let audited = ["--engine interp", "--eager", "--engine interp --gc lrc", "--eager --gc lrc"]
        .map(|engine| format!("{engine} {TINY_HEAP}"));
    engines.map(String::from).into_iter().chain(audited).collect()
}

pub fn cluster_configurations() -> Vec<String> {
    let machines = [
        "--clusters 2 --eager",
        "--clusters 3 --engine interp",
        "--clusters 5 --pes 2",
        "--clusters 3 --eager --gc lrc",
    ];
    let shuffled = seeds()
        .flat_map(|seed| machines.map(|each| format!("{each} --shuffle {seed} {TINY_HEAP}")));
    shuffled.chain(["--clusters 2".into(), String::new()]).collect()
}

pub fn shuffled_configurations() -> Vec<String> {
    let teams = [
        "--pes 2 --eager",
        "--pes 4 --engine interp",
        "--pes 8 --eager",
        "--pes 3 --eager --gc lrc",
    ];
    seeds()
        .flat_map(|seed| teams.map(|team| format!("{team} --shuffle {seed} {TINY_HEAP}")))
        .collect()
}

/// Like [`check_all`], and the configurations must agree on the number of reductions.
pub fn check_with_reductions(cases: &[Case], configurations: &[String]) {
    for case in cases {
        let reductions = |configuration: &String| {
            case.run(configuration).unwrap_or_else(|failure| panic!("{failure}"))["reductions"]
                .as_u64()
                .unwrap()
        };
        let counts: Vec<u64> = configurations.iter().map(reductions).collect();
        assert!(
            counts[0] > 0 && counts.iter().all(|&count| count == counts[0]),
            "{:?}: {counts:?}",
            case.files[0]
        );
    }
}
