//! The tagged word.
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

use kl1b::Type;

use crate::{Cell, Contents, Goal, Kind, array};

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

/// An atom's number in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Atom(pub u32);

impl Atom {
    pub const NIL: Self = Self(0);
    pub const DOT: Self = Self(1);
    /// `'$'`, whose structures stand for the arguments of a built-in goal.
    pub const PLACEHOLDER: Self = Self(2);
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

    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Wraps `value` to 60 bits.
    #[inline]
    pub const fn integer(value: i64) -> Self {
        Self((value as u64) << INTEGER_SHIFT)
    }

    #[inline]
    pub const fn atom(atom: Atom) -> Self {
        Self::special(Kind::Atom, atom.0 as u64)
    }

    #[inline]
    pub const fn special(kind: Kind, payload: u64) -> Self {
        Self(payload << PAYLOAD_SHIFT | kind as u64)
    }

    #[inline]
    pub const fn functor_header(name: Atom, arity: usize) -> Self {
        Self((name.0 as u64) << FUNCTOR_NAME_SHIFT | Self::special(Kind::Functor, arity as u64).0)
    }

    /// The header of a functor in linked code.
    #[inline]
    pub const fn header_of(functor: &kl1b::Functor<Self>) -> Self {
        Self::functor_header(Atom(functor.name.payload() as u32), functor.arity as usize)
    }

    #[inline]
    pub const fn module(name: Atom) -> Self {
        Self::special(Kind::Module, name.0 as u64)
    }

    /// The predicate object of the procedure with this number.
    #[inline]
    pub const fn predicate(number: u32) -> Self {
        Self::special(Kind::Predicate, number as u64)
    }

    #[inline]
    pub fn list(cell: Cell) -> Self {
        Self(cell.address() | LIST_TAG)
    }

    #[inline]
    pub fn boxed(cell: Cell) -> Self {
        Self(cell.address() | BOXED_TAG)
    }

    #[inline]
    pub fn reference(cell: Cell) -> Self {
        Self(cell.address() | REFERENCE_TAG)
    }

    /// The content of an unbound variable whose hook list starts with `first`.
    #[inline]
    pub fn hooked(first: Option<Goal>) -> Self {
        Self::special(Kind::Unbound, first.map_or(0, Goal::address))
    }

    /// The same kind of pointer, with the same MRB, to another cell.
    #[inline]
    pub fn moved_to(self, cell: Cell) -> Self {
        Self(cell.address() | self.0 & !ADDRESS_MASK)
    }

    #[inline]
    pub const fn is_marked(self) -> bool {
        self.0 & MRB != 0
    }

    #[must_use]
    #[inline]
    pub const fn marked(self) -> Self {
        Self(self.0 | MRB)
    }

    /// This word without its MRB: for comparing, never for keeping.
    #[must_use]
    #[inline]
    pub const fn bare(self) -> Self {
        Self(self.0 & !MRB)
    }

    /// This word as read through `path`.
    #[must_use]
    #[inline]
    pub const fn through(self, path: Self) -> Self {
        Self(self.0 | path.0 & MRB)
    }

    #[inline]
    pub const fn is_pointer(self) -> bool {
        self.0 & TAG_MASK != 0
    }

    #[inline]
    pub const fn is_list(self) -> bool {
        self.0 & TAG_MASK == LIST_TAG
    }

    #[inline]
    pub const fn is_boxed(self) -> bool {
        self.0 & TAG_MASK == BOXED_TAG
    }

    #[inline]
    pub const fn is_reference(self) -> bool {
        self.0 & TAG_MASK == REFERENCE_TAG
    }

    #[inline]
    pub const fn is_integer(self) -> bool {
        self.0 & INTEGER_MASK == 0
    }

    #[inline]
    pub const fn is(self, kind: Kind) -> bool {
        self.0 & KIND_MASK == kind as u64
    }

