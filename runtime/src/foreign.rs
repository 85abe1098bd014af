//! Predicates that the host defines.

use std::sync::Arc;

use crate::abi::Word;
use crate::native::MAX_NATIVE_ARITY;
use crate::term::Extent;
use crate::{Native, Processor, Stop};

pub const MAX_FOREIGN_ARITY: usize = MAX_NATIVE_ARITY;

/// Takes its arguments marked and as they are, and unifies its outputs itself.
pub type Foreign = Arc<dyn Fn(&mut Processor, &mut [Word]) -> Result<(), Stop> + Send + Sync>;

const fn native(modes: &'static str) -> Native {
    Native::new("$runtime", "foreign", modes, |pe, arguments| {
        let procedure = pe.running_native;
        procedure.foreign.get().map_or(Ok(()), |foreign| foreign(pe, arguments))
    })
}

/// By arity.
pub(crate) static FOREIGN: [Native; MAX_FOREIGN_ARITY + 1] = [
    native(""),
    native("?"),
    native("??"),
    native("???"),
    native("????"),
    native("?????"),
    native("??????"),
    native("???????"),
    native("????????"),
];

impl Processor {
    /// For a foreign predicate: waits until `term` has no unbound variable.
    pub fn ground(&mut self, term: Word) -> Result<(), Stop> {
        if term.follow().is_pointer() { self.complete(term, Extent::Whole) } else { Ok(()) }
    }
}
