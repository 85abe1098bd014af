//! Compiles KL1, in KLIC's dialect, to KL1-B.
//!
//! ```
//! use kl1_frontend::{Linkage, compile, render};
//! use kl1_syntax::Source;
//! use kl1b::Name;
//!
//! let sources = [Source::new("hello.kl1", "main :- print(hello).")];
//! let mut library = |module: &Name| {
//!     (module.as_bytes() == b"builtin").then(|| vec![("print".into(), 1)])
//! };
//! let compilation = compile(&sources, &mut library, Linkage::Program);
//! assert_eq!(render(&compilation.diagnostics, &sources, false), "");
//! assert_eq!(compilation.program.predicates[0].name.to_string(), "main:main/0");
//! ```
//!
//! A file passes through `import` (its text to terms), `outline` (terms to clauses), `expand`
//! (macros and names) and `generate` (code). None of them recurses on a term or a body.
//! `modes` is a check of its own, which compiling does not make.

mod clause;
mod collections;
mod compile;
mod constants;
mod diagnostic;
mod expand;
mod expression;
mod generate;
mod import;
mod modes;
mod outline;
mod primitive;
mod remedy;
mod scope;
mod term;

pub use compile::{Compilation, Module, Query, compile, compile_query, modules};
pub use diagnostic::{Diagnostic, Label, Severity, render};
pub use modes::{Entry, Mode, ModeWarning, Native, Surroundings, check_modes};
pub use scope::{Library, Linkage};
