//! Shōens across clusters: foster-parents and weighted throw counts.
//!
//! **The invariant.** The weight that a shōen has given out is the sum of the weights of its
//! foster-parents and of its messages in transit. So it can end when that is 0, and not before.
//!
//! A foster-parent runs on a *lease* of reductions. Its request for one becomes a goal of the shōen,
//! which therefore waits like any other while that or an ancestor is stopped or has no resource.

use super::protocol::Warrant;
use super::table::{Foster, Phase, Table};
use super::{Decree, Petition, ShoenName, Shoens, Ticket};
use crate::abi::{Environment, Goal, MAX_PRIORITY, ShoenId, Store, Word};
use crate::goals::{Batch, Goals};
use crate::program::service;

const LONGEST_LEASE: u64 = 1 << 20;

impl Shoens {
    /// Grants a lease of the running goal's shōen to the foster-parent on `node`, and tells whether
    /// it had any reductions to give.
    pub fn grant(&self, goals: &Goals, node: u32) -> bool {
        let (id, mut table) = (goals.environment().shoen, self.table.lock());
        let Some(allowance) = table.allowance(id) else { return false };
        // Half, so that one foster-parent does not leave the others with nothing.
        let lease = (allowance / 2).clamp(1, LONGEST_LEASE);
        table.charge(id, 0, lease as i64);
        table.count_leases(id, 1);
        self.neighbours().courier.decree(node, table.name(id, self.node), Decree::Lease(lease));
        true
    }

    /// The weight that each foster-parent holds, and less that which each shōen has given out.
    pub fn weights(&self) -> Vec<(ShoenName, i128)> {
        let table = self.table.lock();
        let weight = |(id, shoen): (_, &super::table::Shoen)| {
            let held = shoen.foster.as_ref().map(|foster| foster.weight.into());
            (table.name(id, self.node), held.unwrap_or(-i128::from(shoen.given_out)))
        };
        table.iter().map(weight).collect()
    }

    /// The ticket for work of the current environment. If the foster-parent's weight cannot be split, it asks
    /// for more, and this gives a variable that is bound when that has come.
    pub fn ticket(&self, goals: &Goals) -> Result<Ticket, Word> {
        let Environment { priority, shoen: id } = goals.environment();
        if id == ShoenId::ROOT {
            return Ok(Ticket { priority: priority as u32, warrant: None });
        }
        let mut table = self.table.lock();
        let (name, record) = (table.name(id, self.node), &mut table[id]);
        let weight = match &mut record.foster {
            None => {
                record.given_out += self.neighbours().weight_unit;
                self.neighbours().weight_unit
            }
            Some(foster @ Foster { weight: 2.., .. }) => {
                let half = foster.weight / 2;
                foster.weight -= half;
                half
            }
            Some(foster) => {
                if !std::mem::replace(&mut foster.wants_weight, true) {
                    self.neighbours().courier.petition(name, Petition::Weight);
                }
                return Err(record.report);
            }
        };
        let priorities = (record.priorities.0 as u32, record.priorities.1 as u32);
        Ok(Ticket {
            priority: priority as u32,
            warrant: Some(Warrant { shoen: name, weight, priorities }),
        })
    }

    /// Takes the weight of a ticket, and makes `goal` ready in its environment.
    pub unsafe fn accept(
        &self,
        goals: &mut Goals,
        Ticket { priority, warrant }: Ticket,
        goal: Option<Goal>,
    ) -> Result<(), String> {
        let priority = i64::from(priority).min(MAX_PRIORITY);
        let Some(Warrant { shoen: name, weight, priorities: (lowest, highest) }) = warrant else {
            goal.inspect(|&goal| {
                goals.push_in(goal, Environment { priority, shoen: ShoenId::ROOT })
            });
            return Ok(());
        };
        if name.home as usize >= self.neighbours().clusters
            || weight == 0
            || lowest > highest
            || i64::from(highest) > MAX_PRIORITY
        {
            return Err("it names a shōen that cannot be".into());
        }
        self.change(goals, |goals, table| {
            let shoen = if name.home == self.node {
                table.take_back(name, weight)?
            } else {
                let supplied = goals.variable().marked();
                table
                    .foster(
                        name,
                        weight,
                        (lowest.into(), highest.into()),
                        (goals.image().raise(), supplied),
                    )
                    .ok_or("there are too many shōens")?
            };
            match goal {
                Some(goal) => table.make_ready(Batch::of(goal, Environment { priority, shoen })),
                None => table.settle(shoen),
            }
            Ok(())
        })
    }

