//! What the code generator knows at a point in the code, and how that is merged where branches
//! meet.

use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{Block, Value};
use kl1_runtime::abi::Word;

use super::asm::Asm;
use crate::ir::{Pattern, Var};
use kl1b::Type;

/// A term in host registers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Term {
    Word(Tagged),
    /// A tagged integer whose MRB is off.
    Integer(Value),
    /// A float without its box.
    Float(Value),
}

/// A tagged word, and what is known of it at compile time.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Tagged {
    pub word: Value,
    /// `word` with an MRB that may be wrong. It is cheaper to compute, and enough for tests and
    /// addresses.
    pub unsure: Value,
    /// The pattern that the term is known to match, or `None` if it may be a reference.
    pub known: Option<Pattern>,
    /// Whether the MRB is known to be on.
    pub shared: bool,
}

impl Term {
    pub fn unknown(word: Value) -> Self {
        Self::Word(Tagged { word, unsure: word, known: None, shared: false })
    }

    pub fn known(word: Value, pattern: Pattern) -> Self {
        Self::Word(Tagged { word, unsure: word, known: Some(pattern), shared: false })
    }

    pub fn pattern(self) -> Option<Pattern> {
        match self {
            Self::Word(tagged) => tagged.known,
            Self::Integer(_) => Some(Pattern::INTEGER),
            Self::Float(_) => Some(Pattern::FLOAT),
        }
    }

    pub fn matches(self, pattern: Pattern) -> bool {
        self.pattern().is_some_and(|known| known.implies(pattern))
    }

    /// Whether the term may be a pointer, so that the MRB must account for a copy of it.
    pub fn holds_a_path(self) -> bool {
        matches!(self, Self::Word(_)) && !self.matches(Pattern::Atomic)
    }
}

/// Which of less, equal, greater and unordered may hold between two numbers.
pub(super) type Orders = u8;

/// What is in registers, and what is known, at one point in the code.
#[derive(Clone)]
pub(super) struct State {
    terms: Vec<(Var, Term)>,
    /// Under LRC, in a guard: the path of each argument whose term is only a view.
    pub paths: Vec<(Var, Value)>,
    /// The count of reductions, which lives in a register.
    pub count: Value,
    /// Why the goal would give up here: the number of variables on the suspension stack, or one of
    /// the ABI's reasons. `None` is 0.
    pub reason: Option<Value>,
    /// What earlier comparisons have left possible for pairs of numbers.
    pub orders: Vec<((Var, Var), Orders)>,
}

impl State {
    pub fn new(count: Value, terms: impl IntoIterator<Item = (Var, Term)>) -> Self {
        let terms = terms.into_iter().collect();
        Self { terms, paths: Vec::new(), count, reason: None, orders: Vec::new() }
    }

    pub fn get(&self, var: Var) -> Option<Term> {
        self.terms.iter().rev().find(|(each, _)| *each == var).map(|&(_, term)| term)
    }

    pub fn set(&mut self, var: Var, term: Term) {
        match self.terms.iter_mut().find(|(each, _)| *each == var) {
            Some(entry) => entry.1 = term,
            None => self.terms.push((var, term)),
        }
    }

    pub fn terms(&self) -> &[(Var, Term)] {
        &self.terms
    }

    pub fn path(&self, var: Var) -> Option<Value> {
        self.paths.iter().find(|(each, _)| *each == var).map(|&(_, path)| path)
    }

    pub fn set_path(&mut self, var: Var, path: Value) {
        self.paths.iter_mut().filter(|(each, _)| *each == var).for_each(|entry| entry.1 = path);
    }

    /// Keeps only the goal's own paths to its `arity` arguments, for when it commits to no clause here.
    pub fn keep_arguments(&mut self, arity: usize) {
        self.terms.retain(|&(var, _)| var.index() < arity);
        for (var, path) in std::mem::take(&mut self.paths) {
            self.set(var, Term::unknown(path));
        }
    }

    pub fn orders_of(&self, pair: (Var, Var)) -> Option<Orders> {
        self.orders.iter().rev().find(|(each, _)| *each == pair).map(|&(_, orders)| orders)
    }
}

/// A place that code jumps forward to. Each jump waits in an empty block until all are known.
#[derive(Default)]
pub(super) struct Label(Vec<(Block, State)>);

impl Label {
    pub fn add(&mut self, empty_block: Block, state: State) {
        self.0.push((empty_block, state));
    }

    /// The blocks of the jumps whose state is `wanted`.
    pub fn blocks(&self, wanted: impl Fn(&State) -> bool) -> impl Iterator<Item = Block> {
        self.0.iter().filter(move |(_, state)| wanted(state)).map(|&(block, _)| block)
    }
}

/// A block parameter, and what each jump passes for it.
enum Passed {
    Count,
    Reason,
    Word(Var),
    Float(Var),
    Path(Var),
}

