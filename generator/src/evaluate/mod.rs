//! What a program must print and how it must end, found by running its source clauses in the plainest way.
//!
//! Nothing is reclaimed or updated in place, and pragmas are ignored. A program that strays from
//! what KL1 defines is rejected, so no engine is ever blamed for one.

mod arithmetic;
mod builtins;
mod choices;
mod guard;
mod heap;

use std::collections::VecDeque;
use std::fmt;

use crate::ast::{Action, Clause, ENTRY, Operator, PredicateId, Program, Shape, Term};
use crate::print;
use choices::Choice;
use heap::{Cell, Heap};

/// Budgets, in steps and visited cells. They end loops, and walks round a cyclic term.
pub(crate) const USUAL_BUDGET: usize = 300_000;
pub(crate) const LARGE_BUDGET: usize = 3_000_000;

/// How a run ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Done,
    /// No clause matches a goal, or a unification fails.
    Failure,
    /// Goals are left suspended, or the result is not ground.
    Deadlock,
}

impl Ending {
    /// The exit status of `kl1`.
    pub fn status(self) -> i32 {
        match self {
            Ending::Done => 0,
            Ending::Failure => 1,
            Ending::Deadlock => 3,
        }
    }
}

/// What every correct run of a program gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expected {
    pub ending: Ending,
    /// Standard output, unless the program fails.
    pub output: String,
    /// Absent if the program does not end well, or runs a shōen, whose report stream has no fixed length.
    pub reductions: Option<u64>,
}

impl fmt::Display for Expected {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.output.trim_end())?;
        let then = if self.output.is_empty() { "" } else { " and then " };
        match (self.ending, self.reductions) {
            (Ending::Done, None) => Ok(()),
            (Ending::Done, Some(count)) => write!(out, " in {count} reductions"),
            (Ending::Failure, _) => write!(out, "{then}a failure"),
            (Ending::Deadlock, _) => write!(out, "{then}a deadlock"),
        }
    }
}

/// Why a program is no fair test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// It runs too long, or makes too large a result, array or float.
    TooLarge,
    /// A guard or a built-in gets an argument that the evaluator has no rule for.
    BadArgument,
    /// The outcome may depend on the schedule.
    Indeterminate,
}

/// Runs the program under two opposite schedules, which must agree and meet no real choice of clause.
pub fn evaluate(program: &Program) -> Result<Expected, Rejection> {
    evaluate_within(program, LARGE_BUDGET)
}

pub(crate) fn evaluate_within(program: &Program, budget: usize) -> Result<Expected, Rejection> {
    let first = evaluate_once(program, budget)?;
    let second = Machine::run(program, Schedule::Backward, budget)?;
    if first == second { Ok(first) } else { Err(Rejection::Indeterminate) }
}

/// Runs the program under one schedule, which is enough if it is known to be determinate.
pub(crate) fn evaluate_once(program: &Program, budget: usize) -> Result<Expected, Rejection> {
    Machine::run(program, Schedule::Forward, budget)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Schedule {
    /// Goals depth first, and a merger's inputs from first to last.
    Forward,
    /// Goals breadth first, and a merger's inputs from last to first. Each choice of a clause is
    /// checked afterwards for rivals.
    Backward,
}

/// Why a step did not complete.
enum Stop {
    /// The process must wait until one of these variables is bound.
    Suspend(Vec<Cell>),
    /// The whole run fails.
    Fail,
    Reject(Rejection),
}

type Step<T> = Result<T, Stop>;

const BAD_ARGUMENT: Stop = Stop::Reject(Rejection::BadArgument);
const TOO_LARGE: Stop = Stop::Reject(Rejection::TooLarge);

#[derive(Clone, Copy)]
enum Work {
    Goal(Action),
    /// An arithmetic operation. Its arguments are the result, then the operands.
    Compute(Operator),
    /// A running merger. Its arguments are the output, then the inputs that are still open.
    Forward,
}

struct Process {
    work: Work,
    arguments: Vec<Cell>,
}

/// The values of a clause's variables.
#[derive(Default)]
struct Bindings(Vec<Option<Cell>>);

impl Bindings {
    fn slot(&mut self, variable: usize) -> &mut Option<Cell> {
        self.0.resize(self.0.len().max(variable + 1), None);
        &mut self.0[variable]
    }
}

struct Machine<'a> {
    program: &'a Program,
    schedule: Schedule,
    heap: Heap,
    ready: VecDeque<Process>,
    /// The waiting processes; a hook is an index here. A resumed one leaves `None` for its other hooks.
    suspended: Vec<Option<Process>>,
    choices: Vec<Choice<'a>>,
    reductions: u64,
    has_shoen: bool,
}

