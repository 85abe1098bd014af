//! The JIT's own form of a predicate: a tree of tests whose leaves are clauses over terms.
//!
//! Registers, marks and collect instructions are gone. A variable stands for one term, and the code
//! generator places MRB maintenance again from how often each is used.

use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::{Kind, Word};
use kl1b::{Comparison, FloatBinary, FloatUnary, IntegerOp, Type};
use rustc_hash::FxHashMap;

/// A name for one term of a predicate: an index into [`Predicate::defs`]. The parameters come
/// first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Var(pub u32);

impl Var {
    pub fn parameter(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The kind and size of a structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shape {
    List,
    /// A functor structure with this header word, which holds its name and arity.
    Functor(Word),
    Vector(u32),
}

impl Shape {
    pub fn elements(self) -> usize {
        match self {
            Self::List => 2,
            Self::Functor(header) => header.functor().1,
            Self::Vector(length) => length as usize,
        }
    }

    /// The word at which the elements start in the cell that holds them.
    pub fn first_word(self) -> usize {
        usize::from(self != Self::List)
    }

    /// The size of the cell that holds the elements.
    pub fn words(self) -> usize {
        self.first_word() + self.elements()
    }
}

/// What a test asks of a bound term, and so what is known after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Pattern {
    Bound,
    Atomic,
    /// Any term of this type. The type is never `List`, which is a [`Shape`].
    Type(Type),
    /// An integer or an atom.
    Constant(Word),
    /// A string equal to this literal, which is too short to have versions. Within a predicate,
    /// equal strings are one literal.
    Text(Word),
    Shape(Shape),
}

impl Pattern {
    pub const INTEGER: Self = Self::Type(Type::Integer);
    pub const FLOAT: Self = Self::Type(Type::Float);

    pub fn of_type(ty: Type) -> Self {
        if ty == Type::List { Self::Shape(Shape::List) } else { Self::Type(ty) }
    }

    /// The narrowest pattern of a literal.
    pub fn of_literal(literal: Word) -> Self {
        // SAFETY: this crate holds no words but the literals of linked code, which are always live.
        unsafe {
            match literal.type_of() {
                Some(Type::Integer | Type::Atom) => Self::Constant(literal.bare()),
                Some(Type::Functor) => Self::Shape(Shape::Functor(literal.header())),
                Some(Type::Vector) => Self::Shape(Shape::Vector(literal.length() as u32)),
                ty => ty.map_or(Self::Bound, Self::of_type),
            }
        }
    }

    pub fn ty(self) -> Option<Type> {
        match self {
            Self::Bound | Self::Atomic => None,
            Self::Type(ty) => Some(ty),
            Self::Constant(word) => {
                Some(if word.is(Kind::Atom) { Type::Atom } else { Type::Integer })
            }
            Self::Text(_) => Some(Type::String),
            Self::Shape(Shape::List) => Some(Type::List),
            Self::Shape(Shape::Functor(_)) => Some(Type::Functor),
            Self::Shape(Shape::Vector(_)) => Some(Type::Vector),
        }
    }

    /// Whether every term that matches this also matches `other`.
    pub fn implies(self, other: Self) -> bool {
        match other {
            Self::Bound => true,
            Self::Atomic => self == other || matches!(self.ty(), Some(Type::Integer | Type::Atom)),
            Self::Type(ty) => self.ty() == Some(ty),
            Self::Constant(_) | Self::Text(_) | Self::Shape(_) => self == other,
        }
    }

    /// Whether no term matches both patterns. Patterns nest, so they are disjoint unless one
    /// implies the other.
    pub fn excludes(self, other: Self) -> bool {
        !self.implies(other) && !other.implies(self)
    }

    /// The narrowest pattern that both imply.
    pub fn common(self, other: Self) -> Self {
        let wider = [Some(self), self.ty().map(Self::of_type), Some(Self::Atomic)];
        wider
            .into_iter()
            .flatten()
            .find(|&each| self.implies(each) && other.implies(each))
            .unwrap_or(Self::Bound)
    }
}

/// Where a variable's term comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Def {
    Parameter,
    /// An element of a structure that the guard has matched. It is loaded when it is needed.
    Field {
        parent: Var,
        index: u32,
    },
    Literal(Word),
    /// The result of a [`Compute`], a guard built-in or an update.
    Result,
    /// A new logic variable.
    Fresh,
    Build {
        shape: Shape,
        elements: Vec<Var>,
    },
}

/// Arithmetic and other operations on terms of known type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Integer(IntegerOp, Var, Var),
    FloatBinary(FloatBinary, Var, Var),
    FloatUnary(FloatUnary, Var),
    IntegerToFloat(Var),
    FloatToInteger(Var),
    Size(Var),
    StringElement(Var, Var),
    FunctorArity(Var),
    CurrentPriority,
}

/// An operation and the variable for its result. A division by zero is reported at `line`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Compute {
    pub operation: Operation,
    pub to: Var,
    pub line: u32,
}

