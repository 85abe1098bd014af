//! Runs the processors one at a time, as coroutines, in the order of their simulated time.
//!
//! A processor runs ahead for as long as it touches only its own cache. Before it uses the bus,
//! takes a lock or looks for a signal, it gives way to every processor that is behind it. So those
//! events happen in the order of their times, and ties go by the processors' numbers.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use parking_lot::Mutex;

/// The runtime may compile a library module on it.
const STACK_BYTES: usize = 8 << 20;

/// When every processor waits, something is due at a time that only the runtime knows. They all
/// look again after this long, and after that many looks it must be the world outside.
const LOOK_NANOSECONDS: u64 = 100_000;
const LOOKS_BEFORE_SLEEPING: u32 = 256;
const SLEEP: Duration = Duration::from_millis(1);

type Switch = Yielder<(), ()>;

thread_local! {
    /// That of the coroutine that runs on this thread, if one does.
    static SWITCH: Cell<Option<NonNull<Switch>>> = const { Cell::new(None) };
}

fn suspend() {
    if let Some(switch) = SWITCH.take() {
        // SAFETY: a coroutine sets this to its own yielder, and takes it back before it stops running.
        unsafe { switch.as_ref() }.suspend(());
        SWITCH.set(Some(switch));
    }
}

struct Stack(DefaultStack);

// SAFETY: between runs a stack is only mapped memory, on which nothing lives.
unsafe impl Send for Stack {}

#[derive(Clone, Copy, Default)]
struct Turn {
    /// Its time, while it is not running.
    time: u64,
    /// When it runs next. Other entries of the queue are stale.
    due: Option<u64>,
    is_waiting: bool,
}

#[derive(Default)]
struct Agenda {
    turns: Vec<Turn>,
    queue: BinaryHeap<Reverse<(u64, usize)>>,
}

impl Agenda {
    fn book(&mut self, pe: usize, time: u64) {
        let turn = &mut self.turns[pe];
        let time = time.max(turn.time);
        if turn.due.is_none_or(|due| time < due) {
            turn.due = Some(time);
            self.queue.push(Reverse((time, pe)));
        }
    }

    fn next(&mut self) -> Option<(u64, usize)> {
        let Reverse((time, pe)) = std::iter::from_fn(|| self.queue.pop())
            .find(|&Reverse((time, pe))| self.turns[pe].due == Some(time))?;
        self.turns[pe] = Turn { time, due: None, is_waiting: false };
        Some((time, pe))
    }

    fn horizon(&self) -> u64 {
        self.queue.peek().map_or(u64::MAX, |next| next.0.0)
    }

    fn latest(&self) -> u64 {
        self.turns.iter().map(|turn| turn.time).max().unwrap_or(0)
    }
}

pub struct Clock {
    agenda: Mutex<Agenda>,
    stacks: Mutex<Vec<Stack>>,
    running: AtomicUsize,
    /// The time of the running processor. While that executes instructions, it has a later one.
    now: AtomicU64,
    /// The time of the next processor.
    horizon: AtomicU64,
    /// The last time at which a processor ran a goal.
    last_work: AtomicU64,
    look_cycles: u64,
}

impl Clock {
    pub fn new(pes: usize, cycle_nanoseconds: u32) -> std::io::Result<Self> {
        let stacks = (0..pes).map(|_| DefaultStack::new(STACK_BYTES).map(Stack));
        Ok(Self {
            agenda: Mutex::new(Agenda { turns: vec![Turn::default(); pes], ..Agenda::default() }),
            stacks: Mutex::new(stacks.collect::<Result<_, _>>()?),
            running: AtomicUsize::new(0),
            now: AtomicU64::new(0),
            horizon: AtomicU64::new(u64::MAX),
            last_work: AtomicU64::new(0),
            look_cycles: LOOK_NANOSECONDS.div_ceil(cycle_nanoseconds.into()),
        })
    }

    /// Whether a run is going on, which has taken the stacks.
    pub fn is_running(&self) -> bool {
        self.stacks.lock().is_empty()
    }

    pub fn running(&self) -> usize {
        self.running.load(Relaxed)
    }

