//! Room in the store, by growing it or by dropping the variables that are no longer needed.
//!
//! Only the variables since the newest choice can go. Those that are bound are replaced by their values,
//! and those that are not move down in their order. The heap's own collectors do the rest.

use kl1_runtime::term::{Slots, Term, View};

use super::copy::Copier;
use super::search::{Answer, FIRST_VARIABLE, Search, Setback, index_of};

/// A store grows to this size before it is first collected. It then still fits the second-level cache.
const FIRST_COLLECTED: usize = 1 << 15;
/// The store's share of the heap's limit until then.
const HEAP_SHARE: usize = 64;

impl<'c> Search<'_, 'c> {
    /// A store of this `capacity` that has the first `count` slots of this one.
    pub fn copy_of_store(&mut self, count: usize, capacity: usize) -> Answer<'c, Slots<'c>> {
        self.spend(capacity / 4)?;
        let mut copy = self.call.new_slots(capacity, Term::ZERO);
        (0..capacity).for_each(|index| {
            copy.set(
                index,
                self.store.get(index).filter(|_| index < count).unwrap_or(self.unbound()),
            )
        });
        Ok(copy)
    }

    /// Calls `visit` for each variable on a trail, which is a list or `t(Trail, Trail)`.
    pub fn each_trailed(
        &mut self,
        trail: Term<'c>,
        mut visit: impl FnMut(usize),
    ) -> Answer<'c, ()> {
        let (mut pending, mut next) = (Vec::new(), Some(trail));
        while let Some(trail) = next {
            self.spend(1)?;
            next = match trail.view() {
                View::List(index, rest) => {
                    visit(index_of(index));
                    Some(rest)
                }
                _ => {
                    pending.extend(trail.fields());
                    pending.pop()
                }
            };
        }
        Ok(())
    }

    /// Makes room for `count` variables. `old` is the first since the newest choice. Gives `[Frame|Trail]` as they now are.
    pub fn make_room(
        &mut self,
        count: Term<'c>,
        old: Term<'c>,
        mut frame: Term<'c>,
        mut trail: Term<'c>,
    ) -> Answer<'c> {
        let (count, old) = (index_of(count), index_of(old).max(FIRST_VARIABLE).min(self.next));
        let collected_size =
            FIRST_COLLECTED.min(self.call.max_heap_bytes() / HEAP_SHARE / size_of::<u64>());
        let collected_size = if self.call.is_shuffled() { 0 } else { collected_size };
        self.afford(2 * (self.capacity() - 1).max(count))?;
        let mut spare = 3 * self.next;
        if self.capacity() >= collected_size && self.next - old > self.capacity() / 4 {
            match self.collect(old, frame, trail) {
                Ok((new_frame, new_trail, work)) => {
                    (frame, trail, spare) =
                        (new_frame, new_trail, collected_size.max(self.next + 2 * work))
                }
                // A cyclic term needs its variables.
                Err(Setback::Error(_)) => spare = self.next,
                Err(other) => return Err(other),
            }
        } else if self.capacity() >= collected_size {
            spare = self.next;
        }
        let wanted = self.next + count + spare + 1;
        if self.capacity() < self.next + count + spare / 2 + 1 || self.capacity() / 4 > wanted {
            self.call.check_room(wanted)?;
            self.store = self.copy_of_store(self.next, wanted)?;
        }
        Ok(self.cons(frame, trail))
    }

    /// Gives the frame, the trail, and how many structures were looked at. Nothing has changed after a setback.
    fn collect(
        &mut self,
        old: usize,
        frame: Term<'c>,
        trail: Term<'c>,
    ) -> Answer<'c, (Term<'c>, Term<'c>, usize)> {
        let mut bound = Vec::new();
        self.each_trailed(trail, |index| bound.extend((index < old).then_some(index)))?;
        let mut roots: Vec<Term> = bound
            .iter()
            .map(|&index| self.value_of(index).unwrap_or(self.unbound()))
            .chain([frame])
            .collect();

        let (mut copier, mut live) = (Copier::resolving_from(old), Vec::new());
        for root in &mut roots {
            *root = copier.copy(self, *root, |_, index, variable| {
                live.extend((index >= old).then_some(index));
                variable
            })?;
        }
        live.sort_unstable();
        live.dedup();
        if !live.iter().copied().eq(old..old + live.len()) {
            let (mut mover, moved): (_, Vec<Term>) = (
                Copier::resolving_from(usize::MAX),
                (old..old + live.len()).map(|index| self.variable(index)).collect(),
            );
            for root in &mut roots {
                *root = mover.copy(self, *root, |_, index, variable| {
                    live.binary_search(&index).map_or(variable, |rank| moved[rank])
                })?;
            }
        }

        let unbound = self.unbound();
        (old..self.next).for_each(|index| self.store.set(index, unbound));
        self.next = old + live.len();
        bound.iter().zip(&roots).for_each(|(&index, &value)| self.store.set(index, value));
        let trail = bound
            .iter()
            .fold(Term::NIL, |trail, &index| self.cons(Term::integer(index as i64), trail));
        Ok((roots[bound.len()], trail, copier.structures + bound.len()))
    }
}
