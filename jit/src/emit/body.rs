//! A clause body: MRB maintenance, structures, unifications and outputs.
//!
//! A term is marked at the first use that is not its last, and a structure is built where it is
//! first needed.

use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::entry::{Entry, site};
use kl1_runtime::abi::word::{BOXED_TAG, LIST_TAG, WORD_BYTES};
use kl1_runtime::abi::{Kind, REDUCTION, Word, array};
use kl1b::Type;
use rustc_hash::{FxHashMap, FxHashSet};

use super::asm::{Asm, Field, TRUSTED};
use super::state::{State, Tagged, Term};
use super::{Emitter, Exit, Frame};
use crate::Pass;
use crate::ir::{Clause, Def, Pattern, Shape, Step, Var};
use crate::passes::reuse::{self, Reuse};
use crate::plan::Plan;

pub(super) struct Body<'b> {
    pub plan: &'b Plan,
    pub state: State,
    /// The uses of each term that are still to come.
    remaining: FxHashMap<Var, u32>,
    reuses: Vec<Reuse>,
    /// The variables that the last call will store in a field, and that field once it is built.
    pub holes: FxHashMap<Var, Option<Value>>,
}

impl Body<'_> {
    pub fn remaining(&self, var: Var) -> u32 {
        self.remaining.get(&var).copied().unwrap_or(0)
    }

    /// Counts one use of `var`, and gives how many are left.
    pub fn use_once(&mut self, var: Var) -> u32 {
        let remaining = self.remaining.get_mut(&var).expect("the plan counts every use");
        *remaining -= 1;
        *remaining
    }
}

impl Asm<'_> {
    /// Gives up a path to a float or a matched structure, and gives the new count.
    pub fn collect(&mut self, path: Value, pattern: Pattern, count: Value) -> Value {
        if !self.reclaims() {
            return count;
        }
        let is_only_path = self.is_unmarked(path);
        self.when(is_only_path, |asm| {
            let cell = asm.cell(path);
            match pattern {
                Pattern::Shape(shape @ Shape::Vector(_)) => {
                    let storage = asm.storage(path);
                    asm.free(storage, shape.words());
                    asm.free(cell, array::HANDLE_WORDS);
                }
                Pattern::Shape(shape) => asm.free(cell, shape.words()),
                _ => asm.free(cell, Word::FLOAT_HEADER.boxed_words()),
            }
        });
        self.count_reclaimed(count, path)
    }

    fn allocate_shape(&mut self, shape: Shape) -> Value {
        match shape {
            Shape::List => self.allocate(shape.words()),
            Shape::Functor(header) => self.allocate_boxed(header),
            Shape::Vector(length) => self.allocate_boxed(Word::special(Kind::Words, length.into())),
        }
    }

    /// The consumed cell at `path` if that is off, and otherwise a new one with its unchanged fields.
    fn reuse_cell(&mut self, path: Tagged, shape: Shape, reuse: &Reuse) -> Value {
        let (old, copy) = (self.cell(path.unsure), self.block());
        let [cell] = self.either(
            copy,
            |asm, copy| {
                let is_only_path = asm.is_unmarked(path.word);
                asm.require(is_only_path, copy);
                if let Shape::Functor(header) = shape
                    && !reuse.same_shape
                {
                    let header = asm.word(header);
                    asm.store(old, 0, header);
                }
                [old]
            },
            |asm| {
                let cell = asm.allocate_shape(shape);
                for (index, _) in
                    reuse.unchanged.iter().enumerate().filter(|(_, unchanged)| **unchanged)
                {
                    let element = asm.load(old, shape.first_word() + index);
                    let element = asm.marked(element);
                    asm.store(cell, shape.first_word() + index, element);
                }
                [cell]
            },
        );
        cell
    }
}

