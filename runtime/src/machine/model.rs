//! Model checking of binding, hooking and resuming, with loom.
//!
//! The code under test is the runtime's own. The words that processors race for are swapped for
//! loom's atomics, and the field of a value for a cell whose accesses loom checks for races, so every
//! interleaving is tried, and every stale read that the C++ memory model allows, ARM's among them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use kl1b::PredicateName;
use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicU64, Ordering};
use rustc_hash::FxHashMap;

use super::{Engine, Machine, Processor, Settings};
use crate::abi::model::{self, Model};
use crate::abi::{Cell, Goal, Store, Word, goal};
use crate::io::Host;
use crate::library::catalogue;
use crate::program::Image;

#[derive(Clone)]
enum Location {
    Atomic(Rc<AtomicU64>),
    Data(Rc<UnsafeCell<Word>>),
}

/// A mistake that the model can make in the runtime's place, to show that the checks would notice it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// A compare-and-swap does not publish what was written before it.
    RelaxedSwap,
    /// A compare-and-swap is a load and then a store.
    DividedSwap,
}

thread_local! {
    static FAULT: std::cell::Cell<Option<Fault>> = const { std::cell::Cell::new(None) };
    /// Loom runs its threads on the one that calls it.
    static LOCATIONS: RefCell<FxHashMap<Cell, Location>> = RefCell::default();
}

fn location(cell: Cell) -> Option<Location> {
    LOCATIONS.with_borrow(|locations| locations.get(&cell).cloned())
}

struct Loom;

impl Model for Loom {
    fn load(&self, cell: Cell, ordering: Ordering) -> Option<Word> {
        Some(match location(cell)? {
            Location::Atomic(word) => Word::from_bits(word.load(ordering)),
            // SAFETY: loom checks the accesses to its cell.
            Location::Data(data) => data.with(|word| unsafe { *word }),
        })
    }

    fn store(&self, cell: Cell, new: Word, ordering: Ordering) -> Option<()> {
        match location(cell)? {
            Location::Atomic(word) => word.store(new.bits(), ordering),
            // SAFETY: as in `load`.
            Location::Data(data) => data.with_mut(|word| unsafe { *word = new }),
        }
        Some(())
    }

    fn compare_and_swap(
        &self,
        cell: Cell,
        old: Word,
        new: Word,
        [success, failure]: [Ordering; 2],
    ) -> Option<bool> {
        let Location::Atomic(word) = location(cell)? else { return None };
        let swap =
            |success| word.compare_exchange(old.bits(), new.bits(), success, failure).is_ok();
        Some(match FAULT.get() {
            None => swap(success),
            Some(Fault::RelaxedSwap) => swap(Ordering::Relaxed),
            Some(Fault::DividedSwap) => (word.load(failure) == old.bits())
                .then(|| word.store(new.bits(), Ordering::Release))
                .is_some(),
        })
    }
}

unsafe fn watch(cell: Cell, make: impl FnOnce(Word) -> Location) {
    let location = make(cell.get(0));
    LOCATIONS.with_borrow_mut(|locations| locations.insert(cell, location));
}

unsafe fn watch_atomic(cell: Cell) {
    watch(cell, |word| Location::Atomic(Rc::new(AtomicU64::new(word.bits()))));
}

/// Marked, so that its cell is not reclaimed and can be looked at afterwards.
unsafe fn variable(pe: &mut Processor) -> Word {
    let variable = pe.variable();
    watch_atomic(variable.cell());
    variable.marked()
}

unsafe fn new_goal(pe: &mut Processor) -> Goal {
    let procedure = pe.image().find(&PredicateName::new("unix", "argc", 1)).unwrap();
    let goal = pe.goal_with(procedure, &[Word::ZERO]);
    watch_atomic(goal.cell().offset(goal::NEXT));
    watch(goal.cell().offset(goal::ARGUMENTS), |word| {
        Location::Data(Rc::new(UnsafeCell::new(word)))
    });
    goal
}

unsafe fn wait(pe: &mut Processor, goal: Goal, variables: &[Word]) {
    goal.set_argument(0, Word::integer(7));
    variables.iter().for_each(|&variable| pe.push_wait(variable));
    pe.suspend(goal);
}

/// Unifies, and then reads the goals that it has woken as running them would.
unsafe fn unify(pe: &mut Processor, left: Word, right: Word) {
    let site = pe.image().raise();
    pe.unify(left, right, site, 0);
    goal::stack(pe.top_goal()).for_each(|goal| assert_eq!(goal.argument(0), Word::integer(7)));
}

struct Idle;

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Idle {
    fn run(&mut self, _: &mut Processor) {}
}

type Step = Box<dyn FnOnce(&mut Processor) + Send>;
/// Gets the goals that are ready, and the number of faults.
type Verdict = Box<dyn FnOnce(Vec<Goal>, usize)>;

