//! The memory that compiling a large literal takes. It is a binary of its own, with one test,
//! because its allocator counts for the whole process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use kl1_frontend::{Linkage, compile};
use kl1_syntax::Source;
use kl1b::{LiteralNode, Name};

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every request goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK_BYTES.fetch_max(LIVE_BYTES.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn peak_bytes_to_compile(text: String) -> usize {
    let sources = [Source::new("test.kl1", text)];
    let before = LIVE_BYTES.load(Relaxed);
    PEAK_BYTES.store(before, Relaxed);
    assert!(!compile(&sources, &mut |_: &Name| None, Linkage::Program).has_errors());
    PEAK_BYTES.load(Relaxed) - before
}

#[test]
fn a_large_literal_takes_little_more_than_its_code() {
    const ELEMENTS: usize = 60_000;
    // The bytes that a node may take beyond its place in the literal, with the spare room of tables.
    const MOST_OVERHEAD: usize = 72;
    // The brackets, an element, and the nodes for each element.
    let literals = [
        ("[", "]", "123456", 2),
        ("[", "]", "atom", 2),
        ("[", "]", "\"text\"", 2),
        ("[", "]", "f(1.5, a)", 4),
        ("{", "}", "123456", 1),
    ];
    for (open, close, element, nodes) in literals {
        let literal = format!("{open}{}{close}", vec![element; ELEMENTS].join(","));
        for clause in ["p(X) :- X = @.", "p(X) :- Y = a, p(f(Y, @)), p(X).", "p(@)."] {
            let per_node =
                peak_bytes_to_compile(clause.replace('@', &literal)) / (ELEMENTS * nodes);
            assert!(
                per_node <= size_of::<LiteralNode>() + MOST_OVERHEAD,
                "{per_node} bytes for each node of {open}{element},...{close} in `{clause}`"
            );
        }
    }
}
