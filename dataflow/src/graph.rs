//! Dataflow graphs: the machine's code.

use kl1_prolog::text::Operators;
use kl1b::Comparison;

use crate::value::{Symbol, Symbols, Value};

/// How a new process is related to the one that calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invocation {
    /// A literal's definition.
    Definition,
    /// The rest of a clause, for the solutions of a literal.
    Consumer,
    /// The same procedure for the next element of a stream. The length of the stream that it appends to may hold it back.
    Next,
    /// Guards, which with all their descendants can be killed together.
    Guards,
    /// The body of the guard that has won. The guards are killed as it starts.
    Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Variable,
    Bound,
    Integer,
    Float,
    Number,
    Atom,
    Atomic,
    Compound,
}

/// An operator gives `Fail` if an operand is that, so the tokens of a clause that fails run out like any others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    /// Gives the common instance, and an environment: what shared variables are bound to.
    TermUnify,
    /// `term-unify` with an atomic operand. It gives only the environment.
    UnifyWithAtom,
    /// `term-unify` with a structure of new variables. It gives those two and the environment.
    Decompose(Symbol),
    /// The environment by which a term has become its instance.
    Match,
    /// Joins two environments.
    CheckConsistency,
    /// Applies an environment to a term.
    Substitute,
    /// Gives each unbound variable of a term a name, so that the term may be used twice.
    Share,
    Cons(Symbol),
    /// Passes its left operand unless the right one has failed. It raises an error that it would pass.
    CheckSuccess,
    Identical(bool),
    NotUnifiable,
    Test(Type),
    /// The value of an expression that is a term.
    Evaluate,
    /// Passes an integer, and gives an error for anything else.
    Integer,
    Function(Symbol),
    Compare(Comparison),
    /// Gives the head and the tail.
    CreateStream,
    /// Takes a solution and the tail. The stream ends when no tail is left.
    AppendStream,
    /// Waits for an element, and gives that, the rest of the stream and a signal. At the end, it terminates its process.
    Unfold,
    /// Waits for an element or the end, and succeeds at the end.
    TestEmpty,
    CreateSemaphore,
    TestAndSet,
    /// Allocates a process for a procedure, which is ready once each argument is linked.
    Call(u32, Invocation),
    Link(u32),
}

impl Operator {
    pub fn name(self) -> &'static str {
        match self {
            Self::TermUnify => "term-unify",
            Self::UnifyWithAtom => "unify-with-atom",
            Self::Decompose(_) => "decompose",
            Self::Match => "match",
            Self::CheckConsistency => "check-consistency",
            Self::Substitute => "subs",
            Self::Share => "share",
            Self::Cons(_) => "cons",
            Self::CheckSuccess => "check-succ",
            Self::Identical(_) | Self::NotUnifiable | Self::Test(_) => "test",
            Self::Evaluate | Self::Integer | Self::Function(_) | Self::Compare(_) => "arithmetic",
            Self::CreateStream => "create-stream",
            Self::AppendStream => "append-stream",
            Self::Unfold => "unfold",
            Self::TestEmpty => "test-empty",
            Self::CreateSemaphore => "create-semaphore",
            Self::TestAndSet => "test-and-set",
            Self::Call(..) => "call",
            Self::Link(_) => "link",
        }
    }
}

/// An operand of an instruction.
#[derive(Clone, Copy, Debug)]
pub struct Destination {
    pub instruction: u32,
    pub is_right: bool,
}

/// When an instruction is executable.
#[derive(Clone, Copy, Debug)]
pub enum Firing {
    /// With one token, whose partner if any is this constant.
    Single(Option<Value>),
    /// With two tokens, of which the first waits in this entry of its process's matching memory.
    Pair(u32),
}

pub struct Instruction {
    pub operator: Operator,
    pub firing: Firing,
    /// Where each of its results goes.
    pub results: [Vec<Destination>; 3],
}

/// Its parameters are a signal that it has started, its arguments, and last the tail of the stream for its solutions.
pub struct Procedure {
    pub name: String,
    /// The name of each, and where it goes.
    pub parameters: Vec<(String, Vec<Destination>)>,
    pub instructions: Vec<u32>,
    /// How many of those have two tokens.
    pub pairs: u32,
}

/// The procedures for a goal, of which the first is the goal's own.
pub struct Graph {
    pub(crate) procedures: Vec<Procedure>,
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) symbols: Symbols,
    pub(crate) operators: Operators,
    /// The goal's variables whose names do not begin with `_`.
    pub(crate) variables: Vec<String>,
    pub(crate) has_guards: bool,
}

impl Graph {
    /// Whether no guarded clause chooses among the solutions.
    pub fn is_determinate(&self) -> bool {
        !self.has_guards
    }
}
