//! The allocation of a body's registers, each of which is free again after its last use.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use kl1b::Reg;

use super::values::{Value, Values};

#[derive(Default)]
pub struct Registers {
    /// The register of each value that has been made.
    pub homes: Vec<Option<Reg>>,
    /// The register that each argument of the executed goal must end up in.
    destinations: Vec<Option<Reg>>,
    /// The uses that each register has left.
    remaining: Vec<u32>,
    /// The registers below this are kept for the arguments of the executed goal.
    reserved: u32,
    /// The registers that are not reserved and have no use left, lowest first.
    free: BinaryHeap<Reverse<Reg>>,
}

impl Registers {
    /// Begins a body whose guard has assigned `assigned` registers, and has each of `given` in one.
    /// `arguments` are those of the goal that the body executes.
    pub fn restart(
        &mut self,
        values: &Values,
        assigned: usize,
        given: &[(Value, Reg)],
        arguments: &[Value],
    ) {
        refill(&mut self.homes, values.contents.len(), None);
        refill(&mut self.destinations, values.contents.len(), None);
        refill(&mut self.remaining, assigned.max(arguments.len()), 0);
        self.reserved = arguments.len() as u32;
        for (&value, at) in arguments.iter().zip(0..) {
            self.destinations[value] = Some(Reg(at));
        }
        for &(value, reg) in given {
            self.homes[value] = Some(reg);
            self.remaining[reg.0 as usize] += values.uses[value];
        }
        self.free.clear();
        let unused = (self.reserved..self.count() as u32)
            .filter(|&index| self.remaining[index as usize] == 0);
        self.free.extend(unused.map(|index| Reverse(Reg(index))));
    }

    /// How many registers the clause has needed so far.
    pub fn count(&self) -> usize {
        self.remaining.len()
    }

    /// A free register, which is the reserved one `wanted` if that is free.
    pub fn allocate(&mut self, wanted: Option<Reg>, uses: u32) -> Reg {
        let reg = wanted
            .filter(|reg| self.remaining[reg.0 as usize] == 0)
            .or_else(|| self.free.pop().map(|Reverse(reg)| reg))
            .unwrap_or_else(|| {
                self.remaining.push(0);
                Reg(self.remaining.len() as u32 - 1)
            });
        self.remaining[reg.0 as usize] = uses;
        reg
    }

    pub fn allocate_home(&mut self, value: Value, uses: u32) -> Reg {
        let reg = self.allocate(self.destinations[value], uses);
        self.homes[value] = Some(reg);
        reg
    }

    /// Counts one use of `reg`.
    pub fn release(&mut self, reg: Reg) {
        self.remaining[reg.0 as usize] -= 1;
        if self.remaining[reg.0 as usize] == 0 && reg.0 >= self.reserved {
            self.free.push(Reverse(reg));
        }
    }
}

fn refill<T: Clone>(table: &mut Vec<T>, length: usize, value: T) {
    table.clear();
    table.resize(length, value);
}
