//! Warnings from the modes of a program, after Ueda and Morita's Moded Flat GHC.
//!
//! Moded Flat GHC gives each path into each argument one direction, and refuses a program in which
//! there is none. KL1 programs need not be well-moded, so this asks less: which paths each side of
//! an argument *may* write (`writers`), and which arguments a predicate *must* read (`readers`).
//! Whatever is unknown may write and need not read, so ignorance only ever loses a warning.
//!
//! `gather` and `lower` make the `graph` that those two work on. `duties` then follows each
//! variable to the one goal that has to bind it, and `explain` words what is found.

mod duties;
mod explain;
mod gather;
mod graph;
mod lower;
mod paths;
mod readers;
mod rewrite;
mod writers;

use kl1_syntax::Source;
use kl1b::{Name, PredicateName};

use crate::diagnostic::Diagnostic;

/// What a predicate that is not written in KL1 does with an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Waits for it, and may bind variables inside it.
    Input,
    /// Waits for it, and binds nothing.
    Operand,
    /// Binds it to a number.
    Result,
    /// Neither waits for it nor binds anything.
    Ignored,
    /// May bind it and anything inside it.
    Any,
}

/// A predicate that is not written in KL1.
pub struct Native {
    pub modes: Vec<Mode>,
    /// It ends the run or raises an exception, so its clause is excused from binding outputs.
    pub halts: bool,
}

/// What exists outside the sources whose modes are checked.
pub trait Surroundings {
    /// As [`Library::predicates`](crate::Library::predicates).
    fn predicates(&self, module: &Name) -> Option<Vec<(Name, u32)>>;
    /// The file of the library that defines `module` in KL1.
    fn source(&self, module: &Name) -> Option<Source>;
    fn native(&self, predicate: &PredicateName) -> Option<Native>;
    /// Whether an output stream waits for all of the arguments of this message, and binds nothing.
    fn prints(&self, message: &Name, arity: u32) -> bool;
}

/// The goal that a run begins with.
#[derive(Clone, Copy)]
pub enum Entry<'a> {
    Main,
    /// The text of a query, and the module that it is in.
    Query(&'a Source, &'a Name),
    /// A predicate, and for each argument whether the caller leaves it unbound.
    Call(&'a PredicateName, &'a [bool]),
}

#[derive(Clone, Debug)]
pub struct ModeWarning {
    pub diagnostic: Diagnostic,
    /// The sources and lines at which goals wait for ever because of the mistake.
    pub stalls: Vec<(usize, u32)>,
}

/// The warnings about `sources`, which must compile without an error, in their order.
///
/// The work is bounded by a multiple of the size of the program. One that needs more gets fewer
/// warnings, or none.
pub fn check_modes(
    sources: &[Source],
    entry: Entry,
    surroundings: &dyn Surroundings,
) -> Vec<ModeWarning> {
    let (graph, files) = gather::gather(sources, entry, surroundings);
    let mut effort = graph::Effort::for_graph(&graph);
    let Some(writers) = writers::solve(&graph, &mut effort) else { return Vec::new() };
    let Some(readers) = readers::solve(&graph, &mut effort) else { return Vec::new() };
    let findings = duties::find(&graph, &writers, &readers, &mut effort);
    explain::explain(&graph, &readers, &findings, &files)
}
