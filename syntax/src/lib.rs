//! Reads and writes KL1 terms.
