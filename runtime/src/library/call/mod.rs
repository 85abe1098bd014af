//! The narrow context of a native: its builders, and the ways to bind, spawn, wait and raise.

mod run;
mod shoen;
mod system;

use std::ops::{Deref, DerefMut};
use std::os::fd::RawFd;
use std::time::Instant;

pub(crate) use run::Surroundings;

use crate::abi::word::WORD_BYTES;
use crate::abi::{Goal, Word};
use crate::goals::{FaultKind, Goals, Limit, Outcome};
use crate::io::Host;
use crate::program::service::Service;
use crate::program::{Image, Native, ProcedureRef};
use crate::term::{Brand, Elements, Finding, Owned, Scope, Term, Walk, with_versions_fixed};

/// Why a native has not finished. Unless it is an error, it will be called again from the start,
/// with its inputs as it has left them.
pub enum Stop {
    /// It waits for the variables that it has named to [`Call::wait_for`].
    Wait,
    /// It waits until its first argument is bound, or some goal waits for that. This needs
    /// [`Native::on_demand`].
    Demand,
    Readable(RawFd),
    Writable(RawFd),
    Until(Instant),
    /// It gives way to the scheduler.
    Again,
    Error(FaultKind, Box<str>),
    /// Its first argument is a program's own exception, with these bits for a shōen's mask.
    Raise(i64),
    /// It ends the run at once.
    Halt(Box<Outcome>),
    /// It ends the run, once the output of the goals before it is written.
    Finish(Box<Outcome>),
}

impl Stop {
    pub fn error(kind: FaultKind, detail: impl Into<Box<str>>) -> Self {
        Self::Error(kind, detail.into())
    }

    pub fn halt(outcome: Outcome) -> Self {
        Self::Halt(outcome.into())
    }

    pub(super) fn heap_limit() -> Self {
        Self::halt(Outcome::Limit(Limit::Heap))
    }
}

pub type Done<T = ()> = Result<T, Stop>;

/// Takes the arguments, and on success leaves each output in its place.
pub type Run = for<'c> fn(&mut Call<'c>, &mut [Owned<'c>]) -> Done;

/// The body of a native of the library.
#[derive(Clone, Copy)]
pub struct Behaviour {
    run: Run,
    /// Closes what a goal holds open, given its arguments, if it is never to run again.
    clean_up: Option<fn(&mut Host, &[Term])>,
}

pub(super) type Builtin = Native<Behaviour>;

/// See [`Native`] for the modes.
pub(super) const fn builtin(
    module: &'static str,
    name: &'static str,
    modes: &'static str,
    run: Run,
) -> Builtin {
    Native::new(module, name, modes, Behaviour { run, clean_up: None })
}

/// A native of another crate. It consumes its inputs, and reports show none of them.
pub const fn extension(
    module: &'static str,
    name: &'static str,
    modes: &'static str,
    run: Run,
) -> Native<Behaviour> {
    builtin(module, name, modes, run).consuming().showing(0)
}

impl Builtin {
    pub(super) const fn cleaning_up(self, clean_up: fn(&mut Host, &[Term])) -> Self {
        Self { body: Behaviour { clean_up: Some(clean_up), ..self.body }, ..self }
    }
}

/// One run of a native, during which no collection happens. It builds terms as the [`Scope`] that it
/// dereferences to, and can reach nothing else of the processor.
///
/// ```compile_fail,E0616
/// fn reach_the_goals(call: &mut kl1_runtime::library::Call) {
///     call.goals.clear_waits();
/// }
/// ```
pub struct Call<'c> {
    goals: &'c mut Goals,
    surroundings: &'c Surroundings,
    procedure: ProcedureRef,
    brand: Brand<'c>,
}

impl<'c> Deref for Call<'c> {
    type Target = Scope<'c>;

    #[inline]
    fn deref(&self) -> &Scope<'c> {
        // SAFETY: a native cannot collect, and is generic over `'c`, so no other scope has that.
        unsafe { Scope::new_shared(self.goals) }
    }
}

