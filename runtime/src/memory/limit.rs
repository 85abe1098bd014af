//! The heap limit of a run that was given none.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::OnceLock;

/// Address space for the code, the stacks and the allocator's arenas.
const RESERVED_BYTES: u64 = 512 << 20;

fn physical_memory() -> Option<u64> {
    // SAFETY: `sysconf` takes any name and touches no memory.
    let [pages, size] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    u64::try_from(pages).ok()?.checked_mul(size.try_into().ok()?)
}

/// The lowest limit of this process's control group and those above it, in version 2 or 1.
fn container_memory() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group| {
            read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse::<u64>().ok()
        };
        Path::new(group).ancestors().filter_map(read).min()
    };
    groups.lines().filter_map(limit_of).min()
}

fn address_space() -> Option<u64> {
    let limit_of = |resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call writes only to `limit`.
        let known = unsafe { libc::getrlimit(resource, &raw mut limit) } == 0;
        known.then_some(limit.rlim_cur)
    };
    let limit = [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().filter_map(limit_of).min()?;
    Some(limit - RESERVED_BYTES.min(limit / 2))
}

/// A third of the memory that the machine, the container and `ulimit` allow, since a collection
/// needs room for copies of the heap and for its own lists.
pub fn default_max_heap() -> usize {
    static BYTES: OnceLock<usize> = OnceLock::new();
    *BYTES.get_or_init(|| {
        let least =
            [physical_memory(), container_memory(), address_space()].into_iter().flatten().min();
        least.map_or(usize::MAX, |bytes| (bytes / 3) as usize)
    })
}
