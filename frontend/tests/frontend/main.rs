mod api;
mod generated;
mod scale;
mod snapshots;

use kl1_frontend::{Compilation, Linkage, compile, render};
use kl1_syntax::Source;
use kl1b::{Name, Program};

fn library(module: &Name) -> Option<Vec<(Name, u32)>> {
    let predicates: &[(&str, u32)] = match module.as_bytes() {
        b"builtin" => &[("print", 1), ("new_vector", 2), ("setarg", 4), ("current_node", 2)],
        b"generic" => &[("apply", 2), ("join", 3), ("new_merge", 2), ("new_module", 2)],
        b"klicio" => &[("klicio", 1)],
        _ => return None,
    };
    Some(predicates.iter().map(|&(name, arity)| (name.into(), arity)).collect())
}

/// Compiles against the library above, and verifies every predicate.
fn compile_verified(sources: &[Source]) -> Compilation {
    let compilation = compile(sources, &mut library, Linkage::Program);
    for predicate in &compilation.program.predicates {
        if let Err(error) = kl1b::verify(predicate) {
            let text = String::from_utf8_lossy(sources[0].text());
            panic!("{}: {error}, in\n{text:.2000}", predicate.name);
        }
    }
    compilation
}

fn program(text: &str) -> Program {
    let sources = [Source::new("test.kl1", text)];
    let compilation = compile_verified(&sources);
    assert!(!compilation.has_errors(), "{}", render(&compilation.diagnostics, &sources, false));
    compilation.program
}

/// The rendered diagnostics of a text that must be refused.
fn refusal(text: &str) -> String {
    let sources = [Source::new("test.kl1", text)];
    let compilation = compile_verified(&sources);
    assert!(compilation.has_errors());
    render(&compilation.diagnostics, &sources, false)
}
