//! What outlasts backtracking: the solutions that `findall/3` gathers, and a ball that is thrown.
//!
//! The items of a bag are a list of records, the newest first. `{Items}` stands for all those that a task has added.

use kl1_runtime::term::{Term, View};
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::search::{Answer, Search, Setback, Shape, Slot, index_of};

/// The most solutions that are kept of a goal, so that a loop over many more needs no memory.
const MOST_KEPT: usize = 500;
const MANY_SOLUTIONS: usize = 1 << 14;

impl<'c> Search<'_, 'c> {
    pub fn bag_count(&self) -> usize {
        index_of(self.slot(Slot::Bags))
    }

    fn push_item(&mut self, item: Term<'c>) -> Term<'c> {
        let items = self.cons(item, self.slot(Slot::Items));
        self.set_slot(Slot::Items, items);
        Term::NIL
    }

    pub fn open_bag(&mut self) -> Term<'c> {
        let outer = self.cons(self.slot(Slot::Items), self.slot(Slot::OuterItems));
        self.set_slot(Slot::OuterItems, outer);
        self.set_slot(Slot::Items, Term::NIL);
        self.set_slot(Slot::Bags, Term::integer(self.bag_count() as i64 + 1));
        Term::NIL
    }

    pub fn add_to_bag(&mut self, solution: Term<'c>) -> Answer<'c> {
        // A solution is likely to have variables if the one before it had.
        let last =
            self.slot(Slot::Items).as_list().filter(|&(last, _)| self.open_record(last).0 > 0);
        let record = match last.and_then(|_| self.pack(solution)) {
            Some((count, packed)) => self.record_of(count, packed),
            None => self.record(solution)?,
        };
        Ok(self.push_item(record))
    }

    /// Adds a number to a bag of which only the sum matters.
    pub fn tally(&mut self, amount: Term<'c>) -> Answer<'c> {
        let amount = self.evaluate(amount)?;
        let merged = |(last, rest): (Term<'c>, Term<'c>)| {
            Some((last.as_integer()? + amount.as_integer()?, rest))
        };
        match self
            .slot(Slot::Items)
            .as_list()
            .and_then(merged)
            .filter(|(sum, _)| (MIN_INTEGER..=MAX_INTEGER).contains(sum))
        {
            Some((sum, rest)) => {
                self.set_slot(Slot::Items, rest);
                Ok(self.push_item(Term::integer(sum)))
            }
            None => Ok(self.push_item(amount)),
        }
    }

    pub fn bag_is_long(&self) -> bool {
        std::iter::successors(self.slot(Slot::Items).as_list(), |(_, rest)| rest.as_list())
            .nth(MOST_KEPT)
            .is_some()
    }

    /// The index and the value of a memo: a variable whose value changes with no entry on the trail. Once no
    /// choice can come back to it, a collection may have put that value in its place.
    fn memo(&self, memo: Term<'c>) -> Option<(usize, Term<'c>)> {
        let Shape::Variable(index) = self.surface(memo) else { return None };
        Some((index, self.value_of(index)?))
    }

    /// 0 the first time, 1 the second, and then the solutions, or 2 if those are not kept.
    pub fn recall(&mut self, memo: Term<'c>) -> Answer<'c> {
        let Some((index, state)) = self.memo(memo) else { return Ok(Term::integer(2)) };
        if state.is(Term::ZERO) {
            self.store.set(index, Term::integer(1));
        }
        // A vector keeps a collection from taking the variables of a record for its own.
        let View::Vector(kept) = state.view() else { return Ok(state) };
        self.instance(kept.elements().first().copied().unwrap_or(Term::NIL))
    }

    /// Gives what [`Self::recall`] will.
    pub fn remember(&mut self, memo: Term<'c>, solutions: Term<'c>) -> Answer<'c> {
        let (is_whole, too_many) = (self.elements(solutions)?.len() <= MOST_KEPT, Term::integer(2));
        let record = is_whole.then(|| self.record(solutions)).transpose()?;
        let state = record.map_or(too_many, |record| self.call.vector([record]).share());
        self.memo(memo).inspect(|&(index, _)| self.store.set(index, state));
        Ok(if is_whole { solutions } else { too_many })
    }

    pub fn add_all(&mut self, items: Term<'c>) -> Term<'c> {
        if items.is_nil() {
            return items;
        }
        let batch = self.call.vector([items]).share();
        self.push_item(batch)
    }

    /// Drops bags until `count` are left.
    pub fn drop_bags(&mut self, count: Term<'c>) -> Term<'c> {
        while let Some((items, outer)) =
            self.slot(Slot::OuterItems).as_list().filter(|_| self.bag_count() > index_of(count))
        {
            self.set_slot(Slot::Items, items);
            self.set_slot(Slot::OuterItems, outer);
            self.set_slot(Slot::Bags, Term::integer(self.bag_count() as i64 - 1));
        }
        Term::NIL
    }

    pub fn close_bag(&mut self) -> Answer<'c> {
        // A task that has opened none would be closing the leader's.
        let count = self.bag_count().checked_sub(1).ok_or(Setback::Pause(0))?;
        let (mut records, mut rest, mut pending, mut variables) =
            (Vec::new(), self.slot(Slot::Items), Vec::new(), 0_usize);
        while let Some((item, after)) =
            rest.as_list().or_else(|| std::iter::from_fn(|| pending.pop()).find_map(Term::as_list))
        {
            self.spend(1)?;
            rest = after;
            match item.view() {
                View::Vector(batch) if batch.length() == 1 => {
                    pending.push(std::mem::replace(&mut rest, batch.elements()[0]))
                }
                _ => {
                    variables = variables.saturating_add(self.open_record(item).0);
                    records.push(item);
                }
            }
        }
        self.next = self.take_variables(variables)?;
        let before = (records.len() > MANY_SOLUTIONS).then(|| self.call.heap_bytes());
        for record in records.iter_mut().rev().filter(|_| variables > 0) {
            *record = self.instance(*record)?;
        }
        self.drop_bags(Term::integer(count as i64));
        let list = records.into_iter().fold(Term::NIL, |list, solution| self.cons(solution, list));
        before.inspect(|&before| self.call.note_result(before));
        Ok(list)
    }

    /// A ball that cannot be copied gives way to the error that says why.
    pub fn keep_ball(&mut self, ball: Term<'c>) -> Answer<'c> {
        let record = match self.record(ball) {
            Err(Setback::Error(formal)) => self.compound("error", [formal, Term::NIL]),
            other => other?,
        };
        self.set_slot(Slot::Ball, record);
        Ok(Term::NIL)
    }
}
