//! The structures that a message reaches by several paths: those on a cycle, and shared ones. They are
//! sent once, under a label.
//!
//! A table of every structure would slow all messages down. So a first walk watches one structure at a
//! time, by Brent's method, and the table is made only if that one comes again.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::abi::{Cell, Kind, Word};
use crate::term::elements;

/// A shared term of no more nodes is cheaper to send again than to look for.
const SMALL_NODES: usize = 16;

/// How a structure is to be encoded.
pub(super) enum Occurrence {
    Plain,
    /// In full, under this label.
    First(u32),
    /// As its label.
    Later(u32),
}

#[derive(Default)]
pub(super) struct Repeats {
    /// Each structure that repeats, with its label once it has one.
    known: FxHashMap<Cell, Option<u32>>,
    labels: u32,
}

impl Repeats {
    /// Those among the first `nodes` nodes of `terms`.
    pub unsafe fn find(terms: &[Word], nodes: usize) -> Self {
        let mut repeats = Self::default();
        if has_large_repeat(terms, nodes) {
            let mut seen = FxHashSet::default();
            walk(terms, nodes, |structure| {
                let is_new = seen.insert(structure.cell());
                if !is_new {
                    repeats.known.insert(structure.cell(), None);
                }
                is_new
            });
        }
        repeats
    }

    /// Is told of each term in the order of encoding.
    #[inline(always)]
    pub unsafe fn meet(&mut self, term: Word) -> Occurrence {
        if self.known.is_empty() {
            return Occurrence::Plain;
        }
        let term = Some(term.follow()).filter(|term| term.is_pointer());
        match term.and_then(|term| self.known.get_mut(&term.cell())) {
            None => Occurrence::Plain,
            Some(Some(label)) => Occurrence::Later(*label),
            Some(label) => {
                self.labels += 1;
                Occurrence::First(*label.insert(self.labels - 1))
            }
        }
    }
}

/// Goes through about `nodes` nodes at most, in the order of encoding, but not into a structure that
/// `enters` refuses. Tells whether that was all.
#[inline(always)]
unsafe fn walk(terms: &[Word], mut nodes: usize, mut enters: impl FnMut(Word) -> bool) -> bool {
    let (mut pending, mut terms) = (Vec::new(), terms.iter().copied());
    let mut next = None;
    while let Some(term) = next.take().or_else(|| pending.pop()).or_else(|| terms.next()) {
        if nodes == 0 {
            return false;
        }
        let (term, room) = (term.follow(), nodes);
        nodes -= 1;
        let meet = |element: Word| {
            if !element.is_pointer() {
                nodes = nodes.saturating_sub(1);
            } else if let Some(later) = next.replace(element) {
                pending.push(later);
            }
        };
        if term.is_list() || term.has_header(Kind::Functor) {
            if enters(term) {
                term.fields().rev().for_each(meet);
            }
        } else if term.has_header(Kind::Vector) && enters(term) {
            elements(term).into_iter().take(room).rev().for_each(meet);
        }
    }
    nodes > 0
}

/// Whether a structure that is not small is seen to come again.
unsafe fn has_large_repeat(terms: &[Word], nodes: usize) -> bool {
    let (mut watched, mut has_repeat) = (None, false);
    // Small structures are passed over in ever longer strides, so that no period of a cycle hides it.
    let (mut window, mut stride, mut left) = (SMALL_NODES, 0, SMALL_NODES);
    walk(terms, nodes, |structure| {
        has_repeat |= watched == Some(structure.cell());
        left -= 1;
        if left == 0 && is_small(structure) {
            stride += 1;
            left = stride;
        } else if left == 0 {
            (watched, left, window) = (Some(structure.cell()), window, 2 * window);
        }
        !has_repeat
    });
    has_repeat
}

#[inline(never)]
unsafe fn is_small(structure: Word) -> bool {
    walk(&[structure], SMALL_NODES, |_| true)
}
