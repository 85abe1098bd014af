//! A copy of a library predicate for each call of it, so that what goes wrong in the library is
//! reported at the program's line, and a running goal has nothing to carry for that.
//!
//! An *instance* is a copy of the predicate that is called, its *head*, and of all the library's
//! code that this leads to, its *members*. It stops at the *shared* modules, which are too large to
//! be compiled once for each call. Their goals have the head as an argument instead.

use rustc_hash::FxHashMap;

use super::procedure::{Origin, Role};
use super::{Code, Image, Instruction, ProcedureRef};

impl Image {
    /// A procedure like `original` but for its origin, and as yet without code.
    pub(super) fn copy(&self, original: ProcedureRef, origin: Origin) -> ProcedureRef {
        let copy =
            self.add(original.name.clone(), origin, original.native(), original.state().cloned());
        copy.tier.set_budget(original.tier.budget());
        copy.profile.set_awaits(original.profile.awaits());
        copy
    }

    /// Gives code to `head`, a copy of `original`, and makes its members. The library must be linked.
    pub(super) fn complete_instance(&self, original: ProcedureRef, head: ProcedureRef) {
        let (mut copies, mut pending) = (FxHashMap::from_iter([(original, head)]), vec![original]);
        while let Some(original) = pending.pop() {
            let Some(code) = original.code() else { continue };
            let mut instructions = code.instructions.clone();
            for instruction in &mut instructions {
                if let Instruction::CreateGoal { callee } | Instruction::Execute { callee } =
                    instruction
                    && callee.role() == Role::Library
                    && !self.is_shared(&callee.name.module)
                {
                    *callee = *copies.entry(*callee).or_insert_with(|| {
                        pending.push(*callee);
                        self.copy(*callee, head.origin())
                    });
                }
            }
            let lines = vec![head.position.line; instructions.len()];
            copies[&original].set_code(Code::new(instructions, lines.into(), code.builtin));
        }
    }

    /// What a goal of `procedure` runs when `site` makes it at run time, as from a term or a predicate
    /// object: for the library, a copy that is reported at the place of `site`.
    #[inline]
    pub(crate) fn called_at(&self, procedure: ProcedureRef, site: ProcedureRef) -> ProcedureRef {
        if procedure.role() != Role::Library || site.role() == Role::Library {
            return procedure;
        }
        match *site.first_callee().get_or_init(|| (procedure, self.late_copy(procedure, site))) {
            (first, copy) if first == procedure => copy,
            _ => self.late_copy(procedure, site),
        }
    }

    /// There is one copy for each place in the program, since a copy may be a site in turn.
    #[inline(never)]
    fn late_copy(&self, original: ProcedureRef, site: ProcedureRef) -> ProcedureRef {
        let key = (original, site.anchor(), site.position.line);
        *self.late_copies().entry(key).or_insert_with(|| {
            let role = if original.native().is_some() { Role::Program } else { Role::Head };
            let module = original.calling_module().clone();
            let copy = self.copy(original, Origin { role, module, ..site.origin() });
            self.complete_instance(original, copy);
            copy
        })
    }
}
