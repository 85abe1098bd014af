//! What outlasts backtracking: the solutions that `findall/3` gathers, and a ball that is thrown.
//!
//! The items of a bag are a list of records, the newest first. `{Items}` stands for all those that a task has added.

use kl1_runtime::term::{Term, View};
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::search::{Answer, Search, Setback, Shape, Slot, index_of};

/// The most solutions that are kept of a goal, and the nodes of each, so that a loop over many more needs no memory.
const MOST_KEPT: usize = 500;
const LARGEST_KEPT: usize = 200;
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

    /// Adds a number to a bag of which only the `count`, `sum`, `max` or `min` matters, and folds its items into one.
    pub fn tally(&mut self, kind: Term<'c>, amount: Term<'c>) -> Answer<'c> {
        let (kind, amount) = (self.word(kind)?, self.evaluate(amount)?);
        // A sum of floats depends on its order, so a task leaves that to the leader.
        if kind == b"sum" && self.bag_count() == 0 {
            return Ok(self.push_item(amount));
        }
        let (is_sum, items) = (matches!(kind, b"count" | b"sum"), self.slot(Slot::Items).as_list());
        let only = items
            .filter(|(_, rest)| is_sum && rest.is_nil())
            .and_then(|(only, _)| Some(only.as_integer()? + amount.as_integer()?));
        let total = match only.filter(|sum| (MIN_INTEGER..=MAX_INTEGER).contains(sum)) {
            Some(sum) => Term::integer(sum),
            None => {
                let (name, mut numbers) = (
                    self.call.program().atoms.intern(if is_sum { b"+" } else { kind }),
                    self.records()?.into_iter().rev().chain([amount]),
                );
                let first = numbers.next().unwrap_or(amount);
                numbers.try_fold(first, |total, number| {
                    self.structure(name, &[total, number]).and_then(|step| self.evaluate(step))
                })?
            }
        };
        self.set_slot(Slot::Items, Term::NIL);
        Ok(self.push_item(total))
    }

    /// Whether a memo has room for `solution` after those in the bag. A cyclic one is too large.
    pub fn may_keep(&self, solution: Term<'c>) -> bool {
        let (mut pending, mut nodes) = (vec![solution], 0);
        while let Some(term) = pending.pop().filter(|_| nodes <= LARGEST_KEPT) {
            if let Shape::Compound(_, fields) = self.shape(term) {
                nodes += fields.len();
                pending.extend(fields);
            }
        }
        let items =
            std::iter::successors(self.slot(Slot::Items).as_list(), |(_, rest)| rest.as_list());
        nodes <= LARGEST_KEPT && items.take(MOST_KEPT).count() < MOST_KEPT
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

    /// Gives what [`Self::recall`] will. A solution `[]` stands for all those that could not be kept.
    pub fn remember(&mut self, memo: Term<'c>, solutions: Term<'c>) -> Answer<'c> {
        let (is_whole, too_many) =
            (!self.elements(solutions)?.into_iter().any(Term::is_nil), Term::integer(2));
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

    /// Those of the innermost bag, the newest first.
    fn records(&mut self) -> Answer<'c, Vec<Term<'c>>> {
        let (mut records, mut rest, mut pending) = (Vec::new(), self.slot(Slot::Items), Vec::new());
        while let Some((item, after)) =
            rest.as_list().or_else(|| std::iter::from_fn(|| pending.pop()).find_map(Term::as_list))
        {
            self.spend(1)?;
            rest = after;
            match item.view() {
                View::Vector(batch) if batch.length() == 1 => {
                    pending.push(std::mem::replace(&mut rest, batch.elements()[0]))
                }
                _ => records.push(item),
            }
        }
        Ok(records)
    }

    pub fn close_bag(&mut self) -> Answer<'c> {
        // A task that has opened none would be closing the leader's.
        let count = self.bag_count().checked_sub(1).ok_or(Setback::Pause(0))?;
        let mut records = self.records()?;
        let variables =
            records.iter().map(|&record| self.open_record(record).0).fold(0, usize::saturating_add);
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