impl Asm<'_> {
    pub fn literal(&mut self, literal: Word) -> Term {
        let word = self.word(literal);
        match literal.is_integer() {
            true => Term::Integer(word),
            false => Term::Word(Tagged {
                word,
                unsure: word,
                known: Some(Pattern::of_literal(literal)),
                shared: true,
            }),
        }
    }

    /// The word of a term, boxing a float.
    pub fn tagged(&mut self, term: Term) -> Value {
        match term {
            Term::Word(Tagged { word, .. }) | Term::Integer(word) => word,
            Term::Float(float) => self.box_float(float),
        }
    }

    /// The word of a term, with any MRB.
    pub fn unsure(&mut self, term: Term) -> Value {
        if let Term::Word(tagged) = term { tagged.unsure } else { self.tagged(term) }
    }

    /// The value of a term that is known to be a float.
    pub fn float(&mut self, term: Term) -> Value {
        match term {
            Term::Float(float) => float,
            _ => {
                let boxed = self.unsure(term);
                self.unbox_float(boxed)
            }
        }
    }

    /// `term` with its MRB on, if it may be a pointer.
    pub fn share(&mut self, term: Term) -> Term {
        match term {
            Term::Word(tagged) if term.holds_a_path() && !tagged.shared => {
                Term::Word(Tagged { word: self.marked(tagged.unsure), shared: true, ..tagged })
            }
            _ => term,
        }
    }

    /// `term` with the knowledge that it matches `pattern`.
    pub fn narrowed(&mut self, term: Term, pattern: Pattern) -> Term {
        // Another predicate may have another literal for the same string.
        let pattern =
            if let Pattern::Text(_) = pattern { Pattern::Type(Type::String) } else { pattern };
        match term {
            Term::Word(tagged) if pattern.implies(Pattern::INTEGER) => {
                Term::Integer(self.bare(tagged.unsure))
            }
            Term::Word(tagged) if !term.matches(pattern) => {
                Term::Word(Tagged { known: Some(pattern), ..tagged })
            }
            _ => term,
        }
    }

    /// Ends the current block, and gives an empty one in which its code can go on later.
    pub fn pause(&mut self) -> Block {
        let current = self.current_block();
        if !self.builder.func.layout.is_block_inserted(current) {
            return current;
        }
        let next = self.block();
        self.jump(next, &[]);
        next
    }

    /// Ends the current block with a jump to `label`.
    pub fn goto(&mut self, label: &mut Label, state: State) {
        let block = self.pause();
        label.add(block, state);
    }

    /// Goes on at `label` with what is known on every jump to it, if there is one.
    pub fn arrive(&mut self, Label(mut jumps): Label) -> Option<State> {
        if jumps.len() <= 1 {
            let (block, state) = jumps.pop()?;
            self.enter(block);
            return Some(state);
        }
        let join = self.builder.create_block();
        if jumps.iter().all(|&(block, _)| self.is_cold(block)) {
            self.builder.set_cold_block(join);
        }
        let (merged, passed) = self.merge(join, &jumps);
        for (block, state) in jumps {
            self.enter(block);
            let argument = |passed: &Passed| match *passed {
                Passed::Count => state.count,
                Passed::Reason => state.reason.unwrap_or_else(|| self.constant(0)),
                Passed::Word(var) => self.tagged(state.get(var).expect("it is on every path")),
                Passed::Path(var) => state.path(var).expect("a guard has it throughout"),
                Passed::Float(var) => self.float(state.get(var).expect("it is on every path")),
            };
            let arguments: Vec<Value> = passed.iter().map(argument).collect();
            self.jump(join, &arguments);
        }
        self.enter(join);
        Some(merged)
    }

    /// The state that holds after all the `jumps`, and the parameters that `join` needs for what
    /// differs.
    fn merge(&mut self, join: Block, jumps: &[(Block, State)]) -> (State, Vec<Passed>) {
        let (first, states) = (&jumps[0].1, || jumps.iter().map(|(_, state)| state));
        let mut merged =
            State { terms: Vec::new(), paths: Vec::new(), orders: Vec::new(), ..*first };
        let mut passed = Vec::new();
        let mut pass = |what: Passed| {
            let ty = if matches!(what, Passed::Float(_)) { F64 } else { I64 };
            passed.push(what);
            self.parameter(join, ty)
        };
        if states().any(|state| state.count != first.count) {
            merged.count = pass(Passed::Count);
        }
        if states().any(|state| state.reason != first.reason) {
            merged.reason = Some(pass(Passed::Reason));
        }
        for &(var, term) in &first.terms {
            let Some(terms) = states().map(|state| state.get(var)).collect::<Option<Vec<Term>>>()
            else {
                continue;
            };
            let all = |test: fn(&Term) -> bool| terms.iter().all(test);
            let pooled = if terms.iter().all(|&other| other == term) {
                term
            } else if all(|term| matches!(term, Term::Integer(_))) {
                Term::Integer(pass(Passed::Word(var)))
            } else if all(|term| matches!(term, Term::Float(_))) {
                Term::Float(pass(Passed::Float(var)))
            } else {
                let known = terms
                    .iter()
                    .try_fold(term.pattern(), |known, other| {
                        Some(Some(known?.common(other.pattern()?)))
                    })
                    .flatten();
                let shared = all(|term| matches!(term, Term::Word(Tagged { shared: true, .. })));
                let words = |term: &Term| {
                    if let Term::Word(tagged) = term {
                        Some((tagged.word, tagged.unsure))
                    } else {
                        None
                    }
                };
                let (word, unsure) = words(&term)
                    .filter(|_| terms.iter().all(|other| words(other) == words(&term)))
                    .unwrap_or_else(|| {
                        let word = pass(Passed::Word(var));
                        (word, word)
                    });
                Term::Word(Tagged { word, unsure, known, shared })
            };
            merged.terms.push((var, pooled));
        }
        for &(var, path) in &first.paths {
            let is_same = states().all(|state| state.path(var) == Some(path));
            merged.paths.push((var, if is_same { path } else { pass(Passed::Path(var)) }));
        }
        for &(pair, _) in &first.orders {
            let possible = states().try_fold(0, |all, state| Some(all | state.orders_of(pair)?));
            merged.orders.extend(possible.map(|orders| (pair, orders)));
        }
        (merged, passed)
    }
}
