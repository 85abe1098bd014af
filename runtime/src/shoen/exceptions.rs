//! Finding the shōen that catches an exception.

use super::Shoens;
use super::table::Report;
use crate::abi::{Environment, Word};
use crate::goals::{Batch, Exception, FaultKind, Goals};

impl Shoens {
    /// Tells the innermost shōen whose mask selects it of an exception of the running goal, or sends
    /// that to a foster-parent's home, and tells whether either could be done. `arguments` are
    /// those of the goal that raises it.
    pub unsafe fn catch(
        &self,
        goals: &mut Goals,
        exception: &Exception,
        arguments: &[Word],
        substitute: Word,
    ) -> bool {
        let (environment, &Exception { kind, bits, term, .. }) = (goals.environment(), exception);
        self.change(goals, |goals, table| {
            if table.is_aborted(environment.shoen) {
                return true;
            } else if let Some(handler) = table.handler(environment.shoen, bits) {
                let information = || term.follow().fields().next_back()?.follow().fields().next();
                let kind = match kind {
                    FaultKind::Raised => goals.compound("raised", &[information().unwrap_or(term)]),
                    kind => goals.atom_named(kind.name()),
                };
                let message = goals.compound("exception", &[kind, term, substitute]);
                table.tell(handler, Report::Message(message));
                return true;
            }
            let outermost = (!environment.is_root()).then(|| table[environment.shoen].outermost);
            let Some((shoen, foster)) =
                outermost.and_then(|id| Some((id, table[id].foster.as_ref()?)))
            else {
                return false;
            };
            let procedure = goals.image().raise();
            let raise = goals
                .goal_with(procedure, &[&arguments[..arguments.len() - 1], &[substitute]].concat());
            let throw = goals.throwing_goal(raise, foster.name.home, Word::NIL);
            table.make_ready(Batch::of(throw, Environment { shoen, ..environment }));
            true
        })
    }
}