/// One step of a guard, which may fail, wait or define a variable.
#[derive(Clone, Debug)]
pub(crate) enum Test {
    Match(Var, Pattern),
    /// Whether a term is this predicate object. An unbound variable is not, and nothing waits for it.
    Is(Var, Word),
    /// Leaves the predicate to the interpreter, for good, unless the term is an integer already.
    Assume(Var),
    Equal(Var, Var),
    Differ(Var, Var),
    Integers(Comparison, Var, Var),
    Floats(Comparison, Var, Var),
    CheckIndex {
        array: Var,
        index: Var,
    },
    Compute(Compute),
    Compare {
        left: Var,
        right: Var,
        to: Var,
    },
    Hash {
        term: Var,
        to: Var,
    },
    VectorElement {
        vector: Var,
        index: Var,
        to: Var,
    },
    Argument {
        term: Var,
        index: Var,
        to: Var,
    },
    FunctorName {
        term: Var,
        to: Var,
    },
    Pack {
        like: Word,
        elements: Vec<Var>,
        to: Var,
    },
}

/// A node of the guard tree: tests that must all succeed, and what follows them.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub tests: Vec<Test>,
    pub end: End,
}

#[derive(Clone, Debug)]
pub(crate) enum End {
    /// Commits to the clause with this index.
    Commit(usize),
    /// Tries each alternative in turn, when the one before has failed or has to wait.
    Choice(Vec<Node>),
    /// Waits for the variable, and goes to the case that it matches. No two of the patterns
    /// overlap.
    Switch(Var, Vec<(Pattern, Node)>),
    /// An alternative of a choice that suspends the goal if an earlier one has to wait, and fails
    /// if none has.
    Otherwise,
}

impl Node {
    pub fn children(&self) -> impl Iterator<Item = &Self> {
        let (alternatives, cases): (&[Self], &[(Pattern, Self)]) = match &self.end {
            End::Choice(alternatives) => (alternatives, &[]),
            End::Switch(_, cases) => (&[], cases),
            End::Commit(_) | End::Otherwise => (&[], &[]),
        };
        alternatives.iter().chain(cases.iter().map(|(_, node)| node))
    }

    /// Whether some path from this node commits to a clause that is `wanted`.
    pub fn reaches(&self, wanted: &impl Fn(usize) -> bool) -> bool {
        matches!(self.end, End::Commit(clause) if wanted(clause))
            || self.children().any(|child| child.reaches(wanted))
    }

    /// Whether every path from this node to a clause matches `var` against a `hopeless` pattern,
    /// one that the caller knows cannot match. If so, the node need not be tried.
    pub fn requires(&self, var: Var, hopeless: &impl Fn(Pattern) -> bool) -> bool {
        self.tests.iter().any(|test| matches!(*test, Test::Match(tested, pattern) if tested == var && hopeless(pattern)))
            || match &self.end {
                End::Commit(_) | End::Otherwise => false,
                End::Choice(alternatives) => alternatives.iter().all(|node| node.requires(var, hopeless)),
                End::Switch(tested, cases) => {
                    cases.iter().all(|(pattern, node)| *tested == var && hopeless(*pattern) || node.requires(var, hopeless))
                }
            }
    }

    /// Calls `visit` for each pattern that some path matches a variable against.
    pub fn each_match(&self, visit: &mut impl FnMut(Var, Pattern)) {
        for test in &self.tests {
            if let Test::Match(var, pattern) = *test {
                visit(var, pattern);
            }
        }
        if let End::Switch(var, cases) = &self.end {
            cases.iter().for_each(|(pattern, _)| visit(*var, *pattern));
        }
        self.children().for_each(|child| child.each_match(visit));
    }

    /// A bound on the variables that one attempt pushes on the suspension stack.
    pub fn most_waits(&self) -> usize {
        let below = self.children().map(Self::most_waits);
        match self.end {
            End::Choice(_) => below.sum::<usize>(),
            _ => below.max().unwrap_or(0),
        }
        .max(2)
    }

    /// The nodes and tests of this tree, as an estimate of its code.
    pub fn size(&self) -> usize {
        1 + self.tests.len() + self.children().map(Self::size).sum::<usize>()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub callee: ProcedureRef,
    pub arguments: Vec<Var>,
    pub line: u32,
    /// Whether it has been moved behind a goal that may never end, and must not be starved by that.
    pub is_overtaken: bool,
}

impl Call {
    pub fn new(callee: ProcedureRef, arguments: Vec<Var>, line: u32) -> Self {
        Self { callee, arguments, line, is_overtaken: false }
    }
}

/// One action of a clause body.
#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// Sets an element of a vector or a string. `to` is the new array, and `old` the replaced
    /// element.
    Update {
        array: Var,
        index: Var,
        element: Var,
        old: Var,
        to: Var,
    },
    Unify {
        left: Var,
        right: Var,
        line: u32,
        /// Whether `left` has been seen to be there already, so that the structure `right` takes it apart.
        reads: bool,
    },
    /// A goal that is enqueued as a record and not called. `how` is one of the ABI's placements,
    /// and `operand` its priority or node.
    Place {
        call: Call,
        how: u64,
        operand: Option<Var>,
    },
    /// A call of the predicate object that is the first argument, on the others. The callee is the
    /// call's own procedure of the native `apply`.
    Apply(Call),
    Call(Call),
}

