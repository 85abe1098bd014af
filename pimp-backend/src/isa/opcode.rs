//! The instruction set, one documented line for each instruction.
//!
//! *Data* is a 60-bit integer, and a computed one has the tag `INT`. A *word* is tag and data
//! together, which the names call 40 bits after the machine's own word. An address is a word less
//! its low three bits, except in the accesses of single bytes and their multiples.

use Field::*;

/// What an operand is, which decides its encoding, its text and its interlocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// A register that is read.
    In,
    Out,
    InOut,
    /// An address register.
    Base,
    BaseInOut,
    /// A register or an immediate of any width.
    Source,
    /// A register or an immediate tag.
    TagSource,
    Tag,
    /// An immediate of 8 bits.
    Byte,
    /// An immediate of any width.
    Constant,
    /// An external address: in a register, or as an offset from the instruction.
    Target,
    /// An address of the internal instruction memory, or a register that holds one.
    Internal,
    /// A [`Service`](super::Service).
    Callee,
    /// An [`Operation`].
    Function,
    /// Any number of registers or immediates of 8 bits.
    Argument,
}

/// The stage at which a branch knows where it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    A,
    B,
}

impl Stage {
    /// The cycles that a taken branch loses, and so the delay slots of its delayed form.
    pub const fn slots(self) -> usize {
        match self {
            Self::A => 1,
            Self::B => 3,
        }
    }
}

