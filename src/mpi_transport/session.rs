//! Starting and finalising MPI.
//!
//! The standard wants both done by one thread, and an engine may be dropped on another than made it.
//! So a thread of its own does both, and sleeps in between.

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use mpi::Threading;

use crate::Error;

/// While this lives, any thread may call MPI, one at a time. Dropping it leaves MPI unfinalised, and
/// then the launcher ends the job when this process exits.
pub(super) struct Session {
    finalise: Sender<()>,
    thread: JoinHandle<()>,
}

impl Session {
    pub fn start() -> Result<Self, Error> {
        let ((started, support), (finalise, order)) = (channel(), channel());
        let keep = move || {
            let Some((universe, threading)) = mpi::initialize_with_threading(Threading::Serialized)
            else {
                return;
            };
            if started.send(threading).is_err() || order.recv().is_err() {
                std::mem::forget(universe);
            }
        };
        let thread = std::thread::Builder::new().name("kl1 mpi".into()).spawn(keep);
        let thread =
            thread.map_err(|error| Error::Setup(format!("MPI cannot be started: {error}")))?;
        match support.recv() {
            Ok(threading) if threading >= Threading::Serialized => Ok(Self { finalise, thread }),
            Ok(_) => {
                Err(Error::Setup("this MPI library cannot be called from several threads".into()))
            }
            Err(_) => Err(Error::Setup("a process can start MPI only once".into())),
        }
    }

    /// Waits for every rank to do the same.
    pub fn finalise(self) {
        if self.finalise.send(()).is_ok() {
            // A panic there has been reported, and nothing is left to undo.
            let _ = self.thread.join();
        }
    }
}
