//! The tagged word and the cells that it points to.
//!
//! ```text
//! 63                                  8 7    4  3  2  1   0
//! [ integer, 60 bits                         ][0][0  0][MRB]
//! [ payload                            ][kind][1][0  0][MRB]   atom, unbound, header, ...
//! [ address of car, cdr                         ][0  1][MRB]   list
//! [ address of a header and its fields          ][1  0][MRB]   boxed
//! [ address of a variable cell                  ][1  1][MRB]   reference
//! ```
//!
//! A variable cell is a word of its own, never a field. It holds a term, or `UNBOUND` with the
//! first hooked goal as its payload, and with the MRB set if the variable is exported or imported.
//!
//! **MRB.** A path is *on* if any word along it has the bit set; whoever reads through a word
//! passes its bit on to what is read. A structure with an off path has no other path, so its
//! reader may reclaim or overwrite it. An unbound variable has at most two off paths, and at most
//! one if it has others. A binding through an on path stores its value on, which is why even an
//! integer has the bit: a bound cell is reclaimed only if the reference and the value are both off.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

use kl1b::Type;

use super::Goal;
use crate::Atom;

pub const MRB: u64 = 1;
pub const TAG_MASK: u64 = 0b110;
pub const LIST_TAG: u64 = 0b010;
pub const BOXED_TAG: u64 = 0b100;
pub const REFERENCE_TAG: u64 = 0b110;
pub const ADDRESS_MASK: u64 = !0b111;
/// An integer has none of these bits.
pub const INTEGER_MASK: u64 = 0b1110;
pub const INTEGER_SHIFT: u32 = 4;
/// Selects the [`Kind`] of a word.
pub const KIND_MASK: u64 = 0xFE;
pub const PAYLOAD_SHIFT: u32 = 8;
/// A functor's header has its arity below this bit and its name from it up.
pub const FUNCTOR_NAME_SHIFT: u32 = 32;
pub const MAX_FUNCTOR_ARITY: usize = (1 << (FUNCTOR_NAME_SHIFT - PAYLOAD_SHIFT)) - 1;
pub const WORD_BYTES: usize = 8;

/// The low byte of a word that is neither an integer nor a pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    Atom = 0x08,
    /// Only in a variable cell.
    Unbound = 0x18,
    /// A module object; the payload is its name.
    Module = 0x28,
    /// A predicate object; the payload is its number.
    Predicate = 0x38,
    /// Left by the collector in the first word of a cell that it has moved.
    Forward = 0x48,
    /// Left under `--audit` in a reclaimed cell.
    Poison = 0x58,
    /// Header: the arguments follow.
    Functor = 0x88,
    /// Header: the float's bits follow.
    Float = 0x98,
    /// Header of a handle, with the length. See [`array`](super::array).
    Vector = 0xA8,
    /// Header of a handle, with the length.
    String = 0xB8,
    /// Header of a vector's storage, with the number of words.
    Words = 0xC8,
    /// Header of a string's storage, with the number of bytes.
    Bytes = 0xD8,
    /// Header of a built-in's mutable state, with the number of words. Its goals take turns with
    /// it, so each field is one path however many paths the state has.
    State = 0xE8,
}

/// A term, or a part of one. A word that points is valid until its cell is reclaimed or collected,
/// and collections happen only between reductions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Word(u64);

impl Word {
    pub const UNBOUND: Self = Self::special(Kind::Unbound, 0);
    pub const POISON: Self = Self::special(Kind::Poison, 0);
    pub const NIL: Self = Self::atom(Atom::NIL);
    pub const ZERO: Self = Self::integer(0);
    pub const FLOAT_HEADER: Self = Self::special(Kind::Float, 0);

    /// # Safety
    /// `bits` must be those of a valid word, or the word must never be read as a term.
    pub const unsafe fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Wraps `value` to 60 bits.
    pub const fn integer(value: i64) -> Self {
        Self((value as u64) << INTEGER_SHIFT)
    }

    pub const fn atom(atom: Atom) -> Self {
        Self::special(Kind::Atom, atom.0 as u64)
    }

