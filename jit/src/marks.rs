//! What the code generator notes of each instruction, for listings and counters.
//!
//! A *mark* travels through Cranelift as a source location, which has no effect on the code.

use cranelift_codegen::ir::{Function, Inst, SourceLoc};
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::Entry;
use rustc_hash::FxHashMap;

/// A line of a predicate, which may be inlined in the function of another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Place {
    pub procedure: ProcedureRef,
    pub line: u32,
}

/// Where a call leads that does not say so itself.
#[derive(Clone, Copy)]
pub(crate) enum Destination {
    Runtime(Entry),
    /// The predicate's function, or the stub that stands in its slot.
    Slot(ProcedureRef),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    pub place: Option<Place>,
    pub destination: Option<Destination>,
    /// Whether the instruction is in a cold block, and of a kind that Cranelift does not move out of it.
    pub is_cold: bool,
}

/// The marks of a function that is being generated.
#[derive(Default)]
pub(crate) struct Marker {
    places: Vec<Place>,
    destinations: FxHashMap<Inst, Destination>,
}

impl Marker {
    /// The source location to give the instructions that come from `place`.
    pub fn locate(&mut self, place: Place) -> SourceLoc {
        self.places.push(place);
        SourceLoc::new(self.places.len() as u32 - 1)
    }

    pub fn note_call(&mut self, call: Inst, destination: Destination) {
        self.destinations.insert(call, destination);
    }

    /// Gives a mark for each instruction of `function`, and makes its index the source location.
    pub fn finish(self, function: &mut Function) -> Vec<Mark> {
        let layout = &function.layout;
        let instructions: Vec<(Inst, bool)> = (layout.blocks())
            .flat_map(|block| layout.block_insts(block).map(move |at| (at, layout.is_cold(block))))
            .collect();
        let mark = |&(at, is_cold): &(Inst, bool)| {
            let opcode = function.dfg.insts[at].opcode();
            let stays = opcode.is_terminator() || opcode.is_call() || opcode.can_store();
            Mark {
                place: self.places.get(function.srcloc(at).bits() as usize).copied(),
                destination: self.destinations.get(&at).copied(),
                is_cold: is_cold && stays,
            }
        };
        let marks = instructions.iter().map(mark).collect();
        // Cranelift keeps a location as its distance from the first that was set, and takes a
        // distance of -1 for none. The first is 0 here, as it is in `locate`.
        for (index, &(at, _)) in (0..).zip(&instructions) {
            function.set_srcloc(at, SourceLoc::new(index));
        }
        marks
    }
}
