//! The text form: KL1 terms, one for each instruction. `docs/kl1b.md` describes it.

mod parse;
mod print;

pub use parse::{Parsed, parse};
pub use print::{Line, Listing};

/// The version that is written, and the newest that is read.
pub const FORMAT_VERSION: i64 = 1;

/// A literal `'$predicate'(Module, Name, Arity)` is a predicate object, `'$float'(Name)` is a float
/// that has no digits, and `'$quote'(Term)` is a structure that would be taken for one of these.
const PREDICATE: &str = "$predicate";
const FLOAT: &str = "$float";
const QUOTE: &str = "$quote";
const SPECIAL_FLOATS: [(&str, f64); 3] =
    [("inf", f64::INFINITY), ("-inf", f64::NEG_INFINITY), ("nan", f64::NAN)];
