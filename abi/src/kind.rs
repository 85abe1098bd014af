//! The one table of the words that are neither integers nor pointers.

use kl1b::Type;

/// What follows a header in its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// As many terms as the arity in the header.
    Arguments,
    /// As many terms as the payload.
    Terms,
    /// As many bytes as the payload.
    Bytes,
    /// One word that is no term.
    Bits,
    /// The fields of an [`array`](crate::array).
    Handle,
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $byte:literal, $ty:expr, $contents:expr;)*) => {
        /// The low byte of a word that is neither an integer nor a pointer.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Kind { $($(#[$doc])* $kind = $byte),* }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// The kind whose byte this is, with the MRB off.
            #[inline(always)]
            pub const fn from_byte(byte: u8) -> Option<Self> {
                match byte { $($byte => Some(Self::$kind),)* _ => None }
            }

            /// The type of the terms that are of this kind or have it as their header. The
            /// runtime's own kinds have none.
            #[inline(always)]
            pub const fn term_type(self) -> Option<Type> {
                match self { $(Self::$kind => $ty),* }
            }

            /// What the cell holds, if this kind is a header.
            #[inline(always)]
            pub const fn contents(self) -> Option<Contents> {
                match self { $(Self::$kind => $contents),* }
            }
        }
    };
}

kinds! {
    /// The payload is its number.
    Atom = 0x08, Some(Type::Atom), None;
    /// Only in a variable cell; the payload is the first hook.
    Unbound = 0x18, None, None;
    /// A module object; the payload is its name.
    Module = 0x28, Some(Type::Module), None;
    /// A predicate object; the payload is its number.
    Predicate = 0x38, Some(Type::Predicate), None;
    /// Left by the collector in the first word of a cell that it has moved.
    Forward = 0x48, None, None;
    /// Left under `--audit` in a reclaimed cell.
    Poison = 0x58, None, None;
    /// Heads a functor structure, with the name and the arity.
    Functor = 0x88, Some(Type::Functor), Some(Contents::Arguments);
    /// Heads the bits of a float.
    Float = 0x98, Some(Type::Float), Some(Contents::Bits);
    /// Heads the handle of a vector, with the length.
    Vector = 0xA8, Some(Type::Vector), Some(Contents::Handle);
    /// Heads the handle of a string, with the length.
    String = 0xB8, Some(Type::String), Some(Contents::Handle);
    /// Heads a vector's storage.
    Words = 0xC8, None, Some(Contents::Terms);
    /// Heads a string's storage.
    Bytes = 0xD8, None, Some(Contents::Bytes);
    /// Heads a merger's mutable state. Its goals take turns with it, so each field is one path
    /// however many paths the state has.
    State = 0xE8, None, Some(Contents::Terms);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::word::PAYLOAD_SHIFT;
    use crate::{View, Word};

    #[test]
    fn each_kind_is_told_from_integers_pointers_and_the_others() {
        for &kind in Kind::ALL {
            let word = Word::special(kind, 7).marked();
            assert_eq!((word.kind(), word.payload()), (Some(kind), 7));
            assert!(!word.is_integer() && !word.is_pointer());
        }
    }

    #[test]
    fn a_word_that_is_no_term_is_not_taken_for_an_atom() {
        for word in [Word::POISON, Word::UNBOUND, Word::from_bits(1 << PAYLOAD_SHIFT | 0x68)] {
            // SAFETY: none of them is a pointer.
            unsafe {
                assert_eq!(word.type_of(), None);
                assert!(matches!(word.view(), View::Internal));
            }
        }
    }
}