    pub const fn special(kind: Kind, payload: u64) -> Self {
        Self(payload << PAYLOAD_SHIFT | kind as u64)
    }

    pub const fn functor_header(name: Atom, arity: usize) -> Self {
        Self((name.0 as u64) << FUNCTOR_NAME_SHIFT | Self::special(Kind::Functor, arity as u64).0)
    }

    /// The header of a functor in linked code.
    pub const fn header_of(functor: &kl1b::Functor<Self>) -> Self {
        Self::functor_header(Atom(functor.name.payload() as u32), functor.arity as usize)
    }

    pub fn list(cell: Cell) -> Self {
        Self(cell.address() | LIST_TAG)
    }

    pub fn boxed(cell: Cell) -> Self {
        Self(cell.address() | BOXED_TAG)
    }

    pub fn reference(cell: Cell) -> Self {
        Self(cell.address() | REFERENCE_TAG)
    }

    pub(crate) fn hooked(first: Option<Goal>) -> Self {
        Self::special(Kind::Unbound, first.map_or(0, Goal::address))
    }

    /// The same kind of pointer, with the same MRB, to another cell.
    pub(crate) fn moved_to(self, cell: Cell) -> Self {
        Self(cell.address() | self.0 & !ADDRESS_MASK)
    }

    pub const fn is_marked(self) -> bool {
        self.0 & MRB != 0
    }

    #[must_use]
    pub const fn marked(self) -> Self {
        Self(self.0 | MRB)
    }

    /// Without its MRB: for comparing, never for keeping.
    #[must_use]
    pub const fn bare(self) -> Self {
        Self(self.0 & !MRB)
    }

    /// This word as read through `path`.
    #[must_use]
    pub const fn through(self, path: Self) -> Self {
        Self(self.0 | path.0 & MRB)
    }

    pub const fn is_pointer(self) -> bool {
        self.0 & TAG_MASK != 0
    }

    pub const fn is_list(self) -> bool {
        self.0 & TAG_MASK == LIST_TAG
    }

    pub const fn is_boxed(self) -> bool {
        self.0 & TAG_MASK == BOXED_TAG
    }

    pub const fn is_reference(self) -> bool {
        self.0 & TAG_MASK == REFERENCE_TAG
    }

    pub const fn is_integer(self) -> bool {
        self.0 & INTEGER_MASK == 0
    }

    pub const fn is(self, kind: Kind) -> bool {
        self.0 & KIND_MASK == kind as u64
    }

    pub const fn payload(self) -> u64 {
        self.0 >> PAYLOAD_SHIFT
    }

    /// The value of a word that is known to be an integer.
    pub const fn integer_value(self) -> i64 {
        self.0 as i64 >> INTEGER_SHIFT
    }

    pub fn as_integer(self) -> Option<i64> {
        self.is_integer().then_some(self.integer_value())
    }

    pub fn as_atom(self) -> Option<Atom> {
        self.is(Kind::Atom).then_some(Atom(self.payload() as u32))
    }

    /// The value of a word that is known to be a float.
    pub fn float_value(self) -> f64 {
        f64::from_bits(self.cell().get(1).0)
    }

    pub fn as_float(self) -> Option<f64> {
        self.has_header(Kind::Float).then(|| self.float_value())
    }

    /// The cell that a pointer points to.
    pub fn cell(self) -> Cell {
        debug_assert!(self.is_pointer());
        // SAFETY: a pointer word is only ever made from a cell, whose address is not null.
        Cell(unsafe { NonNull::new_unchecked((self.0 & ADDRESS_MASK) as *mut Word) })
    }

    /// The header of a boxed term.
    pub fn header(self) -> Self {
        self.cell().get(0)
    }

    pub fn has_header(self, kind: Kind) -> bool {
        self.is_boxed() && self.header().is(kind)
    }

    /// The name and arity in a functor's header.
    pub const fn functor(self) -> (Atom, usize) {
        (Atom((self.0 >> FUNCTOR_NAME_SHIFT) as u32), self.payload() as usize & MAX_FUNCTOR_ARITY)
    }

