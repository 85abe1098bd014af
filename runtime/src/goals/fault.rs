//! Failures and other exceptions.
//!
//! A fault becomes a goal that raises it, and that goal is deferred. So the output that compiled
//! code had built but not yet published is written first, and the report shows the arguments that
//! the caller had yet to unify.

use super::{Fault, FaultKind, Goals, Outcome, Site};
use crate::abi::{Goal, Kind, Store, Word};
use crate::program::{Position, ProcedureRef, Record, Role};
use crate::term::{Printer, Term, with_bytes};

/// How many reductions the goals ahead of a fault may take before it is reported anyway.
const GRACE_REDUCTIONS: u64 = 20_000_000;

/// The first fault outside any shōen, and the count of reductions at which it is reported at the latest.
pub(super) struct PendingFault {
    raise: Goal,
    due: u64,
}

/// The arguments of a goal that raises a fault.
#[derive(Clone, Copy)]
pub(crate) struct Exception {
    pub kind: FaultKind,
    /// What a shōen's mask is tested against.
    pub bits: i64,
    /// The goal that is at fault, as a term.
    pub term: Word,
    pub site: Site,
    /// A string with the cause.
    detail: Word,
    /// The variable for a substitute goal, if a foster-parent has made one already.
    pub substitute: Option<Word>,
}

impl Exception {
    /// `None` unless the arguments are those of such a goal, which another cluster's may not be.
    pub unsafe fn of(goals: &Goals, arguments: &[Word]) -> Option<Self> {
        let [kind, bits, detail, term, procedure, line, substitute] = *arguments else {
            return None;
        };
        let is_valid = detail.has_header(Kind::String) && procedure.is(Kind::Predicate);
        Some(Self {
            kind: *FaultKind::ALL.get(kind.as_integer().filter(|_| is_valid)? as usize)?,
            bits: bits.as_integer()?,
            term,
            site: (goals.image().procedure(procedure.payload() as u32), line.as_integer()? as u32),
            detail,
            substitute: (!substitute.is_integer()).then_some(substitute),
        })
    }

    /// How the run ends if nothing catches it.
    pub unsafe fn outcome(&self, goals: &Goals) -> Outcome {
        let (procedure, line) = self.site;
        Outcome::Fault(Fault {
            kind: self.kind,
            detail: with_bytes(self.detail, |bytes| String::from_utf8_lossy(bytes).into_owned()),
            goal: Printer::new(goals.image()).brief(Term::new(self.term)),
            position: Position { file: procedure.position.file.clone(), line },
        })
    }
}

/// What is wrong with a goal of the library, or a built-in one, for which no clause matches.
unsafe fn wrong_argument(goal: Goal, is_builtin: bool) -> &'static str {
    let has_float = goal
        .arguments()
        .any(|argument| matches!(Term::new(argument).view(), crate::term::View::Float(_)));
    match is_builtin && has_float {
        true => {
            "an argument has the wrong type or is out of range; `:=` takes only integers and `$:=` only floats, and `int(F)` and `float(N)` convert"
        }
        false => "an argument has the wrong type or is out of range",
    }
}

impl Goals {
    /// Raises the failure of `goal`, which is off every list and has no clause that matches.
    #[cold]
    pub unsafe fn fail(&mut self, goal: Goal) {
        let procedure = goal.procedure();
        let is_builtin = procedure.code().is_some_and(|code| code.builtin.is_some());
        match is_builtin || procedure.role() != Role::Program {
            true => self.raise_on(goal, FaultKind::Type, wrong_argument(goal, is_builtin)),
            false => self.raise_on(goal, FaultKind::Failure, "no clause matches the goal"),
        }
    }

    /// Raises the division by zero that the guard of `goal` made at `line`.
    #[cold]
    pub unsafe fn fail_division(&mut self, goal: Goal, line: u32) {
        self.clear_waits();
        self.raise_at(goal, (goal.procedure(), line), FaultKind::Arithmetic, "division by zero");
    }

    #[cold]
    pub(super) unsafe fn fail_unification(
        &mut self,
        left: Word,
        right: Word,
        procedure: ProcedureRef,
        line: u32,
    ) {
        let detail = match procedure.head().or(procedure.native().map(|_| procedure)) {
            Some(called) if !called.name.module.as_bytes().starts_with(b"$") => {
                format!("unification failed in {}:{}", called.name.module, called.name.name)
            }
            _ => "unification failed".into(),
        };
        self.raise_mismatch([left, right], (procedure, line), &detail);
    }

    /// Raises the failure to unify two shared terms.
    pub(crate) unsafe fn raise_mismatch(&mut self, terms: [Word; 2], site: Site, detail: &str) {
        let term = self.compound("=", &terms);
        self.raise(term, site, (FaultKind::Unification, FaultKind::Unification.bit()), detail);
    }

    #[cold]
    pub(crate) unsafe fn raise_on(&mut self, goal: Goal, kind: FaultKind, detail: &str) {
        let place = self.place_of(goal);
        self.raise_at(goal, (place, place.position.line), kind, detail);
    }

    /// Raises a program's own exception.
    pub(crate) unsafe fn raise_own(&mut self, goal: Goal, information: Word, bits: i64) {
        let (procedure, term) = (goal.procedure(), self.goal_term(goal));
        self.free_goal(goal);
        let detail = format!(
            "nothing catches the exception {}",
            Printer::new(self.image()).brief(Term::new(information))
        );
        self.raise(term, (procedure, procedure.position.line), (FaultKind::Raised, bits), &detail);
    }

    unsafe fn raise_at(&mut self, goal: Goal, site: Site, kind: FaultKind, detail: &str) {
        let term = self.goal_term(goal);
        self.drop_goal(goal);
        self.raise(term, site, (kind, kind.bit()), detail);
    }

    /// The goal that raises an exception about `term`, with its place in the source, its kind and bits.
    pub(crate) unsafe fn raising_goal(
        &mut self,
        term: Word,
        (procedure, line): Site,
        (kind, bits): (FaultKind, i64),
        detail: &str,
    ) -> Goal {
        let (detail, procedure) =
            (self.string(detail.as_bytes()), Word::predicate(procedure.anchor().number));
        let [kind, bits, line] = [kind as i64, bits, line.into()].map(Word::integer);
        let raise = self.image().raise();
        self.goal_with(raise, &[kind, bits, detail, term, procedure, line, Word::ZERO])
    }

    unsafe fn raise(&mut self, term: Word, place: Site, kind: (FaultKind, i64), detail: &str) {
        let raise = self.raising_goal(term, place, kind, detail);
        self.defer(raise);
        if self.environment().is_root() {
            let due = self.reductions() + GRACE_REDUCTIONS;
            self.pending_fault.get_or_insert(PendingFault { raise, due });
        }
    }

    /// The first fault of the run, if the goals ahead of it have had their time.
    pub(crate) fn overdue_fault(&mut self) -> Option<Outcome> {
        let due = self.pending_fault.as_ref()?.due;
        (self.reductions() >= due).then(|| self.take_pending_fault())?
    }

    /// The first fault of the run, if it is yet to be reported.
    pub(crate) fn take_pending_fault(&mut self) -> Option<Outcome> {
        let raise = self.pending_fault.take()?.raise;
        // SAFETY: outside any shōen the goal ends the run, so its record is in use until then.
        unsafe { Some(Exception::of(self, &raise.arguments().collect::<Vec<_>>())?.outcome(self)) }
    }
}
