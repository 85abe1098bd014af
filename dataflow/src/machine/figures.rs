//! Gathering the figures of a run.

use super::Machine;
use super::network::Unit;
use crate::report::Report;

/// The chart of parallelism has between half this many intervals and this many.
const MOST_INTERVALS: usize = 256;

/// The cycles that APUs have begun in each interval. The intervals double in length as the run goes on.
#[derive(Default)]
pub struct Activity {
    cycles: Vec<u64>,
    length_bits: u32,
}

impl Activity {
    #[inline]
    pub fn add(&mut self, now: u64, cycles: u32) {
        while (now >> self.length_bits) as usize >= self.cycles.len() {
            if self.cycles.len() == MOST_INTERVALS {
                (self.cycles, self.length_bits) = (
                    self.cycles.chunks(2).map(|pair| pair.iter().sum()).collect(),
                    self.length_bits + 1,
                );
            } else {
                self.cycles.push(0);
            }
        }
        self.cycles[(now >> self.length_bits) as usize] += u64::from(cycles);
    }
}

impl Machine<'_> {
    pub fn into_report(self) -> Report {
        let Self { mut report, modules, memory, mesh, activity, .. } = self;
        let busiest = modules
            .iter()
            .flat_map(|module| &module.apus)
            .chain(memory.banks.iter().flat_map(|bank| [&bank.controller, &bank.counter]));
        let cycles = busiest.map(|unit| unit.free).fold(self.now, u64::max);
        let share = |units: &mut dyn Iterator<Item = &Unit>, count: usize| {
            units.map(|unit| unit.busy).sum::<u64>() as f64
                / (cycles as f64 * count as f64).max(1.0)
        };
        let (pes, banks, apus) =
            (modules.len(), memory.banks.len(), modules.len() * self.parameters.pe.apus as usize);
        report.use_of_units.extend([
            (
                "instruction control units",
                share(&mut modules.iter().map(|module| &module.control), pes),
            ),
            ("APUs", share(&mut modules.iter().flat_map(|module| &module.apus), apus)),
            (
                "result arbitration units",
                share(&mut modules.iter().map(|module| &module.arbiter), pes),
            ),
            (
                "structure memory controllers",
                share(&mut memory.banks.iter().map(|bank| &bank.controller), banks),
            ),
            (
                "reference count memories",
                share(&mut memory.banks.iter().map(|bank| &bank.counter), banks),
            ),
        ]);
        for (name, links, count) in [
            ("inter-PE network", &mesh.links, mesh.link_count()),
            ("PE-SM network", &memory.stages.links, memory.stages.links.units.len()),
            ("inter-SM network", &memory.mesh.links, memory.mesh.link_count()),
        ] {
            report.use_of_units.insert(name, share(&mut links.units.iter(), count));
            report.traffic.insert(name, links.traffic);
        }
        for (instruction, &count) in
            self.graph.instructions.iter().zip(&self.executions).filter(|(_, count)| **count > 0)
        {
            *report.instructions_by_kind.entry(instruction.operator.name()).or_default() += count;
        }
        let interval_cycles = 1 << activity.length_bits;
        // An instruction counts in the interval in which it begins, so a short one can seem over full.
        let mean = |cycles: u64| (cycles as f64 / interval_cycles as f64).min(apus as f64);
        report.peaks.cells = memory.peak;
        Report {
            pes,
            memories: banks,
            apus,
            cycles,
            cycle_nanoseconds: self.parameters.pe.cycle_nanoseconds,
            deferred_reads: memory.deferred_reads,
            parallelism: activity.cycles.into_iter().map(mean).collect(),
            interval_cycles,
            ..report
        }
    }
}