    /// The size, with this header, of the boxed cell that it heads.
    pub const fn boxed_words(self) -> usize {
        if self.is(Kind::Functor) {
            1 + self.functor().1
        } else if self.is(Kind::Float) {
            2
        } else if self.is(Kind::Words) || self.is(Kind::State) {
            1 + self.payload() as usize
        } else if self.is(Kind::Bytes) {
            1 + (self.payload() as usize).div_ceil(WORD_BYTES)
        } else {
            super::array::HANDLE_WORDS
        }
    }

    /// Whether the words after this header are terms.
    pub const fn heads_terms(self) -> bool {
        !self.is(Kind::Float) && !self.is(Kind::Bytes)
    }

    /// The type of a dereferenced word, or `None` for a variable.
    pub fn type_of(self) -> Option<Type> {
        let kind = match self.0 & TAG_MASK {
            LIST_TAG => return Some(Type::List),
            REFERENCE_TAG => return None,
            BOXED_TAG => self.header(),
            _ if self.is_integer() => return Some(Type::Integer),
            _ => self,
        };
        const KINDS: [(Kind, Type); 6] = [
            (Kind::Functor, Type::Functor),
            (Kind::Float, Type::Float),
            (Kind::Vector, Type::Vector),
            (Kind::String, Type::String),
            (Kind::Module, Type::Module),
            (Kind::Predicate, Type::Predicate),
        ];
        Some(KINDS.iter().find(|(each, _)| kind.is(*each)).map_or(Type::Atom, |(_, ty)| *ty))
    }

    /// Follows references to a bound term or to an unbound variable, reclaiming nothing.
    #[inline]
    #[must_use]
    pub fn follow(mut self) -> Self {
        while self.is_reference() {
            let content = self.cell().content();
            if content.is(Kind::Unbound) {
                break;
            }
            self = content.through(self);
        }
        self
    }

    /// Whether this is the content of an unbound variable that other clusters know of.
    pub(crate) const fn is_special(self) -> bool {
        self.0 as u8 == Kind::Unbound as u8 | MRB as u8
    }

    /// The first hook in the content of an unbound variable cell.
    pub(crate) fn first_hook(self) -> Option<Goal> {
        // SAFETY: the payload of an unbound word is 0 or the address that `hooked` put there.
        unsafe { Goal::from_address(self.payload()) }
    }
}

impl std::fmt::Debug for Word {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Word({:#x})", self.0)
    }
}

/// An atomic access to the first word of a cell, which in tests the model checker may have taken over.
macro_rules! modelled {
    ($cell:ident, |$word:ident| $access:expr) => {{
        #[cfg(test)]
        let modelled = crate::model::word_at($cell).map(|$word| $access);
        #[cfg(not(test))]
        let modelled = None;
        modelled.unwrap_or_else(|| {
            let $word = $cell.atomic();
            $access
        })
    }};
}

/// Consecutive words of the heap. Indices are not checked: they come from verified code or from
/// the cell's own header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Cell(NonNull<Word>);

impl Cell {
    /// # Safety
    /// `address` must be 0 or that of words that stay mapped while the cell is in use.
    pub(crate) unsafe fn from_address(address: u64) -> Option<Self> {
        NonNull::new(address as *mut Word).map(Self)
    }

    pub fn address(self) -> u64 {
        self.0.as_ptr() as u64
    }

    /// The cell that starts `index` words further on.
    #[must_use]
    pub fn offset(self, index: usize) -> Self {
        // SAFETY: the index is within the cell, or just past it.
        Self(unsafe { self.0.add(index) })
    }

    #[inline]
    pub fn get(self, index: usize) -> Word {
        #[cfg(test)]
        if let Some(word) = crate::model::plain_access(self.offset(index), None) {
            return word;
        }
        // SAFETY: the cell is mapped and the index within it.
        unsafe { self.0.add(index).read() }
    }

