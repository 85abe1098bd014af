//! Compiles KL1-B to host code with Cranelift.
