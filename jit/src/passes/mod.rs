//! The optimisations. Each decides; the code generator carries the decisions out. None changes
//! what a determinate program prints or how many reductions it takes.

pub(crate) mod direct;
pub(crate) mod inline;
pub(crate) mod private;
pub(crate) mod reuse;
pub(crate) mod select;
pub(crate) mod specialise;
pub(crate) mod types;
