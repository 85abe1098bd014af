//! Terms that safe code can hold.
//!
//! The lifetime `'h` names one [`Scope`](super::Scope), in which no collection happens, and ties a
//! term to that scope alone. The MRB rules become Rust's: a [`Term`] is an on path and may be
//! copied, and an [`Owned`] may be an off path and can be given away once.
//!
//! ```compile_fail,E0382
//! # use kl1_runtime::term::Scope;
//! fn use_an_off_path_twice(scope: &mut Scope) {
//!     let string = scope.string(b"text");
//!     let _ = scope.cons(string, string);
//! }
//! ```
//!
//! ```compile_fail,E0521
//! # use kl1_runtime::term::{Scope, Term};
//! fn keep_across_a_collection(scope: &mut Scope, kept: &mut Term<'static>) {
//!     *kept = scope.string(b"text").share();
//! }
//! ```

use std::marker::PhantomData;

use super::array;
use crate::abi::{self, Atom, Word};

/// Makes a lifetime invariant, so that the terms of two scopes never have one type.
pub(crate) type Brand<'h> = PhantomData<*mut &'h ()>;

/// A term that may be used any number of times. If it is a pointer, it is live and marked, so
/// nothing reclaims or overwrites what it leads to.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Term<'h>(Word, Brand<'h>);

/// The top of a term.
pub enum View<'h> {
    Variable(Term<'h>),
    Integer(i64),
    Float(f64),
    Atom(Atom),
    List(Term<'h>, Term<'h>),
    Functor(Atom, Fields<'h>),
    Vector(Vector<'h>),
    String(Text<'h>),
    Module(Atom),
    /// The number of a procedure.
    Predicate(u32),
    /// The state of a built-in, which no program can get hold of.
    Internal,
}

impl<'h> Term<'h> {
    pub const NIL: Self = Self::atom(Atom::NIL);
    pub const ZERO: Self = Self::integer(0);

    /// # Safety
    /// `word` must stay live throughout `'h`. If it is an off path that its holder goes on using,
    /// the result may only be read.
    #[inline]
    pub unsafe fn new(word: Word) -> Self {
        Self(word.marked(), PhantomData)
    }

    /// Wraps `value` to 60 bits.
    #[inline]
    pub const fn integer(value: i64) -> Self {
        Self(Word::integer(value), PhantomData)
    }

    #[inline]
    pub const fn atom(atom: Atom) -> Self {
        Self(Word::atom(atom), PhantomData)
    }

    pub const fn module(name: Atom) -> Self {
        Self(Word::module(name), PhantomData)
    }

    pub const fn predicate(number: u32) -> Self {
        Self(Word::predicate(number), PhantomData)
    }

    #[inline]
    pub fn word(self) -> Word {
        self.0
    }

    /// What its references lead to: a bound term, or an unbound variable.
    #[inline]
    #[must_use]
    pub fn follow(self) -> Self {
        // SAFETY: the word is live, and what is read through an on path is on.
        Self(unsafe { self.0.follow() }, PhantomData)
    }

    #[inline]
    pub fn view(self) -> View<'h> {
        let term = |word| Self(word, PhantomData);
        // SAFETY: as in `follow`.
        match unsafe { self.0.view() } {
            abi::View::Variable(variable) => View::Variable(term(variable)),
            abi::View::Integer(value) => View::Integer(value),
            abi::View::Float(value) => View::Float(value),
            abi::View::Atom(atom) => View::Atom(atom),
            abi::View::List(car, cdr) => View::List(term(car), term(cdr)),
            abi::View::Functor(name, fields) => View::Functor(name, Fields(fields, PhantomData)),
            abi::View::Vector(vector) => View::Vector(Vector(term(vector))),
            abi::View::String(string) => View::String(Text(term(string))),
            abi::View::Module(name) => View::Module(name),
            abi::View::Predicate(number) => View::Predicate(number),
            abi::View::Internal => View::Internal,
        }
    }

    /// The arguments of a functor structure, or the two fields of a list cell. Other terms have none.
    #[inline]
    pub fn fields(self) -> Fields<'h> {
        // SAFETY: as in `follow`.
        Fields(unsafe { self.0.follow().fields() }, PhantomData)
    }

    /// The argument of a structure `name(_)`, before any reference is followed.
    #[inline]
    pub fn argument_of(self, name: Atom) -> Option<Self> {
        // SAFETY: the word is live, and the header says that one field follows it.
        unsafe {
            (self.0.is_boxed() && self.0.header() == Word::functor_header(name, 1))
                .then(|| Self::new(self.0.cell().get(1)))
        }
    }

    /// The fields of two list cells, or of two structures of one functor, before any reference is followed.
    #[inline]
    pub fn paired_fields(self, other: Self) -> Option<impl ExactSizeIterator<Item = (Self, Self)>> {
        let (one, other) = (self.0, other.0);
        // SAFETY: both words are live, and are read only as what their tags say.
        let indices = unsafe {
            if one.is_list() && other.is_list() {
                0..2
            } else if one.has_header(abi::Kind::Functor)
                && other.is_boxed()
                && one.header() == other.header()
            {
                1..1 + one.header().functor().1
            } else {
                return None;
            }
        };
        // SAFETY: both cells have these fields, and stay live throughout `'h`.
        Some(indices.map(move |index| unsafe {
            (Self::new(one.cell().get(index)), Self::new(other.cell().get(index)))
        }))
    }

    #[inline]
    pub fn is_unbound(self) -> bool {
        self.follow().0.is_reference()
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        self.follow().0.as_integer()
    }

    /// The car and the cdr of a list cell.
    #[inline]
    pub fn as_list(self) -> Option<(Self, Self)> {
        let list = self.follow().0;
        // SAFETY: it is a live list cell, and what is read through an on path is on.
        list.is_list()
            .then(|| unsafe { (Self::new(list.cell().get(0)), Self::new(list.cell().get(1))) })
    }

    #[inline]
    pub fn is_nil(self) -> bool {
        self.follow().is(Self::NIL)
    }

    /// Whether this is an unbound variable that some goal waits for.
    pub fn is_awaited(self) -> bool {
        let variable = self.follow().0;
        // SAFETY: a live reference points to a variable cell.
        variable.is_reference() && unsafe { variable.cell().content() } != Word::UNBOUND
    }

    /// Whether it is a pointer, before any reference is followed.
    #[inline]
    pub fn has_cell(self) -> bool {
        self.0.is_pointer()
    }

    /// Whether the two are the same cell or the same constant, before any reference is followed.
    #[inline]
    pub fn is(self, other: Self) -> bool {
        self.0.bare() == other.0.bare()
    }

    /// The address of its cell, which tells variables apart until the next collection.
    #[inline]
    pub fn address(self) -> u64 {
        self.0.bits() & abi::word::ADDRESS_MASK
    }
}

/// The arguments of a structure.
#[derive(Clone)]
pub struct Fields<'h>(abi::Fields, Brand<'h>);