    #[inline]
    pub fn set(self, index: usize, word: Word) {
        #[cfg(test)]
        crate::model::plain_access(self.offset(index), Some(word));
        // SAFETY: as for `get`; no Rust reference to a cell outlives a call.
        unsafe { self.0.add(index).write(word) }
    }

    fn atomic(&self) -> &AtomicU64 {
        // SAFETY: the word is mapped and aligned.
        unsafe { AtomicU64::from_ptr(self.0.as_ptr().cast()) }
    }

    /// What a variable cell holds, or another word that processors race for.
    #[inline]
    pub fn content(self) -> Word {
        modelled!(self, |word| Word(word.load(Ordering::Acquire)))
    }

    #[inline]
    pub(crate) fn publish(self, new: Word) {
        modelled!(self, |word| word.store(new.0, Ordering::Release));
    }

    #[inline]
    pub(crate) fn compare_and_swap(self, old: Word, new: Word) -> bool {
        modelled!(self, |word| word
            .compare_exchange(old.0, new.0, Ordering::AcqRel, Ordering::Acquire)
            .is_ok())
    }

    #[inline]
    pub(crate) fn swap(self, new: Word) -> Word {
        Word(self.atomic().swap(new.0, Ordering::AcqRel))
    }

    /// Adds to the integer in this word, and gives the sum.
    pub(crate) fn add(self, amount: i64) -> i64 {
        Word(self.atomic().fetch_add(Word::integer(amount).0, Ordering::AcqRel)).integer_value()
            + amount
    }

    /// The next cell of the free list that this one is on.
    pub(crate) fn next_free(self) -> Option<Self> {
        NonNull::new(self.get(0).0 as *mut Word).map(Self)
    }

    pub(crate) fn set_next_free(self, next: Option<Self>) {
        self.set(0, Word(next.map_or(0, Self::address)));
    }

    pub(crate) fn set_float(self, value: f64) {
        self.set(1, Word(value.to_bits()));
    }

    #[inline]
    pub(crate) fn copy_from(self, source: Self, words: usize) {
        // SAFETY: both cells have that many words, and distinct cells do not overlap.
        unsafe { self.0.copy_from_nonoverlapping(source.0, words) }
    }

    pub(crate) fn set_all(self, words: &[Word]) {
        words.iter().enumerate().for_each(|(index, &word)| self.set(index, word));
    }

    /// Lends the first `length` bytes to `read`, which must not change them.
    pub(crate) fn read_bytes<R>(self, length: usize, read: impl FnOnce(&[u8]) -> R) -> R {
        // SAFETY: the cell has that many bytes, and the slice does not outlive the call.
        read(unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), length) })
    }

    pub(crate) fn fill(self, words: usize, word: Word) {
        (0..words).for_each(|index| self.set(index, word));
    }

    /// Lends the first `length` bytes to `access`, which must not touch them in another way.
    pub(crate) fn with_bytes<R>(self, length: usize, access: impl FnOnce(&mut [u8]) -> R) -> R {
        // SAFETY: the cell has that many bytes, and the slice does not outlive the call.
        access(unsafe { std::slice::from_raw_parts_mut(self.0.as_ptr().cast(), length) })
    }

    pub(crate) fn swap_byte(self, byte: u8) -> u8 {
        // SAFETY: the cell is mapped.
        unsafe { AtomicU8::from_ptr(self.0.as_ptr().cast()) }.swap(byte, Ordering::AcqRel)
    }

    pub(crate) fn byte(self, index: usize) -> u8 {
        // SAFETY: the index is within the cell's bytes.
        unsafe { self.0.cast::<u8>().add(index).read() }
    }

    pub(crate) fn set_byte(self, index: usize, byte: u8) {
        // SAFETY: the index is within the cell's bytes.
        unsafe { self.0.cast::<u8>().add(index).write(byte) }
    }
}

// SAFETY: a cell is an address; the MRB rules and the binding protocol decide who may write it.
unsafe impl Send for Cell {}
// SAFETY: as above.
unsafe impl Sync for Cell {}
