//! Clauses after expansion: no macro is left, and every goal is resolved.

use kl1_syntax::Span;
use kl1b::{Comparison, Kind, PredicateName, Type};

use crate::expression::Number;
use crate::primitive::{MOST_ARGUMENTS, Primitive};
use crate::term::Term;

/// A predicate of the source, or an auxiliary one.
pub struct Definition {
    pub name: PredicateName,
    pub kind: Kind,
    pub span: Span,
    pub clauses: Vec<Clause>,
}

pub struct Clause {
    pub separator: Separator,
    /// The span of the head, or of the goal that an auxiliary predicate was made for.
    pub span: Span,
    pub head: Vec<Term>,
    /// The guard as a disjunction of conjunctions.
    pub guards: Vec<Vec<Test>>,
    pub body: Vec<Goal>,
}

impl Clause {
    pub fn new(span: Span, separator: Separator) -> Self {
        Self { separator, span, head: Vec::new(), guards: vec![Vec::new()], body: Vec::new() }
    }
}

/// A guard goal. It runs once the variables of its inputs are defined.
#[derive(Clone)]
pub struct Test {
    pub check: Check,
    pub span: Span,
}

/// What a guard goal tests or computes. If it has a result, its last term is matched against that.
#[derive(Clone, Copy)]
pub enum Check {
    Unify([Term; 2]),
    Bound([Term; 1]),
    Atomic([Term; 1]),
    Type(Type, [Term; 1]),
    /// Compares the values of two expressions.
    Relation(Number, Comparison, [Term; 2]),
    /// Compares two terms in the standard order.
    Order(Comparison, [Term; 2]),
    /// A vector or a string, and an index that must be within it.
    Index(Type, [Term; 2]),
    Evaluate(Number, [Term; 2]),
    Size(Type, [Term; 2]),
    Element(Type, [Term; 3]),
    /// A primitive and its arguments, which are padded to a fixed length.
    Primitive(Primitive, [Term; MOST_ARGUMENTS]),
}

impl Check {
    /// A goal of `primitive`, which must have at least one argument.
    pub fn primitive(primitive: Primitive, arguments: &[Term]) -> Self {
        let mut padded = [arguments[0]; MOST_ARGUMENTS];
        padded[..primitive.arity()].copy_from_slice(arguments);
        Self::Primitive(primitive, padded)
    }

    pub fn at(self, span: Span) -> Test {
        Test { check: self, span }
    }

    /// The inputs, and then the result if there is one.
    pub fn terms(&self) -> &[Term] {
        match self {
            Self::Bound(terms) | Self::Atomic(terms) | Self::Type(_, terms) => terms,
            Self::Unify(terms) | Self::Relation(_, _, terms) | Self::Size(_, terms) => terms,
            Self::Order(_, terms) | Self::Index(_, terms) | Self::Evaluate(_, terms) => terms,
            Self::Element(_, terms) => terms,
            Self::Primitive(primitive, terms) => &terms[..primitive.arity()],
        }
    }

    /// The terms whose variables must be defined before the check can run.
    pub fn inputs(&self) -> &[Term] {
        let terms = self.terms();
        match self {
            Self::Unify(_) => &[],
            Self::Bound(_) | Self::Atomic(_) | Self::Type(..) => terms,
            Self::Relation(..) | Self::Order(..) | Self::Index(..) => terms,
            Self::Evaluate(..) | Self::Size(..) | Self::Element(..) => &terms[..terms.len() - 1],
            Self::Primitive(primitive, _) => &terms[..primitive.inputs()],
        }
    }
}

/// A body goal.
#[derive(Clone)]
pub struct Goal {
    pub action: Action,
    pub arguments: Vec<Term>,
    pub span: Span,
}

impl Goal {
    pub fn unify(left: Term, right: Term, span: Span) -> Self {
        Self { action: Action::Unify, arguments: vec![left, right], span }
    }

    pub fn call(callee: PredicateName, arguments: Vec<Term>, span: Span) -> Self {
        Self { action: Action::Call(callee, None), arguments, span }
    }

    pub fn terms(&self) -> Vec<Term> {
        let operand = match self.action {
            Action::Call(_, Some(pragma)) | Action::Conditional(_, Some(pragma)) => {
                Some(pragma.operand)
            }
            _ => None,
        };
        self.arguments.iter().copied().chain(operand).collect()
    }
}

#[derive(Clone)]
pub enum Action {
    Unify,
    /// `Result := Expression` or its floating-point form.
    Evaluate(Number),
    /// A built-in on structures, and its name as written.
    Access(Access, PredicateName),
    Call(PredicateName, Option<Pragma>),
    /// The call of the conditional with this index. It becomes a `Call` once its clause is expanded
    /// and the conditional has a name.
    Conditional(usize, Option<Pragma>),
    /// Replaces an element of a vector or a string. The arguments are the sequence, a checked index
    /// and the element, and then two results: the old element and the new sequence.
    Update(Type),
}

/// The built-ins on structures that the compiler writes itself. The arguments are as in KLIC.
#[derive(Clone, Copy)]
pub enum Access {
    Size(&'static [Type]),
    String,
    Element(&'static [Type]),
    SetElement(&'static [Type]),
    Argument,
    Functor,
}

#[derive(Clone, Copy)]
pub struct Pragma {
    pub placement: Placement,
    /// The priority, the percentage or the node: a variable or an integer.
    pub operand: Term,
}

#[derive(Clone, Copy)]
pub enum Placement {
    Priority,
    LowerPriority,
    RelativePriority,
    Node,
}

/// What stands between a clause and the one before it, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Separator {
    None,
    Alternatively,
    Otherwise,
}