impl<'h> Iterator for Fields<'h> {
    type Item = Term<'h>;

    #[inline]
    fn next(&mut self) -> Option<Term<'h>> {
        self.0.next().map(|word| Term(word, PhantomData))
    }

    #[inline]
    fn nth(&mut self, index: usize) -> Option<Term<'h>> {
        self.0.nth(index).map(|word| Term(word, PhantomData))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl DoubleEndedIterator for Fields<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(|word| Term(word, PhantomData))
    }
}

impl ExactSizeIterator for Fields<'_> {}

/// A term that is known to be a vector.
#[derive(Clone, Copy)]
pub struct Vector<'h>(Term<'h>);

impl<'h> Vector<'h> {
    #[inline]
    pub fn length(self) -> usize {
        // SAFETY: it is a live vector.
        unsafe { self.0.0.length() }
    }

    pub fn elements(self) -> Vec<Term<'h>> {
        // SAFETY: it is a live vector, and its elements are read through an on path.
        let elements = unsafe { array::elements(self.0.0) };
        elements.into_iter().map(|word| Term(word, PhantomData)).collect()
    }
}

/// A term that is known to be a string.
#[derive(Clone, Copy)]
pub struct Text<'h>(Term<'h>);

impl Text<'_> {
    #[inline]
    pub fn length(self) -> usize {
        // SAFETY: it is a live string.
        unsafe { self.0.0.length() }
    }

    /// Lends the bytes, copying them only if this is an old version. `read` may run under the lock on
    /// versions, so it must not unify: that may take the lock on the export tables, which comes first.
    #[inline]
    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        // SAFETY: it is a live string, and nothing that `read` can call updates a shared one.
        unsafe { array::with_bytes(self.0.0, read) }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }
}

