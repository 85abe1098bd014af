//! The process management table of a module: the processes that are ready to start.
//!
//! Within a *branch* the deepest goes first, which keeps a search narrow. Branches take turns, so that a guard or a
//! recursion that never ends holds up no other.

use std::collections::VecDeque;

#[derive(Clone, Copy, Default)]
pub struct Rank {
    pub branch: u64,
    pub depth: u32,
}

#[derive(Default)]
pub struct Table {
    /// The branch whose turn it is first. Each has its processes after their depths, the shallowest first, and none is empty.
    branches: VecDeque<(u64, VecDeque<(u32, u32)>)>,
    spare: VecDeque<(u32, u32)>,
    count: usize,
}

impl Table {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn add(&mut self, Rank { branch, depth }: Rank, process: u32) {
        /// A branch that is not among the last to have had a turn gets a second place, rather than be searched for.
        const MOST_SEARCHED: usize = 32;
        let found =
            self.branches.iter().rev().take(MOST_SEARCHED).position(|(known, _)| *known == branch);
        if found.is_none() {
            self.branches.push_back((branch, std::mem::take(&mut self.spare)));
        }
        let place = self.branches.len() - 1 - found.unwrap_or(0);
        let processes = &mut self.branches[place].1;
        // Among equals the earlier goes first, as a clause on the left does.
        processes.insert(processes.partition_point(|&(other, _)| other < depth), (depth, process));
        self.count += 1;
    }

    /// The deepest process of the next branch. For another module it is the shallowest, which is likely to lead to the most work.
    pub fn take(&mut self, is_for_another: bool) -> Option<u32> {
        let (branch, mut processes) = self.branches.pop_front()?;
        let (_, process) =
            if is_for_another { processes.pop_front() } else { processes.pop_back() }?;
        if processes.is_empty() {
            self.spare = processes;
        } else {
            self.branches.push_back((branch, processes));
        }
        self.count -= 1;
        Some(process)
    }
}