impl Step {
    /// The terms that the step consumes a reference to.
    pub fn operands(&mut self) -> Vec<&mut Var> {
        match self {
            Self::Update { array, index, element, .. } => vec![array, index, element],
            Self::Unify { left, right, .. } => vec![left, right],
            Self::Place { call, operand, .. } => call.arguments.iter_mut().chain(operand).collect(),
            Self::Apply(call) | Self::Call(call) => call.arguments.iter_mut().collect(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Clause {
    /// The index of the clause's `commit` instruction, where the interpreter counts commitments.
    pub commit: usize,
    /// How many instructions of its body still need code of their own.
    pub length: usize,
    /// Each structure that the clause consumes, and the index of its `collect_*` instruction, where
    /// the interpreter counts how often it was shared.
    pub collects: Vec<(Var, usize)>,
    /// The arithmetic of the body. It depends on the guard alone, and cannot fail.
    pub computes: Vec<Compute>,
    /// Updates, unifications, placed goals, and then calls in the order in which they run.
    pub steps: Vec<Step>,
}

impl Clause {
    pub fn calls(&self) -> impl DoubleEndedIterator<Item = &Call> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Call(call) = step { Some(call) } else { None })
    }
}

/// How an argument passes between compiled functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    Input,
    /// An output that is returned.
    Value,
    /// An output that is stored in a *hole*: a word whose address the caller passes, often a field
    /// of a structure that it has just built.
    Hole,
    /// An input that only ends the list which is stored in the hole with this index. The callee
    /// returns the address of that end, and the caller stores the term there.
    Tail(usize),
}

impl Mode {
    pub fn is_output(self) -> bool {
        matches!(self, Self::Value | Self::Hole)
    }

    pub fn is_input(self) -> bool {
        self == Self::Input
    }

    pub fn is_hole(self) -> bool {
        self == Self::Hole
    }

    pub fn is_tail(self) -> bool {
        matches!(self, Self::Tail(_))
    }

    /// Whether a function returns a word for it.
    pub fn is_returned(self) -> bool {
        matches!(self, Self::Value | Self::Tail(_))
    }
}

/// The indices of the parameters whose mode is `wanted`.
pub(crate) fn positions(
    modes: &[Mode],
    wanted: impl Fn(Mode) -> bool,
) -> impl Iterator<Item = usize> {
    (0..modes.len()).filter(move |&index| wanted(modes[index]))
}

pub(crate) struct Predicate {
    pub procedure: ProcedureRef,
    /// Whether the predicate stands for one built-in goal of a clause. Its commitment counts as no
    /// reduction.
    pub is_builtin: bool,
    pub defs: Vec<Def>,
    pub guard: Node,
    pub clauses: Vec<Clause>,
    /// For each parameter, whether a guard or an operation looks at it.
    pub inspected: Vec<bool>,
    /// For each variable, the instructions that match it, where the interpreter notes what does not.
    pub probes: FxHashMap<Var, Vec<usize>>,
    /// Whether the arguments get their MRB set on entry. That is needed if a guard reads one
    /// structure both by position and by index, which may give two paths to an element.
    pub marks_arguments: bool,
}

impl Predicate {
    pub fn def(&self, var: Var) -> &Def {
        &self.defs[var.index()]
    }

    pub fn arity(&self) -> usize {
        self.inspected.len()
    }

    /// Whether it stands for a call of `apply`, whose procedure it has. Such a predicate is always
    /// inlined, and always commits.
    pub fn is_call_site(&self) -> bool {
        self.procedure.native().is_some()
    }

    /// The line that unifies the parameter at `index`, if there is just one. A caller that makes the
    /// unification instead reports a failure there.
    pub fn unifying_line(&self, index: usize) -> Option<u32> {
        let parameter = Var::parameter(index);
        let mut lines =
            self.clauses.iter().flat_map(|clause| &clause.steps).filter_map(|step| match *step {
                Step::Unify { left, right, line, .. }
                    if left == parameter || right == parameter =>
                {
                    Some(line)
                }
                _ => None,
            });
        lines.next().filter(|&first| lines.all(|line| line == first))
    }

    /// The structures that `var` was read from, innermost first.
    pub fn ancestors(&self, var: Var) -> impl Iterator<Item = Var> {
        let parent = |var: &Var| match self.def(*var) {
            Def::Field { parent, .. } => Some(*parent),
            _ => None,
        };
        std::iter::successors(parent(&var), parent)
    }
}
