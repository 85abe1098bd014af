//! What compiled code and the runtime agree on: the word, the cells, the goal record, the
//! processor context and the entry points. Every engine derives its offsets from here.
//!
//! # Safety
//!
//! A [`Word`], a [`Cell`] and a [`Goal`] are raw pointers in all but name. Making and comparing them
//! is safe, and whatever goes through one is `unsafe`. All such functions, here and in the runtime,
//! have one contract:
//!
//! - Each word, cell and goal that is passed is *live*. It belongs to the caller's cluster or to the
//!   program's literals, has not been reclaimed, and has not been kept across a collection outside
//!   the roots.
//! - It is what the function's description calls it. A "list" is a dereferenced word with that tag,
//!   and an index is within its cell.
//! - The caller keeps the MRB rules at the top of [`word`]. So it makes no further use of an off
//!   path that it has passed to a function which stores or consumes it.
//!
//! The KL1-B verifier proves all three of the code that engines run. Code that cannot uses the
//! checked terms of the runtime.
//!
//! ```compile_fail,E0133
//! let header = kl1_abi::Word::ZERO.header();
//! ```

#![allow(
    unsafe_op_in_unsafe_fn,
    clippy::missing_safety_doc,
    reason = "the unsafe functions share the contract above, and pass it on to one another"
)]

pub mod array;
mod cell;
mod context;
pub mod counted;
pub mod entry;
mod environment;
pub mod goal;
mod kind;
pub mod merger;
#[cfg(feature = "model")]
pub mod model;
mod store;
mod view;
pub mod word;

pub use cell::Cell;
pub use context::{Context, MAX_LISTED_WORDS, MAX_WAITS, REDUCTION, STEP};
pub use environment::{Environment, MAX_PRIORITY, ShoenId};
pub use goal::Goal;
pub use kind::{Contents, Kind};
pub use store::Store;
pub use view::{Fields, View};
pub use word::{Atom, Word};

/// A hash of this crate's sources.
pub const SOURCE_HASH: &str = env!("SOURCE_HASH");
