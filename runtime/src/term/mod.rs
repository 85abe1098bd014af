//! Reading, comparing, building and writing terms.
//!
//! Engines and the lower layers work on words, through a [`Builder`]. Natives and hosts get the
//! checked [`Term`] and [`Owned`], through a [`Scope`], and need no `unsafe`.

mod array;
mod checked;
mod inspect;
mod order;
mod pairs;
mod scope;
pub(crate) mod shallow;
mod slots;
mod text;
mod version_lock;
mod walk;

pub(crate) use array::{elements, with_bytes, with_versions_fixed};
pub(crate) use checked::Brand;
pub use checked::{Elements, Fields, Owned, Term, Text, Vector, View};
pub use inspect::shared_argument;
pub(crate) use order::Comparison;
pub use order::Equality;
pub(crate) use pairs::Pairs;
pub use scope::Scope;
pub use slots::Slots;
pub(crate) use text::VariableNames;
pub use text::{Printer, STANDARD_OPERATORS};
pub(crate) use version_lock::VersionLock;
pub(crate) use walk::{Extent, Finding, Walk};

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::abi::{Store, Word};
use crate::heap::Allocator;
use crate::program::Image;

/// A processor as far as terms go: its allocator, and the image that names their atoms.
#[repr(C)]
pub struct Builder {
    allocator: Allocator,
    image: Arc<Image>,
    /// The last stamp that it gave, and how far apart its stamps are.
    stamp: i64,
    stamp_stride: i64,
}

impl Builder {
    /// For processor `seat` of the `pes` in a cluster.
    pub(crate) fn new(allocator: Allocator, image: Arc<Image>, seat: usize, pes: usize) -> Self {
        Self { allocator, image, stamp: 4 * seat as i64, stamp_stride: 4 * pes as i64 }
    }

    #[inline]
    pub fn image(&self) -> &Arc<Image> {
        &self.image
    }

    /// A number that no processor of the cluster has given before, with its low two bits 0.
    #[inline]
    pub(crate) fn new_stamp(&mut self) -> i64 {
        self.stamp += self.stamp_stride;
        self.stamp
    }

    pub(crate) fn atom_named(&self, name: &str) -> Word {
        Word::atom(self.image.atoms.intern(name.as_bytes()))
    }

    pub(crate) unsafe fn compound(&mut self, name: &str, arguments: &[Word]) -> Word {
        self.allocator.functor(self.image.atoms.intern(name.as_bytes()), arguments)
    }
}

impl Deref for Builder {
    type Target = Allocator;

    #[inline]
    fn deref(&self) -> &Allocator {
        &self.allocator
    }
}

impl DerefMut for Builder {
    #[inline]
    fn deref_mut(&mut self) -> &mut Allocator {
        &mut self.allocator
    }
}
