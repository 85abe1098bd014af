//! Reads a source into the compiler's terms.

use kl1_syntax::{Item, Operators, Reader, Source, Tree};
use kl1b::{LiteralNode, Name};
use rustc_hash::FxHashMap;

use crate::diagnostic::Report;
use crate::term::{Term, Terms};

/// A file with more syntax errors than this is probably not KL1.
const MOST_SYNTAX_ERRORS: usize = 200;

/// The terms of `source` that could be read.
pub fn import(source: &Source, terms: &mut Terms, report: &mut Report) -> Vec<Term> {
    let operators = Operators::standard();
    let mut reader = Reader::of_source(source, &operators);
    let mut names = Names::default();
    let mut items = Vec::new();
    while let Some(result) = reader.next() {
        match result {
            Ok(tree) => items.push(convert(&tree, terms, &mut names)),
            Err(error) if report.unreadable.len() == MOST_SYNTAX_ERRORS => {
                report
                    .error(error.span, "too many syntax errors; the rest of the file is not read");
                break;
            }
            Err(error) => {
                report.unreadable.push(names.get(&reader.first_name));
                report.error(error.span, error.message);
            }
        }
    }
    for span in reader.wrapped {
        report.warning(span, "this integer does not fit in 60 bits, and wraps");
    }
    items
}

#[derive(Default)]
struct Names(rustc_hash::FxHashSet<Name>);

impl Names {
    fn get(&mut self, text: &[u8]) -> Name {
        self.0.get(text).cloned().unwrap_or_else(|| {
            let name = Name::from(text);
            self.0.insert(name.clone());
            name
        })
    }
}

fn convert(tree: &Tree, terms: &mut Terms, names: &mut Names) -> Term {
    let mut variables = FxHashMap::default();
    let mut stack = Vec::new();
    for node in tree.root().nodes() {
        let principal = match &node.item {
            Item::Variable(b"_") => {
                stack.push(terms.fresh(node.span));
                continue;
            }
            &Item::Variable(name) => {
                let new = || terms.named_variable(names.get(name), node.span);
                let variable = *variables.entry(name).or_insert_with(new);
                stack.push(terms.occurrence(variable, node.span));
                continue;
            }
            &Item::Integer(value) => LiteralNode::Integer(value),
            &Item::Float(value) => LiteralNode::Float(value),
            Item::Atom(name) => LiteralNode::Atom(names.get(name)),
            Item::String(bytes) => LiteralNode::String(bytes[..].into()),
            Item::Cons => LiteralNode::Cons,
            &Item::Vector(length) => LiteralNode::Vector(length),
            Item::Functor(name, arity) => LiteralNode::Functor(names.get(name), *arity),
        };
        terms.reduce(principal, &mut stack, node.span);
    }
    stack[0]
}
