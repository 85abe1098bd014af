//! The runtime's entry points: the slow paths of compiled code.
//!
//! Each takes the processor and up to four words, and leaves any result in the context.

use std::ptr::NonNull;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use kl1b::{FloatBinary, FloatUnary};

use super::{Goal, Word};
use crate::term::Equality;
use crate::{ProcedureRef, Processor, Store};

/// Why compiled code gives up a goal. A number from 1 up says that it waits for that many variables
/// in [`Context::waits`](super::Context::waits).
pub mod reason {
    /// No clause matches.
    pub const FAILED: i64 = 0;
    /// The processor is interrupted, or the procedure is not compiled.
    pub const DEFERRED: i64 = -1;
    /// Less the source line: a guard divided by zero.
    pub const DIVIDED_BY_ZERO: i64 = -2;
}

/// How a goal is placed by [`Entry::Place`].
pub mod placement {
    pub const PRIORITY: u64 = 0;
    pub const LOWER_PRIORITY: u64 = 1;
    pub const NODE: u64 = 2;
    /// No pragma.
    pub const HERE: u64 = 3;
}

/// What an unwinding for a procedure that is not compiled costs, in interpreted goals.
const COLD_CALL_COST: i64 = 8;

macro_rules! entry_points {
    ($($(#[$doc:meta])* $variant:ident => |$processor:ident $(, $argument:ident: $ty:ty)*| $body:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Entry { $($(#[$doc])* $variant),* }

        impl Entry {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The address of an `extern "C"` function of the processor and the arguments.
            pub fn address(self) -> usize {
                match self {
                    $(Self::$variant => {
                        extern "C" fn entry($processor: &mut Processor $(, $argument: $ty)*) { $body }
                        entry as *const () as usize
                    })*
                }
            }

            /// How many arguments it takes after the processor.
            pub fn arity(self) -> usize {
                match self { $(Self::$variant => <[&str]>::len(&[$(stringify!($argument)),*]),)* }
            }
        }
    };
}

entry_points! {
    /// Takes over the count, which starts again from 0, and sets the limit.
    SlitCheck => |pe, count: i64| pe.slit_check(count);
    /// Gives a list that a loop is consuming, perhaps copied to a better place.
    Straighten => |pe, list: Word| pe.context.result = pe.straighten(list);
    /// Fills the empty free list of cells of this size.
    RefillCells => |pe, words: usize| { pe.refill_cells(words); };
    /// Fills the empty free list of goal records of this class.
    RefillGoals => |pe, class: usize| { pe.refill_goals(class); };
    /// Gives a boxed cell with this header, for sizes that have no free list.
    Boxed => |pe, header: Word| pe.context.result = pe.boxed(header);
    /// Unifies two terms for a line of the procedure with that number.
    Unify => |pe, left: Word, right: Word, procedure: u32, line: u32| pe.unify(left, right, pe.image.procedure(procedure), line);
    /// Wakes the hook list, from this record on, of a variable that has just been bound.
    Wake => |pe, hooks: Goal| pe.wake_hooks(Some(hooks));
    /// Makes a goal of the context's arguments for a [`reason`]. Each argument in the bit set
    /// `outputs` becomes a new variable, whose other path is left in its place.
    Leave => |pe, procedure: u32, outputs: u64, reason: i64| pe.leave(pe.image.procedure(procedure), outputs, reason);
    /// Makes a goal of the context's arguments ready with a [`placement`].
    Place => |pe, procedure: ProcedureRef, how: u64, operand: Word| pe.place(procedure, how, operand.integer_value());
    /// Runs a native predicate on the context's arguments, and leaves its outputs among them.
    CallNative => |pe, procedure: ProcedureRef| {
        if let Some(native) = procedure.native() {
            pe.call_native(procedure, native);
        }
    };
    /// Runs a goal record of a native predicate.
    RunNative => |pe, goal: Goal| {
        if let Some(native) = goal.procedure().native() {
            pe.run_native(goal, native);
        }
    };
    /// Gives the integer 1 if two terms are equal and 0 if they differ. Otherwise gives a variable to
    /// wait for, and a second as the context's first argument.
    Equal => |pe, left: Word, right: Word| {
        (pe.context.result, pe.context.arguments[0]) = match left.equality(right) {
            Equality::Equal => (Word::integer(1), Word::ZERO),
            Equality::Different => (Word::ZERO, Word::ZERO),
            Equality::Unknown(first, second) => (first, second),
        };
    };
    /// Gives the integer 1 if `\=` holds of two bound terms, and 0 otherwise.
    Differ => |pe, left: Word, right: Word| pe.context.result = Word::integer(left.differs_from(right).into());
    /// Gives the order of two terms, or a variable to wait for.
    Compare => |pe, left: Word, right: Word| {
        pe.context.result = pe.compare(left, right).map_or_else(|variable| variable, Word::integer);
    };
    /// Gives the hash of a term, or a variable to wait for.
    Hash => |pe, term: Word| pe.context.result = pe.hash(term).map_or_else(|variable| variable, Word::integer);
    /// Gives the arity of a predicate object.
    Size => |pe, term: Word| pe.context.result = pe.size_of(term);
    /// Gives the name of a bound term's principal functor.
    FunctorName => |pe, term: Word| pe.context.result = pe.functor_name(term);
    /// Gives a structure of the shape of `like` from this many of the context's arguments.
    Pack => |pe, like: Word, count: usize| {
        let elements = pe.context.arguments[..count].to_vec();
        pe.context.result = pe.pack(like, &elements);
    };
    /// Makes a vector or a string the current version.
    MakeCurrent => |pe, array: Word| { pe.current_storage(array); };
    /// Gives an element of a vector or a string that another processor may be updating.
    Element => |pe, array: Word, index: Word| pe.context.result = pe.shared_element(array, index.integer_value() as usize);
    /// Gives an updated vector or string, and the old element as the context's first argument.
    Update => |pe, array: Word, index: Word, element: Word| {
        (pe.context.result, pe.context.arguments[0]) = pe.update_array(array, index.integer_value() as usize, element);
    };
    /// Gives a term dereferenced under LRC, in place of the caller's path.
    Retrieve => |pe, term: Word| pe.context.result = pe.retrieve(term);
    /// Gives a term dereferenced under LRC, where nothing may be reclaimed.
    FollowPinning => |pe, term: Word| pe.context.result = pe.follow_pinning(term);
    /// Gives a new variable with this many paths.
    CountedVariable => |pe, count: i64| pe.context.result = pe.counted_variable(count);
    /// Gives a term with this many more paths.
    AddReference => |pe, term: Word, more: i64| pe.context.result = pe.add_reference(term, more);
    /// Gives a path of its own to an element that was read from a structure at this index.
    AddElementReference => |pe, structure: Word, index: usize, element: Word| {
        pe.context.result = pe.add_element_reference(structure, index, element);
    };
    /// Gives up a path, recursively.
    Release => |pe, term: Word| pe.release(term);
    /// Likewise for the path that a structure has to an element.
    ReleaseElement => |pe, structure: Word, index: usize| pe.release_element(structure, index);
    /// Gives the bits of an operation, by its index in [`FloatUnary::ALL`], on the bits of a float.
    FloatUnary => |pe, op: usize, bits: u64| pe.give_float(FloatUnary::ALL[op].apply(f64::from_bits(bits)));
    /// Likewise for two floats.
    FloatPower => |pe, left: u64, right: u64| {
        pe.give_float(FloatBinary::Power.apply(f64::from_bits(left), f64::from_bits(right)));
    };
}

impl Entry {
    /// The address of each, by its index.
    pub fn table() -> &'static [usize] {
        static TABLE: LazyLock<Vec<usize>> =
            LazyLock::new(|| Entry::ALL.iter().map(|entry| entry.address()).collect());
        &TABLE
    }
}

impl Processor {
    /// The address that compiled code takes as its context.
    pub fn as_context(&mut self) -> NonNull<super::Context> {
        NonNull::from(self).cast()
    }

    fn give_float(&mut self, value: f64) {
        // SAFETY: the caller reads these bits as a float, and the collector does not look here.
        self.context.result = unsafe { Word::from_bits(value.to_bits()) };
    }

    #[inline]
    fn goal_from_context(&mut self, procedure: ProcedureRef, mut outputs: u64) -> Goal {
        while outputs != 0 {
            self.context.arguments[outputs.trailing_zeros() as usize] = self.variable();
            outputs &= outputs - 1;
        }
        let goal = self.new_goal(procedure);
        for index in 0..procedure.arity {
            goal.set_argument(index, self.context.arguments[index]);
        }
        goal
    }

    fn leave(&mut self, procedure: ProcedureRef, outputs: u64, reason: i64) {
        let goal = self.goal_from_context(procedure, outputs);
        match reason {
            // What it waits for is most likely the output of a goal that was just deferred.
            1.. | reason::DEFERRED if self.is_interrupted() => self.defer(goal),
            1 => {
                self.suspend_on(goal, self.context.waits[0]);
                if procedure.profile.count_late_suspension(self.statistics.reductions) {
                    procedure.entry.store(0, Ordering::Relaxed);
                }
            }
            2.. => {
                (0..reason as usize).for_each(|index| self.push_wait(self.context.waits[index]));
                self.suspend(goal);
            }
            reason::FAILED => self.fail(goal),
            reason::DEFERRED => {
                procedure.profile.warm(COLD_CALL_COST);
                self.defer(goal);
            }
            _ => self.fail_division(goal, (reason::DIVIDED_BY_ZERO - reason) as u32),
        }
    }

    fn place(&mut self, procedure: ProcedureRef, how: u64, operand: i64) {
        let goal = self.goal_from_context(procedure, 0);
        match how {
            placement::PRIORITY => self.enqueue_with_priority(goal, operand),
            placement::LOWER_PRIORITY => self.enqueue_with_lower_priority(goal, operand),
            placement::NODE => self.enqueue_to_node(goal, operand),
            _ => self.enqueue(goal),
        }
    }
}
