//! What processes say to one another before and after a run.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{self, Message};
use super::{Port, wire};
use crate::goals::Outcome;

const NAP: Duration = Duration::from_micros(100);

impl Port {
    /// Compares the program's hash with that of every other process, before a run.
    pub(crate) fn greet(&self, hash: u64) -> Result<(), Outcome> {
        let hash = hash
            ^ (u64::from(self.common_atoms.load(Relaxed)) << 32
                | u64::from(self.common_procedures.load(Relaxed)));
        self.broadcast(&Message::Hello(hash));
        let mut differing = None;
        self.hear_from_all(|from, message| match message {
            Message::Hello(other) => {
                differing = differing.or((other != hash).then_some(from));
                true
            }
            _ => false,
        })?;
        let complaint = |other| {
            format!(
                "rank {other} has another program, other options or another version than rank {}",
                self.node
            )
        };
        differing.map_or(Ok(()), |other| Err(Outcome::Network(complaint(other))))
    }

    /// Tells the other processes that the run has ended, and waits until no packet of it is in
    /// transit. Gives the `own` figures of every process, in their order.
    pub fn part<T: Serialize + DeserializeOwned>(&self, outcome: &Outcome, own: &[T]) -> Vec<T> {
        let mut all = vec![Vec::new(); self.clusters];
        own.iter().for_each(|each| wire::append(&mut all[self.node as usize], each));
        self.broadcast(&Message::Halt(outcome.clone().into()));
        self.broadcast(&Message::Goodbye(all[self.node as usize].clone()));
        // The run has its outcome already.
        let _ = self.hear_from_all(|from, message| match message {
            Message::Goodbye(figures) => {
                all[from] = figures;
                true
            }
            _ => false,
        });
        all.iter().flat_map(|figures| wire::values(figures).flatten()).collect()
    }

    /// Reads each other cluster's packets up to the one that holds a message that `is_awaited`. Later
    /// ones are kept for the run.
    fn hear_from_all(
        &self,
        mut is_awaited: impl FnMut(usize, Message) -> bool,
    ) -> Result<(), Outcome> {
        let mut link = self.link();
        link.flush();
        let parting = std::mem::take(&mut link.parting);
        link.put_back(parting);
        let (mut heard, mut later, mut result) = (vec![self.node as usize], Vec::new(), Ok(()));
        while heard.len() < self.clusters {
            match link.receive() {
                None => std::thread::sleep(NAP),
                Some((from, packet)) if heard.contains(&from) => later.push((from, packet)),
                Some((from, packet)) => {
                    for message in message::decode(&packet[1..]) {
                        let message =
                            message.map_err(|cause| result = Err(super::undecodable(from, &cause)));
                        if message.is_err()
                            || message.is_ok_and(|message| is_awaited(from, message))
                        {
                            heard.push(from);
                            break;
                        }
                    }
                }
            }
        }
        link.put_back(later);
        result
    }
}
