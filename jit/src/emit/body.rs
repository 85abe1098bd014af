//! A clause body: MRB maintenance, structures, unifications and outputs.
//!
//! A term is marked at the first use that is not its last, and a structure is built where it is
//! first needed.

use std::ops::ControlFlow;

use cranelift_codegen::ir::Value;
use kl1_runtime::abi::word::{BOXED_TAG, LIST_TAG, MRB, WORD_BYTES};
use kl1_runtime::abi::{Kind, MAX_LISTED_WORDS, REDUCTION, Word, array};
use rustc_hash::{FxHashMap, FxHashSet};

use super::asm::Asm;
use super::binding::Site;
use super::emitter::{Emitter, Exit, Frame};
use super::state::{State, Tagged, Term};
use crate::ir::{Clause, Def, Mode, Pattern, Shape, Step, Var, positions};
use crate::options::Pass;
use crate::passes::patterns;
use crate::passes::reuse::{self, Reuse};
use crate::passes::specialise::{self, Odds};
use crate::plan::Plan;
use crate::symbol::Symbol;

/// The state of one clause body while it is generated.
pub(super) struct Body<'b> {
    pub plan: &'b Plan,
    pub state: State,
    /// The uses of each term that are still to come.
    remaining: FxHashMap<Var, u32>,
    /// The reuses whose structures are still to be built, each with the pointer to its cell.
    pub reuses: Vec<(Reuse, Value)>,
    /// The variables that a call will store in a field, and that field once it is built.
    pub holes: FxHashMap<Var, Option<Value>>,
    /// The structures that are built only if the term that they are unified with does not match.
    pub patterns: Vec<Var>,
    /// The *debts* of the clause: the addresses that it has yet to store a term at, and those terms.
    pub debts: Vec<(Value, Var)>,
}

impl Body<'_> {
    pub fn remaining(&self, var: Var) -> u32 {
        self.remaining.get(&var).copied().unwrap_or(0)
    }

    /// The terms that the body uses or has used.
    pub fn used(&self) -> impl Iterator<Item = Var> {
        self.remaining.keys().copied()
    }

    /// Counts one use of `var`, and gives how many are left.
    pub fn use_once(&mut self, var: Var) -> u32 {
        let remaining = self.remaining.get_mut(&var).expect("the plan counts every use");
        *remaining -= 1;
        *remaining
    }
}

/// The tag of a pointer to the cell that holds the elements of `shape`.
pub(super) fn tag_of(shape: Shape) -> u64 {
    if shape == Shape::List { LIST_TAG } else { BOXED_TAG }
}

impl Asm<'_> {
    /// Releases a path to a float or a matched structure, whose cells are freed if the path is off.
    pub fn discard(&mut self, path: Value, pattern: Pattern) {
        if !self.reclaims() {
            return;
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
    }

    /// [`Self::discard`], which gives the new count.
    pub fn collect(&mut self, path: Value, pattern: Pattern, count: Value) -> Value {
        self.discard(path, pattern);
        if self.reclaims() { self.count_reclaimed(count, path) } else { count }
    }

    /// The term whose elements are in the cell from [`Self::allocate_shape`].
    pub fn finish_structure(&mut self, shape: Shape, cell: Value) -> Value {
        let Shape::Vector(length) = shape else { return cell };
        let header = self.word(Word::special(Kind::Vector, length.into()));
        self.vector_handle(header, cell)
    }

    /// Allocates the cell for the elements of `shape`, and gives a tagged pointer to it.
    pub fn allocate_shape(&mut self, shape: Shape) -> Value {
        let cell = match shape {
            Shape::List => self.allocate(shape.words()),
            Shape::Functor(header) => self.allocate_boxed(header),
            Shape::Vector(length) => self.allocate_boxed(Word::special(Kind::Words, length.into())),
        };
        self.add(cell, tag_of(shape) as i64)
    }

    /// [`Self::consume`] with no reuse and no branch, for a path that is as often on as off.
    fn consume_either(&mut self, path: Tagged, old: Shape, wanted: &[usize]) -> Vec<Value> {
        let cell = self.cell(path.unsure);
        let element = |&index: &usize| {
            let word = self.load(cell, old.first_word() + index);
            self.through(word, path.word)
        };
        let elements = wanted.iter().map(element).collect();
        self.free_if_off(path.word, old.words());
        elements
    }

    /// Releases a path to a list cell or a functor structure, with one branch on its MRB. Gives the
    /// `wanted` elements and then, for a `reuse` by a structure of that shape, the cell to build it
    /// in: this one if the path is off, and otherwise a new one with the unchanged fields.
    fn consume(
        &mut self,
        path: Tagged,
        old: Shape,
        wanted: &[usize],
        reuse: Option<(&Reuse, Shape)>,
        odds: Odds,
    ) -> Vec<Value> {
        let tag = tag_of(old);
        let is_only_path = self.is_unmarked(path.word);
        self.diamond(odds, is_only_path, |asm, is_off| {
            // If the MRB of the path is off, so is that of `unsure`, which is cheaper.
            let (pointer, tag) = if is_off { (path.unsure, tag) } else { (path.word, tag | MRB) };
            let element = |asm: &mut Self, index: usize| {
                let word = asm.load_tagged(pointer, tag, old.first_word() + index);
                if is_off { word } else { asm.marked(word) }
            };
            let mut values: Vec<Value> = wanted.iter().map(|&index| element(asm, index)).collect();
            let own = asm.add(pointer, -(tag as i64));
            match reuse {
                Some((reuse, shape)) if is_off => {
                    if let (Shape::Functor(header), false) = (shape, reuse.same_shape) {
                        let header = asm.word(header);
                        asm.store(own, 0, header);
                    }
                    values.push(asm.add(pointer, tag_of(shape) as i64 - tag as i64));
                }
                Some((reuse, shape)) => {
                    let cell = *values.push_mut(asm.allocate_shape(shape));
                    for index in (0..shape.elements()).filter(|&index| reuse.unchanged[index]) {
                        let word = element(asm, index);
                        asm.store_tagged(cell, tag_of(shape), shape.first_word() + index, word);
                    }
                }
                None if is_off => asm.free(own, old.words()),
                None => {}
            }
            values
        })
    }
}

