//! The stream merger: one goal for each input stream, all sharing the tail of the output.

use super::Goals;
use crate::abi::merger::{OPEN_INPUTS, OUTPUT};
use crate::abi::{Cell, Goal, Kind, Store, Word};
use crate::program::{ProcedureRef, Record, service};
use crate::term::elements;

/// How many messages one input forwards before it lets other goals run.
const BATCH: usize = 4096;

/// How far the goal of one input has come.
pub(crate) enum Merging {
    /// The input is closed, or has been replaced with others.
    Done,
    /// It waits for the variable on the suspension stack.
    Waiting,
    /// It has more messages, and gives way to other goals.
    Paused,
    /// The input is neither a list nor a vector.
    Malformed,
}

impl Goals {
    /// Starts a merger whose faults are reported at the place of `site`.
    pub(crate) unsafe fn start_merger(&mut self, site: ProcedureRef, input: Word, output: Word) {
        let state = self.boxed(Word::special(Kind::State, 2)).marked();
        state.cell().set(OUTPUT, output);
        state.cell().set(OPEN_INPUTS, Word::integer(1));
        self.spawn(self.image().companion(site, &service::MERGE), &[input, state]);
    }

    #[inline(always)]
    unsafe fn replace_output(&self, state: Cell, tail: Word) -> Word {
        if self.is_shared() {
            return state.offset(OUTPUT).swap(tail);
        }
        let output = state.get(OUTPUT);
        state.set(OUTPUT, tail);
        output
    }

    /// Passes on the first message of `input`, and gives the rest.
    #[inline(always)]
    unsafe fn forward(&mut self, input: Word, state: Cell, merger: ProcedureRef) -> Word {
        let (rest, tail) = (input.cell().get(1).through(input), self.variable());
        let message =
            if input.is_marked() { self.cons(input.cell().get(0).marked(), tail) } else { input };
        message.cell().set(1, tail);
        let output = self.replace_output(state, tail);
        self.unify_output(output, message, merger);
        rest
    }

    /// The usual case of a merger's goal: it is woken by one message, and nothing else waits for
    /// the next. Tells whether that was so, and the goal waits again.
    #[inline]
    pub(crate) unsafe fn forward_one(&mut self, goal: Goal) -> bool {
        let mut input = self.dereference(goal.argument(0));
        if input.is_list() {
            input = self.forward(input, goal.argument(1).cell(), goal.procedure());
            self.count_native_step();
        }
        goal.set_argument(0, input);
        input.is_reference() && self.suspend_alone(goal, input)
    }

    /// Forwards the messages that `input` has, and leaves the rest of it in its place.
    pub(crate) unsafe fn merge(
        &mut self,
        merger: ProcedureRef,
        input: &mut Word,
        state: Word,
    ) -> Merging {
        for _ in 0..BATCH {
            *input = self.dereference(*input);
            self.note_term(*input);
            if input.is_list() {
                *input = self.forward(*input, state.cell(), merger);
            } else if input.is_reference() {
                self.push_wait(*input);
                return Merging::Waiting;
            } else {
                return self.replace_input(merger, *input, state);
            }
        }
        Merging::Paused
    }

    /// Closes an input that is `[]`, or replaces one that is a vector with its elements.
    unsafe fn replace_input(&mut self, merger: ProcedureRef, input: Word, state: Word) -> Merging {
        let inputs = match () {
            () if input.bare() == Word::NIL => Vec::new(),
            () if input.has_header(Kind::Vector) => elements(input),
            () => return Merging::Malformed,
        };
        self.collect(input);
        let open = state.cell().offset(OPEN_INPUTS).add(inputs.len() as i64 - 1);
        for &input in inputs.iter().rev() {
            self.spawn(merger, &[input, state]);
        }
        if open == 0 {
            let output = self.replace_output(state.cell(), Word::NIL);
            self.unify(output, Word::NIL, merger, merger.position.line);
        }
        Merging::Done
    }
}
