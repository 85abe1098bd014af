//! Reads and verifies the text form.

use std::sync::Arc;

use kl1_syntax::{Fixity, Item, Operators, Reader, Source, Span, SyntaxError, Term, Tree};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{FLOAT, FORMAT_VERSION, PREDICATE, QUOTE, SPECIAL_FLOATS};
use crate::{
    Comparison, FloatBinary, FloatUnary, Functor, Instruction, IntegerOp, Kind, Label, Literal,
    LiteralNode, Name, Operand, Predicate, PredicateName, Program, Reg, Type, verify,
};

const MOST_ERRORS: usize = 200;

type Result<T> = std::result::Result<T, SyntaxError>;

#[derive(Clone, Debug, Default)]
pub struct Parsed {
    /// The predicates that have no error. Each is verified.
    pub program: Program,
    pub errors: Vec<SyntaxError>,
    /// Where each predicate of the program is defined.
    pub headings: Vec<Span>,
    /// Where the program names a predicate, in a call or a literal.
    pub references: Vec<(PredicateName, Span)>,
}

pub fn parse(source: &Source) -> Parsed {
    let mut operators = Operators::default();
    operators.add(&b":"[..], Fixity::Xfx, 800);
    operators.add(&b"-"[..], Fixity::Xfx, 500);
    operators.add(&b"/"[..], Fixity::Xfx, 400);
    let mut reader = Reader::of_source(source, &operators);
    let mut parsed = Parsed::default();
    if let Err(error) = check_version(reader.next().and_then(Result::ok)) {
        parsed.errors.push(error);
        return parsed;
    }
    let mut defined = FxHashSet::default();
    let mut terms = reader.by_ref().peekable();
    let is_heading = |term: &Result<Tree>| {
        term.as_ref().is_ok_and(
            |tree| matches!(tree.root().item(), Item::Functor(name, _) if **name == *b"predicate"),
        )
    };
    while parsed.errors.len() < MOST_ERRORS
        && let Some(first) = terms.next()
    {
        let group = std::iter::once(first)
            .chain(std::iter::from_fn(|| terms.next_if(|term| !is_heading(term))));
        let (trees, errors): (Vec<_>, Vec<_>) = group.partition(Result::is_ok);
        let trees: Vec<Tree> = trees.into_iter().flatten().collect();
        if !errors.is_empty() {
            parsed.errors.extend(errors.into_iter().filter_map(Result::err).take(MOST_ERRORS));
            continue;
        }
        let heading = trees[0].root().span();
        let mut context =
            Context { source, labels: FxHashMap::default(), references: &mut parsed.references };
        match context.predicate(&trees) {
            Ok(predicate) if !defined.insert(predicate.name.clone()) => {
                parsed.errors.push(SyntaxError::new(
                    heading,
                    format!("{} is defined twice", predicate.name),
                ));
            }
            Ok(predicate) => {
                parsed.program.predicates.push(predicate);
                parsed.headings.push(heading);
            }
            Err(error) => parsed.errors.push(error),
        }
    }
    drop(terms);
    let too_wide = |&span: &Span| SyntaxError::new(span, "this integer does not fit in 60 bits");
    parsed.errors.extend(reader.wrapped.iter().map(too_wide));
    parsed
}

fn check_version(first: Option<Tree>) -> Result<()> {
    let root = first.as_ref().map(Tree::root);
    let message = match root.and_then(|root| root.arguments("kl1b")).map(|[version]| version.item())
    {
        Some(Item::Integer(1..=FORMAT_VERSION)) => return Ok(()),
        Some(Item::Integer(version)) => {
            format!("this is version {version} of KL1-B, and the newest known is {FORMAT_VERSION}")
        }
        _ => format!("a KL1-B file begins with its version, as in `kl1b({FORMAT_VERSION}).`"),
    };
    Err(SyntaxError::new(root.map(Term::span).unwrap_or_default(), message))
}

fn expected(what: &str, term: Term) -> SyntaxError {
    SyntaxError::new(term.span(), format!("expected {what}"))
}

struct Context<'a> {
    source: &'a Source,
    labels: FxHashMap<Name, Label>,
    references: &'a mut Vec<(PredicateName, Span)>,
}

