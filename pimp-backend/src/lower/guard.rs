//! Passive unification and the guard built-ins, and the walk of a predicate's alternatives.

use std::ops::Range;

use kl1_runtime::Instruction as Kl1b;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{INTEGER_SHIFT, PAYLOAD_SHIFT};
use kl1_runtime::abi::{Kind, MAX_PRIORITY, Word};
use kl1b::{Reg, Type, instructions_of};

use super::builder::{Builder, Shape};
use super::{Flow, MacroPlacement, Origin};
use crate::isa::register::{ACP, CC, COUNT, CX, SP, WS, ZERO};
use crate::isa::{Condition, Label, Operand, Register, Request, instruction, tag};
use crate::macros::{context, word_offset};

const INTEGER: Shape = Shape::Typed(Type::Integer);

/// The tag of a type's words, and that of its header if they are boxed.
pub fn tags_of(ty: Type) -> (u8, Option<u8>) {
    match ty {
        Type::Integer => (tag::INT, None),
        Type::Atom => (tag::ATOM, None),
        Type::List => (tag::LIST, None),
        Type::Module => (tag::MODULE, None),
        Type::Predicate => (tag::PREDICATE, None),
        Type::Functor => (tag::BOX, Some(tag::FUNCTOR)),
        Type::Float => (tag::BOX, Some(tag::FLOAT)),
        Type::Vector => (tag::BOX, Some(tag::VECTOR)),
        Type::String => (tag::BOX, Some(tag::STRING)),
    }
}

