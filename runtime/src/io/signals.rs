//! The signals that programs have asked for.
//!
//! A signal's handler belongs to the whole process, and so to all its engines. The first
//! subscription to a signal installs one, which also calls the host's, and the last puts back what
//! was there. `signal-hook` cannot put anything back.

use std::ffi::c_void;
use std::io;
use std::os::fd::RawFd;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

use libc::{sigaction, siginfo_t};
use parking_lot::Mutex;

use super::bell::Bell;

const SIGNALS: usize = 64;
/// The most subscriptions to one signal. Its handler visits each, and a change copies them all.
const MAX_SUBSCRIPTIONS: usize = 1024;
/// These cannot be caught, or cannot be gone on from.
const FORBIDDEN: [i32; 5] =
    [libc::SIGKILL, libc::SIGSTOP, libc::SIGILL, libc::SIGFPE, libc::SIGSEGV];

/// What the handler needs for one signal. It is replaced as a whole, never changed.
#[derive(Clone)]
struct Audience {
    earlier: sigaction,
    bells: Vec<Arc<Bell>>,
}

struct Slot {
    audience: AtomicPtr<Audience>,
    /// How many threads are looking at the audience.
    readers: AtomicUsize,
    /// The thread that is in the earlier handler, which may call ours in its turn.
    forwarding: AtomicUsize,
}

static SLOTS: [Slot; SIGNALS] = [const {
    Slot {
        audience: AtomicPtr::new(null_mut()),
        readers: AtomicUsize::new(0),
        forwarding: AtomicUsize::new(0),
    }
}; _];

/// Held while a slot or a signal's action is changed.
static CHANGING: Mutex<()> = Mutex::new(());

impl Slot {
    /// Safe to call in a signal handler, if `read` is.
    fn read<T>(&self, read: impl FnOnce(&Audience) -> T) -> Option<T> {
        self.readers.fetch_add(1, SeqCst);
        // SAFETY: an audience is freed only after it has been replaced and there is no reader.
        let result = unsafe { self.audience.load(SeqCst).as_ref() }.map(read);
        self.readers.fetch_sub(1, SeqCst);
        result
    }

    fn replace(&self, audience: Audience) {
        let old = self.audience.swap(Box::into_raw(audience.into()), SeqCst);
        while self.readers.load(SeqCst) > 0 {
            std::thread::yield_now();
        }
        if !old.is_null() {
            // SAFETY: it came from a box, and no reader has it or can get it.
            drop(unsafe { Box::from_raw(old) });
        }
    }
}

fn is_handler(action: &sigaction) -> bool {
    ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction)
}

type Handler = extern "C" fn(i32, *mut siginfo_t, *mut c_void);

extern "C" fn handle(signal: i32, information: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the call has no conditions.
    let (slot, thread) = (&SLOTS[signal as usize], unsafe { libc::pthread_self() } as usize);
    if slot.forwarding.load(SeqCst) == thread {
        return;
    }
    // The earlier handler is first, so that it still finds the signal claimed.
    if let Some(earlier) = slot.read(|audience| audience.earlier).filter(is_handler) {
        slot.forwarding.store(thread, SeqCst);
        // SAFETY: the system gave this as a handler, of the type that its flag tells.
        unsafe {
            use std::mem::transmute;
            match earlier.sa_flags & libc::SA_SIGINFO {
                0 => transmute::<usize, extern "C" fn(i32)>(earlier.sa_sigaction)(signal),
                _ => {
                    transmute::<usize, Handler>(earlier.sa_sigaction)(signal, information, context)
                }
            }
        }
        slot.forwarding.store(0, SeqCst);
    }
    announce(signal);
}

/// Tells the subscribers to `signal` of one. Safe to call in a signal handler: a ring does not
/// fail, and so leaves `errno` alone.
pub(super) fn announce(signal: i32) {
    SLOTS[signal as usize].read(|audience| audience.bells.iter().for_each(|bell| bell.ring()));
}

