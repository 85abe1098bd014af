//! Clauses as the literals that the machine has. A disjunction or a negation becomes a definition of its own.

use kl1_prolog::Diagnostic;
use kl1_prolog::dcg::Grammar;
use kl1_prolog::program::{Clause, Program};
use kl1_prolog::term::{NIL, Name, Term, Var};
use kl1b::Comparison;
use rustc_hash::FxHashMap;

use crate::graph::Type;
use crate::value::REST_NAME;

pub enum Literal {
    /// Each solution is an instance of the last term.
    Call(usize, Vec<Term>, Term),
    /// Succeeds if the call has no solution.
    Negation(usize, Vec<Term>),
    Unify(Term, Term),
    NotUnifiable(Term, Term),
    Identical(bool, Term, Term),
    Is(Term, Term),
    Compare(Comparison, Term, Term),
    Test(Type, Term),
    /// It is an error if the term is no integer.
    Integer(Term),
    /// The bar after a guard.
    Commit,
    Fail,
}

pub struct Rule {
    pub head: Vec<Term>,
    pub literals: Vec<Literal>,
    /// What it gives as a solution.
    pub instance: Term,
    /// The names of the first variables.
    pub names: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Plain,
    Guarded,
    /// The integers from its first argument to its second.
    Range,
}

pub struct Definition {
    pub name: String,
    pub arity: usize,
    pub kind: Kind,
    pub rules: Vec<Rule>,
}

impl Literal {
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Call(_, arguments, instance) => arguments.iter().chain([instance]).collect(),
            Self::Negation(_, arguments) => arguments.iter().collect(),
            Self::Unify(left, right)
            | Self::NotUnifiable(left, right)
            | Self::Identical(_, left, right)
            | Self::Is(left, right)
            | Self::Compare(_, left, right) => vec![left, right],
            Self::Test(_, subject) | Self::Integer(subject) => vec![subject],
            Self::Commit | Self::Fail => Vec::new(),
        }
    }
}

/// Several terms as one.
pub fn tuple(terms: &[Term]) -> Term {
    match terms {
        [] => Term::atom(NIL),
        [only] => only.clone(),
        _ => Term::new(REST_NAME, terms),
    }
}

fn test(name: &str, arguments: &[Term]) -> Option<Literal> {
    let compare = |test| Some(Literal::Compare(test, arguments[0].clone(), arguments[1].clone()));
    let of_type = |kind| Some(Literal::Test(kind, arguments[0].clone()));
    match (name, arguments) {
        ("fail" | "false", []) => Some(Literal::Fail),
        ("=" | "unify_with_occurs_check", [left, right]) => {
            Some(Literal::Unify(left.clone(), right.clone()))
        }
        ("\\=", [left, right]) => Some(Literal::NotUnifiable(left.clone(), right.clone())),
        ("==" | "\\==", [left, right]) => {
            Some(Literal::Identical(name == "==", left.clone(), right.clone()))
        }
        ("is", [left, right]) => Some(Literal::Is(left.clone(), right.clone())),
        ("<", [_, _]) => compare(Comparison::Less),
        ("=<", [_, _]) => compare(Comparison::LessOrEqual),
        ("=:=", [_, _]) => compare(Comparison::Equal),
        ("=\\=", [_, _]) => compare(Comparison::NotEqual),
        (">=", [_, _]) => compare(Comparison::GreaterOrEqual),
        (">", [_, _]) => compare(Comparison::Greater),
        ("$integer", [subject]) => Some(Literal::Integer(subject.clone())),
        ("var", [_]) => of_type(Type::Variable),
        ("nonvar", [_]) => of_type(Type::Bound),
        ("integer", [_]) => of_type(Type::Integer),
        ("float", [_]) => of_type(Type::Float),
        ("number", [_]) => of_type(Type::Number),
        ("atom", [_]) => of_type(Type::Atom),
        ("atomic", [_]) => of_type(Type::Atomic),
        ("compound", [_]) => of_type(Type::Compound),
        _ => None,
    }
}

/// The definitions that a goal reaches.
pub struct Definitions<'a> {
    program: &'a Program,
    library: &'a Program,
    pub all: Vec<Definition>,
    pub has_guards: bool,
    numbers: FxHashMap<(Name, usize, bool), usize>,
    /// Those that have no rules yet, and whether each is the program's.
    pending: Vec<(usize, &'a kl1_prolog::program::Definition, bool)>,
    refusals: Vec<Diagnostic>,
}

