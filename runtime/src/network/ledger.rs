//! The two invariants of weights, for a simulation to check between steps.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::message::{Access, Message};
use super::wire::{self, Terms};
use super::{Port, packet};
use crate::shoen::{Decree, Petition, ShoenName, Ticket, Weight};

#[derive(Debug, PartialEq, Eq, Hash)]
enum Account {
    /// A cluster and an entry of its export table.
    Export(u32, u32),
    Shoen(ShoenName),
}

#[derive(Default)]
struct Balances(FxHashMap<Account, i128>);

impl Balances {
    fn add(&mut self, account: Account, weight: impl Into<i128>) {
        *self.0.entry(account).or_default() += weight.into();
    }

    fn access(&mut self, node: u32, Access { entry, weight }: Access) {
        self.add(Account::Export(node, entry), weight);
    }

    fn contents(&mut self, ticket: Option<Ticket>, terms: &Terms) {
        ticket
            .and_then(|ticket| ticket.warrant)
            .inspect(|warrant| self.add(Account::Shoen(warrant.shoen), warrant.weight));
        for reference in terms.references() {
            self.access(reference.node, reference.access);
        }
    }

    fn messages(&mut self, to: u32, bytes: &[u8]) {
        for message in wire::values(bytes).flatten() {
            match message {
                Message::Throw { ticket, arguments, .. } => self.contents(Some(ticket), &arguments),
                Message::Read { target, .. } | Message::Release(target) => self.access(to, target),
                Message::AnswerValue { value, rest, .. } => {
                    self.contents(None, &value);
                    rest.inspect(|rest| self.access(rest.node, rest.access));
                }
                Message::Unify(unification) => {
                    self.access(to, unification.target);
                    self.contents(Some(unification.ticket), &unification.value);
                }
                Message::Petition(name, Petition::Return { weight, .. })
                | Message::Decree(name, Decree::Weight(weight)) => {
                    self.add(Account::Shoen(name), weight);
                }
                _ => {}
            }
        }
    }
}

/// A view of the weights in every cluster of a machine.
pub struct Ledger(Vec<Arc<Port>>);

impl Ledger {
    pub(crate) fn new(ports: Vec<Arc<Port>>) -> Self {
        Self(ports)
    }

    /// Checks that each export entry and each shōen has given out what is held of it, given the
    /// packets in transit with their receivers. Every processor must be waiting. Gives the number of
    /// entries and shōens that have given out anything.
    pub fn check<'a>(
        &self,
        in_transit: impl IntoIterator<Item = (usize, &'a [u8])>,
    ) -> Result<usize, String> {
        let mut balances = Balances::default();
        let owed = |weight: Weight| -i128::from(weight);
        for (to, bytes) in in_transit {
            packet::open(bytes).inspect(|(_, messages)| balances.messages(to as u32, messages));
        }
        for port in &self.0 {
            let (node, tables) = (port.node, port.tables.lock());
            tables.exports.iter().for_each(|(entry, export)| {
                balances.add(Account::Export(node, entry as u32), owed(export.weight))
            });
            tables.imports.iter().for_each(|(_, import)| {
                balances.access(import.reference.node, import.reference.access)
            });
            for (name, weight) in port.shoens.weights() {
                balances.add(Account::Shoen(name), weight);
            }
            port.link()
                .held_messages(node as usize)
                .for_each(|(to, messages)| balances.messages(to as u32, messages));
        }
        match balances.0.iter().find(|(_, balance)| **balance != 0) {
            Some((account, balance)) => Err(format!("{account:?} is out by {balance}")),
            None => Ok(balances.0.len()),
        }
    }
}
