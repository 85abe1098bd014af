//! What one I/O stream of a program is connected to. Its number in the host is its *port*.

use std::sync::Arc;

use kl1_syntax::{Fixity, Operators};

use crate::memory::{Account, Expense};

/// About what an operator takes in a table, besides its name.
const OPERATOR_BYTES: usize = 128;

#[derive(Default)]
pub(crate) struct Wiring {
    pub input: Option<usize>,
    pub output: Option<usize>,
    /// The exit status after a syntax error, if that is to end the run.
    pub error_status: Option<i32>,
    operators: Option<Box<OwnOperators>>,
}

struct OwnOperators {
    table: Arc<Operators>,
    /// The length of the names that have been added.
    name_bytes: usize,
    expense: Expense,
}

impl Wiring {
    pub(super) fn new(input: Option<usize>, output: Option<usize>) -> Self {
        Self { input, output, ..Self::default() }
    }

    /// The operators of this stream, or `None` if it has the standard ones.
    pub fn operators(&self) -> Option<Arc<Operators>> {
        self.operators.as_ref().map(|own| own.table.clone())
    }

    pub fn set_operator(&mut self, name: &[u8], fixity: Fixity, priority: u16, account: &Account) {
        let own = self.operators.get_or_insert_with(|| {
            let table = Arc::new(Operators::standard());
            OwnOperators { table, name_bytes: 0, expense: account.expense() }.into()
        });
        let names = own.table.name_count();
        Arc::make_mut(&mut own.table).add(name.to_vec(), fixity, priority);
        own.name_bytes += (own.table.name_count() - names) * name.len();
        own.expense.set(own.table.name_count() * OPERATOR_BYTES + own.name_bytes);
    }
}
