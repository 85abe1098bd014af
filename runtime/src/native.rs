//! Predicates that are written in Rust.

use std::os::fd::RawFd;
use std::time::Instant;

use crate::abi::{Goal, REDUCTION, Word};
use crate::schedule::Event;
use crate::{FaultKind, Host, ProcedureRef, Processor, Store};

pub const MAX_NATIVE_ARITY: usize = 8;

/// Why a native predicate has not finished. Unless it is an error, it will be called again from the
/// start, with its inputs as it has left them.
pub enum Stop {
    /// It waits for the variables that it has pushed. See [`Processor::wait_for`].
    Wait,
    /// It waits until this variable is bound or some goal waits for it. Needs [`Native::on_demand`].
    Demand(Word),
    Readable(RawFd),
    Writable(RawFd),
    Until(Instant),
    /// It gives way to the scheduler.
    Again,
    Error(FaultKind, Box<str>),
    /// A program's own exception, with the bits that a shōen's mask is tested against.
    Raise(Word, i64),
}

impl Stop {
    pub fn error(kind: FaultKind, detail: impl Into<Box<str>>) -> Self {
        Self::Error(kind, detail.into())
    }
}

/// Takes the arguments, and on success leaves each output in its place.
pub type NativeFn = fn(&mut Processor, &mut [Word]) -> Result<(), Stop>;

/// A predicate in Rust. It counts no reduction, and no collection happens while it runs.
pub struct Native {
    pub module: &'static str,
    pub name: &'static str,
    /// One for each argument: `+` is waited for and dereferenced, `?` is passed as it is, and `-` is
    /// an output, which is unified with the caller's argument afterwards.
    pub modes: &'static [u8],
    pub run: NativeFn,
    /// It keeps the MRB rules for its inputs itself. Otherwise they are marked for it, so that it
    /// may use them and their parts any number of times.
    pub consumes: bool,
    /// A program can tell when it runs, as with `unix:exit`, so it runs from the scheduler, after
    /// all that the goals before it have built is published and the goals they woke have run.
    pub ordered: bool,
    /// It is no deadlock if it waits for ever.
    pub daemon: bool,
    pub on_demand: bool,
    /// The run stays for the time or the signal that it waits for only while some other goal waits too.
    pub background: bool,
    /// It waits for one variable at a time, and is garbage once nothing else can reach that.
    pub collectable: bool,
    /// How many arguments a report shows. The rest are its own state.
    pub shown: usize,
    /// Closes what a goal holds open, if its shōen is aborted.
    pub clean_up: Option<fn(&mut Host, Goal)>,
    /// Tried first on a goal record. It tells whether it has dealt with the goal.
    pub shortcut: Option<fn(&mut Processor, Goal) -> bool>,
}

impl Native {
    pub const fn new(
        module: &'static str,
        name: &'static str,
        modes: &'static str,
        run: NativeFn,
    ) -> Self {
        assert!(modes.len() <= MAX_NATIVE_ARITY);
        let modes = modes.as_bytes();
        Self {
            module,
            name,
            modes,
            run,
            consumes: false,
            ordered: false,
            daemon: false,
            on_demand: false,
            background: false,
            collectable: false,
            shown: modes.len(),
            clean_up: None,
            shortcut: None,
        }
    }

    pub const fn consuming(self) -> Self {
        Self { consumes: true, ..self }
    }

    pub const fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    pub const fn daemon(self) -> Self {
        Self { daemon: true, ..self }
    }

    /// A generator of a lazy stream, which is a daemon too.
    pub const fn on_demand(self) -> Self {
        Self { on_demand: true, ..self.collectable() }
    }

    pub const fn collectable(self) -> Self {
        Self { collectable: true, daemon: true, ..self }
    }

    pub const fn showing(self, shown: usize) -> Self {
        Self { shown, ..self }
    }

    pub const fn cleaning_up(self, clean_up: fn(&mut Host, Goal)) -> Self {
        Self { clean_up: Some(clean_up), ..self }
    }

    pub const fn in_background(self) -> Self {
        Self { background: true, daemon: true, ..self }
    }

    pub const fn with_shortcut(self, shortcut: fn(&mut Processor, Goal) -> bool) -> Self {
        Self { shortcut: Some(shortcut), ..self }
    }

    pub fn is_output(&self, index: usize) -> bool {
        self.modes[index] == b'-'
    }
}

impl Processor {
    /// For a native predicate to return when it needs the value of `variable`.
    pub fn wait_for(&mut self, variable: Word) -> Stop {
        self.push_wait(variable);
        Stop::Wait
    }

