//! The module `unparser`, which writes a term into any stream of output messages.

use kl1_syntax::Style;

use super::arguments::expected;
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::operator_table::{arguments_of, operators_of};
use crate::abi::word::WORD_BYTES;
use crate::term::{Extent, Owned, Printer};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("unparser", "unparse", "++-?", |call, arguments| unparse(call, arguments, false)),
    builtin("unparser", "unwparse", "++-?", |call, arguments| unparse(call, arguments, true)),
];

/// The arguments are the term, `s(Operators, _)`, the messages, and those that are to follow them.
fn unparse<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], wrapped: bool) -> Done {
    let term = arguments[0].share();
    let [table, _] = arguments_of(call, arguments[1].share(), "s", "s(Operators, _)")?;
    let operators = operators_of(call, table)?;
    call.complete(term, Extent::Whole)?;

    let is_in_time = call.timekeeper();
    let style = Style::with(&operators).limit(call.max_heap_bytes()).watched(&is_in_time);
    let (printer, mut text) = (Printer::new(call.program()), Vec::new());
    let fits = match wrapped {
        true => printer
            .write_wrapped(term, style, &mut text)
            .ok_or_else(|| expected("a wrapped term"))?,
        false => printer.write(term, style, &mut text),
    };
    if !fits {
        return Err(if is_in_time() { Stop::heap_limit() } else { Stop::Again });
    }
    call.check_room(text.len() / WORD_BYTES)?;
    call.charge(text.len());

    let text = call.string(&text);
    let message = call.compound("fwrite", [text]);
    arguments[2] = call.cons(message, arguments[3].take());
    Ok(())
}