impl<'p> Emitter<'_, 'p> {
    pub(super) fn clause(&mut self, frame: &mut Frame<'p>, clause: &Clause, mut state: State) {
        if !frame.predicate.is_builtin {
            state.count = self.asm.add(state.count, REDUCTION);
        }
        for &compute in &clause.computes {
            self.compute(frame, compute, &mut state);
        }
        let plan = Plan::new(frame.predicate, clause, &frame.modes, self.analysis);
        let mut body = Body {
            plan: &plan,
            state,
            remaining: plan.uses.clone(),
            reuses: Vec::new(),
            holes: FxHashMap::default(),
        };
        if let Exit::Rejoin { borrowed, .. } = &frame.exit {
            for index in (0..borrowed.len()).filter(|&index| borrowed[index]) {
                *body.remaining.entry(Var::parameter(index)).or_default() += 1;
            }
        }
        self.take_over_paths(frame, &mut body);
        for (index, step) in plan.steps.iter().enumerate() {
            match *step {
                Step::Update { array, index, element, old, to } => {
                    self.update(frame, &mut body, [array, index, element], old, to)
                }
                Step::Unify { left, right, line } => {
                    let [left, right] = [left, right].map(|var| self.take(frame, &mut body, var));
                    self.unify(frame, left, right, line);
                }
                Step::Place { ref call, how, operand } => {
                    self.place(frame, &mut body, call, how, operand)
                }
                Step::Call(ref call) => {
                    if self.call(frame, &mut body, call, index + 1 == plan.steps.len()).is_break() {
                        return;
                    }
                }
            }
        }
        let outputs: Vec<(usize, Term)> = plan
            .results
            .iter()
            .map(|&(index, var)| (index, self.take(frame, &mut body, var)))
            .collect();
        self.leave_frame(frame, &outputs, body.state);
    }

    /// At commitment: loads the elements that the body uses, marks those whose structure it uses too,
    /// and reclaims the structures that it does not use, or sets them aside for reuse.
    fn take_over_paths(&mut self, frame: &Frame<'p>, body: &mut Body<'_>) {
        let predicate = frame.predicate;
        let is_given = |var: Var| {
            matches!(predicate.def(var), Def::Parameter | Def::Field { .. })
                && !body.plan.is_fresh(predicate, var)
        };
        let mut used: Vec<Var> =
            body.remaining.keys().copied().filter(|&var| is_given(var)).collect();
        used.sort();
        let holds_a_path = |var: Var| body.state.get(var).is_none_or(Term::holds_a_path);
        let escapes = |var: Var| body.remaining(var) > 0 && holds_a_path(var);

        let mut shared = FxHashSet::default();
        for &var in used.iter().filter(|&&var| escapes(var)) {
            for ancestor in predicate.ancestors(var).filter(|&ancestor| escapes(ancestor)) {
                shared.extend([var, ancestor]);
            }
        }
        let mut consumed = Vec::new();
        for &(var, term) in body.state.terms() {
            if let Term::Word(Tagged {
                word,
                known: Some(pattern @ (Pattern::Shape(_) | Pattern::FLOAT)),
                shared: false,
                ..
            }) = term
                && is_given(var)
                && !escapes(var)
                && !predicate.ancestors(var).any(escapes)
            {
                consumed.push((var, word, pattern));
            }
        }
        if self.asm.reclaims() && self.asm.options.passes.has(Pass::Reuse) {
            let shape = |&(var, _, pattern): &(Var, Value, Pattern)| {
                if let Pattern::Shape(shape) = pattern { Some((var, shape)) } else { None }
            };
            let stays =
                |var: Var| !holds_a_path(var) || body.remaining(var) == 1 && !shared.contains(&var);
            body.reuses = reuse::pair(
                predicate,
                body.plan,
                &consumed.iter().filter_map(shape).collect::<Vec<_>>(),
                stays,
            );
        }

        let staying = body
            .reuses
            .iter()
            .flat_map(|reuse| body.plan.elements(predicate, reuse.build).zip(&reuse.unchanged));
        let staying: Vec<Var> =
            staying.filter(|(_, unchanged)| **unchanged).map(|(element, _)| element).collect();
        for var in used.into_iter().filter(|var| !staying.contains(var)) {
            let term = self.term(frame, &mut body.state, var);
            if shared.contains(&var) {
                body.state.set(var, self.asm.share(term));
            }
        }
        for (var, word, pattern) in consumed {
            body.state.count = match body.reuses.iter().any(|reuse| reuse.cell == var) {
                true => self.asm.count_reclaimed(body.state.count, word),
                false => self.asm.collect(word, pattern, body.state.count),
            };
        }
    }

    /// A path to the term of `var`, which comes into being if it does not exist yet.
    pub(super) fn take(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, var: Var) -> Term {
        let remaining = body.use_once(var);
        let (term, has_paths) = match (body.state.get(var), frame.predicate.def(var)) {
            (Some(term), _) => (term, 1),
            (None, &Def::Literal(literal)) => return self.asm.literal(literal),
            (None, &Def::Build { shape, .. }) => (self.build(frame, body, var, shape), 1),
            (None, _) => {
                assert!(
                    body.plan.is_fresh(frame.predicate, var),
                    "what the guard gives is loaded at commitment"
                );
                (Term::unknown(self.asm.new_variable()), 2)
            }
        };
        let term = if remaining >= has_paths { self.asm.share(term) } else { term };
        body.state.set(var, term);
        term
    }

    pub(super) fn take_word(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, var: Var) -> Value {
        let term = self.take(frame, body, var);
        self.asm.tagged(term)
    }

    fn build(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, var: Var, shape: Shape) -> Term {
        let reuse = body
            .reuses
            .iter()
            .position(|reuse| reuse.build == var)
            .map(|index| body.reuses.swap_remove(index));
        let (mut stores, mut holes) = (Vec::new(), Vec::new());
        for (index, element) in body.plan.elements(frame.predicate, var).enumerate() {
            if reuse.as_ref().is_some_and(|reuse| reuse.unchanged[index]) {
                body.use_once(element);
            } else if body.holes.contains_key(&element) {
                holes.push((shape.first_word() + index, element));
            } else {
                stores.push((shape.first_word() + index, self.take_word(frame, body, element)));
            }
        }
        let cell = match &reuse {
            Some(reuse) if let Some(Term::Word(path)) = body.state.get(reuse.cell) => {
                self.asm.reuse_cell(path, shape, reuse)
            }
            _ => self.asm.allocate_shape(shape),
        };
        stores.into_iter().for_each(|(index, word)| self.asm.store(cell, index, word));
        for (index, element) in holes {
            body.holes.insert(element, Some(self.asm.address(cell, index)));
        }
        let word = match shape {
            Shape::List => self.asm.add(cell, LIST_TAG as i64),
            Shape::Functor(_) => self.asm.add(cell, BOXED_TAG as i64),
            Shape::Vector(length) => self.asm.vector_handle(length, cell),
        };
        Term::known(word, Pattern::Shape(shape))
    }

    pub(super) fn unify(&mut self, frame: &Frame<'p>, left: Term, right: Term, line: u32) {
        let (variable, value) =
            if left.pattern().is_none() { (left, right) } else { (right, left) };
        let words = [variable, value].map(|term| self.asm.tagged(term));
        self.asm.bind(
            words[0],
            words[1],
            value.pattern().is_some(),
            site(frame.predicate.procedure, line),
        );
    }

    fn update(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        operands: [Var; 3],
        old: Var,
        to: Var,
    ) {
        let terms = operands.map(|var| self.take(frame, body, var));
        let [array, index, element] = terms.map(|term| self.asm.tagged(term));
        let ty =
            if terms[0].matches(Pattern::Type(Type::String)) { Type::String } else { Type::Vector };
        let [updated, replaced] = self.asm.fast_or_slow(
            |asm, slow| {
                let is_only_path = asm.is_unmarked(array);
                asm.require(is_only_path, slow);
                let storage = asm.storage(array);
                if ty == Type::String {
                    let (address, byte) = (asm.index_bytes(storage, index), asm.untag(element));
                    asm.builder.ins().istore8(TRUSTED, byte, address, WORD_BYTES as i32);
                    return [array, element];
                }
                let cell = asm.index_words(storage, index);
                let replaced = asm.load(cell, 1);
                asm.store(cell, 1, element);
                [array, replaced]
            },
            |asm| {
                [
                    asm.ask_runtime(Entry::Update, &[array, index, element]),
                    asm.get(Field::argument(0)),
                ]
            },
        );
        body.state.set(old, Term::unknown(replaced));
        body.state.set(to, Term::known(updated, Pattern::Type(ty)));
    }
}
