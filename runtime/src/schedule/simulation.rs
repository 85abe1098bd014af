//! What a simulated processor asks of the scheduler. Only one runs at a time, and never in the
//! middle of another's call of the runtime.

use crate::Processor;

impl Processor {
    pub(crate) fn is_simulated(&self) -> bool {
        self.cluster.world.threads.is_some()
    }

    /// Sends what has been batched, and tells whether another processor or a packet waits for this
    /// one to return to the scheduler. Hardware would signal that without being asked.
    pub fn is_signalled(&mut self) -> bool {
        let is_wanted = self.settings.pes > 1 && self.is_wanted_by_team();
        let has_mail = self.network.is_open && self.flush_network();
        is_wanted || has_mail || self.cluster.team.is_halted()
    }
}
