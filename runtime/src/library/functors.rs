//! Making functor structures and atoms at run time.

use super::arguments::{Done, expected};
use crate::abi::Word;
use crate::abi::word::MAX_FUNCTOR_ARITY;
use crate::term::Extent;
use crate::{Native, Processor, Store};

pub(super) const NATIVES: &[Native] = &[
    Native::new("builtin", "new_functor", "-++", new_functor),
    Native::new("functor_table", "new_functor", "-++", new_functor),
    Native::new("builtin", "setarg", "++?-", set_argument).consuming(),
    Native::new("functor_table", "setarg", "++?-", set_argument).consuming(),
    Native::new("builtin", "setarg", "++-?-", exchange_argument).consuming(),
    Native::new("functor_table", "setarg", "++-?-", exchange_argument).consuming(),
    Native::new("builtin", "=..", "-+", from_list),
    Native::new("functor_table", "=..", "-+", from_list),
    Native::new("atom_table", "make_atom", "+-", make_atom),
    Native::new("atom_table", "get_atom_string", "+-", atom_string),
    Native::new("atom_table", "atom_number", "+-", |pe, arguments| {
        arguments[1] = Word::integer(pe.atom_of(arguments[0])?.0.into());
        Ok(())
    }),
    Native::new("atom_table", "intern", "+-", |pe, arguments| normally(pe, arguments, make_atom)),
    Native::new("atom_table", "get_atom_name", "+-", |pe, arguments| {
        normally(pe, arguments, atom_string)
    }),
];

fn new_functor(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (name, arity) = (pe.atom_of(arguments[1])?, pe.index_of(arguments[2], MAX_FUNCTOR_ARITY)?);
    pe.check_room(arity)?;
    arguments[0] = pe.functor(name, &vec![Word::ZERO; arity]);
    Ok(())
}

/// The structure with one argument replaced, in place if its MRB is off, and the old argument.
fn replace(
    pe: &mut Processor,
    position: Word,
    structure: Word,
    element: Word,
) -> Done<(Word, Word)> {
    let arity = structure.fields().len();
    let position = position.as_integer().filter(|position| (1..=arity as i64).contains(position));
    let position =
        position.ok_or_else(|| expected("the position of an argument of a functor structure"))?;
    let first = usize::from(structure.is_boxed());
    let mut updated = structure;
    if structure.is_marked() {
        let cell = pe.allocate(first + arity);
        cell.set(0, structure.cell().get(0));
        structure.fields().enumerate().for_each(|(index, field)| cell.set(first + index, field));
        updated = structure.moved_to(cell).bare();
    }
    let index = first + position as usize - 1;
    let old = updated.cell().get(index);
    updated.cell().set(index, element);
    Ok((updated, old))
}

fn set_argument(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    (arguments[3], _) = replace(pe, arguments[0], arguments[1], arguments[2])?;
    Ok(())
}

fn exchange_argument(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    (arguments[4], arguments[2]) = replace(pe, arguments[0], arguments[1], arguments[3])?;
    Ok(())
}

fn from_list(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    arguments[0] = match pe.elements_of(arguments[1], Extent::Spine)?[..] {
        [only] => only,
        [name, ref rest @ ..] if rest.len() <= MAX_FUNCTOR_ARITY => {
            let name = pe.atom_of(name)?;
            pe.functor(name, rest)
        }
        _ => return Err(expected("a list of a name and its arguments")),
    };
    Ok(())
}

fn make_atom(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let atom = pe.string_of(arguments[0])?.with_bytes(|name| pe.image.atoms.intern(name));
    // Atoms are never collected, so they count against the heap's limit by themselves.
    pe.check_room(pe.image.atoms.words())?;
    arguments[1] = Word::atom(atom);
    Ok(())
}

fn atom_string(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (atom, image) = (pe.atom_of(arguments[0])?, pe.image.clone());
    arguments[1] = pe.string(image.atoms.name(atom));
    Ok(())
}

fn normally(
    pe: &mut Processor,
    arguments: &mut [Word],
    operation: crate::native::NativeFn,
) -> Done {
    operation(pe, arguments)?;
    arguments[1] = pe.compound("normal", &arguments[1..]);
    Ok(())
}
