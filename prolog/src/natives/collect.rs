//! Room in the store, by growing it or by dropping the variables that are no longer needed.
//!
//! A variable that no backtracking can find unbound again is replaced by its value. The others that can be reached
//! move down in their order. Those below a choice that a task shares stay. The heap's own collectors do the rest.

use kl1_runtime::term::{Slots, Term, View};
use rustc_hash::FxHashSet;

use super::copy::Copier;
use super::search::{Answer, FIRST_VARIABLE, Search, Setback, index_of};
use super::tasks::{Choice, chain, special};

/// A store grows to this size before it is first collected. It then still fits the second-level cache.
const FIRST_COLLECTED: usize = 1 << 15;
/// The store's share of the heap's limit until then.
const HEAP_SHARE: usize = 64;

/// What a search holds besides its store.
#[derive(Clone, Copy)]
struct State<'c> {
    frame: Term<'c>,
    choices: Term<'c>,
    trail: Term<'c>,
}

/// What a collection has found to be live.
struct Survivors<'c> {
    /// The frame and the alternatives, and then the value of each variable of `bound`.
    roots: Vec<Term<'c>>,
    bound: Vec<usize>,
    /// The variables that move, in their order.
    moving: Vec<usize>,
    structures: usize,
}

impl<'c> Search<'_, 'c> {
    /// A store of this `capacity` that has the first `count` slots of this one.
    pub fn copy_of_store(&mut self, count: usize, capacity: usize) -> Answer<'c, Slots<'c>> {
        self.spend(capacity / 4)?;
        let unbound = self.unbound();
        let mut copy = self.call.new_slots(capacity, unbound);
        (0..count.min(capacity))
            .for_each(|index| copy.set(index, self.store.get(index).unwrap_or(unbound)));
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

    /// Makes room for `count` variables. Gives `room(Frame, Choices, Trail)` as they now are.
    pub fn make_room(
        &mut self,
        count: Term<'c>,
        frame: Term<'c>,
        choices: Term<'c>,
        trail: Term<'c>,
    ) -> Answer<'c> {
        let (count, mut state) = (index_of(count), State { frame, choices, trail });
        let share = self.call.max_heap_bytes() / HEAP_SHARE / size_of::<u64>();
        let collected_size = if self.call.is_shuffled() { 0 } else { FIRST_COLLECTED.min(share) };
        self.afford(2 * (self.capacity() - 1).max(count))?;
        let mut spare = 3 * self.next;
        if self.capacity() >= collected_size {
            let work = self.collect(&mut state)?;
            spare = collected_size.max(self.next + 2 * work);
        }
        let wanted = self.next + count + spare + 1;
        if self.capacity() < self.next + count + spare / 2 + 1 || self.capacity() / 4 > wanted {
            self.call.check_room(wanted)?;
            self.store = self.copy_of_store(self.next, wanted)?;
        }
        Ok(self.compound("room", [state.frame, state.choices, state.trail]))
    }

    /// The terms of an alternative that have variables, unless a task or a race has its variables too.
    fn movable(&self, alternative: Term<'c>) -> Option<[Term<'c>; 2]> {
        match special(alternative).as_deref() {
            None => Some([alternative, Term::NIL]),
            Some(&[kind, exited, _, handler]) if self.is_named(kind, b"catch") => {
                Some([handler, exited])
            }
            Some(_) => None,
        }
    }

    /// Follows `roots`, and the variables below `base` that are `trailed`. Of the others, it replaces by their values those that are not `kept`.
    fn survivors(
        &mut self,
        mut roots: Vec<Term<'c>>,
        base: usize,
        trailed: &[Vec<usize>],
        is_kept: impl Fn(usize) -> bool,
    ) -> Answer<'c, Survivors<'c>> {
        let mut bound: Vec<usize> =
            trailed.iter().flatten().copied().filter(|&index| index < base).collect();
        let (mut copier, mut moving, mut done) =
            (Copier::resolving(|index| index >= base && !is_kept(index)), FxHashSet::default(), 0);
        let given = roots.len();
        while done < given + bound.len() {
            if done >= given {
                roots.push(self.value_of(bound[done - given]).unwrap_or(self.unbound()));
            }
            roots[done] = copier.copy(self, roots[done], |search, index, variable| {
                if index >= base && moving.insert(index) && search.value_of(index).is_some() {
                    bound.push(index);
                }
                variable
            })?;
            done += 1;
        }
        let mut moving = Vec::from_iter(moving);
        moving.sort_unstable();
        Ok(Survivors { roots, bound, moving, structures: copier.structures })
    }

    /// Gives how much it has looked at. Nothing has changed after a setback.
    fn collect(&mut self, state: &mut State<'c>) -> Answer<'c, usize> {
        let all = chain(state.choices);
        let alternatives: Vec<[Term; 2]> =
            all.iter().map_while(|each| self.movable(each[1])).collect();
        let (mut newer, lowest): (Vec<Choice>, _) =
            (all[..alternatives.len()].to_vec(), all.get(alternatives.len()).ok_or(Setback::Fail)?);
        let base = index_of(lowest[2]).max(FIRST_VARIABLE).min(self.next);

        // Each trail has what was bound since the choice at its own position.
        let (mut trailed, mut conditional) = (Vec::new(), FxHashSet::<usize>::default());
        for (trail, choice) in
            [state.trail].into_iter().chain(newer.iter().map(|each| each[3])).zip(&all)
        {
            let mut indices = Vec::new();
            self.each_trailed(trail, |index| indices.push(index))?;
            conditional.extend(
                indices.iter().filter(|&&index| index >= base && index < index_of(choice[2])),
            );
            trailed.push(indices);
        }
        let roots: Vec<Term> =
            [state.frame].into_iter().chain(alternatives.into_iter().flatten()).collect();
        let Survivors { mut roots, bound, moving, structures } =
            match self
                .survivors(roots.clone(), base, &trailed, |index| conditional.contains(&index))
            {
                // A cyclic term needs its variables.
                Err(Setback::Error(_)) => self.survivors(roots, base, &trailed, |_| true)?,
                other => other?,
            };
        let moved = |index: usize| {
            if index < base {
                Some(index)
            } else {
                moving.binary_search(&index).ok().map(|rank| base + rank)
            }
        };
        if !moving.iter().copied().eq(base..base + moving.len()) {
            let (mut mover, variables): (_, Vec<Term>) = (
                Copier::resolving(|_| false),
                (base..base + moving.len()).map(|index| self.variable(index)).collect(),
            );
            for root in &mut roots {
                *root = mover.copy(self, *root, |_, index, variable| {
                    moving.binary_search(&index).map_or(variable, |rank| variables[rank])
                })?;
            }
        }

        let (unbound, values) = (self.unbound(), roots.split_off(1 + 2 * newer.len()));
        (base..self.next).for_each(|index| self.store.set(index, unbound));
        self.next = base + moving.len();
        bound
            .iter()
            .filter_map(|&index| moved(index))
            .zip(values)
            .for_each(|(index, value)| self.store.set(index, value));
        let mut trails = Vec::new();
        for indices in trailed {
            trails.push(
                indices
                    .into_iter()
                    .filter_map(moved)
                    .fold(Term::NIL, |trail, index| self.cons(Term::integer(index as i64), trail)),
            );
        }
        let older = newer.last().map_or(state.choices, |last| last[4]);
        for (([_, alternative, next, trail, _], parts), &saved) in
            newer.iter_mut().zip(roots[1..].chunks(2)).zip(&trails[1..])
        {
            *alternative = match special(*alternative).as_deref() {
                Some(&[kind, _, bags, _]) => {
                    self.call.vector([kind, parts[1], bags, parts[0]]).share()
                }
                _ => parts[0],
            };
            (*next, *trail) = (
                Term::integer(
                    (base + moving.partition_point(|&index| index < index_of(*next))) as i64,
                ),
                saved,
            );
        }
        *state = State { frame: roots[0], choices: self.stacked(&newer, older), trail: trails[0] };
        Ok(structures + bound.len() + all.len())
    }
}
