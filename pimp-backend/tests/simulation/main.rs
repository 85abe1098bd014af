//! The back end through its public interface.

mod assembler;
mod lowering;
mod machine;
mod support;
