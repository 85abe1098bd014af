//! A *speculation* is a goal that is let run beside the goals that make its inputs. It pays for a search that
//! passes a sum along, for a slow pipeline and for a pool of workers, and otherwise ends in suspension at
//! every step. So a procedure whose speculations have lost is barred from them, for longer each time.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use crate::abi::Goal;
use crate::program::{ProcedureRef, Record};

/// A stream is worth reading on another processor if each of its messages takes this many reductions to make.
const REDUCTIONS_PER_MESSAGE: u64 = 32;
const FIRST_BAR_MICROS: u64 = 100_000;
const BAR_GROWTH: u64 = 8;

/// A look at a goal that has the first messages of a stream.
#[derive(Clone, Copy)]
struct Look {
    /// A hash of the goal, since its record and its cells may soon be another's.
    identity: u64,
    messages: u64,
    reductions: u64,
}

#[derive(Default)]
struct History {
    /// Whether it has speculated since the cluster was last on one processor.
    is_at_stake: bool,
    barred_until_micros: u64,
    last_bar_micros: u64,
    last_look: Option<Look>,
    reads_slow_streams: bool,
}

/// What a cluster has learnt of speculation, by procedure.
#[derive(Default)]
pub(super) struct Speculations(FxHashMap<ProcedureRef, History>);

unsafe fn identity(goal: Goal) -> u64 {
    let mut hasher = FxHasher::default();
    for argument in goal.arguments().map(|argument| argument.follow()) {
        let first = argument.is_list().then(|| argument.cell().get(0).bits());
        (argument.bits(), first).hash(&mut hasher);
    }
    hasher.finish()
}

impl Speculations {
    /// Whether a goal of `procedure` may speculate now. If so, it is taken to.
    pub fn allow(&mut self, procedure: ProcedureRef, now_micros: u64) -> bool {
        let history = self.0.entry(procedure).or_default();
        let is_allowed = now_micros >= history.barred_until_micros;
        history.is_at_stake |= is_allowed;
        is_allowed
    }

    /// Whether the stream that a ready `goal` reads takes real work to make. That shows between two looks by
    /// the processor that makes it, which has now made this many `reductions`.
    pub unsafe fn is_slow_stream(&mut self, goal: Goal, messages: u64, reductions: u64) -> bool {
        let history = self.0.entry(goal.procedure()).or_default();
        let look = Look { identity: identity(goal), messages, reductions };
        history.reads_slow_streams |= history.last_look.replace(look).is_some_and(|last| {
            last.identity == look.identity
                && messages > last.messages
                && last.reductions + (messages - last.messages) * REDUCTIONS_PER_MESSAGE
                    <= reductions
        });
        history.reads_slow_streams
    }

    /// Notes that the speculations so far have ended well.
    pub fn settle(&mut self) {
        self.0.values_mut().for_each(|history| history.is_at_stake = false);
    }

    /// Bars the procedures that are speculating, and tells whether there are any.
    pub fn bar(&mut self, now_micros: u64) -> bool {
        let at_stake = self.0.values_mut().filter(|history| history.is_at_stake);
        let barred = at_stake.map(|history| {
            let micros = history.last_bar_micros.saturating_mul(BAR_GROWTH).max(FIRST_BAR_MICROS);
            let barred_until_micros = now_micros.saturating_add(micros);
            *history =
                History { barred_until_micros, last_bar_micros: micros, ..History::default() };
        });
        barred.count() > 0
    }
}
