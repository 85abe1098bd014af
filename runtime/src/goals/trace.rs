//! Telling of each reduction, suspension and resumption.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use kl1b::PredicateName;
use parking_lot::Mutex;

use super::Goals;
use crate::abi::{Goal, Word};
use crate::program::{ProcedureRef, Record};
use crate::term::{Printer, Term, VariableNames};

/// A variable keeps its name from line to line until a collection moves it, provided that no cell
/// is reclaimed in between.
pub struct Tracer {
    wanted: Box<dyn Fn(&PredicateName) -> bool + Send + Sync>,
    sink: Box<dyn Fn(&str) + Send + Sync>,
    names: Mutex<VariableNames>,
}

impl Tracer {
    pub fn new(
        wanted: impl Fn(&PredicateName) -> bool + Send + Sync + 'static,
        sink: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        Self { wanted: Box::new(wanted), sink: Box::new(sink), names: Mutex::default() }
    }

    /// Drops the names of the variables, which a collection has moved.
    pub(crate) fn forget_names(&self) {
        self.names.lock().forget();
    }
}

impl fmt::Debug for Tracer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tracer")
    }
}

impl Goals {
    unsafe fn trace(&mut self, event: &str, goal: (ProcedureRef, &[Word]), waits: &[Word]) {
        let (procedure, arguments) = goal;
        let is_internal = procedure.name.module.as_bytes().starts_with(b"$");
        let Some((tracer, prefix)) = self.options.tracer.clone().filter(|_| !is_internal) else {
            return;
        };
        if !(tracer.wanted)(&procedure.name) {
            return;
        }
        let term = self.call_term(procedure, arguments);
        let names = &mut *tracer.names.lock();
        let printer = Printer::continuing(self.image(), std::mem::take(names));
        let mut line = format!("{prefix}{event:<8}{}", printer.brief(Term::new(term)));
        if !waits.is_empty() {
            let waits: Vec<String> =
                waits.iter().map(|&each| printer.brief(Term::new(each))).collect();
            line += &format!(" on {}", waits.join(", "));
        }
        *names = printer.into_names();
        (tracer.sink)(&line);
    }

    #[cold]
    pub unsafe fn trace_reduction(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        self.trace("reduce", (procedure, arguments), &[]);
    }

    #[cold]
    pub(super) unsafe fn trace_resumption(&mut self, goal: Goal) {
        self.trace("resume", (goal.procedure(), &goal.arguments().collect::<Vec<_>>()), &[]);
    }

    /// Counts and traces a suspension, in a run that is profiled.
    #[cold]
    pub(super) unsafe fn watch_suspension(&mut self, goal: Goal) {
        goal.procedure().counts.suspensions.fetch_add(1, Relaxed);
        if self.options.tracer.is_some() {
            let (arguments, waits) = (goal.arguments().collect::<Vec<_>>(), self.waits.clone());
            self.trace("suspend", (goal.procedure(), &arguments), &waits);
        }
    }
}
