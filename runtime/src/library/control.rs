//! Modules and predicates as data, and the procedures that the runtime itself makes goals of.

use kl1b::{MAX_ARITY, PredicateName};

use super::arguments::{Done, expected, type_error};
use crate::abi::Word;
use crate::term::View;
use crate::{Atom, Native, ProcedureRef, Processor};

pub(super) const NATIVES: &[Native] = &[
    Native::new("generic", "apply", "++", apply).consuming(),
    Native::new("builtin", "apply", "++", apply).consuming(),
    Native::new("generic", "generic", "?+", call_method),
    Native::new("generic", "new_module", "-+", |pe, arguments| {
        let name = pe.atom_of(arguments[1])?;
        arguments[0] =
            if pe.image.has_module(name) { Word::module(name) } else { Word::atom(name) };
        Ok(())
    }),
    Native::new("generic", "new_predicate", "-+++", new_predicate),
    Native::new("generic", "name", "+-", |pe, arguments| {
        arguments[1] = Word::atom(match arguments[0].view() {
            View::Module(name) => name,
            View::Predicate(number) => {
                pe.image.atoms.intern(pe.image.procedure(number).name.name.as_bytes())
            }
            _ => return Err(expected("a module or a predicate object")),
        });
        Ok(())
    }),
    Native::new("generic", "module", "+-", |pe, arguments| {
        arguments[1] = Word::module(
            pe.image.atoms.intern(procedure_of(pe, arguments[0])?.name.module.as_bytes()),
        );
        Ok(())
    }),
    Native::new("generic", "arity", "+-", |pe, arguments| {
        arguments[1] = Word::integer(procedure_of(pe, arguments[0])?.arity as i64);
        Ok(())
    }),
];

pub(crate) static APPLY: Native = Native::new("generic", "apply", "++", apply).consuming();

/// Never runs: it only gives a hook the size of its record.
pub(crate) static HOOK: Native = Native::new("$runtime", "hook", "??", |_, _| Ok(())).daemon();

pub(crate) static RAISE: Native =
    Native::new("$runtime", "raise", "???????", Processor::report_fault).ordered();

fn procedure_of(pe: &Processor, term: Word) -> Done<ProcedureRef> {
    match term.view() {
        View::Predicate(number) => Ok(pe.image.procedure(number)),
        _ => Err(expected("a predicate object")),
    }
}

impl Processor {
    pub(crate) fn procedure_named(
        &self,
        module: Atom,
        name: Atom,
        arity: usize,
    ) -> Done<ProcedureRef> {
        let atoms = &self.image.atoms;
        let name = PredicateName::new(atoms.name(module), atoms.name(name), arity as u32);
        self.image.resolve(&name).ok_or_else(|| type_error(format!("{name} is not defined")))
    }
}

fn new_predicate(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (View::Module(module) | View::Atom(module)) = arguments[1].view() else {
        return Err(expected("a module object"));
    };
    let (name, arity) = (pe.atom_of(arguments[2])?, pe.index_of(arguments[3], MAX_ARITY as usize)?);
    arguments[0] = Word::predicate(pe.procedure_named(module, name, arity)?.number);
    Ok(())
}

fn apply(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let procedure = procedure_of(pe, arguments[0])?;
    let View::Vector(vector) = arguments[1].view() else {
        return Err(expected("a vector of arguments"));
    };
    if procedure.arity != vector.length() {
        return Err(type_error(format!(
            "{} is given {} arguments",
            procedure.name,
            vector.length()
        )));
    }
    let goal = pe.new_goal(procedure);
    vector.with_versions_fixed(|| {
        let storage = pe.current_storage(vector);
        (0..procedure.arity)
            .for_each(|index| goal.set_argument(index, storage.get(index).through(vector)));
    });
    pe.collect(vector);
    pe.push_woken(goal);
    Ok(())
}

/// `generic:generic(Object, Method(Argument, ...))`.
fn call_method(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (mut method, mut rest) = pe.form_of(arguments[1])?;
    let image = pe.image.clone();
    if image.atoms.name(method) == b"call" {
        method = image.atoms.intern(b"apply");
        rest = smallvec::smallvec![crate::Store::vector(pe, &rest)];
    }
    rest.insert(0, arguments[0]);
    let procedure = pe.procedure_named(image.atoms.intern(b"generic"), method, rest.len())?;
    pe.spawn(procedure, &rest);
    Ok(())
}
