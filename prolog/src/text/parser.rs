//! The operator-precedence parser. It recurses, and so needs [`with_deep_stack`](crate::with_deep_stack).

use std::ops::Range;

use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};
use rustc_hash::FxHashMap;

use super::lexer::{Kind, Lexer, Number, Token};
use super::{Class, Operators, SyntaxError};
use crate::MAX_DEPTH;
use crate::term::{NIL, Name, RESERVED, Term, Var};

const ARGUMENT_PRIORITY: u16 = 999;
/// So that a clause has room for its machine among the arguments of a KL1 goal.
const MAX_ARITY: usize = 1000;

/// What text between double quotes stands for.
#[derive(Clone, Copy, Debug, Default)]
pub enum Quotes {
    #[default]
    String,
    Codes,
    Chars,
    Atom,
}

/// A term up to a full stop.
#[derive(Clone, Debug)]
pub struct Sentence {
    pub term: Term,
    /// The name of each variable, by its number.
    pub variables: Vec<String>,
    pub span: Range<usize>,
    /// Each atom and compound term by its name, its arity and the place of its name.
    pub places: Vec<(Name, usize, Range<usize>)>,
}

pub struct Parser<'a> {
    lexer: Lexer<'a>,
    next: Token,
    variables: Vec<String>,
    numbers: FxHashMap<String, Var>,
    places: Vec<(Name, usize, Range<usize>)>,
    nesting: u32,
    pub operators: Operators,
    pub quotes: Quotes,
}

type Parsed<T = Term> = Result<T, SyntaxError>;

