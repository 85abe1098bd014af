//! Predicates that the host defines.

use std::sync::Arc;

use kl1b::PredicateName;

use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::program::{Image, MAX_NATIVE_ARITY, ProcedureRef};
use crate::term::Owned;

pub const MAX_FOREIGN_ARITY: usize = MAX_NATIVE_ARITY;

type Foreign = Box<dyn for<'c> Fn(&mut Call<'c>, &mut [Owned<'c>]) -> Done + Send + Sync>;

const fn foreign(modes: &'static str) -> Builtin {
    builtin("$runtime", "foreign", modes, |call, arguments| {
        // How long the function takes is unknown, so a slice may be too long to wait for.
        if call.reached_limit().is_some() {
            return Err(Stop::Again);
        }
        let procedure = call.procedure();
        let function = procedure.state().and_then(|state| state.downcast_ref::<Foreign>());
        function.expect("only `define` makes procedures of these natives")(call, arguments)
    })
}

static BY_ARITY: [Builtin; MAX_FOREIGN_ARITY + 1] = [
    foreign(""),
    foreign("?"),
    foreign("??"),
    foreign("???"),
    foreign("????"),
    foreign("?????"),
    foreign("??????"),
    foreign("???????"),
    foreign("????????"),
];

/// Defines a predicate. `function` gets its arguments as they are, and unifies its outputs itself.
///
/// # Panics
/// If it has more than [`MAX_FOREIGN_ARITY`] arguments.
pub fn define(
    image: &Image,
    name: PredicateName,
    function: impl for<'c> Fn(&mut Call<'c>, &mut [Owned<'c>]) -> Done + Send + Sync + 'static,
) -> ProcedureRef {
    let (native, function): (_, Foreign) = (&BY_ARITY[name.arity as usize], Box::new(function));
    image.define(name, native, Arc::new(function))
}