/// The clause that is being reduced.
struct Origin<'c> {
    clause: &'c Clause,
    owner: String,
    is_own: bool,
    variables: Var,
}

impl<'a> Definitions<'a> {
    pub fn new(program: &'a Program, library: &'a Program) -> Self {
        Self {
            program,
            library,
            all: Vec::new(),
            has_guards: false,
            numbers: FxHashMap::default(),
            pending: Vec::new(),
            refusals: Vec::new(),
        }
    }

    fn add(&mut self, name: String, arity: usize, kind: Kind) -> usize {
        self.all.push(Definition { name, arity, kind, rules: Vec::new() });
        self.all.len() - 1
    }

    /// The definition that a literal names. Only one that `is_own` to the program sees the program's.
    pub fn find(&mut self, name: &str, arity: usize, is_own: bool) -> Option<usize> {
        let own = self.program.find(name, arity).filter(|_| is_own);
        let key = (name.into(), arity, own.is_some());
        if !self.numbers.contains_key(&key) {
            let number = match own.or_else(|| self.library.find(name, arity)) {
                Some(definition) => {
                    self.has_guards |= definition.is_guarded;
                    self.pending.push((self.all.len(), definition, own.is_some()));
                    self.add(
                        format!("{name}/{arity}"),
                        arity,
                        if definition.is_guarded { Kind::Guarded } else { Kind::Plain },
                    )
                }
                None if (name, is_own) == ("$range", false) => {
                    self.add("range".into(), 2, Kind::Range)
                }
                None => return None,
            };
            self.numbers.insert(key.clone(), number);
        }
        Some(self.numbers[&key])
    }

    /// Adds a definition whose solutions are the named variables of `goal`, and gives their names.
    pub fn add_goal(&mut self, goal: &Clause) -> Vec<String> {
        let named = (0..).zip(goal.variable_names()).filter(|(_, name)| !name.starts_with('_'));
        let (variables, names): (Vec<Term>, Vec<String>) =
            named.map(|(number, name)| (Term::Var(number), name.clone())).unzip();
        let number = self.add("goal".into(), 0, Kind::Plain);
        let mut origin =
            Origin { clause: goal, owner: "goal".into(), is_own: true, variables: goal.variables };
        let rule = self.rule(&mut origin, Vec::new(), None, &goal.body, tuple(&variables));
        self.all[number].rules.push(rule);
        names
    }

    /// Reduces every definition that has been reached, and gives what the machine cannot run.
    pub fn complete(&mut self) -> Vec<Diagnostic> {
        while let Some((number, definition, is_own)) = self.pending.pop() {
            for clause in &definition.clauses {
                let mut origin = Origin {
                    clause,
                    owner: self.all[number].name.clone(),
                    is_own,
                    variables: clause.variables,
                };
                let (head, no_guard) = (clause.head.arguments(), Term::atom("true"));
                let (guard, body) = match clause.body.form() {
                    _ if !definition.is_guarded => (None, &clause.body),
                    Some(("|", [guard, body])) => (Some(guard), body),
                    _ => (Some(&no_guard), &clause.body),
                };
                let rule = self.rule(&mut origin, head.to_vec(), guard, body, tuple(head));
                self.all[number].rules.push(rule);
            }
        }
        self.refusals.sort_by_key(|each| (each.source, each.span.start));
        self.refusals.dedup();
        std::mem::take(&mut self.refusals)
    }

    fn rule(
        &mut self,
        origin: &mut Origin,
        head: Vec<Term>,
        guard: Option<&Term>,
        body: &Term,
        instance: Term,
    ) -> Rule {
        let whole = tuple(
            &[&head[..], &[instance.clone(), body.clone()], guard.cloned().as_slice()].concat(),
        );
        let mut literals = Vec::new();
        if let Some(guard) = guard {
            self.goal(origin, guard, &whole, &mut literals);
            literals.push(Literal::Commit);
        }
        self.goal(origin, body, &whole, &mut literals);
        Rule { head, literals, instance, names: origin.clause.variable_names().to_vec() }
    }

