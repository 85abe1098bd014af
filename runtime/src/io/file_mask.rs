//! A program's own file mode mask. That of the process is never changed, since all its threads share it.

use std::fs::{File, OpenOptions, Permissions};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use socket2::{SockAddr, Socket};

const ALL_RIGHTS: u32 = 0o777;
const FILE_RIGHTS: u32 = 0o666;

/// The process's mask holds until the program sets one.
#[derive(Clone, Copy, Default)]
pub(crate) struct FileMask(Option<u32>);

/// The system call can read the mask only by setting it.
fn mask_of_process() -> Option<u32> {
    let from_status = || {
        let status = std::fs::read("/proc/thread-self/status").ok()?;
        let mut lines = status.split(|&byte| byte == b'\n');
        lines.find_map(|line| Some(line.strip_prefix(b"Umask:")?.to_vec()))
    };
    let from_shell = || Some(Command::new("/bin/sh").args(["-c", "umask"]).output().ok()?.stdout);
    let text = from_status().or_else(from_shell)?;
    u32::from_str_radix(str::from_utf8(&text).ok()?.trim(), 8).ok()
}

impl FileMask {
    pub fn new(bits: u32) -> Self {
        Self(Some(bits & ALL_RIGHTS))
    }

    pub fn bits(self) -> Option<u32> {
        self.0.or_else(mask_of_process)
    }

    /// What is left of `rights`, if the process's mask would take away more.
    fn rights_to_restore(self, rights: u32) -> Option<Permissions> {
        let left = rights & !self.0?;
        mask_of_process().is_none_or(|mask| left & mask != 0).then(|| Permissions::from_mode(left))
    }

    /// Opens a file, which gets the rights that this mask leaves if it is created.
    pub fn open(self, options: &mut OpenOptions, path: &Path) -> io::Result<File> {
        let is_new = self.0.is_some() && !path.exists();
        let file = options.mode(FILE_RIGHTS & !self.0.unwrap_or(0)).open(path)?;
        if is_new && let Some(rights) = self.rights_to_restore(FILE_RIGHTS) {
            // Some file systems have no rights to set.
            let _ = file.set_permissions(rights);
        }
        Ok(file)
    }

    /// Gives a socket its name, which gets the socket's own rights less the process's mask.
    pub(super) fn bind(self, socket: &Socket, path: &Path) -> io::Result<()> {
        if let Some(bits) = self.0 {
            let file = File::from(OwnedFd::from(socket.try_clone()?));
            file.set_permissions(Permissions::from_mode(ALL_RIGHTS & !bits))?;
        }
        socket.bind(&SockAddr::unix(path)?)?;
        // Some file systems have no rights to set.
        let _ =
            self.rights_to_restore(ALL_RIGHTS).map(|rights| std::fs::set_permissions(path, rights));
        Ok(())
    }

    pub(super) fn pass_to(self, command: &mut Command) {
        if let Some(bits) = self.0 {
            let set = move || {
                // SAFETY: the call touches no memory.
                unsafe { libc::umask(bits) };
                Ok(())
            };
            // SAFETY: `umask` may be called between `fork` and `exec`.
            unsafe { command.pre_exec(set) };
        }
    }
}
