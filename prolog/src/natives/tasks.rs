//! Giving an alternative to a task, and taking its state back. `tasks.kl1` has the protocol.

use kl1_runtime::term::{Term, View};

use super::search::{Answer, Search, Setback, Slot, index_of};

/// The failures between two looks for an idle processor, or at whether the leader waits.
const LEADER_TICKS: usize = 4096;
const TASK_TICKS: usize = 512;
/// The variables that a task's store has room for at first.
const TASK_SPARE: usize = 256;
/// A task's turn is one reduction for this many bytes of the heap's limit, and at most this many.
const BYTES_PER_REDUCTION: usize = 2048;
const LONGEST_TURN: usize = 1 << 22;
/// A task is given up once the heap has grown by this much, or is half full.
const MOST_GROWTH: usize = 512 << 20;

/// `c(Depth, Alternative, N, T, Older)`.
pub type Choice<'c> = [Term<'c>; 5];

fn choice(term: Term) -> Option<Choice> {
    let mut fields = term.fields();
    Some([fields.next()?, fields.next()?, fields.next()?, fields.next()?, fields.next()?])
}

/// The choices from the newest on.
pub fn chain(choices: Term) -> Vec<Choice> {
    std::iter::successors(choice(choices), |[.., older]| choice(*older)).collect()
}

/// The elements of an alternative that is the machine's own, and no clause.
pub fn special(alternative: Term) -> Option<Vec<Term>> {
    if let View::Vector(vector) = alternative.view() { Some(vector.elements()) } else { None }
}

