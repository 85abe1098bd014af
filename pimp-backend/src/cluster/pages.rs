//! Physical addresses. The host's addresses differ from run to run, so a page gets the next frame
//! when it is first touched, and the caches see the same addresses every time.

use rustc_hash::FxHashMap;

const PAGE_SHIFT: u32 = 12;
const TRANSLATIONS: usize = 1024;

/// External code is at its own addresses, below all of these.
const PRIVATE_SHIFT: u32 = 32;
const FIRST_FRAME: u64 = 1 << (40 - PAGE_SHIFT);

/// Where the copying collector reads and where it writes, above all frames.
pub const COLLECTOR_SPACES: [u64; 2] = [1 << 44, 1 << 45];

/// Where a processor has its context and its work area.
pub fn private_areas(seat: usize) -> [u64; 2] {
    [1, 2].map(|area| (2 * seat as u64 + area) << PRIVATE_SHIFT)
}

#[derive(Default)]
pub struct PageTable {
    frames: FxHashMap<u64, u64>,
    /// How often it has been cleared.
    pub epoch: u64,
}

impl PageTable {
    pub fn frame_of(&mut self, page: u64) -> u64 {
        let next = FIRST_FRAME + self.frames.len() as u64;
        *self.frames.entry(page).or_insert(next)
    }

    /// For when the runtime may have given pages back to the host.
    pub fn clear(&mut self) {
        self.frames.clear();
        self.epoch += 1;
    }
}

/// One processor's recent translations, which only save the simulator time.
pub struct Translations {
    recent: Box<[(u64, u64); TRANSLATIONS]>,
    epoch: u64,
}

impl Translations {
    pub fn new() -> Self {
        Self { recent: Box::new([(0, 0); _]), epoch: 0 }
    }

    pub fn renew(&mut self, epoch: u64) {
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.recent.fill((0, 0));
        }
    }

    #[inline]
    pub fn translate(&mut self, address: u64, frame_of: impl FnOnce(u64) -> u64) -> u64 {
        let page = address >> PAGE_SHIFT;
        let entry = &mut self.recent[page as usize % TRANSLATIONS];
        if entry.0 != page {
            *entry = (page, frame_of(page));
        }
        entry.1 << PAGE_SHIFT | address & ((1 << PAGE_SHIFT) - 1)
    }
}
