//! From KL1-B to external code.
//!
//! `guard`, `index`, `body`, `counting` and `arithmetic` translate each instruction, with virtual registers.
//! Then `allocate` gives those real ones, `inline` may expand the macro-calls, and `schedule` orders
//! the code for the pipeline and fills its delay slots.
//!
//! A predicate has three entrances. `entry` takes its arguments from a goal record, and `reduce` has
//! them in registers. `defer` puts them back in a record, for a slit-check that has found an event.

mod allocate;
mod arithmetic;
mod body;
mod builder;
mod cells;
mod counting;
mod guard;
mod index;
mod inline;
mod schedule;

use kl1_runtime::abi::goal;
use kl1_runtime::{Code, Collector, ProcedureRef};
use kl1b::Reg;

use crate::isa::register::{PTR, WS, X0, X1, ZERO};
use crate::isa::{Instruction, Label, Register, instruction};
use crate::macros::{Macros, word_offset};
use builder::{Builder, Shape, Value};

/// Where the bodies of macro-calls are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MacroPlacement {
    /// In the internal instruction memory.
    #[default]
    Internal,
    /// Expanded at each call.
    Inline,
}

/// What the code is specialised on. The collector must be that of the processors that run it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub macros: MacroPlacement,
    pub collector: Collector,
}

/// The source of a machine instruction, for listings and statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Entry,
    /// The KL1-B instruction with this index.
    At(usize),
    /// The code that saves the goal in a record, which `defer` and `suspend` share.
    Save,
}

/// What is known of an instruction's control flow beyond what its opcode says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Flow {
    #[default]
    Usual,
    /// A branch that is almost always taken.
    Likely,
    /// A macro-call that may go on at this label, which `acp` holds.
    MayFail(Label),
    /// A macro-call that does not return.
    Ends,
}

#[derive(Clone, Debug)]
pub struct Line {
    /// A skip that guards `instruction`. The scheduler moves the two together.
    pub skip: Option<Box<Instruction>>,
    pub instruction: Instruction,
    pub origin: Origin,
    pub flow: Flow,
    /// What a listing shows for a constant that is an address of the host.
    pub constant: Option<Box<str>>,
}

impl Line {
    fn new(instruction: Instruction, origin: Origin) -> Self {
        Self { skip: None, instruction, origin, flow: Flow::Usual, constant: None }
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.skip.as_deref().into_iter().chain([&self.instruction])
    }
}

#[derive(Clone, Debug)]
pub enum Item {
    Label(Label),
    Line(Line),
}

#[derive(Clone, Copy, Debug)]
pub struct Entrances {
    pub entry: Label,
    pub reduce: Label,
    pub defer: Label,
}

/// The addresses of labels, by their number.
#[derive(Clone, Default)]
pub struct Labels(pub Vec<u32>);

impl Labels {
    pub fn fresh(&mut self) -> Label {
        self.0.push(0);
        Label(self.0.len() as u32 - 1)
    }
}

pub struct Lowered {
    pub items: Vec<Item>,
    /// The words of the work area that the code needs below `sp`, for values in memory.
    pub slots: usize,
    /// The words that it needs above `sp`, for the suspension stack and for `pack`.
    pub waits: usize,
}

/// Translates one predicate, whose entrances are `own`. `entrances` has those of every procedure
/// with code, by its number.
pub fn lower(
    (procedure, code): (ProcedureRef, &Code),
    own: Entrances,
    entrances: &[Option<Entrances>],
    labels: &mut Labels,
    options: Options,
) -> Lowered {
    let macros = Macros::standard(options.collector);
    let mut builder = Builder::new(code, entrances, labels, options);
    builder.entry(procedure, own);
    let mut items = builder.take_entry();

    let arguments: Vec<Register> = (0..procedure.arity).map(|_| builder.fresh()).collect();
    for (index, &register) in (0..).zip(&arguments) {
        let mut value = Value::new(register, Shape::Unknown);
        value.is_own_argument = index < Register::ARGUMENTS;
        builder.path.values.insert(Reg(index), value);
    }
    builder.branch(0..code.instructions.len());
    builder.save(procedure, own, &arguments);
    let waits = 2 * builder.waits + builder.most_packed;
    let slots = allocate::allocate(builder.steps, &arguments, &mut items);
    if options.macros == MacroPlacement::Inline {
        items = inline::expand(items, macros, labels);
    }
    Lowered { items: schedule::schedule(items), slots, waits }
}

impl Builder<'_> {
    /// Takes the arguments from the record in `ptr`, and frees it.
    fn entry(&mut self, procedure: ProcedureRef, own: Entrances) {
        self.place(own.entry);
        for index in 0..procedure.arity {
            let offset = word_offset(goal::ARGUMENTS + index);
            if index < Register::ARGUMENTS as usize {
                self.emit(instruction!(Read, Register(index as u32), PTR, offset));
            } else {
                self.emit(instruction!(Read, X0, PTR, offset));
                self.emit(allocate::store(X0, index));
            }
        }
        self.free_goal(PTR, procedure.arity, X1);
        self.place(own.reduce);
    }

    fn save(&mut self, procedure: ProcedureRef, own: Entrances, arguments: &[Register]) {
        self.origin = Origin::Save;
        self.place(own.defer);
        self.emit(instruction!(Move, ZERO, WS));
        self.place(self.suspension);
        let record = self.record_of(procedure, arguments);
        self.end_with("suspend", &[record.into()]);
    }
}
