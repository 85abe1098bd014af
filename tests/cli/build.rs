//! `kl1 build`, and the programs that it makes.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use crate::harness::{Case, TINY_HEAP, check_all, kl1, text};

const ECHO: &str = "main :- unix:argv(Words), current_node(_, Nodes), count(30000, Sum),
                            show(Sum, Words, Nodes).
                    count(0, Sum) :- Sum = 0.
                    count(N, Sum) :- N > 0 | Sum := Rest + N, count(~(N - 1), Rest).
                    show(Sum, Words, Nodes) :- wait(Sum) | io:outstream([print(Sum-Words-Nodes), nl]).";

struct Folder(tempfile::TempDir);

impl Folder {
    fn with(source: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("a.kl1"), source).unwrap();
        Self(folder)
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    fn build(&self, arguments: &str) -> Output {
        kl1(&format!("build a.kl1 {arguments}")).current_dir(&self.0).output().unwrap()
    }

    fn built(source: &str, options: &str) -> Self {
        let folder = Self::with(source);
        let output = folder.build(&format!("-o prog {options}"));
        assert!(output.status.success(), "{output:?}");
        folder
    }

    fn run(&self, variable: &str, arguments: &[&str]) -> Output {
        let mut command = Command::new(self.path("prog"));
        command
            .args(arguments)
            .env_clear()
            .env("KL1_OPTIONS", variable)
            .current_dir(&self.0)
            .output()
            .unwrap()
    }

    fn statistics(&self, variable: &str) -> serde_json::Value {
        assert!(self.run(&format!("--stats-json s.json {variable}"), &[]).status.success());
        serde_json::from_slice(&fs::read(self.path("s.json")).unwrap()).unwrap()
    }

    /// Another process does the writing, since a child of this one might hold the file open when it is run.
    fn damage(&self, script: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", script])
                .current_dir(&self.0)
                .status()
                .unwrap()
                .success()
        );
    }
}

fn assert_refused(output: &Output, status: i32, cause: &str) {
    assert!(
        output.status.code() == Some(status) && text(&output.stderr).contains(cause),
        "{output:?}"
    );
}

fn check_folder(folder: &str) {
    check_all(&Case::all_in(&format!("tests/{folder}")), &["build".into()]);
}

#[test]
fn conformance() {
    let configurations = ["build".into(), format!("build --train --gc lrc {TINY_HEAP}")];
    check_all(&Case::all_in("tests/conformance"), &configurations);
}

#[test]
fn library() {
    check_folder("library");
}

#[test]
fn faults() {
    check_folder("faults");
}

#[test]
fn passes() {
    check_folder("passes");
}

#[test]
fn a_program_needs_no_source_compiles_nothing_and_owns_its_arguments() {
    let folder = Folder::built(ECHO, "");
    fs::remove_file(folder.path("a.kl1")).unwrap();
    let output = folder.run("", &["--help", "run", "--"]);
    assert_eq!(text(&output.stdout), "-(-(450015000,[\"--help\",\"run\",\"--\"]),1)\n");
    assert_eq!(folder.statistics("")["jit_seconds"], 0.0);
    assert_eq!(folder.statistics("--clusters 2 --max-heap 50M")["jit_seconds"], 0.0);
}

#[test]
fn options_come_from_the_build_and_then_from_the_environment() {
    let folder = Folder::built(ECHO, "--clusters 3 --max-heap 100M --no-pass tails,order");
    let nodes = |variable| {
        text(&folder.run(variable, &[]).stdout).trim_end().rsplit(',').next().map(str::to_owned)
    };
    assert_eq!(nodes("").unwrap(), "3)");
    assert_eq!(nodes("--clusters '2'").unwrap(), "2)");
    assert_refused(&folder.run("--max-reductions 100", &[]), 4, "--max-reductions");
    assert_refused(&folder.run("--pes none", &[]), 2, "in KL1_OPTIONS: invalid value 'none'");
    assert_refused(&folder.run("--pes '2", &[]), 2, "in KL1_OPTIONS: a quotation");
    assert_refused(&folder.run("-- word", &[]), 2, "in KL1_OPTIONS: arguments");
}