/// Keeps a forked child's signals apart from its parent's.
pub(super) fn part_from_parent() {
    for slot in &SLOTS {
        // The threads that were reading have stayed behind.
        slot.readers.store(0, SeqCst);
        slot.read(|audience| audience.bells.iter().for_each(|bell| bell.renew()));
    }
}

fn action_of(signal: i32) -> io::Result<sigaction> {
    // SAFETY: all zeros are a valid action, and with no new one the call only fills it in.
    unsafe {
        let mut action = std::mem::zeroed();
        match sigaction(signal, null(), &raw mut action) {
            0 => Ok(action),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

fn is_ours(action: &sigaction) -> bool {
    action.sa_sigaction == handle as Handler as usize
}

/// The signals that the program of one engine handles.
pub struct Signals {
    subscriptions: [AtomicU32; SIGNALS],
}

impl Default for Signals {
    fn default() -> Self {
        Self { subscriptions: [const { AtomicU32::new(0) }; _] }
    }
}

impl Signals {
    /// Whether the program handles `signal` itself. Safe to call in a signal handler.
    pub fn is_claimed(&self, signal: i32) -> bool {
        self.subscriptions.get(signal as usize).is_some_and(|count| count.load(Relaxed) > 0)
    }
}

/// Counts the arrivals of one signal while it lives.
pub(crate) struct Subscription {
    signal: i32,
    bell: Arc<Bell>,
    owner: Arc<Signals>,
}

impl Subscription {
    pub(super) fn new(signal: i64, owner: Arc<Signals>) -> io::Result<Self> {
        let signal = (1..SIGNALS as i64).contains(&signal).then_some(signal as i32);
        let signal = signal.filter(|signal| !FORBIDDEN.contains(signal));
        let (signal, bell) = (signal.ok_or(io::ErrorKind::InvalidInput)?, Arc::new(Bell::new()?));
        let (_changing, slot, current) =
            (CHANGING.lock(), &SLOTS[signal as usize], action_of(signal)?);
        let mut audience =
            slot.read(Audience::clone).unwrap_or(Audience { earlier: current, bells: Vec::new() });
        if audience.bells.len() >= MAX_SUBSCRIPTIONS {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        // A handler that the host has put over ours in the middle of a run stays on top.
        let installs = audience.bells.is_empty() && !is_ours(&current);
        if installs {
            audience.earlier = current;
            slot.forwarding.store(0, SeqCst);
        }
        audience.bells.push(bell.clone());
        slot.replace(audience);
        owner.subscriptions[signal as usize].fetch_add(1, Relaxed);
        if installs {
            // A host's handler keeps its mask, its stack and its way with interrupted calls.
            let kept = current.sa_flags & (libc::SA_ONSTACK | libc::SA_RESTART);
            let mut ours = current;
            ours.sa_sigaction = handle as Handler as usize;
            ours.sa_flags =
                libc::SA_SIGINFO | if is_handler(&current) { kept } else { libc::SA_RESTART };
            // SAFETY: the handler does only what one may.
            unsafe { sigaction(signal, &raw const ours, null_mut()) };
        }
        Ok(Self { signal, bell, owner })
    }

    pub fn signal(&self) -> i32 {
        self.signal
    }

    /// How often the signal has come since this was last asked.
    pub fn take_arrivals(&self) -> u64 {
        self.bell.take_rings()
    }

    /// Readable when the signal has come.
    pub fn descriptor(&self) -> RawFd {
        self.bell.descriptor()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let (_changing, slot) = (CHANGING.lock(), &SLOTS[self.signal as usize]);
        self.owner.subscriptions[self.signal as usize].fetch_sub(1, Relaxed);
        let Some(mut audience) = slot.read(Audience::clone) else { return };
        audience.bells.retain(|bell| !Arc::ptr_eq(bell, &self.bell));
        if audience.bells.is_empty() && action_of(self.signal).is_ok_and(|action| is_ours(&action))
        {
            // SAFETY: this is the action that the system gave.
            unsafe { sigaction(self.signal, &raw const audience.earlier, null_mut()) };
        }
        slot.replace(audience);
    }
}
