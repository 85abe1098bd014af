//! Prolog as a front end: it is translated to KL1, and runs on the engines and the runtime of KL1.
//!
//! ```
//! use kl1_prolog::{Entry, check, translate};
//!
//! let sources = ["likes(ann, tea). main :- likes(ann, X), write(X), nl."];
//! assert!(check(&sources).is_empty());
//! let translation = translate(&sources, Entry::Main, "main").unwrap();
//! assert!(translation.text.starts_with(":- module main."));
//! ```
//!
//! `text` reads terms, `program` gathers clauses, and `compile` writes KL1, to which `library/machine.kl1` is added.
//! The `.pl` files there have the built-in predicates, which leave work on whole terms to the `natives`.

#![forbid(unsafe_code)]

pub mod arithmetic;
mod compile;
pub mod dcg;
mod inspect;
mod natives;
pub mod program;
mod table;
pub mod term;
pub mod text;

pub use natives::natives;
use program::Program;

/// The deepest that a term in text may nest, where each element of a list counts.
pub const MAX_DEPTH: u32 = 50_000;
/// Enough for every recursion over a term of that depth. Only what is used takes memory.
const STACK_BYTES: usize = 512 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub is_error: bool,
    pub message: String,
    pub help: Option<String>,
    /// An index into the sources. A goal comes after them.
    pub source: usize,
    pub span: std::ops::Range<usize>,
}

/// What a translation is to run.
#[derive(Clone, Copy, Debug)]
pub enum Entry<'a> {
    /// `main/0` runs the directives, and then the `initialization` goals or else the program's `main/0`.
    Main,
    /// `main/0` prints each solution of a goal on a line, and exits with status 1 if there is none.
    Print(&'a str),
    /// `answers(Demands, Answers)` gives `solution(Values, Texts)` of a goal's variables for each demand.
    Answers(&'a str),
    /// `solve/3`, `solve_any/3` and `all/3` take any goal from KL1.
    Server,
}

pub struct Translation {
    /// One KL1 module.
    pub text: String,
    /// The variables of the goal whose names do not begin with `_`.
    pub variables: Vec<String>,
}

/// Runs `work`, which may recurse to the depth of a term.
pub fn with_deep_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::grow(STACK_BYTES, work)
}

/// Runs one more level of a recursion that has no bound, on more stack if need be.
#[inline]
pub fn descend<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, level)
}

/// The errors and warnings of a program.
pub fn check(sources: &[impl AsRef<str>]) -> Vec<Diagnostic> {
    with_deep_stack(|| {
        let mut program = Program::read(sources);
        let found = inspect::inspect(&program);
        program.diagnostics.extend(found);
        program.diagnostics.sort_by_key(|each| (each.source, each.span.start));
        program.diagnostics
    })
}

/// What a program defines, as `name/arity`, in order.
pub fn predicates(sources: &[impl AsRef<str>]) -> Vec<String> {
    with_deep_stack(|| {
        let program = Program::read(sources);
        program.definitions.iter().map(|each| format!("{}/{}", each.name, each.arity)).collect()
    })
}

/// Whether a program has a directive to run, an `initialization` goal or `main/0`.
pub fn has_main(sources: &[impl AsRef<str>]) -> bool {
    with_deep_stack(|| {
        let program = Program::read(sources);
        !program.directives.is_empty()
            || !program.initialization.is_empty()
            || program.find("main", 0).is_some()
    })
}

/// Whether a text ends with a full stop, or else has an error that no more of it could mend.
pub fn is_finished(text: &str) -> bool {
    text::is_finished(text)
}

/// Translates a program that [`check`] has no error for. An error is one of the goal.
pub fn translate(
    sources: &[impl AsRef<str>],
    entry: Entry<'_>,
    module: &str,
) -> Result<Translation, Vec<Diagnostic>> {
    with_deep_stack(|| {
        let mut program = Program::read(sources);
        let goal = match entry {
            Entry::Print(goal) | Entry::Answers(goal) => {
                Some(program.read_goal(goal, sources.len())?)
            }
            Entry::Main | Entry::Server => None,
        };
        let refusals = goal.iter().flat_map(|goal| inspect::inspect_goal(&program, goal));
        let errors: Vec<_> = refusals.filter(|each| each.is_error).collect();
        if errors.is_empty() {
            Ok(compile::translate(program, entry, goal, module))
        } else {
            Err(errors)
        }
    })
}
