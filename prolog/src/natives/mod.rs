//! The module `'$prolog'`: work on whole terms, for which a translation has no code of its own.
//!
//! Each native takes the store and gives it back. Its last output is its answer, so the goal that waits
//! for that finds the others bound. Compiled programs name them, so a request never
//! changes its meaning. A program can call them with anything, and then gets nonsense but no crash.

mod arithmetic;
mod bags;
mod collect;
mod copy;
mod exchange;
mod format;
mod order;
mod packing;
mod rows;
mod search;
mod strings;
mod tasks;
mod terms;
mod unify;
mod writer;

use kl1_runtime::Native;
use kl1_runtime::library::{Behaviour, Call, Done, Stop, extension};
use kl1_runtime::term::{Owned, Term, View};
use smallvec::SmallVec;

use search::{Answer, Search, Setback, Slot};

const MODULE: &str = "$prolog";

static NATIVES: [Native<Behaviour>; 7] = [
    extension(MODULE, "unify", "??+?---", |call, arguments| unify(call, arguments, false)),
    extension(MODULE, "unify_finite", "??+?---", |call, arguments| unify(call, arguments, true)),
    extension(MODULE, "likeness", "??+--", |call, arguments| {
        let (left, right) = (arguments[0].share(), arguments[1].share());
        run(call, arguments, 2, 3, |search| Ok(Term::integer(search.likeness(left, right)? as i64)))
    }),
    extension(MODULE, "order", "??+--", |call, arguments| {
        let (left, right) = (arguments[0].share(), arguments[1].share());
        run(call, arguments, 2, 3, |search| Ok(Term::integer(search.order(left, right)? as i64)))
    }),
    extension(MODULE, "evaluate", "?+--", |call, arguments| {
        let expression = arguments[0].share();
        run(call, arguments, 1, 2, |search| search.evaluate(expression))
    }),
    extension(MODULE, "compare", "??+--", |call, arguments| {
        let (left, right) = (arguments[0].share(), arguments[1].share());
        run(call, arguments, 2, 3, |search| {
            search.compare_values(left, right).map(|order| Term::integer(order as i64))
        })
    }),
    extension(MODULE, "apply", "+++---", |call, arguments| {
        let (request, mut next) = (arguments[0].share(), search::index_of(arguments[1].share()));
        run(call, arguments, 2, 4, |search| {
            search.next = next.min(search.capacity());
            let answer = search.apply(request);
            next = search.next;
            answer
        })?;
        arguments[3] = Term::integer(next as i64).into();
        Ok(())
    }),
];

pub fn natives() -> impl Iterator<Item = &'static Native> {
    NATIVES.iter().map(|native| native as &Native)
}

/// Does `work` on the store at `input`, which goes to `output`. The answer is the last argument.
#[inline(always)]
fn run<'c>(
    call: &mut Call<'c>,
    arguments: &mut [Owned<'c>],
    input: usize,
    output: usize,
    work: impl FnOnce(&mut Search<'_, 'c>) -> Answer<'c>,
) -> Done {
    let mut search = Search::open(call, &mut arguments[input])?;
    let result = work(&mut search);
    let store = search.close();
    let answer = match result {
        Ok(value) => value.into(),
        Err(Setback::Fail) => call.vector([Term::NIL; 0]),
        Err(Setback::Error(formal)) => call.vector([formal]),
        Err(Setback::Pause(variables)) => call.vector([Term::integer(variables as i64), Term::NIL]),
        Err(Setback::Stop(stop)) => {
            arguments[input] = store;
            return Err(*stop);
        }
    };
    arguments[output] = store;
    arguments[arguments.len() - 1] = answer;
    Ok(())
}

/// `unify(Left, Right, S, T, Store, Trail, R)`, where `R` is 0 if they unify, and otherwise 1.
#[inline(always)]
fn unify<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], checks_occurrence: bool) -> Done {
    let (left, right, mut bound) =
        (arguments[0].share(), arguments[1].share(), unify::Bound::new());
    run(call, arguments, 2, 4, |search| {
        Ok(Term::integer((!search.unify(left, right, checks_occurrence, &mut bound)?).into()))
    })?;
    let trail = arguments[3].take();
    arguments[5] =
        bound.into_iter().fold(trail, |trail, index| call.cons(Term::integer(index as i64), trail));
    Ok(())
}

