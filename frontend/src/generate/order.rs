//! Orders the goals of a body so that built-ins run as soon as they can, and no sooner.

use kl1_syntax::Span;
use kl1b::PredicateName;

use super::values::{Value, Values};
use crate::clause::Placement;
use crate::collections::ShortVec;

/// A goal that the body forks.
pub struct Fork {
    pub callee: PredicateName,
    pub arguments: Vec<Value>,
    pub pragma: Option<(Placement, Value)>,
    pub role: Role,
    pub span: Span,
}

pub enum Role {
    Ordinary,
    /// A built-in of the library. It may run ahead of the ordinary goals.
    Library(Vec<Mode>),
    /// A built-in that the compiler wrote. It may also move behind the producers of its inputs.
    Compiled(Vec<Mode>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// The goal waits for the argument.
    Input,
    /// The goal passes the argument on without looking at it.
    Stored,
    Output,
}

impl Role {
    /// The role of a call, with the modes of a library built-in guessed from its name. A wrong
    /// guess costs a suspension and no more.
    pub fn of_call(callee: &PredicateName) -> Self {
        let name = callee.name.as_bytes();
        if !matches!(callee.module.as_bytes(), b"builtin" | b"generic")
            || matches!(name, b"print" | b"apply" | b"unbound" | b"generic")
        {
            return Self::Ordinary;
        }
        let arity = callee.arity as usize;
        let mode = |index| match name {
            b"merge" | b"new_merge" if index == 0 => Mode::Stored,
            b"merge" | b"new_merge" | b"current_node" => Mode::Output,
            b"split" if index + 2 >= arity => Mode::Output,
            _ if index == if name.starts_with(b"new_") { 0 } else { arity - 1 } => Mode::Output,
            _ => Mode::Input,
        };
        Self::Library((0..arity).map(mode).collect())
    }

    fn mode(&self, index: usize) -> Option<Mode> {
        match self {
            Self::Ordinary => None,
            Self::Library(modes) | Self::Compiled(modes) => modes.get(index).copied(),
        }
    }
}

impl Fork {
    fn arguments_with(&self, wanted: impl Fn(Option<Mode>) -> bool) -> impl Iterator<Item = Value> {
        let arguments = self.arguments.iter().enumerate();
        arguments.filter(move |&(index, _)| wanted(self.role.mode(index))).map(|(_, &value)| value)
    }
}

/// For each fresh variable, the goal that is taken to bind it: the first built-in that has it as
/// an output, or else the first goal that mentions it without waiting for it.
fn producers(forks: &[Fork], values: &Values) -> Vec<Option<usize>> {
    let mut producers = vec![None; values.contents.len()];
    for (index, fork) in forks.iter().enumerate() {
        for output in fork.arguments_with(|mode| mode == Some(Mode::Output)) {
            if values.is_fresh(output) {
                producers[output].get_or_insert(index);
            }
        }
    }
    for (index, fork) in forks.iter().enumerate() {
        let passive = |mode| matches!(mode, Some(Mode::Input | Mode::Stored));
        let mut pending: ShortVec<Value> = fork.arguments_with(|mode| !passive(mode)).collect();
        while let Some(value) = pending.pop() {
            if producers[value].is_none() {
                producers[value] = Some(index);
                pending.extend_from_slice(values.elements(value));
            }
        }
    }
    producers
}

/// Puts `forks`, which are in source order, in the order in which they are to run.
pub fn arrange(forks: Vec<Fork>, values: &Values) -> Vec<Fork> {
    // Only built-ins move.
    if forks.len() < 2 || forks.iter().all(|fork| matches!(fork.role, Role::Ordinary)) {
        return forks;
    }
    let producers = producers(&forks, values);
    let needs = |index: usize| {
        let inputs = forks[index].arguments_with(|mode| mode == Some(Mode::Input));
        let fresh = inputs.filter(|&input| values.is_fresh(input));
        fresh.filter_map(|input| producers[input]).filter(move |&producer| producer != index)
    };

    // A goal's rank is whether it stays behind the built-ins that move ahead, then its turn.
    let mut ranks: Vec<Option<(bool, usize)>> = vec![None; forks.len()];
    let mut waiting = vec![Vec::new(); forks.len()];
    let mut turn = 0;
    for next in 0..forks.len() {
        let mut ready = ShortVec::from_slice(&[next]);
        while let Some(index) = ready.pop() {
            if let Role::Compiled(_) = forks[index].role
                && let Some(producer) = needs(index).filter(|&each| ranks[each].is_none()).max()
            {
                waiting[producer].push(index);
                continue;
            }
            let ahead = !matches!(forks[index].role, Role::Ordinary)
                && needs(index).all(|producer| matches!(ranks[producer], Some((false, _))));
            ranks[index] = Some((!ahead, turn));
            turn += 1;
            waiting[index].sort_unstable();
            ready.extend(waiting[index].drain(..).rev());
        }
    }
    // Built-ins that wait for one another have no rank, and go last.
    let mut ranked: Vec<_> = ranks.into_iter().zip(forks).collect();
    ranked.sort_by_key(|(rank, _)| rank.unwrap_or((true, turn)));
    ranked.into_iter().map(|(_, fork)| fork).collect()
}
