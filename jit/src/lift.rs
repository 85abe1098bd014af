//! From verified KL1-B to the JIT's own form.

use kl1_runtime::abi::entry::placement;
use kl1_runtime::abi::{Word, array};
use kl1_runtime::{Code, Instruction, ProcedureRef};
use kl1b::Instruction::*;
use kl1b::{Label, Operand, Reg, instructions_of};
use rustc_hash::FxHashMap;

use crate::ir::{
    Call, Clause, Compute, Def, End, Node, Operation, Pattern, Predicate, Shape, Step, Test, Var,
};

// Beyond these a predicate is left to the interpreter: Cranelift's time grows faster than the
// code, and the code generator recurses on guards.
const MAX_INSTRUCTIONS: usize = 40_000;
const MAX_DEPTH: usize = 64;
/// A bit set of a word tells the runtime which arguments are outputs.
pub(crate) const MAX_ARITY: usize = 64;

type Registers = FxHashMap<Reg, Var>;

/// The predicate of `procedure`, whose code this is, or why it is left to the interpreter.
pub(crate) fn lift(
    procedure: ProcedureRef,
    code: &Code,
    parallel: bool,
) -> Result<Predicate, &'static str> {
    if procedure.arity > MAX_ARITY {
        return Err("it has too many arguments");
    } else if code.instructions.len() > MAX_INSTRUCTIONS {
        return Err("it is too long");
    }
    // The interpreter has the lock for reading a long vector by position, and reclaims nothing in a
    // guard that a packed term might lead to.
    let needs_care = |instruction: &Instruction| match *instruction {
        WaitVect { length, .. } => length as usize > array::COPIED_WORDS,
        _ => matches!(instruction, Pack { .. }),
    };
    if parallel && code.instructions.iter().any(needs_care) {
        return Err("its guards need a lock on several processors");
    }
    let mut lifter = Lifter {
        code,
        defs: vec![Def::Parameter; procedure.arity],
        shared_defs: FxHashMap::default(),
        results: FxHashMap::default(),
        registers: (0..procedure.arity)
            .map(|index| (Reg(index as u32), Var::parameter(index)))
            .collect(),
        clauses: Vec::new(),
        inspected: vec![false; procedure.arity],
        probes: FxHashMap::default(),
        reads: Vec::new(),
        marks_arguments: false,
    };
    let guard = lifter.node(0, 0).ok_or("a guard is too deep")?;
    let Lifter { defs, clauses, inspected, probes, marks_arguments, .. } = lifter;
    let is_builtin = code.builtin.is_some();
    Ok(Predicate {
        procedure,
        is_builtin,
        defs,
        guard,
        clauses,
        inspected,
        probes,
        marks_arguments,
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Read {
    ByPosition,
    ByIndex,
}

struct Lifter<'a> {
    code: &'a Code,
    defs: Vec<Def>,
    /// Equal literals, fields and results are one variable, so that clauses share what is known of them.
    shared_defs: FxHashMap<Def, Var>,
    results: FxHashMap<Operation, Var>,
    registers: Registers,
    clauses: Vec<Clause>,
    inspected: Vec<bool>,
    probes: FxHashMap<Var, Vec<usize>>,
    /// The structures that the current path has read.
    reads: Vec<(Var, Read)>,
    marks_arguments: bool,
}

impl Lifter<'_> {
    fn define(&mut self, def: Def) -> Var {
        self.defs.push(def);
        Var(self.defs.len() as u32 - 1)
    }

    fn shared(&mut self, def: Def) -> Var {
        if let Some(&var) = self.shared_defs.get(&def) {
            return var;
        }
        let var = self.define(def.clone());
        self.shared_defs.insert(def, var);
        var
    }

    fn literal(&mut self, word: Word) -> Var {
        self.shared(Def::Literal(word))
    }

    fn assign(&mut self, reg: Reg, var: Var) -> Var {
        self.registers.insert(reg, var);
        var
    }

    fn assign_new(&mut self, reg: Reg, def: Def) -> Var {
        let var = self.define(def);
        self.assign(reg, var)
    }

    fn get(&self, reg: Reg) -> Var {
        self.registers[&reg]
    }

    fn inspect(&mut self, reg: Reg) -> Var {
        let var = self.get(reg);
        if let Some(inspected) = self.inspected.get_mut(var.index()) {
            *inspected = true;
        }
        var
    }

    fn operand(&mut self, operand: Operand) -> Var {
        match operand {
            Operand::Reg(reg) => self.inspect(reg),
            Operand::Integer(value) => self.literal(Word::integer(value)),
        }
    }

    fn read(&mut self, reg: Reg, how: Read) -> Var {
        let var = self.inspect(reg);
        self.marks_arguments |= self.reads.iter().any(|&(other, way)| other == var && way != how);
        self.reads.push((var, how));
        var
    }

    fn read_field(&mut self, structure: Reg, index: u32, to: Reg) {
        let parent = self.read(structure, Read::ByPosition);
        let field = self.shared(Def::Field { parent, index });
        self.assign(to, field);
    }

    fn node(&mut self, mut at: usize, depth: usize) -> Option<Node> {
        if depth > MAX_DEPTH {
            return None;
        }
        let reads = self.reads.len();
        let mut tests = Vec::new();
        let end = loop {
            if let Some(reg) = self.code.instructions[at].awaited() {
                self.probes.entry(self.get(reg)).or_default().push(at);
            }
            match &self.code.instructions[at] {
                Commit {} => break End::Commit(self.clause(at + 1)),
                TryMeElse { .. } | Otherwise {} | Suspend {} => {
                    break End::Choice(self.alternatives(at, depth)?);
                }
                SwitchOnType { reg, cases } => {
                    break self.switch(
                        *reg,
                        cases.iter().map(|&(ty, label)| (Pattern::of_type(ty), label)),
                        depth,
                    )?;
                }
                BranchOnConst { reg, cases } => {
                    break self.switch(
                        *reg,
                        cases.iter().map(|&(key, label)| (Pattern::Constant(key), label)),
                        depth,
                    )?;
                }
                BranchOnFunctor { reg, cases } => {
                    break self.switch(
                        *reg,
                        cases.iter().map(|(key, label)| (functor(key), *label)),
                        depth,
                    )?;
                }
                instructions_of!(Guard) => self.test(at, &mut tests),
                instructions_of!(Anywhere) => tests.extend(self.compute(at).map(Test::Compute)),
                instructions_of!(Body) | instructions_of!(Counting) => {
                    unreachable!("the verifier keeps the instructions of a body out of a guard")
                }
            }
            at += 1;
        };
        self.reads.truncate(reads);
        Some(Node { tests, end })
    }

    fn alternatives(&mut self, mut at: usize, depth: usize) -> Option<Vec<Node>> {
        let mut alternatives = Vec::new();
        loop {
            match self.code.instructions[at] {
                TryMeElse { label } => {
                    alternatives.push(self.node(at + 1, depth + 1)?);
                    at = label.0 as usize;
                }
                Otherwise {} => {
                    alternatives.push(Node { tests: Vec::new(), end: End::Otherwise });
                    at += 1;
                }
                Suspend {} => return Some(alternatives),
                _ => {
                    alternatives.push(self.node(at, depth + 1)?);
                    return Some(alternatives);
                }
            }
        }
    }

    /// A case that only goes on to narrow the same term becomes the narrower cases.
    fn switch(
        &mut self,
        reg: Reg,
        cases: impl Iterator<Item = (Pattern, Label)>,
        depth: usize,
    ) -> Option<End> {
        let var = self.inspect(reg);
        let mut cases: Vec<_> = cases.collect();
        cases.sort_by_key(|&(_, label)| label);
        let mut lifted = Vec::new();
        for (pattern, label) in cases {
            let mut node = self.node(label.0 as usize, depth + 1)?;
            match (node.tests.first(), &mut node.end) {
                (Some(&Test::Match(tested, narrower)), _)
                    if tested == var && narrower.implies(pattern) =>
                {
                    node.tests.remove(0);
                    lifted.push((narrower, node));
                }
                (None, End::Switch(tested, inner))
                    if *tested == var && inner.iter().all(|(each, _)| each.implies(pattern)) =>
                {
                    lifted.append(inner);
                }
                _ => lifted.push((pattern, node)),
            }
        }
        Some(End::Switch(var, lifted))
    }

    /// Appends to `tests` what the guard instruction at `at` comes to, which may be nothing.
    fn test(&mut self, at: usize, tests: &mut Vec<Test>) {
        let test = match self.code.instructions[at] {
            Wait { reg } => Test::Match(self.inspect(reg), Pattern::Bound),
            WaitType { reg, ty } => Test::Match(self.inspect(reg), Pattern::of_type(ty)),
            WaitAtomic { reg } => Test::Match(self.inspect(reg), Pattern::Atomic),
            WaitConst { reg, value } => Test::Match(self.inspect(reg), Pattern::Constant(value)),
            WaitList { reg } => Test::Match(self.inspect(reg), Pattern::Shape(Shape::List)),
            WaitVect { reg, length } => {
                Test::Match(self.inspect(reg), Pattern::Shape(Shape::Vector(length)))
            }
            WaitFunctor { reg, functor: ref key } => Test::Match(self.inspect(reg), functor(key)),
            WaitValue { left, right } => Test::Equal(self.inspect(left), self.inspect(right)),
            ReadCar { list, to } => return self.read_field(list, 0, to),
            ReadCdr { list, to } => return self.read_field(list, 1, to),
            ReadElement { structure, index, to } => {
                return self.read_field(structure, index, to);
            }
            IntegerTest { test, left, right } => {
                Test::Integers(test, self.operand(left), self.operand(right))
            }
            FloatTest { test, left, right } => {
                Test::Floats(test, self.inspect(left), self.inspect(right))
            }
            Differ { left, right } => Test::Differ(self.inspect(left), self.inspect(right)),
            CheckIndex { reg, index } => {
                Test::CheckIndex { array: self.inspect(reg), index: self.operand(index) }
            }
            Compare { left, right, to } => Test::Compare {
                left: self.inspect(left),
                right: self.inspect(right),
                to: self.assign_new(to, Def::Result),
            },
            Hash { reg, to } => {
                Test::Hash { term: self.inspect(reg), to: self.assign_new(to, Def::Result) }
            }
            VectorElement { vector, index, to } => Test::VectorElement {
                vector: self.read(vector, Read::ByIndex),
                index: self.operand(index),
                to: self.assign_new(to, Def::Result),
            },
            Argument { reg, index, to } => Test::Argument {
                term: self.read(reg, Read::ByIndex),
                index: self.operand(index),
                to: self.assign_new(to, Def::Result),
            },
            FunctorName { reg, to } => Test::FunctorName {
                term: self.read(reg, Read::ByIndex),
                to: self.assign_new(to, Def::Result),
            },
            Pack { like, ref elements, to } => {
                let elements = elements.iter().map(|&reg| self.inspect(reg)).collect();
                Test::Pack { like, elements, to: self.assign_new(to, Def::Result) }
            }
            Size { reg, to } => {
                let operation = Operation::Size(self.inspect(reg));
                Test::Compute(self.assign_result(operation, to, at))
            }
            StringElement { string, index, to } => {
                let operation = Operation::StringElement(self.inspect(string), self.operand(index));
                Test::Compute(self.assign_result(operation, to, at))
            }
            FunctorArity { reg, to } => {
                let operation = Operation::FunctorArity(self.inspect(reg));
                Test::Compute(self.assign_result(operation, to, at))
            }
            CurrentPriority { to } => {
                Test::Compute(self.assign_result(Operation::CurrentPriority, to, at))
            }
            instructions_of!(Control)
            | instructions_of!(Anywhere)
            | instructions_of!(Body)
            | instructions_of!(Counting) => {
                unreachable!("only the instructions of the phase `Guard` are tests")
            }
        };
        tests.push(test);
    }

    /// Lifts an instruction that may stand in a guard or a body. `put_const` needs no code, and
    /// gives `None`.
    fn compute(&mut self, at: usize) -> Option<Compute> {
        let instruction: &Instruction = &self.code.instructions[at];
        let (operation, to) = match *instruction {
            PutConst { to, value } => {
                let literal = self.literal(value);
                self.assign(to, literal);
                return None;
            }
            Integer { op, left, right, to } => {
                (Operation::Integer(op, self.operand(left), self.operand(right)), to)
            }
            FloatBinary { op, left, right, to } => {
                (Operation::FloatBinary(op, self.inspect(left), self.inspect(right)), to)
            }
            FloatUnary { op, from, to } => (Operation::FloatUnary(op, self.inspect(from)), to),
            IntegerToFloat { from, to } => (Operation::IntegerToFloat(self.operand(from)), to),
            FloatToInteger { from, to } => (Operation::FloatToInteger(self.inspect(from)), to),
            instructions_of!(Control)
            | instructions_of!(Guard)
            | instructions_of!(Body)
            | instructions_of!(Counting) => {
                unreachable!("{} is no computation", instruction.mnemonic())
            }
        };
        Some(self.assign_result(operation, to, at))
    }

    /// The computation of `operation` for the instruction at `at`.
    fn result(&mut self, operation: Operation, at: usize) -> Compute {
        let to = self.results.get(&operation).copied().unwrap_or_else(|| self.define(Def::Result));
        self.results.insert(operation, to);
        Compute { operation, to, line: self.code.lines[at] }
    }

    fn assign_result(&mut self, operation: Operation, to: Reg, at: usize) -> Compute {
        let compute = self.result(operation, at);
        self.assign(to, compute.to);
        compute
    }

    fn build(&mut self, to: Reg, shape: Shape) -> Var {
        self.assign_new(to, Def::Build { shape, elements: vec![Var(u32::MAX); shape.elements()] })
    }

    fn write(&mut self, structure: Reg, index: u32, element: impl FnOnce(&mut Self) -> Var) {
        // The structure is looked up first: the element may go to the same register.
        let structure = self.get(structure);
        let element = element(self);
        if let Def::Build { elements, .. } = &mut self.defs[structure.index()] {
            elements[index as usize] = element;
        }
    }

    fn clause(&mut self, start: usize) -> usize {
        let guard_registers = self.registers.clone();
        let mut clause = Clause { commit: start - 1, ..Clause::default() };
        let (mut unifications, mut placed, mut calls) = (Vec::new(), Vec::new(), Vec::new());
        let mut open: Option<Call> = None;
        for at in start.. {
            let (instruction, line) = (&self.code.instructions[at], self.code.lines[at]);
            clause.length = at - start;
            let mut place = |lifter: &mut Self, open: &mut Option<Call>, how, operand| {
                placed.extend(open.take().map(|call| Step::Place {
                    call,
                    how,
                    operand: Some(lifter.operand(operand)),
                }));
            };
            match *instruction {
                GetValue { left, right }
                | GetListValue { left, right }
                | GetVectValue { left, right }
                | GetFunctorValue { left, right } => unifications.push(Step::Unify {
                    left: self.get(left),
                    right: self.get(right),
                    line,
                    reads: 2 * u64::from(self.code.tally(at)) > self.code.tally(start - 1).into(),
                }),
                GetConst { left, value } => unifications.push(Step::Unify {
                    left: self.get(left),
                    right: self.literal(value),
                    line,
                    reads: false,
                }),
                UpdateVector { vector, index, element, old, to } => {
                    clause.steps.push(Step::Update {
                        array: self.inspect(vector),
                        index: self.operand(index),
                        element: self.inspect(element),
                        old: self.assign_new(old, Def::Result),
                        to: self.assign_new(to, Def::Result),
                    })
                }
                UpdateString { string, index, element, to } => clause.steps.push(Step::Update {
                    array: self.inspect(string),
                    index: self.operand(index),
                    element: self.operand(element),
                    old: self.define(Def::Result),
                    to: self.assign_new(to, Def::Result),
                }),
                CreateGoal { callee } => {
                    open = Some(Call::new(callee, vec![Var(u32::MAX); callee.arity], line))
                }
                EnqueueGoal {} => calls.extend(open.take()),
                EnqueueWithPriority { priority } => {
                    place(self, &mut open, placement::PRIORITY, priority)
                }
                EnqueueWithLowerPriority { amount } => {
                    place(self, &mut open, placement::LOWER_PRIORITY, amount)
                }
                EnqueueWithRelativePriority { percent } => {
                    place(self, &mut open, placement::RELATIVE_PRIORITY, percent)
                }
                EnqueueToProcessor { node } => place(self, &mut open, placement::NODE, node),
                Execute { callee } => {
                    let arguments =
                        (0..callee.arity as u32).map(|index| self.get(Reg(index))).collect();
                    calls.push(Call::new(callee, arguments, line));
                    break;
                }
                Proceed {} => break,
                CollectList { reg }
                | CollectVect { reg }
                | CollectFunctor { reg }
                | RetrieveListElements { list: reg, .. } => {
                    clause.collects.push((self.get(reg), at))
                }
                Mark { .. }
                | CollectValue { .. }
                | AddReference { .. }
                | AddRefStructElement { .. }
                | CollectElement { .. } => {}
                PutVariable { first, second } => {
                    let variable = self.assign_new(first, Def::Fresh);
                    self.assign(second, variable);
                }
                PutMarkedVariable { to } | PutRcVariable { to, .. } => {
                    _ = self.assign_new(to, Def::Fresh)
                }
                PutValue { from, to } => _ = self.assign(to, self.get(from)),
                PutList { to } => _ = self.build(to, Shape::List),
                PutVect { to, length } => _ = self.build(to, Shape::Vector(length)),
                PutFunctor { to, ref functor } => {
                    _ = self.build(to, Shape::Functor(Word::header_of(functor)))
                }
                WriteCarVariable { list, to } => {
                    self.write(list, 0, |lifter| lifter.assign_new(to, Def::Fresh))
                }
                WriteCdrVariable { list, to } => {
                    self.write(list, 1, |lifter| lifter.assign_new(to, Def::Fresh))
                }
                WriteElementVariable { structure, index, to } => {
                    self.write(structure, index, |lifter| lifter.assign_new(to, Def::Fresh))
                }
                WriteCarValue { list, from } => self.write(list, 0, |lifter| lifter.get(from)),
                WriteCdrValue { list, from } => self.write(list, 1, |lifter| lifter.get(from)),
                WriteElementValue { structure, index, from } => {
                    self.write(structure, index, |lifter| lifter.get(from))
                }
                WriteCarConst { list, value } => {
                    self.write(list, 0, |lifter| lifter.literal(value))
                }
                WriteCdrConst { list, value } => {
                    self.write(list, 1, |lifter| lifter.literal(value))
                }
                WriteElementConst { structure, index, value } => {
                    self.write(structure, index, |lifter| lifter.literal(value))
                }
                SetVariable { index, to } => set(&mut open, index, self.assign_new(to, Def::Fresh)),
                SetValue { index, from } => set(&mut open, index, self.get(from)),
                SetConst { index, value } => set(&mut open, index, self.literal(value)),
                SetList { index, to } => set(&mut open, index, self.build(to, Shape::List)),
                SetVect { index, length, to } => {
                    set(&mut open, index, self.build(to, Shape::Vector(length)))
                }
                SetFunctor { index, ref functor, to } => {
                    set(&mut open, index, self.build(to, Shape::Functor(Word::header_of(functor))))
                }
                instructions_of!(Anywhere) => clause.computes.extend(self.compute(at)),
                instructions_of!(Control) | instructions_of!(Guard) => {
                    unreachable!("the verifier keeps the instructions of a guard out of a body")
                }
            }
        }
        // No function has so many parameters.
        let wide = calls.extract_if(.., |call| call.callee.arity > MAX_ARITY);
        placed.extend(wide.map(|call| Step::Place { call, how: placement::HERE, operand: None }));
        clause.steps.extend(
            unifications.into_iter().chain(placed).chain(calls.into_iter().rev().map(Step::Call)),
        );
        self.registers = guard_registers;
        self.clauses.push(clause);
        self.clauses.len() - 1
    }
}

/// Sets an argument of the goal record that is being filled.
fn set(open: &mut Option<Call>, index: u32, var: Var) {
    open.iter_mut().for_each(|call| call.arguments[index as usize] = var)
}

fn functor(key: &kl1b::Functor<Word>) -> Pattern {
    Pattern::Shape(Shape::Functor(Word::header_of(key)))
}