impl<'c> DerefMut for Call<'c> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Scope<'c> {
        // SAFETY: as in `deref`.
        unsafe { Scope::new(self.goals) }
    }
}

impl<'c> Call<'c> {
    /// The image, for longer than the call is borrowed.
    #[inline]
    pub fn program(&self) -> &'c Image {
        &self.surroundings.image
    }

    /// The procedure of this call, which has the caller's place in the source.
    #[inline]
    pub fn procedure(&self) -> ProcedureRef {
        self.procedure
    }

    /// Unifies two terms. A failure is a fault of the caller's line.
    #[inline]
    pub fn unify(&mut self, left: impl Into<Owned<'c>>, right: impl Into<Owned<'c>>) {
        self.unify_at(self.procedure, left.into(), right.into());
    }

    /// Like [`Self::unify`], where a failure is a fault of the line of `site`.
    #[inline]
    pub(super) fn unify_at(&mut self, site: ProcedureRef, left: Owned<'c>, right: Owned<'c>) {
        // SAFETY: both paths are live, and are given up.
        unsafe { self.goals.unify(left.into_word(), right.into_word(), site, site.position.line) }
    }

    /// Raises the failure to unify two terms, with its cause in words. The native goes on.
    pub(super) fn fail_unification(&mut self, left: Term<'c>, right: Term<'c>, detail: &str) {
        let site = (self.procedure, self.procedure.position.line);
        // SAFETY: both terms are live and shared.
        unsafe { self.goals.raise_mismatch([left.word(), right.word()], site, detail) }
    }

    /// What a native returns when it needs the value of `variable`.
    pub fn wait_for(&mut self, variable: Term<'c>) -> Stop {
        let variable = variable.follow().word();
        if !variable.is_reference() {
            return Stop::Again;
        }
        // SAFETY: it is a live reference, and the stack is emptied when the call ends.
        unsafe { self.goals.push_wait(variable) };
        Stop::Wait
    }

    /// `term` with its references followed, once it is bound.
    #[inline]
    pub fn bound(&mut self, term: impl Into<Term<'c>>) -> Done<Term<'c>> {
        let term = term.into().follow();
        if term.word().is_reference() { Err(self.wait_for(term)) } else { Ok(term) }
    }

    /// Makes ready a goal, which runs as soon as a woken one would.
    pub fn spawn(&mut self, procedure: ProcedureRef, arguments: impl Elements<'c>) -> Done {
        self.spawn_at(self.procedure, procedure, arguments)
    }

    /// Like [`Self::spawn`], where a goal of the library is reported at the line of `site`.
    pub(super) fn spawn_at(
        &mut self,
        site: ProcedureRef,
        procedure: ProcedureRef,
        arguments: impl Elements<'c>,
    ) -> Done {
        check_call(procedure, arguments.count())?;
        let procedure = self.program().called_at(procedure, site);
        // SAFETY: the paths are live, are given up, and are as many as the procedure takes.
        unsafe { self.goals.spawn(procedure, arguments.words()) };
        Ok(())
    }

    /// Like [`Self::spawn`] with the elements of a vector, which is reclaimed if this is its only
    /// path. After an error it is still in its place.
    #[inline]
    pub(super) fn spawn_with_vector(
        &mut self,
        procedure: ProcedureRef,
        vector: &mut Owned<'c>,
    ) -> Done {
        let length = vector
            .vector_length()
            .ok_or_else(|| Stop::error(FaultKind::Type, "expected a vector of arguments"))?;
        check_call(procedure, length)?;
        self.procedure.note_target(procedure);
        let procedure = self.program().called_at(procedure, self.procedure);
        let (vector, goals) = (vector.take().into_word(), &mut *self.goals);
        // SAFETY: it is a live vector with an element for each argument, and its path is given up.
        unsafe {
            let goal = goals.new_goal(procedure);
            with_versions_fixed(vector, || {
                let storage = goals.current_storage(vector);
                (0..length)
                    .for_each(|index| goal.set_argument(index, storage.get(index).through(vector)));
            });
            goals.collect(vector);
            goals.push_woken(goal);
        }
        Ok(())
    }

    /// A goal of `native` that carries on the work of this call, and is reported at its place.
    fn goal_of(&mut self, native: &'static Builtin, arguments: impl Elements<'c>) -> Goal {
        assert_eq!(native.modes.len(), arguments.count());
        let procedure = self.program().companion(self.procedure, native);
        // SAFETY: the paths are live, are given up, and are as many as the procedure takes.
        unsafe { self.goals.goal_with(procedure, arguments.words()) }
    }

    /// Makes ready a goal of `native` that carries on the work of this call.
    pub(super) fn start(&mut self, native: &'static Builtin, arguments: impl Elements<'c>) {
        let goal = self.goal_of(native, arguments);
        // SAFETY: the goal is new.
        unsafe { self.goals.push_woken(goal) };
    }

    /// Like [`Self::start`], at a priority that is lower by 1.
    pub(super) fn start_behind(&mut self, native: &'static Builtin, arguments: impl Elements<'c>) {
        let goal = self.goal_of(native, arguments);
        // SAFETY: the goal is new.
        unsafe { self.goals.enqueue_with_lower_priority(goal, 1) };
    }

    pub(super) fn start_merger(&mut self, input: Owned<'c>, output: Owned<'c>) {
        // SAFETY: both paths are live, and are given up.
        unsafe { self.goals.start_merger(self.procedure, input.into_word(), output.into_word()) }
    }

    /// The limit on time or reductions that the run has reached, if any. Long work has to ask.
    pub fn reached_limit(&self) -> Option<Limit> {
        self.goals.limits().reached()
    }

    /// Charges long work to the slice. A step is about a word read or written.
    #[inline]
    pub fn charge(&mut self, steps: usize) {
        self.goals.charge(steps);
        self.goals.note_steps(steps);
    }

    /// Charges the reading of a term's own cell, and of an array's elements, which take `words`.
    #[inline]
    pub(super) fn charge_reading(&mut self, term: Term<'c>, words: usize) {
        self.goals.charge(words);
        // SAFETY: a checked term is live.
        unsafe { self.goals.note_term(term.follow().word()) }
    }

    /// Lets `walk` take this many more steps, and charges those that it takes.
    pub(super) fn advance(&mut self, walk: &mut Walk<'c>, steps: usize) -> Option<Finding<'c>> {
        let before = walk.steps;
        walk.footprint = self.goals.new_footprint();
        let finding = walk.next(before + steps);
        self.goals.charge(walk.steps - before);
        self.goals.add_footprint(&mut walk.footprint);
        finding
    }

    /// Whether every word that is read has to be charged, as on a simulated processor.
    #[inline]
    pub(super) fn is_metered(&self) -> bool {
        self.goals.has_footprint()
    }

    /// Whether the scheduler wants control back, so that work which can be resumed should give way.
    #[inline]
    pub fn is_slice_over(&self) -> bool {
        self.goals.slit_check_is_due()
    }

    /// Makes sure that the heap's limit allows `words` more, for a size that a program has chosen.
    pub fn check_room(&self, words: usize) -> Done {
        let room = self.max_heap_bytes().checked_sub(self.goals.heap().bytes_outside());
        if room.is_some_and(|room| words <= room / WORD_BYTES) {
            Ok(())
        } else {
            Err(Stop::heap_limit())
        }
    }
}

/// Whether a goal of `procedure` may be made with this many arguments of any kind.
#[inline]
fn check_call(procedure: ProcedureRef, arguments: usize) -> Done {
    let is_service = || procedure.native().is_some_and(|native| native.body::<Service>().is_some());
    let detail = match () {
        () if procedure.arity != arguments => {
            format!("{} is given {arguments} arguments", procedure.name)
        }
        () if !procedure.is_linked() || is_service() => {
            format!("{} is not defined", procedure.name)
        }
        () => return Ok(()),
    };
    Err(Stop::error(FaultKind::Type, detail))
}

/// The goal to run after the program, and its arguments.
type Postmortem = Option<(ProcedureRef, Vec<Word>)>;
