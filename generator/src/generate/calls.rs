//! Calls: their arguments, and the many ways to make one.

use super::Generator;
use super::draft::{Debt, Draft, Origin};
use super::predicates::{Mode, Parameter, boxed};
use super::types::Type;
use crate::ast::{Action, Goal, Pragma, PredicateId, Shape, Term};

/// At this [`Draft::depth`], a clause calls only existing predicates and makes no new one.
const MAX_DEPTH: usize = 3;

type Outputs = Vec<(Term, Type)>;

impl Generator {
    pub(super) fn call_any(&mut self, draft: &mut Draft) {
        let has_room = draft.depth < MAX_DEPTH && self.program.predicates.len() < self.room;
        if (has_room || draft.depth == 0) && (self.finished.is_empty() || self.chance(75)) {
            let callee = self.new_predicate(draft);
            self.call(draft, callee);
        } else if let Some(&callee) = self.rng.choice(&self.finished) {
            self.call(draft, callee);
        }
    }

    pub(super) fn call(&mut self, draft: &mut Draft, callee: PredicateId) {
        let knot = self.choose_knot(draft, callee);
        let outputs = self.invoke(draft, callee, &mut |generator, draft, parameter| match &knot {
            Some((knotted, variable)) if knotted.slot == parameter.slot => variable.clone(),
            _ => generator.input(draft, parameter),
        });
        for (variable, ty) in outputs {
            draft.add(variable, ty, Origin::Body);
        }
        if let Some((Parameter { ty, .. }, variable)) = knot {
            self.pay(draft, Debt { variable, ty }, 40);
        }
    }

    /// Now and then chooses an input of `callee` to feed from the call's own outputs (a knot), and
    /// a variable for it.
    fn choose_knot(&mut self, draft: &Draft, callee: PredicateId) -> Option<(Parameter, Term)> {
        if !self.recipe.knots || !self.chance(if draft.depth == 0 { 40 } else { 10 }) {
            return None;
        }
        let inputs = self.signatures[&callee].iter().filter(|it| it.mode == Mode::Input);
        let input = self.rng.choice(inputs.copied().collect::<Vec<_>>())?;
        Some((input, self.variable()))
    }

    fn input(&mut self, draft: &mut Draft, Parameter { mode, ty, .. }: Parameter) -> Term {
        match (mode, ty) {
            (Mode::Driver, Type::Integer) if draft.depth == 0 => {
                Term::Integer(self.recipe.scale * self.rng.i64(30..=100) / 100)
            }
            (Mode::Driver, Type::Integer) if self.chance(50) => Term::Integer(self.rng.i64(0..5)),
            (Mode::Driver, Type::Integer) => self.index_below(draft, Term::Integer(5)),
            (Mode::Driver, _) => self.existing(draft, ty, 2),
            _ if self.chance(12) => self.literal(ty, 2),
            _ => self.term(draft, ty, 2),
        }
    }

    /// Adds the recursive calls, on the smaller values at hand. Tells whether it added any.
    pub(super) fn recurse(&mut self, draft: &mut Draft) -> bool {
        let mut has_recursed = false;
        while let Some(first) = draft.find(Origin::Smaller(0)).filter(|_| !draft.group.is_empty()) {
            // With two drivers, either or both may advance, as in a merge or a zip.
            let second = draft.find(Origin::Smaller(1));
            let advancing = match second {
                Some(_) => {
                    self.one_of(&[[Some(first), None], [None, second], [Some(first), second]])
                }
                None => [Some(first), None],
            };
            let callee = self.one_of(&draft.group);
            let outputs = self.invoke(draft, callee, &mut |generator, draft, parameter| {
                generator.next_input(draft, parameter, advancing)
            });
            for (variable, ty) in outputs {
                draft.add(variable, ty, Origin::Body);
            }
            draft.values[first].origin = Origin::Other;
            has_recursed = true;
            if second.is_some() {
                break;
            }
        }
        has_recursed
    }

    /// The argument for `parameter` in a recursive call. `advancing` has the index of the smaller
    /// value for each driver that gets one.
    fn next_input(
        &mut self,
        draft: &mut Draft,
        parameter: Parameter,
        advancing: [Option<usize>; 2],
    ) -> Term {
        let Parameter { mode, ty, slot } = parameter;
        let same =
            draft.find(Origin::Parameter(slot)).filter(|&index| draft.values[index].ty == ty);
        if mode == Mode::Driver {
            let term = draft.take(advancing[slot].or(same).expect("a driver is at hand"));
            if !term.is_operation() || self.chance(30) {
                return term;
            }
            let counter = self.variable();
            self.unify(draft, counter.clone(), term, ty);
            return counter;
        }
        match same {
            Some(index) if self.chance(30) => draft.take(index),
            _ if self.chance(65) => self.constructed(draft, ty, 2),
            _ => self.existing(draft, ty, 2),
        }
    }

