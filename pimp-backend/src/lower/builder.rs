//! The state of one predicate's translation, and the ways to add to its code.

use kl1_runtime::abi::Word;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::INTEGER_SHIFT;
use kl1_runtime::{Code, Collector};
use kl1b::{Reg, Type};
use rustc_hash::FxHashMap;

use super::{Entrances, Flow, Item, Labels, Line, Options, Origin};
use crate::isa::register::{CX, ZERO};
use crate::isa::{Condition, Instruction, Label, Opcode, Operand, Register, instruction};
use crate::macros::{Macros, context};

/// What is known of a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Unknown,
    Bound,
    Typed(Type),
    /// A vector or a functor structure with this many elements.
    Sized(Type, usize),
}

impl Shape {
    pub fn of(literal: Word) -> Self {
        // SAFETY: lowering holds no words but the literals of linked code, which are always live.
        unsafe {
            match literal.type_of() {
                Some(Type::Vector) => Self::Sized(Type::Vector, literal.length()),
                Some(Type::Functor) => Self::Sized(Type::Functor, literal.fields().len()),
                ty => ty.map_or(Self::Unknown, Self::Typed),
            }
        }
    }

    pub fn ty(self) -> Option<Type> {
        match self {
            Self::Typed(ty) | Self::Sized(ty, _) => Some(ty),
            _ => None,
        }
    }
}

/// What a KL1-B register holds.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub register: Register,
    pub shape: Shape,
    pub is_marked: bool,
    /// Whether the value is an argument that came in a register, and so the only copy of its word.
    pub is_own_argument: bool,
    /// The structure and the offset that the value was read from, and the alternative at that time.
    pub field: Option<(Register, i64, Option<Label>)>,
    /// For a vector that is being built, the register that points to its elements.
    pub storage: Option<Register>,
    /// Whether it is a float that has no cell, and whose register holds its bits.
    pub is_unboxed: bool,
}

impl Value {
    pub fn new(register: Register, shape: Shape) -> Self {
        Self {
            register,
            shape,
            is_marked: false,
            is_own_argument: false,
            field: None,
            storage: None,
            is_unboxed: false,
        }
    }
}

/// What holds on one path through the guard.
#[derive(Clone, Default)]
pub struct Path {
    pub values: FxHashMap<Reg, Value>,
    /// Where a test that fails goes.
    pub alternative: Option<Label>,
    /// The label that the register `acp` is known to hold.
    pub acp: Option<Label>,
    /// Whether the suspension stack may hold a variable.
    pub may_wait: bool,
    /// Whether the path has passed a `pack`. A packed term may hold a variable, whose cell must not
    /// be reclaimed even if another processor binds it.
    pub has_packed: bool,
}

/// Code with virtual registers.
pub enum Step {
    Item(Item),
    /// Moves these values to where a predicate takes its arguments. All other values die here.
    Pass(Vec<Register>, Origin),
}

pub struct Builder<'a> {
    pub code: &'a Code,
    pub entrances: &'a [Option<Entrances>],
    pub labels: &'a mut Labels,
    pub options: Options,
    pub steps: Vec<Step>,
    pub origin: Origin,
    pub path: Path,
    /// The code that saves the goal and suspends it.
    pub suspension: Label,
    /// How many instructions so far may push on the suspension stack.
    pub waits: usize,
    /// The most elements that one `pack` lays out above the suspension stack.
    pub most_packed: usize,
    /// Whether the guard marks elements where they lie, which a write to their field would undo.
    pub has_indexed_read: bool,
    registers: u32,
}

/// The most bits of a constant that `LoadImm` holds.
const IMMEDIATE_BITS: u32 = 48;

impl<'a> Builder<'a> {
    pub fn new(
        code: &'a Code,
        entrances: &'a [Option<Entrances>],
        labels: &'a mut Labels,
        options: Options,
    ) -> Self {
        let has_indexed_read = code.instructions.iter().any(|each| each.reads_by_index());
        Self {
            code,
            entrances,
            suspension: labels.fresh(),
            labels,
            options,
            steps: Vec::new(),
            origin: Origin::Entry,
            path: Path::default(),
            waits: 0,
            most_packed: 0,
            has_indexed_read,
            registers: Register::SPECIFIERS,
        }
    }

    /// The code so far, which has only real registers.
    pub fn take_entry(&mut self) -> Vec<Item> {
        let item = |step| if let Step::Item(item) = step { Some(item) } else { None };
        self.steps.drain(..).filter_map(item).collect()
    }

    pub fn reclaims(&self) -> bool {
        self.options.collector != Collector::Copy
    }

    /// A virtual register. The first instruction that names it gives it its value.
    pub fn fresh(&mut self) -> Register {
        self.registers += 1;
        Register(self.registers - 1)
    }

    pub fn value(&self, reg: Reg) -> Value {
        self.path.values[&reg]
    }

