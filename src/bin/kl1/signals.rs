//! Ctrl-C and its kin cancel the run, so that buffered output is written before the process dies.

use std::sync::atomic::{AtomicI32, Ordering};

use kl1::Canceller;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::low_level::{emulate_default_handler, register};

static RECEIVED: AtomicI32 = AtomicI32::new(0);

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

/// While it lives, Ctrl-C cancels the run and the process goes on.
pub struct Interrupter(Option<signal_hook::SigId>, Canceller);

impl Interrupter {
    pub fn new(canceller: Canceller) -> Self {
        let own = canceller.clone();
        // SAFETY: cancelling uses only atomics and `write`.
        Self(unsafe { register(SIGINT, move || own.cancel()) }.ok(), canceller)
    }
}

impl Drop for Interrupter {
    fn drop(&mut self) {
        self.0.map(signal_hook::low_level::unregister);
        self.1.reset();
    }
}

/// Ends the process by the signal that cancelled the run, which is what its parent expects to see.
pub fn die_if_signalled() {
    if let signal @ 1.. = RECEIVED.load(Ordering::SeqCst) {
        let _ = emulate_default_handler(signal);
    }
}
