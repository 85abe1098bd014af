//! Sending and receiving bytes without waiting for the other rank, which may be stuck.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use mpi::Tag;
use mpi::datatype::Equivalence;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

/// Bytes that MPI may still be reading or writing. They are leaked if this is dropped unfinished.
pub(super) struct Transfer {
    /// The other rank.
    pub peer: usize,
    pub tag: Tag,
    request: ManuallyDrop<Request<'static, [u8], StaticScope>>,
    bytes: NonNull<[u8]>,
}

fn leak(bytes: Vec<u8>) -> NonNull<[u8]> {
    NonNull::from(Box::leak(bytes.into_boxed_slice()))
}

impl Transfer {
    pub fn send(world: &SimpleCommunicator, peer: usize, tag: Tag, bytes: Vec<u8>) -> Self {
        let bytes = leak(bytes);
        // SAFETY: nothing else touches the bytes until the request has completed.
        let lent: &'static [u8] = unsafe { bytes.as_ref() };
        let request =
            world.process_at_rank(peer as i32).immediate_send_with_tag(StaticScope, lent, tag);
        Self { peer, tag, request: ManuallyDrop::new(request), bytes }
    }

    /// Begins to receive a message, if one has been announced.
    pub fn receive(world: &SimpleCommunicator) -> Option<Self> {
        let (message, status) = world.any_process().immediate_matched_probe()?;
        let mut bytes = leak(vec![0; status.count(u8::equivalent_datatype()) as usize]);
        // SAFETY: nothing else touches the bytes until the request has completed.
        let lent: &'static mut [u8] = unsafe { bytes.as_mut() };
        let request = ManuallyDrop::new(message.immediate_matched_receive_into(StaticScope, lent));
        Some(Self { peer: status.source_rank() as usize, tag: status.tag(), request, bytes })
    }

    /// The bytes, if MPI is done with them.
    pub fn finish(self) -> Result<Vec<u8>, Self> {
        match ManuallyDrop::into_inner(self.request).test() {
            // SAFETY: they are a leaked box, and the request held the only borrow of it.
            Ok(_) => Ok(unsafe { Box::from_raw(self.bytes.as_ptr()) }.into_vec()),
            Err(request) => Err(Self { request: ManuallyDrop::new(request), ..self }),
        }
    }
}
