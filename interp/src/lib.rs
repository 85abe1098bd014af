//! The reference interpreter of KL1-B.
