//! How the machine runs a native of the library.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::{Behaviour, Call, Done, Postmortem, Stop};
use crate::abi::{Goal, Word};
use crate::goals::Goals;
use crate::io::Outside;
use crate::network::Port;
use crate::program::{Image, ProcedureRef, Record};
use crate::shoen::Shoens;
use crate::term::{Owned, Term};

/// The parts of a cluster that a [`Call`] passes some requests on to.
pub(crate) struct Surroundings {
    pub(super) image: Arc<Image>,
    pub(super) shoens: Arc<Shoens>,
    pub(super) outside: Arc<Outside>,
    pub(super) port: Option<Arc<Port>>,
    /// The cluster's number, and how many there are.
    pub(super) place: (usize, usize),
    /// Whether no other thread runs goals.
    pub(super) is_alone: bool,
    pub(super) is_shuffled: bool,
    /// Tells whether a processor of the cluster has nothing to run.
    pub(super) has_idle_processor: Box<dyn Fn() -> bool + Send + Sync>,
    pub(super) postmortem: Mutex<Postmortem>,
    /// The user and system time at the last `builtin:start_measure`.
    pub(super) measure_start: Mutex<[Duration; 2]>,
}

impl Surroundings {
    pub fn new(
        image: Arc<Image>,
        shoens: Arc<Shoens>,
        outside: Arc<Outside>,
        port: Option<Arc<Port>>,
        place: (usize, usize),
        (is_alone, is_shuffled): (bool, bool),
        has_idle_processor: Box<dyn Fn() -> bool + Send + Sync>,
    ) -> Self {
        Self {
            image,
            shoens,
            outside,
            port,
            place,
            is_alone,
            is_shuffled,
            has_idle_processor,
            postmortem: Mutex::default(),
            measure_start: Mutex::default(),
        }
    }

    /// The goal that the program has asked to be run after it. Its arguments are roots.
    pub fn postmortem(&self) -> MutexGuard<'_, Postmortem> {
        self.postmortem.lock()
    }

    /// Closes what a goal that is never to run again has open.
    pub unsafe fn clean_up(&self, goal: Goal) {
        let behaviour = goal.procedure().native().and_then(|native| native.body::<Behaviour>());
        if let Some(clean_up) = behaviour.and_then(|behaviour| behaviour.clean_up) {
            let arguments: Vec<Term> =
                goal.arguments().map(|argument| Term::new(argument)).collect();
            clean_up(&mut self.outside.host(), &arguments);
        }
    }
}

impl Behaviour {
    /// Runs the native for `procedure`. Each of `arguments` is a path of its own, before and after.
    #[inline]
    pub(crate) unsafe fn run(
        &self,
        goals: &mut Goals,
        surroundings: &Surroundings,
        procedure: ProcedureRef,
        arguments: &mut [Word],
    ) -> Done {
        let result = (self.run)(
            &mut Call { goals, surroundings, procedure, brand: PhantomData },
            Owned::slice(arguments),
        );
        if !matches!(result, Err(Stop::Wait)) {
            goals.clear_waits();
        }
        // Copying all of a result of which one byte has been written would stall.
        result?;
        Ok(())
    }
}
