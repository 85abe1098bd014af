//! The system calls that the standard library lacks.

use std::ffi::CString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

/// Whether the process may use a file in the ways that `mode` selects.
pub(crate) fn may_access(path: PathBuf, mode: i32) -> bool {
    // SAFETY: the path is a C string that outlives the call.
    CString::new(path.into_os_string().into_vec())
        .is_ok_and(|path| unsafe { libc::access(path.as_ptr(), mode) } == 0)
}

/// Sets the process's file mode mask if there is a new one, and gives the old one.
pub(crate) fn umask(new: Option<libc::mode_t>) -> libc::mode_t {
    // SAFETY: `umask` takes any value and touches no memory. It can be read only by setting it.
    unsafe {
        let old = libc::umask(0o077);
        libc::umask(new.unwrap_or(old));
        old
    }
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
