//! On-demand distribution: when a busy processor gives goals away, and which.
//!
//! It gives every other goal of its ready-goal stack, as [`division`](super::division) has it. Depth-first
//! execution leaves there the siblings of each ancestor of the running goal, so this halves the work at
//! every level. The joins wait in a list of the cluster, for a processor that has run out of goals.
//!
//! Goals that only pass messages to one another soon collect on one processor again, since a goal
//! runs where it is woken, and spreading them costs more than it gains. So after a handover that
//! brought little work, the next one waits, for twice as long each time.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::division::{Division, Side};
use super::readiness::Survey;
use super::speculation::Speculations;
use super::trial::{Reading, Trial};
use super::{Processor, Tuning};
use crate::abi::Goal;
use crate::goals::{Batch, Goals};
use crate::program::Record;

/// What a suspension takes away from the worth of a handover, in reductions.
const SUSPENSION_COST: i64 = 16;
/// How many reductions pay for looking at one cell, to see whether a goal can run.
const REDUCTIONS_PER_STEP: u64 = 2;
const LEAST_STEPS: u64 = 256;
const FIRST_DELAY_MICROS: u64 = 4;
/// How often a trial that forbids handovers is asked again.
const MICROS_BETWEEN_READINGS: u64 = 1000;
/// How much longer than other handovers one may be put off that leaves the giver only its running goal.
const MIGRATION_DELAY_FACTOR: u64 = 64;
/// A speculation is given up when it has lost the worth of this many reductions.
const MOST_LOSS: i64 = 20_000;
/// How often the rest after a search that found no goals to give is doubled, while the next ones find none either.
const MOST_REST_DOUBLINGS: u32 = 3;

/// A delay that grows with each failure.
#[derive(Default)]
struct Backoff {
    delay_micros: AtomicU64,
    next_micros: AtomicU64,
}

impl Backoff {
    fn is_over(&self, now: u64) -> bool {
        now >= self.next_micros.load(Relaxed)
    }

    fn put_off(&self, until: u64) {
        self.next_micros.store(until, Relaxed);
    }

    fn restart(&self, now: u64, has_paid: bool, longest: u64) {
        let delay = self.delay_micros.load(Relaxed);
        let delay =
            if has_paid { delay / 16 } else { (2 * delay).max(FIRST_DELAY_MICROS).min(longest) };
        self.delay_micros.store(delay, Relaxed);
        self.put_off(now + delay);
    }
}

/// What a cluster has learnt from its handovers.
#[derive(Default)]
pub(super) struct Lessons {
    handovers: Backoff,
    /// For the handovers that leave the giver only its running goal. If that soon ends, they have only
    /// moved the work to a cold cache.
    migrations: Backoff,
    trial: Mutex<Trial>,
    /// The reductions of all its processors, as far as they have told.
    reductions: AtomicU64,
    /// It is locked before the joins are.
    speculations: Mutex<Speculations>,
    /// How many procedures of the image have had their demands inferred.
    inferred: AtomicU32,
}

/// A processor's own state in sharing.
#[derive(Default)]
pub(super) struct Sharing {
    /// Its useful work when it last gave or got goals.
    work_at_handover: i64,
    /// The most that that has been since.
    most_work: i64,
    /// Its reductions when it last looked for goals to give.
    reductions_at_search: u64,
    /// Whether its last handover has left it no other goal that could run than the top one.
    has_kept_nothing: bool,
    reductions_told: u64,
    /// The words that it has read in looking for goals.
    words_searched: u64,
    /// When it has worked long enough to pay for its last look that found none to give.
    next_search_micros: u64,
    rest_doublings: u32,
    survey: Survey,
}

impl Processor {
    fn useful_work(&self) -> i64 {
        self.reductions() as i64 - SUSPENSION_COST * self.context().suspensions as i64
    }

    fn now_micros(&self) -> u64 {
        self.cluster.world.now().as_micros() as u64
    }

    pub(super) fn note_receipt(&mut self) {
        self.sharing.has_kept_nothing = false;
        self.note_handover();
    }

    fn note_handover(&mut self) {
        let work = self.useful_work();
        (self.sharing.work_at_handover, self.sharing.most_work) = (work, work);
    }

