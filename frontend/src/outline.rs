//! Sorts the terms of a file into modules, predicates and clauses.

use kl1_syntax::Span;
use kl1b::{LiteralNode, Name, PredicateName};
use rustc_hash::FxHashMap;

use crate::clause::Separator;
use crate::collections::VariableMap;
use crate::constants::Constants;
use crate::diagnostic::Report;
use crate::expand::{Attached, Suffix, refuse_inline};
use crate::remedy;
use crate::term::{Term, Terms};

#[derive(Default)]
pub struct Outline {
    /// Each module, with the span of its declaration or else of its first clause.
    pub modules: Vec<(Name, Span)>,
    pub predicates: Vec<SourcePredicate>,
    /// Whether the file adds predicates to a module of another, as the clauses typed in a REPL do.
    pub is_extension: bool,
}

pub struct SourcePredicate {
    pub name: PredicateName,
    pub clauses: Vec<SourceClause>,
}

pub struct SourceClause {
    pub separator: Separator,
    pub head: Attached,
    pub guard: Option<Term>,
    pub body: Option<Term>,
}

pub fn outline(terms: &mut Terms, items: &[Term], report: &mut Report) -> Outline {
    let mut reader = Outliner {
        terms,
        report,
        outline: Outline::default(),
        constants: Constants::default(),
        positions: FxHashMap::default(),
        previous: None,
        separators: Vec::new(),
        occurrence_counts: VariableMap::default(),
    };
    for &item in items {
        match reader.terms.form(item) {
            Some((b"end_of_file", [])) => break,
            Some((b"otherwise" | b"alternatively", [])) => reader.separators.push(item),
            Some((b":-" | b"?-", &[directive])) => reader.directive(directive),
            _ => reader.clause(item),
        }
    }
    reader.end_predicate();
    reader.outline
}

struct Outliner<'a> {
    terms: &'a mut Terms,
    report: &'a mut Report,
    outline: Outline,
    constants: Constants,
    /// The index in the outline of each predicate of the current module.
    positions: FxHashMap<PredicateName, usize>,
    /// The index of the predicate that the last clause belonged to.
    previous: Option<usize>,
    /// Each `otherwise` and `alternatively` since that clause.
    separators: Vec<Term>,
    /// How often the current clause has each variable.
    occurrence_counts: VariableMap<u32>,
}

