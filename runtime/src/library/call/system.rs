//! What a native may know of the run, and do to it.

use std::io;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::{Call, Done, check_call};
use crate::io::Host;
use crate::program::ProcedureRef;
use crate::term::{Elements, Term};

impl<'c> Call<'c> {
    /// The program's channels and environment, locked against all other processors.
    pub(in crate::library) fn host(&self) -> MutexGuard<'c, Host> {
        self.surroundings.outside.host()
    }

    /// Whether new goals would run beside this one, rather than in its place.
    pub fn has_idle_processor(&self) -> bool {
        (self.surroundings.has_idle_processor)()
    }

    /// Whether the run is to take rare paths often, for testing.
    pub fn is_shuffled(&self) -> bool {
        self.surroundings.is_shuffled
    }

    /// The number of this cluster, and how many there are.
    pub(in crate::library) fn node(&self) -> (usize, usize) {
        self.surroundings.place
    }

    /// Whether `term` is unbound here, but stands for a value in another cluster.
    pub(in crate::library) fn is_remote_value(&mut self, term: Term<'c>) -> bool {
        let (Some(port), variable) = (&self.surroundings.port, term.follow().word()) else {
            return false;
        };
        // SAFETY: it is a live reference.
        variable.is_reference() && unsafe { port.with(self.goals).is_remote_value(variable) }
    }

    pub fn heap_bytes(&mut self) -> usize {
        self.goals.settle_account();
        self.goals.heap().bytes_in_use()
    }

    /// Tells the collector that the heap has grown by a result since [`Self::heap_bytes`] gave `before`, and not by garbage.
    pub fn note_result(&mut self, before: usize) {
        let built = self.heap_bytes().saturating_sub(before);
        self.goals.discount_live(built);
    }

    /// The user and system time from which `builtin:report_measure` counts.
    pub(in crate::library) fn measure_start(&self) -> MutexGuard<'c, [Duration; 2]> {
        self.surroundings.measure_start.lock()
    }

    /// Has the whole heap collected before the next goal runs.
    pub(in crate::library) fn request_collection(&mut self) {
        self.goals.request_collection(true);
    }

    /// Tells whether the run is within its limits on time, for work that borrows the call meanwhile.
    pub(in crate::library) fn timekeeper(&self) -> impl Fn() -> bool + use<> {
        let limits = self.goals.limits().clone();
        move || limits.reached().is_none()
    }

    /// The bytes that the heap's limit allows beyond the memory that is held outside the heap.
    pub(in crate::library) fn room(&self) -> usize {
        self.max_heap_bytes().saturating_sub(self.goals.heap().bytes_outside())
    }

    /// Whether the scheduler would end the run, or has to collect to know. A goal that gives way only
    /// then keeps its place in the order of goals.
    #[inline]
    pub(in crate::library) fn is_at_limit(&self) -> bool {
        self.room() == 0
            || self.is_slice_over()
                && (self.reached_limit().is_some()
                    || self.goals.has_request()
                        && self.goals.heap().bytes_charged() > self.max_heap_bytes())
    }

    /// Lets each goal that sleeps until `time` look again.
    pub(in crate::library) fn wake_sleepers(&mut self, time: i64) {
        self.surroundings.outside.wake_sleepers(self.goals, time);
    }

    /// Sets the goal to run after the program.
    pub(in crate::library) fn set_postmortem(
        &mut self,
        procedure: ProcedureRef,
        arguments: impl Elements<'c>,
    ) -> Done {
        check_call(procedure, arguments.count())?;
        let procedure = self.program().called_at(procedure, self.procedure);
        // SAFETY: the words are copied at once.
        let arguments = unsafe { arguments.words() }.to_vec();
        *self.surroundings.postmortem() = Some((procedure, arguments));
        Ok(())
    }

    /// Forks the process, and gives 0 in the child and its number in the parent. The child would
    /// have none of the other threads, so this is refused if there are any that it needs.
    pub(in crate::library) fn fork(&mut self, host: &mut Host) -> io::Result<i64> {
        if !self.surroundings.is_alone || host.has_jobs() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let must_stop = || self.reached_limit().is_some();
        if host.before_fork.as_ref().is_some_and(|end_threads| !end_threads(&must_stop)) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        // SAFETY: this thread holds every lock of the runtime that the child will take, or none does.
        unsafe { host.fork() }
    }
}