impl Context<'_> {
    fn predicate(&mut self, trees: &[Tree]) -> Result<Predicate> {
        let heading = trees[0].root();
        let (mut predicate, has_position) = self.heading(heading)?;
        let mut line = has_position.then_some(predicate.line);
        let mut instructions = Vec::new();
        for term in trees[1..].iter().map(Tree::root) {
            if let Some([name]) = term.arguments("label") {
                let label = Label(instructions.len() as u32);
                if self.labels.insert(Name::parse_name(name)?, label).is_some() {
                    return Err(SyntaxError::new(term.span(), "this label is placed twice"));
                }
            } else if let Some([number]) = term.arguments("line") {
                line = Some(u32::parse(number, self)?);
            } else {
                instructions.push(term);
                predicate.lines.push(line.unwrap_or_else(|| self.source.line(term.span().start)));
            }
        }
        predicate.code =
            instructions.iter().map(|&term| instruction(term, self)).collect::<Result<_>>()?;
        let written = predicate.code.clone();
        let origins =
            predicate.rewrite(|at, code| code.extend(written[at].clone().without_counts()));
        verify(&predicate).map_err(|error| {
            let term = error
                .instruction
                .and_then(|index| origins.get(index))
                .map_or(heading, |&at| instructions[at]);
            SyntaxError::new(term.span(), error.message)
        })?;
        Ok(predicate)
    }

    /// Reads a heading. Gives the predicate without code, and whether the heading names its source.
    fn heading(&mut self, term: Term) -> Result<(Predicate, bool)> {
        let arguments = match term.form() {
            Some((b"predicate", arguments)) if matches!(arguments.len(), 1 | 2 | 4) => arguments,
            _ => {
                return Err(expected(
                    "`predicate(Module:Name/Arity)` or `predicate(Module:Name/Arity, Kind, File, Line)`",
                    term,
                ));
            }
        };
        let kind = match arguments.get(1) {
            Some(kind) if let Some([goal]) = kind.arguments("builtin") => {
                Kind::Builtin(Literal::parse(goal, self)?)
            }
            Some(&kind) if kind.arguments::<0>("clauses").is_none() => {
                return Err(expected("`clauses` or `builtin(Goal)`", kind));
            }
            _ => Kind::Clauses,
        };
        let (file, line): (Arc<str>, u32) = match arguments[..] {
            [_, _, file, line] => match file.item() {
                Item::String(name) => {
                    (String::from_utf8_lossy(name).into(), u32::parse(line, self)?)
                }
                _ => return Err(expected("a file name in double quotes", file)),
            },
            _ => (self.source.name().into(), self.source.line(term.span().start)),
        };
        let name = predicate_name(arguments[0], self)?;
        Ok((
            Predicate { name, kind, file, line, code: Vec::new(), lines: Vec::new() },
            arguments.len() == 4,
        ))
    }
}

trait Parse: Sized {
    fn parse(term: Term, context: &mut Context) -> Result<Self>;
}

impl Name {
    fn parse_name(term: Term) -> Result<Self> {
        match term.item() {
            Item::Atom(name) => Ok(name[..].into()),
            _ => Err(expected("an atom", term)),
        }
    }
}

macro_rules! parse_keywords {
    ($($ty:ty),*) => {
        $(impl Parse for $ty {
            fn parse(term: Term, _: &mut Context) -> Result<Self> {
                Name::parse_name(term).ok().and_then(|name| Self::from_keyword(name.as_bytes())).ok_or_else(|| {
                    let all: Vec<&str> = Self::ALL.iter().map(|each| each.keyword()).collect();
                    expected(&format!("one of {}", all.join(", ")), term)
                })
            }
        })*
    };
}
parse_keywords!(Type, IntegerOp, Comparison, FloatBinary, FloatUnary);

impl Parse for u32 {
    fn parse(term: Term, _: &mut Context) -> Result<Self> {
        match *term.item() {
            Item::Integer(value) if let Ok(count) = value.try_into() => Ok(count),
            _ => Err(expected("a count", term)),
        }
    }
}

impl Parse for Reg {
    fn parse(term: Term, _: &mut Context) -> Result<Self> {
        let number = match term.item() {
            Item::Atom(name) => {
                name.strip_prefix(b"a").and_then(|digits| str::from_utf8(digits).ok()?.parse().ok())
            }
            _ => None,
        };
        number.map(Self).ok_or_else(|| expected("a register, such as `a0`", term))
    }
}

impl Parse for Operand {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        match *term.item() {
            Item::Integer(value) => Ok(Self::Integer(value)),
            _ => Reg::parse(term, context)
                .map(Self::Reg)
                .map_err(|_| expected("a register or an integer", term)),
        }
    }
}