    /// Emits a call whose inputs come from `input`, with a server if it needs one.
    fn invoke(
        &mut self,
        draft: &mut Draft,
        callee: PredicateId,
        input: &mut dyn FnMut(&mut Generator, &mut Draft, Parameter) -> Term,
    ) -> Outputs {
        let (mut arguments, mut outputs, mut served) = (Vec::new(), Vec::new(), Vec::new());
        let mut written = Vec::new();
        let mut is_repeatable = !draft.group.contains(&callee);
        for parameter in self.signatures[&callee].clone() {
            is_repeatable &= !matches!(parameter.ty, Type::Requests(_));
            arguments.push(match parameter.mode {
                Mode::Driver | Mode::Input => input(self, draft, parameter),
                Mode::Output | Mode::BoxedOutput => {
                    let variable = self.variable();
                    outputs.push((variable.clone(), parameter.ty));
                    if parameter.mode == Mode::Output { variable } else { boxed(variable) }
                }
                Mode::Channel(protocol) => {
                    let stream = match draft.channel.take_if(|(_, own)| *own == protocol) {
                        Some((stream, _)) => stream,
                        None => self.start_server(draft, protocol, &mut served),
                    };
                    written.push((stream.clone(), parameter.ty));
                    stream
                }
            });
        }
        written.extend(outputs.clone());
        let goal = self.dress(draft, callee, arguments, &mut outputs);
        if is_repeatable && matches!(goal.action, Action::Call(_)) && self.chance(self.tangle / 8) {
            // Two writers of the same values: the later one unifies whole structures.
            self.emit(draft, goal.clone(), &written);
        }
        self.emit(draft, goal, &written);
        outputs.extend(served);
        outputs
    }

    /// Adds a call of the server of `protocol`, and gives its stream of requests. The server's
    /// `outputs` are bound only when that stream closes, so its client must not use them.
    fn start_server(&mut self, draft: &mut Draft, protocol: usize, outputs: &mut Outputs) -> Term {
        let stream = self.variable();
        let server = self.protocols[protocol].server;
        outputs.extend(self.invoke(draft, server, &mut |generator, draft, parameter| {
            if parameter.mode == Mode::Driver {
                stream.clone()
            } else {
                generator.input(draft, parameter)
            }
        }));
        stream
    }

    /// The goal that calls `callee`: plainly, with a pragma, through a predicate object or in a shōen.
    fn dress(
        &mut self,
        draft: &mut Draft,
        callee: PredicateId,
        mut arguments: Vec<Term>,
        outputs: &mut Outputs,
    ) -> Goal {
        let is_recursive = draft.group.contains(&callee);
        if self.recipe.features.shoen
            && !is_recursive
            && self.chance(if draft.depth == 0 { 35 } else { 10 })
        {
            let [control, report, verdict] = [(); 3].map(|()| self.variable());
            let watch = Action::Call(self.report_watcher());
            let goal =
                watch.of([report.clone(), Term::Integer(0), verdict.clone(), control.clone()]);
            outputs.push((verdict, Type::Integer));
            self.emit(draft, goal, &outputs[outputs.len() - 1..]);
            arguments.extend([control, report]);
            return Action::Execute(callee).of(arguments);
        }
        let percent = if is_recursive { self.tangle / 6 } else { self.tangle / 2 };
        if self.chance(percent / 3) {
            let mut object = Term::Compound(Shape::Code(callee), Vec::new());
            if self.chance(50) {
                let variable = self.variable();
                draft.clause.body.push(Action::Unify.of([variable.clone(), object]));
                object = variable;
            }
            if self.chance(50) {
                return Action::ApplyObject.of([object, Term::Compound(Shape::Vector, arguments)]);
            }
            arguments.insert(0, object);
            return Action::CallObject.of(arguments);
        }
        let pragma = self.chance(percent).then(|| match self.rng.u8(0..3) {
            0 => Pragma::Priority(self.rng.u32(0..4096)),
            1 => Pragma::LowerPriority(self.rng.u32(1..4)),
            _ => Pragma::Node(self.rng.u32(0..3)),
        });
        Goal { pragma, ..Action::Call(callee).of(arguments) }
    }
}