    pub fn register(&self, reg: Reg) -> Register {
        self.value(reg).register
    }

    pub fn assign(&mut self, reg: Reg, register: Register, shape: Shape) {
        self.path.values.insert(reg, Value::new(register, shape));
    }

    pub fn learn(&mut self, reg: Reg, shape: Shape) {
        self.path.values.entry(reg).and_modify(|value| value.shape = shape);
    }

    pub fn place(&mut self, label: Label) {
        self.steps.push(Step::Item(Item::Label(label)));
    }

    pub fn add(&mut self, line: Line) {
        self.steps.push(Step::Item(Item::Line(line)));
    }

    pub fn emit(&mut self, instruction: Instruction) {
        self.add(Line::new(instruction, self.origin));
    }

    pub fn emit_with(&mut self, instruction: Instruction, flow: Flow) {
        self.add(Line { flow, ..Line::new(instruction, self.origin) });
    }

    /// Emits the instruction that `make` builds for a new result register, and gives the register.
    pub fn compute(&mut self, make: impl FnOnce(Register) -> Instruction) -> Register {
        let result = self.fresh();
        self.emit(make(result));
        result
    }

    pub fn read(&mut self, base: Register, offset: i64) -> Register {
        self.compute(|to| instruction!(Read, to, base, offset))
    }

    pub fn copy(&mut self, from: Register) -> Register {
        self.compute(|to| instruction!(Move, from, to))
    }

    /// A new register with these bits, which a listing shows as `name`.
    pub fn load_named(&mut self, bits: u64, name: Option<String>) -> Register {
        let (to, bits) = (self.fresh(), bits as i64);
        let is_short = matches!(bits >> (IMMEDIATE_BITS - 1), 0 | -1);
        let first = if is_short { bits } else { bits >> 32 << INTEGER_SHIFT };
        let line = Line::new(instruction!(LoadImmediate, to, first), self.origin);
        self.add(Line { constant: name.map(Into::into), ..line });
        if !is_short {
            self.emit(instruction!(ShiftLeft, to, 32 - INTEGER_SHIFT as i64, to));
            self.emit(instruction!(AddImmediate, to, i64::from(bits as u32)));
        }
        to
    }

    pub fn load(&mut self, word: Word) -> Register {
        self.load_named(word.bits(), word.is_pointer().then(|| "literal".into()))
    }

    /// A register that holds `word`, and that is only to be read.
    pub fn constant(&mut self, word: Word) -> Register {
        if word == Word::ZERO { ZERO } else { self.load(word) }
    }

    pub fn integer(&mut self, operand: kl1b::Operand) -> Register {
        match operand {
            kl1b::Operand::Reg(reg) => self.register(reg),
            kl1b::Operand::Integer(value) => self.constant(Word::integer(value)),
        }
    }

    /// An integer as the second operand of a computation.
    pub fn source(&mut self, operand: kl1b::Operand) -> Operand {
        match operand {
            kl1b::Operand::Integer(value) if i32::try_from(value).is_ok() => value.into(),
            _ => self.integer(operand).into(),
        }
    }

    /// A plain number as an argument of the runtime.
    pub fn number(&mut self, number: usize) -> Operand {
        u8::try_from(number)
            .map_or_else(|_| self.load_named(number as u64, None).into(), Into::into)
    }

    /// A call of the macro body `name`. A `condition` tests the first two operands.
    pub fn macro_call(
        &self,
        name: &str,
        condition: Option<Condition>,
        operands: &[Operand],
    ) -> Instruction {
        let mut call = match condition {
            Some(condition) => Instruction::new(Opcode::MacroCallIf, operands).on(condition),
            None => Instruction::new(Opcode::MacroCall, operands),
        };
        call.operands.push(Macros::standard(self.options.collector).address(name).into());
        call
    }

    pub fn invoke(&mut self, name: &str, condition: Option<Condition>, operands: &[Operand]) {
        self.emit(self.macro_call(name, condition, operands));
    }

    pub fn end_with(&mut self, name: &str, operands: &[Operand]) {
        self.emit_with(self.macro_call(name, None, operands), Flow::Ends);
    }

    /// Calls an [`Entry`] or a [`Request`](crate::isa::Request) with up to four arguments.
    pub fn call(&mut self, callee: impl Into<Operand>, arguments: &[Operand]) {
        self.emit(Instruction::new(Opcode::Call, &[&[callee.into()], arguments].concat()));
    }

    /// Reads the result of the last call of the runtime.
    pub fn result(&mut self) -> Register {
        self.read(CX, context::RESULT)
    }

    /// Calls an entry point on the values of KL1-B registers, and gives its result.
    pub fn ask(&mut self, entry: Entry, arguments: &[Reg]) -> Register {
        let arguments: Vec<Operand> =
            arguments.iter().map(|&reg| self.register(reg).into()).collect();
        self.call(entry, &arguments);
        self.result()
    }
}
