//! Finding the rows of a [table](crate::table) that may match a goal.

use kl1_runtime::term::{Term, View};
use smallvec::SmallVec;

use super::search::{Answer, Search, Setback, Shape, index_of};
use crate::table::{PAGE, bucket, hash_of_integer, hash_of_name, number_at};

/// A goal that is cut after its first solution should not pay for many more.
const ROWS_AT_ONCE: usize = 12;

impl<'c> Search<'_, 'c> {
    /// `None` for a variable, and for the reserved atom, which stands for an output.
    fn hash(&self, key: Term<'c>) -> Option<u64> {
        match self.shape(key) {
            Shape::Variable(_) => None,
            Shape::Atom(name) => (name != self.marker).then(|| hash_of_name(self.name(name), 0)),
            Shape::Integer(value) => Some(hash_of_integer(value)),
            Shape::Compound(name, fields) => Some(hash_of_name(self.name(name), fields.len())),
            _ => Some(0),
        }
    }

    /// A list of the next rows for the arguments `keys`, from the row `start` on, or from the first if that is `[]`.
    /// If there may be more, it ends in `more(Request)`.
    pub fn rows(&mut self, table: Term<'c>, start: Term<'c>, keys: &[Term<'c>]) -> Answer<'c> {
        let mut parts = table.fields();
        let (Some(rows), Some(View::String(index))) = (parts.next(), parts.next().map(Term::view))
        else {
            return Err(Setback::Fail);
        };
        let (count, mut constants, mut found) = (
            rows.fields()
                .next_back()
                .map_or(0, |last| PAGE * (rows.fields().len() - 1) + last.fields().len()),
            SmallVec::<[(usize, Term); 8]>::new(),
            SmallVec::<[Term; ROWS_AT_ONCE]>::new(),
        );
        for (position, &key) in keys.iter().enumerate() {
            let key = self.resolve(key).0;
            if !key.has_cell() && !key.is(self.unbound()) {
                constants.push((position, key));
            }
        }
        let (rest, steps) = index.with_bytes(|index| {
            let hashed =
                |start: usize| Some((start, self.hash(*keys.get(number_at(index, start)?)?)?));
            let chosen = (0..keys.len()).map(|rank| rank * (1 + 2 * count)).find_map(hashed);
            let first =
                chosen.map_or(Some(0), |(at, hash)| number_at(index, at + 1 + bucket(hash, count)));
            let (mut next, mut steps) =
                (if start.is_nil() { first.unwrap_or(count) } else { index_of(start) }, 0);
            while let Some(row) =
                rows.fields().nth(next / PAGE).and_then(|page| page.fields().nth(next % PAGE))
            {
                if constants.iter().all(|&(position, key)| {
                    row.fields().nth(position).is_some_and(|value| value.is(key))
                }) {
                    if found.len() == ROWS_AT_ONCE {
                        return (Some(next), steps);
                    }
                    found.push(row);
                }
                let after = chosen
                    .map_or(Some(next + 1), |(at, _)| number_at(index, at + 1 + count + next));
                (next, steps) = (after.filter(|&after| after > next).unwrap_or(count), steps + 1);
            }
            (None, steps)
        });
        self.spend(steps)?;
        let end = match rest {
            Some(next) => {
                let request =
                    self.compound("rows", [&[table, Term::integer(next as i64)], keys].concat());
                self.compound("more", [request])
            }
            None => Term::NIL,
        };
        Ok(self.call.list(&found[..], end).share())
    }
}