    /// `None` for an integer, a pointer, and a byte that the table of kinds does not have.
    #[inline]
    pub const fn kind(self) -> Option<Kind> {
        Kind::from_byte((self.0 & KIND_MASK) as u8)
    }

    #[inline]
    pub const fn payload(self) -> u64 {
        self.0 >> PAYLOAD_SHIFT
    }

    /// The value of a word that is known to be an integer.
    #[inline]
    pub const fn integer_value(self) -> i64 {
        self.0 as i64 >> INTEGER_SHIFT
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        self.is_integer().then_some(self.integer_value())
    }

    #[inline]
    pub fn as_atom(self) -> Option<Atom> {
        self.is(Kind::Atom).then_some(Atom(self.payload() as u32))
    }

    /// The value of a word that is known to be a float.
    #[inline]
    pub unsafe fn float_value(self) -> f64 {
        f64::from_bits(self.cell().get(1).0)
    }

    #[inline]
    pub unsafe fn as_float(self) -> Option<f64> {
        self.has_header(Kind::Float).then(|| self.float_value())
    }

    /// The cell that a pointer points to.
    #[inline]
    pub unsafe fn cell(self) -> Cell {
        debug_assert!(self.is_pointer());
        Cell::from_address(self.0 & ADDRESS_MASK).unwrap_unchecked()
    }

    /// The header of a boxed term.
    #[inline]
    pub unsafe fn header(self) -> Self {
        self.cell().get(0)
    }

    #[inline]
    pub unsafe fn has_header(self, kind: Kind) -> bool {
        self.is_boxed() && self.header().is(kind)
    }

    /// The name and arity in a functor's header.
    #[inline]
    pub const fn functor(self) -> (Atom, usize) {
        (Atom((self.0 >> FUNCTOR_NAME_SHIFT) as u32), self.payload() as usize & MAX_FUNCTOR_ARITY)
    }

    /// What follows this word in its cell, if it is a header.
    #[inline]
    pub const fn contents(self) -> Option<Contents> {
        match self.kind() {
            Some(kind) => kind.contents(),
            None => None,
        }
    }

    /// The size, with this header, of the boxed cell that it heads.
    #[inline]
    pub const fn boxed_words(self) -> usize {
        // Most cells are functor structures, which are spared the table.
        if self.is(Kind::Functor) {
            return 1 + self.functor().1;
        }
        match self.contents() {
            Some(Contents::Arguments) => 1 + self.functor().1,
            Some(Contents::Terms) => 1 + self.payload() as usize,
            Some(Contents::Bytes) => 1 + (self.payload() as usize).div_ceil(WORD_BYTES),
            Some(Contents::Bits) => 2,
            Some(Contents::Handle) => array::HANDLE_WORDS,
            None => 1,
        }
    }

    /// Whether the words after this header are terms.
    #[inline]
    pub const fn heads_terms(self) -> bool {
        self.is(Kind::Functor)
            || matches!(self.contents(), Some(Contents::Terms | Contents::Handle))
    }

    /// The type of a dereferenced word. A variable has none, nor has what is no term of a program.
    #[inline]
    pub unsafe fn type_of(self) -> Option<Type> {
        match self.0 & TAG_MASK {
            LIST_TAG => Some(Type::List),
            REFERENCE_TAG => None,
            BOXED_TAG => self.header().kind()?.term_type(),
            _ if self.is_integer() => Some(Type::Integer),
            _ => self.kind()?.term_type(),
        }
    }

    /// Follows references to a bound term or to an unbound variable, reclaiming nothing.
    #[must_use]
    #[inline]
    pub unsafe fn follow(mut self) -> Self {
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
    #[inline]
    pub const fn is_special(self) -> bool {
        self.0 as u8 == Kind::Unbound as u8 | MRB as u8
    }

    /// The first hook in the content of an unbound variable cell.
    #[inline]
    pub fn first_hook(self) -> Option<Goal> {
        Goal::from_address(self.payload())
    }
}

impl std::fmt::Debug for Word {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Word({:#x})", self.0)
    }
}
