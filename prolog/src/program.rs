//! The clauses and the directives of a program's sources.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::Diagnostic;
use crate::dcg::Grammar;
use crate::term::{Name, Term, Var};
use crate::text::{Operators, Parser, Quotes, Sentence, SyntaxError};

/// What a program may not define, since the compiler gives it its meaning.
const FIXED: &str = ",/2 ;/2 |/2 ->/2 \\+/1 !/0 true/0 fail/0 false/0 =/2 \\=/2 ==/2 \\==/2 is/2 </2 >/2 =</2 >=/2 \
    =:=/2 =\\=/2 @</2 @>/2 @=</2 @>=/2 var/1 nonvar/1 atom/1 number/1 integer/1 float/1 atomic/1 compound/1 \
    call/1 catch/3 throw/1 findall/3 ./2";

/// The libraries whose predicates are built in, as far as they exist here.
const REFUSED_LIBRARIES: [&str; 7] = ["clpfd", "clpb", "clpr", "clpq", "chr", "tabling", "dif"];

#[derive(Clone)]
pub struct Clause {
    pub head: Term,
    pub body: Term,
    /// The first variable that it does not use.
    pub variables: Var,
    /// The index of its source, and the sentence that it was.
    pub source: usize,
    pub sentence: Rc<Sentence>,
}

#[derive(Clone)]
pub struct Definition {
    pub name: Name,
    pub arity: usize,
    pub clauses: Vec<Clause>,
    /// Whether its clauses are `Head :- Guard | Body`, of which a goal commits to one.
    pub is_guarded: bool,
}

pub struct Program {
    pub definitions: Vec<Definition>,
    indices: FxHashMap<(Name, usize), usize>,
    /// The goals of the directives, and those of `initialization`, as the bodies of clauses.
    pub directives: Vec<Clause>,
    pub initialization: Vec<Clause>,
    /// The `op/3` directives that have changed the standard table, with one name each.
    pub declared_operators: Vec<Term>,
    pub diagnostics: Vec<Diagnostic>,
    /// As they are at the end of the text.
    pub operators: Operators,
    quotes: Quotes,
}

impl Clause {
    fn new(head: Term, body: Term, source: usize, sentence: &Rc<Sentence>) -> Self {
        Self {
            head,
            body,
            variables: sentence.variables.len() as Var,
            source,
            sentence: sentence.clone(),
        }
    }

    /// The name of each of its written variables, by number.
    pub fn variable_names(&self) -> &[String] {
        &self.sentence.variables
    }

    /// Where `name/arity` first stands after the head, or else the whole clause.
    pub fn place_of(&self, name: &str, arity: usize) -> Range<usize> {
        let Sentence { places, span, .. } = &*self.sentence;
        let named =
            || places.iter().filter(|place| &*place.0 == name && place.2.start > span.start);
        let place = named().find(|place| place.1 == arity).or_else(|| named().next());
        place.map_or_else(|| span.clone(), |place| place.2.clone())
    }
}

fn diagnostic(source: usize, SyntaxError { span, message }: SyntaxError) -> Diagnostic {
    Diagnostic { is_error: true, message, help: None, source, span }
}

fn without_module(term: &Term) -> &Term {
    if let Some((":", [Term::Atom(_), inner])) = term.form() { without_module(inner) } else { term }
}

/// The parts of a conjunction or a list.
fn parts(term: &Term) -> Vec<&Term> {
    match term.form() {
        Some((",", [first, rest])) => [parts(first), parts(rest)].concat(),
        _ => term.elements().unwrap_or_else(|| vec![term]),
    }
}

