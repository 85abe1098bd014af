//! Goals and shōens across clusters: `%throw`, foster-parents and weighted throw counts.
//!
//! **The invariant.** The weight that a shōen has given out is the sum of the weights of its
//! foster-parents and of its messages in transit. So it can end when that is 0, and not before.
//!
//! A foster-parent runs on a *lease* of reductions. Its request for one becomes a goal of the shōen,
//! which therefore waits like any other while that or an ancestor is stopped or has no resource.

use super::Tables;
use super::message::{Decree, Message, Petition, ShoenName, Ticket, Warrant, WireProcedure};
use super::wire::Terms;
use crate::abi::{Environment, Goal, MAX_PRIORITY, ShoenId, Word};
use crate::library::Done;
use crate::schedule::Batch;
use crate::shoen::{Foster, Phase, Shoens};
use crate::{Native, Processor, Stop, Store};

const LONGEST_LEASE: u64 = 1 << 20;

/// Throws a goal, given as its predicate and a vector, to a node once the last argument is bound.
static THROW: Native = Native::new("$runtime", "throw", "???+", |pe, arguments| {
    let goal =
        pe.goal_with(pe.image.procedure(arguments[0].payload() as u32), &arguments[1].elements());
    pe.enqueue_to_node(goal, arguments[2].integer_value());
    Ok(())
})
.showing(3);

static GRANT: Native = Native::new("$runtime", "grant", "?", grant);

fn grant(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let id = pe.environment().shoen;
    let mut shoens = pe.cluster.shoens.lock();
    // Half, so that one foster-parent does not leave the others with nothing.
    let lease = (shoens.allowance(id).ok_or(Stop::Again)? / 2).clamp(1, LONGEST_LEASE);
    shoens.charge(id, 0, lease as i64);
    shoens[id].leases_out += 1;
    pe.send(
        arguments[0].integer_value() as u32,
        &Message::Decree(shoens.name(id, pe.node()), Decree::Lease(lease)),
    );
    drop(shoens);
    // The allowance of this slice has shrunk.
    pe.interrupt();
    Ok(())
}

