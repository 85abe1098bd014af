//! A clause body as it will run, given which arguments are outputs.
//!
//! An output parameter is a new variable of the clause. Unifying a new variable needs no code: the
//! variable is replaced by the other term. One that a call has as an output is that call's result.
//! Only a variable that has to be passed on before either happens gets a cell.

use kl1_runtime::ProcedureRef;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Call, Clause, Def, Mode, Predicate, Shape, Step, Var, positions};

/// Answers the two questions that planning a clause asks about its callees.
pub(crate) trait Callees {
    fn mode(&self, callee: ProcedureRef, index: usize) -> Mode;
    fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool;
}

/// The *destination* of an output of the clause's last call. It decides whether that call can be a
/// jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    /// The output is the clause's own output with this index, and is used nowhere else. For a tail,
    /// the index is that of the clause's own tail.
    Output(usize),
    /// The output is one element of a structure that is yet to be built, or ends a difference list.
    Field,
    /// Nothing uses the output.
    Nowhere,
    /// The clause must unify the output, or use it more than once, after the call.
    Unified,
}

/// The way from one of the clause's holes to the end of the list that it is given, through the cells
/// that the clause builds and the difference lists that its calls make.
pub(crate) struct Chain {
    pub hole: usize,
    /// Each call on the way, by its index among the steps, and the index of its tail. Such a call
    /// is *linked*: its hole is a part of the clause's own, and its tail is stored later.
    pub links: Vec<(usize, usize)>,
    pub end: Var,
}

/// The *plan* of a clause: the steps that need code, in the order in which they run.
pub(crate) struct Plan {
    pub steps: Vec<Step>,
    /// The index of each output parameter, and its term.
    pub results: Vec<(usize, Var)>,
    /// How often each term occurs in the steps, the results and the structures that they hold.
    pub uses: FxHashMap<Var, u32>,
    /// For each output and tail of the last step, if that is a call: its index and its destination.
    pub destinations: Vec<(usize, Destination)>,
    pub chains: Vec<Chain>,
    /// The term that replaces each new variable whose unification needs no code.
    aliases: FxHashMap<Var, Var>,
    /// For each parameter, whether it is an output.
    outputs: Vec<bool>,
}

impl Plan {
    pub fn new(
        predicate: &Predicate,
        clause: &Clause,
        modes: &[Mode],
        callees: &impl Callees,
    ) -> Self {
        let mut plan = Self {
            steps: Vec::new(),
            results: Vec::new(),
            uses: FxHashMap::default(),
            destinations: Vec::new(),
            chains: Vec::new(),
            aliases: FxHashMap::default(),
            outputs: modes.iter().map(|mode| mode.is_output()).collect(),
        };
        let mut steps = plan.substitute(predicate, clause);
        plan.results = (0..modes.len())
            .filter(|&index| plan.outputs[index])
            .map(|index| (index, plan.resolve(Var::parameter(index))))
            .collect();
        let mut roots: Vec<Var> = plan.results.iter().map(|&(_, term)| term).collect();
        for operand in steps.iter_mut().flat_map(Step::operands) {
            *operand = plan.resolve(*operand);
            roots.push(*operand);
        }
        plan.count_uses(predicate, roots);
        plan.order(predicate, steps, callees);
        plan.link(predicate, modes, callees);
        plan.find_destinations(predicate, modes, callees);
        plan
    }

    /// Whether `var` is a new variable of the clause, which an output parameter also is.
    pub fn is_fresh(&self, predicate: &Predicate, var: Var) -> bool {
        *predicate.def(var) == Def::Fresh || self.outputs.get(var.index()) == Some(&true)
    }

    /// The term of the output parameter at `index`.
    pub fn result(&self, index: usize) -> Var {
        self.resolve(Var::parameter(index))
    }

    /// The call that is the step with this index.
    pub fn call(&self, step: usize) -> &Call {
        let Step::Call(call) = &self.steps[step] else { unreachable!("a link is a call") };
        call
    }

    pub fn is_linked(&self, step: usize, tail: usize) -> bool {
        self.chains.iter().any(|chain| chain.links.contains(&(step, tail)))
    }

