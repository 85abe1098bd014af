//! Failures and other exceptions.
//!
//! A fault becomes a goal that raises it, and that goal is deferred. So the output that compiled
//! code had built but not yet published is written first, and the report shows the arguments that
//! the caller had yet to unify.

use crate::abi::{Goal, Word};
use crate::term::{Printer, View};
use crate::{Atom, Outcome, Position, ProcedureRef, Processor, Stop, Store};

/// How many reductions the goals ahead of a fault may take before it is reported anyway.
const GRACE_REDUCTIONS: u64 = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// No clause matches a goal.
    Failure,
    Unification,
    /// An argument of a built-in has the wrong type or is out of range.
    Type,
    /// A division by zero.
    Arithmetic,
    /// The operating system refused something that has no result argument to say so.
    System,
}

impl FaultKind {
    const ALL: [Self; 5] =
        [Self::Failure, Self::Unification, Self::Type, Self::Arithmetic, Self::System];
}

/// An exception that nothing caught.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// The cause, in words.
    pub detail: String,
    /// The goal with its arguments.
    pub goal: String,
    pub position: Position,
}

pub(crate) struct PendingFault {
    raise: Goal,
    due: u64,
}

impl Processor {
    /// `goal`, which is off every list, has no clause that matches.
    #[cold]
    pub fn fail(&mut self, goal: Goal) {
        match goal.procedure().code().and_then(|code| code.builtin) {
            Some(_) => self.raise_on(
                goal,
                FaultKind::Type,
                "an argument has the wrong type or is out of range",
            ),
            None => self.raise_on(goal, FaultKind::Failure, "no clause matches the goal"),
        }
    }

    /// The guard of `goal` divided by zero at `line`.
    #[cold]
    pub fn fail_division(&mut self, goal: Goal, line: u32) {
        self.clear_waits();
        self.raise_at(goal, line, FaultKind::Arithmetic, "division by zero");
    }

    #[cold]
    pub(crate) fn fail_unification(
        &mut self,
        left: Word,
        right: Word,
        procedure: ProcedureRef,
        line: u32,
    ) {
        let term = self.compound("=", &[left, right]);
        self.raise(term, procedure, line, FaultKind::Unification, "unification failed");
    }

    #[cold]
    pub(crate) fn raise_on(&mut self, goal: Goal, kind: FaultKind, detail: &str) {
        self.raise_at(goal, goal.procedure().position.line, kind, detail);
    }

    fn raise_at(&mut self, goal: Goal, line: u32, kind: FaultKind, detail: &str) {
        let (procedure, term) = (goal.procedure(), self.goal_term(goal));
        self.free_goal(goal);
        self.raise(term, procedure, line, kind, detail);
    }

    fn raise(
        &mut self,
        term: Word,
        procedure: ProcedureRef,
        line: u32,
        kind: FaultKind,
        detail: &str,
    ) {
        let (kind, detail) = (Word::integer(kind as i64), self.string(detail.as_bytes()));
        let arguments =
            [kind, detail, term, Word::predicate(procedure.number), Word::integer(line.into())];
        let raise = self.goal_with(self.image.raise, &arguments);
        self.defer(raise);
        let due = self.statistics.reductions + GRACE_REDUCTIONS;
        self.pending_fault.get_or_insert(PendingFault { raise, due });
    }

    /// The goal as the source would write it. It shares the goal's arguments.
    pub(crate) fn goal_term(&mut self, goal: Goal) -> Word {
        let procedure = goal.procedure();
        let arguments: Vec<Word> = goal.arguments().map(Word::marked).collect();
        if let Some(template) = procedure.code().and_then(|code| code.builtin) {
            return self.instantiate(template, &arguments);
        }
        let term =
            self.functor(self.image.atoms.intern(procedure.name.name.as_bytes()), &arguments);
        let module = Word::atom(self.image.atoms.intern(procedure.name.module.as_bytes()));
        self.compound(":", &[module, term])
    }

    /// A copy of `template` with `arguments` for its `'$'(N)`.
    fn instantiate(&mut self, template: Word, arguments: &[Word]) -> Word {
        let root = self.cons(template, Word::NIL).cell();
        let mut pending = vec![root];
        while let Some(field) = pending.pop() {
            let term = field.get(0).marked();
            let fields: Vec<Word> = term.fields().collect();
            let copy = match (term.view(), &fields[..]) {
                (View::Functor(Atom::PLACEHOLDER, _), &[index])
                    if let Some(&argument) =
                        index.as_integer().and_then(|index| arguments.get(index as usize)) =>
                {
                    field.set(0, argument);
                    continue;
                }
                (View::Functor(name, _), _) => self.functor(name, &fields),
                (View::List(car, cdr), _) => self.cons(car, cdr),
                _ => continue,
            };
            field.set(0, copy);
            let first = usize::from(copy.is_boxed());
            pending.extend((0..fields.len()).map(|index| copy.cell().offset(first + index)));
        }
        root.get(0)
    }

    /// The body of the goal that raises a fault.
    pub(crate) fn report_fault(&mut self, _arguments: &mut [Word]) -> Result<(), Stop> {
        self.let_writers_finish()?;
        match self.take_pending_fault() {
            Some(outcome) => Err(self.halt(outcome)),
            None => Ok(()),
        }
    }

    pub(crate) fn overdue_fault(&mut self) -> Option<Outcome> {
        let due = self.pending_fault.as_ref()?.due;
        (self.statistics.reductions >= due).then(|| self.take_pending_fault())?
    }

    /// The first fault of the run, if it is yet to be reported.
    pub(crate) fn take_pending_fault(&mut self) -> Option<Outcome> {
        let raise = self.pending_fault.take()?.raise;
        let [kind, detail, term, procedure, line] =
            std::array::from_fn(|index| raise.argument(index));
        let file = self.image.procedure(procedure.payload() as u32).position.file.clone();
        Some(Outcome::Fault(Fault {
            kind: FaultKind::ALL[kind.integer_value() as usize],
            detail: String::from_utf8_lossy(&detail.bytes()).into_owned(),
            goal: Printer::new(&self.image).brief(term),
            position: Position { file, line: line.integer_value() as u32 },
        }))
    }
}