impl<'p> Emitter<'_, 'p> {
    /// Generates the commitment to the clause with this index, and its body.
    pub(super) fn clause(&mut self, frame: &mut Frame<'p>, index: usize, mut state: State) {
        let clause = &frame.predicate.clauses[index];
        if !frame.predicate.is_builtin {
            state.count = self.asm.add(state.count, REDUCTION);
            self.asm.count_for_profile(Symbol::Reductions(frame.predicate.procedure));
        }
        for &compute in &clause.computes {
            self.compute(frame, compute, &mut state);
        }
        let plan = Plan::new(frame.predicate, clause, &frame.modes, self.graph);
        self.remarks.open_plan(frame.predicate, index, &plan);
        self.body(frame, clause, &plan, state);
        self.remarks.close();
    }

    fn body(&mut self, frame: &mut Frame<'p>, clause: &Clause, plan: &Plan, state: State) {
        let has_patterns = self.asm.options.passes.has(Pass::Patterns);
        let mut body = Body {
            plan,
            state,
            remaining: plan.uses.clone(),
            reuses: Vec::new(),
            holes: FxHashMap::default(),
            patterns: if has_patterns {
                patterns::find(frame.predicate, plan, self.graph)
            } else {
                Vec::new()
            },
            debts: positions(&frame.modes, Mode::is_hole)
                .zip(&frame.holes)
                .map(|(index, &hole)| (hole, plan.result(index)))
                .collect(),
        };
        if let Exit::Rejoin { borrowed, .. } = &frame.exit {
            for index in (0..borrowed.len()).filter(|&index| borrowed[index]) {
                *body.remaining.entry(Var::parameter(index)).or_default() += 1;
            }
        }
        self.take_over_paths(frame, clause, &mut body);
        for (index, step) in plan.steps.iter().enumerate() {
            self.remarks.open(frame.predicate, |show| show.step(step));
            let flow = self.step(frame, &mut body, step, index);
            self.remarks.close();
            if flow.is_break() {
                return;
            }
        }
        let returned: Vec<Term> = positions(&frame.modes, Mode::is_returned)
            .map(|index| match frame.modes[index] {
                Mode::Tail(_) => {
                    Term::unknown(self.end_of_list(frame, &mut body, Var::parameter(index)))
                }
                _ => self.take(frame, &mut body, plan.result(index)),
            })
            .collect();
        self.pay_debts(frame, &mut body);
        self.leave_frame(frame, &returned, body.state);
    }

    /// Builds and stores the list that is owed and ends in `end`, and gives the address of that end.
    pub(super) fn end_of_list(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        end: Var,
    ) -> Value {
        let ends_there =
            |&(_, list): &(Value, Var)| body.plan.spine(frame.predicate, list).last() == Some(end);
        let debt = body.debts.iter().position(ends_there).expect("the plan has a chain to it");
        let (address, list) = body.debts.remove(debt);
        if list == end {
            return address;
        }
        body.holes.insert(end, None);
        let word = self.take_word(frame, body, list);
        self.asm.store(address, 0, word);
        body.holes.remove(&end).flatten().expect("the list has been built")
    }

    /// Stores each term that is owed. For one that a call will store, the address becomes its hole.
    pub(super) fn pay_debts(&mut self, frame: &Frame<'p>, body: &mut Body<'_>) {
        for (address, var) in std::mem::take(&mut body.debts) {
            if let Some(hole) = body.holes.get_mut(&var) {
                *hole = Some(address);
                continue;
            }
            let word = self.take_word(frame, body, var);
            self.asm.store(address, 0, word);
        }
    }

    /// Generates one step of a body. Breaks if control never comes back to the clause.
    fn step(
        &mut self,
        frame: &mut Frame<'p>,
        body: &mut Body<'_>,
        step: &Step,
        position: usize,
    ) -> ControlFlow<()> {
        match step {
            Step::Update { .. } => {}
            Step::Unify { line, .. } => self.locate_line(frame.predicate, *line),
            Step::Place { call, .. } | Step::Apply(call) | Step::Call(call) => {
                self.locate_line(frame.predicate, call.line)
            }
        }
        match *step {
            Step::Update { array, index, element, old, to } => {
                self.update(frame, body, [array, index, element], old, to)
            }
            Step::Unify { left, right, line, .. } if body.patterns.contains(&right) => {
                let term = self.take(frame, body, left);
                self.take_apart(frame, body, term, right, (frame.predicate.procedure, line));
            }
            Step::Unify { left, right, line, .. } => {
                let [left, right] = [left, right].map(|var| self.take(frame, body, var));
                self.unify(frame, left, right, (frame.predicate.procedure, line));
            }
            Step::Place { ref call, how, operand } => self.place(frame, body, call, how, operand),
            Step::Apply(ref call) => self.apply(frame, body, call),
            Step::Call(ref call) => return self.call(frame, body, call, position),
        }
        ControlFlow::Continue(())
    }

    /// At commitment: loads the elements that the body uses, marks those whose structure it uses too,
    /// and reclaims the structures that it does not use, or sets them aside for reuse.
    fn take_over_paths(&mut self, frame: &Frame<'p>, clause: &Clause, body: &mut Body<'_>) {
        let predicate = frame.predicate;
        let is_given = |var: Var| {
            matches!(predicate.def(var), Def::Parameter | Def::Field { .. })
                && !body.plan.is_fresh(predicate, var)
                && !frame.modes.get(var.index()).is_some_and(|mode| mode.is_tail())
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
        let mut reuses = Vec::new();
        if self.asm.reclaims() && self.asm.options.passes.has(Pass::Reuse) {
            let shape = |&(var, _, pattern): &(Var, Value, Pattern)| {
                if let Pattern::Shape(shape) = pattern { Some((var, shape)) } else { None }
            };
            let stays =
                |var: Var| !holds_a_path(var) || body.remaining(var) == 1 && !shared.contains(&var);
            reuses = reuse::pair(
                predicate,
                body.plan,
                &consumed.iter().filter_map(shape).collect::<Vec<_>>(),
                &body.patterns,
                stays,
            );
        }

        if self.asm.counts() {
            let is_owned = |var: &Var| !frame.is_viewed(&body.state, *var);
            used.retain(is_owned);
            shared.retain(is_owned);
            consumed.retain(|(var, ..)| is_owned(var));
            self.release_unused(frame, body, &consumed);
            self.settle_views(frame, body, &mut reuses);
        } else if self.asm.reclaims() && self.asm.options.has_imports {
            self.drop_unused_variables(frame, body, &consumed);
        }
        let staying = reuses
            .iter()
            .flat_map(|reuse| body.plan.elements(predicate, reuse.build).zip(&reuse.unchanged));
        let staying: Vec<Var> =
            staying.filter(|(_, unchanged)| **unchanged).map(|(element, _)| element).collect();
        used.retain(|var| !staying.contains(var));
        for (var, word, pattern) in consumed {
            let unread = |&field: &Var| match *predicate.def(field) {
                Def::Field { parent, index }
                    if parent == var && body.state.get(field).is_none() =>
                {
                    Some((field, index as usize))
                }
                _ => None,
            };
            let (fields, indices): (Vec<Var>, Vec<usize>) = used.iter().filter_map(unread).unzip();
            let (
                Some(Term::Word(path)),
                Pattern::Shape(old @ (Shape::List | Shape::Functor(_))),
                true,
            ) = (body.state.get(var), pattern, self.asm.reclaims())
            else {
                fields.into_iter().for_each(|field| _ = self.term(frame, &mut body.state, field));
                body.state.count = self.asm.collect(word, pattern, body.state.count);
                continue;
            };
            let reuse = reuses
                .iter()
                .position(|reuse| reuse.cell == var)
                .map(|index| reuses.swap_remove(index));
            let shaped = reuse.as_ref().and_then(|reuse| match *predicate.def(reuse.build) {
                Def::Build { shape, .. } => Some((reuse, shape)),
                _ => None,
            });
            if let Some((reuse, _)) = shaped {
                self.remarks
                    .decision(Pass::Reuse, predicate, |show| reuse.describe(show, body.plan));
            }
            let odds = frame.weights.only_path(clause, var);
            if odds != Odds::Likely {
                self.remarks.decision(Pass::Specialise, predicate, |show| {
                    format!("it is {} that {} is unshared", odds.name(), show.term(var))
                });
            }
            let is_toss_up = shaped.is_none()
                && old.words() <= MAX_LISTED_WORDS
                && !self.asm.options.audit
                && self.asm.options.passes.has(Pass::Select)
                && frame.weights.is_sharing_mixed(clause, var);
            let values = if is_toss_up {
                self.remarks.decision(Pass::Select, predicate, |show| {
                    format!("no branch on the MRB of {}", show.term(var))
                });
                self.asm.consume_either(path, old, &indices)
            } else {
                self.asm.consume(path, old, &indices, shaped, odds)
            };
            fields
                .into_iter()
                .zip(&values)
                .for_each(|(field, &word)| body.state.set(field, Term::unknown(word)));
            body.reuses.extend(reuse.zip(values.last().copied()));
            body.state.count = self.asm.count_reclaimed(body.state.count, word);
        }
        for var in used {
            let term = self.term(frame, &mut body.state, var);
            if shared.contains(&var) && !self.asm.counts() {
                body.state.set(var, self.asm.share(term));
            }
        }
        if self.asm.counts() {
            self.count_elements(frame, body, &shared);
        }
    }

    /// Counts one use of `var` and gives its term, which is built first if it does not exist yet.
    /// The term is marked if more uses are to come.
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
                if self.asm.counts() && remaining >= 2 {
                    (Term::unknown(self.asm.new_counted_variable()), 1)
                } else {
                    (Term::unknown(self.asm.new_variable()), 2)
                }
            }
        };
        let term = if remaining >= has_paths { self.asm.add_use(term) } else { term };
        body.state.set(var, term);
        term
    }

    pub(super) fn take_word(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, var: Var) -> Value {
        let term = self.take(frame, body, var);
        self.asm.tagged(term)
    }

    pub(super) fn build(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        var: Var,
        shape: Shape,
    ) -> Term {
        let reuse = body
            .reuses
            .iter()
            .position(|(reuse, _)| reuse.build == var)
            .map(|index| body.reuses.swap_remove(index));
        let (mut stores, mut holes) = (Vec::new(), Vec::new());
        for (index, element) in body.plan.elements(frame.predicate, var).enumerate() {
            if reuse.as_ref().is_some_and(|(reuse, _)| reuse.unchanged[index]) {
                body.use_once(element);
            } else if body.holes.contains_key(&element) {
                holes.push((shape.first_word() + index, element));
            } else {
                stores.push((shape.first_word() + index, self.take_word(frame, body, element)));
            }
        }
        let cell = reuse.map_or_else(|| self.asm.allocate_shape(shape), |(_, cell)| cell);
        let tag = tag_of(shape);
        stores.into_iter().for_each(|(index, word)| self.asm.store_tagged(cell, tag, index, word));
        for (index, element) in holes {
            body.holes.insert(
                element,
                Some(self.asm.add(cell, (index * WORD_BYTES) as i64 - tag as i64)),
            );
        }
        Term::known(self.asm.finish_structure(shape, cell), Pattern::Shape(shape))
    }

    pub(super) fn unify(&mut self, frame: &Frame<'p>, left: Term, right: Term, site: Site) {
        let words = [left, right].map(|term| self.asm.tagged(term));
        // What is inlined in a process answers for it.
        let wakes = frame.is_process
            || specialise::keeps_waiting(self.root.procedure, self.asm.options.passes);
        match (left.pattern(), right.pattern()) {
            (None, Some(_)) if wakes => self.asm.reply(words[0], words[1], site),
            (None, known) => self.asm.bind(words[0], words[1], known.is_some(), site),
            (Some(_), None) => self.asm.bind(words[1], words[0], true, site),
            (Some(_), Some(_)) => self.asm.unify_slowly(words[0], words[1], site),
        }
    }
}
