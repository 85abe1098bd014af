//! Counting the memory that a program makes the runtime hold outside the heap.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A sum of [`Expense`]s, which counts against the heap's limit. A clone is the same account.
#[derive(Clone, Default)]
pub(crate) struct Account(Arc<AtomicUsize>);

impl Account {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Adds memory that is never given back.
    pub fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes, Relaxed);
    }

    /// A new expense, of no bytes so far.
    pub fn expense(&self) -> Expense {
        Expense { account: self.clone(), bytes: 0 }
    }
}

/// The size of one buffer or table, which is in its account until this is dropped.
pub(crate) struct Expense {
    account: Account,
    bytes: usize,
}

impl Expense {
    #[inline]
    pub fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            self.account.add(bytes.wrapping_sub(std::mem::replace(&mut self.bytes, bytes)));
        }
    }
}

impl Drop for Expense {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::Account;

    #[test]
    fn an_account_is_the_sum_of_the_expenses_that_live() {
        let account = Account::default();
        let (mut first, mut second) = (account.expense(), account.expense());
        first.set(100);
        second.set(30);
        first.set(5);
        assert_eq!(account.bytes(), 35);
        drop(second);
        assert_eq!(account.bytes(), 5);
    }
}