#[test]
fn code_that_does_not_suit_the_options_is_compiled_afresh() {
    let folder = Folder::built(ECHO, "");
    for (options, cause) in [
        ("--pes 2", "one processing element"),
        ("--gc lrc", "another collector"),
        ("--profile", "profiling"),
    ] {
        let output = folder.run(&format!("{options} --stats"), &[]);
        assert!(text(&output.stdout).contains("450015000"), "{output:?}");
        assert_refused(&output, 0, "the built code is not used, since it was compiled");
        assert_refused(&output, 0, cause);
    }
}

#[test]
fn a_long_run_replaces_untrained_code_and_keeps_trained_code() {
    let source = "main :- count(3000000, 0).
                  count(0, Sum) :- Sum =:= 4500001500000 | true.
                  count(N, Sum) :- N > 0 | count(~(N - 1), ~(Sum + N)).";
    let time = |options| {
        Folder::built(source, options).statistics("--no-background")["jit_seconds"]
            .as_f64()
            .unwrap()
    };
    assert!(time("") > 0.0);
    assert_eq!(time("--train"), 0.0);
}

#[test]
fn training_runs_the_program_once_on_its_arguments() {
    let folder = Folder::with(ECHO);
    let output = folder.build("-o prog --train -- one");
    assert_eq!(text(&output.stdout), "-(-(450015000,[\"one\"]),1)\n");
    assert_eq!(text(&folder.run("", &[]).stdout), "-(-(450015000,[]),1)\n");
}

#[test]
fn a_failed_build_leaves_what_was_there() {
    let failures = [
        ("main :- nothing.", "-o prog", 2, "undefined"),
        ("other.", "-o prog", 2, "main:main/0 is not defined"),
        ("main.", "-o prog --goal nothing", 2, "undefined"),
        ("main :- p(1). p(2).", "-o prog --train", 1, "the training run has failed"),
        ("main.", "-o prog -- word", 2, "--train"),
        ("main.", "-o a.kl1", 2, "would overwrite the source"),
        ("main.", "-o new.kl1", 2, "the name of a source"),
        ("main.", "-o missing/ --train", 1, "not an ordinary file"),
        ("main.", "-o .", 1, "not an ordinary file"),
        ("main.", "-o missing/prog", 1, "cannot write missing/prog: its folder does not exist"),
    ];
    for (source, arguments, status, cause) in failures {
        let folder = Folder::with(source);
        fs::write(folder.path("prog"), "old").unwrap();
        assert_refused(&folder.build(arguments), status, cause);
        let read = |name| fs::read_to_string(folder.path(name)).unwrap();
        assert_eq!((&read("prog")[..], &read("a.kl1")[..]), ("old", source));
        assert_eq!(Path::read_dir(folder.0.path()).unwrap().count(), 2);
    }
}

#[test]
fn a_write_that_fails_leaves_no_draft() {
    let folder = Folder::with("main.");
    let script = format!("ulimit -f 100; exec {} build a.kl1 -o prog", env!("CARGO_BIN_EXE_kl1"));
    let output = Command::new("sh").args(["-c", &script]).current_dir(&folder.0).output().unwrap();
    assert_refused(&output, 1, "cannot write prog: File too large");
    assert_eq!(Path::read_dir(folder.0.path()).unwrap().count(), 1);
}

#[test]
fn a_damaged_program_says_so() {
    let folder = Folder::built(ECHO, "--max-heap 100M");
    let runtime = fs::metadata(env!("CARGO_BIN_EXE_kl1")).unwrap().len();
    let length = fs::metadata(folder.path("prog")).unwrap().len();
    let overwrite = |at: u64| {
        format!("printf '\\377\\376' | dd of=prog bs=1 seek={at} conv=notrunc status=none")
    };
    let damages = [
        (overwrite(length - 40), "is damaged"),
        (overwrite(runtime + 2), "its options are damaged"),
        ("truncate -s -1 prog".into(), "its length has changed"),
        (format!("truncate -s {runtime} prog"), "its length has changed"),
    ];
    for (script, cause) in damages {
        folder.damage(&script);
        assert_refused(&folder.run("", &[]), 2, cause);
    }
}