impl Program {
    /// This needs [`with_deep_stack`](crate::with_deep_stack), and so does dropping the program.
    pub fn read(sources: &[impl AsRef<str>]) -> Self {
        let (definitions, indices, directives, initialization, declared_operators, diagnostics) =
            Default::default();
        let (mut operators, quotes) = (Operators::standard(), Quotes::default());
        operators.set("guarded", "fx", 1150);
        let mut program = Self {
            definitions,
            indices,
            directives,
            initialization,
            declared_operators,
            diagnostics,
            operators,
            quotes,
        };
        for (source, text) in sources.iter().enumerate() {
            let mut parser = Parser::new(text.as_ref(), program.operators.clone(), program.quotes);
            while let Some(sentence) = parser.sentence().filter(|each| {
                !each.as_ref().is_ok_and(|each| each.term == Term::atom("end_of_file"))
            }) {
                let result = sentence.and_then(|sentence| {
                    let span = sentence.span.clone();
                    program
                        .add(source, Rc::new(sentence), &mut parser)
                        .map_err(|message| SyntaxError { span, message })
                });
                program.diagnostics.extend(result.err().map(|error| diagnostic(source, error)));
            }
            (program.operators, program.quotes) = (parser.operators, parser.quotes);
        }
        program
    }

    /// The built-in predicates that are written in Prolog.
    pub fn library() -> Self {
        Self::read(&[
            include_str!("library/builtins.pl"),
            include_str!("library/text.pl"),
            include_str!("library/lists.pl"),
        ])
    }

    /// A goal as the body of a clause, read as the end of the program is. Its full stop may be left out.
    pub fn read_goal(&mut self, goal: &str, source: usize) -> Result<Clause, Vec<Diagnostic>> {
        let text = if goal.trim_end().ends_with('.') && crate::is_finished(goal) {
            goal.into()
        } else {
            format!("{goal}\n.")
        };
        let mut parser = Parser::new(&text, self.operators.clone(), self.quotes);
        let error = |span: Range<usize>, message: String| {
            let span = span.start.min(goal.len())..span.end.min(goal.len());
            vec![diagnostic(source, SyntaxError { span, message })]
        };
        match (parser.sentence(), parser.sentence()) {
            (Some(Ok(sentence)), None) => Ok(Clause::new(
                Term::atom("goal"),
                sentence.term.clone(),
                source,
                &Rc::new(sentence),
            )),
            (Some(Err(fault)), _) => Err(error(fault.span, fault.message)),
            _ => Err(error(
                0..goal.len(),
                "a query is one goal, or several with commas between them".into(),
            )),
        }
    }

    pub fn find(&self, name: &str, arity: usize) -> Option<&Definition> {
        self.indices.get(&(name.into(), arity)).map(|&index| &self.definitions[index])
    }

    fn define(&mut self, name: &str, arity: usize) -> &mut Definition {
        let index = *self.indices.entry((name.into(), arity)).or_insert(self.definitions.len());
        if index == self.definitions.len() {
            self.definitions.push(Definition {
                name: name.into(),
                arity,
                clauses: Vec::new(),
                is_guarded: false,
            });
        }
        &mut self.definitions[index]
    }

    fn add(
        &mut self,
        source: usize,
        sentence: Rc<Sentence>,
        parser: &mut Parser,
    ) -> Result<(), String> {
        let clause =
            |head: &Term, body: &Term| Clause::new(head.clone(), body.clone(), source, &sentence);
        let term = without_module(&sentence.term);
        let clause = match term.form() {
            Some((":-" | "?-", [goal])) => {
                return self.obey(clause(&Term::atom("directive"), goal), parser);
            }
            Some((":-", [head, body])) => clause(head, body),
            Some(("=>", [_, _])) => return Err("rules with `=>` are not supported".into()),
            Some(("-->", [head, body])) => {
                let mut variables = sentence.variables.len() as Var;
                let (head, body) =
                    Grammar(&mut variables).rule(head, body).ok_or("this is not a grammar rule")?;
                Clause { variables, ..clause(&head, &body) }
            }
            _ => clause(term, &Term::atom("true")),
        };
        self.add_clause(clause)
    }

    pub(crate) fn add_clause(&mut self, clause: Clause) -> Result<(), String> {
        let clause = Clause { head: without_module(&clause.head).clone(), ..clause };
        let head = clause.head.clone();
        let (name, arguments) =
            head.form().ok_or("the head of a clause must be an atom or a compound term")?;
        self.define(name, arguments.len()).clauses.push(clause);
        Ok(())
    }

    /// Whether the compiler gives `name/arity` its meaning, so that no program may define it.
    pub fn is_fixed(name: &str, arity: usize) -> bool {
        FIXED
            .split(' ')
            .filter_map(|each| each.rsplit_once('/'))
            .any(|(known, count)| known == name && count.parse() == Ok(arity))
    }

