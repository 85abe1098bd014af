//! Dividing a stack of goals between two processors, so that neither has to follow the other step by step.
//!
//! Goals that can run go to each side in turn. One that lacks something goes to the side that makes it. One
//! that needs both sides is a *join*: it is set aside until its inputs are there, for if it ran, it would
//! suspend at every step, and so would all that it forks.

use rustc_hash::FxHashMap;

use super::readiness::{Readiness, Survey, unbound_needs};
use super::speculation::Speculations;
use crate::abi::{Cell, Goal};
use crate::program::Record;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Kept,
    Given,
    Join,
}

/// What a goal needs before it can run.
enum Dependence {
    None,
    On(Side),
    /// On several sides, or on something that is not among the goals.
    Unclear,
}

/// One pass over some ready goals, in the order in which they would run.
pub(super) struct Division<'a> {
    survey: &'a mut Survey,
    speculations: &'a mut Speculations,
    /// The processor's count of reductions, and the time.
    reductions: u64,
    now_micros: u64,
    /// Where the goal is that has each unbound variable as an argument, and so presumably binds it.
    makers: FxHashMap<Cell, Side>,
    has_given: bool,
    /// Whether a goal that can run has been kept, apart from the top one.
    pub has_kept: bool,
    gives_next: bool,
    /// The arguments of the goals that it has placed.
    pub words: usize,
}

impl<'a> Division<'a> {
    pub fn new(
        survey: &'a mut Survey,
        speculations: &'a mut Speculations,
        reductions: u64,
        now_micros: u64,
    ) -> Self {
        let makers = FxHashMap::default();
        Self {
            survey,
            speculations,
            reductions,
            now_micros,
            makers,
            has_given: false,
            has_kept: false,
            gives_next: true,
            words: 0,
        }
    }

    /// Begins on a stack with this `top` goal, which stays. Unless `may_leave_only_top`, so does the next that can run.
    pub unsafe fn begin_stack(&mut self, top: Goal, may_leave_only_top: bool) {
        self.place(top, Side::Kept);
        self.gives_next = may_leave_only_top;
    }

    /// Notes that `goal` goes to `side`.
    unsafe fn place(&mut self, goal: Goal, side: Side) -> Side {
        let needs = goal.procedure().profile.needs();
        for (index, argument) in goal.arguments().take(u64::BITS as usize).enumerate() {
            let term = argument.follow();
            if term.is_reference() && needs >> index & 1 == 0 {
                self.makers.insert(term.cell(), side);
            }
        }
        self.words += goal.procedure().arity;
        self.has_given |= side == Side::Given;
        side
    }

    unsafe fn dependence(&mut self, goal: Goal) -> Dependence {
        // Most goals that cannot run show that at once, and nothing of theirs needs a walk.
        for variable in unbound_needs(goal) {
            match self.makers.get(&variable) {
                None => return Dependence::Unclear,
                Some(Side::Join) => return Dependence::On(Side::Join),
                Some(_) => {}
            }
        }
        let procedure = goal.procedure();
        let is_worker =
            procedure.profile.was_born_a_process() && unbound_needs(goal).next().is_none();
        if is_worker && self.speculations.allow(procedure, self.now_micros) {
            return Dependence::None;
        }
        let readiness = self.survey.readiness(goal);
        let may_speculate = match readiness {
            Readiness::Ready => return Dependence::None,
            Readiness::Unknown => return Dependence::Unclear,
            Readiness::Lacking => false,
            Readiness::LackingOperands => true,
            Readiness::Streaming { messages } => {
                self.speculations.is_slow_stream(goal, messages, self.reductions)
            }
        };
        if may_speculate && self.speculations.allow(procedure, self.now_micros) {
            return Dependence::None;
        }
        let mut makers =
            self.survey.lacking.iter().map(|variable| self.makers.get(variable).copied());
        let first = makers.next().flatten();
        first
            .filter(|_| makers.all(|other| other == first))
            .map_or(Dependence::Unclear, Dependence::On)
    }

    /// Where the next goal of a stack goes. Native goals stay: they are short, and some act in the order in
    /// which they come up. A built-in goal only follows others.
    pub unsafe fn side_of(&mut self, goal: Goal) -> Side {
        let procedure = goal.procedure();
        let Some(code) = procedure.code() else { return self.place(goal, Side::Kept) };
        let side = match self.dependence(goal) {
            Dependence::None if code.builtin.is_some() => Side::Kept,
            Dependence::None => {
                self.gives_next ^= true;
                self.has_kept |= self.gives_next;
                if self.gives_next { Side::Kept } else { Side::Given }
            }
            Dependence::On(side) => side,
            Dependence::Unclear if self.has_given => Side::Join,
            Dependence::Unclear => Side::Kept,
        };
        self.place(goal, side);
        // It costs a built-in goal only one suspension to wait where it is.
        if side == Side::Join && code.builtin.is_some() { Side::Kept } else { side }
    }

    /// Whether the next of some joins can now run, after those before it that can.
    pub unsafe fn releases(&mut self, join: Goal) -> bool {
        let can_run =
            matches!(self.dependence(join), Dependence::None | Dependence::On(Side::Given));
        self.place(join, if can_run { Side::Given } else { Side::Join });
        can_run
    }
}
