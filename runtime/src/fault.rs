//! Failures and other exceptions.
//!
//! A fault becomes a goal that raises it, and that goal is deferred. So the output that compiled
//! code had built but not yet published is written first, and the report shows the arguments that
//! the caller had yet to unify.

use serde::{Deserialize, Serialize};

use crate::abi::{Environment, Goal, Kind, Word};
use crate::schedule::Batch;
use crate::shoen::{CALL, Report};
use crate::term::{Printer, View};
use crate::{Atom, Outcome, Position, ProcedureRef, Processor, Stop, Store};

/// How many reductions the goals ahead of a fault may take before it is reported anyway.
const GRACE_REDUCTIONS: u64 = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    /// The program called `shoen:raise`.
    Raised,
}

impl FaultKind {
    const ALL: [Self; 6] = [
        Self::Failure,
        Self::Unification,
        Self::Type,
        Self::Arithmetic,
        Self::System,
        Self::Raised,
    ];

    /// In the mask of a shōen.
    pub const fn bit(self) -> i64 {
        1 << self as i64
    }

    /// In a report.
    const fn name(self) -> &'static str {
        ["failure", "unification", "type_error", "arithmetic", "system_error", "raised"]
            [self as usize]
    }
}

/// An exception that nothing caught.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
        self.raise(
            term,
            (procedure, line),
            (FaultKind::Unification, FaultKind::Unification.bit()),
            "unification failed",
        );
    }

    #[cold]
    pub(crate) fn raise_on(&mut self, goal: Goal, kind: FaultKind, detail: &str) {
        self.raise_at(goal, goal.procedure().position.line, kind, detail);
    }

    pub(crate) fn raise_own(&mut self, goal: Goal, information: Word, bits: i64) {
        let (procedure, term) = (goal.procedure(), self.goal_term(goal));
        self.free_goal(goal);
        let detail = format!(
            "nothing catches the exception {}",
            Printer::new(&self.image).brief(information)
        );
        self.raise(term, (procedure, procedure.position.line), (FaultKind::Raised, bits), &detail);
    }

    fn raise_at(&mut self, goal: Goal, line: u32, kind: FaultKind, detail: &str) {
        let (procedure, term) = (goal.procedure(), self.goal_term(goal));
        self.clean_up_after(goal);
        self.free_goal(goal);
        self.raise(term, (procedure, line), (kind, kind.bit()), detail);
    }

    /// The goal that raises an exception about `term`, with its place in the source, its kind and bits.
    pub(crate) fn raising_goal(
        &mut self,
        term: Word,
        (procedure, line): (ProcedureRef, u32),
        (kind, bits): (FaultKind, i64),
        detail: &str,
    ) -> Goal {
        let (detail, procedure) =
            (self.string(detail.as_bytes()), Word::predicate(procedure.number));
        let [kind, bits, line] = [kind as i64, bits, line.into()].map(Word::integer);
        self.goal_with(self.image.raise, &[kind, bits, detail, term, procedure, line, Word::ZERO])
    }

    fn raise(
        &mut self,
        term: Word,
        place: (ProcedureRef, u32),
        kind: (FaultKind, i64),
        detail: &str,
    ) {
        let raise = self.raising_goal(term, place, kind, detail);
        self.defer(raise);
        if self.environment().is_root() {
            let due = self.statistics.reductions + GRACE_REDUCTIONS;
            self.pending_fault.get_or_insert(PendingFault { raise, due });
        }
    }

    /// The goal as the source would write it. It shares the goal's arguments.
    pub(crate) fn goal_term(&mut self, goal: Goal) -> Word {
        self.call_term(goal.procedure(), &goal.arguments().collect::<Vec<_>>())
    }

    pub(crate) fn call_term(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Word {
        let arguments: Vec<Word> = arguments
            .iter()
            .copied()
            .take(procedure.native().map_or(usize::MAX, |native| native.shown))
            .map(Word::marked)
            .collect();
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

    /// Whether another cluster may throw this goal of a native predicate.
    pub(crate) fn may_be_thrown(&self, procedure: ProcedureRef, arguments: &[Word]) -> bool {
        let [kind, bits, _, _, place, line, _] = *arguments else {
            return procedure != self.image.hook;
        };
        let is_kind =
            kind.as_integer().is_some_and(|kind| (0..FaultKind::ALL.len() as i64).contains(&kind));
        procedure != self.image.raise
            || is_kind
                && bits.is_integer()
                && arguments[2].has_header(Kind::String)
                && place.is(Kind::Predicate)
                && line.is_integer()
    }

    /// The body of the goal that raises a fault: tells a shōen of it, or else ends the run. Its last
    /// argument is 0, or the variable for the substitute if it comes from a foster-parent.
    pub(crate) fn report_fault(&mut self, arguments: &mut [Word]) -> Result<(), Stop> {
        let [kind, bits, _, term, procedure, _, given] = *arguments else {
            unreachable!("it has seven modes")
        };
        let (environment, site) =
            (self.environment(), self.image.procedure(procedure.payload() as u32));
        let substitute = if given.is_integer() { self.variable().marked() } else { given };
        let is_caught = self.with_shoens(|pe, shoens| {
            let outermost = shoens.lineage(environment.shoen).last();
            if shoens.is_aborted(environment.shoen) {
                return true;
            } else if let Some(handler) = shoens.handler(environment.shoen, bits.integer_value()) {
                let information = || term.follow().fields().next_back()?.follow().fields().next();
                let kind = match FaultKind::ALL[kind.integer_value() as usize] {
                    FaultKind::Raised => pe.compound("raised", &[information().unwrap_or(term)]),
                    kind => pe.atom_named(kind.name()),
                };
                shoens.tell(
                    handler,
                    Report::Message(pe.compound("exception", &[kind, term, substitute])),
                );
                return true;
            }
            let Some((shoen, foster)) =
                outermost.and_then(|id| Some((id, shoens[id].foster.as_ref()?)))
            else {
                return false;
            };
            let raise = pe.goal_with(pe.image.raise, &[&arguments[..6], &[substitute]].concat());
            let top = pe.throwing_goal(raise, foster.name.home, Word::NIL);
            top.set_next(None);
            shoens.count(shoen, 1, 0);
            shoens.released.push(Batch { environment: Environment { shoen, ..environment }, top });
            true
        });
        if !is_caught {
            self.let_output_finish()?;
            return Err(self.halt(self.fault_of(|index| arguments[index])));
        }
        if given.is_integer() {
            let module = Word::atom(self.image.atoms.intern(site.caller.as_bytes()));
            self.spawn(self.image.companion(site, &CALL), &[substitute, module]);
        }
        Ok(())
    }

    pub(crate) fn overdue_fault(&mut self) -> Option<Outcome> {
        let due = self.pending_fault.as_ref()?.due;
        (self.statistics.reductions >= due).then(|| self.take_pending_fault())?
    }

    /// The first fault of the run, if it is yet to be reported.
    pub(crate) fn take_pending_fault(&mut self) -> Option<Outcome> {
        let raise = self.pending_fault.take()?.raise;
        Some(self.fault_of(|index| raise.argument(index)))
    }

    fn fault_of(&self, argument: impl Fn(usize) -> Word) -> Outcome {
        let [kind, _, detail, term, procedure, line] = std::array::from_fn(argument);
        let file = self.image.procedure(procedure.payload() as u32).position.file.clone();
        Outcome::Fault(Fault {
            kind: FaultKind::ALL[kind.integer_value() as usize],
            detail: String::from_utf8_lossy(&detail.bytes()).into_owned(),
            goal: Printer::new(&self.image).brief(term),
            position: Position { file, line: line.integer_value() as u32 },
        })
    }
}
