//! Calling a predicate object, and the procedures that the runtime itself makes goals of.

use crate::abi::Word;
use crate::term::View;
use crate::{FaultKind, Native, Processor, Stop};

pub(super) const NATIVES: &[Native] = &[
    Native::new("generic", "apply", "++", apply).consuming(),
    Native::new("builtin", "apply", "++", apply).consuming(),
];

/// Never runs: it only gives a hook the size of its record.
pub(crate) static HOOK: Native = Native::new("$runtime", "hook", "??", |_, _| Ok(())).daemon();

pub(crate) static RAISE: Native =
    Native::new("$runtime", "raise", "?????", Processor::report_fault).ordered();

fn apply(pe: &mut Processor, arguments: &mut [Word]) -> Result<(), Stop> {
    let (View::Predicate(number), View::Vector(vector)) =
        (arguments[0].view(), arguments[1].view())
    else {
        return Err(Stop::error(
            FaultKind::Type,
            "a predicate object and a vector of arguments are expected",
        ));
    };
    let procedure = pe.image.procedure(number);
    if procedure.arity != vector.length() {
        let detail = format!("{} is given {} arguments", procedure.name, vector.length());
        return Err(Stop::error(FaultKind::Type, detail));
    }
    let (goal, storage) = (pe.new_goal(procedure), pe.current_storage(vector));
    for index in 0..procedure.arity {
        goal.set_argument(index, storage.get(index).through(vector));
    }
    pe.collect(vector);
    pe.make_ready(goal, pe.context.environment);
    Ok(())
}
