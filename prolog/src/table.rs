//! A predicate of many ground facts as data, with an index on each argument. Code for each fact would take long to compile.
//!
//! The table is `table(rows(page(Row, ...), ...), Index)`. The index is a string of numbers. For each argument, the
//! most selective first, it has the argument's position, then for each hash the first row with it, and then for
//! each row the next with the same. There are as many hashes as rows, and that number also means no row.

use crate::term::Term;

/// The rows of each page but the last. A term in KL1 text has at most 65,535 arguments.
pub const PAGE: usize = 1 << 12;

/// The hash of a principal functor. It is part of compiled programs, so it must never change.
pub fn hash_of_name(name: &[u8], arity: usize) -> u64 {
    hash_of_integer(
        name.iter().fold(arity as i64, |hash, &byte| hash.wrapping_mul(131) ^ i64::from(byte)),
    )
}

pub fn hash_of_integer(value: i64) -> u64 {
    (value as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

/// Which of `count` lists a hash of 32 bits chooses.
pub fn bucket(hash: u64, count: usize) -> usize {
    ((hash * count as u64) >> 32) as usize
}

fn hash(term: &Term) -> u64 {
    match (term, term.form()) {
        (Term::Integer(value), _) => hash_of_integer(*value),
        (_, Some((name, arguments))) => hash_of_name(name.as_bytes(), arguments.len()),
        _ => 0,
    }
}

/// A number of the index. Its four bytes have seven bits each, so that the index is text.
pub fn number_at(index: &[u8], position: usize) -> Option<usize> {
    let bytes = index.get(position.checked_mul(4)?..)?.first_chunk::<4>()?;
    Some(bytes.iter().rev().fold(0, |number, &byte| number << 7 | usize::from(byte)))
}

/// The table of `rows`, which are ground and have one arity.
pub fn table(rows: Vec<Term>) -> Term {
    let count = rows.len();
    let index_on = |position: usize| {
        let (mut firsts, mut nexts) = (vec![count; count], vec![count; count]);
        for (number, row) in rows.iter().enumerate().rev() {
            nexts[number] = std::mem::replace(
                &mut firsts[bucket(hash(&row.arguments()[position]), count)],
                number,
            );
        }
        [vec![position], firsts, nexts].concat()
    };
    let mut indices: Vec<Vec<usize>> =
        (0..rows.first().map_or(0, |row| row.arguments().len())).map(index_on).collect();
    indices.sort_by_key(|index| index[1..=count].iter().filter(|&&first| first == count).count());
    let text: String = indices
        .concat()
        .into_iter()
        .flat_map(|number| [0, 7, 14, 21].map(|shift| char::from((number >> shift) as u8 & 127)))
        .collect();
    Term::new(
        "table",
        [
            Term::new(
                "rows",
                rows.chunks(PAGE).map(|page| Term::new("page", page)).collect::<Vec<_>>(),
            ),
            Term::String(text.into()),
        ],
    )
}