impl<'c> Search<'_, 'c> {
    fn set_ticks(&mut self, ticks: usize) {
        let ticks = if self.call.is_shuffled() { 1 + ticks % 3 } else { ticks };
        self.set_slot(Slot::Ticks, Term::integer(ticks as i64));
    }

    /// 0 to go on, 1 to split, and 2 for a task whose leader waits.
    pub fn tick(&mut self) -> Term<'c> {
        let control = self.slot(Slot::Role).fields().next();
        self.set_ticks(if control.is_some() { TASK_TICKS } else { LEADER_TICKS });
        Term::integer(match control {
            Some(control) => 2 * i64::from(!control.is_unbound()),
            None => (self.call.has_idle_processor() || self.call.is_shuffled()).into(),
        })
    }

    /// `newer` choices, the newest first, on top of `older`.
    pub fn stacked(&mut self, newer: &[Choice<'c>], older: Term<'c>) -> Term<'c> {
        let name = self.call.program().atoms.intern(b"c");
        newer.iter().rev().fold(older, |older, &[depth, alternative, next, trail, _]| {
            self.call.functor(name, [depth, alternative, next, trail, older]).share()
        })
    }

    pub fn is_named(&self, term: Term<'c>, name: &[u8]) -> bool {
        matches!(term.view(), View::Atom(atom) if self.name(atom) == name)
    }

    /// Takes the oldest alternative but the newest. Gives `task(Choices, Stolen, Depth, Store, N)`: the
    /// choices with `Stolen` in its place, and the state that it begins with. The trail must be empty.
    pub fn split(&mut self, choices: Term<'c>) -> Answer<'c> {
        let mut chain = chain(choices);
        self.set_ticks(LEADER_TICKS + 8 * chain.len());
        let has_not_begun = |parts: Vec<Term<'c>>| matches!(parts[..], [kind, .., begun] if self.is_named(kind, b"stolen") && begun.is_unbound());
        if chain.iter().filter_map(|each| special(each[1])).any(has_not_begun) {
            return Err(Setback::Fail);
        }
        let is_clause = |each: &Choice| !matches!(each[1].view(), View::Vector(_));
        let place =
            chain.iter().rposition(is_clause).filter(|&place| place > 0).ok_or(Setback::Fail)?;
        let [depth, alternative, next, _, older] = chain[place];
        let count = index_of(next).min(self.capacity());
        self.set_ticks(LEADER_TICKS + 8 * chain.len() + count);
        if (self.call.heap_bytes() + count * size_of::<u64>()) > self.call.max_heap_bytes() / 4 {
            return Err(Setback::Fail);
        }
        let (mut store, unbound) = (
            self.copy_of_store(
                count,
                count + if self.call.is_shuffled() { 1 } else { TASK_SPARE },
            )?,
            self.unbound(),
        );
        chain[..place]
            .iter()
            .try_for_each(|each| self.each_trailed(each[3], |index| store.set(index, unbound)))?;
        let [result, control, begun] = [(); 3].map(|()| self.call.shared_variable());
        let kind = self.call.atom_named("stolen");
        let operators = self.slot(Slot::Operators);
        chain[place][1] =
            self.call.vector([kind, alternative, result, control, operators, begun]).share();
        let choices = self.stacked(&chain[..=place], older);
        Ok(self
            .compound("task", [choices, chain[place][1], depth, store.into_vector().share(), next]))
    }

    /// Makes this the store of a task. Its innermost bag is at first the leader's.
    pub fn begin(&mut self, role: Term<'c>, racer: Term<'c>) -> Term<'c> {
        self.set_ticks(TASK_TICKS);
        for (slot, value) in [
            (Slot::Role, role),
            (Slot::Racer, racer),
            (Slot::Bags, Term::ZERO),
            (Slot::Items, Term::NIL),
            (Slot::OuterItems, Term::NIL),
        ] {
            self.set_slot(slot, value);
        }
        Term::NIL
    }

    /// `[Turn|Start]`: the reductions that a task may make next, which are 0 if the heap has no room for them, and
    /// the bytes in use when it began. `start` is those, or 0 at first.
    pub fn allowance(&mut self, start: Term<'c>) -> Term<'c> {
        let (used, most) = (self.call.heap_bytes(), self.call.max_heap_bytes());
        let start = Some(index_of(start)).filter(|&start| start > 0).unwrap_or(used + 1);
        let turn = if used > (most / 2).min(start.saturating_add(MOST_GROWTH)) {
            0
        } else {
            (most / BYTES_PER_REDUCTION).clamp(1, LONGEST_TURN)
        };
        self.cons(Term::integer(turn as i64), Term::integer(start as i64))
    }

    /// Goes on with the store of a task, and with its choices and trail on top of those of this search. Gives `[Choices|Trail]`.
    pub fn adopt(
        &mut self,
        store: Term<'c>,
        [choices, trail]: [Term<'c>; 2],
        [own_choices, own_trail]: [Term<'c>; 2],
    ) -> Answer<'c> {
        let store = self.call.slots(&mut store.into()).ok_or(Setback::Fail)?;
        let (own, own_bags) = (std::mem::replace(&mut self.store, store), self.slot(Slot::Items));
        let mut bags = vec![own_bags];
        self.prefix(self.slot(Slot::OuterItems), |items| bags.push(items))?;
        for slot in [
            Slot::Role,
            Slot::Racer,
            Slot::Port,
            Slot::Operators,
            Slot::Column,
            Slot::Captures,
            Slot::Solved,
            Slot::Bags,
            Slot::Items,
            Slot::OuterItems,
        ] {
            self.set_slot(slot, own.get(slot as usize).unwrap_or(Term::NIL));
        }
        let inherited = self.bag_count() as i64;
        self.add_all(bags.pop().unwrap_or(Term::NIL));
        for items in bags.into_iter().rev() {
            self.open_bag();
            self.set_slot(Slot::Items, items);
        }

        let mut chain = chain(choices);
        chain.pop();
        self.spend(chain.len())?;
        for each in &mut chain {
            if let Some(&[kind, exited, bags, handler]) = special(each[1])
                .as_deref()
                .filter(|parts| parts.first().is_some_and(|&kind| self.is_named(kind, b"catch")))
            {
                each[1] = self
                    .call
                    .vector([
                        kind,
                        exited,
                        Term::integer(index_of(bags) as i64 + inherited),
                        handler,
                    ])
                    .share();
            }
        }
        let mut trail = trail;
        let lowest = chain.last_mut().map_or(&mut trail, |lowest| &mut lowest[3]);
        *lowest = match [*lowest, own_trail] {
            [empty, only] | [only, empty] if empty.is_nil() => only,
            both => self.compound("t", both),
        };
        let choices = self.stacked(&chain, own_choices);
        Ok(self.cons(choices, trail))
    }
}
