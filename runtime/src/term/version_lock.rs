//! The lock under which the versions of vectors and strings change while several processors are active.
//!
//! It has a part for each processor. The versions of one storage belong to the processor whose stamp the
//! current one has, and that needs only its own part, which no other has in its cache. Anything else
//! takes every part. So searches that have come to have storages of their own do not slow one another.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use parking_lot::ReentrantMutex;
use smallvec::SmallVec;

thread_local! {
    /// The lock of this thread's cluster and its seat there, if another processor can run at the same time.
    static SHARING: RefCell<Option<(VersionLock, usize)>> = const { RefCell::new(None) };
    /// Whether any other is active.
    static IS_SHARED: Cell<bool> = const { Cell::new(false) };
}

#[derive(Clone)]
pub(crate) struct VersionLock(Arc<[CachePadded<ReentrantMutex<()>>]>);

/// What the thread's variables were, and are again when this is dropped.
struct Restore(Option<(VersionLock, usize)>, bool);

impl Drop for Restore {
    fn drop(&mut self) {
        SHARING.set(self.0.take());
        IS_SHARED.set(self.1);
    }
}

impl VersionLock {
    pub fn new(processors: usize) -> Self {
        Self((0..processors).map(|_| CachePadded::default()).collect())
    }

    /// Until the result is dropped, this thread takes the lock as the processor in `seat`.
    pub fn enforce(&self, seat: usize) -> impl Drop + use<> {
        Restore(SHARING.replace(Some((self.clone(), seat))), IS_SHARED.get())
    }

    /// Until the result is dropped, this thread forgets the cluster that it runs goals of, if any.
    pub fn set_aside() -> impl Drop {
        Restore(SHARING.take(), IS_SHARED.take())
    }

    /// Tells this thread whether another processor is active. If none is, it takes no lock.
    pub fn note_sharing(is_shared: bool) {
        IS_SHARED.set(is_shared);
    }

    #[inline]
    pub(super) fn is_needed() -> bool {
        IS_SHARED.get() && SHARING.with_borrow(Option::is_some)
    }

    /// Runs `access` with every part of the lock, if that is needed.
    #[inline]
    pub(super) fn with_all<R>(access: impl FnOnce() -> R) -> R {
        if !IS_SHARED.get() {
            return access();
        }
        SHARING.with_borrow(|sharing| {
            let parts = sharing.iter().flat_map(|(lock, _)| lock.0.iter());
            let _held: SmallVec<[_; 8]> = parts.map(|part| part.lock()).collect();
            access()
        })
    }

    /// Runs `access` with this processor's part if `is_own` holds then, and otherwise with every part.
    /// `access` must not take the lock for other versions, which would be out of order.
    #[inline]
    pub(super) fn with_own<R>(is_own: impl FnOnce() -> bool, access: impl FnOnce() -> R) -> R {
        SHARING.with_borrow(|sharing| {
            let Some((lock, seat)) = sharing else { return access() };
            let held = lock.0[*seat].lock();
            if is_own() {
                return access();
            }
            drop(held);
            Self::with_all(access)
        })
    }
}
