//! What a program must print, found by running its source clauses in the plainest way.
//!
//! Nothing is reclaimed or updated in place, and pragmas are ignored. A program that fails,
//! deadlocks or strays from what KL1 defines is rejected, so no engine is ever blamed for one.

mod arithmetic;
mod builtins;
mod guard;
mod heap;

use std::collections::VecDeque;
use std::fmt;

use crate::ast::{Action, Clause, ENTRY, Operator, PredicateId, Program, Shape, Term};
use crate::print;
use heap::{Cell, Heap};

/// What every correct run of a program gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expected {
    /// Standard output.
    pub output: String,
    /// Absent if the program runs a shōen, whose report stream has no fixed length.
    pub reductions: Option<u64>,
}

impl fmt::Display for Expected {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.output.trim_end())?;
        self.reductions.map_or(Ok(()), |count| write!(out, " in {count} reductions"))
    }
}

/// Why a program is no fair test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// It runs too long, or makes too large a result, array or float.
    TooLarge,
    /// A goal or a unification fails, or a built-in gets a wrong argument.
    Failure,
    /// Goals are left suspended, or the result is not ground.
    Deadlock,
    /// Two schedules disagree.
    Indeterminate,
}

/// Runs the program under two opposite schedules, which must agree.
pub fn evaluate(program: &Program) -> Result<Expected, Rejection> {
    let first = evaluate_once(program)?;
    let second = Machine::run(program, Schedule::Backward)?;
    if first == second { Ok(first) } else { Err(Rejection::Indeterminate) }
}

/// For a program that is known to be determinate.
pub(crate) fn evaluate_once(program: &Program) -> Result<Expected, Rejection> {
    Machine::run(program, Schedule::Forward)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Schedule {
    /// Goals depth first; clauses and a merger's inputs from first to last.
    Forward,
    /// Goals breadth first; clauses and a merger's inputs from last to first.
    Backward,
}

/// Why a step did not complete.
enum Stop {
    /// On any of these variables.
    Suspend(Vec<Cell>),
    Reject(Rejection),
}

type Step<T> = Result<T, Stop>;

const FAILURE: Stop = Stop::Reject(Rejection::Failure);
const TOO_LARGE: Stop = Stop::Reject(Rejection::TooLarge);

#[derive(Clone, Copy)]
enum Work {
    Goal(Action),
    /// The result comes first, then the operands.
    Compute(Operator),
    /// A merger at work: its output, then the inputs that are still open.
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
    /// Indexed by hook. The first variable to be bound takes the process away.
    suspended: Vec<Option<Process>>,
    reductions: u64,
    has_shoen: bool,
}

impl Machine<'_> {
    fn run(program: &Program, schedule: Schedule) -> Result<Expected, Rejection> {
        let mut machine = Machine {
            program,
            schedule,
            heap: Heap::default(),
            ready: VecDeque::new(),
            suspended: Vec::new(),
            // That of `main`.
            reductions: 1,
            has_shoen: false,
        };
        machine.finish().map_err(|stop| match stop {
            Stop::Suspend(_) => Rejection::Deadlock,
            Stop::Reject(rejection) => rejection,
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
        if self.suspended.iter().any(Option::is_some) {
            return Err(Stop::Reject(Rejection::Deadlock));
        }
        let output = print::data(&self.heap.printable(result)?) + "\n";
        Ok(Expected { output, reductions: (!self.has_shoen).then_some(self.reductions) })
    }

    fn next_process(&mut self) -> Option<Process> {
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
            for index in 0..group.len() {
                let clause = match self.schedule {
                    Schedule::Forward => &group[index],
                    Schedule::Backward => &group[group.len() - 1 - index],
                };
                match guard::try_clause(&mut self.heap, clause, arguments) {
                    Ok(Some(bindings)) => return self.commit(clause, bindings),
                    Ok(None) => {}
                    Err(Stop::Suspend(variables)) => awaited.extend(variables),
                    Err(rejection) => return Err(rejection),
                }
            }
            if !awaited.is_empty() {
                return Err(Stop::Suspend(awaited));
            }
        }
        Err(FAILURE)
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
