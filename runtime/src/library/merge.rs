//! The stream merger: one goal for each input stream, all sharing the tail of the output.

use crate::abi::{Cell, Goal, Kind, Word};
use crate::{FaultKind, Native, ProcedureRef, Processor, Stop, Store};

pub(super) const NATIVES: &[Native] = &[
    Native::new("generic", "new_merge", "??", new_merger).consuming(),
    Native::new("builtin", "merge", "??", new_merger).consuming(),
];

static MERGE_INPUT: Native = Native::new("generic", "merge", "??", merge_input)
    .consuming()
    .daemon()
    .showing(1)
    .with_shortcut(forward_one);

/// The fields of a merger's state.
const OUTPUT: usize = 1;
const OPEN_INPUTS: usize = 2;

/// How many messages one input forwards before it lets other goals run.
const BATCH: usize = 4096;

fn new_merger(pe: &mut Processor, arguments: &mut [Word]) -> Result<(), Stop> {
    let state = pe.boxed(Word::special(Kind::State, 2)).marked();
    state.cell().set(OUTPUT, arguments[1]);
    state.cell().set(OPEN_INPUTS, Word::integer(1));
    pe.spawn_native(&MERGE_INPUT, &[arguments[0], state]);
    Ok(())
}

#[inline(always)]
fn replace_output(pe: &Processor, state: Cell, tail: Word) -> Word {
    if pe.is_shared() {
        return state.offset(OUTPUT).swap(tail);
    }
    let output = state.get(OUTPUT);
    state.set(OUTPUT, tail);
    output
}

/// Passes on the first message of `input`, and gives the rest.
#[inline(always)]
fn forward(pe: &mut Processor, input: Word, state: Cell, merger: ProcedureRef) -> Word {
    let (rest, tail) = (input.cell().get(1).through(input), pe.variable());
    let message =
        if input.is_marked() { pe.cons(input.cell().get(0).marked(), tail) } else { input };
    message.cell().set(1, tail);
    let output = replace_output(pe, state, tail);
    pe.unify_output(output, message, merger);
    rest
}

/// The usual case: an input is woken by one message, and nothing else waits for the next.
fn forward_one(pe: &mut Processor, goal: Goal) -> bool {
    let mut input = pe.dereference(goal.argument(0));
    if input.is_list() {
        input = forward(pe, input, goal.argument(1).cell(), goal.procedure());
        pe.count_native_step();
    }
    goal.set_argument(0, input);
    input.is_reference() && pe.suspend_alone(goal, input)
}

fn merge_input(pe: &mut Processor, arguments: &mut [Word]) -> Result<(), Stop> {
    let state = arguments[1].cell();
    for _ in 0..BATCH {
        let input = pe.dereference(arguments[0]);
        arguments[0] = input;
        if input.is_list() {
            arguments[0] = forward(pe, input, state, pe.running_native);
        } else if input.is_reference() {
            return Err(pe.wait_for(input));
        } else {
            return replace_input(pe, input, arguments[1]);
        }
    }
    Err(Stop::Again)
}

/// Closes an input that is `[]`, or replaces one that is a vector with its elements.
fn replace_input(pe: &mut Processor, input: Word, merger: Word) -> Result<(), Stop> {
    let inputs = match () {
        () if input.bare() == Word::NIL => Vec::new(),
        () if input.has_header(Kind::Vector) => input.elements(),
        () => {
            return Err(Stop::error(
                FaultKind::Type,
                "a merger's input must be a list or a vector of inputs",
            ));
        }
    };
    pe.collect(input);
    let state = merger.cell();
    let open = state.offset(OPEN_INPUTS).add(inputs.len() as i64 - 1);
    for &input in inputs.iter().rev() {
        pe.spawn(pe.running_native, &[input, merger]);
    }
    if open == 0 {
        let output = replace_output(pe, state, Word::NIL);
        pe.unify_here(output, Word::NIL);
    }
    Ok(())
}