    /// The variables of `part` that the `whole` rule has elsewhere too, or that it does not know of.
    fn outer_variables(part: &Term, whole: &Term) -> Vec<Term> {
        let mut balance: FxHashMap<Var, i64> = FxHashMap::default();
        whole.each_variable(&mut |variable| *balance.entry(variable).or_default() += 1);
        part.each_variable(&mut |variable| *balance.entry(variable).or_default() -= 1);
        part.variables()
            .into_iter()
            .filter(|variable| balance[variable] != 0)
            .map(Term::Var)
            .collect()
    }

    fn goal(
        &mut self,
        origin: &mut Origin,
        goal: &Term,
        whole: &Term,
        literals: &mut Vec<Literal>,
    ) {
        let Some((name, arguments)) = goal.form() else {
            return self.refuse(origin, "call", 1, "a goal that is a variable or a number");
        };
        let arity = arguments.len();
        match (name, arguments) {
            _ if let Some(number) = self.find(name, arity, origin.is_own) => {
                literals.push(match self.all[number].kind {
                    Kind::Range => {
                        Literal::Call(number, arguments[..2].to_vec(), arguments[2].clone())
                    }
                    _ => Literal::Call(number, arguments.to_vec(), tuple(arguments)),
                })
            }
            ("true", []) => {}
            (",", [_, _]) => {
                arguments.iter().for_each(|part| self.goal(origin, part, whole, literals))
            }
            (";" | "|", [_, _]) => {
                let head = Self::outer_variables(goal, whole);
                let number = self.add(format!("{} or", origin.owner), head.len(), Kind::Plain);
                self.all[number].rules = arguments
                    .iter()
                    .map(|branch| self.rule(origin, head.clone(), None, branch, tuple(&head)))
                    .collect();
                literals.push(Literal::Call(number, head.clone(), tuple(&head)));
            }
            ("\\+" | "not", [inner]) => {
                // One solution is as good as another here.
                let inner = match inner.form() {
                    Some(("memberchk", both @ [_, _]))
                        if self.program.find("memberchk", 2).is_none() =>
                    {
                        Term::new("$member", both)
                    }
                    _ => inner.clone(),
                };
                let head = Self::outer_variables(goal, whole);
                let number = self.add(format!("{} not", origin.owner), head.len(), Kind::Guarded);
                self.all[number].rules = vec![self.rule(
                    origin,
                    head.clone(),
                    Some(&inner),
                    &Term::atom("true"),
                    tuple(&[]),
                )];
                literals.push(Literal::Negation(number, head));
            }
            ("forall", [each, test]) => {
                let counterexample =
                    Term::new(",", [each.clone(), Term::new("\\+", [test.clone()])]);
                self.goal(origin, &Term::new("\\+", [counterexample]), whole, literals)
            }
            ("call", [inner, more @ ..]) if let Some(inner) = inner.extended(more) => {
                self.goal(origin, &inner, whole, literals)
            }
            ("phrase", [body, list, rest @ ..]) if rest.len() < 2 && body.form().is_some() => {
                let rest = rest.first().cloned().unwrap_or_else(|| Term::atom(NIL));
                match Grammar(&mut origin.variables).body(body, list, &rest) {
                    Some(inner) => {
                        self.goal(origin, &inner, &tuple(&[whole.clone(), inner.clone()]), literals)
                    }
                    None => self.refuse(origin, name, arity, "what is no grammar"),
                }
            }
            _ if let Some(literal) = test(name, arguments) => literals.push(literal),
            ("!", []) | ("->", [_, _]) => self.refuse(
                origin,
                name,
                arity,
                &format!("`{name}`, since it tries clauses in no order"),
            ),
            _ => self.refuse(
                origin,
                name,
                arity,
                &format!("`{name}/{arity}`, which neither it nor the program defines"),
            ),
        }
    }

    fn refuse(&mut self, origin: &Origin, name: &str, arity: usize, what: &str) {
        let help = "it takes Horn clauses, guarded clauses, arithmetic, `=`, `==`, `\\+`, `between/3` and the pure list predicates";
        self.refusals.push(Diagnostic {
            is_error: true,
            message: format!("the dataflow machine cannot run {what}"),
            help: Some(help.into()),
            source: origin.clause.source,
            span: origin.clause.place_of(name, arity),
        });
    }
}
