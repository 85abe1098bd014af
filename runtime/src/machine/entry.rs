//! The bodies of the entry points that [`Entry`] lists.

use kl1b::{FloatBinary, FloatUnary, IntegerOp};

use super::Processor;
use crate::abi::entry::{Entry, placement, reason};
use crate::abi::{Goal, Kind, Store, Word, goal};
use crate::program::{ProcedureRef, Record, service};
use crate::term::{Equality, shallow};

macro_rules! bodies {
    ($($variant:ident => |$processor:ident $(, $argument:ident: $ty:ty)*| $body:expr;)*) => {
        /// The address of an entry point: an `unsafe extern "C"` function of the processor and the arguments.
        pub fn entry_address(entry: Entry) -> usize {
            match entry {
                $(Entry::$variant => {
                    const { assert!(Entry::$variant.arity() == <[&str]>::len(&[$(stringify!($argument)),*])) };
                    unsafe extern "C" fn entry($processor: &mut Processor $(, $argument: $ty)*) { $body }
                    entry as *const () as usize
                })*
            }
        }
    };
}

bodies! {
    SlitCheck => |pe, count: i64| {
        pe.context_mut().count = count;
        pe.slit_check();
    };
    Straighten => |pe, list: Word| {
        let now = pe.reductions();
        pe.context_mut().result = pe.straighten(list, now);
    };
    RefillCells => |pe, words: usize| { pe.refill_cells(words); };
    RefillGoals => |pe, class: usize| { pe.refill_goals(class); };
    Boxed => |pe, header: Word| pe.context_mut().result = pe.boxed(header);
    Unify => |pe, left: Word, right: Word, procedure: u32, line: u32| {
        let procedure = pe.image().procedure(procedure);
        pe.unify(left, right, procedure, line);
    };
    Wake => |pe, hooks: Goal| pe.wake_hooks(Some(hooks));
    Leave => |pe, procedure: ProcedureRef, outputs: u64, tails: u64, reason: i64| {
        pe.leave(procedure, outputs, tails, reason);
    };
    Suspend => |pe, goal: Goal, count: usize| pe.suspend_on_context(goal, count);
    Hasten => |pe| pe.hasten();
    Apply => |pe, site: ProcedureRef, count: usize| {
        let (goal, entry) = pe.apply(site, count).map_or((0, 0), |(goal, entry)| (goal.address(), entry as u64));
        pe.give_two((Word::from_bits(goal), Word::from_bits(entry)));
    };
    Place => |pe, procedure: ProcedureRef, how: u64, operand: Word| pe.place(procedure, how, operand.integer_value());
    CallNative => |pe, procedure: ProcedureRef| {
        if let Some(native) = procedure.native() {
            pe.call_native(procedure, native);
        }
    };
    CallPrepared => |pe, procedure: ProcedureRef, arguments: *mut Word| {
        if let Some(native) = procedure.native() {
            pe.call_prepared(procedure, native, std::slice::from_raw_parts_mut(arguments, native.modes.len()));
        }
    };
    RunNative => |pe, goal: Goal| {
        if let Some(native) = goal.procedure().native() {
            pe.run_native(goal, native);
        }
    };
    Equal => |pe, left: Word, right: Word| match shallow::plain_walk::<false>(left, right) {
        Some(verdict) => pe.context_mut().result = Word::integer((verdict == 0).into()),
        None => pe.give_equality(left, right),
    };
    Differ => |pe, left: Word, right: Word| pe.context_mut().result = Word::integer(left.differs_from(right).into());
    Compare => |pe, left: Word, right: Word| match shallow::plain_walk::<true>(left, right) {
        Some(order) => pe.context_mut().result = Word::integer(order),
        None => pe.give_order(left, right),
    };
    Hash => |pe, term: Word| pe.context_mut().result = pe.hash(term).map_or_else(|variable| variable, Word::integer);
    Size => |pe, term: Word| pe.context_mut().result = pe.size_of(term);
    FunctorName => |pe, term: Word| pe.context_mut().result = pe.functor_name(term);
    Pack => |pe, like: Word, count: usize| {
        let elements = pe.context().arguments[..count].to_vec();
        pe.context_mut().result = pe.pack(like, &elements);
    };
    MakeCurrent => |pe, array: Word| { pe.current_storage(array); };
    Element => |pe, array: Word, index: Word| pe.context_mut().result = pe.shared_element(array, index.integer_value() as usize);
    Update => |pe, array: Word, index: Word, element: Word| {
        let results = pe.update_array(array, index.integer_value() as usize, element);
        pe.give_two(results);
    };
    Retrieve => |pe, term: Word| pe.context_mut().result = pe.retrieve(term);
    FollowPinning => |pe, term: Word| pe.context_mut().result = pe.follow_pinning(term);
    CountedVariable => |pe, count: i64| pe.context_mut().result = pe.counted_variable(count);
    AddReference => |pe, term: Word, more: i64| pe.context_mut().result = pe.add_reference(term, more);
    AddElementReference => |pe, structure: Word, index: usize, element: Word| {
        pe.context_mut().result = pe.add_element_reference(structure, index, element);
    };
    Release => |pe, term: Word| pe.release(term);
    DropVariable => |pe, term: Word| {
        let term = term.follow();
        if term.is_reference() {
            pe.drop_variable(term);
        }
    };
    ReleaseElement => |pe, structure: Word, index: usize| pe.release_element(structure, index);
    FloatUnary => |pe, op: usize, bits: u64| pe.give_float(FloatUnary::ALL[op].apply(f64::from_bits(bits)));
    IntegerPower => |pe, left: Word, right: Word| {
        let power = IntegerOp::Power.apply(left.integer_value(), right.integer_value());
        pe.context_mut().result = power.map_or(Word::ZERO, Word::integer);
    };
    FloatPower => |pe, left: u64, right: u64| {
        pe.give_float(FloatBinary::Power.apply(f64::from_bits(left), f64::from_bits(right)));
    };
}

