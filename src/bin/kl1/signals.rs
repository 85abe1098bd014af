//! Ctrl-C and its kin cancel the run, so that buffered output is written before the process dies.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use kl1::Canceller;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::low_level::{emulate_default_handler, register};

static RECEIVED: AtomicI32 = AtomicI32::new(0);
/// Whether an [`Interrupter`] lives, and whether it has had a Ctrl-C.
static IS_INTERRUPTIBLE: AtomicBool = AtomicBool::new(false);
static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether a signal has cancelled the run.
pub fn has_interrupted() -> bool {
    RECEIVED.load(Ordering::SeqCst) != 0 || IS_INTERRUPTED.load(Ordering::SeqCst)
}

/// As under `nohup`, or in the background of a script.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// A second signal ends the process at once.
pub fn cancel_on_signals(canceller: &Canceller) {
    for signal in [SIGHUP, SIGINT, SIGTERM].into_iter().filter(|&signal| !is_ignored(signal)) {
        let canceller = canceller.clone();
        let action = move || {
            if canceller.program_handles(signal) {
                return;
            }
            if RECEIVED.swap(signal, Ordering::SeqCst) != 0 {
                die_if_signalled();
            }
            canceller.cancel();
        };
        // SAFETY: the action uses only atomics, `write` and `raise`, which a handler may. If it
        // cannot be registered, the signal keeps its default action.
        let _ = unsafe { register(signal, action) };
    }
}

/// Lets Ctrl-C end the process whenever no [`Interrupter`] lives. It would otherwise be ignored
/// after the first, whose handler cannot be taken back.
pub fn die_of_ctrl_c_between_goals() {
    let action = || {
        if !IS_INTERRUPTIBLE.load(Ordering::SeqCst) {
            let _ = emulate_default_handler(SIGINT);
        }
    };
    if !is_ignored(SIGINT) {
        // SAFETY: the action uses only atomics and `raise`.
        let _ = unsafe { register(SIGINT, action) };
    }
}

/// While it lives, Ctrl-C cancels the run and the process goes on.
pub struct Interrupter(Option<signal_hook::SigId>, Canceller);

impl Interrupter {
    pub fn new(canceller: Canceller) -> Self {
        let own = canceller.clone();
        let action = move || {
            IS_INTERRUPTED.store(true, Ordering::SeqCst);
            own.cancel();
        };
        // SAFETY: cancelling uses only atomics and `write`.
        let registration = unsafe { register(SIGINT, action) };
        IS_INTERRUPTIBLE.store(true, Ordering::SeqCst);
        Self(registration.ok(), canceller)
    }
}

impl Drop for Interrupter {
    fn drop(&mut self) {
        IS_INTERRUPTIBLE.store(false, Ordering::SeqCst);
        self.0.map(signal_hook::low_level::unregister);
        IS_INTERRUPTED.store(false, Ordering::SeqCst);
        self.1.reset();
    }
}

/// Ends the process by the signal that cancelled the run, which is what its parent expects to see.
pub fn die_if_signalled() {
    if let signal @ 1.. = RECEIVED.load(Ordering::SeqCst) {
        let _ = emulate_default_handler(signal);
    }
}

/// Keeps every signal from this thread for the moment that the process has left, so that it can clean up.
pub fn hold_all() {
    // SAFETY: all zeros are a valid set, and both calls only use that local.
    unsafe {
        let mut all: libc::sigset_t = std::mem::zeroed();
        libc::sigfillset(&raw mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, std::ptr::null_mut());
    }
}
