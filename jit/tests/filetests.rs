//! Each `.kl1` file in `filetests` lies beside the `.ir` listing that it is expected to give.
//! `KL1_BLESS=1` renews those listings. Comments that start with `%!` direct the test:
//!
//! | Directive | Meaning |
//! |---|---|
//! | `applies PASS` | The pass reports a decision, and without it both the listing and the CLIF differ |
//! | `declines PASS` | The pass reports nothing, and without it the listing and the CLIF are the same |
//! | `run GOALS` | Interprets the goals first, for a profile. Otherwise every predicate counts as hot |
//! | `list NAME/ARITY` | Looks only at the predicates that are so named |
//! | `without PASS`, `gc lrc`, `gc copy`, `pes N` | Like the command's options |
//!
//! Blessing does not affect `applies` and `declines`, so it cannot hide a pass that does nothing.

use std::fs;
use std::path::{Path, PathBuf};

use kl1::{Backend, Collector, Config, Engine, Listing, Pass, Source};

#[derive(Default)]
struct Case {
    path: PathBuf,
    text: String,
    config: Config,
    goals: Option<String>,
    listed: Vec<String>,
    applies: Vec<Pass>,
    declines: Vec<Pass>,
}

/// The listings of a case.
struct Output {
    ir: String,
    clif: String,
}

impl Output {
    fn reports(&self, pass: Pass) -> bool {
        self.ir.lines().any(|line| line.trim_start().starts_with(&format!("{}: ", pass.name())))
    }
}

impl Case {
    fn read(path: PathBuf) -> Self {
        let text = fs::read_to_string(&path).unwrap();
        let mut case = Self::default();
        for directive in text.lines().filter_map(|line| line.strip_prefix("%!")) {
            let refuse = || -> ! { panic!("{}: cannot read `%!{directive}`", path.display()) };
            let pass = |name| Pass::all().find(|p| p.name() == name).unwrap_or_else(|| refuse());
            match directive.trim().split_once(' ').unwrap_or_else(|| refuse()) {
                ("applies", name) => case.applies.push(pass(name)),
                ("declines", name) => case.declines.push(pass(name)),
                ("run", goals) => case.goals = Some(goals.into()),
                ("list", name) => case.listed.push(format!(";; main:{name} at ")),
                ("without", name) => case.config = case.config.without_pass(pass(name)),
                ("gc", "lrc") => case.config = case.config.collector(Collector::Lrc),
                ("gc", "copy") => case.config = case.config.collector(Collector::Copy),
                ("pes", count) => {
                    case.config = case.config.pes(count.parse().unwrap_or_else(|_| refuse()))
                }
                _ => refuse(),
            }
        }
        Self { path, text, ..case }
    }

    fn name(&self) -> &str {
        self.path.file_name().unwrap().to_str().unwrap()
    }

    /// Loads the program, interprets its goals if it has any, and lists its code.
    fn compile(&self, config: Config) -> Output {
        let config = config.backend(Backend::Interpreter).compile_eagerly(self.goals.is_none());
        let mut engine = Engine::new(config).unwrap();
        let fail = |error| -> ! { panic!("{}: {error}", self.name()) };
        engine.load([Source::new(self.name(), &*self.text)]).unwrap_or_else(|error| fail(error));
        if let Some(goals) = &self.goals {
            engine.query(goals).unwrap_or_else(|error| fail(error));
        }
        let list = |form| self.listed_part(&engine.listing(form).unwrap());
        Output { ir: list(Listing::Ir), clif: without_addresses(&list(Listing::Clif)) }
    }

    fn listed_part(&self, listing: &str) -> String {
        for heading in &self.listed {
            assert!(listing.contains(heading), "{} has no `{heading}`", self.name());
        }
        let mut is_listed = true;
        let keep = |line: &&str| {
            if line.starts_with(";; main:") && !self.listed.is_empty() {
                is_listed = self.listed.iter().any(|heading| line.starts_with(heading));
            }
            is_listed
        };
        format!("{}\n", listing.lines().filter(keep).collect::<Vec<_>>().join("\n").trim_end())
    }

    /// The listings with `pass` and without it.
    fn with_and_without(&self, pass: Pass) -> [Output; 2] {
        [self.config.clone(), self.config.clone().without_pass(pass)].map(|each| self.compile(each))
    }
}

/// Hides what differs from one engine to the next: constants beyond 32 bits, and functions' numbers.
fn without_addresses(clif: &str) -> String {
    let varies = |word: &str| {
        word.starts_with("0x") && word.matches('_').count() >= 2 || word.starts_with("u0:")
    };
    let words = clif.split_whitespace().map(|word| if varies(word) { "?" } else { word });
    words.collect::<Vec<_>>().join(" ")
}

fn cases() -> Vec<Case> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/filetests");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|end| end == "kl1")).map(Case::read).collect()
}

#[test]
fn listings_are_as_expected() {
    let bless = std::env::var_os("KL1_BLESS").is_some_and(|value| value == "1");
    let mut stale = Vec::new();
    for case in cases() {
        let actual = case.compile(case.config.clone()).ir;
        let expected = case.path.with_extension("ir");
        if bless {
            fs::write(expected, actual).unwrap();
        } else if fs::read_to_string(&expected).ok().as_ref() != Some(&actual) {
            eprintln!("{} gives:\n{actual}", case.name());
            stale.push(expected);
        }
    }
    assert!(stale.is_empty(), "these differ, and KL1_BLESS=1 renews them: {stale:#?}");
}

#[test]
fn a_pass_that_applies_changes_the_code() {
    for case in cases() {
        for &pass in &case.applies {
            let ([on, off], name, file) = (case.with_and_without(pass), pass.name(), case.name());
            assert!(on.reports(pass), "`{name}` reports nothing in {file}:\n{}", on.ir);
            assert!(!off.reports(pass), "`{name}` runs when it is off in {file}:\n{}", off.ir);
            assert!(on.ir != off.ir, "`{name}` does not change the listing of {file}");
            assert!(on.clif != off.clif, "`{name}` does not change the CLIF of {file}");
        }
    }
}

#[test]
fn a_pass_that_declines_changes_nothing() {
    for case in cases() {
        for &pass in &case.declines {
            let ([on, off], name, file) = (case.with_and_without(pass), pass.name(), case.name());
            assert!(!on.reports(pass), "`{name}` applies to {file}:\n{}", on.ir);
            assert!(on.ir == off.ir, "`{name}` changes {file} from\n{}to\n{}", off.ir, on.ir);
            assert!(on.clif == off.clif, "`{name}` changes the CLIF of {file}");
        }
    }
}

#[test]
fn every_pass_has_a_case_of_each_kind() {
    let cases = cases();
    for pass in Pass::all() {
        let name = pass.name();
        assert!(cases.iter().any(|case| case.applies.contains(&pass)), "no `applies {name}`");
        assert!(cases.iter().any(|case| case.declines.contains(&pass)), "no `declines {name}`");
    }
}
