//! The bodies of the goals that the runtime makes for itself. `program::service` has their arguments.

use super::Processor;
use crate::abi::{Store, Word};
use crate::goals::{Exception, FaultKind, Merging};
use crate::library::{CALL, Done, Stop};
use crate::program::service::Service;
use crate::program::{Native, ProcedureRef};
use crate::term::elements;

impl Processor {
    #[inline(never)]
    pub(super) unsafe fn run_service(
        &mut self,
        procedure: ProcedureRef,
        native: &Native,
        arguments: &mut [Word],
    ) -> Done {
        let service = native.body().expect("a native that is not the library's is a service");
        let number = |index: usize| arguments[index].integer_value();
        let procedure_at = |index: usize| self.image().procedure(arguments[index].payload() as u32);
        match service {
            Service::Hook => {}
            Service::Raise => return self.report_fault(arguments),
            Service::Merge => {
                let state = arguments[1];
                return match self.merge(procedure, &mut arguments[0], state) {
                    Merging::Done => Ok(()),
                    Merging::Waiting => Err(Stop::Wait),
                    Merging::Paused => Err(Stop::Again),
                    Merging::Malformed => Err(Stop::error(
                        FaultKind::Type,
                        "a merger's input must be a list or a vector of inputs",
                    )),
                };
            }
            Service::Report => {
                self.unify(arguments[0], arguments[1], procedure, procedure.position.line)
            }
            Service::Grant if !self.cluster.shoens.grant(&self.goals, number(0) as u32) => {
                return Err(Stop::Again);
            }
            // The allowance of this slice has shrunk.
            Service::Grant => self.interrupt(),
            Service::Throw => {
                let thrown = procedure_at(0);
                let goal = self.goal_with(thrown, &elements(arguments[1]));
                self.enqueue_to_node(goal, number(2));
            }
            Service::Answer => {
                let mut exchange = self.cluster.port().with(&mut self.goals);
                exchange.answer_late(arguments[0], number(1) as u32, number(2) as u32);
            }
            Service::Unify => {
                let site = procedure_at(2);
                self.unify(arguments[0], arguments[1], site, number(3) as u32);
            }
        }
        Ok(())
    }

    /// Tells a shōen of a fault and calls the substitute that it gives, or else ends the run.
    unsafe fn report_fault(&mut self, arguments: &[Word]) -> Done {
        let exception =
            Exception::of(self, arguments).expect("its maker or its receiver has checked it");
        let substitute = exception.substitute.unwrap_or_else(|| self.variable().marked());
        if !self.cluster.shoens.catch(&mut self.goals, &exception, arguments, substitute) {
            return Err(Stop::Finish(exception.outcome(self).into()));
        }
        if exception.substitute.is_none() {
            let (image, site) = (self.image(), exception.site.0);
            let (call, module) = (
                image.companion(site, &CALL),
                image.atoms.intern(site.calling_module().as_bytes()),
            );
            self.spawn(call, &[substitute, Word::atom(module)]);
        }
        Ok(())
    }
}
