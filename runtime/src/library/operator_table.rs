//! Operator tables as terms: `ops(Prefix, Infix, Postfix)`, each a list of `op(Name, Type, Priority)`.

use kl1_syntax::{Fixity, Operators};

use super::arguments::expected;
use super::call::{Builtin, Call, Done, builtin};
use crate::term::{Extent, Owned, Term, View};

pub(super) const NATIVES: &[Builtin] =
    &[builtin("klicio", "default_operator_table", "-", standard_table)];

/// The types of operator that belong in each argument of `ops/3`, and those in words.
const GROUPS: [(&[Fixity], &str); 3] = [
    (&[Fixity::Fx, Fixity::Fy], "fx or fy as the type of a prefix operator"),
    (&[Fixity::Xfx, Fixity::Xfy, Fixity::Yfx], "xfx, xfy or yfx as the type of an infix operator"),
    (&[Fixity::Xf, Fixity::Yf], "xf or yf as the type of a postfix operator"),
];

const BAR_PRIORITY: u16 = 1100;

fn standard_table<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let groups = GROUPS.map(|(fixities, _)| {
        let entries: Vec<Owned> = Operators::standard_entries()
            .filter(|(_, fixity, _)| fixities.contains(fixity))
            .map(|(name, fixity, priority)| {
                let (name, fixity) = (call.atom_named(name), call.atom_named(fixity.name()));
                call.compound("op", [name, fixity, Term::integer(priority.into())])
            })
            .collect();
        call.list(entries, Term::NIL)
    });
    arguments[0] = call.compound("ops", groups);
    Ok(())
}

/// The arguments of `term`, which must be `name/N`. `form` shows it in an error.
pub(super) fn arguments_of<'c, const N: usize>(
    call: &mut Call<'c>,
    term: Term<'c>,
    name: &str,
    form: &str,
) -> Done<[Term<'c>; N]> {
    let atoms = &call.program().atoms;
    let arguments = match call.bound(term)?.view() {
        View::Functor(actual, fields) if atoms.name(actual) == name.as_bytes() => {
            fields.collect::<Vec<_>>().try_into().ok()
        }
        _ => None,
    };
    arguments.ok_or_else(|| expected(form))
}

/// The operators of `table`, and `|`, which is one in every table.
pub(super) fn operators_of<'c>(call: &mut Call<'c>, table: Term<'c>) -> Done<Operators> {
    let (atoms, mut operators) = (&call.program().atoms, Operators::default());
    call.complete(table, Extent::Whole)?;
    let groups: [Term; 3] = arguments_of(call, table, "ops", "ops(Prefix, Infix, Postfix)")?;
    for (group, (fixities, in_words)) in groups.into_iter().zip(GROUPS) {
        // Of two entries for one name, the first counts.
        for entry in call.elements_of(group, Extent::Spine)?.into_iter().rev() {
            let [name, fixity, priority] =
                arguments_of(call, entry, "op", "op(Name, Type, Priority)")?;
            let fixity = Fixity::from_name(atoms.name(call.atom_of(fixity)?))
                .filter(|fixity| fixities.contains(fixity))
                .ok_or_else(|| expected(in_words))?;
            let priority = call.index_of(priority, Operators::MAX_PRIORITY.into())?;
            operators.add(atoms.name(call.atom_of(name)?).to_vec(), fixity, priority as u16);
            call.charge(1);
        }
    }
    operators.add(&b"|"[..], Fixity::Xfy, BAR_PRIORITY);
    Ok(operators)
}