macro_rules! opcodes {
    ($($(#[$doc:meta])* $variant:ident $name:literal [$($field:ident),*] $(at $stage:ident)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Opcode { $($(#[$doc])* $variant),* }

        impl Opcode {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The mnemonic, with `*` where a condition goes.
            pub fn pattern(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn fields(self) -> &'static [Field] {
                match self { $(Self::$variant => &[$($field),*]),* }
            }

            /// The stage at which a branch or a macro-call is decided, or `None` for another
            /// opcode.
            pub fn stage(self) -> Option<Stage> {
                match self { $(Self::$variant => None$(.or(Some(Stage::$stage)))?),* }
            }
        }
    };
}

opcodes! {
    // Memory access

    /// Reads a word.
    Read "Read" [Out, Base, Constant];
    /// Reads a byte as an integer.
    ReadByte "ReadB" [Out, Base, Constant];
    /// Reads two bytes.
    ReadHalf "ReadHW" [Out, Base, Constant];
    /// Reads four bytes.
    ReadWhole "ReadW" [Out, Base, Constant];
    /// Reads eight bytes into two neighbouring registers.
    ReadDouble "ReadDW" [Out, Base, Constant];
    /// Writes a word.
    Write "Write" [In, Base, Constant];
    /// Writes the low byte of the data.
    WriteByte "WriteB" [In, Base, Constant];
    /// Writes two bytes.
    WriteHalf "WriteHW" [In, Base, Constant];
    /// Writes four bytes.
    WriteWhole "WriteW" [In, Base, Constant];
    /// Writes eight bytes from two neighbouring registers.
    WriteDouble "WriteDW" [In, Base, Constant];
    /// Writes a word with a new tag.
    WriteTag "WriteTag" [In, Base, Constant, Tag];
    /// Stores a list in a cell, which becomes the list.
    Push "PUSH" [InOut, Base, Constant];
    /// Like `PUSH`, and the link that is stored has a new tag.
    PushWithTag "PUSHwTag" [InOut, Base, Constant, Tag];
    /// Takes the first cell of a list. The runtime refills an empty free list.
    Pop "POP" [Out, BaseInOut, Constant];
    /// Like `POP`, and the pointer to the cell has a new tag.
    PopWithTag "POPwTag" [Out, BaseInOut, Constant, Tag];
    /// Reads a word and adds the MRB of the address register.
    MrbOrRead "MRBorRead" [Out, Base, Constant];
    /// Like `POP`, and adds the MRB of the old pointer to the new.
    Deref "DEREF" [Out, BaseInOut, Constant];
    /// Writes a word. A miss at the start of a block does not fetch it.
    DirectWrite "DirectWrite" [In, Base, Constant];
    /// Like `DirectWrite`, for one byte.
    DirectWriteByte "DirectWriteB" [In, Base, Constant];
    /// Like `DirectWrite`, for two bytes.
    DirectWriteHalf "DirectWriteHW" [In, Base, Constant];
    /// Like `DirectWrite`, for four bytes.
    DirectWriteWhole "DirectWriteW" [In, Base, Constant];
    /// Like `DirectWrite`, for eight bytes.
    DirectWriteDouble "DirectWriteDW" [In, Base, Constant];
    /// Reads a word, and drops its block from every cache.
    ReadPurge "ReadPurge" [Out, Base, Constant];
    /// Reads a word. A cache that supplies the block loses it.
    ReadInvalidate "ReadInvalidate" [Out, Base, Constant];
    /// `ReadPurge` for the last word of a block, and otherwise `ReadInvalidate`.
    ExclusiveRead "ExclusiveRead" [Out, Base, Constant];
    /// Locks an address and reads it.
    LockRead "LockRead" [Out, Base, Constant];
    /// Writes a word and unlocks it.
    WriteUnlock "WriteUnlock" [In, Base, Constant];
    /// Unlocks an address.
    Unlock "Unlock" [Base, Constant];

    // Computation. Those on data set the condition code.

    /// Adds data.
    Add "Add" [In, Source, Out];
    /// Adds data and the carry.
    AddCarry "AddCarry" [In, Source, Out];
    /// Subtracts data. The condition code compares the operands.
    Subtract "Subtract" [In, Source, Out];
    /// Subtracts data and the borrow.
    SubtractCarry "SubtractCarry" [In, Source, Out];
    /// Conjunction of data.
    And "And" [In, Source, Out];
    /// Disjunction of data.
    Or "Or" [In, Source, Out];
    /// Exclusive disjunction of data.
    Xor "Xor" [In, Source, Out];
    /// Complements data.
    Not "Not" [In, Out];
    /// Conjunction of words.
    AndWords "And40" [In, Source, Out];
    /// Disjunction of words.
    OrWords "Or40" [In, Source, Out];
    /// Exclusive disjunction of words.
    XorWords "Xor40" [In, Source, Out];
    /// Exclusive disjunction of words, under the tag mask.
    XorMaskWords "XorMask40" [In, Source, Out];
    /// Shifts data left. A count outside 0 to 59 shifts every bit out.
    ShiftLeft "ShiftLeft" [In, Source, Out];
    /// Shifts data right, keeping the sign.
    ShiftRight "ShiftRight" [In, Source, Out];
    /// Shifts data left, filling from the next register.
    ShiftLeftDouble "ShiftLeftDouble" [In, Source, Out];
    /// Like `ShiftLeftDouble`, to the right.
    ShiftRightDouble "ShiftRightDouble" [In, Source, Out];
    /// Adds data to an address, and gives a new tag.
    AddWithTag "AddwTag" [In, Source, Out, Tag];
    /// Subtracts data from an address, and gives a new tag.
    SubtractWithTag "SubwTag" [In, Source, Out, Tag];
    /// Adds a constant to a word.
    AddImmediate "AddImm" [InOut, Constant];
    /// Loads a word.
    LoadImmediate "LoadImm" [Out, Constant];
    /// Extends the sign of a byte.
    ExtendByte "SextB" [In, Out];
    /// Extends the sign of two bytes.
    ExtendHalf "SextHW" [In, Out];
    /// Conjunction of tags. The data is that of the first operand.
    TagAnd "TagAnd" [In, TagSource, Out];
    /// Disjunction of tags.
    TagOr "TagOr" [In, TagSource, Out];
    /// Exclusive disjunction of tags.
    TagXor "TagXor" [In, TagSource, Out];
    /// Exclusive disjunction of tags, under the tag mask.
    TagXorMask "TagXorMask" [In, TagSource, Out];
    /// Gives the position of the highest bit of the data that is set, or -1.
    PriorityEncode "PEC" [In, Out];
    /// Copies a word.
    Move "Move" [In, Out];
    /// Gives a tag as an integer.
    MoveTagToData "MoveTD" [In, Out];
    /// Sets the tag of a register to the value of an integer.
    MoveDataToTag "MoveDT" [In, InOut];
    /// Does nothing.
    Nop "Nop" [];

    // External branches

    /// Branches on two tags.
    JumpIf "Jump*" [In, TagSource, Target] at B;
    /// Branches on two tags, under an immediate mask.
    JumpIfMasked "Jump*ImmMask" [In, TagSource, Tag, Target] at B;
    /// Branches on two words.
    JumpIfWords "Jump*40" [In, In, Target] at B;
    /// Cancels as many of the next instructions as its last operand says, on two tags.
    SkipIf "Skip*" [In, TagSource, Byte];
    /// Branches. The address of a procedure stands for that of its entry.
    Jump "Jump" [Target] at B;
    /// Branches, and leaves its own address plus an offset in a register.
    JumpAndLink "JAL" [Out, Target, Byte] at B;

    // Internal branches

    /// Branches on two tags.
    InternalIf "MJump*" [In, TagSource, Internal] at B;
    /// Branches on two tags, at stage A.
    InternalIfEarly "MJump*A" [In, TagSource, Internal] at A;
    /// Branches on two tags, under an immediate mask.
    InternalIfMasked "MJump*ImmMask" [In, TagSource, Tag, Internal] at B;
    /// Branches on two words.
    InternalIfWords "MJump*40" [In, In, Internal] at B;
    /// Branches on two words, at stage A.
    InternalIfWordsEarly "MJump*40A" [In, In, Internal] at A;
    /// Cancels the next instruction, on two tags.
    InternalSkipIf "MSkip*" [In, TagSource];
    /// Branches, and leaves the address to return to in a register.
    InternalJumpAndLink "MJAL" [Out, Internal] at A;
    /// Branches.
    InternalJump "MJump" [Internal] at A;

    // Macro-calls

    /// Runs internal instructions up to an `eoi`, on two tags.
    MacroCallIf "MacroCall*" [In, TagSource, Argument, Internal] at A;
    /// Runs internal instructions up to an `eoi`.
    MacroCall "MacroCall" [Argument, Internal] at A;

    // The interfaces that the paper mentions and does not list

    /// Has the floating-point unit compute.
    Coprocessor "FPU" [Function, In, In, Out];
    /// Calls the runtime, which leaves any result in the context.
    Call "Call" [Callee, Argument];
}

impl Opcode {
    pub fn is_conditional(self) -> bool {
        self.pattern().contains('*')
    }

    pub fn is_macro_call(self) -> bool {
        matches!(self, Self::MacroCall | Self::MacroCallIf)
    }

    pub fn is_skip(self) -> bool {
        matches!(self, Self::SkipIf | Self::InternalSkipIf)
    }

    /// Whether a macro body may end at an instruction with this opcode.
    pub fn takes_eoi(self) -> bool {
        self.stage().is_none() && !self.is_skip()
    }

    /// The fewest and the most operands.
    pub fn operand_counts(self) -> std::ops::RangeInclusive<usize> {
        let count = self.fields().len();
        match self {
            Self::Call => 1..=5,
            _ if self.is_macro_call() => count - 1..=6,
            _ => count..=count,
        }
    }

    /// The field of each of `count` operands.
    pub fn fields_for(self, count: usize) -> impl Iterator<Item = Field> {
        let arguments = (count + 1).saturating_sub(self.fields().len());
        self.fields().iter().flat_map(move |&field| {
            std::iter::repeat_n(field, if field == Argument { arguments } else { 1 })
        })
    }
}

macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($(#[$variant_doc])* $variant),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];
        }
    };
}
pub(super) use named;

named! {
    /// A condition holds if its operation gives 0, and its `Not` form if that does not.
    Condition { And, NotAnd, Or, NotOr, Xor, NotXor, XorMask, NotXorMask }
}

impl Condition {
    /// Whether the condition holds. For `XorMask` and `NotXorMask`, only the bits of `mask` count.
    #[inline]
    pub fn holds(self, left: u64, right: u64, mask: u64) -> bool {
        let results = [left & right, left | right, left ^ right, (left ^ right) & mask];
        (results[self as usize / 2] == 0) == (self as usize).is_multiple_of(2)
    }
}

named! {
    /// What the floating-point unit computes. The paper's instruction set (its Table 9) has no
    /// integer multiplication or division, so those are here too.
    Operation {
        Add, Subtract, Multiply, Divide, Negate,
        /// Sets the condition code.
        Compare,
        FromInteger, ToInteger, IntegerMultiply, IntegerDivide, IntegerModulo,
        Minimum, Maximum, Absolute, IntegerMinimum, IntegerMaximum, IntegerDistance,
    }
}
