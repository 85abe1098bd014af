//! Memory from the system, in the chunks that hold both a heap's cells and a program's literals.

mod account;
mod chunk;
mod limit;
mod literals;

pub(crate) use account::{Account, Expense};
pub(crate) use chunk::{CHUNK_WORDS, Chunk, Mapping, Pool, Region, Space, out_of_memory};
pub(crate) use limit::default_max_heap;
pub(crate) use literals::{Literals, is_literal};
