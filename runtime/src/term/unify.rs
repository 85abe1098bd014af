//! Active unification.

use super::pairs::Pairs;
use crate::abi::Word;
use crate::{ProcedureRef, Processor};

impl Processor {
    /// Unifies two terms, consuming a path to each. A failure is a fault of `line` in `procedure`.
    #[inline]
    pub fn unify(&mut self, left: Word, right: Word, procedure: ProcedureRef, line: u32) {
        let (left, right) = (self.dereference(left), self.dereference(right));
        if left.is_reference() || right.is_reference() {
            self.unify_with_variable(left, right);
        } else if left.bare() != right.bare() {
            // The elements that get bound to variables stay where they are too, for the report.
            let (left, right) = (left.marked(), right.marked());
            if !self.unify_structures(left, right) {
                self.fail_unification(left, right, procedure, line);
            }
        }
    }

    fn unify_structures(&mut self, left: Word, right: Word) -> bool {
        let mut pairs = Pairs::default();
        let mut next = Some((left, right));
        while let Some((left, right)) = next {
            if left.is_reference() || right.is_reference() {
                self.unify_with_variable(left, right);
            } else if !pairs.enter_if_alike(left, right) {
                return false;
            }
            next = pairs.pop();
        }
        true
    }

    /// Of two variables, one without hooks is bound if there is one, so that no goal wakes in vain.
    #[inline]
    fn unify_with_variable(&mut self, left: Word, right: Word) {
        if !right.is_reference() {
            self.bind(left, right);
        } else if !left.is_reference() {
            self.bind(right, left);
        } else if left.cell() == right.cell() {
        } else if right.cell().content() == Word::UNBOUND {
            self.bind(right, left);
        } else {
            self.bind(left, right);
        }
    }

    #[inline]
    fn bind(&mut self, variable: Word, value: Word) {
        let hooks = variable.cell().content().first_hook();
        variable.cell().set(0, value.through(variable));
        self.wake_hooks(hooks);
    }
}
