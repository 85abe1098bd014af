//! A vector that safe code updates in place.

use std::marker::PhantomData;

use super::checked::Brand;
use super::{Owned, Term};
use crate::abi::Word;

/// A vector, through the only path to it.
pub struct Slots<'h> {
    vector: Word,
    length: usize,
    brand: Brand<'h>,
}

impl<'h> Slots<'h> {
    /// # Safety
    /// `vector` must be an off path to a vector that is live throughout `'h`, and is given up.
    #[inline]
    pub(super) unsafe fn new(vector: Word) -> Self {
        Self { vector, length: vector.length(), brand: PhantomData }
    }

    #[inline]
    pub fn length(&self) -> usize {
        self.length
    }

    /// An element, which is shared from now on.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Term<'h>> {
        // SAFETY: the index is within the storage, which nothing else can reach.
        (index < self.length).then(|| unsafe {
            let element = self.vector.storage().get(index).marked();
            self.vector.storage().set(index, element);
            Term::new(element)
        })
    }

    /// Replaces an element, if there is one at `index`.
    #[inline]
    pub fn set(&mut self, index: usize, element: Term<'h>) {
        if index < self.length {
            // SAFETY: as in `get`.
            unsafe { self.vector.storage().set(index, element.word()) }
        }
    }

    #[inline]
    pub fn into_vector(self) -> Owned<'h> {
        // SAFETY: the path is live, and is given up with `self`.
        unsafe { Owned::new(self.vector) }
    }
}