impl Parse for Label {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        let name = Name::parse_name(term)?;
        let missing =
            || SyntaxError::new(term.span(), format!("this predicate has no `label({name})`"));
        context.labels.get(&name).copied().ok_or_else(missing)
    }
}

fn predicate_name(term: Term, context: &mut Context) -> Result<PredicateName> {
    let parts = term.arguments(":").and_then(|[module, rest]| Some((module, rest.arguments("/")?)));
    let (module, [name, arity]) = parts.ok_or_else(|| expected("`Module:Name/Arity`", term))?;
    Ok(PredicateName::new(
        Name::parse_name(module)?,
        Name::parse_name(name)?,
        u32::parse(arity, context)?,
    ))
}

impl Parse for PredicateName {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        let name = predicate_name(term, context)?;
        context.references.push((name.clone(), term.span()));
        Ok(name)
    }
}

impl Parse for Functor {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        let [name, arity] = term.arguments("/").ok_or_else(|| expected("`Name/Arity`", term))?;
        Ok(Self {
            name: LiteralNode::Atom(Name::parse_name(name)?).into(),
            arity: u32::parse(arity, context)?,
        })
    }
}

impl<K: Parse> Parse for (K, Label) {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        let [key, label] = term.arguments("-").ok_or_else(|| expected("`Key-Label`", term))?;
        Ok((K::parse(key, context)?, Label::parse(label, context)?))
    }
}

impl<T: Parse> Parse for Box<[T]> {
    fn parse(term: Term, context: &mut Context) -> Result<Self> {
        let elements = term.list().ok_or_else(|| expected("a list", term))?;
        elements.into_iter().map(|element| T::parse(element, context)).collect()
    }
}

impl Parse for Literal {
    fn parse(root: Term, context: &mut Context) -> Result<Self> {
        // Visit from the root down and from right to left, which is postfix order backwards.
        let (mut nodes, mut pending) = (Vec::new(), vec![root]);
        while let Some(mut term) = pending.pop() {
            if let Some([quoted]) = term.arguments(QUOTE) {
                term = quoted;
            } else if let Some(special) = special_literal(term, context)? {
                nodes.push(special);
                continue;
            }
            pending.extend(term.elements());
            nodes.push(match term.item() {
                Item::Variable(_) => return Err(expected("a term without variables", term)),
                &Item::Integer(value) => LiteralNode::Integer(value),
                &Item::Float(value) => LiteralNode::Float(value),
                Item::Atom(name) => LiteralNode::Atom(name[..].into()),
                Item::String(bytes) => LiteralNode::String(bytes[..].into()),
                Item::Cons => LiteralNode::Cons,
                &Item::Vector(length) => LiteralNode::Vector(length),
                Item::Functor(name, arity) => LiteralNode::Functor(name[..].into(), *arity),
            });
        }
        Ok(Self(nodes.into_iter().rev().collect()))
    }
}

fn special_literal(term: Term, context: &mut Context) -> Result<Option<LiteralNode>> {
    if let Some([module, name, arity]) = term.arguments(PREDICATE) {
        let name = PredicateName::new(
            Name::parse_name(module)?,
            Name::parse_name(name)?,
            u32::parse(arity, context)?,
        );
        context.references.push((name.clone(), term.span()));
        return Ok(Some(LiteralNode::Predicate(name.into())));
    }
    let Some([name]) = term.arguments(FLOAT) else { return Ok(None) };
    let special = SPECIAL_FLOATS.iter().find(|(each, _)| name.arguments::<0>(each).is_some());
    special
        .map(|&(_, value)| Some(LiteralNode::Float(value)))
        .ok_or_else(|| expected("`inf`, `'-inf'` or `nan`", name))
}

macro_rules! define_parser {
    ($($variant:ident $text:literal { $($field:ident),* })*) => {
        fn instruction(term: Term, context: &mut Context) -> Result<Instruction> {
            let (name, operands) = term.form().ok_or_else(|| expected("an instruction", term))?;
            match (&*String::from_utf8_lossy(name), &operands[..]) {
                $(
                    ($text, &[$($field),*]) => Ok(Instruction::$variant { $($field: Parse::parse($field, context)?),* }),
                    ($text, _) => {
                        let fields: &[&str] = &[$(stringify!($field)),*];
                        let message = format!("`{}` takes {} operands: ({})", $text, fields.len(), fields.join(", "));
                        Err(SyntaxError::new(term.span(), message))
                    }
                )*
                (name, _) => Err(SyntaxError::new(term.span(), format!("`{name}` is not an instruction"))),
            }
        }
    };
}
for_each_instruction!(define_parser);
