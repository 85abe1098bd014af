//! The ABI, heap, scheduler and library that all KL1 engines share.
