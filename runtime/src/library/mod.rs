//! The predicates that every program can call: those in Rust, and the sources of those in KL1.
//!
//! A program may define a module that has the name of one of these, and then gets its own. So the
//! library calls only modules that no program would define: `builtin`, `generic` and those that
//! begin with `$`.
//!
//! A native is safe Rust. All that it can do, it does through a [`Call`].

#![deny(unsafe_code)]

mod arguments;
mod arrays;
mod bigint;
#[allow(unsafe_code, reason = "this is what makes the rest of the library safe")]
mod call;
mod control;
mod foreign;
mod format;
mod functors;
mod lines;
mod lists;
mod measure;
mod misuse;
mod numbers;
mod operator_table;
mod parser;
mod pools;
mod scanner;
mod shoen;
mod stream;
mod strings;
mod system;
mod term_io;
mod timer;
mod unix;
mod unparser;

pub(crate) use arguments::FETCH;
pub(crate) use call::Surroundings;
pub use call::{Behaviour, Call, Done, Run, Stop, extension};
pub use foreign::{MAX_FOREIGN_ARITY, define};
pub(crate) use shoen::CALL;

use crate::program::{Catalogue, Native};
use call::Builtin;

const TABLES: &[&[Builtin]] = &[
    arrays::NATIVES,
    bigint::NATIVES,
    control::NATIVES,
    functors::NATIVES,
    lists::NATIVES,
    measure::NATIVES,
    misuse::NATIVES,
    numbers::NATIVES,
    pools::NATIVES,
    operator_table::NATIVES,
    parser::NATIVES,
    scanner::NATIVES,
    shoen::NATIVES,
    strings::NATIVES,
    system::NATIVES,
    term_io::NATIVES,
    timer::NATIVES,
    unix::NATIVES,
    unix::predicates::NATIVES,
    unparser::NATIVES,
];

/// A file of the library.
pub struct KL1Source {
    pub name: &'static str,
    pub modules: &'static [&'static str],
    pub text: &'static str,
}

macro_rules! sources {
    ($($file:literal: $modules:expr),* $(,)?) => {
        &[$(KL1Source { name: concat!("library/", $file), modules: &$modules, text: include_str!(concat!("kl1/", $file)) }),*]
    };
}

pub const SOURCES: &[KL1Source] = sources! {
    "arithmetic.kl1": ["integer_arithmetics", "floating_arithmetics"],
    "functor_table.kl1": ["functor_table"],
    "generic.kl1": ["generic"],
    "io.kl1": ["io"],
    "lists.kl1": ["lists", "$lists"],
    "pools.kl1": ["keyed_set", "keyed_sorted_set", "keyed_bag", "keyed_sorted_bag", "bag", "sorted_bag", "queue", "stack", "comparator"],
    "pool_server.kl1": ["$pool"],
    "scanner.kl1": ["scanner"],
    "queue.kl1": ["$queue"],
    "shoen.kl1": ["$shoen"],
    "splay_tree.kl1": ["splay_tree"],
    "system_control.kl1": ["system_control"],
    "timer.kl1": ["timer"],
    "tree.kl1": ["$tree"],
    "variable.kl1": ["variable"],
};

/// The modules whose names hosts may have taken for their own predicates, which then hide them.
pub const YIELDING_MODULES: &[&str] = &["lists", "strings", "bigint"];

pub fn natives() -> impl Iterator<Item = &'static Native> {
    TABLES.iter().copied().flatten().map(|native| native as &Native)
}

/// What an [`Image`](crate::Image) needs to know of the library.
pub fn catalogue() -> Catalogue {
    let has_module = |name: &[u8]| {
        source(name).is_some() || natives().any(|native| native.module.as_bytes() == name)
    };
    Catalogue { natives: natives().collect(), has_module, shared_modules: &["$pool", "$tree"] }
}

/// The file that defines `module`. The module may have native predicates too.
pub fn source(module: &[u8]) -> Option<&'static KL1Source> {
    SOURCES.iter().find(|source| source.modules.iter().any(|name| name.as_bytes() == module))
}