    /// `term` with its references followed, once it is bound.
    pub fn bound(&mut self, term: Word) -> Result<Word, Stop> {
        let term = term.follow();
        if term.is_reference() { Err(self.wait_for(term)) } else { Ok(term) }
    }

    /// Whether some goal waits for an unbound variable.
    pub(crate) fn is_demanded(&self, variable: Word) -> bool {
        variable.cell().content() != Word::UNBOUND
    }

    /// Makes ready a goal that carries on the work of the running native predicate, and has its position.
    pub(crate) fn spawn_native(&mut self, native: &'static Native, arguments: &[Word]) {
        self.spawn(self.image.companion(self.running_native, native), arguments);
    }

    /// It is no reduction, yet a cycle of native goals must reach a slit-check.
    #[inline]
    pub(crate) fn count_native_step(&mut self) {
        self.context.limit = self.context.limit.saturating_sub(REDUCTION);
    }

    /// Unifies on behalf of the native predicate that is running.
    #[inline]
    pub fn unify_here(&mut self, left: Word, right: Word) {
        let procedure = self.running_native;
        self.unify(left, right, procedure, procedure.position.line);
    }

    #[inline]
    fn attempt(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
    ) -> Result<(), Stop> {
        for (argument, &mode) in arguments.iter_mut().zip(native.modes) {
            if mode == b'+' {
                *argument = self.dereference(*argument);
                if argument.is_reference() {
                    return Err(self.wait_for(*argument));
                }
            }
            if mode != b'-' && !native.consumes {
                *argument = argument.marked();
            }
        }
        self.count_native_step();
        self.running_native = procedure;
        (native.run)(self, arguments)
    }

    /// Runs a goal of a native predicate that has been taken off the ready-goal stack.
    #[inline]
    pub fn run_native(&mut self, goal: Goal, native: &Native) {
        if !native.shortcut.is_some_and(|shortcut| shortcut(self, goal)) {
            self.run_in_full(goal, native);
        }
    }

    #[inline(never)]
    fn run_in_full(&mut self, goal: Goal, native: &Native) {
        let procedure = goal.procedure();
        let mut buffer = [Word::ZERO; MAX_NATIVE_ARITY];
        let arguments = &mut buffer[..native.modes.len()];
        for (index, argument) in arguments.iter_mut().enumerate() {
            *argument = goal.argument(index);
        }
        let result = self.attempt(procedure, native, arguments);
        for (index, &argument) in arguments.iter().enumerate() {
            if !native.is_output(index) {
                goal.set_argument(index, argument);
            } else if result.is_ok() {
                self.unify_here(goal.argument(index), argument);
            }
        }
        match result {
            Ok(()) => self.free_goal(goal),
            Err(stop) => self.stop_native(goal, stop),
        }
    }

    /// Runs a native predicate on the inputs in the context, and leaves its outputs there.
    pub(crate) fn call_native(&mut self, procedure: ProcedureRef, native: &Native) {
        let mut buffer = [Word::ZERO; MAX_NATIVE_ARITY];
        buffer.copy_from_slice(&self.context.arguments[..MAX_NATIVE_ARITY]);
        let arguments = &mut buffer[..native.modes.len()];
        let result = match native.ordered || self.is_interrupted() {
            true => Err(Stop::Again),
            false => self.attempt(procedure, native, arguments),
        };
        if let Err(stop) = result {
            for index in (0..arguments.len()).filter(|&index| native.is_output(index)) {
                arguments[index] = self.variable();
            }
            let goal = self.goal_with(procedure, arguments);
            self.stop_native(goal, stop);
        }
        self.context.arguments[..MAX_NATIVE_ARITY].copy_from_slice(&buffer);
    }

    #[inline]
    fn stop_native(&mut self, goal: Goal, stop: Stop) {
        match stop {
            Stop::Wait => self.suspend(goal),
            Stop::Demand(variable)
                if variable.is_reference() && self.suspend_alone(goal, variable) => {}
            Stop::Demand(_) | Stop::Again => self.defer(goal),
            Stop::Readable(fd) => self.park(goal, Event::Readable(fd)),
            Stop::Writable(fd) => self.park(goal, Event::Writable(fd)),
            Stop::Until(time) => self.park(goal, Event::Time(time)),
            Stop::Error(kind, detail) => self.raise_on(goal, kind, &detail),
            Stop::Raise(information, bits) => self.raise_own(goal, information, bits),
        }
    }
}
