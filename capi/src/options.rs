//! The settings of an engine, from a host that may know of fewer or of more.

use std::mem::offset_of;
use std::time::Duration;

use kl1::{Config, Error};

use crate::invalid;

/// A larger size has not been set, and is no reason to read that far.
const MAX_SIZE: usize = 4096;

/// The settings of an engine. A field that is 0 has its default. Fields are only ever added at the end,
/// so a host and its library may differ in age: a field that lies beyond `size` has its default, and
/// one that the library does not know must be 0.
// A new field must begin after the padding that ends the struct, which a host need not clear.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Must be set to `sizeof(kl1_options)`.
    pub size: usize,
    /// The number of processing elements, each a thread.
    pub pes: usize,
    /// The most bytes of heap.
    pub max_heap: usize,
    /// The most reductions of one call.
    pub max_reductions: u64,
    /// The longest that one call may take.
    pub timeout_milliseconds: u64,
    /// Lets programs use files, processes, sockets and the environment.
    pub allow_system: bool,
}

/// The bytes of the field at `offset`, or zeros unless all of them are there.
fn field<const SIZE: usize>(bytes: &[u8], offset: usize) -> [u8; SIZE] {
    bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; SIZE])
}

impl Options {
    /// # Safety
    /// `given` must be null, or point to a `size` and to that many bytes in all.
    pub(crate) unsafe fn read(given: *const Self) -> Result<Self, Error> {
        if given.is_null() {
            return Ok(Self::default());
        }
        // SAFETY: the caller vouches for the first field.
        let size = unsafe { given.cast::<usize>().read_unaligned() };
        if !(size_of::<usize>()..=MAX_SIZE).contains(&size) {
            return Err(invalid(&format!(
                "the `size` of the options is {size}, and must be `sizeof(kl1_options)`"
            )));
        }
        // The padding after the last field may be uninitialised, so it is in neither slice.
        let end_of_fields = offset_of!(Self, allow_system) + size_of::<bool>();
        // SAFETY: both ranges are within the `size` bytes that the caller vouches for.
        let [known, unknown] =
            [0..end_of_fields.min(size), size_of::<Self>().min(size)..size].map(|range| unsafe {
                std::slice::from_raw_parts(given.cast::<u8>().add(range.start), range.len())
            });
        if let Some(index) = unknown.iter().position(|&byte| byte != 0) {
            return Err(invalid(&format!(
                "the options set a field at byte {}, and this library is too old to know it",
                size_of::<Self>() + index
            )));
        }
        Ok(Self {
            size,
            pes: usize::from_ne_bytes(field(known, offset_of!(Self, pes))),
            max_heap: usize::from_ne_bytes(field(known, offset_of!(Self, max_heap))),
            max_reductions: u64::from_ne_bytes(field(known, offset_of!(Self, max_reductions))),
            timeout_milliseconds: u64::from_ne_bytes(field(
                known,
                offset_of!(Self, timeout_milliseconds),
            )),
            allow_system: field(known, offset_of!(Self, allow_system)) != [0],
        })
    }

    pub(crate) fn config(self) -> Config {
        let mut config = Config::new().pes(self.pes);
        if self.max_heap > 0 {
            config = config.max_heap(self.max_heap);
        }
        if self.max_reductions > 0 {
            config = config.max_reductions(self.max_reductions);
        }
        if self.timeout_milliseconds > 0 {
            config = config.timeout(Duration::from_millis(self.timeout_milliseconds));
        }
        if self.allow_system { config.allow_all() } else { config }
    }
}
