//! Source programs, as the generator makes them and the evaluator and the shrinker read them.

/// An index into [`Program::predicates`].
pub(crate) type PredicateId = usize;

/// The predicate of one argument that `main` calls for the result.
pub(crate) const ENTRY: PredicateId = 0;

/// A KL1 program. `Display` gives its source text.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    pub(crate) predicates: Vec<Predicate>,
    pub(crate) stream: Stream,
}

/// The library through which `main` prints the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stream {
    #[default]
    Klicio,
    Unix,
    Io,
}

impl Stream {
    /// The reductions of `main` and of the library.
    pub fn reductions(self) -> u64 {
        match self {
            Stream::Klicio | Stream::Unix => 1,
            // `io:outstream`, and one for each message and for the end.
            Stream::Io => 5,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Predicate {
    pub clauses: Vec<Clause>,
    /// Whether the predicate is printed as a conditional at its call. Its head arguments are then
    /// distinct variables.
    pub is_conditional: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Clause {
    pub after_otherwise: bool,
    pub head: Vec<Term>,
    pub guards: Vec<Guard>,
    pub body: Vec<Goal>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    Variable(usize),
    Integer(i64),
    Float(f64),
    Compound(Shape, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// A functor structure, or an atom if it has no arguments.
    Functor(&'static str),
    Cons,
    Vector,
    /// A string, whose arguments are the codes of lower-case letters.
    String,
    /// A predicate object.
    Code(PredicateId),
    /// An arithmetic expression that stands for its value, as `~(X + 1)` does.
    Operation(Operator),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    Negate,
    Complement,
    ToInteger,
    FloatAdd,
    FloatSubtract,
    FloatMultiply,
    FloatDivide,
    ToFloat,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Guard {
    pub test: Test,
    pub arguments: Vec<Term>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Test {
    /// `Term = Pattern`, where only the pattern may have new variables.
    Match,
    Assign,
    Integers(Relation),
    Floats(Relation),
    StandardOrder(Relation),
    Wait,
    IsInteger,
    IsFloat,
    Compare,
    Functor,
    Arg,
    Vector,
    VectorElement,
    String,
    StringElement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Goal {
    pub action: Action,
    pub arguments: Vec<Term>,
    pub pragma: Option<Pragma>,
    /// Each output of the goal, with a simple value that the shrinker may bind it to in the goal's
    /// place.
    pub stand_ins: Vec<[Term; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Unify,
    Call(PredicateId),
    /// A call in a shōen. The control and report streams follow the call's own arguments.
    Execute(PredicateId),
    CallObject,
    ApplyObject,
    Merge,
    Functor,
    Arg,
    SetArg,
    NewVector,
    Size,
    VectorElement,
    SetVectorElement,
    StringElement,
    SetStringElement,
    Join,
    Split,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pragma {
    Priority(u32),
    LowerPriority(u32),
    Node(u32),
}

impl Operator {
    pub fn of<const N: usize>(self, operands: [Term; N]) -> Term {
        Term::Compound(Shape::Operation(self), operands.into())
    }
}

impl Test {
    pub fn of<const N: usize>(self, arguments: [Term; N]) -> Guard {
        Guard { test: self, arguments: arguments.into() }
    }
}

impl Action {
    pub fn of(self, arguments: impl Into<Vec<Term>>) -> Goal {
        Goal { action: self, arguments: arguments.into(), pragma: None, stand_ins: Vec::new() }
    }
}

impl Term {
    pub const NIL: Term = Term::atom("[]");

    pub const fn atom(name: &'static str) -> Term {
        Term::Compound(Shape::Functor(name), Vec::new())
    }

    pub fn cons(head: Term, tail: Term) -> Term {
        Term::Compound(Shape::Cons, vec![head, tail])
    }

    pub fn list(elements: Vec<Term>) -> Term {
        elements.into_iter().rfold(Term::NIL, |tail, head| Term::cons(head, tail))
    }

    pub fn is_variable(&self) -> bool {
        matches!(self, Term::Variable(_))
    }

    pub fn is_operation(&self) -> bool {
        matches!(self, Term::Compound(Shape::Operation(_), _))
    }

    /// Visits the term and all its subterms.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Term)) {
        visit(self);
        if let Term::Compound(_, arguments) = self {
            arguments.iter().for_each(|argument| argument.walk(visit));
        }
    }

    pub fn contains(&self, part: &Term) -> bool {
        let mut found = false;
        self.walk(&mut |term| found |= term == part);
        found
    }

    pub fn map_variables(&mut self, map: &mut impl FnMut(usize) -> Term) {
        match self {
            Term::Variable(number) => *self = map(*number),
            Term::Compound(_, arguments) => {
                arguments.iter_mut().for_each(|argument| argument.map_variables(map));
            }
            Term::Integer(_) | Term::Float(_) => {}
        }
    }

    pub fn substitute(&mut self, variable: &Term, value: &Term) {
        self.map_variables(&mut |number| match Term::Variable(number) {
            same if same == *variable => value.clone(),
            other => other,
        });
    }
}

impl Predicate {
    /// An `otherwise` before the clause passes to the next one.
    pub fn remove_clause(&mut self, index: usize) {
        let removed = self.clauses.remove(index);
        if let Some(next) = self.clauses.get_mut(index) {
            next.after_otherwise = index > 0 && (next.after_otherwise || removed.after_otherwise);
        }
    }
}

impl Clause {
    /// The arguments of the head, the guards and the goals.
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        let guards = self.guards.iter().flat_map(|guard| &guard.arguments);
        self.head.iter().chain(guards).chain(self.body.iter().flat_map(|goal| &goal.arguments))
    }

    /// The terms of [`Self::terms`], and the goals' stand-ins.
    pub fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let guards = self.guards.iter_mut().flat_map(|guard| &mut guard.arguments);
        let goals = self
            .body
            .iter_mut()
            .flat_map(|goal| goal.arguments.iter_mut().chain(goal.stand_ins.iter_mut().flatten()));
        self.head.iter_mut().chain(guards).chain(goals)
    }

    pub fn substitute(&mut self, variable: &Term, value: &Term) {
        self.terms_mut().for_each(|term| term.substitute(variable, value));
    }

    /// Numbers the variables from zero, in order of appearance.
    pub fn renumbered(mut self) -> Clause {
        let mut seen = Vec::new();
        for term in self.terms_mut() {
            term.map_variables(&mut |old| {
                Term::Variable(seen.iter().position(|&known| known == old).unwrap_or_else(|| {
                    seen.push(old);
                    seen.len() - 1
                }))
            });
        }
        self
    }
}

impl Program {
    /// The predicates that the entry can reach, callers first.
    pub(crate) fn reachable(&self) -> Vec<PredicateId> {
        let mut found = vec![ENTRY];
        let mut next = 0;
        while let Some(&caller) = found.get(next) {
            next += 1;
            let mut note = |callee| {
                if !found.contains(&callee) {
                    found.push(callee);
                }
            };
            for goal in self.predicates[caller].clauses.iter().flat_map(|clause| &clause.body) {
                if let Action::Call(callee) | Action::Execute(callee) = goal.action {
                    note(callee);
                }
                for argument in &goal.arguments {
                    argument.walk(&mut |term| {
                        if let Term::Compound(Shape::Code(callee), _) = term {
                            note(*callee);
                        }
                    });
                }
            }
        }
        found
    }
}
