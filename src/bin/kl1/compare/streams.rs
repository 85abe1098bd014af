//! The standard streams of two runs that are to be compared.

use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Cursor, Read, Write};
use std::sync::Arc;

use parking_lot::Mutex;

/// Beyond this, output is compared by its hash.
const MOST_KEPT: usize = 16 << 20;
const LONGEST_QUOTE: usize = 100;

#[derive(Default)]
struct Written {
    start: Vec<u8>,
    rest: DefaultHasher,
}

/// What a run writes to one stream.
#[derive(Clone, Default)]
pub struct Capture(Arc<Mutex<Written>>);

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = &mut *self.0.lock();
        let (kept, rest) = bytes.split_at(bytes.len().min(MOST_KEPT - written.start.len()));
        written.start.extend(kept);
        rest.iter().for_each(|&byte| written.rest.write_u8(byte));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Capture {
    /// All that has been written, unless that is too much to keep.
    pub fn whole(&self) -> Option<String> {
        let start = &self.0.lock().start;
        (start.len() < MOST_KEPT).then(|| String::from_utf8_lossy(start).into_owned())
    }

    /// Where the native run's output first differs from the simulated one's, if it does.
    pub fn difference(&self, simulated: &Self) -> Option<String> {
        let (native, simulated) = (self.0.lock(), simulated.0.lock());
        let same = native.start.iter().zip(&simulated.start).take_while(|(a, b)| a == b).count();
        if native.start == simulated.start {
            return (native.rest.finish() != simulated.rest.finish())
                .then(|| format!("after its first {} MB", MOST_KEPT >> 20));
        }
        let before = &native.start[..same];
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        let line_start = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let quote = |bytes: &[u8]| {
            let from = &bytes[line_start.max(same.saturating_sub(LONGEST_QUOTE / 2))..];
            let text = from.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
            format!("{:?}", String::from_utf8_lossy(&text[..text.len().min(LONGEST_QUOTE)]))
        };
        Some(format!(
            "at line {line}: native {}, PIM/p {}",
            quote(&native.start),
            quote(&simulated.start)
        ))
    }
}

/// Standard input, of which it keeps what has been read.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Vec<u8>>>);

impl Read for Recorder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = io::stdin().read(buffer)?;
        self.0.lock().extend(&buffer[..count]);
        Ok(count)
    }
}

impl Recorder {
    /// What has been read so far, and no more.
    pub fn recorded(&self) -> impl Read + use<> {
        Cursor::new(self.0.lock().clone())
    }

    /// The same input again, and then the rest of it.
    pub fn replay(&self) -> impl Read + use<> {
        self.recorded().chain(self.clone())
    }
}
