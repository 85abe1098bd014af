//! Prints a program as KL1 source. A ground term comes out as `putt` writes it.

use std::collections::HashMap;
use std::fmt;

use crate::ast::{
    Action, Clause, ENTRY, Goal, Guard, Operator, Pragma, Program, Relation, Shape, Stream, Term,
    Test,
};

/// The fixed arguments of `shoen:execute`: the least and greatest priority, and the exception mask.
const SHOEN_LIMITS: &str = "0, 4095, -1";

impl fmt::Display for Program {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, ":- module main.")?;
        let printing = match self.stream {
            Stream::Klicio => "klicio:klicio([stdout(normal([putt(R), nl]))])",
            Stream::Unix => "unix:unix([stdout(normal([putt(R), nl]))])",
            Stream::Io => "io:outstream([putt(R), nl])",
        };
        writeln!(out, "main :- {printing}, p{ENTRY}(R).")?;
        for id in self.reachable() {
            if self.predicates[id].is_conditional {
                continue;
            }
            writeln!(out)?;
            for clause in &self.predicates[id].clauses {
                if clause.after_otherwise {
                    writeln!(out, "otherwise.")?;
                }
                let mut printer = Printer { program: self, variables: 0 };
                writeln!(
                    out,
                    "{}",
                    without_singletons(&printer.clause(&format!("p{id}"), clause))
                )?;
            }
        }
        Ok(())
    }
}

/// The text of a term that has no predicate object.
pub(crate) fn data(term: &Term) -> String {
    Printer { program: &Program::default(), variables: 0 }.term(term)
}

/// Writes one clause.
struct Printer<'a> {
    program: &'a Program,
    /// How many variable names are taken, so that each branch of a conditional gets new ones.
    variables: usize,
}

impl Printer<'_> {
    fn clause(&mut self, name: &str, clause: &Clause) -> String {
        let clause = self.instantiate(clause, &[]);
        let guard =
            if clause.guards.is_empty() { String::new() } else { self.guards(&clause) + " | " };
        format!("{} :- {guard}{}.", self.call(name, &clause.head), self.body(&clause))
    }

    /// Copies `clause` with `arguments` for the variables of its head, and new names for the others.
    fn instantiate(&mut self, clause: &Clause, arguments: &[Term]) -> Clause {
        let mut names = HashMap::new();
        for (parameter, argument) in clause.head.iter().zip(arguments) {
            if let Term::Variable(number) = parameter {
                names.insert(*number, argument.clone());
            }
        }
        let mut clause = clause.clone();
        clause.body.iter_mut().for_each(|goal| goal.stand_ins.clear());
        for term in clause.terms_mut() {
            term.map_variables(&mut |number| {
                let fresh = || {
                    self.variables += 1;
                    Term::Variable(self.variables - 1)
                };
                names.entry(number).or_insert_with(fresh).clone()
            });
        }
        clause
    }

    fn guards(&self, clause: &Clause) -> String {
        conjunction(clause.guards.iter().map(|guard| self.guard(guard)).collect())
    }

    fn body(&mut self, clause: &Clause) -> String {
        conjunction(clause.body.iter().map(|goal| self.goal(goal)).collect())
    }

    fn guard(&self, guard: &Guard) -> String {
        let arguments = &guard.arguments[..];
        let comparison = |prefix: &str, relation| {
            let (left, right) = (self.operand(&arguments[0]), self.operand(&arguments[1]));
            format!("{left} {prefix}{} {right}", relation_symbol(relation))
        };
        let name = match guard.test {
            Test::Match | Test::Assign => return self.equation(arguments),
            Test::Integers(relation) => return comparison("", relation),
            Test::Floats(relation) => return comparison("$", relation),
            Test::StandardOrder(relation) => return comparison("@", relation),
            Test::Wait => "wait",
            Test::IsInteger => "integer",
            Test::IsFloat => "float",
            Test::Compare => "compare",
            Test::Functor => "functor",
            Test::Arg => "arg",
            Test::Vector => "vector",
            Test::VectorElement => "vector_element",
            Test::String => "string",
            Test::StringElement => "string_element",
        };
        self.call(name, arguments)
    }

    fn goal(&mut self, goal: &Goal) -> String {
        let arguments = &goal.arguments[..];
        let name = match goal.action {
            Action::Unify => return self.equation(arguments),
            Action::Call(id) if self.program.predicates[id].is_conditional => {
                return self.conditional(&self.program.predicates[id].clauses, arguments);
            }
            Action::Execute(id) => {
                let (own, streams) = arguments.split_at(arguments.len() - 2);
                let (call, streams) =
                    (self.call(&format!("p{id}"), own), self.terms(streams, ", "));
                return format!("shoen:execute(main:{call}, {streams}, {SHOEN_LIMITS})");
            }
            Action::Merge => return format!("generic:new(merge, {})", self.terms(arguments, ", ")),
            Action::Call(id) => &format!("p{id}"),
            Action::CallObject => "generic:call",
            Action::ApplyObject => "generic:apply",
            Action::Functor => "functor",
            Action::Arg => "arg",
            Action::SetArg => "setarg",
            Action::NewVector => "new_vector",
            Action::Size => "generic:size",
            Action::VectorElement => "vector_element",
            Action::SetVectorElement => "set_vector_element",
            Action::StringElement => "string_element",
            Action::SetStringElement => "set_string_element",
            Action::Join => "generic:join",
            Action::Split => "generic:split",
        };
        let call = self.call(name, arguments);
        match goal.pragma {
            None => call,
            Some(Pragma::Priority(level)) => format!("{call}@priority({level})"),
            Some(Pragma::LowerPriority(levels)) => format!("{call}@lower_priority({levels})"),
            Some(Pragma::Node(node)) => format!("{call}@node({node})"),
        }
    }

    fn conditional(&mut self, branches: &[Clause], arguments: &[Term]) -> String {
        let branch = |branch: &Clause| {
            let branch = self.instantiate(branch, arguments);
            let otherwise = if branch.after_otherwise { "otherwise ; " } else { "" };
            format!("{otherwise}{} -> {}", self.guards(&branch), self.body(&branch))
        };
        format!("\n    ( {} )", branches.iter().map(branch).collect::<Vec<_>>().join("\n    ; "))
    }

    fn equation(&self, sides: &[Term]) -> String {
        let left = self.term(&sides[0]);
        match &sides[1] {
            Term::Compound(Shape::Operation(operator), operands) => {
                let expression = self.operation(*operator, operands);
                format!("{left} {}:= {expression}", float_prefix(*operator))
            }
            right => format!("{left} = {}", self.term(right)),
        }
    }

    fn call(&self, name: &str, arguments: &[Term]) -> String {
        match arguments {
            [] => name.to_owned(),
            _ => format!("{name}({})", self.terms(arguments, ", ")),
        }
    }

    fn terms(&self, terms: &[Term], separator: &str) -> String {
        terms.iter().map(|term| self.term(term)).collect::<Vec<_>>().join(separator)
    }

    fn term(&self, term: &Term) -> String {
        let (shape, arguments) = match term {
            Term::Variable(number) => return variable_name(*number),
            Term::Integer(value) => return value.to_string(),
            Term::Float(value) => return format!("{value:?}"),
            Term::Compound(shape, arguments) => (*shape, &arguments[..]),
        };
        match shape {
            Shape::Functor(name) if arguments.is_empty() => name.to_owned(),
            Shape::Functor(name) => format!("{name}({})", self.terms(arguments, ",")),
            Shape::Cons => self.list(term),
            Shape::Vector => format!("{{{}}}", self.terms(arguments, ",")),
            Shape::String => format!("\"{}\"", arguments.iter().map(letter).collect::<String>()),
            Shape::Code(id) => {
                let arity = self.program.predicates[id].clauses[0].head.len();
                format!("predicate#(main:p{id}/{arity})")
            }
            Shape::Operation(operator) => {
                format!("{}~({})", float_prefix(operator), self.operation(operator, arguments))
            }
        }
    }

    fn list(&self, mut rest: &Term) -> String {
        let mut elements = Vec::new();
        while let Term::Compound(Shape::Cons, cell) = rest {
            elements.push(self.term(&cell[0]));
            rest = &cell[1];
        }
        let tail = if *rest == Term::NIL { String::new() } else { format!("|{}", self.term(rest)) };
        format!("[{}{tail}]", elements.join(","))
    }

    fn operation(&self, operator: Operator, operands: &[Term]) -> String {
        let (symbol, first) = (operator_symbol(operator), self.operand(&operands[0]));
        match operands.get(1) {
            Some(second) => format!("{first} {symbol} {}", self.operand(second)),
            None => format!("{symbol}({first})"),
        }
    }

    fn operand(&self, term: &Term) -> String {
        match term {
            Term::Compound(Shape::Operation(operator), operands) => {
                format!("({})", self.operation(*operator, operands))
            }
            _ => match self.term(term) {
                negative if negative.starts_with('-') => format!("({negative})"),
                text => text,
            },
        }
    }
}