    /// Judges the last handover, for a processor that has run out of goals while another has not.
    pub(super) fn judge_handover(&self) {
        let work = self.useful_work() - self.sharing.work_at_handover;
        if work < -self.cluster.world.tuning.worthwhile_work {
            self.end_speculations();
        }
        let Tuning { worthwhile_work, longest_delay_micros, .. } = self.cluster.world.tuning;
        self.delay_next_handover(work >= worthwhile_work);
        if self.sharing.has_kept_nothing {
            let (migrations, longest) = (
                &self.cluster.team.lessons.migrations,
                MIGRATION_DELAY_FACTOR * longest_delay_micros,
            );
            migrations.restart(self.now_micros(), work >= worthwhile_work, longest);
        }
    }

    /// Bars the procedures that are speculating, and tells whether there are any.
    fn end_speculations(&self) -> bool {
        self.cluster.team.lessons.speculations.lock().bar(self.now_micros())
    }

    /// Makes joins of all its goals if running ahead of their inputs has come to cost much, since a loop
    /// could otherwise fill the heap with goals that wait.
    fn watch_speculations(&mut self) {
        let work = self.useful_work();
        self.sharing.most_work = self.sharing.most_work.max(work);
        if work + MOST_LOSS >= self.sharing.most_work {
            return;
        }
        self.sharing.most_work = work;
        if self.is_shared() && self.environment().is_root() && self.end_speculations() {
            let goals: Vec<Goal> = std::iter::from_fn(|| self.goals.pop_goal()).collect();
            // SAFETY: they are ready, and on no stack.
            unsafe {
                self.cluster.team.joins.add(&goals, self.environment(), self.cluster_reductions())
            };
        }
    }

    fn delay_next_handover(&self, has_paid: bool) {
        let longest = self.cluster.world.tuning.longest_delay_micros;
        self.cluster.team.lessons.handovers.restart(self.now_micros(), has_paid, longest);
    }

    /// The processor to give goals to and its priority, if it is time to give some.
    pub(super) fn taker(&self) -> Option<(usize, i64)> {
        let team = &self.cluster.team;
        let is_time =
            |now| team.lessons.handovers.is_over(now) && now >= self.sharing.next_search_micros;
        team.neediest(self.seat, self.priority())
            .filter(|_| self.shuffle.is_some() || is_time(self.now_micros()))
    }

    fn cluster_reductions(&self) -> u64 {
        self.cluster.team.lessons.reductions.load(Relaxed)
    }

    /// What a processor does for the sharing of work each time that it is back in the scheduler.
    pub(super) fn tend_sharing(&mut self) {
        let now = self.reductions();
        let new = now - std::mem::replace(&mut self.sharing.reductions_told, now);
        let total = self.cluster.team.lessons.reductions.fetch_add(new, Relaxed) + new;
        self.watch_speculations();
        self.adopt_all(self.cluster.team.joins.take_overdue(total));
        if self.top_goal().is_none() {
            self.take_joins();
        }
    }

    /// Whether handovers have not been found to slow the cluster. Simulated processors wake at once, and
    /// shuffled ones are not meant to be fast.
    fn passes_trial(&self) -> bool {
        let lessons = &self.cluster.team.lessons;
        let now = Reading { micros: self.now_micros(), reductions: self.cluster_reductions() };
        self.shuffle.is_some()
            || self.cluster.world.threads.is_some()
            || lessons.trial.lock().allows(now, self.is_shared())
    }

    /// Gives goals to a processor that needs some, between two slices.
    pub(super) fn share_goals(&mut self) {
        let Some((taker, its_priority)) = self.taker() else { return };
        if !self.passes_trial() {
            return self
                .cluster
                .team
                .lessons
                .handovers
                .put_off(self.now_micros() + MICROS_BETWEEN_READINGS);
        } else if !self.is_shared() {
            self.cluster.team.lessons.speculations.lock().settle();
        }
        self.sharing.words_searched = 0;
        let batch = self.split_ready().or_else(|| self.take_ready_joins(LEAST_STEPS));
        match batch.or_else(|| self.spare_level(its_priority)) {
            Some(batch) => {
                self.statistics.handovers += 1;
                self.sharing.rest_doublings = 0;
                self.cluster.team.lessons.trial.lock().note_handover();
                self.cluster.team.give(taker, batch);
                self.note_handover();
                self.observe_team();
            }
            None => {
                let rest =
                    self.sharing.words_searched * self.cluster.world.tuning.rest_micros_per_word;
                let doublings = self.sharing.rest_doublings;
                self.sharing.next_search_micros = self.now_micros() + (rest << doublings);
                self.sharing.rest_doublings = (doublings + 1).min(MOST_REST_DOUBLINGS);
                self.delay_next_handover(false)
            }
        }
    }

