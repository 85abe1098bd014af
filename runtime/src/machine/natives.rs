//! Running a goal of a native predicate, and carrying out why it has stopped.

use std::time::{Duration, Instant};

use super::Processor;
use crate::abi::{Goal, Store, Word};
use crate::goals::Outcome;
use crate::io::Event;
use crate::library::{Behaviour, Done, Stop};
use crate::program::{MAX_NATIVE_ARITY, Native, ProcedureRef, Record, service};

/// What a goal that ends the run allows the joins, some of which may have come before it.
const REDUCTIONS_FOR_JOINS: u64 = 16_000_000;

impl Processor {
    /// Prepares the arguments as the modes say, and runs the body if the inputs are there.
    #[inline(always)]
    unsafe fn attempt(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
    ) -> Done {
        for (argument, &mode) in arguments.iter_mut().zip(native.modes) {
            if mode == b'-' {
                *argument = Word::ZERO;
                continue;
            } else if mode == b'+' {
                *argument = self.dereference(*argument);
                if argument.is_reference() {
                    self.push_wait(*argument);
                    return Err(Stop::Wait);
                }
            }
            if !native.consumes {
                *argument = argument.marked();
            }
        }
        self.run_body(procedure, native, arguments)
    }

    #[inline(always)]
    unsafe fn run_body(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
    ) -> Done {
        self.count_native_step();
        match native.body::<Behaviour>() {
            Some(behaviour) => {
                behaviour.run(&mut self.goals, &self.cluster.surroundings, procedure, arguments)
            }
            None => self.run_service(procedure, native, arguments),
        }
    }

    /// Runs a goal of a native predicate that has been taken off the ready-goal stack.
    #[inline]
    pub unsafe fn run_native(&mut self, goal: Goal, native: &Native) {
        if !(std::ptr::addr_eq(native, &service::MERGE) && self.forward_one(goal)) {
            self.run_in_full(goal, native);
        }
    }

    #[inline(never)]
    unsafe fn run_in_full(&mut self, goal: Goal, native: &Native) {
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
                self.unify(goal.argument(index), argument, procedure, procedure.position.line);
            }
        }
        match result {
            Ok(()) => self.free_goal(goal),
            Err(stop) => self.stop_native(goal, stop),
        }
    }

    /// Runs a native predicate on the inputs in the context, and leaves its outputs there.
    pub(super) unsafe fn call_native(&mut self, procedure: ProcedureRef, native: &Native) {
        let mut buffer = [Word::ZERO; MAX_NATIVE_ARITY];
        let arguments = &mut buffer[..native.modes.len()];
        // A wider load of words that were just stored one by one would stall.
        for (index, argument) in arguments.iter_mut().enumerate() {
            *argument = std::ptr::read_volatile(&self.context().arguments[index]);
        }
        let result = match native.ordered || self.is_interrupted() {
            true => Err(Stop::Again),
            false => self.attempt(procedure, native, arguments),
        };
        if let Err(stop) = result {
            self.stop_call(procedure, native, arguments, stop);
        }
        for (index, &argument) in
            arguments.iter().enumerate().filter(|&(index, _)| native.is_output(index))
        {
            self.context_mut().arguments[index] = argument;
        }
    }

    /// Like [`Self::call_native`], where compiled code has prepared the arguments.
    #[inline(always)]
    pub(super) unsafe fn call_prepared(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
    ) {
        let result = if self.is_interrupted() {
            Err(Stop::Again)
        } else {
            self.run_body(procedure, native, arguments)
        };
        if let Err(stop) = result {
            self.stop_call(procedure, native, arguments, stop);
        }
    }

    /// Makes a goal of a call that has not finished, with a variable for each output.
    #[inline(never)]
    unsafe fn stop_call(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
        stop: Stop,
    ) {
        for index in (0..arguments.len()).filter(|&index| native.is_output(index)) {
            arguments[index] = self.variable();
        }
        let goal = self.goal_with(procedure, arguments);
        self.stop_native(goal, stop);
    }

    #[inline]
    unsafe fn stop_native(&mut self, goal: Goal, stop: Stop) {
        match stop {
            Stop::Wait => self.suspend(goal),
            Stop::Again => self.defer(goal),
            stop => self.stop_otherwise(goal, stop),
        }
    }

    #[inline(never)]
    unsafe fn stop_otherwise(&mut self, goal: Goal, stop: Stop) {
        let first = goal.arguments().next().unwrap_or(Word::NIL);
        match stop {
            Stop::Wait => self.suspend(goal),
            Stop::Demand
                if let variable = first.follow()
                    && variable.is_reference()
                    && self.suspend_alone(goal, variable) => {}
            Stop::Demand | Stop::Again => self.defer(goal),
            Stop::Readable(fd) => {
                self.cluster.outside.park(&mut self.goals, goal, Event::Readable(fd))
            }
            Stop::Writable(fd) => {
                self.cluster.outside.park(&mut self.goals, goal, Event::Writable(fd))
            }
            Stop::Until(time) => {
                self.cluster.outside.park(&mut self.goals, goal, Event::Time(time))
            }
            Stop::Error(kind, detail) => self.raise_on(goal, kind, &detail),
            Stop::Raise(bits) => self.raise_own(goal, first, bits),
            Stop::Halt(outcome) => {
                self.halt(*outcome);
                self.defer(goal);
            }
            Stop::Finish(outcome) => {
                self.finish(*outcome);
                self.defer(goal);
            }
        }
    }

    /// How the run is to end, if a goal has waited long enough to end it.
    pub(super) fn overdue_ending(&mut self) -> Option<Outcome> {
        let now = self.reductions();
        self.ending.take_if(|&mut (_, due)| now >= due).map(|(outcome, _)| outcome)
    }

    /// Ends the run for a goal, unless that has to try again. On one processor the goals before it
    /// have had their turn, and this brings about the same: the joins and the others get a moment to finish, and
    /// the streams that were waiting for room write the messages that they have been sent.
    fn finish(&mut self, outcome: Outcome) {
        const GRACE: Duration = Duration::from_millis(100);
        if self.adopt_all(self.cluster.team.joins.take_all()) {
            let due = self.reductions() + REDUCTIONS_FOR_JOINS;
            self.ending.get_or_insert((outcome, due));
            return;
        }
        let cluster = &self.cluster;
        if cluster.team.is_shared()
            && cluster.world.threads.is_none()
            && self.ending_since.get_or_insert_with(Instant::now).elapsed() < GRACE
        {
            std::thread::sleep(Duration::from_micros(50));
        } else if cluster.outside.wake_writers(&mut self.goals) {
            cluster.outside.host().set_ending(true);
        } else {
            self.halt(outcome);
        }
    }
}