/// One path to a term, which may be the only one. Whoever gets it last may then reuse the term's cells.
#[repr(transparent)]
pub struct Owned<'h>(std::cell::Cell<Word>, Brand<'h>);

impl<'h> Owned<'h> {
    /// # Safety
    /// `word` must stay live throughout `'h`, and the caller gives up its path.
    #[inline]
    pub unsafe fn new(word: Word) -> Self {
        Self(word.into(), PhantomData)
    }

    /// # Safety
    /// As for [`Self::new`], of each word.
    #[inline]
    pub(crate) unsafe fn slice(words: &mut [Word]) -> &mut [Self] {
        &mut *(std::ptr::from_mut(words) as *mut [Self])
    }

    #[inline]
    pub fn into_word(self) -> Word {
        self.0.get()
    }

    /// Another path to the term. Both are on from now on.
    #[inline]
    pub fn share(&self) -> Term<'h> {
        self.0.set(self.0.get().marked());
        Term(self.0.get(), PhantomData)
    }

    /// Moves the path out, and leaves the integer 0.
    #[inline]
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Term::ZERO.into())
    }

    /// Whether it is an unbound variable. Unlike [`Term::is_unbound`], this does not share it.
    #[inline]
    pub fn is_unbound(&self) -> bool {
        // SAFETY: the word is live.
        unsafe { self.0.get().follow() }.is_reference()
    }

    /// Like [`Term::has_cell`], without sharing it.
    #[inline]
    pub fn has_cell(&self) -> bool {
        self.0.get().is_pointer()
    }

    /// How many arguments it has if it is a functor structure or a list cell, and otherwise 0.
    #[inline]
    pub fn arity(&self) -> usize {
        // SAFETY: the word is live.
        unsafe { self.0.get().fields().len() }
    }

    /// The length of a vector.
    #[inline]
    pub fn vector_length(&self) -> Option<usize> {
        let word = self.0.get();
        // SAFETY: the word is live, and its length is read only if it is a vector.
        unsafe { word.has_header(abi::Kind::Vector).then(|| word.length()) }
    }
}

impl<'h> From<Term<'h>> for Owned<'h> {
    #[inline]
    fn from(term: Term<'h>) -> Self {
        Self(term.0.into(), PhantomData)
    }
}

impl<'h> From<&Owned<'h>> for Term<'h> {
    #[inline]
    fn from(owned: &Owned<'h>) -> Self {
        owned.share()
    }
}

/// Terms that are given away together, as the elements of a structure or the arguments of a goal.
///
/// # Safety
/// The words must be paths that are live in `'h`, and that are given up along with the value.
pub unsafe trait Elements<'h> {
    /// # Safety
    /// None of the elements may be shared while the result is in use.
    unsafe fn words(&self) -> &[Word];

    fn count(&self) -> usize {
        // SAFETY: the words are not kept.
        unsafe { self.words().len() }
    }
}

macro_rules! elements {
    ($(<$(const $length:ident)?> $ty:ty, |$this:ident| $slice:expr;)*) => {$(
        // SAFETY: it holds terms, which may be copied, or else it owns what it holds.
        unsafe impl<'h $(, const $length: usize)?> Elements<'h> for $ty {
            #[inline]
            unsafe fn words(&self) -> &[Word] {
                let $this = self;
                let slice = $slice;
                // SAFETY: both kinds of term are transparent words, and none changes meanwhile.
                unsafe { std::slice::from_raw_parts(slice.as_ptr().cast(), slice.len()) }
            }
        }
    )*};
}

elements! {
    <> &[Term<'h>], |terms| *terms;
    <> Vec<Term<'h>>, |terms| terms.as_slice();
    <const N> [Term<'h>; N], |terms| terms.as_slice();
    <> Vec<Owned<'h>>, |paths| paths.as_slice();
    <> std::vec::Drain<'_, Owned<'h>>, |paths| paths.as_slice();
    <const N> [Owned<'h>; N], |paths| paths.as_slice();
}
