//! How the parts of the IR are written in a listing. No address appears, so listings can be compared.
//!
//! `A0` is a parameter and `A0.1` an element of it. `R3` is a computed result, `V4` a new variable
//! and `S5` a structure that the clause builds. Literals are written as in KL1.

use kl1_runtime::Image;
use kl1_runtime::abi::Word;
use kl1_runtime::abi::entry::placement;
use kl1_runtime::term::{Printer, Term};

use crate::ir::{Call, Compute, Def, Mode, Operation, Pattern, Predicate, Shape, Step, Test, Var};
use crate::plan::{Destination, Plan};

pub(crate) fn commas(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// Writes the terms, tests and steps of one predicate.
pub(crate) struct Notation<'a> {
    pub image: &'a Image,
    pub predicate: &'a Predicate,
}

impl Notation<'_> {
    fn literal(&self, word: Word) -> String {
        // SAFETY: this crate holds no words but the literals of linked code, which are always live.
        Printer::new(self.image).brief(unsafe { Term::new(word) })
    }

    pub fn term(&self, var: Var) -> String {
        match *self.predicate.def(var) {
            Def::Parameter => format!("A{}", var.0),
            Def::Field { .. } => {
                // A loop, since a guard may read thousands of cells deep.
                let (mut root, mut path) = (var, String::new());
                while let Def::Field { parent, index } = *self.predicate.def(root) {
                    (root, path) = (parent, format!(".{index}{path}"));
                }
                self.term(root) + &path
            }
            Def::Literal(word) => self.literal(word),
            Def::Result => format!("R{}", var.0),
            Def::Fresh => format!("V{}", var.0),
            Def::Build { .. } => format!("S{}", var.0),
        }
    }

    pub fn terms(&self, vars: impl IntoIterator<Item = Var>) -> String {
        commas(vars.into_iter().map(|var| self.term(var)))
    }

    pub fn parameter(&self, index: usize) -> String {
        self.term(Var::parameter(index))
    }

    /// The predicate's name, and each parameter with its mode.
    pub fn signature(&self, modes: &[Mode]) -> String {
        let parameters = modes.iter().enumerate().map(|(index, mode)| {
            let mode = match mode {
                Mode::Input => "input",
                Mode::Value => "value",
                Mode::Hole => "hole",
                Mode::Tail(_) => "tail",
            };
            format!("{mode} {}", self.parameter(index))
        });
        format!("{} ({})", self.predicate.procedure.name, commas(parameters))
    }

    fn structure(&self, shape: Shape, elements: &[String]) -> String {
        match shape {
            Shape::List => format!("[{}]", elements.join("|")),
            Shape::Functor(header) => {
                format!("{}({})", self.literal(Word::atom(header.functor().0)), commas(elements))
            }
            Shape::Vector(_) => format!("{{{}}}", commas(elements)),
        }
    }

    pub fn build(&self, var: Var, shape: Shape, elements: impl Iterator<Item = Var>) -> String {
        let elements: Vec<String> = elements.map(|element| self.term(element)).collect();
        format!("{} = {}", self.term(var), self.structure(shape, &elements))
    }

    pub fn pattern(&self, pattern: Pattern) -> String {
        match pattern {
            Pattern::Bound => "bound".into(),
            Pattern::Atomic => "atomic".into(),
            Pattern::Type(ty) => ty.keyword().into(),
            Pattern::Constant(word) | Pattern::Text(word) => format!("= {}", self.literal(word)),
            Pattern::Shape(shape) => self.structure(shape, &vec!["_".into(); shape.elements()]),
        }
    }

    fn apply(&self, name: &str, operands: &[Var]) -> String {
        format!("{name}({})", self.terms(operands.iter().copied()))
    }

    fn assign(&self, to: Var, name: &str, operands: &[Var]) -> String {
        format!("{} = {}", self.term(to), self.apply(name, operands))
    }

    pub fn compute(&self, Compute { operation, to, .. }: Compute) -> String {
        match operation {
            Operation::Integer(op, left, right) => self.assign(to, op.keyword(), &[left, right]),
            Operation::FloatBinary(op, left, right) => {
                self.assign(to, &format!("float_{}", op.keyword()), &[left, right])
            }
            Operation::FloatUnary(op, from) => {
                self.assign(to, &format!("float_{}", op.keyword()), &[from])
            }
            Operation::IntegerToFloat(from) => self.assign(to, "integer_to_float", &[from]),
            Operation::FloatToInteger(from) => self.assign(to, "float_to_integer", &[from]),
            Operation::Size(object) => self.assign(to, "size", &[object]),
            Operation::StringElement(string, index) => {
                self.assign(to, "string_element", &[string, index])
            }
            Operation::FunctorArity(term) => self.assign(to, "functor_arity", &[term]),
            Operation::CurrentPriority => self.assign(to, "current_priority", &[]),
        }
    }

    pub fn test(&self, test: &Test) -> String {
        match *test {
            Test::Match(var, pattern) => {
                format!("match {} {}", self.term(var), self.pattern(pattern))
            }
            Test::Is(var, object) => format!("{} is {}", self.term(var), self.literal(object)),
            Test::Assume(var) => self.apply("assume_integer", &[var]),
            Test::Equal(left, right) => self.apply("same_term", &[left, right]),
            Test::Differ(left, right) => self.apply("differ", &[left, right]),
            Test::Integers(test, left, right) => self.apply(test.keyword(), &[left, right]),
            Test::Floats(test, left, right) => {
                self.apply(&format!("float_{}", test.keyword()), &[left, right])
            }
            Test::CheckIndex { array, index } => self.apply("check_index", &[array, index]),
            Test::Compute(compute) => self.compute(compute),
            Test::Compare { left, right, to } => self.assign(to, "compare", &[left, right]),
            Test::Hash { term, to } => self.assign(to, "hash", &[term]),
            Test::VectorElement { vector, index, to } => {
                self.assign(to, "vector_element", &[vector, index])
            }
            Test::Argument { term, index, to } => self.assign(to, "argument", &[term, index]),
            Test::FunctorName { term, to } => self.assign(to, "functor_name", &[term]),
            Test::Pack { like, ref elements, to } => {
                format!("{} like {}", self.assign(to, "pack", elements), self.literal(like))
            }
        }
    }

    pub fn goal(&self, call: &Call) -> String {
        let name = &call.callee.name;
        self.apply(&format!("{}:{}", name.module, name.name), &call.arguments)
    }

    pub fn step(&self, step: &Step) -> String {
        match *step {
            Step::Update { array, index, element, old, to } => {
                let update = self.assign(to, "update", &[array, index, element]);
                format!("{update}, replacing {}", self.term(old))
            }
            Step::Unify { left, right, .. } => {
                format!("unify {} = {}", self.term(left), self.term(right))
            }
            Step::Place { ref call, how, operand } => {
                let pragma = match how {
                    placement::PRIORITY => "@priority",
                    placement::LOWER_PRIORITY => "@lower_priority",
                    placement::RELATIVE_PRIORITY => "@relative_priority",
                    placement::NODE => "@node",
                    _ => "",
                };
                let pragma = operand.map_or(String::new(), |var| self.apply(pragma, &[var]));
                format!("enqueue {}{pragma}", self.goal(call))
            }
            Step::Apply(ref call) => self.apply("apply", &call.arguments),
            Step::Call(ref call) => format!("call {}", self.goal(call)),
        }
    }

    /// The term that `plan` gives for each output parameter.
    pub fn results(&self, plan: &Plan) -> String {
        let result = |&(index, var)| format!("{} = {}", self.parameter(index), self.term(var));
        commas(plan.results.iter().map(result))
    }

    /// Where `plan` sends each output of `call`, its last step.
    pub fn destinations(&self, plan: &Plan, call: &Call) -> String {
        commas(plan.destinations.iter().map(|&(index, destination)| {
            let fate = match destination {
                Destination::Output(own) => format!("output {}", self.parameter(own)),
                Destination::Field => "a field".into(),
                Destination::Nowhere => "nowhere".into(),
                Destination::Unified => "the rest of the clause".into(),
            };
            format!("{} -> {fate}", self.term(call.arguments[index]))
        }))
    }
}