    /// Makes a division, which may look at `free` cells, and as many as the reductions since the last pay for.
    fn divide<T>(&mut self, free: u64, work: impl FnOnce(&mut Division<'_>, &mut Goals) -> T) -> T {
        let (now, micros, lessons) =
            (self.reductions(), self.now_micros(), &self.cluster.team.lessons);
        let speculations = &mut *lessons.speculations.lock();
        if lessons.inferred.load(Relaxed) < self.goals.image().extent().1 {
            lessons
                .inferred
                .store(self.goals.image().infer_demands(lessons.inferred.load(Relaxed)), Relaxed);
        }
        let since = now - std::mem::replace(&mut self.sharing.reductions_at_search, now);
        let epoch = (!self.goals.counts_references()).then(|| self.goals.heap().epoch());
        let (survey, steps) = (&mut self.sharing.survey, free + since / REDUCTIONS_PER_STEP);
        survey.begin(steps, epoch);
        let mut division = Division::new(survey, speculations, now, micros);
        let result = work(&mut division, &mut self.goals);
        let looked_at = division.words as u64 + steps - self.sharing.survey.steps_left();
        self.goals.note_steps(looked_at as usize);
        self.sharing.words_searched += looked_at;
        result
    }

    /// Takes out the goals for another processor, and the joins.
    fn split_ready(&mut self) -> Option<Batch> {
        let (top, environment) = (self.top_goal()?, self.environment());
        let (mut shuffle, mut joins, mut given) = (self.shuffle.take(), Vec::new(), Vec::new());
        let most = self.cluster.world.tuning.most_considered;
        // SAFETY: the goals are ready, and the survey keeps no cell beyond the heap's epoch.
        unsafe {
            let is_clause =
                |goal: Goal| goal.procedure().code().is_some_and(|code| code.builtin.is_none());
            let may_migrate = self.cluster.team.lessons.migrations.is_over(self.now_micros());
            let has_kept = self.divide(LEAST_STEPS, |division, goals| {
                division.begin_stack(top, may_migrate);
                goals.split_off(most, |goal| {
                    let side = match (division.side_of(goal), &mut shuffle) {
                        (_, Some(random)) if is_clause(goal) => {
                            [Side::Kept, Side::Kept, Side::Given, Side::Given, Side::Join]
                                [random.usize(..5)]
                        }
                        (side, _) => side,
                    };
                    match side {
                        Side::Given => given.push(goal),
                        Side::Join if environment.is_root() => joins.push(goal),
                        _ => return false,
                    }
                    true
                });
                division.has_kept
            });
            if !given.is_empty() {
                self.sharing.has_kept_nothing = !has_kept;
            }
            self.shuffle = shuffle;
            self.cluster.team.joins.add(&joins, environment, self.cluster_reductions());
            self.goals.batch_of(&given)
        }
    }

    fn take_ready_joins(&mut self, free_steps: u64) -> Option<Batch> {
        let cluster = (!self.cluster.team.joins.is_empty()).then(|| self.cluster.clone())?;
        self.divide(free_steps, |division, _| {
            // SAFETY: the list owns the goals, and the survey keeps no cell beyond the heap's epoch.
            cluster.team.joins.take(cluster.world.tuning.most_considered, |join| unsafe {
                division.releases(join)
            })
        })
    }

    /// For a processor whose stack is empty: takes the joins that can run, or all if no other is active.
    /// Tells whether it has got any.
    pub(super) fn take_joins(&mut self) -> bool {
        // The processor that has become idle last has done so under a lock, after it added its joins.
        let batches = match self.cluster.team.is_shared() {
            true => {
                self.take_ready_joins(self.cluster.world.tuning.idle_steps).into_iter().collect()
            }
            false => self.cluster.team.joins.take_all(),
        };
        self.adopt_all(batches)
    }

    /// Takes over stacks, of which the last is to run first, and tells whether there are any.
    pub(super) fn adopt_all(&mut self, batches: Vec<Batch>) -> bool {
        let has_any = !batches.is_empty();
        batches.into_iter().for_each(|batch| self.adopt(batch));
        has_any
    }
}