    pub fn now(&self) -> u64 {
        self.now.load(Relaxed)
    }

    pub fn set(&self, now: u64) {
        self.now.store(now, Relaxed);
    }

    pub fn last_work(&self) -> u64 {
        self.last_work.load(Relaxed)
    }

    pub fn note_work(&self) {
        self.last_work.fetch_max(self.now(), Relaxed);
    }

    /// Returns when no processor is behind the time `now` of the running one.
    #[inline]
    pub fn give_way(&self, now: u64) {
        if now > self.horizon.load(Relaxed) {
            self.set(now);
            self.stop(Some(now), false);
        }
    }

    /// Returns once the running processor is woken, and at `until` at the latest.
    pub fn wait(&self, until: Option<u64>) {
        self.stop(until, true);
    }

    fn stop(&self, until: Option<u64>, is_waiting: bool) {
        let (mut agenda, pe) = (self.agenda.lock(), self.running());
        agenda.turns[pe] = Turn { time: self.now(), due: None, is_waiting };
        until.inspect(|&time| agenda.book(pe, time));
        drop(agenda);
        suspend();
    }

    /// Those of `pes` that wait go on at `time`.
    pub fn wake(&self, pes: Range<usize>, time: u64) {
        let mut agenda = self.agenda.lock();
        for pe in pes {
            if agenda.turns[pe].is_waiting {
                agenda.book(pe, time);
            }
        }
        self.horizon.store(agenda.horizon(), Relaxed);
    }

    /// Makes the next processor the running one.
    fn advance(&self) -> Option<usize> {
        let mut agenda = self.agenda.lock();
        let (time, pe) = agenda.next()?;
        self.set(time);
        self.running.store(pe, Relaxed);
        self.horizon.store(agenda.horizon(), Relaxed);
        Some(pe)
    }

    /// Runs the loop of each processor until all have ended.
    pub fn run_all(&self, loops: Vec<Box<dyn FnOnce() + Send + '_>>) {
        let stacks = std::mem::take(&mut *self.stacks.lock());
        assert_eq!(stacks.len(), loops.len(), "the machine is not of the simulator's size");
        let start = |(Stack(stack), run): (Stack, Box<dyn FnOnce() + Send + '_>)| {
            // SAFETY: every coroutine has ended, or is unwound, before this function is left.
            let run: Box<dyn FnOnce() + 'static> = unsafe { std::mem::transmute(run) };
            Coroutine::<(), (), ()>::with_stack(stack, |switch, ()| {
                SWITCH.set(Some(NonNull::from(switch)));
                run();
            })
        };
        let mut coroutines: Vec<_> = stacks.into_iter().zip(loops).map(start).collect();
        let (everyone, mut left) = (0..coroutines.len(), coroutines.len());
        let mut agenda = self.agenda.lock();
        agenda.turns.fill(Turn { time: self.last_work(), due: None, is_waiting: true });
        drop(agenda);
        self.wake(everyone.clone(), 0);

        let _outer = OuterSwitch(SWITCH.take());
        let (mut looks, mut seen_work) = (0, 0);
        while left > 0 {
            let Some(pe) = self.advance() else {
                let has_worked = std::mem::replace(&mut seen_work, self.last_work()) != seen_work;
                looks = if has_worked { 0 } else { LOOKS_BEFORE_SLEEPING.min(looks + 1) };
                if looks == LOOKS_BEFORE_SLEEPING {
                    std::thread::sleep(SLEEP);
                }
                let latest = self.agenda.lock().latest();
                self.wake(everyone.clone(), latest + self.look_cycles);
                continue;
            };
            left -= usize::from(coroutines[pe].resume(()) == CoroutineResult::Return(()));
        }
        *self.stacks.lock() = coroutines.into_iter().map(|each| Stack(each.into_stack())).collect();
    }
}

/// Restores the switch of a simulation from within which this one was run, even after a panic.
struct OuterSwitch(Option<NonNull<Switch>>);

impl Drop for OuterSwitch {
    fn drop(&mut self) {
        SWITCH.set(self.0);
    }
}
