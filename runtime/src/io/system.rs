//! The system calls that the standard library lacks.

use std::ffi::CString;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

/// Whether the process may use a file in the ways that `mode` selects.
pub(crate) fn access(path: PathBuf, mode: i32) -> std::io::Result<()> {
    let path = CString::new(path.into_os_string().into_vec())?;
    // SAFETY: the path is a C string that outlives the call.
    match unsafe { libc::access(path.as_ptr(), mode) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    }
}

/// Whether `fd` has one of `events`, an error or a hangup, within `millis`.
pub(super) fn is_ready(fd: RawFd, events: libc::c_short, millis: i32) -> bool {
    let mut descriptor = libc::pollfd { fd, events, revents: 0 };
    // SAFETY: the call gets one valid `pollfd`.
    unsafe { libc::poll(&raw mut descriptor, 1, millis) > 0 }
}

/// Sends a signal, and tells whether that could be done.
pub(crate) fn kill(process: libc::pid_t, signal: i32) -> bool {
    // SAFETY: `kill` takes any values and touches no memory.
    unsafe { libc::kill(process, signal) == 0 }
}

/// The user and the system time of the process, and then those of its children.
pub(crate) fn processor_times() -> [Duration; 4] {
    let [own, children] = [libc::RUSAGE_SELF, libc::RUSAGE_CHILDREN].map(|who| {
        // SAFETY: all zeros are a valid `rusage`, and the call writes only to it.
        unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(who, &raw mut usage);
            usage
        }
    });
    [own.ru_utime, own.ru_stime, children.ru_utime, children.ru_stime]
        .map(|time| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000))
}
