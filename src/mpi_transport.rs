//! Packets between the ranks of an MPI job, each of which is one cluster.

use std::collections::VecDeque;
use std::ptr::NonNull;

use kl1_runtime::{Platform, Transport};
use mpi::Threading;
use mpi::environment::Universe;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, MatchedReceiveVec, Source};

use crate::Error;

/// A packet that MPI may still be reading.
struct InFlight {
    request: Request<'static, [u8], StaticScope>,
    packet: NonNull<[u8]>,
}

/// # Safety
/// `packet` must be that of an [`InFlight`] whose request has completed.
unsafe fn free(packet: NonNull<[u8]>) {
    // SAFETY: it is a leaked box, and the request held the only borrow of it.
    drop(unsafe { Box::from_raw(packet.as_ptr()) });
}

struct Ranks {
    world: SimpleCommunicator,
    in_flight: VecDeque<InFlight>,
    has_greeted: bool,
    universe: Option<Universe>,
}

// SAFETY: MPI was started for calls from any thread, one at a time, which `&mut self` ensures.
unsafe impl Send for Ranks {}

impl Ranks {
    fn free_sent_packets(&mut self) {
        while let Some(InFlight { request, packet }) = self.in_flight.pop_front() {
            match request.test() {
                // SAFETY: the request has completed.
                Ok(_) => unsafe { free(packet) },
                Err(request) => return self.in_flight.push_front(InFlight { request, packet }),
            }
        }
    }
}

impl Transport for Ranks {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        let packet = NonNull::from(Box::leak(packet.into_boxed_slice()));
        // SAFETY: the bytes are freed only once the request has completed.
        let bytes: &'static [u8] = unsafe { packet.as_ref() };
        let request = self.world.process_at_rank(to as i32).immediate_send(StaticScope, bytes);
        self.in_flight.push_back(InFlight { request, packet });
        self.has_greeted = true;
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.free_sent_packets();
        let (packet, status) =
            self.world.any_process().immediate_matched_probe()?.matched_receive_vec();
        Some((status.source_rank() as usize, packet))
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        // Finalising waits for every rank, and the others may be waiting to greet this one. Without
        // it, the launcher ends the job when this process exits.
        if !self.has_greeted {
            std::mem::forget(self.universe.take());
        }
        while !self.in_flight.is_empty() {
            self.receive();
        }
    }
}

/// Joins the job, and gives the number of its ranks.
pub(crate) fn platform() -> Result<(Platform, usize), Error> {
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or_else(|| Error::Setup("a process can start MPI only once".into()))?;
    let world = universe.world();
    let (first_cluster, count) = (world.rank() as usize, world.size() as usize);
    let ranks = Ranks {
        world,
        in_flight: VecDeque::new(),
        has_greeted: count == 1,
        universe: Some(universe),
    };
    if threading < Threading::Serialized {
        return Err(Error::Setup("this MPI library cannot be called from several threads".into()));
    }
    Ok((Platform { threads: None, transports: vec![Box::new(ranks)], first_cluster }, count))
}