impl Number {
    /// The term, unless it is an integer of more than 60 bits.
    pub fn term(self, is_negative: bool) -> Option<Term> {
        match self {
            Self::Float(value) => Some(Term::Float(if is_negative { -value } else { value })),
            Self::Integer(magnitude) => {
                let value = i64::try_from(magnitude).ok()? * if is_negative { -1 } else { 1 };
                (MIN_INTEGER..=MAX_INTEGER).contains(&value).then_some(Term::Integer(value))
            }
        }
    }
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, operators: Operators, quotes: Quotes) -> Self {
        let next = Token { kind: Kind::FullStop, span: 0..0, follows_layout: false };
        let (variables, numbers, places) = Default::default();
        Self {
            lexer: Lexer::new(text),
            next,
            variables,
            numbers,
            places,
            nesting: 0,
            operators,
            quotes,
        }
    }

    /// The next sentence, if there is one. After an error it goes on after the next full stop.
    pub fn sentence(&mut self) -> Option<Parsed<Sentence>> {
        (self.variables, self.numbers, self.places, self.nesting) = Default::default();
        let result = match self.advance() {
            Ok(_) if self.next.kind == Kind::EndOfText => return None,
            result => result.and_then(|_| self.whole()),
        };
        while !matches!(self.next.kind, Kind::FullStop | Kind::EndOfText) {
            _ = self.advance();
        }
        Some(result)
    }

    fn whole(&mut self) -> Parsed<Sentence> {
        let (start, term) = (self.next.span.start, self.term(Operators::MAX_PRIORITY)?);
        if self.next.kind != Kind::FullStop {
            return Err(self.unexpected("an operator or a full stop"));
        }
        let (variables, places) =
            (std::mem::take(&mut self.variables), std::mem::take(&mut self.places));
        Ok(Sentence { term, variables, span: start..self.next.span.end, places })
    }

    /// Takes the next token. If the one after it is faulty, a comma stands in for that.
    fn advance(&mut self) -> Parsed<Token> {
        let stand_in = Token { kind: Kind::Punctuation(','), ..self.next.clone() };
        let taken = std::mem::replace(&mut self.next, stand_in);
        self.next = self.lexer.token()?;
        Ok(taken)
    }

    fn error(&self, message: impl Into<String>) -> SyntaxError {
        SyntaxError { span: self.next.span.clone(), message: message.into() }
    }

    fn unexpected(&self, wanted: &str) -> SyntaxError {
        match self.next.kind {
            Kind::EndOfText => self.error(format!("the text ends where {wanted} must come")),
            _ => self.error(format!("expected {wanted}")),
        }
    }

    fn takes(&mut self, punctuation: char) -> Parsed<bool> {
        if self.next.kind == Kind::Punctuation(punctuation) {
            self.advance().map(|_| true)
        } else {
            Ok(false)
        }
    }

    fn close(&mut self, bracket: char) -> Parsed<()> {
        if self.takes(bracket)? {
            Ok(())
        } else {
            Err(self.unexpected(&format!("an operator or `{bracket}`")))
        }
    }

    fn check_depth(&self, depth: usize) -> Parsed<()> {
        let too_deep = || {
            self.error(format!("a term may nest {MAX_DEPTH} deep, with the elements of its lists"))
        };
        (depth < MAX_DEPTH as usize).then_some(()).ok_or_else(too_deep)
    }

    fn build(&mut self, name: &str, arguments: Vec<Term>, span: Range<usize>) -> Parsed {
        if name == RESERVED {
            return Err(SyntaxError {
                span,
                message: format!("the name '{RESERVED}' is reserved"),
            });
        } else if arguments.len() > MAX_ARITY {
            return Err(SyntaxError {
                span,
                message: format!("a term in text may have {MAX_ARITY} arguments"),
            });
        }
        let name = Name::from(name);
        self.places.push((name.clone(), arguments.len(), span));
        let term = Term::new(name, arguments);
        self.check_depth(term.depth() as usize).map(|()| term)
    }

    fn term(&mut self, most: u16) -> Parsed {
        self.nesting += 1;
        self.check_depth(self.nesting as usize)?;
        let (mut left, mut priority) = self.primary(most)?;
        while let Some(name) = self.operator_name(most) {
            let fits = |class| {
                self.operators
                    .get(&name, class)
                    .filter(|each| each.priority <= most && priority <= each.left())
            };
            let (infix, postfix) = (fits(Class::Infix), fits(Class::Postfix));
            let Some(operator) = infix.or(postfix) else { break };
            let span = self.advance()?.span;
            (left, priority) = match postfix.filter(|_| infix.is_none() || !self.begins_term()) {
                Some(postfix) => (self.build(&name, vec![left], span)?, postfix.priority),
                None => {
                    let right = self.term(operator.right())?;
                    (self.build(&name, vec![left, right], span)?, operator.priority)
                }
            };
        }
        self.nesting -= 1;
        Ok(left)
    }

    /// An argument may have any operator, as in SWI-Prolog, so long as a comma or a bar ends it.
    fn argument(&mut self) -> Parsed {
        let mut operands = vec![self.term(ARGUMENT_PRIORITY)?];
        let mut operators: Vec<(String, super::Operator, Range<usize>)> = Vec::new();
        loop {
            let name =
                if let Kind::Name(name) = &self.next.kind { name.clone() } else { String::new() };
            let next = self
                .operators
                .get(&name, Class::Infix)
                .filter(|each| each.priority > ARGUMENT_PRIORITY);
            while let Some((name, _, span)) = operators
                .pop_if(|(_, last, _)| next.is_none_or(|next| next.priority > last.right()))
            {
                let both = operands.split_off(operands.len() - 2);
                operands.push(self.build(&name, both, span)?);
            }
            let Some(next) = next else { return Ok(operands.remove(0)) };
            operators.push((name, next, self.advance()?.span));
            operands.push(self.term(ARGUMENT_PRIORITY)?);
        }
    }

    fn operator_name(&self, most: u16) -> Option<String> {
        match &self.next.kind {
            Kind::Name(name) | Kind::Quoted('\'', name) if name != "," && name != "|" => {
                Some(name.clone())
            }
            &Kind::Punctuation(name @ (',' | '|')) if most > ARGUMENT_PRIORITY => Some(name.into()),
            _ => None,
        }
    }

    fn begins_term(&self) -> bool {
        match &self.next.kind {
            Kind::FullStop | Kind::EndOfText => false,
            Kind::Punctuation(character) => matches!(character, '(' | '[' | '{'),
            Kind::Name(name) => {
                self.operators.get(name, Class::Infix).is_none()
                    || self.operators.get(name, Class::Prefix).is_some()
                    || self.lexer.opens_arguments()
            }
            _ => true,
        }
    }

    fn number(&self, number: Number, is_negative: bool, span: Range<usize>) -> Parsed {
        number.term(is_negative).ok_or_else(|| SyntaxError {
            span,
            message: "this integer does not fit in 60 bits".into(),
        })
    }

    fn variable(&mut self, name: String) -> Term {
        let next = self.variables.len() as Var;
        let number =
            if name == "_" { next } else { *self.numbers.entry(name.clone()).or_insert(next) };
        self.variables.extend((number == next).then_some(name));
        Term::Var(number)
    }

    fn text(&self, text: &str, quotes: Quotes) -> Parsed {
        let element = |character: char| match quotes {
            Quotes::Chars => Term::atom(character.encode_utf8(&mut [0; 4])),
            _ => Term::Integer(u32::from(character).into()),
        };
        Ok(match quotes {
            Quotes::String => Term::String(text.into()),
            Quotes::Atom => Term::atom(text),
            _ => self
                .check_depth(text.len())
                .map(|()| Term::list(text.chars().map(element), Term::atom(NIL)))?,
        })
    }

    /// A term that begins with no operand, and its priority.
    fn primary(&mut self, most: u16) -> Parsed<(Term, u16)> {
        if matches!(
            self.next.kind,
            Kind::FullStop | Kind::EndOfText | Kind::Punctuation(')' | ']' | '}' | ',' | '|')
        ) {
            return Err(self.unexpected("a term"));
        }
        let Token { kind, span, .. } = self.advance()?;
        let term = match kind {
            Kind::Number(number) => self.number(number, false, span)?,
            Kind::Variable(name) => self.variable(name),
            Kind::Name(name) => return self.named(&name, Some(most), span),
            Kind::Quoted('\'', name) => return self.named(&name, None, span),
            Kind::Quoted('"', text) => self.text(&text, self.quotes)?,
            Kind::Quoted(_, text) => self.text(&text, Quotes::Codes)?,
            Kind::Punctuation('[') if self.takes(']')? => Term::atom(NIL),
            Kind::Punctuation('[') => self.list()?,
            Kind::Punctuation('{') if self.takes('}')? => return self.named("{}", None, span),
            _ => {
                let (inner, is_curly) =
                    (self.term(Operators::MAX_PRIORITY)?, kind == Kind::Punctuation('{'));
                self.close(if is_curly { '}' } else { ')' })?;
                if is_curly { self.build("{}", vec![inner], span)? } else { inner }
            }
        };
        Ok((term, 0))
    }

    fn arguments(&mut self) -> Parsed<Vec<Term>> {
        let mut arguments = vec![self.argument()?];
        while self.takes(',')? {
            arguments.push(self.argument()?);
        }
        Ok(arguments)
    }

    fn list(&mut self) -> Parsed {
        let elements = self.arguments()?;
        let tail = if self.takes('|')? { self.argument()? } else { Term::atom(NIL) };
        self.check_depth(
            elements.len()
                + elements.iter().chain([&tail]).map(Term::depth).max().unwrap_or(0) as usize,
        )?;
        self.close(']').map(|()| Term::list(elements.into_iter(), tail))
    }

    /// What begins with a name. With the `most` priority that it may have, it may be a prefix operator.
    fn named(&mut self, name: &str, most: Option<u16>, span: Range<usize>) -> Parsed<(Term, u16)> {
        match self.next.kind {
            _ if self.next.follows_layout => {}
            Kind::Punctuation('(') => {
                self.advance()?;
                let arguments = self.arguments()?;
                self.close(')')?;
                return Ok((self.build(name, arguments, span)?, 0));
            }
            Kind::Number(number) if most.is_some() && name == "-" => {
                let end = self.advance()?.span.end;
                return Ok((self.number(number, true, span.start..end)?, 0));
            }
            _ => {}
        }
        match most.zip(self.operators.get(name, Class::Prefix)).filter(|_| self.begins_term()) {
            Some((most, operator)) => {
                let operand = self.term(operator.right().min(most))?;
                Ok((self.build(name, vec![operand], span)?, operator.priority.min(most)))
            }
            None => Ok((self.build(name, Vec::new(), span)?, 0)),
        }
    }
}
