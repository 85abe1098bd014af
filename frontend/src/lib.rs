//! Compiles KL1 to KL1-B.
