//! The functions that a compiler has made, kept for listing them and for counting what they execute.
//!
//! Once counting has begun every function has a *twin*: its copy with counters, which calls only twins.

use std::time::Duration;

use cranelift_module::{FuncId, Module, ModuleRelocTarget};

use crate::assembly::{self, Assembly};
use crate::backend::{ALIGNMENT, Error, HostCode, failure};
use crate::counters::{Clock, Counted, Counters};
use crate::disassembly::Disassembly;
use crate::link::{Links, Target};
use crate::marks::Mark;

/// A finished function.
pub(crate) struct Kept {
    pub id: FuncId,
    pub target: Target,
    pub code: HostCode,
    pub marks: Vec<Mark>,
}

impl Kept {
    /// `counts` has the counters of its twin, and the seconds of a tick.
    pub fn list(&self, links: &Links, counts: Option<(&Counters, f64)>) -> Result<Assembly, Error> {
        let (disassembly, bytes) = (Disassembly::new(&self.code, &self.marks)?, &self.code.bytes);
        Ok(Assembly {
            name: self.target.to_string(),
            procedure: self.target.procedure(),
            bytes: bytes.len(),
            lines: assembly::lines(bytes, &disassembly, links.module.declarations(), counts),
        })
    }
}

/// All the host code of an image, with what it has done since counting began.
#[derive(Default)]
pub struct Census {
    /// In the order of their compilation.
    pub functions: Vec<Assembly>,
    /// The time that all processors have spent in host code and in what that calls, probes included.
    pub dispatched: Duration,
}

#[derive(Default)]
pub(crate) struct Archive {
    functions: Vec<Kept>,
    /// Those of each function that has a twin, in the same order.
    counters: Vec<Counters>,
    /// Set when counting begins.
    clock: Option<Clock>,
}

impl Archive {
    pub fn keep(&mut self, function: Kept) {
        self.functions.push(function);
    }

    pub fn start_counting(&mut self) {
        self.clock.get_or_insert_with(Clock::start);
    }

    /// If counting has begun, defines the twins that are missing. All that is called must be kept by now.
    pub fn define_twins(&mut self, links: &mut Links) -> Result<(), Error> {
        if self.clock.is_none() {
            return Ok(());
        }
        let new = &self.functions[self.counters.len()..];
        for Kept { id, target, .. } in new {
            let twin = links.module.declare_anonymous_function(&links.signature(target));
            links.twins.insert(*id, twin.map_err(failure)?);
        }
        for Kept { id, target, code, marks } in new {
            let disassembly = Disassembly::new(code, marks)?;
            let counters = self.counters.push_mut(Counters::new(disassembly.blocks()));
            let mut copy =
                Counted::new(code, &disassembly, counters, *target == Target::Dispatcher)?;
            for relocation in &mut copy.relocations {
                if let ModuleRelocTarget::User { namespace: 0, index } = &mut relocation.name {
                    *index = links.running(FuncId::from_u32(*index)).as_u32();
                }
            }
            let (twin, alignment) = (links.running(*id), code.alignment.max(ALIGNMENT));
            (links.module.define_function_bytes(twin, alignment, &copy.bytes, &copy.relocations))
                .map_err(failure)?;
        }
        Ok(())
    }

    pub fn census(&self, links: &Links) -> Result<Census, Error> {
        let tick = self.clock.map_or(0.0, Clock::tick);
        let list = |(index, function): (usize, &Kept)| {
            function.list(links, self.counters.get(index).map(|counters| (counters, tick)))
        };
        Ok(Census {
            functions: self.functions.iter().enumerate().map(list).collect::<Result<_, _>>()?,
            dispatched: self.counters.iter().map(|counters| counters.whole(tick)).sum(),
        })
    }
}
