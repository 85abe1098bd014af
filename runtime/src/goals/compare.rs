//! Comparing terms in a guard, within the limits of the run.

use super::{Goals, Limit};
use crate::abi::{Store, Word};
use crate::term::{Comparison, Equality, Pairs, shallow};

/// How many words a walk looks at between two looks at the limits.
pub(super) const STEPS_BETWEEN_CHECKS: usize = 1 << 18;

impl Goals {
    /// Passive unification.
    #[inline]
    pub unsafe fn equality(&mut self, left: Word, right: Word) -> Equality {
        match (!self.has_footprint()).then(|| shallow::are_equal(left, right)).flatten() {
            Some(true) => Equality::Equal,
            Some(false) => Equality::Different,
            None => self
                .compare_at_length(left, right, |comparison, _| {
                    comparison.equality(STEPS_BETWEEN_CHECKS)
                })
                .unwrap_or_else(|variable| Equality::Unknown(variable, variable)),
        }
    }

    /// The standard order as an integer, or else the variable that it has to wait for.
    #[inline]
    pub unsafe fn compare(&mut self, left: Word, right: Word) -> Result<i64, Word> {
        match (!self.has_footprint()).then(|| shallow::order(left, right)).flatten() {
            Some(order) => Ok(order),
            None => self.compare_at_length(left, right, |comparison, goals| {
                comparison.order(goals.image(), STEPS_BETWEEN_CHECKS)
            })?,
        }
    }

    /// Takes steps until one gives a result. If a limit ends the run first, this gives a variable
    /// that nothing binds, so that the guard waits and decides nothing wrongly.
    #[inline(never)]
    unsafe fn compare_at_length<T>(
        &mut self,
        left: Word,
        right: Word,
        step: impl Fn(&mut Comparison, &Self) -> Option<T>,
    ) -> Result<T, Word> {
        let mut comparison = Comparison::new(left, right, Pairs::new(self.new_footprint()));
        loop {
            if let Some(result) = step(&mut comparison, self) {
                self.charge_walk(&mut comparison.pairs);
                return Ok(result);
            } else if self.must_abandon(&comparison.pairs) {
                return Err(self.variable().marked());
            }
        }
    }

    pub(super) fn charge_walk(&mut self, pairs: &mut Pairs) {
        self.charge(pairs.steps());
        self.add_footprint(&mut pairs.footprint);
    }

    /// Whether a long walk has to stop since the run has reached a limit, which then ends it.
    pub(super) fn must_abandon(&mut self, pairs: &Pairs) -> bool {
        let limit = self
            .limits
            .reached()
            .or((pairs.bytes() > self.max_heap_bytes()).then_some(Limit::Heap));
        limit
            .inspect(|&limit| {
                self.limits.stop_at(limit);
                self.interrupt();
            })
            .is_some()
    }
}
