//! The fields of an RC cell. The runtime's `heap::counted` has the rules for them.

/// The only off path to the term, stored with its MRB set.
pub const TERM: usize = 0;
/// An integer: [`ONE`] for each reference, and [`SOLE`] if the term is a variable that has no
/// path but through this cell.
pub const COUNT: usize = 1;
pub const WORDS: usize = 2;
pub const ONE: i64 = 2;
pub const SOLE: i64 = 1;
