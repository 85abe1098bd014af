//! From clauses to graphs.
//!
//! A goal passes its arguments as terms, and a solution is their instances. No variable is ever bound in
//! place, so all clauses of a definition, and all solutions of a literal, can be worked on at once.
//!
//! `rules` reduces clauses to the literals that the machine has, `clause` connects their operators, and
//! `wiring` lays out a procedure.

mod clause;
mod rules;
mod wiring;

use kl1_prolog::program::Program;
use kl1_prolog::{Diagnostic, with_deep_stack};

use crate::graph::Graph;
use rules::Definitions;

fn library() -> Program {
    Program::read(&[include_str!("../library.pl")])
}

fn graph(program: &Program, definitions: &Definitions, variables: Vec<String>) -> Graph {
    let (symbols, operators) = (Default::default(), program.operators.clone());
    let mut graph = Graph {
        procedures: Vec::new(),
        instructions: Vec::new(),
        symbols,
        operators,
        variables,
        has_guards: definitions.has_guards,
    };
    clause::wire_all(&mut graph, &definitions.all);
    graph
}

/// The program, unless its text has errors.
fn read(sources: &[impl AsRef<str>]) -> Result<Program, Vec<Diagnostic>> {
    let mut program = Program::read(sources);
    if program.diagnostics.is_empty() {
        Ok(program)
    } else {
        Err(std::mem::take(&mut program.diagnostics))
    }
}

impl Graph {
    /// The graph of `goal` and all that it can reach. The goal counts as the source after the others.
    pub fn compile(sources: &[impl AsRef<str>], goal: &str) -> Result<Self, Vec<Diagnostic>> {
        with_deep_stack(|| {
            let (mut program, library) = (read(sources)?, library());
            let goal = program.read_goal(goal, sources.len())?;
            let mut definitions = Definitions::new(&program, &library);
            let variables = definitions.add_goal(&goal);
            let refusals = definitions.complete();
            if refusals.is_empty() {
                Ok(graph(&program, &definitions, variables))
            } else {
                Err(refusals)
            }
        })
    }

    /// The graphs of the predicates that the machine can run, as [`Self::dot`] gives them, and a warning for what keeps it from the others.
    pub fn draw_all(
        sources: &[impl AsRef<str>],
    ) -> Result<(String, Vec<Diagnostic>), Vec<Diagnostic>> {
        with_deep_stack(|| {
            let (program, library) = (read(sources)?, library());
            let (mut all, mut warnings) = (Definitions::new(&program, &library), Vec::new());
            for definition in &program.definitions {
                let mut alone = Definitions::new(&program, &library);
                alone.find(&definition.name, definition.arity, true);
                match alone.complete().into_iter().next() {
                    None => _ = all.find(&definition.name, definition.arity, true),
                    Some(refusal) => {
                        let help =
                            Some(format!("`{}/{}` is left out", definition.name, definition.arity));
                        warnings.push(Diagnostic { is_error: false, help, ..refusal })
                    }
                }
            }
            all.complete();
            Ok((graph(&program, &all, Vec::new()).dot(), warnings))
        })
    }
}
