//! Telling of each reduction, suspension and resumption.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use kl1b::PredicateName;
use parking_lot::Mutex;

use crate::abi::{Goal, Word};
use crate::term::{Printer, VariableNames};
use crate::{ProcedureRef, Processor};

/// A variable keeps its name from line to line until a collection moves it, provided that no cell
/// is reclaimed in between.
pub struct Tracer {
    wanted: Box<dyn Fn(&PredicateName) -> bool + Send + Sync>,
    sink: Box<dyn Fn(&str) + Send + Sync>,
    /// With the collections that there had been when the last was given.
    names: Mutex<(VariableNames, u64)>,
}

impl Tracer {
    pub fn new(
        wanted: impl Fn(&PredicateName) -> bool + Send + Sync + 'static,
        sink: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        Self { wanted: Box::new(wanted), sink: Box::new(sink), names: Mutex::default() }
    }
}

impl fmt::Debug for Tracer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tracer")
    }
}

impl Processor {
    fn trace(&mut self, event: &str, goal: (ProcedureRef, &[Word]), waits: &[Word]) {
        let (procedure, arguments) = goal;
        let is_internal = procedure.name.module.as_bytes().starts_with(b"$");
        let Some(tracer) = self.settings.tracer.clone().filter(|_| !is_internal) else { return };
        if !(tracer.wanted)(&procedure.name) {
            return;
        }
        let term = self.call_term(procedure, arguments);
        let epoch = self.cluster.world.collections.load(Relaxed);
        let (names, seen_epoch) = &mut *tracer.names.lock();
        if std::mem::replace(seen_epoch, epoch) != epoch {
            names.forget();
        }
        let printer = Printer::continuing(&self.image, std::mem::take(names));
        let mut line = format!("{event:<8}{}", printer.brief(term));
        if !waits.is_empty() {
            let waits: Vec<String> = waits.iter().map(|&each| printer.brief(each)).collect();
            line += &format!(" on {}", waits.join(", "));
        }
        if !self.is_alone() {
            line.insert_str(0, &format!("[{}.{}] ", self.cluster.number, self.seat));
        }
        *names = printer.into_names();
        (tracer.sink)(&line);
    }

    #[cold]
    pub fn trace_reduction(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        self.trace("reduce", (procedure, arguments), &[]);
    }

    #[cold]
    pub(crate) fn trace_resumption(&mut self, goal: Goal) {
        self.trace("resume", (goal.procedure(), &goal.arguments().collect::<Vec<_>>()), &[]);
    }

    /// For a run that is traced or profiled.
    #[cold]
    pub(crate) fn watch_suspension(&mut self, goal: Goal) {
        goal.procedure().counts.suspensions.fetch_add(1, Relaxed);
        if self.settings.tracer.is_some() {
            let (arguments, waits) = (goal.arguments().collect::<Vec<_>>(), self.waits.clone());
            self.trace("suspend", (goal.procedure(), &arguments), &waits);
        }
    }
}
