//! What a processor has done.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Processor;
use crate::network::Traffic;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    pub reductions: u64,
    pub suspensions: u64,
    /// Cells reclaimed or reused by MRB.
    pub reclaimed: u64,
    /// How often it gave goals to another processor.
    pub handovers: u64,
    pub collections: u64,
    pub peak_heap: usize,
    pub collection_time: Duration,
    pub longest_pause: Duration,
    /// Cells that were taken from new memory.
    pub fresh_cells: u64,
    /// The most RC cells that an audit has found with a count above their number of references.
    pub pinned_cells: u64,
    /// The messages and bytes that the cluster has sent, by their index in `MESSAGE_KINDS`.
    pub traffic: Traffic,
    /// The entries of its export table at the end of the last run.
    pub exports_left: u64,
}

impl Processor {
    /// The figures of the whole cluster are with its first processor.
    pub(super) fn statistics(&mut self) -> Statistics {
        self.settle_account();
        let mut statistics = Statistics {
            reductions: self.reductions(),
            suspensions: self.context().suspensions,
            reclaimed: self.context().reclaimed,
            fresh_cells: self.fresh_cells(),
            ..self.statistics.clone()
        };
        if self.seat == 0 {
            (statistics.collections, statistics.peak_heap) = self.heap().figures();
            statistics.traffic =
                self.cluster.port.as_ref().map(|port| port.traffic()).unwrap_or_default();
        }
        statistics
    }
}
