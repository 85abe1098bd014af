//! Five of the benchmarks in plain Rust, on the same data structures, as a bound on the JIT's speed.

use std::hint::black_box;

use anyhow::{Context, Result};

/// The Rust version of a benchmark, which gives what the KL1 one prints at its default size.
pub fn find(name: &str) -> Option<fn() -> String> {
    Some(match name {
        "mandel" => || mandel(black_box(400)).to_string(),
        "nrev" => || nrev(black_box(500_001)),
        "queens" => || queens(black_box(13)).to_string(),
        "tak" => || tak(black_box(30), black_box(20), black_box(10)).to_string(),
        "tree" => || tree(black_box(3_000_000)).to_string(),
        _ => return None,
    })
}

pub fn run(name: &str) -> Result<()> {
    println!("{}", find(name).with_context(|| format!("{name} has no plain version"))?());
    Ok(())
}

fn tak(x: i64, y: i64, z: i64) -> i64 {
    if x <= y { z } else { tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y)) }
}

fn mandel(size: i32) -> usize {
    let stays = |x: f64, y: f64| {
        let (mut a, mut b) = (0.0, 0.0);
        (0..100).all(|_| {
            (a, b) = (a * a - b * b + x, 2.0 * a * b + y);
            a * a + b * b <= 4.0
        })
    };
    let scaled = |index: i32| 2.0 * f64::from(index) / f64::from(size);
    (0..size)
        .map(|row| {
            (0..size).filter(|&column| stays(scaled(column) - 1.5, scaled(row) - 1.0)).count()
        })
        .sum()
}

type Owned = Option<Box<OwnedCell>>;

struct OwnedCell(i64, Owned);

/// Naive reverse: each cell is moved to the end of the reversed rest, which is walked as in `append`.
fn reversed(list: Owned) -> Owned {
    let mut first = list?;
    let mut rest = reversed(first.1.take());
    let mut end = &mut rest;
    while let Some(cell) = end {
        end = &mut cell.1;
    }
    *end = Some(first);
    rest
}

fn nrev(times: u32) -> String {
    let start = (1..=30).rev().fold(None, |rest, number| Some(Box::new(OwnedCell(number, rest))));
    let list = (0..times).fold(start, |list, _| reversed(list));
    let numbers = std::iter::successors(list.as_deref(), |cell| cell.1.as_deref())
        .map(|cell| cell.0.to_string());
    format!("[{}]", numbers.collect::<Vec<_>>().join(","))
}

/// A list whose cells are shared, and live on the stack.
type Shared<'a> = Option<&'a SharedCell<'a>>;

struct SharedCell<'a>(i64, Shared<'a>);

fn place(columns: Shared, skipped: Shared, placed: Shared) -> u64 {
    let Some(&SharedCell(column, rest)) = columns else { return skipped.is_none().into() };
    let queens = std::iter::successors(placed, |cell| cell.1);
    let is_safe = queens
        .zip(1..)
        .all(|(queen, distance)| queen.0 != column + distance && queen.0 != column - distance);
    let here = if is_safe {
        with_appended(rest, skipped, &|free| place(free, None, Some(&SharedCell(column, placed))))
    } else {
        0
    };
    here + place(rest, Some(&SharedCell(column, skipped)), placed)
}

fn with_appended(front: Shared, back: Shared, then: &dyn Fn(Shared) -> u64) -> u64 {
    let Some(&SharedCell(first, rest)) = front else { return then(back) };
    with_appended(rest, back, &|tail| then(Some(&SharedCell(first, tail))))
}

fn queens(size: i64) -> u64 {
    fn from(next: i64, size: i64, columns: Shared) -> u64 {
        if next > size {
            place(columns, None, None)
        } else {
            from(next + 1, size, Some(&SharedCell(next, columns)))
        }
    }
    from(1, size, None)
}

type Tree = Option<Box<Node>>;

struct Node {
    left: Tree,
    key: i64,
    count: i64,
    right: Tree,
}

fn fold(tree: &Tree, sum: i64) -> i64 {
    tree.as_ref().map_or(sum, |node| {
        fold(&node.right, (fold(&node.left, sum) * 31 + node.key + node.count) & 0xF_FFFF)
    })
}

fn insert(mut place: &mut Tree, key: i64) {
    while let Some(node) = place {
        if key == node.key {
            return node.count += 1;
        }
        place = if key < node.key { &mut node.left } else { &mut node.right };
    }
    *place = Some(Box::new(Node { left: None, key, count: 1, right: None }));
}

fn tree(updates: u32) -> i64 {
    let (mut root, mut seed) = (None, 1);
    for _ in 0..updates {
        seed = (seed * 121 + 12345) & 0xF_FFFF;
        insert(&mut root, seed >> 5);
    }
    fold(&root, 0)
}
