//! Which paths were read from which, at any depth.
//!
//! The arguments and the `read_*` instructions of a predicate form a forest. Numbered in preorder,
//! everything read from a structure is one range of numbers, so a Fenwick tree answers "did this
//! happen above or below here?" in logarithmic time, however long a list the guard takes apart.

use crate::{Predicate, Product, Role};

/// A node of the forest. Its descendants are the numbers between `number` and `end`.
#[derive(Clone, Copy)]
pub(super) struct Place {
    number: u32,
    end: u32,
    has_parent: bool,
}

impl Place {
    fn has_children(self) -> bool {
        self.end > self.number + 1
    }

    /// Whether there is a node that an event here matters to.
    pub fn is_noticed(self, event: Event) -> bool {
        match event {
            Event::Structure(_) => self.has_children(),
            Event::Element(_) => self.has_parent,
        }
    }
}

/// Something that happened to a structure, and matters to all that was read from it.
#[derive(Clone, Copy)]
pub(super) enum Above {
    Indexed,
    PassedUnmarked,
    PassedMarked,
}

/// Something that happened to an element, and matters to all that it was read from.
#[derive(Clone, Copy)]
pub(super) enum Below {
    UsedUnmarked = Above::PassedMarked as isize + 1,
    UsedMarked,
}

const EVENT_KINDS: usize = Below::UsedMarked as usize + 1;

#[derive(Clone, Copy)]
pub(super) enum Event {
    Structure(Above),
    Element(Below),
}

pub(super) struct Lineage {
    arity: usize,
    /// The arguments, then the `read_*` instructions in the order of the code.
    places: Vec<Place>,
    reads_seen: usize,
    /// One Fenwick tree for each kind of event.
    counts: Vec<[i32; EVENT_KINDS]>,
}

impl Lineage {
    pub fn new(predicate: &Predicate) -> Self {
        let places = number_in_preorder(&parents(predicate));
        let counts = vec![[0; EVENT_KINDS]; places.len()];
        Self { arity: predicate.name.arity as usize, places, reads_seen: 0, counts }
    }

    pub fn argument(&self, index: u32) -> Place {
        self.places[index as usize]
    }

    /// The place of the next `read_*` instruction. The walk meets them in the order of the code.
    pub fn next_read(&mut self) -> Place {
        self.reads_seen += 1;
        self.places[self.arity + self.reads_seen - 1]
    }

    /// Counts an event with a `change` of 1, and takes it back with -1.
    pub fn count(&mut self, place: Place, event: Event, change: i32) {
        match event {
            Event::Structure(kind) => {
                self.add(kind as usize, place.number + 1, change);
                self.add(kind as usize, place.end, -change);
            }
            Event::Element(kind) => self.add(kind as usize, place.number, change),
        }
    }

    #[inline]
    pub fn has_above(&self, place: Place, kind: Above) -> bool {
        place.has_parent && self.sum_before(kind as usize, place.number + 1) > 0
    }

    #[inline]
    pub fn has_below(&self, place: Place, kind: Below) -> bool {
        place.has_children()
            && self.sum_before(kind as usize, place.end)
                > self.sum_before(kind as usize, place.number + 1)
    }

    fn add(&mut self, tree: usize, number: u32, change: i32) {
        let mut index = number as usize;
        while let Some(counts) = self.counts.get_mut(index) {
            counts[tree] += change;
            index |= index + 1;
        }
    }

    fn sum_before(&self, tree: usize, number: u32) -> i32 {
        let (mut sum, mut end) = (0, number as usize);
        while end > 0 {
            sum += self.counts[end - 1][tree];
            end &= end - 1;
        }
        sum
    }
}

/// The parent of each node, which comes before it.
///
/// A guard never reassigns a register, so one that holds an argument or an element was last a
/// target of `read_*` when it got it. Other registers may give a stale parent, but the walk gives
/// no place to what is read from them.
fn parents(predicate: &Predicate) -> Vec<Option<u32>> {
    let mut parents = vec![None; predicate.name.arity as usize];
    let mut node_in_register: Vec<_> = (0..predicate.name.arity).map(Some).collect();
    for instruction in &predicate.code {
        let read = instruction.find_role(|role| match role {
            Role::Write(to, Product::Part(structure, _)) => Some((structure, to)),
            _ => None,
        });
        if let Some((structure, to)) = read {
            let node = parents.len() as u32;
            parents.push(node_in_register.get(structure.0 as usize).copied().flatten());
            let to = to.0 as usize;
            if node_in_register.len() <= to {
                node_in_register.resize(to + 1, None);
            }
            node_in_register[to] = Some(node);
        }
    }
    parents
}

fn number_in_preorder(parents: &[Option<u32>]) -> Vec<Place> {
    let mut sizes = vec![1; parents.len()];
    for (node, parent) in parents.iter().enumerate().rev() {
        if let Some(parent) = parent {
            sizes[*parent as usize] += sizes[node];
        }
    }
    // A node's `end` grows as its children are numbered.
    let mut places: Vec<Place> = Vec::with_capacity(parents.len());
    let mut end_of_roots = 0;
    for (parent, size) in parents.iter().zip(sizes) {
        let next = match parent {
            Some(parent) => &mut places[*parent as usize].end,
            None => &mut end_of_roots,
        };
        let number = *next;
        *next += size;
        places.push(Place { number, end: number + 1, has_parent: parent.is_some() });
    }
    places
}
