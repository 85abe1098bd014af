//! Active unification.

use super::compare::STEPS_BETWEEN_CHECKS;
use super::{Goals, Site};
use crate::abi::{Kind, Word, array};
use crate::heap::CountedPath;
use crate::program::ProcedureRef;
use crate::term::Pairs;

/// The most elements that are unified recursively.
const SMALL_WORDS: usize = 64;

impl Goals {
    /// Unifies two terms, consuming a path to each. A failure is a fault of `line` in `procedure`.
    #[inline]
    pub unsafe fn unify(&mut self, left: Word, right: Word, procedure: ProcedureRef, line: u32) {
        let (mut left, mut right) = (left, right);
        if self.counts_references() {
            let Some(rest) = self.unify_counted(left, right) else { return };
            (left, right) = rest;
        }
        loop {
            (left, right) = (self.dereference(left), self.dereference(right));
            if !left.is_reference() && !right.is_reference() {
                break;
            } else if self.unify_with_variable(left, right, (procedure, line)) {
                return;
            }
        }
        // The elements that get bound to variables stay where they are too, for the report.
        if left.bare() != right.bare()
            && !self
                .unify_small(left.marked(), right.marked(), (procedure, line), &mut { SMALL_WORDS })
            && !self.unify_structures(left.marked(), right.marked(), (procedure, line))
        {
            self.fail_unification(left.marked(), right.marked(), procedure, line);
        }
    }

    /// Does the usual case of [`Self::unify`], and tells whether this is it: `value` is bound, and nothing
    /// waits for `variable`.
    #[inline(always)]
    pub unsafe fn bind_plainly(&mut self, variable: Word, value: Word) -> bool {
        variable.is_reference()
            && !value.is_reference()
            && variable.cell().content() == Word::UNBOUND
            && self.replace(variable.cell(), Word::UNBOUND, value.through(variable))
    }

    /// [`Self::unify`] for a `value` that is bound and an `output` that is most likely not.
    #[inline(always)]
    pub(super) unsafe fn unify_output(
        &mut self,
        output: Word,
        value: Word,
        procedure: ProcedureRef,
    ) {
        if output.is_reference() && !self.counts_references() {
            let content = output.cell().content();
            if !content.is_special() && self.bind(output, content, value) {
                return;
            }
        }
        self.unify(output, value, procedure, procedure.position.line);
    }

    /// Unifies the elements of two small structures of one shape, with no bookkeeping. Gives `false` if
    /// it gives up or they differ, having made only bindings that unifying them makes anyway.
    unsafe fn unify_small(
        &mut self,
        left: Word,
        right: Word,
        site: Site,
        fuel: &mut usize,
    ) -> bool {
        let (one, other, count) = match () {
            () if left.is_list() && right.is_list() => (left.cell(), right.cell(), 2),
            () if !left.is_boxed() || !right.is_boxed() || left.header() != right.header() => {
                return false;
            }
            () if left.header().is(Kind::Functor) => {
                (left.cell().offset(1), right.cell().offset(1), left.header().functor().1)
            }
            () if left.header().is(Kind::Vector) && left.length() <= array::COPIED_WORDS => {
                (left.storage(), right.storage(), left.length())
            }
            () => return false,
        };
        let Some(rest) = fuel.checked_sub(count) else { return false };
        *fuel = rest;
        self.note_access(one, count, false);
        self.note_access(other, count, false);
        (0..count).all(|index| {
            let [left, right] = [one, other].map(|cell| self.dereference(cell.get(index).marked()));
            match left.is_reference() || right.is_reference() {
                true => self.unify_with_variable(left, right, site),
                false => left == right || self.unify_small(left, right, site, fuel),
            }
        })
    }

    #[inline(never)]
    unsafe fn unify_structures(&mut self, left: Word, right: Word, site: Site) -> bool {
        let mut pairs = Pairs::new(self.new_footprint());
        let (mut next, mut pause) = (Some((left, right)), STEPS_BETWEEN_CHECKS);
        while let Some((left, right)) = next {
            if left.is_reference() || right.is_reference() {
                if !self.unify_with_variable(left, right, site) {
                    pairs.push(left, right);
                }
            } else if !pairs.enter_if_alike(left, right) {
                self.charge_walk(&mut pairs);
                return false;
            }
            if pairs.steps() >= pause {
                if self.must_abandon(&pairs) {
                    break;
                }
                pause = pairs.steps() + STEPS_BETWEEN_CHECKS;
            }
            next = pairs.pop();
        }
        self.charge_walk(&mut pairs);
        true
    }

    /// Binds one of two terms to the other. Gives `false` if another processor has changed the
    /// variable meanwhile.
    ///
    /// Of two variables, one without hooks is bound if there is one, so that no goal wakes in vain.
    /// But while processors race, references go only to lower addresses, so that none form a loop.
    #[inline]
    unsafe fn unify_with_variable(&mut self, left: Word, right: Word, site: Site) -> bool {
        let binds_right = match (left.is_reference(), right.is_reference()) {
            (true, true) if left.cell() == right.cell() => return true,
            (true, true) if self.is_shared() && self.options.may_be_preempted => {
                right.cell() > left.cell()
            }
            (true, true) => right.cell().content() == Word::UNBOUND,
            (_, is_variable) => is_variable,
        };
        let (variable, value) = if binds_right { (right, left) } else { (left, right) };
        let content = variable.cell().content();
        if !content.is_special() {
            return self.bind(variable, content, value);
        }
        match value.is_reference().then(|| value.cell().content()) {
            Some(other) if !other.is_special() => self.bind(value, other, variable),
            _ => self.unify_elsewhere(variable, value, site),
        }
    }

    #[cold]
    unsafe fn unify_elsewhere(&mut self, variable: Word, value: Word, site: Site) -> bool {
        self.above.clone().unify_special(self, variable, value, site)
    }

    /// Binds a variable in a way that keeps the counts, if there is one. Otherwise gives the terms
    /// for a unification that pins them.
    unsafe fn unify_counted(&mut self, left: Word, right: Word) -> Option<(Word, Word)> {
        let (left, right) = (self.skip_own_cells(left), self.skip_own_cells(right));
        if !left.is_counted() && !right.is_counted() {
            return Some((left, right));
        }
        for (path, value) in [(left, right), (right, left)] {
            let end = value.follow();
            let variable = match path.is_counted() {
                true if !end.is_reference()
                    && let Some(variable) = path.sole_variable() =>
                {
                    variable
                }
                false if path.is_reference() => path,
                _ => continue,
            };
            let content = variable.cell().content();
            let may_loop =
                end.is_reference() && (self.is_shared() || end.cell() == variable.cell());
            if !may_loop && !content.is_special() && self.bind(variable, content, value) {
                if variable != path {
                    self.release(path);
                }
                return None;
            }
        }
        Some((left, right))
    }

    /// Binds a variable that was seen to hold `content`, and tells whether it still did.
    #[inline]
    unsafe fn bind(&mut self, variable: Word, content: Word, value: Word) -> bool {
        let is_bound = content.is(Kind::Unbound)
            && self.replace(variable.cell(), content, value.through(variable));
        if is_bound {
            self.wake_hooks(content.first_hook());
        }
        is_bound
    }
}
