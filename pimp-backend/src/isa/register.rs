//! The registers: 32 general ones, the dedicated ones and the indirect ones, in one 6-bit specifier.

/// The number of a register. From [`Register::SPECIFIERS`] on, it names a virtual register that is
/// yet to be allocated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Register(pub u32);

macro_rules! registers {
    ($($(#[$doc:meta])* $constant:ident = $number:literal $name:literal;)*) => {
        $($(#[$doc])* pub const $constant: Register = Register($number);)*
        const NAMES: &[(Register, &str)] = &[$(($constant, $name)),*];
    };
}

registers! {
    /// The three `x` registers stand in for values that live in memory.
    X0 = 14 "x0";
    X1 = 15 "x1";
    X2 = 16 "x2";
    /// The first temporary of macro bodies. It brings a goal record to a predicate's entry.
    PTR = 17 "ptr";
    T1 = 18 "t1";
    T2 = 19 "t2";
    T3 = 20 "t3";
    /// The alternative clause pointer.
    ACP = 21 "acp";
    /// The top of the suspension stack, which is empty when this equals `sp`.
    WS = 22 "ws";
    /// The ready-goal stack.
    GP = 23 "gp";
    /// The goals that have been woken since the last `proceed`.
    WK = 24 "wk";
    /// The free lists of cells of 1 to 4 words.
    FR1 = 25 "fr1";
    FR2 = 26 "fr2";
    FR3 = 27 "fr3";
    FR4 = 28 "fr4";
    /// The free lists of goal records of classes 1 to 3.
    FG1 = 29 "fg1";
    FG2 = 30 "fg2";
    FG3 = 31 "fg3";
    /// The condition code.
    CC = 32 "cc";
    /// The slit-check register: a bit for each event.
    SLIT = 33 "slit";
    /// The tag mask.
    MASK = 34 "mask";
    /// Counts reductions, and raises an event at the end of a slice.
    COUNT = 35 "count";
    /// The address of the runtime's context.
    CX = 36 "cx";
    /// The work area: the suspension stack is above it, and values in memory are below.
    SP = 37 "sp";
    /// Reads as 0, and discards what is written.
    ZERO = 47 "zero";
}

pub const CELL_LISTS: [Register; 4] = [FR1, FR2, FR3, FR4];
pub const GOAL_LISTS: [Register; 3] = [FG1, FG2, FG3];

impl Register {
    pub const SPECIFIERS: u32 = 64;
    pub const GENERAL: u32 = 32;
    /// How many of the first registers hold the values of a clause.
    pub const ALLOCATABLE: u32 = 14;
    /// How many of the first registers bring a goal's arguments. The rest are in the work area.
    pub const ARGUMENTS: u32 = 10;
    /// The most operands of a macro-call.
    pub const OPERANDS: u32 = 5;
    /// `@r0`: the register or the immediate that is the macro-call's first operand.
    pub const INDIRECT: u32 = 48;
    /// `@d0`: the immediate that is the macro-call's first operand.
    pub const INDIRECT_IMMEDIATE: u32 = 56;

    pub fn is_virtual(self) -> bool {
        self.0 >= Self::SPECIFIERS
    }

    /// The operand of the macro-call that an indirect register stands for.
    pub fn operand_position(self) -> Option<usize> {
        [Self::INDIRECT, Self::INDIRECT_IMMEDIATE]
            .into_iter()
            .map(|first| self.0.wrapping_sub(first))
            .find(|&position| position < Self::OPERANDS)
            .map(|position| position as usize)
    }

    pub fn exists(self) -> bool {
        self.0 <= SP.0 || self == ZERO || self.operand_position().is_some()
    }

    pub fn named(name: &str) -> Option<Self> {
        let numbered = |prefix: &str, first: u32, count: u32| {
            let number: u32 = name.strip_prefix(prefix)?.parse().ok()?;
            (number < count).then(|| Self(first + number))
        };
        NAMES
            .iter()
            .find_map(|&(register, each)| (each == name).then_some(register))
            .or_else(|| numbered("r", 0, Self::GENERAL))
            .or_else(|| numbered("@r", Self::INDIRECT, Self::OPERANDS))
            .or_else(|| numbered("@d", Self::INDIRECT_IMMEDIATE, Self::OPERANDS))
    }
}

impl std::fmt::Display for Register {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (NAMES.iter().find(|(register, _)| register == self), self.operand_position()) {
            (Some((_, name)), _) => f.write_str(name),
            (_, Some(position)) if self.0 < Self::INDIRECT_IMMEDIATE => write!(f, "@r{position}"),
            (_, Some(position)) => write!(f, "@d{position}"),
            _ => write!(f, "r{}", self.0),
        }
    }
}
