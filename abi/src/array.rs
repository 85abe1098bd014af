//! The handle of a vector or a string: a header with the length, then these fields.
//!
//! The *current* version owns the storage. An older one is a difference from a newer one. A handle
//! with an off path is current and has no other versions. The bytes that fill up the last word of a
//! string are 0, so strings can be compared a word at a time.

use crate::Word;

/// The storage, or the newer version.
pub const LINK: usize = 1;
/// The index at which this version differs. It is negative in a current version, and is a new
/// number each time that one becomes current again, so that a reader can tell that it was not.
pub const INDEX: usize = 2;
/// The element at that index. In a current version, the work spent on older ones.
pub const VALUE: usize = 3;
pub const HANDLE_WORDS: usize = 4;
/// The most words of storage that are copied rather than given versions.
pub const COPIED_WORDS: usize = 16;
pub const CURRENT: Word = Word::integer(-1);
