//! Files and directories.

use std::fs::{OpenOptions, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::PathBuf;

use super::{Request, descriptor, granted, integer};
use crate::io::{Device, FileMask, Job, Product, system};
use crate::library::Done;
use crate::term::{Owned, Term};

impl<'c> Request<'_, '_, 'c> {
    pub(super) fn path(&mut self, name: Term<'c>) -> Done<io::Result<PathBuf>> {
        let name = self.io.call.bytes_of(name)?;
        Ok(granted(self.io.host.grants.files).map(|()| self.io.host.path(name)))
    }

    /// The stream of a file, which is opened as the `message` of that name says.
    pub(super) fn open(&mut self, message: &[u8], name: Term<'c>) -> Done<io::Result<Owned<'c>>> {
        let (reads, writes) =
            (matches!(message, b"read_open" | b"update_open"), message != b"read_open");
        let mut options = OpenOptions::new();
        options.read(reads).write(writes).create(!reads);
        options.append(message == b"append_open").truncate(message == b"write_open");
        let path = match self.path(name)? {
            Ok(path) => path,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let (name, mask) = (path.display().to_string(), self.io.host.file_mask());
        let kind = path.metadata().map(|metadata| metadata.file_type());
        let opened = match kind {
            Ok(kind) if kind.is_dir() => Err(io::Error::from_raw_os_error(libc::EISDIR)),
            // Opening one waits for its other end.
            _ if self.has_job() || kind.is_ok_and(|kind| kind.is_fifo()) => {
                self.finish_job(|_| Job::for_descriptor(move || Ok(options.open(path)?.into())))?
            }
            _ => mask.open(&mut options, &path).map(|file| Product::Descriptor(file.into())),
        };
        Ok(opened.and_then(descriptor).map(|file| {
            let channel = self.io.add_channel(Device::of(file), name);
            let (input, output) = (channel.filter(|_| reads), channel.filter(|_| writes));
            self.io.open_stream(self.interface, input, output)
        }))
    }

    pub(super) fn change_directory(&mut self, name: Term<'c>) -> Done<io::Result<()>> {
        // With `.` added, this fails unless it is a directory that may be searched.
        let directory = self
            .path(name)?
            .and_then(|path| path.join(".").metadata().and_then(|_| path.canonicalize()));
        Ok(directory.map(|directory| self.io.host.set_directory(directory)))
    }

    /// The template with six random letters added, such that no file has that name, or else `""`.
    pub(super) fn temporary_name(&mut self, template: Term<'c>) -> Done<Owned<'c>> {
        let template = self.io.call.bytes_of(template)?;
        let candidate = |attempt: u32| {
            let random = RandomState::new().hash_one(attempt).to_le_bytes();
            template
                .iter()
                .copied()
                .chain(random[..6].iter().map(|byte| b'a' + byte % 26))
                .collect::<Vec<u8>>()
        };
        let host = &self.io.host;
        let is_free = |name: &Vec<u8>| {
            let found = host.path(name.clone()).symlink_metadata();
            found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
        };
        let name = (0..100).take_while(|_| host.grants.files).map(candidate).find(is_free);
        Ok(self.io.call.string(&name.unwrap_or_default()))
    }

    pub(super) fn access(&mut self, name: Term<'c>, mode: Term<'c>) -> Done<io::Result<()>> {
        let mode = self.io.call.integer_of(mode)?;
        Ok(self.path(name)?.and_then(|path| system::access(path, mode as i32)))
    }

    pub(super) fn change_mode(&mut self, name: Term<'c>, mode: Term<'c>) -> Done<io::Result<()>> {
        let permissions = Permissions::from_mode(self.io.call.integer_of(mode)? as u32);
        Ok(self.path(name)?.and_then(|path| std::fs::set_permissions(path, permissions)))
    }

    /// The mask is the program's own.
    pub(super) fn umask(&mut self, mask: Option<Term<'c>>) -> Done<Owned<'c>> {
        let mask = mask.map(|mask| self.io.call.integer_of(mask)).transpose()?;
        if !self.io.host.grants.files {
            return Ok(integer(-1));
        }
        let old = self.io.host.file_mask().bits();
        mask.inspect(|&mask| self.io.host.set_file_mask(FileMask::new(mask as u32)));
        Ok(integer(old.map_or(-1, i64::from)))
    }
}