impl<'c> Search<'_, 'c> {
    /// The answer to a request of the library or of `machine.kl1`.
    fn apply(&mut self, request: Term<'c>) -> Answer<'c> {
        let (View::Atom(name) | View::Functor(name, _)) = request.view() else {
            return Err(Setback::Fail);
        };
        let mut arguments = SmallVec::<[Term<'c>; 8]>::new();
        request.fields().for_each(|argument| arguments.push(argument));
        match (self.name(name), &arguments[..]) {
            (b"add", &[solution]) => self.add_to_bag(solution),
            (b"rows", &[table, start, ref keys @ ..]) => self.rows(table, start, keys),
            (b"tally", &[kind, amount]) => self.tally(kind, amount),
            (b"recall", &[memo]) => self.recall(memo),
            (b"remember", &[memo, solutions]) => self.remember(memo, solutions),
            (b"may_keep", &[solution]) => {
                self.may_keep(solution).then_some(Term::NIL).ok_or(Setback::Fail)
            }
            (b"extend", &[goal, ref more @ ..]) => self.extend_goal(goal, more),
            (b"seek", &[wanted, list]) => self.seek(wanted, list),
            (b"arg", &[position, term]) => self.argument(position, term),
            (b"name", &[term]) => self.name_of(term),
            (b"arity", &[term]) => Ok(self.arity_of(term)),
            (b"skeleton", &[name, arity]) => self.skeleton(name, arity),
            (b"take_apart", &[term]) => Ok(self.take_apart(term)),
            (b"put_together", &[list]) => self.put_together(list),
            (b"measure", &[list]) => self.measure(list),
            (b"fresh_list", &[length]) => self.fresh_list(length),
            (b"variables", &[term]) => self.variables_list(term),
            (b"copy", &[term]) => self.copy_term(term),
            (b"order", &[left, right]) => Ok(Term::integer(self.order(left, right)? as i64)),
            (b"sort", &[key, order, list]) => self.sort(key, order, list),
            (b"open_bag", []) => Ok(self.open_bag()),
            (b"close_bag", []) => self.close_bag(),
            (b"drop_bags", &[depth]) => Ok(self.drop_bags(depth)),
            (b"add_all", &[items]) => Ok(self.add_all(items)),
            (b"keep_ball", &[ball]) => self.keep_ball(ball),
            (b"ball", []) => self.instance(self.slot(Slot::Ball)),
            (b"room", &[count, frame, choices, trail]) => {
                self.make_room(count, frame, choices, trail)
            }
            (b"racer", []) => Ok(self.slot(Slot::Racer)),
            (b"tick", []) => Ok(self.tick()),
            (b"split", &[choices]) => self.split(choices),
            (b"begin", &[role, racer]) => Ok(self.begin(role, racer)),
            (b"allowance", &[start]) => Ok(self.allowance(start)),
            (b"adopt", &[store, choices, trail, own_choices, own_trail]) => {
                self.adopt(store, [choices, trail], [own_choices, own_trail])
            }
            (b"import", &[term]) => self.import(term),
            (b"export", &[term]) => self.export(term),
            (b"solved", &[more]) => {
                self.effect()?;
                let count = Term::integer(
                    (search::index_of(self.slot(Slot::Solved)) + search::index_of(more)) as i64,
                );
                self.set_slot(Slot::Solved, count);
                Ok(count)
            }
            (b"halt", &[status]) => {
                let status = self.integer(status)?;
                self.effect()?;
                Err(Stop::Finish(kl1_runtime::Outcome::Exit(status as i32).into()).into())
            }
            (name, arguments) => self.apply_to_text(name, arguments),
        }
    }

    fn apply_to_text(&mut self, name: &[u8], arguments: &[Term<'c>]) -> Answer<'c> {
        match (name, arguments) {
            (b"write", &[stream, term, style]) => {
                self.effect()?;
                let text = self.written(term, style)?;
                self.put(stream, &text)
            }
            (b"written", &[term, style]) => {
                self.written(term, style).map(|text| self.string(&text))
            }
            (b"format", &[stream, template, values]) => self.format_to(stream, template, values),
            (b"formatted", &[template, values]) => {
                self.format(template, values, 0).map(|text| self.string(&text))
            }
            (b"flush", &[stream]) => self.flush(stream),
            (b"capture", []) => self.begin_capture(),
            (b"captured", []) => self.end_capture(),
            (b"from_atomic", &[kind, term]) => {
                self.atomic_text(term).and_then(|text| self.text_as(kind, &text))
            }
            (b"from_text", &[kind, term]) => {
                self.text(term).and_then(|text| self.text_as(kind, &text))
            }
            (b"join", &[kind, parts, separator]) => self.join(kind, parts, separator),
            (b"split", &[kind, text, separator]) => self.split_text(kind, text, separator),
            (b"split_string", &[text, separators, padding]) => {
                self.split_string(text, separators, padding)
            }
            (b"part", &[kind, text, before, length]) => self.part(kind, text, before, length),
            (b"occurrences", &[text, part]) => self.occurrences(text, part),
            (b"character_is", &[code, class]) => self.character_is(code, class),
            (b"parse", &[text]) => self.parse(text),
            (b"operators", []) => self.operator_list(),
            (b"declare", &[operator]) => self.declare_operator(operator),
            _ => Err(Setback::Fail),
        }
    }
}