impl Processor {
    /// For work of the current environment. If the foster-parent's weight cannot be split, it asks
    /// for more, and this gives a variable that is bound when that has come.
    pub(super) fn ticket(&mut self) -> Result<Ticket, Word> {
        let Environment { priority, shoen: id } = self.environment();
        if id == ShoenId::ROOT {
            return Ok(Ticket { priority: priority as u32, warrant: None });
        }
        let mut shoens = self.cluster.shoens.lock();
        let (name, record) = (shoens.name(id, self.node()), &mut shoens[id]);
        let weight = match &mut record.foster {
            None => {
                record.given_out += self.settings.weight_unit;
                self.settings.weight_unit
            }
            Some(foster @ Foster { weight: 2.., .. }) => {
                let half = foster.weight / 2;
                foster.weight -= half;
                half
            }
            Some(foster) => {
                if !std::mem::replace(&mut foster.wants_weight, true) {
                    self.send(name.home, &Message::Petition(name, Petition::Weight));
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

    /// A goal that throws `goal` to `node` once `ready` is bound.
    pub(crate) fn throwing_goal(&mut self, goal: Goal, node: u32, ready: Word) -> Goal {
        let (procedure, arguments) = (goal.procedure(), goal.arguments().collect::<Vec<_>>());
        let arguments = [
            Word::predicate(procedure.number),
            self.vector(&arguments),
            Word::integer(node.into()),
            ready,
        ];
        self.free_goal(goal);
        self.goal_with(self.image.companion(procedure, &THROW), &arguments)
    }

    /// The node is taken modulo the number of clusters.
    pub fn enqueue_to_node(&mut self, goal: Goal, node: i64) {
        let node = node.rem_euclid(self.settings.clusters as i64) as u32;
        if node == self.node() || !self.network.is_open {
            return self.enqueue(goal);
        }
        match self.ticket() {
            Ok(ticket) => self.with_tables(|pe, tables| {
                let (procedure, arguments) = (
                    pe.encode_procedure(goal.procedure()),
                    pe.encode(tables, goal.arguments()).terms,
                );
                pe.send(node, &Message::Throw { ticket, procedure, arguments });
                pe.free_goal(goal);
            }),
            Err(supplied) => {
                let later = self.throwing_goal(goal, node, supplied);
                self.enqueue(later);
            }
        }
    }

    pub(super) fn receive_throw(
        &mut self,
        tables: &mut Tables,
        ticket: Ticket,
        procedure: &WireProcedure,
        arguments: &Terms,
    ) -> Result<(), String> {
        let procedure = self.decode_procedure(procedure)?;
        let arguments = self.decode(tables, arguments, procedure.arity)?;
        if procedure.native().is_some() && !self.may_be_thrown(procedure, &arguments) {
            return Err("it throws a goal of the runtime's own".into());
        }
        let goal = self.goal_with(procedure, &arguments);
        self.accept(ticket, Some(goal))
    }

    /// Takes the weight of a ticket, and makes `goal` ready in its environment.
    pub(super) fn accept(
        &mut self,
        Ticket { priority, warrant }: Ticket,
        goal: Option<Goal>,
    ) -> Result<(), String> {
        let priority = i64::from(priority).min(MAX_PRIORITY);
        let Some(Warrant { shoen: name, weight, priorities: (lowest, highest) }) = warrant else {
            goal.inspect(|&goal| {
                self.push_in(goal, Environment { priority, shoen: ShoenId::ROOT })
            });
            return Ok(());
        };
        if name.home as usize >= self.settings.clusters
            || weight == 0
            || lowest > highest
            || i64::from(highest) > MAX_PRIORITY
        {
            return Err("it names a shōen that cannot be".into());
        }
        self.with_shoens(|pe, shoens| {
            let shoen = if name.home == pe.node() {
                shoens.take_back(name, weight)?
            } else {
                let supplied = pe.variable().marked();
                shoens
                    .foster(
                        name,
                        weight,
                        (lowest.into(), highest.into()),
                        (pe.image.raise, supplied),
                    )
                    .ok_or("there are too many shōens")?
            };
            match goal {
                Some(top) => {
                    top.set_next(None);
                    shoens.count(shoen, 1, 0);
                    shoens
                        .released
                        .push(Batch { environment: Environment { priority, shoen }, top });
                }
                None => shoens.settle(shoen),
            }
            Ok(())
        })
    }

    pub(super) fn receive_petition(
        &mut self,
        from: u32,
        name: ShoenName,
        petition: Petition,
    ) -> Result<(), String> {
        self.with_shoens(|pe, shoens| {
            let id = shoens.take_back(name, 0)?;
            if let Petition::Lease { ends_lease: true, .. }
            | Petition::Return { ends_lease: true, .. } = petition
            {
                shoens[id].leases_out = shoens[id].leases_out.saturating_sub(1);
            }
            let decree = match petition {
                Petition::Lease { .. } if shoens.is_aborted(id) => Decree::Abort,
                Petition::Weight => {
                    shoens[id].given_out += pe.settings.weight_unit;
                    Decree::Weight(pe.settings.weight_unit)
                }
                Petition::Lease { reductions, .. } => {
                    shoens[id].foster_nodes.insert(from);
                    shoens.charge(id, reductions, 0);
                    let top = pe.goal_with(
                        pe.image.companion(pe.image.raise, &GRANT),
                        &[Word::integer(from.into())],
                    );
                    top.set_next(None);
                    shoens.count(id, 1, 0);
                    shoens.released.push(Batch {
                        environment: Environment { priority: shoens[id].priorities.1, shoen: id },
                        top,
                    });
                    return Ok(());
                }
                Petition::Return { weight, unused, reductions, .. } => {
                    shoens.take_back(name, weight)?;
                    shoens.charge(id, reductions, -(unused.min(LONGEST_LEASE) as i64));
                    shoens
                        .lineage(id)
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|each| shoens.release_held(each));
                    shoens.settle(id);
                    return Ok(());
                }
            };
            pe.send(from, &Message::Decree(name, decree));
            Ok(())
        })
    }

    pub(super) fn receive_decree(&mut self, from: u32, name: ShoenName, decree: Decree) {
        let aborted = self.with_shoens(|pe, shoens| {
            match (shoens.foster_of(name), decree) {
                (Some(id), Decree::Abort) if shoens[id].phase == Phase::Running => {
                    return shoens.abort(id);
                }
                (Some(id), decree) => pe.obey(shoens, id, decree),
                // It has ended since it asked.
                (None, Decree::Weight(weight)) => {
                    pe.send(
                        from,
                        &Message::Petition(
                            name,
                            Petition::Return {
                                weight,
                                unused: 0,
                                reductions: 0,
                                ends_lease: false,
                            },
                        ),
                    );
                }
                (None, _) => {}
            }
            Vec::new()
        });
        self.wake_parked(&aborted);
        self.cluster.team.alert();
    }

    fn obey(&mut self, shoens: &mut Shoens, id: ShoenId, decree: Decree) {
        let record = &mut shoens[id];
        let Some(foster) = &mut record.foster else { return };
        match decree {
            Decree::Lease(lease) => {
                foster.has_lease = true;
                record.resource = Some(
                    record
                        .resource
                        .unwrap_or(0)
                        .max(0)
                        .saturating_add(lease.min(LONGEST_LEASE) as i64),
                );
                record.told_of_exhaustion = false;
                shoens.release_held(id);
            }
            Decree::Weight(weight) => {
                (foster.weight, foster.wants_weight) =
                    (foster.weight.saturating_add(weight), false);
                let supplied = std::mem::replace(&mut record.report, self.variable().marked());
                let top = self.goal_with(
                    self.image.companion(self.image.raise, &crate::shoen::REPORT),
                    &[supplied, Word::NIL],
                );
                top.set_next(None);
                shoens.released.push(Batch { environment: Environment::MAIN, top });
            }
            Decree::Revoke => self.return_lease(id, shoens),
            Decree::Recall => {
                foster.is_recalled = foster.has_lease;
                shoens.heed_recall(id);
            }
            Decree::Abort => {}
        }
    }
}
