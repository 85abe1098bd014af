//! What a goal record says once its procedure is known.

use std::ptr::NonNull;

use super::{ProcedureRef, service};
use crate::abi::{Environment, Goal, ShoenId, Word, goal};

/// The methods of a [`Goal`] that the ABI cannot have, since it knows no procedures. Each needs a
/// record that is in use.
pub trait Record: Copy {
    unsafe fn procedure(self) -> ProcedureRef;

    unsafe fn set_procedure(self, procedure: ProcedureRef);

    /// The record must stay in use while they are read.
    unsafe fn arguments(self) -> impl DoubleEndedIterator<Item = Word>;

    /// The shōen of a goal that waits, or is stamped ready.
    unsafe fn shoen(self) -> ShoenId;

    unsafe fn is_hook(self) -> bool;

    /// Whether this is a hook whose goal has been woken or discarded.
    unsafe fn is_stale_hook(self) -> bool;

    /// Whether it is no deadlock if the goal waits for ever as it does now.
    unsafe fn is_daemon(self) -> bool;

    /// Whether the goal waits, and may be collected along with its variable. Processors must be paused.
    unsafe fn is_collectable(self) -> bool;
}

impl Record for Goal {
    #[inline]
    unsafe fn procedure(self) -> ProcedureRef {
        ProcedureRef::new(NonNull::new_unchecked(self.cell().get(goal::PROCEDURE).bits() as *mut _))
    }

    #[inline]
    unsafe fn set_procedure(self, procedure: ProcedureRef) {
        self.cell().set(goal::PROCEDURE, Word::from_bits(procedure.address()));
    }

    #[inline]
    unsafe fn arguments(self) -> impl DoubleEndedIterator<Item = Word> {
        (0..self.procedure().arity).map(move |index| self.argument(index))
    }

    unsafe fn shoen(self) -> ShoenId {
        Environment::of(self.environment()).shoen
    }

    #[inline]
    unsafe fn is_hook(self) -> bool {
        self.procedure().runs(&service::HOOK)
    }

    #[inline]
    unsafe fn is_stale_hook(self) -> bool {
        self.is_hook() && self.waiting_goal().is_none()
    }

    unsafe fn is_daemon(self) -> bool {
        self.procedure().native().is_some_and(|native| {
            native.daemon && (!native.serves_stream || self.argument(0).follow().is_reference())
        })
    }

    #[inline]
    unsafe fn is_collectable(self) -> bool {
        self.procedure().native().is_some_and(|native| native.collectable)
            && !self.is_stamped_ready()
    }
}
