//! The optimisations, one a file. Each decides, and the code generator carries the decisions out.
//! None changes what a determinate program prints or how many reductions it takes.
//!
//! A pass that can be switched off has a line in the table of `options.rs`, says what it did through
//! [`Remarks`](crate::remarks::Remarks), and has a case that it applies to and one that it declines
//! in `tests/filetests`.

pub(crate) mod direct;
pub(crate) mod divisors;
pub(crate) mod inline;
pub(crate) mod layout;
pub(crate) mod long_clauses;
pub(crate) mod order;
pub(crate) mod patterns;
pub(crate) mod private;
pub(crate) mod recycle;
pub(crate) mod reuse;
pub(crate) mod select;
pub(crate) mod specialise;
pub(crate) mod strings;
pub(crate) mod tails;
pub(crate) mod targets;
pub(crate) mod types;
pub(crate) mod unseen;
pub(crate) mod views;