/// Runs each step of `scenario` on a processor of its own.
/// A scenario makes all the terms and goals that it uses, and nothing is collected meanwhile.
unsafe fn check(scenario: fn(&mut Processor) -> (Vec<Step>, Verdict)) {
    model::install(&Loom);
    let image = Arc::new(Image::new(catalogue(), |_| 0, |_, _| ()));
    let settings = Settings { pes: 3, initial_heap: usize::MAX, ..Settings::default() };
    let machine = Machine::new(&image, &settings, Host::default(), || Box::new(Idle));
    let processors = std::sync::Mutex::new(machine.into_processors());
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(4);
    model.check(move || {
        let mut pes = std::mem::take(&mut *processors.lock().unwrap());
        let (steps, verdict) = scenario(&mut pes[0]);
        let unused = pes.split_off(steps.len());
        let start = |(mut pe, step): (Box<Processor>, Step)| {
            pe.context_mut().shared = 1;
            let thread = loom::thread::Builder::new().stack_size(1 << 14).spawn(move || {
                step(&mut pe);
                pe
            });
            thread.unwrap()
        };
        let threads: Vec<_> = pes.into_iter().zip(steps).map(start).collect();
        let mut pes: Vec<_> =
            threads.into_iter().map(|thread| thread.join().unwrap()).chain(unused).collect();
        let ready = pes.iter_mut().flat_map(|pe| std::iter::from_fn(|| pe.pop_goal())).collect();
        pes.iter_mut().for_each(|pe| _ = pe.ready_deferred());
        let faults = pes.iter_mut().map(|pe| std::iter::from_fn(|| pe.pop_goal()).count()).sum();
        verdict(ready, faults);
        LOCATIONS.take();
        *processors.lock().unwrap() = pes;
    });
}

fn woken_once(mut goals: Vec<Goal>) -> Verdict {
    Box::new(move |mut ready, faults| {
        ready.sort_by_key(|goal| goal.address());
        goals.sort_by_key(|goal| goal.address());
        assert_eq!((ready, faults), (goals, 0));
    })
}

#[test]
fn goals_that_race_with_a_binding_are_each_woken_once() {
    // SAFETY: see `check`.
    unsafe {
        check(|pe| {
            let (x, first, second) = (variable(pe), new_goal(pe), new_goal(pe));
            let steps: Vec<Step> = vec![
                Box::new(move |pe| wait(pe, first, &[x])),
                Box::new(move |pe| wait(pe, second, &[x])),
                Box::new(move |pe| unify(pe, x, Word::NIL)),
            ];
            (steps, woken_once(vec![first, second]))
        })
    }
}

#[test]
fn a_goal_on_two_variables_is_woken_once() {
    // SAFETY: see `check`.
    unsafe {
        check(|pe| {
            let (x, y, goal) = (variable(pe), variable(pe), new_goal(pe));
            let steps: Vec<Step> = vec![
                Box::new(move |pe| wait(pe, goal, &[x, y])),
                Box::new(move |pe| unify(pe, x, Word::NIL)),
                Box::new(move |pe| unify(pe, y, Word::NIL)),
            ];
            (steps, woken_once(vec![goal]))
        })
    }
}

#[test]
fn unifying_variables_in_a_ring_makes_no_loop() {
    // SAFETY: see `check`.
    unsafe {
        check(|pe| {
            let [x, y, z] = [(); 3].map(|()| variable(pe));
            let step = |(left, right)| -> Step { Box::new(move |pe| unify(pe, left, right)) };
            let verdict = move |_, faults| {
                // A loop would keep `follow` going until loom gives up.
                assert!(x.follow().is_reference() && faults == 0);
                assert!(x.follow() == y.follow() && y.follow() == z.follow());
            };
            ([(x, y), (y, z), (z, x)].map(step).into(), Box::new(verdict))
        })
    }
}

#[test]
fn of_two_writers_that_disagree_one_fails() {
    // SAFETY: see `check`.
    unsafe {
        check(|pe| {
            let x = variable(pe);
            let step = |value| -> Step { Box::new(move |pe| unify(pe, x, Word::integer(value))) };
            ([1, 2].map(step).into(), Box::new(|_, faults| assert_eq!(faults, 1)))
        })
    }
}

#[test]
fn a_reader_sees_the_structure_that_a_binding_publishes() {
    // SAFETY: see `check`.
    unsafe {
        check(|pe| {
            let (x, list) = (variable(pe), pe.cons(Word::ZERO, Word::NIL));
            watch(list.cell(), |word| Location::Data(Rc::new(UnsafeCell::new(word))));
            let write = move |pe: &mut Processor| {
                list.cell().set(0, Word::integer(1));
                unify(pe, x, list);
            };
            let read = move |_: &mut Processor| {
                assert!(x.follow().fields().next().is_none_or(|car| car.integer_value() == 1))
            };
            (vec![Box::new(write), Box::new(read)], woken_once(Vec::new()))
        })
    }
}

/// Runs a check that passes as it is with `fault` planted, and gives what it then complains of.
fn complaint_with(fault: Fault, check: fn()) -> String {
    let planted = std::thread::spawn(move || {
        FAULT.set(Some(fault));
        check();
    });
    let panic = planted.join().expect_err("the fault has gone unnoticed");
    let literal = panic.downcast_ref::<&str>().map(|&text| text.into());
    literal.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
}

#[test]
fn a_binding_that_does_not_publish_is_caught() {
    let check = a_reader_sees_the_structure_that_a_binding_publishes;
    let complaint = complaint_with(Fault::RelaxedSwap, check);
    assert!(complaint.contains("Causality violation"), "{complaint}");
}

#[test]
fn a_binding_that_is_not_atomic_is_caught() {
    let complaint = complaint_with(Fault::DividedSwap, of_two_writers_that_disagree_one_fails);
    assert!(complaint.contains("left: 0"), "{complaint}");
}
