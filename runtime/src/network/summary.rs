//! A cluster's heap as far as other clusters matter: which imports its own roots lead to, and which
//! each of its exports does.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Tables;
use super::message::Access;
use crate::abi::{Cell, Word};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Holding {
    pub node: u32,
    pub access: Access,
    /// A goal or another root of the holder leads to it.
    pub is_rooted: bool,
    pub has_zero_access: bool,
}

/// A graph whose vertices are numbered from 0: the exports, then the imports, then the *junctions*.
/// Those are the cells at which paths from exports meet, which keeps the graph as small as the heap.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    /// Each entry with all the weight that it has given out.
    pub exports: Vec<Access>,
    pub imports: Vec<Holding>,
    pub junctions: u32,
    pub edges: Vec<(u32, u32)>,
    /// The zero accesses that the cluster has sent less those that it has received, wrapping.
    pub zero_accesses: u64,
    /// How many cells were visited to make it.
    pub cells: u64,
}

#[derive(Clone, Copy)]
enum Visit {
    Rooted,
    /// Only exports lead to the cell, and by one path so far.
    Once,
    Vertex(u32),
}

/// Goes through all that `pending` leads to, but not beyond a term that `enters` refuses.
unsafe fn trace(pending: &mut Vec<Word>, mut enters: impl FnMut(Word) -> bool) {
    while let Some(term) = pending.pop().map(|term| term.follow()) {
        if term.is_pointer() && enters(term) {
            pending.extend(term.raw_fields().filter(|field| field.is_pointer()));
        }
    }
}

impl Summary {
    /// `roots` are all but those of the tables. Every other processor must be paused or idle.
    pub unsafe fn new(tables: &Tables, mut roots: Vec<Word>) -> Self {
        let imports =
            || tables.imports.iter().filter_map(|(_, import)| Some((import, import.variable?)));
        let mut visits: FxHashMap<Cell, Visit> = FxHashMap::default();
        if !tables.imports.is_empty() {
            let awaited = imports().filter(|(import, _)| import.is_being_read);
            roots.extend(awaited.map(|(_, variable)| variable));
            trace(&mut roots, |term| visits.insert(term.cell(), Visit::Rooted).is_none());
        }
        let mut summary = Self { zero_accesses: tables.zero_accesses, ..Self::default() };
        let mut terms = Vec::new();
        for (entry, export) in tables.exports.iter().filter(|(_, export)| !export.is_cut) {
            summary.exports.push(Access { entry: entry as u32, weight: export.weight });
            terms.push(export.term);
        }
        for (vertex, (import, variable)) in (terms.len() as u32..).zip(imports()) {
            let visit = visits.entry(variable.cell()).or_insert(Visit::Vertex(vertex));
            summary.imports.push(Holding {
                node: import.reference.node,
                access: import.reference.access,
                is_rooted: matches!(visit, Visit::Rooted),
                has_zero_access: import.has_zero_access,
            });
        }
        if summary.imports.iter().any(|import| !import.is_rooted) {
            summary.connect(&terms, &mut visits);
        }
        Self { cells: visits.len() as u64, ..summary }
    }

    /// Finds the junctions and the edges that the exported `terms` lead to.
    unsafe fn connect(&mut self, terms: &[Word], visits: &mut FxHashMap<Cell, Visit>) {
        let first_junction = (self.exports.len() + self.imports.len()) as u32;
        let (mut junctions, mut pending) = (Vec::new(), terms.to_vec());
        trace(&mut pending, |term| match visits.get_mut(&term.cell()) {
            None => visits.insert(term.cell(), Visit::Once).is_none(),
            Some(visit @ Visit::Once) => {
                *visit = Visit::Vertex(first_junction + junctions.len() as u32);
                junctions.push(term);
                false
            }
            Some(_) => false,
        });
        self.junctions = junctions.len() as u32;
        let mut leave = |from: u32, pending: &mut Vec<Word>| {
            trace(pending, |term| match visits.get(&term.cell()) {
                Some(&Visit::Vertex(to)) => {
                    self.edges.push((from, to));
                    false
                }
                visit => matches!(visit, Some(Visit::Once)),
            })
        };
        for (vertex, &term) in (0..).zip(terms) {
            pending.push(term);
            leave(vertex, &mut pending);
        }
        for (vertex, junction) in (first_junction..).zip(junctions) {
            pending.extend(junction.raw_fields());
            leave(vertex, &mut pending);
        }
    }

    pub fn vertices(&self) -> usize {
        self.exports.len() + self.imports.len() + self.junctions as usize
    }

    /// Whether one that has come in a packet is a graph, with its exports and edges in order.
    pub fn is_well_formed(&self) -> bool {
        self.junctions as usize <= self.edges.len()
            && self.exports.is_sorted_by(|one, next| one.entry < next.entry)
            && self.edges.is_sorted_by_key(|&(from, _)| from)
            && self.edges.iter().all(|&(from, to)| (from.max(to) as usize) < self.vertices())
    }

    /// The vertex of an export entry.
    pub fn export(&self, entry: u32) -> Option<usize> {
        self.exports.binary_search_by_key(&entry, |export| export.entry).ok()
    }

    /// The import that a vertex is, if it is one.
    pub fn import(&self, vertex: usize) -> Option<&Holding> {
        self.imports.get(vertex.checked_sub(self.exports.len())?)
    }

    pub fn successors(&self, vertex: usize) -> impl Iterator<Item = usize> {
        let first = self.edges.partition_point(|&(from, _)| (from as usize) < vertex);
        let own = self.edges[first..].iter().take_while(move |&&(from, _)| from as usize == vertex);
        own.map(|&(_, to)| to as usize)
    }
}