impl Builder<'_> {
    /// Translates code that is entered at its start, and none of whose paths runs past its end.
    pub fn branch(&mut self, code: Range<usize>) {
        let (instructions, mut at) = (&self.code.instructions, code.start);
        loop {
            self.origin = Origin::At(at);
            match instructions[at] {
                Kl1b::TryMeElse { label } => {
                    let next = label.0 as usize;
                    let suspends = matches!(instructions[next], Kl1b::Suspend {});
                    let label = if suspends { self.suspension } else { self.labels.fresh() };
                    self.attempt(label, |builder| builder.branch(at + 1..next));
                    if suspends {
                        return;
                    }
                    self.place(label);
                    at = next;
                    continue;
                }
                Kl1b::SwitchOnType { reg, ref cases } => return self.switch(reg, cases, code.end),
                Kl1b::BranchOnConst { reg, ref cases } => {
                    return self.branch_on_const(reg, cases, code.end);
                }
                Kl1b::BranchOnFunctor { reg, ref cases } => {
                    return self.branch_on_functor(reg, cases, code.end);
                }
                Kl1b::Suspend {} => return self.emit(instruction!(Jump, self.suspension)),
                Kl1b::Commit {} => {
                    self.commit();
                    return self.body(at + 1);
                }
                Kl1b::Otherwise {} => self.otherwise(),
                instructions_of!(Guard) => self.guard(&instructions[at]),
                instructions_of!(Anywhere) => self.arithmetic(&instructions[at]),
                instructions_of!(Body) | instructions_of!(Counting) => {
                    unreachable!("the verifier keeps the instructions of a body out of a guard")
                }
            }
            at += 1;
        }
    }

    /// Translates code that goes to `alternative` when it fails, and then resets `path` to what
    /// holds at that label.
    pub fn attempt(&mut self, alternative: Label, translate: impl FnOnce(&mut Self)) {
        let (before, waits) = (self.path.clone(), self.waits);
        self.path.alternative = Some(alternative);
        translate(self);
        self.path = before;
        self.path.acp = None;
        self.path.may_wait |= self.waits > waits;
    }

    pub fn alternative(&self) -> Label {
        self.path.alternative.expect("the verifier puts every test in a try_me_else")
    }

    fn otherwise(&mut self) {
        if std::mem::take(&mut self.path.may_wait) {
            self.emit(instruction!(JumpIfWords if NotXor, WS, SP, self.suspension));
        }
    }

    fn commit(&mut self) {
        if self.path.may_wait {
            self.emit(instruction!(Move, SP, WS));
        }
        if self.code.builtin.is_none() {
            self.emit(instruction!(AddImmediate, COUNT, 1));
        }
    }

    /// Calls a macro body that may push a variable and go on at the alternative.
    fn invoke_wait(&mut self, name: &str, condition: Condition, operands: &[Operand]) {
        let alternative = self.alternative();
        // An expanded body branches to the label itself.
        if self.options.macros == MacroPlacement::Internal
            && self.path.acp.replace(alternative) != Some(alternative)
        {
            self.emit(instruction!(LoadImmediate, ACP, alternative));
        }
        self.waits += 1;
        self.emit_with(
            self.macro_call(name, Some(condition), operands),
            Flow::MayFail(alternative),
        );
    }

    /// Dereferences a register, and goes to the alternative if it is unbound.
    pub fn wait(&mut self, reg: Reg) -> Register {
        let value = self.value(reg);
        if value.shape != Shape::Unknown {
            return value.register;
        }
        let mut operands = vec![value.register.into(), tag::REF.into()];
        let is_later = usize::from(self.path.may_wait);
        let name = match value.field {
            _ if self.path.has_packed => "wait_borrowed",
            _ if value.is_own_argument => ["wait_argument", "wait_argument_later"][is_later],
            // At an outer alternative the register may be in memory, and miss what the body does to it.
            Some((structure, offset @ ..256, alternative))
                if alternative == self.path.alternative
                    && self.reclaims()
                    && !self.has_indexed_read =>
            {
                operands.extend([Operand::from(structure), offset.into()]);
                ["wait_field", "wait_field_later"][is_later]
            }
            _ => "wait_borrowed",
        };
        self.invoke_wait(name, Condition::XorMask, &operands);
        self.learn(reg, Shape::Bound);
        value.register
    }

    /// Whether one macro-call can wait for a register and test its tag.
    pub fn can_wait_for_type(&self, reg: Reg) -> bool {
        let value = self.value(reg);
        value.shape == Shape::Unknown
            && value.is_own_argument
            && !self.path.may_wait
            && !self.path.has_packed
    }

    /// Goes to the alternative unless the register is, or refers to, a word with this tag.
    pub fn wait_for_tag(&mut self, reg: Reg, tag: u8) -> Register {
        let register = self.register(reg);
        if self.can_wait_for_type(reg) {
            let operands = [register.into(), tag.into(), ACP.into()];
            self.invoke_wait("wait_type", Condition::NotXorMask, &operands);
            self.learn(reg, Shape::Bound);
        } else if self.value(reg).shape.ty().is_none_or(|ty| tags_of(ty).0 != tag) {
            self.wait(reg);
            self.require_tag(register, tag);
        }
        register
    }

    pub fn require_tag(&mut self, register: Register, tag: u8) {
        self.emit(instruction!(JumpIf if NotXorMask, register, tag, self.alternative()));
    }

    pub fn require_word(&mut self, register: Register, word: Word) {
        let expected = self.constant(word);
        self.emit(instruction!(JumpIfWords if NotXorMask, register, expected, self.alternative()));
    }

    pub fn wait_for_type(&mut self, reg: Reg, ty: Type) {
        if self.value(reg).shape.ty() == Some(ty) {
            return;
        }
        let (tag, kind) = tags_of(ty);
        let term = self.wait_for_tag(reg, tag);
        if let Some(kind) = kind {
            let header = self.read(term, 0);
            self.require_tag(header, kind);
        }
        self.learn(reg, Shape::Typed(ty));
    }

    fn wait_for_header(&mut self, reg: Reg, header: Word, shape: Shape) {
        let term = self.wait_for_tag(reg, tag::BOX);
        let found = self.read(term, 0);
        self.require_word(found, header);
        self.learn(reg, shape);
    }

    fn read_field(&mut self, structure: Reg, index: usize, to: Reg) {
        let (structure, offset) = (self.register(structure), word_offset(index));
        let element = self.compute(|to| instruction!(MrbOrRead, to, structure, offset));
        self.assign(to, element, Shape::Unknown);
        let field = Some((structure, offset, self.path.alternative));
        self.path.values.entry(to).and_modify(|value| value.field = field);
    }

    fn read_array(&mut self, name: &str, array: Reg, index: kl1b::Operand) -> Register {
        let (array, index, element) = (self.register(array), self.integer(index), self.fresh());
        self.invoke(name, None, &[array.into(), index.into(), element.into()]);
        element
    }

    fn length(&mut self, array: Reg) -> Register {
        let header = self.read(self.register(array), 0);
        self.compute(|to| {
            instruction!(ShiftRight, header, (PAYLOAD_SHIFT - INTEGER_SHIFT) as i64, to)
        })
    }

    /// Calls an entry point that gives an integer or else a variable, and waits for such a
    /// variable.
    fn ask_or_wait(&mut self, entry: Entry, arguments: &[Reg], wait: &str) -> Register {
        let result = self.ask(entry, arguments);
        self.invoke_wait(wait, Condition::XorMask, &[result.into(), tag::REF.into()]);
        result
    }

    fn require_true(&mut self, integer: Register) {
        self.emit(instruction!(JumpIfWords if Xor, integer, ZERO, self.alternative()));
    }

    /// Translates an instruction of a guard that goes on with the next unless it fails or waits.
    fn guard(&mut self, instruction: &Kl1b) {
        use kl1b::Instruction::*;
        match *instruction {
            Wait { reg } => _ = self.wait(reg),
            WaitType { reg, ty } => self.wait_for_type(reg, ty),
            WaitList { reg } => self.wait_for_type(reg, Type::List),
            WaitAtomic { reg } => {
                let (term, atomic) = (self.wait(reg), self.labels.fresh());
                self.emit(instruction!(JumpIf if XorMask, term, tag::INT, atomic));
                self.require_tag(term, tag::ATOM);
                self.place(atomic);
            }
            WaitConst { reg, value } => {
                let term = self.wait(reg);
                self.require_word(term, value);
                self.learn(reg, Shape::of(value));
            }
            WaitVect { reg, length } => {
                let header = Word::special(Kind::Vector, length.into());
                self.wait_for_header(reg, header, Shape::Sized(Type::Vector, length as usize));
            }
            WaitFunctor { reg, ref functor } => {
                let shape = Shape::Sized(Type::Functor, functor.arity as usize);
                self.wait_for_header(reg, Word::header_of(functor), shape);
            }
            WaitValue { left, right } => {
                let is_equal = self.ask_or_wait(Entry::Equal, &[left, right], "wait_results");
                self.require_true(is_equal);
            }
            ReadCar { list, to } => self.read_field(list, 0, to),
            ReadCdr { list, to } => self.read_field(list, 1, to),
            ReadElement { structure, index, to } => match self.value(structure).shape.ty() {
                Some(Type::Vector) => {
                    let index = kl1b::Operand::Integer(index.into());
                    let element = self.read_array("read_vector", structure, index);
                    self.assign(to, element, Shape::Unknown);
                }
                _ => self.read_field(structure, 1 + index as usize, to),
            },

            IntegerTest { test, left, right } => self.test_integers(test, left, right),
            FloatTest { test, left, right } => self.test_floats(test, left, right),
            Differ { left, right } => {
                let differs = self.ask(Entry::Differ, &[left, right]);
                self.require_true(differs);
            }
            Compare { left, right, to } => {
                let order = self.ask_or_wait(Entry::Compare, &[left, right], "wait_result");
                self.assign(to, order, INTEGER);
            }
            Hash { reg, to } => {
                let hash = self.ask_or_wait(Entry::Hash, &[reg], "wait_result");
                self.assign(to, hash, INTEGER);
            }
            Size { reg, to } => {
                let size = match self.value(reg).shape.ty() {
                    Some(Type::Vector | Type::String) => self.length(reg),
                    _ => self.ask(Entry::Size, &[reg]),
                };
                self.assign(to, size, INTEGER);
            }
            CheckIndex { reg, index } => {
                let (length, index) = (self.length(reg), self.integer(index));
                self.emit(instruction!(Subtract, index, length, ZERO));
                self.emit(instruction!(JumpIf if And, CC, tag::CARRY, self.alternative()));
            }
            StringElement { string, index, to } => {
                let element = self.read_array("string_element", string, index);
                self.assign(to, element, INTEGER);
            }
            VectorElement { vector, index, to } => {
                let element = self.read_array("vector_element", vector, index);
                self.assign(to, element, Shape::Unknown);
            }
            Argument { reg, index, to } => {
                let arguments = [self.register(reg).into(), self.integer(index).into()];
                self.call(Request::Argument, &arguments);
                let argument = self.result();
                self.emit(instruction!(JumpIf if XorMask, argument, tag::UNB, self.alternative()));
                self.assign(to, argument, Shape::Unknown);
            }
            FunctorName { reg, to } => {
                let name = self.ask(Entry::FunctorName, &[reg]);
                self.assign(to, name, Shape::Bound);
            }
            FunctorArity { reg, to } => {
                self.call(Request::Arity, &[self.register(reg).into()]);
                let arity = self.result();
                self.assign(to, arity, INTEGER);
            }
            CurrentPriority { to } => {
                let environment = self.read(CX, context::ENVIRONMENT);
                let priority = self.compute(|to| instruction!(And, environment, MAX_PRIORITY, to));
                self.assign(to, priority, INTEGER);
            }
            Pack { like, ref elements, to } => {
                for (index, &element) in elements.iter().enumerate() {
                    self.write(self.register(element), WS, 1 + index);
                }
                self.path.has_packed = true;
                self.most_packed = self.most_packed.max(elements.len());
                let arguments = [self.load(like).into(), self.number(elements.len())];
                self.call(Request::Pack, &arguments);
                let packed = self.result();
                self.assign(to, packed, Shape::of(like));
            }
            instructions_of!(Control)
            | instructions_of!(Anywhere)
            | instructions_of!(Body)
            | instructions_of!(Counting) => {
                unreachable!("{} is not only for a guard", instruction.mnemonic())
            }
        }
    }
}
