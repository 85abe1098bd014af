//! The runtime's entry points: the slow paths of compiled code.
//!
//! Each takes the processor and up to four words, and leaves any result in the context. The runtime
//! has a body for each, which does not compile unless it takes what is listed here.

/// Why compiled code gives up a goal. A number from 1 up says that it waits for that many variables
/// in [`Context::waits`](crate::Context::waits).
pub mod reason {
    /// No clause matches.
    pub const FAILED: i64 = 0;
    /// The processor is interrupted, or the procedure is not compiled.
    pub const DEFERRED: i64 = -1;
    /// A guard divided by zero. The reason is this number less the source line.
    pub const DIVIDED_BY_ZERO: i64 = -2;
}

/// How a goal is placed by [`Entry::Place`].
pub mod placement {
    pub const PRIORITY: u64 = 0;
    pub const LOWER_PRIORITY: u64 = 1;
    pub const NODE: u64 = 2;
    /// No pragma.
    pub const HERE: u64 = 3;
    pub const RELATIVE_PRIORITY: u64 = 4;
}

macro_rules! entry_points {
    ($($(#[$doc:meta])* $variant:ident($($argument:ident),*);)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Entry { $($(#[$doc])* $variant),* }

        impl Entry {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// How many arguments it takes after the processor.
            pub const fn arity(self) -> usize {
                match self { $(Self::$variant => <[&str]>::len(&[$(stringify!($argument)),*]),)* }
            }
        }
    };
}

entry_points! {
    /// Takes over the count, which starts again from 0, and sets the limit.
    SlitCheck(count);
    /// Gives a list that a loop is consuming, perhaps copied to a better place.
    Straighten(list);
    /// Fills the empty free list of cells of this size.
    RefillCells(words);
    /// Fills the empty free list of goal records of this class.
    RefillGoals(class);
    /// Gives a boxed cell with this header, for sizes that have no free list.
    Boxed(header);
    /// Unifies two terms for a line of the procedure with that number.
    Unify(left, right, procedure, line);
    /// Wakes the hook list, from this record on, of a variable that has just been bound.
    Wake(hooks);
    /// Makes a goal of the context's arguments for a [`reason`]. Each argument in the bit set
    /// `outputs` becomes a new variable, whose other path is left in its place. Each in `tails` is
    /// replaced with an address, where the caller must store it before it returns to the scheduler.
    Leave(procedure, outputs, tails, reason);
    /// Hooks a goal record on this many variables in the context's suspension stack.
    Suspend(goal, count);
    /// Lets the next goal that is deferred run before those that have been.
    Hasten();
    /// Calls the predicate object in the context's first argument on the next `count`, for the native
    /// `site`. If there is host code for that, gives a goal record for the caller to run, and the
    /// code as the context's first argument. Otherwise gives 0.
    Apply(site, count);
    /// Makes a goal of the context's arguments ready with a [`placement`].
    Place(procedure, how, operand);
    /// Runs a native predicate on the context's arguments, and leaves its outputs among them.
    CallNative(procedure);
    /// [`Self::CallNative`] on the words at an address, for a native that is not ordered. They are as it
    /// is to get them: bound where it waits, marked unless it consumes, and 0 for an output.
    CallPrepared(procedure, arguments);
    /// Runs a goal record of a native predicate.
    RunNative(goal);
    /// Gives the integer 1 if two terms are equal and 0 if they differ. Otherwise gives a variable to
    /// wait for, and a second as the context's first argument.
    Equal(left, right);
    /// Gives the integer 1 if `\=` holds of two bound terms, and 0 otherwise.
    Differ(left, right);
    /// Gives the order of two terms, or a variable to wait for.
    Compare(left, right);
    /// Gives the hash of a term, or a variable to wait for.
    Hash(term);
    /// Gives the arity of a predicate object.
    Size(term);
    /// Gives the name of a bound term's principal functor.
    FunctorName(term);
    /// Gives a structure of the shape of `like` from this many of the context's arguments.
    Pack(like, count);
    /// Makes a vector or a string the current version.
    MakeCurrent(array);
    /// Gives an element of a vector or a string that another processor may be updating.
    Element(array, index);
    /// Gives an updated vector or string, and the old element as the context's first argument.
    Update(array, index, element);
    /// Gives a term dereferenced under LRC, in place of the caller's path.
    Retrieve(term);
    /// Gives a term dereferenced under LRC, where nothing may be reclaimed.
    FollowPinning(term);
    /// Gives a new variable with this many paths.
    CountedVariable(count);
    /// Gives a term with this many more paths.
    AddReference(term, more);
    /// Gives a path of its own to an element that was read from a structure at this index.
    AddElementReference(structure, index, element);
    /// Gives up a path, recursively.
    Release(term);
    /// Gives up a path under MRB, in case it is the last to a variable of another cluster.
    DropVariable(term);
    /// Gives up the path that a structure has to an element, recursively.
    ReleaseElement(structure, index);
    /// Gives the bits of an operation, by its index in [`kl1b::FloatUnary::ALL`], on the bits of a float.
    FloatUnary(op, bits);
    /// Gives the bits of one float to the power of another, given the bits of both.
    FloatPower(left, right);
    /// Gives one integer to the power of another.
    IntegerPower(left, right);
}