    fn declare(&mut self, indicators: &Term, is_guarded: bool) -> Result<(), String> {
        for indicator in parts(indicators) {
            let Some((slash @ ("/" | "//"), [Term::Atom(name), Term::Integer(arity @ 0..=1000)])) =
                indicator.form()
            else {
                return Err("expected Name/Arity".into());
            };
            self.define(name, *arity as usize + 2 * (slash.len() - 1)).is_guarded |= is_guarded;
        }
        Ok(())
    }

    fn add_operators(&mut self, declaration: &Term, parser: &mut Parser) -> Result<(), String> {
        let [Term::Integer(priority @ 0..=1200), Term::Atom(kind), names] = declaration.arguments()
        else {
            return Err("expected op(Priority, Type, Names), with a priority from 0 to 1200".into());
        };
        for name in names.elements().unwrap_or_else(|| vec![names]) {
            let Some((text, [])) = name.form().filter(|(text, _)| !matches!(*text, "," | "|"))
            else {
                return Err("an operator must be an atom, and no comma or bar".into());
            };
            let known = parser.operators.set(text, kind, *priority as u16);
            known.ok_or("the type of an operator is xfx, xfy, yfx, fy, fx, xf or yf")?;
            self.declared_operators.push(Term::new(
                "op",
                [Term::Integer(*priority), Term::Atom(kind.clone()), name.clone()],
            ));
        }
        Ok(())
    }

    fn obey(&mut self, directive: Clause, parser: &mut Parser) -> Result<(), String> {
        let goal = directive.body.clone();
        match goal.form().ok_or("a directive must be an atom or a compound term")? {
            (",", _)
                if parts(&goal)
                    .iter()
                    .all(|each| matches!(each.form(), Some(("op", [_, _, _])))) =>
            {
                parts(&goal).into_iter().try_for_each(|each| self.add_operators(each, parser))?
            }
            ("op", [_, _, _]) => self.add_operators(&goal, parser)?,
            ("dynamic", [indicators]) => self.declare(indicators, false)?,
            ("guarded", [indicators]) => self.declare(indicators, true)?,
            ("initialization", [goal] | [goal, _]) => {
                self.initialization.push(Clause { body: goal.clone(), ..directive })
            }
            ("include" | "consult", [_]) => {
                return Err("files are not included; name each on the command line".into());
            }
            ("if" | "elif", [_]) => return Err("conditional compilation is not supported".into()),
            ("set_prolog_flag", [flag, value])
                if *flag == Term::atom("occurs_check") && *value != Term::atom("false") =>
            {
                return Err(
                    "the flag occurs_check is not supported; use unify_with_occurs_check/2".into(),
                );
            }
            ("table", [_]) => return Err("tabling is not supported".into()),
            ("set_prolog_flag", [Term::Atom(flag), Term::Atom(value)])
                if &**flag == "double_quotes" =>
            {
                parser.quotes = match &**value {
                    "codes" => Quotes::Codes,
                    "chars" => Quotes::Chars,
                    "atom" => Quotes::Atom,
                    "string" => Quotes::String,
                    _ => return Err("double_quotes may be codes, chars, atom or string".into()),
                }
            }
            ("use_module" | "ensure_loaded", [file] | [file, _]) => {
                if let Some(("library", [Term::Atom(name)])) = file.form()
                    && REFUSED_LIBRARIES.contains(&&**name)
                {
                    return Err(format!(
                        "library({name}) is not supported: there are no constraints and no tabling"
                    ));
                }
            }
            ("module", [_, exports]) => {
                let mut operators = parts(exports)
                    .into_iter()
                    .filter(|each| matches!(each.form(), Some(("op", _))));
                operators.try_for_each(|each| self.add_operators(each, parser))?
            }
            (
                "discontiguous" | "multifile" | "meta_predicate" | "mode" | "public"
                | "style_check",
                [_],
            )
            | ("set_prolog_flag", [_, _]) => {}
            _ => self.directives.push(directive),
        }
        Ok(())
    }
}
