//! A goal as data: for reports, and for throwing it later.

use super::Goals;
use crate::abi::{Atom, Goal, Store, View, Word};
use crate::program::{ProcedureRef, Record, service};

impl Goals {
    /// The call as the source would write it. It shares the arguments.
    pub(super) unsafe fn call_term(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Word {
        let arguments: Vec<Word> = arguments
            .iter()
            .copied()
            .take(procedure.native().map_or(usize::MAX, |native| native.shown))
            .map(Word::marked)
            .collect();
        if let Some(template) = procedure.code().and_then(|code| code.builtin) {
            return self.instantiate(template, &arguments);
        }
        self.qualified_term(procedure.public_module(), procedure.name.name.as_bytes(), &arguments)
    }

    /// `Module:Name(Arguments)`.
    pub(super) unsafe fn qualified_term(
        &mut self,
        module: &[u8],
        name: &[u8],
        arguments: &[Word],
    ) -> Word {
        let name = self.image().atoms.intern(name);
        let term = self.functor(name, arguments);
        let module = Word::atom(self.image().atoms.intern(module));
        self.compound(":", &[module, term])
    }

    /// A goal that throws `goal` to `node` once `ready` is bound.
    pub(crate) unsafe fn throwing_goal(&mut self, goal: Goal, node: u32, ready: Word) -> Goal {
        let (procedure, arguments) = (goal.procedure(), goal.arguments().collect::<Vec<_>>());
        let arguments = [
            Word::predicate(procedure.number),
            self.vector(&arguments),
            Word::integer(node.into()),
            ready,
        ];
        self.free_goal(goal);
        let throw = self.image().companion(procedure, &service::THROW);
        self.goal_with(throw, &arguments)
    }

    /// A copy of `template` with `arguments` for its `'$'(N)`.
    unsafe fn instantiate(&mut self, template: Word, arguments: &[Word]) -> Word {
        let root = self.cons(template, Word::NIL).cell();
        let mut pending = vec![root];
        while let Some(field) = pending.pop() {
            let term = field.get(0).marked();
            let fields: Vec<Word> = term.fields().collect();
            let copy = match (term.view(), &fields[..]) {
                (View::Functor(Atom::PLACEHOLDER, _), &[index])
                    if let Some(&argument) =
                        index.as_integer().and_then(|index| arguments.get(index as usize)) =>
                {
                    field.set(0, argument);
                    continue;
                }
                (View::Functor(name, _), _) => self.functor(name, &fields),
                (View::List(car, cdr), _) => self.cons(car, cdr),
                _ => continue,
            };
            field.set(0, copy);
            let first = usize::from(copy.is_boxed());
            pending.extend((0..fields.len()).map(|index| copy.cell().offset(first + index)));
        }
        root.get(0)
    }
}
