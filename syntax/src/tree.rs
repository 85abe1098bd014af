//! A term that has been read.

use std::borrow::Cow;

use crate::{Shape, Span, Writable};

/// A term without its elements. Names borrow from the text unless they had escapes.
#[derive(Clone, Debug, PartialEq)]
pub enum Item<'a> {
    /// A variable, by its name. Each `_` is a different one.
    Variable(&'a [u8]),
    Integer(i64),
    Float(f64),
    Atom(Cow<'a, [u8]>),
    String(Cow<'a, [u8]>),
    Cons,
    Vector(u32),
    Functor(Cow<'a, [u8]>, u32),
}

impl Item<'_> {
    pub fn element_count(&self) -> usize {
        match *self {
            Self::Cons => 2,
            Self::Vector(count) | Self::Functor(_, count) => count as usize,
            _ => 0,
        }
    }
}

/// Receives the parts of a term as they are read, each structure after its elements.
pub trait Builder<'a> {
    /// Adds a term whose elements are the last ones that were added.
    fn push(&mut self, item: Item<'a>, span: Span);
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node<'a> {
    pub item: Item<'a>,
    pub span: Span,
    /// The number of nodes in the term that this node heads, itself included.
    size: usize,
}

/// One term, as nodes in postfix order: a structure follows its elements.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tree<'a>(Vec<Node<'a>>);

impl Tree<'_> {
    pub fn root(&self) -> Term<'_> {
        Term(&self.0)
    }
}

impl<'a> Builder<'a> for Tree<'a> {
    fn push(&mut self, item: Item<'a>, span: Span) {
        let end = self.0.len();
        let start = (0..item.element_count()).fold(end, |start, _| start - self.0[start - 1].size);
        self.0.push(Node { item, span, size: end - start + 1 });
    }
}

/// A term in a [`Tree`].
#[derive(Clone, Copy, Debug)]
pub struct Term<'a>(&'a [Node<'a>]);

impl<'a> Term<'a> {
    pub fn nodes(self) -> &'a [Node<'a>] {
        self.0
    }

    fn top(self) -> &'a Node<'a> {
        &self.0[self.0.len() - 1]
    }

    pub fn item(self) -> &'a Item<'a> {
        &self.top().item
    }

    pub fn span(self) -> Span {
        self.top().span
    }

    pub fn elements(self) -> Vec<Self> {
        let mut rest = &self.0[..self.0.len() - 1];
        let mut elements = Vec::with_capacity(self.item().element_count());
        while let Some(last) = rest.last() {
            let (before, element) = rest.split_at(rest.len() - last.size);
            elements.push(Self(element));
            rest = before;
        }
        elements.reverse();
        elements
    }

    /// The name and arguments of an atom or a functor structure.
    pub fn form(self) -> Option<(&'a [u8], Vec<Self>)> {
        match self.item() {
            Item::Atom(name) | Item::Functor(name, _) => Some((name, self.elements())),
            _ => None,
        }
    }

    /// The arguments of this term if it is `name/N`.
    pub fn arguments<const N: usize>(self, name: &str) -> Option<[Self; N]> {
        self.form().filter(|(actual, _)| *actual == name.as_bytes())?.1.try_into().ok()
    }

    /// The elements of a list that ends in `[]`.
    pub fn list(mut self) -> Option<Vec<Self>> {
        let mut elements = Vec::new();
        while *self.item() == Item::Cons {
            let cell = self.elements();
            elements.push(cell[0]);
            self = cell[1];
        }
        self.arguments::<0>("[]").map(|_| elements)
    }
}

impl<'a> Writable<'a> for Term<'a> {
    fn shape(self) -> Shape<'a, Self> {
        let elements = self.elements();
        match self.item() {
            Item::Variable(name) => Shape::Verbatim(Cow::Borrowed(name)),
            &Item::Integer(value) => Shape::Integer(value),
            &Item::Float(value) => Shape::Float(value),
            Item::Atom(name) => Shape::Atom(name),
            Item::String(bytes) => Shape::String(Cow::Borrowed(bytes)),
            Item::Cons => Shape::Cons(elements[0], elements[1]),
            Item::Vector(_) => Shape::Vector(elements),
            Item::Functor(name, _) => Shape::Functor(name, elements),
        }
    }
}
