//! Reads a source into the compiler's terms.

use std::sync::LazyLock;

use kl1_syntax::{Builder, Item, Operators, Reader, Source, Span};
use kl1b::Name;
use rustc_hash::FxHashMap;

use crate::diagnostic::Report;
use crate::remedy;
use crate::term::{Shape, Symbol, Term, Terms, Variable};

static OPERATORS: LazyLock<Operators> = LazyLock::new(Operators::standard);

/// A file with more syntax errors than this is probably not KL1.
const MOST_SYNTAX_ERRORS: usize = 200;

/// The terms of `source` that could be read.
pub fn import(source: &Source, terms: &mut Terms, report: &mut Report) -> Vec<Term> {
    let mut reader = Reader::of_source(source, &OPERATORS);
    let mut importer = Importer {
        terms,
        symbols: FxHashMap::default(),
        variables: FxHashMap::default(),
        term_start: 0,
        stack: Vec::new(),
    };
    let mut items = Vec::new();
    while let Some(result) = reader.next_into(&mut importer) {
        let term = importer.end_term(reader.offset());
        match result {
            Ok(()) => items.extend(term),
            Err(error) if report.unreadable.len() == MOST_SYNTAX_ERRORS => {
                report
                    .error(error.span, "too many syntax errors; the rest of the file is not read");
                break;
            }
            Err(error) => {
                report.unreadable.push(reader.first_name[..].into());
                for cause in reader.explain(error) {
                    report.error(cause.span, cause.message);
                }
                importer.end_term(reader.offset());
            }
        }
    }
    for span in reader.take_unknown_escapes() {
        let (message, help) = remedy::escape(&source.text()[span.start as usize + 1..]);
        report.warning(span, message).help(help);
    }
    for span in reader.wrapped {
        report.warning(span, "this integer does not fit in 60 bits, and wraps");
    }
    items
}

struct Importer<'a, 'terms> {
    terms: &'terms mut Terms,
    symbols: FxHashMap<Name, Symbol>,
    /// The latest variable of each name, which may belong to an earlier term.
    variables: FxHashMap<&'a [u8], Variable>,
    /// Where the last term ended. A variable that first occurs before that is not of this term.
    term_start: u32,
    /// The terms that are not elements of a structure yet.
    stack: Vec<Term>,
}

impl<'a> Importer<'a, '_> {
    /// Gives the term that has been read, and makes ready for the one at `next_start`.
    fn end_term(&mut self, next_start: u32) -> Option<Term> {
        if next_start < self.term_start {
            // The reader has gone back, so the variables of the failed term lie ahead.
            self.variables.clear();
        }
        self.term_start = next_start;
        self.stack.drain(..).next_back()
    }

    fn symbol(&mut self, text: &[u8]) -> Symbol {
        self.symbols.get(text).copied().unwrap_or_else(|| {
            let name = Name::from(text);
            let symbol = self.terms.new_symbol(name.clone());
            self.symbols.insert(name, symbol);
            symbol
        })
    }

    fn variable(&mut self, name: &'a [u8], span: Span) -> Variable {
        let terms = &mut *self.terms;
        match self.variables.get_mut(name) {
            Some(latest) => {
                if terms.first_occurrence(*latest).start < self.term_start {
                    *latest = terms.namesake(*latest, span);
                }
                *latest
            }
            None => {
                let variable = terms.named_variable(name.into(), span);
                self.variables.insert(name, variable);
                variable
            }
        }
    }

    fn structure(&mut self, shape: Shape, element_count: u32, span: Span) -> Term {
        let start = self.stack.len() - element_count as usize;
        let structure = self.terms.structure(shape, &self.stack[start..], span);
        self.stack.truncate(start);
        structure
    }
}

impl<'a> Builder<'a> for Importer<'a, '_> {
    fn push(&mut self, item: Item<'a>, span: Span) {
        let term = match item {
            Item::Variable(b"_") => self.terms.fresh(span),
            Item::Variable(name) => {
                let variable = self.variable(name, span);
                self.terms.occurrence(variable, span)
            }
            Item::Integer(value) => self.terms.integer(value, span),
            Item::Float(value) => self.terms.float(value, span),
            Item::Atom(name) => {
                let name = self.symbol(&name);
                self.terms.new_atom(name, span)
            }
            Item::String(bytes) => self.terms.string(&bytes, span),
            Item::Cons => self.structure(Shape::Cons, 2, span),
            Item::Vector(length) => self.structure(Shape::Vector, length, span),
            Item::Functor(name, arity) => {
                let name = self.symbol(&name);
                self.structure(Shape::Functor(name), arity, span)
            }
        };
        self.stack.push(term);
    }
}
