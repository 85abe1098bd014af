//! A walk over one term that finds its unbound variables, and notices a cycle.

use super::{Term, View};
use crate::heap::Footprint;

/// Which parts of a term matter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// The cells of a list, without its elements.
    Spine,
    Whole,
}

pub(crate) enum Finding<'h> {
    Variable(Term<'h>),
    Cycle,
    /// The walk has taken all the steps that it was allowed.
    TooLarge,
}

/// A depth-first walk of a cyclic term goes down one path that repeats itself. So, as in Brent's
/// method, it is enough to compare each structure with its ancestor at the last power of two.
pub(crate) struct Walk<'h> {
    extent: Extent,
    /// The parts that are yet to be visited, each with its depth, from 1.
    pending: Vec<(Term<'h>, u64)>,
    ancestors: [Term<'h>; u64::BITS as usize],
    pub steps: usize,
    /// Where the cells that it reads are noted, if they are to be.
    pub footprint: Option<Box<Footprint>>,
}

impl<'h> Walk<'h> {
    pub fn new(term: Term<'h>, extent: Extent) -> Self {
        Self {
            extent,
            pending: vec![(term, 1)],
            ancestors: [Term::ZERO; _],
            steps: 0,
            footprint: None,
        }
    }

    /// Goes on to the next finding, if any, until `steps` is `most_steps`.
    pub fn next(&mut self, most_steps: usize) -> Option<Finding<'h>> {
        while self.steps < most_steps {
            let (term, depth) = self.pending.pop()?;
            let term = term.follow();
            self.steps += 1;
            if !term.has_cell() {
                continue;
            }
            if depth > 1 && self.ancestors[(depth - 1).ilog2() as usize].is(term) {
                return Some(Finding::Cycle);
            }
            if depth.is_power_of_two() {
                self.ancestors[depth.ilog2() as usize] = term;
            }
            if let Some(footprint) = &mut self.footprint {
                // SAFETY: a checked term is live.
                unsafe { footprint.note_term(term.word()) };
            }
            let deeper = |part| (part, depth + 1);
            match (term.view(), self.extent) {
                (View::Variable(variable), _) => return Some(Finding::Variable(variable)),
                (View::List(_, cdr), Extent::Spine) => self.pending.push(deeper(cdr)),
                (_, Extent::Spine) => {}
                (View::Vector(vector), _) => {
                    self.steps += vector.length();
                    self.pending.extend(vector.elements().into_iter().rev().map(deeper))
                }
                _ => {
                    self.steps += term.fields().len().saturating_sub(2);
                    self.pending.extend(term.fields().rev().map(deeper));
                }
            }
        }
        Some(Finding::TooLarge)
    }

    /// The memory that the walk holds.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.pending[..])
    }

    /// The parts that are yet to be visited, the next first.
    pub fn remaining(&self) -> impl Iterator<Item = Term<'h>> {
        self.pending.iter().rev().map(|&(term, _)| term)
    }
}

impl Term<'_> {
    /// Whether the term is seen to be ground within `fuel` of its parts, with no memory for the walk.
    pub(crate) fn is_small_and_ground(mut self, fuel: &mut usize) -> bool {
        while *fuel > 0 {
            *fuel -= 1;
            match self.view() {
                View::Variable(_) | View::Vector(_) => return false,
                View::List(car, cdr) if !car.has_cell() || car.is_small_and_ground(fuel) => {
                    self = cdr
                }
                View::List(..) => return false,
                View::Functor(_, mut fields) => {
                    return fields.all(|field| field.is_small_and_ground(fuel));
                }
                _ => return true,
            }
        }
        false
    }

    /// Whether the term is seen to end, as a list, within `cells` of its cells.
    pub(crate) fn is_short_list(mut self, cells: usize) -> bool {
        for _ in 0..cells {
            let Some((_, rest)) = self.as_list() else { return !self.is_unbound() };
            self = rest;
        }
        false
    }

    /// Whether a cycle is found within `most_steps` nodes.
    pub fn is_cyclic(self, most_steps: usize) -> bool {
        let mut walk = Walk::new(self, Extent::Whole);
        loop {
            match walk.next(most_steps) {
                Some(Finding::Variable(_)) => {}
                finding => return matches!(finding, Some(Finding::Cycle)),
            }
        }
    }
}
