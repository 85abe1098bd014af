//! Whether frequent handovers pay, which depends on the host's caches and on how soon its threads wake.
//! Now and then a cluster that makes many stops for a moment, and compares its speed with and without them.

/// Fewer handovers in a period move too little to cost much.
const MANY_HANDOVERS: u32 = 8;
const PERIOD_MICROS: u64 = 8000;
const ALONE_MICROS: u64 = 3000;
/// A verdict holds this long, and twice as long each time that it is confirmed.
const FIRST_VERDICT_MICROS: u64 = 24_000;
const LONGEST_VERDICT_MICROS: u64 = 1_000_000;

/// A time, and the reductions that the cluster had made by then.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    pub micros: u64,
    pub reductions: u64,
}

impl Reading {
    fn rate_until(self, now: Self) -> f64 {
        now.reductions.saturating_sub(self.reductions) as f64 / (now.micros - self.micros) as f64
    }
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Sharing,
    /// Handovers have stopped after a period with this rate, and the other processors are finishing.
    Draining(f64),
    Alone(f64),
}

#[derive(Default)]
pub(super) struct Trial {
    phase: Phase,
    began: Reading,
    handovers: u32,
    /// The last verdict, how long it was to hold, and until when.
    is_forbidden: bool,
    verdict_micros: u64,
    verdict_ends: u64,
}

impl Trial {
    pub fn note_handover(&mut self) {
        self.handovers += 1;
    }

    /// Whether goals may be handed over now, in a cluster that `is_shared` or has one active processor.
    pub fn allows(&mut self, now: Reading, is_shared: bool) -> bool {
        let (elapsed, holds) =
            (now.micros.saturating_sub(self.began.micros), now.micros < self.verdict_ends);
        let next = match self.phase {
            Phase::Sharing if holds => Some(Phase::Sharing),
            Phase::Sharing if elapsed < PERIOD_MICROS => None,
            Phase::Sharing if self.handovers < MANY_HANDOVERS => Some(Phase::Sharing),
            Phase::Sharing => Some(Phase::Draining(self.began.rate_until(now))),
            Phase::Draining(rate) if !is_shared => Some(Phase::Alone(rate)),
            Phase::Alone(rate) if elapsed >= ALONE_MICROS => {
                Some(self.decide(rate < self.began.rate_until(now), now))
            }
            // A processor has a large piece of work, which is worth more of the same.
            Phase::Draining(_) if elapsed >= ALONE_MICROS => Some(self.decide(false, now)),
            Phase::Draining(_) | Phase::Alone(_) => None,
        };
        if let Some(phase) = next {
            (self.phase, self.began, self.handovers) = (phase, now, 0);
        }
        matches!(self.phase, Phase::Sharing)
            && !(self.is_forbidden && now.micros < self.verdict_ends)
    }

    fn decide(&mut self, forbids: bool, now: Reading) -> Phase {
        let confirmed = if forbids == self.is_forbidden { 2 * self.verdict_micros } else { 0 };
        self.verdict_micros = confirmed.clamp(FIRST_VERDICT_MICROS, LONGEST_VERDICT_MICROS);
        (self.is_forbidden, self.verdict_ends) = (forbids, now.micros + self.verdict_micros);
        Phase::Sharing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of ten seconds in which a cluster shares, if it then makes a handover every `period`
    /// microseconds and `rate` reductions in each, against 100 alone.
    fn share_of_time(rate: u64, period: u64) -> f64 {
        const STEP: u64 = 100;
        let (mut trial, mut now, mut is_shared, mut shared) =
            (Trial::default(), Reading::default(), false, 0);
        while now.micros < 10_000_000 {
            is_shared = trial.allows(now, is_shared);
            if is_shared && now.micros % period == 0 {
                trial.note_handover();
            }
            shared += u64::from(is_shared) * STEP;
            now.micros += STEP;
            now.reductions += STEP * if is_shared { rate } else { 100 };
        }
        shared as f64 / now.micros as f64
    }

    #[test]
    fn frequent_handovers_go_on_only_if_they_make_the_cluster_faster() {
        assert!(share_of_time(150, 200) > 0.99);
        assert!(share_of_time(70, 200) < 0.02);
    }

    #[test]
    fn rare_handovers_are_never_tried() {
        assert_eq!(share_of_time(70, 5000), 1.0);
    }
}
