//! The file of a built program: a copy of this executable, with a *cargo* appended.
//!
//! The copy differs in its [`LABEL`], which says where the cargo is. So plain `kl1` opens no file to
//! find that it has none, and a program that has lost its cargo knows that it is not `kl1`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use memmap2::Mmap;

/// Still the running file after that has been renamed or replaced.
const THIS_FILE: &str = "/proc/self/exe";

/// The cargo is the options, each ended by a 0, and then the saved program, which has its own checksum.
#[derive(Clone, Copy)]
#[repr(C)]
struct Label {
    /// By which the label is found in the file.
    mark: [u8; 16],
    /// The offset of the cargo, which is 0 in `kl1` itself.
    start: u64,
    options_length: u64,
    options_checksum: u64,
    saved_length: u64,
}

static LABEL: Label = Label {
    mark: *b"kl1 cargo \x91\xE3\x07\xB5\x5C\xD8",
    start: 0,
    options_length: 0,
    options_checksum: 0,
    saved_length: 0,
};

fn label() -> Label {
    // SAFETY: it is a static. The read is volatile since the compiler does not know that files differ in it.
    unsafe { std::ptr::read_volatile(&LABEL) }
}

/// Whether the system has started `ld.so` with this program as its argument.
fn is_started_by_loader() -> bool {
    // SAFETY: it only reads the auxiliary vector.
    cfg!(not(target_feature = "crt-static")) && unsafe { libc::getauxval(libc::AT_BASE) } == 0
}

fn map_this_file() -> Result<Mmap, String> {
    if is_started_by_loader() {
        return Err(
            "it cannot read its own file when it is started through the dynamic loader".into()
        );
    }
    // SAFETY: the system lets nobody write a file while it is running.
    File::open(THIS_FILE)
        .and_then(|file| unsafe { Mmap::map(&file) })
        .map_err(|error| format!("it cannot read {THIS_FILE}: {error}"))
}

/// Writes an executable that runs the `saved` program with these `options`.
pub fn write(to: &mut impl Write, options: &[OsString], saved: &[u8]) -> io::Result<()> {
    let (runtime, mark) = (map_this_file().map_err(io::Error::other)?, label().mark);
    let at = runtime.windows(mark.len()).position(|bytes| bytes == mark);
    let at = at.ok_or_else(|| io::Error::other("kl1 cannot find its own label"))?;
    let options: Vec<u8> =
        options.iter().flat_map(|word| [word.as_bytes(), &[0]].concat()).collect();
    let fields = [runtime.len(), options.len(), crc32fast::hash(&options) as usize, saved.len()];
    let fields = fields.map(|field| (field as u64).to_ne_bytes()).concat();
    let (before, after) = (&runtime[..at + mark.len()], &runtime[at + size_of::<Label>()..]);
    [before, &fields, after, &options, saved].into_iter().try_for_each(|part| to.write_all(part))
}

pub fn has_cargo() -> bool {
    label().start != 0
}

/// What the running executable carries.
pub struct Cargo {
    pub options: Vec<OsString>,
    file: Mmap,
    saved_start: usize,
}

impl Cargo {
    /// Gives what is wrong if it cannot be had.
    pub fn read() -> Result<Self, String> {
        let file = map_this_file()?;
        let Label { start, options_length, options_checksum, saved_length, .. } = label();
        let parts = file
            .get(start as usize..)
            .and_then(|cargo| cargo.split_at_checked(options_length as usize));
        let Some((options, saved)) = parts.filter(|(_, saved)| saved.len() as u64 == saved_length)
        else {
            return Err(
                "its length has changed since it was built, as by `strip` or an unfinished copy"
                    .into(),
            );
        };
        if u64::from(crc32fast::hash(options)) != options_checksum {
            return Err("its options are damaged".into());
        }
        let word = |ended: &[u8]| OsString::from_vec(ended[..ended.len() - 1].to_vec());
        let options = options.split_inclusive(|&byte| byte == 0).map(word).collect();
        Ok(Self { options, saved_start: file.len() - saved.len(), file })
    }

    pub fn saved(&self) -> &[u8] {
        &self.file[self.saved_start..]
    }
}
