//! Building terms in safe code.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::checked::Brand;
use super::{Builder, Elements, Owned, Slots, Term, Text};
use crate::abi::word::MAX_FUNCTOR_ARITY;
use crate::abi::{Atom, Kind, Store, Word};
use crate::program::Image;
use kl1_syntax::Item;

/// A processor's heap for a stretch `'h` in which no collection happens.
#[repr(transparent)]
pub struct Scope<'h>(Builder, Brand<'h>);

impl<'h> Scope<'h> {
    /// # Safety
    /// No collection may happen during `'h`, and no other scope may have that lifetime.
    #[inline]
    pub(crate) unsafe fn new(builder: &mut Builder) -> &mut Self {
        &mut *std::ptr::from_mut(builder).cast()
    }

    /// # Safety
    /// As for [`Self::new`].
    #[inline]
    pub(crate) unsafe fn new_shared(builder: &Builder) -> &Self {
        &*std::ptr::from_ref(builder).cast()
    }

    #[inline]
    pub fn image(&self) -> &Arc<Image> {
        self.0.image()
    }

    pub fn max_heap_bytes(&self) -> usize {
        self.0.max_heap_bytes()
    }

    pub fn atom_named(&self, name: impl AsRef<[u8]>) -> Term<'h> {
        Term::atom(self.image().atoms.intern(name.as_ref()))
    }

    /// Both paths to a new variable: one for its writer and one for its reader.
    #[inline]
    pub fn variable(&mut self) -> (Owned<'h>, Owned<'h>) {
        // SAFETY: an unbound variable may have two off paths.
        unsafe {
            let variable = self.0.variable();
            (Owned::new(variable), Owned::new(variable))
        }
    }

    /// A new variable that may have any number of paths.
    pub fn shared_variable(&mut self) -> Term<'h> {
        self.variable().0.share()
    }

    #[inline]
    pub fn float(&mut self, value: f64) -> Owned<'h> {
        // SAFETY: the cell is new.
        unsafe { Owned::new(self.0.float(value)) }
    }

    pub fn string(&mut self, bytes: &[u8]) -> Owned<'h> {
        // SAFETY: the cells are new.
        unsafe { Owned::new(self.0.string(bytes)) }
    }

    /// The bytes of one string followed by those of another.
    pub fn joined_string(&mut self, lower: Text<'h>, upper: Text<'h>) -> Owned<'h> {
        let length = lower.length() + upper.length();
        // SAFETY: the cells are new, and every byte is set.
        unsafe {
            let joined = self.0.array(Kind::String, length);
            joined.storage().write_bytes(length, |bytes| {
                let (first, second) = bytes.split_at_mut(lower.length());
                lower.with_bytes(|lower| first.copy_from_slice(lower));
                upper.with_bytes(|upper| second.copy_from_slice(upper));
            });
            Owned::new(joined)
        }
    }

    #[inline]
    pub fn cons(&mut self, car: impl Into<Owned<'h>>, cdr: impl Into<Owned<'h>>) -> Owned<'h> {
        // SAFETY: the cell is new, and takes over both paths.
        unsafe { Owned::new(self.0.cons(car.into().into_word(), cdr.into().into_word())) }
    }

    pub fn list(&mut self, elements: impl Elements<'h>, tail: impl Into<Owned<'h>>) -> Owned<'h> {
        let tail = tail.into().into_word();
        // SAFETY: the cells are new, and take over the paths.
        unsafe { Owned::new(self.0.list(elements.words(), tail)) }
    }

    /// `name(arguments...)`: an atom if there are none, and a list cell for `'.'/2`.
    ///
    /// # Panics
    /// If there are more than [`MAX_FUNCTOR_ARITY`] arguments.
    #[inline]
    pub fn functor(&mut self, name: Atom, arguments: impl Elements<'h>) -> Owned<'h> {
        assert!(arguments.count() <= MAX_FUNCTOR_ARITY);
        // SAFETY: the cell is new, takes over the paths, and has a header that can hold their number.
        unsafe { Owned::new(self.0.functor(name, arguments.words())) }
    }

    /// [`Self::functor`] with the name as text.
    pub fn compound(&mut self, name: &str, arguments: impl Elements<'h>) -> Owned<'h> {
        self.functor(self.image().atoms.intern(name.as_bytes()), arguments)
    }

    pub fn vector(&mut self, elements: impl Elements<'h>) -> Owned<'h> {
        // SAFETY: the cells are new, and take over the paths.
        unsafe { Owned::new(self.0.vector(elements.words())) }
    }

    /// A vector of integers 0.
    ///
    /// # Panics
    /// If no memory could hold it.
    pub fn zero_vector(&mut self, length: usize) -> Owned<'h> {
        assert!(Word::special(Kind::Words, length as u64).payload() == length as u64);
        // SAFETY: the cells are new, and their headers can hold the length.
        unsafe { Owned::new(self.0.zero_vector(length)) }
    }

    /// Takes `vector` for updates in place, or a copy of it if it is shared. Anything else stays where it is.
    #[inline]
    pub fn slots(&mut self, vector: &mut Owned<'h>) -> Option<Slots<'h>> {
        vector.vector_length()?;
        let vector = vector.take().into_word();
        // SAFETY: it is a live vector, and a copy has one path.
        Some(unsafe {
            Slots::new(if vector.is_marked() { self.0.copy_array(vector) } else { vector })
        })
    }

    /// A new vector for updates in place, each of whose elements is `element`.
    ///
    /// # Panics
    /// As [`Self::zero_vector`] does.
    pub fn new_slots(&mut self, length: usize, element: Term<'h>) -> Slots<'h> {
        let vector = self.zero_vector(length).into_word();
        // SAFETY: the vector is new, and the element is shared.
        unsafe {
            vector.storage().fill(length, element.word());
            Slots::new(vector)
        }
    }

    /// Replaces an argument, counted from 0, of a functor structure or a list cell: in place if
    /// this is its only path. Gives the updated structure and the old argument.
    ///
    /// # Panics
    /// If `index` is not below [`Owned::arity`].
    #[inline]
    pub fn replace_argument(
        &mut self,
        structure: Owned<'h>,
        index: usize,
        element: Owned<'h>,
    ) -> (Owned<'h>, Owned<'h>) {
        let arity = structure.arity();
        assert!(index < arity);
        let structure = structure.into_word();
        let first = usize::from(structure.is_boxed());
        // SAFETY: the index is within the cell, which is overwritten only if it is new or has no other path.
        unsafe {
            let mut updated = structure;
            if structure.is_marked() {
                let cell = self.0.allocate(first + arity);
                cell.set(0, structure.cell().get(0));
                structure
                    .fields()
                    .enumerate()
                    .for_each(|(index, field)| cell.set(first + index, field));
                updated = structure.moved_to(cell).bare();
            }
            let old = updated.cell().get(first + index);
            updated.cell().set(first + index, element.into_word());
            (Owned::new(updated), Owned::new(old))
        }
    }

    /// The term that was read as text, or its wrapped form.
    pub fn read(&mut self, term: kl1_syntax::Term, wrapped: bool) -> Owned<'h> {
        self.read_while(term, wrapped, &|| true).expect("nothing stops it")
    }

    /// Like [`Self::read`], but a large term is given up once `may_go_on` says no.
    pub fn read_while(
        &mut self,
        term: kl1_syntax::Term,
        wrapped: bool,
        may_go_on: &dyn Fn() -> bool,
    ) -> Option<Owned<'h>> {
        let mut variables = FxHashMap::default();
        let mut stack: Vec<Owned<'h>> = Vec::new();
        for (node, count) in term.nodes().iter().zip(1_usize..) {
            if count.is_multiple_of(4096) && !may_go_on() {
                return None;
            }
            let start = stack.len() - node.item.element_count();
            let (wrapper, built) = match &node.item {
                Item::Variable(name) if wrapped => ("variable", self.string(name)),
                Item::Variable(b"_") => ("variable", self.variable().0),
                Item::Variable(name) => {
                    let variable = variables.entry(name).or_insert_with(|| self.shared_variable());
                    ("variable", (*variable).into())
                }
                &Item::Integer(value) => ("integer", Term::integer(value).into()),
                &Item::Float(value) => ("floating_point", self.float(value)),
                Item::Atom(name) => ("atom", self.atom_named(name).into()),
                Item::String(bytes) => ("string", self.string(bytes)),
                Item::Cons => ("list", self.functor(Atom::DOT, stack.drain(start..))),
                Item::Vector(_) => ("vector", self.vector(stack.drain(start..))),
                Item::Functor(name, _) => {
                    ("functor", self.functor(self.image().atoms.intern(name), stack.drain(start..)))
                }
            };
            stack.push(if wrapped { self.compound(wrapper, [built]) } else { built });
        }
        stack.pop()
    }
}