impl Outliner<'_> {
    fn end_predicate(&mut self) {
        self.previous = None;
        for separator in self.separators.drain(..) {
            let message = "this has no effect: it is not between two clauses of one predicate";
            self.report.warning(self.terms.span(separator), message);
        }
    }

    fn directive(&mut self, directive: Term) {
        let span = self.terms.span(directive);
        match self.terms.form(directive) {
            Some((keyword @ (b"module" | b"$extend"), &[name])) => match self.terms.atom(name) {
                Some(name) => {
                    self.outline.is_extension |= keyword == b"$extend";
                    self.outline.modules.push((name.clone(), span));
                    self.positions.clear();
                    self.end_predicate();
                }
                None => _ = self.report.error(span, "the name of a module must be an atom"),
            },
            Some((b"with", _)) => self.constants.define(self.terms, directive, self.report),
            Some((b":", &[module, text])) if self.terms.arguments(module, "inline") == Some([]) => {
                match self.terms.principal(text) {
                    // Headers matter only to inline goals, which are refused in their own places.
                    Some(LiteralNode::String(text)) if only_includes_headers(&text) => {
                        self.report.warning(span, "these C headers are ignored");
                    }
                    _ => refuse_inline(self.report, span),
                }
            }
            // Declarations for PIMOS, which KLIC also passes over.
            Some((b"public" | b"mode" | b"implicit" | b"local_implicit" | b"with_macro", _)) => {}
            form => {
                let warning =
                    self.report.warning(span, "this directive is unknown, and is ignored");
                warning.help = form.and_then(|(name, _)| remedy::directive(name)).map(String::from);
            }
        }
    }

    fn clause(&mut self, written: Term) {
        let term = self.constants.substitute(self.terms, written, self.report);
        let (head, guard, body) = match self.terms.arguments(term, ":-") {
            None => (term, None, None),
            Some([head, rest]) => match self.terms.arguments(rest, "|") {
                None => (head, None, Some(rest)),
                Some([guard, body]) => (head, Some(guard), Some(body)),
            },
        };
        let head = Attached::of(self.terms, head, false);
        let Some(name) = self.head_name(&head) else { return };
        if self.outline.modules.is_empty() {
            self.outline.modules.push(("main".into(), head.span));
        }
        let (module, _) = &self.outline.modules[self.outline.modules.len() - 1];
        let name = PredicateName::new(module.clone(), name, head.arity(self.terms));
        self.warn_of_singletons(term, &head);

        let predicates = &mut self.outline.predicates;
        let position = *self.positions.entry(name.clone()).or_insert_with(|| {
            predicates.push(SourcePredicate { name, clauses: Vec::new() });
            predicates.len() - 1
        });
        if self.previous != Some(position) {
            self.end_predicate();
            let SourcePredicate { name, clauses } = &self.outline.predicates[position];
            if let Some(last) = clauses.last() {
                let message =
                    format!("the clauses of `{}/{}` are not together", name.name, name.arity);
                let error = self.report.error(head.span, message);
                error.label(last.head.span, "the previous one is here");
            }
        }
        self.previous = Some(position);
        let kind = |separator| match self.terms.arguments(separator, "otherwise") {
            Some([]) => Separator::Otherwise,
            None => Separator::Alternatively,
        };
        let separator = self.separators.drain(..).map(kind).max().unwrap_or(Separator::None);
        let clause = SourceClause { separator, head, guard, body };
        self.outline.predicates[position].clauses.push(clause);
    }

    fn head_name(&mut self, head: &Attached) -> Option<Name> {
        let help = match self.terms.form(head.core) {
            None => "a head is an atom or a functor structure",
            Some((b":", [_, _])) => "a head names no module: declare it with `:- module Name.`",
            Some((b"," | b";" | b"->" | b"|" | b":-", [_, _])) => {
                "a clause is `Head :- Guard | Body.`; a full stop may stand where a comma should"
            }
            Some((b"-->", [_, _])) => {
                let warning = self
                    .report
                    .warning(head.span, "this defines `-->/2`: KL1 has no grammar rules");
                warning
                    .help("pass the text along in a pair of arguments, as in `p-S :- q-S, r-S.`");
                return self.terms.name(head.core).cloned();
            }
            Some(_) => return self.terms.name(head.core).cloned(),
        };
        self.report.error(head.span, "this cannot be the head of a clause").help(help);
        None
    }

    fn warn_of_singletons(&mut self, clause: Term, head: &Attached) {
        let counts = &mut self.occurrence_counts;
        counts.clear();
        // A pair of the head that nothing else mentions is passed through.
        let pairs = head.suffixes.iter().filter_map(|suffix| match *suffix {
            Suffix::Pair(name, _) => Some(name),
            Suffix::Single(_) => None,
        });
        for variable in self.terms.occurrences(&[clause]).map(|(each, _)| each).chain(pairs) {
            counts.insert(variable, counts.get(variable).unwrap_or(0) + 1);
        }
        for (variable, _) in counts.iter().filter(|&(_, count)| count == 1) {
            if let Some(name) = self.terms.variable_name(variable)
                && !name.as_bytes().starts_with(b"_")
            {
                let span = self.terms.first_occurrence(variable);
                let warning = self.report.warning(span, format!("`{name}` occurs only once"));
                warning.help(format!("write `_{name}` if that is meant"));
            }
        }
    }
}

fn only_includes_headers(c_text: &[u8]) -> bool {
    let mut lines = c_text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    lines.all(|line| line.is_empty() || line.starts_with(b"#include"))
}