impl Processor {
    /// Gives the bits of a float. The collector does not look at the result.
    unsafe fn give_float(&mut self, value: f64) {
        self.context_mut().result = Word::from_bits(value.to_bits());
    }

    /// [`Entry::Equal`] without its short cut, which leaves no footprint.
    #[inline(never)]
    pub unsafe extern "C" fn give_equality(&mut self, left: Word, right: Word) {
        let results = match self.equality(left, right) {
            Equality::Equal => (Word::integer(1), Word::ZERO),
            Equality::Different => (Word::ZERO, Word::ZERO),
            Equality::Unknown(first, second) => (first, second),
        };
        self.give_two(results);
    }

    /// [`Entry::Compare`] without its short cut.
    #[inline(never)]
    pub unsafe extern "C" fn give_order(&mut self, left: Word, right: Word) {
        self.context_mut().result =
            self.compare(left, right).map_or_else(|variable| variable, Word::integer);
    }

    unsafe fn give_two(&mut self, results: (Word, Word)) {
        let context = self.context_mut();
        (context.result, context.arguments[0]) = results;
    }

    #[inline]
    unsafe fn goal_from_context(&mut self, procedure: ProcedureRef, mut outputs: u64) -> Goal {
        while outputs != 0 {
            self.context_mut().arguments[outputs.trailing_zeros() as usize] = self.variable();
            outputs &= outputs - 1;
        }
        let goal = self.new_goal(procedure);
        for (index, argument) in self.context().arguments[..procedure.arity].iter().enumerate() {
            // A wider load of words that were just stored one by one would stall.
            goal.set_argument(index, std::ptr::read_volatile(argument));
        }
        goal
    }

    /// The body of [`Entry::Leave`], for an engine that has more to do there. Tells whether the goal
    /// has gone the way that `reason` says, which it does not if the processor is interrupted.
    #[inline]
    pub unsafe fn leave(
        &mut self,
        procedure: ProcedureRef,
        outputs: u64,
        tails: u64,
        reason: i64,
    ) -> bool {
        let goal = self.goal_from_context(procedure, outputs);
        if tails != 0 {
            let may_be_woken = reason > 0 && self.is_shared() && !self.is_interrupted();
            self.open_tails(
                goal,
                tails,
                may_be_woken || reason == reason::FAILED || reason < reason::DEFERRED,
            );
        }
        match reason {
            // What it waits for is most likely the output of a goal that was just deferred.
            1.. | reason::DEFERRED if self.is_interrupted() => {
                self.defer(goal);
                return false;
            }
            1.. => self.suspend_on_context(goal, reason as usize),
            reason::FAILED => self.fail(goal),
            reason::DEFERRED => self.defer(goal),
            _ => self.fail_division(goal, (reason::DIVIDED_BY_ZERO - reason) as u32),
        }
        true
    }

    /// Puts in the context, for each of the `tails` of `goal`, the address at which it is to be stored.
    /// A goal that `is_exposed`, to the report of its failure or to another processor, gets a variable
    /// instead, which another goal then binds.
    #[inline(never)]
    unsafe fn open_tails(&mut self, goal: Goal, tails: u64, is_exposed: bool) {
        let procedure = goal.procedure();
        for index in (0..procedure.arity).filter(|index| tails >> index & 1 == 1) {
            let mut place = goal.cell().offset(goal::ARGUMENTS + index);
            if is_exposed {
                let (variable, line) = (self.variable(), procedure.position.line);
                place.set(0, variable);
                let (unify, site) = (
                    self.image().companion(procedure, &service::UNIFY),
                    Word::predicate(procedure.number),
                );
                let link = self.goal_with(
                    unify,
                    &[Word::ZERO, variable, site, Word::integer(line.into()), Word::NIL],
                );
                self.push_woken(link);
                place = link.cell().offset(goal::ARGUMENTS);
            }
            place.set(0, Word::ZERO);
            self.context_mut().arguments[index] = Word::from_bits(place.address());
        }
    }

    /// The body of [`Entry::Apply`].
    unsafe fn apply(&mut self, site: ProcedureRef, count: usize) -> Option<(Goal, usize)> {
        let object = self.context().arguments[0].follow();
        if object.is(Kind::Predicate) && !self.is_interrupted() {
            let target =
                self.image().called_at(self.image().procedure(object.payload() as u32), site);
            let entry = target.entry();
            if entry != 0 && target.arity == count && target.native().is_none() {
                let goal = self.new_goal(target);
                for index in 0..count {
                    goal.set_argument(index, self.context().arguments[1 + index]);
                }
                return Some((goal, entry));
            }
        }
        let vector = self.array(Kind::Vector, count);
        vector.storage().set_all(&self.context().arguments[1..=count]);
        self.context_mut().arguments[1] = vector;
        self.call_native(site, site.native()?);
        None
    }

    unsafe fn place(&mut self, procedure: ProcedureRef, how: u64, operand: i64) {
        let goal = self.goal_from_context(procedure, 0);
        match how {
            placement::PRIORITY => self.enqueue_with_priority(goal, operand),
            placement::LOWER_PRIORITY => self.enqueue_with_lower_priority(goal, operand),
            placement::RELATIVE_PRIORITY => self.enqueue_with_relative_priority(goal, operand),
            placement::NODE => self.enqueue_to_node(goal, operand),
            _ => self.enqueue(goal),
        }
    }
}
