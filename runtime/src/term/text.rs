//! Terms as text.

use std::borrow::Cow;
use std::cell::{Cell as Flag, RefCell};
use std::sync::LazyLock;

use kl1_syntax::{Operators, Shape, Style, Writable};
use rustc_hash::FxHashMap;

use super::{Term, View};
use crate::program::Image;

pub static STANDARD_OPERATORS: LazyLock<Operators> = LazyLock::new(Operators::standard);

/// How much of a term a report shows.
const BRIEF_DEPTH: u32 = 12;
const BRIEF_ELEMENTS: u32 = 16;
const BRIEF_BYTES: usize = 600;

#[derive(Default)]
pub(crate) struct VariableNames {
    numbers: FxHashMap<u64, usize>,
    last: usize,
}

impl VariableNames {
    fn number(&mut self, address: u64) -> usize {
        *self.numbers.entry(address).or_insert_with(|| {
            self.last += 1;
            self.last
        })
    }

    /// Forgets the variables, which have moved. No number is given again.
    pub fn forget(&mut self) {
        self.numbers.clear();
    }
}

/// Names variables `_1`, `_2`, ... in the order in which it meets them, until the next collection.
pub struct Printer<'a> {
    image: &'a Image,
    names: RefCell<VariableNames>,
    malformed: Flag<bool>,
}

#[derive(Clone, Copy)]
enum Manner {
    Whole,
    /// A wrapped term, to be shown as the term that it stands for.
    Wrapped,
    /// With the depth and the list elements that are still shown.
    Brief(u32, u32),
}

#[derive(Clone, Copy)]
struct Shown<'a, 'h> {
    printer: &'a Printer<'a>,
    term: Term<'h>,
    manner: Manner,
}

impl<'a> Printer<'a> {
    pub fn new(image: &'a Image) -> Self {
        Self::continuing(image, VariableNames::default())
    }

    pub(crate) fn continuing(image: &'a Image, names: VariableNames) -> Self {
        Self { image, names: RefCell::new(names), malformed: Flag::new(false) }
    }

    pub(crate) fn into_names(self) -> VariableNames {
        self.names.into_inner()
    }

    /// Appends a term, and tells whether it was within the limit of `style`.
    pub fn write(&self, term: Term, style: Style, out: &mut Vec<u8>) -> bool {
        kl1_syntax::write(Shown { printer: self, term, manner: Manner::Whole }, style, out)
    }

    /// Like [`Self::write`] for the term that a wrapped term stands for. `None` if it is not wrapped.
    pub(crate) fn write_wrapped(
        &self,
        term: Term,
        style: Style,
        out: &mut Vec<u8>,
    ) -> Option<bool> {
        let fits =
            kl1_syntax::write(Shown { printer: self, term, manner: Manner::Wrapped }, style, out);
        (!self.malformed.take()).then_some(fits)
    }

    /// The term in a line or so, even if it is huge or cyclic.
    pub fn brief(&self, term: Term) -> String {
        let shown =
            Shown { printer: self, term, manner: Manner::Brief(BRIEF_DEPTH, BRIEF_ELEMENTS) };
        let mut text = Vec::new();
        if !kl1_syntax::write(shown, Style::with(&STANDARD_OPERATORS).limit(BRIEF_BYTES), &mut text)
        {
            text.extend(b"...");
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    /// The whole term if it is finite and of a size that can be shown, and otherwise its beginning.
    pub fn full(&self, term: Term) -> String {
        const MOST_BYTES: usize = 64 << 20;
        let mut text = Vec::new();
        match !term.is_cyclic(MOST_BYTES)
            && self.write(term, Style::with(&STANDARD_OPERATORS).limit(MOST_BYTES), &mut text)
        {
            true => String::from_utf8_lossy(&text).into_owned(),
            false => self.brief(term),
        }
    }
}

fn verbatim<'a, T>(text: String) -> Shape<'a, T> {
    Shape::Verbatim(Cow::Owned(text.into_bytes()))
}

impl<'a, 'h> Shown<'a, 'h> {
    fn part(self, term: Term<'h>) -> Self {
        let manner = match self.manner {
            Manner::Brief(depth, _) => Manner::Brief(depth.saturating_sub(1), BRIEF_ELEMENTS),
            other => other,
        };
        Self { term, manner, ..self }
    }

    fn parts(self, terms: impl IntoIterator<Item = Term<'h>>) -> Vec<Self> {
        let most = if matches!(self.manner, Manner::Brief(..)) { BRIEF_BYTES } else { usize::MAX };
        terms.into_iter().take(most).map(|term| self.part(term)).collect()
    }

    fn top(self) -> Shape<'a, Self> {
        let image = self.printer.image;
        match (self.term.view(), self.manner) {
            (
                View::List(..) | View::Functor(..) | View::Vector(_),
                Manner::Brief(0, _) | Manner::Brief(_, 0),
            ) => verbatim("...".into()),
            (View::List(car, cdr), Manner::Brief(depth, elements)) => Shape::Cons(
                self.part(car),
                Self { term: cdr, manner: Manner::Brief(depth, elements - 1), ..self },
            ),
            (View::List(car, cdr), _) => Shape::Cons(self.part(car), self.part(cdr)),
            (View::Functor(name, fields), _) => {
                Shape::Functor(image.atoms.name(name), self.parts(fields))
            }
            (View::Vector(vector), _) => Shape::Vector(self.parts(vector.elements())),
            (View::Variable(variable), _) => {
                verbatim(format!("_{}", self.printer.names.borrow_mut().number(variable.address())))
            }
            (View::Integer(value), _) => Shape::Integer(value),
            (View::Float(value), _) => Shape::Float(value),
            (View::Atom(atom), _) => Shape::Atom(image.atoms.name(atom)),
            (View::String(string), _) => Shape::String(string.to_vec().into()),
            (View::Module(name), _) => {
                Shape::Verbatim([b"module#", image.atoms.name(name)].concat().into())
            }
            (View::Internal, _) => Shape::Atom(b"$internal"),
            (View::Predicate(number), _) => {
                verbatim(format!("predicate#({})", image.procedure(number).name))
            }
        }
    }

    fn unwrapped(self) -> Option<Shape<'a, Self>> {
        let View::Functor(tag, mut fields) = self.term.view() else { return None };
        let term = fields.next().filter(|_| fields.len() == 0)?;
        let shape = Self { term, ..self }.top();
        match (self.printer.image.atoms.name(tag), shape) {
            (b"variable", Shape::String(name)) => Some(Shape::Verbatim(name)),
            (b"variable", Shape::Integer(number)) => Some(verbatim(format!("_{number}"))),
            (b"unknown", _) => Some(Self { term, manner: Manner::Whole, ..self }.top()),
            (b"atom" | b"functor", shape @ Shape::Atom(_))
            | (b"integer", shape @ Shape::Integer(_))
            | (b"floating_point", shape @ Shape::Float(_))
            | (b"string", shape @ Shape::String(_))
            | (b"list", shape @ Shape::Cons(..))
            | (b"vector", shape @ Shape::Vector(_))
            | (b"functor", shape @ (Shape::Functor(..) | Shape::Cons(..))) => Some(shape),
            _ => None,
        }
    }
}

impl<'a> Writable<'a> for Shown<'a, '_> {
    fn shape(self) -> Shape<'a, Self> {
        match self.manner {
            Manner::Wrapped => self.unwrapped().unwrap_or_else(|| {
                self.printer.malformed.set(true);
                Shape::Integer(0)
            }),
            _ => self.top(),
        }
    }
}