/// Writes `_` for a variable that occurs once, since warnings would bury a run's real message. It works
/// on the text, where conditionals are already in place.
fn without_singletons(clause: &str) -> String {
    let is_delimiter = |character: char| !character.is_ascii_alphanumeric();
    let mut occurrences = HashMap::<_, usize>::new();
    for word in clause.split(is_delimiter) {
        *occurrences.entry(word).or_default() += 1;
    }
    let mut text = String::new();
    for piece in clause.split_inclusive(is_delimiter) {
        let word = piece.trim_end_matches(is_delimiter);
        let is_singleton = word.starts_with(char::is_uppercase) && occurrences[word] == 1;
        text.extend([if is_singleton { "_" } else { word }, &piece[word.len()..]]);
    }
    text.replace(" \n", "\n")
}

fn conjunction(parts: Vec<String>) -> String {
    if parts.is_empty() { "true".to_owned() } else { parts.join(", ") }
}

fn variable_name(number: usize) -> String {
    let initial = char::from(b'A' + (number % 26) as u8);
    if number < 26 { initial.to_string() } else { format!("{initial}{}", number / 26) }
}

fn letter(code: &Term) -> char {
    match code {
        Term::Integer(code) => char::from(*code as u8),
        _ => unreachable!("a string holds integers"),
    }
}

fn float_prefix(operator: Operator) -> &'static str {
    use Operator::*;
    match operator {
        FloatAdd | FloatSubtract | FloatMultiply | FloatDivide | ToFloat => "$",
        _ => "",
    }
}

fn operator_symbol(operator: Operator) -> &'static str {
    use Operator::*;
    match operator {
        Add | FloatAdd => "+",
        Subtract | Negate | FloatSubtract => "-",
        Multiply | FloatMultiply => "*",
        Divide | FloatDivide => "/",
        Modulo => "mod",
        And => "/\\",
        Or => "\\/",
        Xor => "xor",
        ShiftLeft => "<<",
        ShiftRight => ">>",
        Complement => "\\",
        ToInteger => "int",
        ToFloat => "float",
    }
}

fn relation_symbol(relation: Relation) -> &'static str {
    match relation {
        Relation::Less => "<",
        Relation::AtMost => "=<",
        Relation::Equal => "=:=",
        Relation::Unequal => "=\\=",
        Relation::AtLeast => ">=",
        Relation::Greater => ">",
    }
}
