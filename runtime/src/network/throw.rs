//! `%throw`: sending a goal to another cluster.

use super::codec::Encoded;
use super::message::{Message, WireProcedure};
use super::wire::Terms;
use super::{Exchange, Tables};
use crate::abi::Goal;
use crate::goals::Exception;
use crate::program::Record;
use crate::program::service::Service;
use crate::shoen::Ticket;

impl Exchange<'_> {
    /// Sends a body goal to a node, which is taken modulo the number of clusters.
    pub unsafe fn throw(&mut self, goal: Goal, node: i64) {
        let node = node.rem_euclid(self.port.clusters as i64) as u32;
        if node == self.port.node || !self.port.is_open() {
            return self.enqueue(goal);
        }
        match self.port.shoens.ticket(self.goals) {
            Ok(ticket) => self.with_tables(|this, tables| {
                let procedure = this.encode_procedure(goal.procedure());
                if this.counts_references() {
                    // An RC cell whose count has come down to 1 would hide that a path is the last.
                    for (index, argument) in goal.arguments().enumerate() {
                        goal.set_argument(index, this.skip_own_cells(argument));
                    }
                }
                if let Some(Encoded { terms: arguments, .. }) =
                    this.encode(tables, goal.arguments())
                {
                    this.port.send(node, &Message::Throw { ticket, procedure, arguments });
                }
                this.free_goal(goal);
            }),
            Err(supplied) => {
                let later = self.throwing_goal(goal, node, supplied);
                self.enqueue(later);
            }
        }
    }

    pub(super) unsafe fn receive_throw(
        &mut self,
        tables: &mut Tables,
        ticket: Ticket,
        procedure: &WireProcedure,
        arguments: &Terms,
    ) -> Result<(), String> {
        let procedure = self.decode_procedure(procedure)?;
        let arguments = self.decode(tables, arguments, procedure.arity)?;
        // Of the runtime's own goals only a fault travels, from a foster-parent to its shōen.
        match procedure.native().and_then(|native| native.body()) {
            None => {}
            Some(Service::Raise) if Exception::of(self, &arguments).is_some() => {}
            Some(_) => return Err("it throws a goal of the runtime's own".into()),
        }
        let goal = self.goal_with(procedure, &arguments);
        self.port.shoens.accept(self.goals, ticket, Some(goal))
    }
}
