//! Making functor structures and atoms at run time.

use super::arguments::expected;
use super::call::{Builtin, Call, Done, Run, builtin};
use crate::abi::word::MAX_FUNCTOR_ARITY;
use crate::program::Intrinsic;
use crate::term::{Extent, Owned, Term};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("builtin", "new_functor", "-++", new_functor).known_as(Intrinsic::NewFunctor),
    builtin("functor_table", "new_functor", "-++", new_functor).known_as(Intrinsic::NewFunctor),
    builtin("builtin", "setarg", "++?-", set_argument).consuming().known_as(Intrinsic::SetArgument),
    builtin("functor_table", "setarg", "++?-", set_argument)
        .consuming()
        .known_as(Intrinsic::SetArgument),
    builtin("builtin", "setarg", "++-?-", exchange_argument)
        .consuming()
        .known_as(Intrinsic::SetArgument),
    builtin("functor_table", "setarg", "++-?-", exchange_argument)
        .consuming()
        .known_as(Intrinsic::SetArgument),
    builtin("builtin", "=..", "-+", from_list),
    builtin("functor_table", "=..", "-+", from_list),
    builtin("atom_table", "make_atom", "+-", make_atom),
    builtin("atom_table", "get_atom_string", "+-", atom_string),
    builtin("atom_table", "atom_number", "+-", |call, arguments| {
        arguments[1] = Term::integer(call.atom_of(&arguments[0])?.0.into()).into();
        Ok(())
    }),
    builtin("atom_table", "intern", "+-", |call, arguments| normally(call, arguments, make_atom)),
    builtin("atom_table", "get_atom_name", "+-", |call, arguments| {
        normally(call, arguments, atom_string)
    }),
];

fn new_functor<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (name, arity) =
        (call.atom_of(&arguments[1])?, call.index_of(&arguments[2], MAX_FUNCTOR_ARITY)?);
    call.check_room(arity)?;
    arguments[0] = call.functor(name, vec![Term::ZERO; arity]);
    Ok(())
}

/// The structure in the second argument with one of its own replaced by argument `element`, and the old one.
#[inline]
fn replace<'c>(
    call: &mut Call<'c>,
    arguments: &mut [Owned<'c>],
    element: usize,
) -> Done<(Owned<'c>, Owned<'c>)> {
    let positions = 1..=arguments[1].arity() as i64;
    let position =
        arguments[0].share().as_integer().filter(|position| positions.contains(position));
    let position =
        position.ok_or_else(|| expected("the position of an argument of a functor structure"))?;
    Ok(call.replace_argument(arguments[1].take(), position as usize - 1, arguments[element].take()))
}

fn set_argument<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    (arguments[3], _) = replace(call, arguments, 2)?;
    Ok(())
}

fn exchange_argument<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    (arguments[4], arguments[2]) = replace(call, arguments, 3)?;
    Ok(())
}

fn from_list<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    arguments[0] = match call.elements_of(&arguments[1], Extent::Spine)?[..] {
        [only] => only.into(),
        [name, ref rest @ ..] if rest.len() <= MAX_FUNCTOR_ARITY => {
            let name = call.atom_of(name)?;
            call.functor(name, rest)
        }
        _ => return Err(expected("a list of a name and its arguments")),
    };
    Ok(())
}

fn make_atom<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let atom = call.string_of(&arguments[0])?.with_bytes(|name| call.program().atoms.intern(name));
    call.check_room(0)?;
    arguments[1] = Term::atom(atom).into();
    Ok(())
}

fn atom_string<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (atom, image) = (call.atom_of(&arguments[0])?, call.program());
    arguments[1] = call.string(image.atoms.name(atom));
    Ok(())
}

/// Runs `operation`, and wraps its output in `normal/1`.
fn normally<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], operation: Run) -> Done {
    operation(call, arguments)?;
    arguments[1] = call.compound("normal", [arguments[1].take()]);
    Ok(())
}