    pub fn receive_petition(
        &self,
        goals: &mut Goals,
        from: u32,
        name: ShoenName,
        petition: Petition,
    ) -> Result<(), String> {
        self.change(goals, |goals, table| {
            let id = table.take_back(name, 0)?;
            if let Petition::Lease { ends_lease: true, .. }
            | Petition::Return { ends_lease: true, .. } = petition
            {
                table.count_leases(id, -1);
            }
            let decree = match petition {
                Petition::Lease { .. } if table.is_aborted(id) => Decree::Abort,
                Petition::Weight => {
                    table[id].given_out += self.neighbours().weight_unit;
                    Decree::Weight(self.neighbours().weight_unit)
                }
                Petition::Lease { reductions, .. } => {
                    table.spread_to(id, from);
                    table.charge(id, reductions, 0);
                    let grant = goals.image().companion(goals.image().raise(), &service::GRANT);
                    let environment = Environment { priority: table[id].priorities.1, shoen: id };
                    // SAFETY: the goal is new, and its argument is a constant.
                    table.make_ready(unsafe {
                        Batch::of(
                            goals.goal_with(grant, &[Word::integer(from.into())]),
                            environment,
                        )
                    });
                    return Ok(());
                }
                Petition::Return { weight, unused, reductions, .. } => {
                    table.take_back(name, weight)?;
                    table.reopen_exhausted(id);
                    table.charge(id, reductions, -(unused.min(LONGEST_LEASE) as i64));
                    table.settle(id);
                    return Ok(());
                }
            };
            self.neighbours().courier.decree(from, name, decree);
            Ok(())
        })
    }

    /// Obeys a decree, and gives the shōens that it has aborted.
    pub fn receive_decree(
        &self,
        goals: &mut Goals,
        name: ShoenName,
        decree: Decree,
    ) -> Vec<ShoenId> {
        self.change(goals, |goals, table| {
            match (table.foster_of(name), decree) {
                (Some(id), Decree::Abort) if table[id].phase == Phase::Running => {
                    return table.abort(id);
                }
                // SAFETY: the words of the table are roots.
                (Some(id), decree) => unsafe { self.obey(goals, table, id, decree) },
                // The foster-parent has ended since it asked.
                (None, Decree::Weight(weight)) => {
                    let petition =
                        Petition::Return { weight, unused: 0, reductions: 0, ends_lease: false };
                    self.neighbours().courier.petition(name, petition);
                }
                (None, _) => {}
            }
            Vec::new()
        })
    }

    unsafe fn obey(&self, goals: &mut Goals, table: &mut Table, id: ShoenId, decree: Decree) {
        let record = &mut table[id];
        let Some(foster) = &mut record.foster else { return };
        match decree {
            Decree::Lease(lease) => {
                foster.has_lease = true;
                table.add_resource(id, lease.min(LONGEST_LEASE) as i64);
            }
            Decree::Weight(weight) => {
                (foster.weight, foster.wants_weight) =
                    (foster.weight.saturating_add(weight), false);
                let supplied = std::mem::replace(&mut record.report, goals.variable().marked());
                let report = goals.image().companion(goals.image().raise(), &service::REPORT);
                table.make_ready(Batch::of(
                    goals.goal_with(report, &[supplied, Word::NIL]),
                    Environment::MAIN,
                ));
            }
            Decree::Revoke => self.return_lease(id, table),
            Decree::Recall => {
                foster.is_recalled = foster.has_lease;
                table.heed_recall(id);
            }
            Decree::Abort => {}
        }
    }
}