    /// `list` and each list that it goes on with, for as long as they are cells that the clause builds
    /// and uses only there.
    pub fn spine<'a>(
        &'a self,
        predicate: &'a Predicate,
        list: Var,
    ) -> impl Iterator<Item = Var> + 'a {
        std::iter::successors(Some(list), move |var| match predicate.def(*var) {
            Def::Build { shape: Shape::List, elements } if self.uses[var] == 1 => {
                Some(self.resolve(elements[1]))
            }
            _ => None,
        })
    }

    fn resolve(&self, mut var: Var) -> Var {
        while let Some(&other) = self.aliases.get(&var) {
            var = other;
        }
        var
    }

    /// The elements of a structure that the clause builds; none for any other term.
    pub fn elements<'a>(
        &'a self,
        predicate: &'a Predicate,
        var: Var,
    ) -> impl Iterator<Item = Var> + 'a {
        let elements =
            if let Def::Build { elements, .. } = predicate.def(var) { &elements[..] } else { &[] };
        elements.iter().map(|&element| self.resolve(element))
    }

    /// The structures that the clause builds, in a fixed order.
    pub fn builds(&self, predicate: &Predicate) -> impl Iterator<Item = (Var, Shape)> + use<> {
        let shape = |&var: &Var| {
            if let Def::Build { shape, .. } = predicate.def(var) {
                Some((var, *shape))
            } else {
                None
            }
        };
        let mut builds: Vec<_> = self.uses.keys().filter_map(shape).collect();
        builds.sort_by_key(|&(var, _)| var);
        builds.into_iter()
    }

    /// Adds `var` and every term within it to `terms`, not looking into those already there.
    fn gather(&self, predicate: &Predicate, var: Var, terms: &mut FxHashSet<Var>) {
        let mut pending = vec![var];
        while let Some(var) = pending.pop() {
            if terms.insert(var) {
                pending.extend(self.elements(predicate, var));
            }
        }
    }

    fn within(&self, predicate: &Predicate, terms: &[Var]) -> FxHashSet<Var> {
        let mut found = FxHashSet::default();
        terms.iter().for_each(|&term| self.gather(predicate, term, &mut found));
        found
    }

    /// Replaces each new variable that the clause unifies by the other term, and gives the steps
    /// that remain.
    fn substitute(&mut self, predicate: &Predicate, clause: &Clause) -> Vec<Step> {
        // What an update stores exists before any unification, and the update's result holds it.
        let mut stored = FxHashSet::default();
        let mut steps = Vec::new();
        for step in &clause.steps {
            match *step {
                Step::Update { element, .. } => self.gather(predicate, element, &mut stored),
                Step::Unify { left, right, .. } => {
                    let (left, right) = (self.resolve(left), self.resolve(right));
                    let can_replace = |&(var, term): &(Var, Var)| {
                        self.is_fresh(predicate, var)
                            && !stored.contains(&var)
                            && !self.within(predicate, &[term]).contains(&var)
                    };
                    if let Some((var, term)) =
                        [(left, right), (right, left)].into_iter().find(can_replace)
                    {
                        self.aliases.insert(var, term);
                        continue;
                    } else if left == right {
                        continue;
                    }
                }
                Step::Place { .. } | Step::Apply(_) | Step::Call(_) => {}
            }
            steps.push(step.clone());
        }
        steps
    }

    fn count_uses(&mut self, predicate: &Predicate, mut pending: Vec<Var>) {
        while let Some(var) = pending.pop() {
            let uses = self.uses.entry(var).or_default();
            *uses += 1;
            if *uses == 1 {
                pending.extend(self.elements(predicate, var));
            }
        }
    }

    /// Puts each unification after the calls that produce its parts.
    fn order(&mut self, predicate: &Predicate, steps: Vec<Step>, callees: &impl Callees) {
        // The last call stays last if it closes a loop.
        let last = steps.len().saturating_sub(1);
        let awaitable = |index: usize, call: &Call| {
            index < last || !callees.same_group(predicate.procedure, call.callee)
        };
        let position = |index: usize| {
            let Step::Unify { left, right, .. } = steps[index] else { return (index, 0) };
            let parts = self.within(predicate, &[left, right]);
            let produces = |&later: &usize| match &steps[later] {
                Step::Call(call) if awaitable(later, call) => outputs_of(call, callees)
                    .iter()
                    .any(|(_, var)| self.is_fresh(predicate, *var) && parts.contains(var)),
                _ => false,
            };
            (index..steps.len()).rev().find(produces).map_or((index, 0), |producer| (producer, 1))
        };
        let mut order: Vec<usize> = (0..steps.len()).collect();
        order.sort_by_cached_key(|&index| position(index));
        self.steps = order.into_iter().map(|index| steps[index].clone()).collect();
    }

    /// Follows each hole to the end of its list.
    fn link(&mut self, predicate: &Predicate, modes: &[Mode], callees: &impl Callees) {
        for hole in positions(modes, Mode::is_hole) {
            let end_of = |list: Var| self.spine(predicate, list).last().unwrap_or(list);
            let mut chain = Chain { hole, links: Vec::new(), end: end_of(self.result(hole)) };
            for (step, call) in self.steps.iter().enumerate() {
                let Step::Call(call) = call else { continue };
                let goes_on = |&tail: &usize| matches!(callees.mode(call.callee, tail), Mode::Tail(hole) if call.arguments[hole] == chain.end);
                if self.is_fresh(predicate, chain.end)
                    && self.uses[&chain.end] == 2
                    && let Some(tail) = (0..call.arguments.len()).find(goes_on)
                {
                    chain.links.push((step, tail));
                    chain.end = end_of(call.arguments[tail]);
                }
            }
            self.chains.push(chain);
        }
    }

    /// The terms that exist when the last step begins.
    fn existing(&self, predicate: &Predicate, callees: &impl Callees) -> FxHashSet<Var> {
        let mut existing = FxHashSet::default();
        for (step, mut action) in self.steps.iter().cloned().enumerate() {
            let callee = match &action {
                Step::Call(call) if step + 1 == self.steps.len() => Some(call.callee),
                _ => None,
            };
            for (index, &mut operand) in action.operands().into_iter().enumerate() {
                let is_last_output =
                    callee.is_some_and(|callee| callees.mode(callee, index).is_output());
                if !is_last_output && !self.is_linked(step, index) {
                    self.gather(predicate, operand, &mut existing);
                }
            }
        }
        // The cells before a linked call are built for it.
        for chain in &self.chains {
            let tails = chain.links.iter().map(|&(step, tail)| self.call(step).arguments[tail]);
            for list in
                std::iter::once(self.result(chain.hole)).chain(tails).take(chain.links.len())
            {
                let cells: Vec<Var> = self.spine(predicate, list).collect();
                for &cell in &cells[..cells.len() - 1] {
                    self.elements(predicate, cell)
                        .take(1)
                        .for_each(|first| self.gather(predicate, first, &mut existing));
                }
            }
        }
        existing
    }

    fn find_destinations(&mut self, predicate: &Predicate, modes: &[Mode], callees: &impl Callees) {
        let Some(Step::Call(call)) = self.steps.last() else { return };
        let (existing, outputs) = (self.existing(predicate, callees), outputs_of(call, callees));
        let of_output = |var: Var| {
            let is_open = self.is_fresh(predicate, var) && !existing.contains(&var);
            let own = self.results.iter().find(|&&(_, term)| term == var);
            let within_outputs = outputs
                .iter()
                .filter(|&&(_, other)| self.within(predicate, &[other]).contains(&var));
            match (self.uses[&var], own) {
                _ if !is_open || within_outputs.count() > 1 => Destination::Unified,
                (1, _) => Destination::Nowhere,
                (2, Some(&(index, _))) => Destination::Output(index),
                (2, None) => Destination::Field,
                _ => Destination::Unified,
            }
        };
        let destination = |(index, &var): (usize, &Var)| match callees.mode(call.callee, index) {
            Mode::Input => None,
            Mode::Value | Mode::Hole => Some((index, of_output(var))),
            Mode::Tail(_)
                if self.is_linked(self.steps.len() - 1, index)
                    && modes.get(var.index()).is_some_and(|mode| mode.is_tail()) =>
            {
                Some((index, Destination::Output(var.index())))
            }
            Mode::Tail(_) => Some((index, Destination::Unified)),
        };
        self.destinations = call.arguments.iter().enumerate().filter_map(destination).collect();
    }
}

/// The outputs of `call`, each with its index.
fn outputs_of(call: &Call, callees: &impl Callees) -> Vec<(usize, Var)> {
    let arguments = call.arguments.iter().copied().enumerate();
    arguments.filter(|&(index, _)| callees.mode(call.callee, index).is_output()).collect()
}
