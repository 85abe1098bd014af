//! The fields of a merger's state, which the goals of all its inputs share.

/// The tail of the output.
pub const OUTPUT: usize = 1;
pub const OPEN_INPUTS: usize = 2;
