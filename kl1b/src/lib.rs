//! The KL1-B instruction set, its text form and its verifier.
