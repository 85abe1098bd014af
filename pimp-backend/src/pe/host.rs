//! Where the bits of a simulated register become the host's memory and the runtime's types.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::{Cell, Goal, Word};
use kl1_runtime::{ProcedureRef, Processor, entry_address};

/// # Safety
/// `address` must be that of a `T` to which there is no reference.
#[inline(always)]
pub unsafe fn read<T: Copy>(address: u64) -> T {
    // SAFETY: the caller vouches for the address.
    unsafe { with_exposed_provenance::<T>(address as usize).read_unaligned() }
}

/// # Safety
/// As for [`read`].
#[inline(always)]
pub unsafe fn write<T: Copy>(address: u64, value: T) {
    // SAFETY: the caller vouches for the address.
    unsafe { with_exposed_provenance_mut::<T>(address as usize).write_unaligned(value) }
}

/// A word that generated code has handed to the runtime, or to a jump. The code that hands it over
/// and the code that takes it agree on what it is, which is what makes each conversion sound.
#[derive(Clone, Copy)]
pub struct Handed(u64);

impl Handed {
    /// # Safety
    /// It must be taken only as what it is.
    pub unsafe fn new(bits: u64) -> Self {
        Self(bits)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    pub fn term(self) -> Word {
        Word::from_bits(self.0)
    }

    pub fn goal(self) -> Option<Goal> {
        Goal::from_address(self.0)
    }

    pub fn cell(self) -> Option<Cell> {
        Cell::from_address(self.0)
    }

    pub fn procedure(self) -> ProcedureRef {
        // SAFETY: see `new`; a reference to a procedure is its address.
        unsafe { std::mem::transmute::<u64, ProcedureRef>(self.0) }
    }
}

/// # Safety
/// The arguments must be what the entry point expects.
pub unsafe fn call(entry: Entry, processor: &mut Processor, arguments: [Handed; 4]) {
    use std::mem::transmute as cast;
    type P<'a> = &'a mut Processor;
    let ([a, b, c, d], address) = (arguments.map(Handed::bits), entry_address(entry));
    // SAFETY: an entry point takes the processor and as many words as its arity, and the code that
    // calls it passes what it expects.
    unsafe {
        match entry.arity() {
            0 => cast::<usize, extern "C" fn(P)>(address)(processor),
            1 => cast::<usize, extern "C" fn(P, u64)>(address)(processor, a),
            2 => cast::<usize, extern "C" fn(P, u64, u64)>(address)(processor, a, b),
            3 => cast::<usize, extern "C" fn(P, u64, u64, u64)>(address)(processor, a, b, c),
            _ => {
                cast::<usize, extern "C" fn(P, u64, u64, u64, u64)>(address)(processor, a, b, c, d)
            }
        }
    }
}
