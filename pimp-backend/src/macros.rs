//! The internal instruction memory: the files of `macros/`, assembled with the ABI's offsets.

use std::mem::offset_of;
use std::sync::LazyLock;

use kl1_runtime::Collector;
use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::abi::{Context, array, goal};

use crate::isa::assemble::{Assembly, Symbols, assemble};
use crate::isa::encode::decode_all;
use crate::isa::{Instruction, tag};

const SOURCES: [&str; 6] = [
    include_str!("../macros/wait.pim"),
    include_str!("../macros/unify.pim"),
    include_str!("../macros/goal.pim"),
    include_str!("../macros/memory.pim"),
    include_str!("../macros/array.pim"),
    include_str!("../macros/count.pim"),
];

/// The offset of a word of a cell.
pub const fn word_offset(index: usize) -> i64 {
    (index * WORD_BYTES) as i64
}

/// Offsets in the context.
pub mod context {
    use super::{Context, offset_of};

    pub const ENVIRONMENT: i64 = offset_of!(Context, environment) as i64;
    pub const RESULT: i64 = offset_of!(Context, result) as i64;
    pub const ARGUMENTS: i64 = offset_of!(Context, arguments) as i64;
    pub const FREE_CELLS: i64 = offset_of!(Context, free_cells) as i64;
    pub const FREE_GOALS: i64 = offset_of!(Context, free_goals) as i64;
}

/// The names of tags, flags and offsets.
pub fn symbols(collector: Collector) -> Symbols {
    let flags = [tag::TAGS, tag::CONDITION_CODES, tag::EVENTS].concat();
    let others = [
        ("RECLAIM", i64::from(collector != Collector::Copy)),
        ("COUNT", i64::from(collector == Collector::Lrc)),
        ("NEXT", word_offset(goal::NEXT)),
        ("PROCEDURE", word_offset(goal::PROCEDURE)),
        ("ENVIRONMENT", word_offset(goal::ENVIRONMENT)),
        ("LINK", word_offset(array::LINK)),
        ("INDEX", word_offset(array::INDEX)),
        ("CURRENT_ENVIRONMENT", context::ENVIRONMENT),
        ("RESULT", context::RESULT),
        ("ARGUMENTS", context::ARGUMENTS),
        ("FREE_CELLS", context::FREE_CELLS),
        ("FREE_GOALS", context::FREE_GOALS),
        ("SUSPENSIONS", offset_of!(Context, suspensions) as i64),
        ("RESUMPTIONS", offset_of!(Context, resumptions) as i64),
    ];
    let flags = flags.into_iter().map(|(name, flag)| (name, flag.into()));
    flags.chain(others).map(|(name, value)| (name.to_owned(), value)).collect()
}

pub struct Macros {
    pub bytes: Vec<u8>,
    /// Each instruction, after its address and its size.
    pub code: Vec<(u32, u32, Instruction)>,
    pub labels: Symbols,
}

impl Macros {
    pub fn new(Assembly { bytes, labels }: Assembly) -> Self {
        let code = decode_all(&bytes, 0).expect("the assembler writes only instructions");
        Self { bytes, code, labels }
    }

    pub fn standard(collector: Collector) -> &'static Self {
        fn load(collector: Collector) -> Macros {
            let assembly = assemble(&SOURCES.concat(), &symbols(collector));
            Macros::new(assembly.expect("the tests assemble the macro bodies"))
        }
        static RECLAIMING: LazyLock<Macros> = LazyLock::new(|| load(Collector::Mrb));
        static COPYING: LazyLock<Macros> = LazyLock::new(|| load(Collector::Copy));
        static COUNTING: LazyLock<Macros> = LazyLock::new(|| load(Collector::Lrc));
        match collector {
            Collector::Mrb => &RECLAIMING,
            Collector::Lrc => &COUNTING,
            Collector::Copy => &COPYING,
        }
    }

    /// The address of a body that the lowering knows to be there.
    pub fn address(&self, name: &str) -> i64 {
        self.labels[name]
    }

    pub fn name_at(&self, address: i64) -> Option<&str> {
        self.labels.iter().filter(|(_, at)| **at == address).map(|(name, _)| &name[..]).min()
    }

    /// The position in `code` of the instruction at `address`.
    pub fn index_of(&self, address: i64) -> usize {
        self.code.partition_point(|&(each, ..)| i64::from(each) < address)
    }
}