impl Machine<'_> {
    fn run(program: &Program, schedule: Schedule, budget: usize) -> Result<Expected, Rejection> {
        let mut machine = Machine {
            program,
            schedule,
            heap: Heap::new(budget),
            ready: VecDeque::new(),
            suspended: Vec::new(),
            choices: Vec::new(),
            // `main`, which only the printed source has, counts too.
            reductions: program.stream.reductions(),
            has_shoen: false,
        };
        let silent = |ending| Ok(Expected { ending, output: String::new(), reductions: None });
        machine.finish().or_else(|stop| match stop {
            Stop::Suspend(_) => silent(Ending::Deadlock),
            Stop::Fail => silent(Ending::Failure),
            Stop::Reject(rejection) => Err(rejection),
        })
    }

    fn finish(&mut self) -> Step<Expected> {
        let result = self.heap.variable();
        self.spawn(Work::Goal(Action::Call(ENTRY)), vec![result]);
        while let Some(process) = self.next_process() {
            self.heap.spend(1)?;
            match self.step(&process) {
                Err(Stop::Suspend(variables)) => {
                    self.heap.hook(&variables, self.suspended.len());
                    self.suspended.push(Some(process));
                }
                outcome => outcome?,
            }
            let woken = self.heap.woken.drain(..);
            self.ready.extend(woken.filter_map(|hook| self.suspended[hook].take()));
        }
        self.choices.iter().try_for_each(|choice| choice.confirm(&mut self.heap))?;
        let output = print::data(&self.heap.printable(result)?) + "\n";
        // A merger's open input is no deadlock.
        if self.suspended.iter().flatten().any(|process| !matches!(process.work, Work::Forward)) {
            return Ok(Expected { ending: Ending::Deadlock, output, reductions: None });
        }
        let reductions = (!self.has_shoen).then_some(self.reductions);
        Ok(Expected { ending: Ending::Done, output, reductions })
    }

    fn next_process(&mut self) -> Option<Process> {
        if self.ready.is_empty() {
            self.turn_mergers();
        }
        match self.schedule {
            Schedule::Forward => self.ready.pop_back(),
            Schedule::Backward => self.ready.pop_front(),
        }
    }

    fn spawn(&mut self, work: Work, arguments: Vec<Cell>) {
        self.ready.push_back(Process { work, arguments });
    }

    fn step(&mut self, process: &Process) -> Step<()> {
        let arguments = &process.arguments[..];
        match process.work {
            Work::Goal(action) => self.perform(action, arguments),
            Work::Compute(operator) => {
                let value = arithmetic::apply(&mut self.heap, operator, &arguments[1..])?;
                self.heap.unify(arguments[0], value)
            }
            Work::Forward => self.forward(arguments[0], &arguments[1..]),
        }
    }

    fn reduce(&mut self, predicate: PredicateId, arguments: &[Cell]) -> Step<()> {
        let clauses = &self.program.predicates[predicate].clauses;
        for group in clauses.chunk_by(|_, next| !next.after_otherwise) {
            let mut awaited = Vec::new();
            for clause in group {
                match guard::try_clause(&mut self.heap, clause, arguments) {
                    Ok(Some(bindings)) => {
                        if self.schedule == Schedule::Backward {
                            self.choices.push(Choice {
                                group,
                                chosen: clause,
                                arguments: arguments.to_vec(),
                            });
                        }
                        return self.commit(clause, bindings);
                    }
                    Ok(None) => {}
                    Err(Stop::Suspend(variables)) => awaited.extend(variables),
                    Err(rejection) => return Err(rejection),
                }
            }
            if !awaited.is_empty() {
                return Err(Stop::Suspend(awaited));
            }
        }
        Err(Stop::Fail)
    }

    fn commit(&mut self, clause: &Clause, mut bindings: Bindings) -> Step<()> {
        self.reductions += 1;
        for goal in clause.body.iter().rev() {
            let arguments = self.build_all(&goal.arguments, &mut bindings);
            self.spawn(Work::Goal(goal.action), arguments);
        }
        self.heap.spend(clause.body.len())
    }

    fn build_all(&mut self, terms: &[Term], bindings: &mut Bindings) -> Vec<Cell> {
        terms.iter().map(|term| self.build(term, bindings)).collect()
    }

    fn build(&mut self, term: &Term, bindings: &mut Bindings) -> Cell {
        match term {
            Term::Variable(number) => {
                *bindings.slot(*number).get_or_insert_with(|| self.heap.variable())
            }
            Term::Integer(value) => self.heap.new_integer(*value),
            Term::Float(value) => self.heap.new_float(*value),
            Term::Compound(Shape::Operation(operator), operands) => {
                let result = self.heap.variable();
                let mut arguments = self.build_all(operands, bindings);
                arguments.insert(0, result);
                self.spawn(Work::Compute(*operator), arguments);
                result
            }
            Term::Compound(shape, arguments) => {
                let elements = self.build_all(arguments, bindings);
                self.heap.new_compound(*shape, elements)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ast::{Goal, Guard, Predicate, Test};

    const X: Term = Term::Variable(0);
    const Y: Term = Term::Variable(1);

    fn clause(head: &[Term], guards: &[Guard], body: &[Goal]) -> Clause {
        Clause {
            after_otherwise: false,
            head: head.into(),
            guards: guards.into(),
            body: body.into(),
        }
    }

    fn answer(guards: &[Guard], name: &'static str) -> Clause {
        clause(&[X, Y], guards, &[Action::Unify.of([Y, Term::atom(name)])])
    }

    /// `p0(Y) :- p1(X, Y), Later.`, with these clauses for `p1`.
    fn run(later: &[Goal], clauses: &[Clause]) -> Result<String, Rejection> {
        let body = [&[Action::Call(1).of([X, Y])], later].concat();
        let predicates = [vec![clause(&[Y], &[], &body)], clauses.into()]
            .map(|clauses| Predicate { clauses, is_conditional: false });
        let program = Program { predicates: predicates.into(), ..Program::default() };
        evaluate_within(&program, 1000).map(|expected| expected.to_string())
    }

    #[test]
    fn otherwise_waits_until_the_clauses_above_fail() {
        let one = answer(&[Test::Match.of([X, Term::Integer(1)])], "one");
        let clauses = [one, Clause { after_otherwise: true, ..answer(&[], "other") }];
        let bind = |value| [Action::Unify.of([X, Term::Integer(value)])];
        assert_eq!(run(&bind(1), &clauses).unwrap(), "one in 3 reductions");
        assert_eq!(run(&bind(2), &clauses).unwrap(), "other in 3 reductions");
        assert_eq!(run(&[], &clauses).unwrap(), "a deadlock");
        assert_eq!(run(&bind(2), &clauses[..1]).unwrap(), "a failure");
    }

    #[test]
    fn a_real_choice_and_an_endless_loop_are_rejected() {
        assert_eq!(run(&[], &[answer(&[], "a"), answer(&[], "b")]), Err(Rejection::Indeterminate));
        // Here the first clause is passed over only because its input comes late.
        let late = [Action::Unify.of([X, Operator::Negate.of([Term::Integer(1)])])];
        let racing = [answer(&[Test::Wait.of([X])], "a"), answer(&[], "b")];
        assert_eq!(run(&late, &racing), Err(Rejection::Indeterminate));
        let twins = [answer(&[Test::Wait.of([X])], "a"), answer(&[], "a")];
        assert_eq!(run(&late, &twins).unwrap(), "a in 3 reductions");
        let endless = clause(&[X, Y], &[], &[Action::Call(1).of([X, Y])]);
        assert_eq!(run(&[], &[endless]), Err(Rejection::TooLarge));
    }

    #[test]
    fn an_update_leaves_the_old_vector() {
        let vector = Term::Compound(Shape::Vector, vec![Term::Integer(1), Term::Integer(2)]);
        let new = Term::Variable(2);
        let body = [
            Action::SetVectorElement.of([X, Term::Integer(1), Term::Integer(-9), new.clone()]),
            Action::Unify.of([Y, Term::list(vec![X, new])]),
        ];
        let printed = run(&[Action::Unify.of([X, vector])], &[clause(&[X, Y], &[], &body)]);
        assert_eq!(printed.unwrap(), "[{1,2},{1,-9}] in 3 reductions");
    }
}
