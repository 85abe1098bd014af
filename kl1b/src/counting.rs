//! From the MRB form of verified code to the form for lazy reference counting.
//!
//! Only bodies change. A `mark` becomes `add_reference` with the number of further uses, an element
//! whose structure lives on gets a path of its own, and a structure that is collected gives up the
//! elements that were not read. Wherever that cannot be shown to be right the `mark` stays, which is
//! always safe. The way back is [`Instruction::without_counts`].

use rustc_hash::{FxHashMap, FxHashSet};

use crate::Instruction::{self, *};
use crate::{Label, Predicate, Reg};

/// What the guard has done on the way to an instruction. It assigns a register only once.
#[derive(Clone, Copy)]
enum Fact {
    Read {
        structure: Reg,
        index: u32,
        to: Reg,
    },
    /// The number of elements of a structure.
    Size(Reg, u32),
    List(Reg),
    Vector(Reg),
    /// It was dereferenced in its register, and so may be ahead of its field.
    Tested(Reg),
    Indexed(Reg),
}

/// How a body treats one term.
#[derive(Clone, Default)]
struct Usage {
    /// Stores, unifications and passes.
    uses: u32,
    is_marked: bool,
    is_collected: bool,
    /// It is written to or updated, which a counted reference cannot be.
    needs_address: bool,
    /// It is read as a float when its structure may have been released, here or by another processor.
    is_read_late: bool,
}

impl Usage {
    fn lives_on(&self) -> bool {
        self.uses > 0 || self.is_marked
    }
}

/// A term of a body: what a register held at `commit`, or what an instruction has put in one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Term {
    Given(Reg),
    Made(usize, Reg),
}

#[derive(Default)]
struct Flow {
    held: FxHashMap<Reg, Term>,
    usages: FxHashMap<Term, Usage>,
    /// The term of each `mark`, `put_marked_variable` and `collect_*`.
    subjects: FxHashMap<usize, Term>,
    may_have_freed: bool,
}

impl Flow {
    fn term(&self, reg: Reg) -> Term {
        self.held.get(&reg).copied().unwrap_or(Term::Given(reg))
    }

    fn of(&mut self, reg: Reg) -> &mut Usage {
        self.usages.entry(self.term(reg)).or_default()
    }

    fn usage(&self, term: Term) -> Usage {
        self.usages.get(&term).cloned().unwrap_or_default()
    }

    fn step(&mut self, at: usize, instruction: &Instruction) {
        let (mut used, mut made, mut addressed, mut floats) =
            (Vec::new(), Vec::new(), None, Vec::new());
        match *instruction {
            Mark { reg } => {
                self.of(reg).is_marked = true;
                self.subjects.insert(at, self.term(reg));
            }
            CollectValue { reg }
            | CollectList { reg }
            | CollectVect { reg }
            | CollectFunctor { reg } => {
                (self.of(reg).is_collected, self.may_have_freed) = (true, true);
                self.subjects.insert(at, self.term(reg));
            }
            PutValue { from, to } => _ = self.held.insert(to, self.term(from)),
            PutMarkedVariable { to } => {
                made.push(to);
                self.subjects.insert(at, Term::Made(at, to));
            }
            GetValue { left, right }
            | GetListValue { left, right }
            | GetVectValue { left, right }
            | GetFunctorValue { left, right } => {
                (used, self.may_have_freed) = (vec![left, right], true);
            }
            GetConst { left, .. } => used.push(left),
            UpdateVector { vector, element, old, to, .. } => {
                (used, made, addressed) = (vec![vector, element], vec![old, to], Some(vector))
            }
            UpdateString { string, to, .. } => {
                (used, made, addressed) = (vec![string], vec![to], Some(string))
            }
            PutVariable { first, second } => made = vec![first, second],
            WriteCarValue { from, .. }
            | WriteCdrValue { from, .. }
            | WriteElementValue { from, .. }
            | SetValue { from, .. } => used.push(from),
            FloatBinary { left, right, to, .. } => (floats, made) = (vec![left, right], vec![to]),
            FloatUnary { from, to, .. } | FloatToInteger { from, to } => {
                (floats, made) = (vec![from], vec![to])
            }
            PutList { to }
            | PutVect { to, .. }
            | PutFunctor { to, .. }
            | PutConst { to, .. }
            | WriteCarVariable { to, .. }
            | WriteCdrVariable { to, .. }
            | WriteElementVariable { to, .. }
            | SetVariable { to, .. }
            | SetList { to, .. }
            | SetVect { to, .. }
            | SetFunctor { to, .. }
            | Integer { to, .. }
            | IntegerToFloat { to, .. } => made.push(to),
            Execute { ref callee } => used.extend((0..callee.arity).map(Reg)),
            _ => {}
        }
        let written = match *instruction {
            WriteCarValue { list, .. }
            | WriteCdrValue { list, .. }
            | WriteCarConst { list, .. }
            | WriteCdrConst { list, .. }
            | WriteCarVariable { list, .. }
            | WriteCdrVariable { list, .. } => Some(list),
            WriteElementValue { structure, .. }
            | WriteElementConst { structure, .. }
            | WriteElementVariable { structure, .. } => Some(structure),
            _ => None,
        };
        used.into_iter().for_each(|reg| self.of(reg).uses += 1);
        addressed.into_iter().for_each(|reg| self.of(reg).needs_address = true);
        if let Some(usage) = written.map(|reg| self.of(reg)) {
            usage.needs_address |= usage.is_marked;
        }
        let is_late = self.may_have_freed;
        floats.into_iter().for_each(|reg| self.of(reg).is_read_late |= is_late);
        self.held.extend(made.into_iter().map(|reg| (reg, Term::Made(at, reg))));
    }
}

#[derive(Default)]
struct Structure {
    reads: Vec<(u32, Reg)>,
    size: Option<u32>,
    is_list: bool,
    is_vector: bool,
}

/// One clause body, with what its guard has done.
struct Body {
    flow: Flow,
    structures: FxHashMap<Reg, Structure>,
    tested: FxHashSet<Reg>,
    /// The elements of structures that live on, outermost first.
    within_survivor: Vec<(Reg, u32, Reg)>,
    survivors_elements: FxHashSet<Reg>,
    /// An element may have been read both by position and by index.
    keeps_marks: bool,
}

impl Body {
    fn new(facts: &[Fact], code: &[Instruction]) -> Self {
        let mut flow = Flow::default();
        code.iter().enumerate().for_each(|(at, instruction)| flow.step(at, instruction));
        let (mut structures, mut tested) =
            (FxHashMap::<Reg, Structure>::default(), FxHashSet::default());
        let (mut within_survivor, mut survivors_elements, mut indexed) =
            (Vec::new(), FxHashSet::default(), Vec::new());
        for &fact in facts {
            match fact {
                Fact::Read { structure, index, to } => {
                    structures.entry(structure).or_default().reads.push((index, to));
                    if survivors_elements.contains(&structure)
                        || flow.usage(Term::Given(structure)).lives_on()
                    {
                        survivors_elements.insert(to);
                        within_survivor.push((structure, index, to));
                    }
                }
                Fact::Size(reg, size) => structures.entry(reg).or_default().size = Some(size),
                Fact::List(reg) => structures.entry(reg).or_default().is_list = true,
                Fact::Vector(reg) => structures.entry(reg).or_default().is_vector = true,
                Fact::Tested(reg) => _ = tested.insert(reg),
                Fact::Indexed(reg) => indexed.push(reg),
            }
        }
        let keeps_marks = indexed
            .iter()
            .any(|reg| structures.get(reg).is_some_and(|each| !each.reads.is_empty()));
        Self { flow, structures, tested, within_survivor, survivors_elements, keeps_marks }
    }

    /// What comes straight after `commit`. An element goes before its structure, whose register
    /// must still hold its address.
    fn opening(&self) -> impl Iterator<Item = Instruction> {
        let is_needed = |&&(.., to): &&(Reg, u32, Reg)| {
            let usage = self.flow.usage(Term::Given(to));
            !self.keeps_marks && (usage.lives_on() || usage.is_collected || usage.is_read_late)
        };
        let elements = self.within_survivor.iter().rev().filter(is_needed);
        elements.map(|&(structure, index, to)| AddRefStructElement { structure, index, to })
    }

    fn translate(&self, at: usize, instruction: &Instruction, out: &mut Vec<Instruction>) {
        let Some(&term) = self.flow.subjects.get(&at) else { return out.push(instruction.clone()) };
        let usage = self.flow.usage(term);
        let is_countable = !self.keeps_marks && !usage.is_collected && !usage.needs_address;
        match *instruction {
            Mark { reg } if is_countable && usage.uses > 0 => {
                out.push(AddReference { reg, count: usage.uses - 1 })
            }
            PutMarkedVariable { to } if is_countable && usage.uses > 1 => {
                out.push(PutRcVariable { to, count: usage.uses })
            }
            CollectValue { reg }
            | CollectList { reg }
            | CollectVect { reg }
            | CollectFunctor { reg } => self.collect(term, reg, out),
            _ => out.push(instruction.clone()),
        }
    }

    fn collect(&self, term: Term, reg: Reg, out: &mut Vec<Instruction>) {
        let structure = match term {
            // It has no path of its own to give up.
            Term::Given(given) if self.keeps_marks && self.survivors_elements.contains(&given) => {
                return;
            }
            Term::Given(given) if !self.survivors_elements.contains(&given) => {
                self.structures.get(&given)
            }
            _ => None,
        };
        let Some(structure) = structure.filter(|structure| !structure.reads.is_empty()) else {
            return out.push(CollectValue { reg });
        };
        // It reloads the elements, so nothing before it may have changed their registers.
        let leaves_alone = |to: Reg, earlier: &Instruction| match *earlier {
            CollectValue { reg } | AddReference { reg, .. } | Mark { reg } => reg != to,
            CollectElement { .. }
            | CollectList { .. }
            | CollectFunctor { .. }
            | CollectVect { .. }
            | RetrieveListElements { .. } => true,
            _ => false,
        };
        let is_untouched =
            |to: Reg| !self.tested.contains(&to) && out.iter().all(|each| leaves_alone(to, each));
        if let [(0, car), (1, cdr)] = structure.reads[..]
            && structure.is_list
            && !self.flow.usage(term).lives_on()
            && [car, cdr].into_iter().all(is_untouched)
        {
            return out.push(RetrieveListElements { list: reg, car, cdr });
        }
        let read: FxHashSet<u32> = structure.reads.iter().map(|&(index, _)| index).collect();
        let unread = (0..structure.size.unwrap_or(0)).filter(|index| !read.contains(index));
        out.extend(unread.map(|index| CollectElement { structure: reg, index }));
        out.push(match structure {
            Structure { is_list: true, .. } => CollectList { reg },
            Structure { is_vector: true, .. } => CollectVect { reg },
            _ => CollectFunctor { reg },
        });
    }
}

fn note(instruction: &Instruction, facts: &mut Vec<Fact>) {
    match *instruction {
        ReadCar { list, to } | ReadCdr { list, to } => {
            let index = u32::from(matches!(instruction, ReadCdr { .. }));
            facts.extend([
                Fact::List(list),
                Fact::Size(list, 2),
                Fact::Read { structure: list, index, to },
            ]);
        }
        ReadElement { structure, index, to } => facts.push(Fact::Read { structure, index, to }),
        WaitVect { reg, length } => {
            facts.extend([Fact::Tested(reg), Fact::Vector(reg), Fact::Size(reg, length)])
        }
        WaitFunctor { reg, ref functor } => {
            facts.extend([Fact::Tested(reg), Fact::Size(reg, functor.arity)])
        }
        Wait { reg }
        | WaitType { reg, .. }
        | WaitAtomic { reg }
        | WaitConst { reg, .. }
        | WaitList { reg }
        | SwitchOnType { reg, .. }
        | BranchOnConst { reg, .. }
        | BranchOnFunctor { reg, .. } => facts.push(Fact::Tested(reg)),
        VectorElement { vector: reg, .. } | Argument { reg, .. } | FunctorName { reg, .. } => {
            facts.push(Fact::Indexed(reg))
        }
        _ => {}
    }
}

impl Instruction {
    fn labels(&mut self) -> Vec<&mut Label> {
        match self {
            TryMeElse { label } => vec![label],
            SwitchOnType { cases, .. } => cases.iter_mut().map(|(_, label)| label).collect(),
            BranchOnConst { cases, .. } => cases.iter_mut().map(|(_, label)| label).collect(),
            BranchOnFunctor { cases, .. } => cases.iter_mut().map(|(_, label)| label).collect(),
            _ => Vec::new(),
        }
    }

    /// What stands for this in the MRB form, unless nothing does. Code that is read from a file is
    /// taken back to that form and verified, so no count in a file is ever trusted.
    pub(crate) fn without_counts(self) -> Option<Self> {
        match self {
            AddReference { reg, .. } => Some(Mark { reg }),
            PutRcVariable { to, .. } => Some(PutMarkedVariable { to }),
            RetrieveListElements { list, .. } => Some(CollectList { reg: list }),
            AddRefStructElement { .. } | CollectElement { .. } => None,
            other => Some(other),
        }
    }
}

impl Predicate {
    /// Replaces each instruction with any number of them. Gives the old index of each.
    pub(crate) fn rewrite(
        &mut self,
        mut replace: impl FnMut(usize, &mut Vec<Instruction>),
    ) -> Vec<usize> {
        let (mut code, mut origins, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        for at in 0..self.code.len() {
            starts.push(code.len() as u32);
            replace(at, &mut code);
            origins.resize(code.len(), at);
        }
        let end = code.len() as u32;
        for label in code.iter_mut().flat_map(Instruction::labels) {
            label.0 = starts.get(label.0 as usize).copied().unwrap_or(end);
        }
        (self.code, self.lines) = (code, origins.iter().map(|&at| self.lines[at]).collect());
        origins
    }

    /// This predicate, which must be verified, with the instructions of lazy reference counting.
    #[must_use]
    pub fn with_counts(&self) -> Self {
        // The code is a tree laid out in order, so the facts at a label are a prefix of the current ones.
        let (mut facts, mut at_labels) =
            (Vec::new(), FxHashMap::<usize, (usize, Option<Fact>)>::default());
        let mut body: Option<(Body, usize, Vec<Instruction>)> = None;
        let mut counted = self.clone();
        counted.rewrite(|at, out| {
            let instruction = &self.code[at];
            let ends_body = |each: &Instruction| matches!(each, Execute { .. } | Proceed {});
            if let Some((current, start, translated)) = &mut body {
                let before = translated.len();
                current.translate(at - *start, instruction, translated);
                out.extend_from_slice(&translated[before..]);
                body.take_if(|_| ends_body(instruction));
                return;
            }
            if let Some((length, fact)) = at_labels.remove(&at) {
                facts.truncate(length);
                facts.extend(fact);
            }
            note(instruction, &mut facts);
            out.push(instruction.clone());
            let labels =
                instruction.clone().labels().into_iter().map(|label| *label).collect::<Vec<_>>();
            at_labels
                .extend(labels.into_iter().map(|label| (label.0 as usize, (facts.len(), None))));
            match instruction {
                BranchOnFunctor { reg, cases } => {
                    let size = |(functor, label): &(crate::Functor, Label)| {
                        (label.0 as usize, (facts.len(), Some(Fact::Size(*reg, functor.arity))))
                    };
                    at_labels.extend(cases.iter().map(size));
                }
                Commit {} => {
                    let rest = &self.code[at + 1..];
                    let new =
                        Body::new(&facts, &rest[..=rest.iter().position(ends_body).unwrap_or(0)]);
                    out.extend(new.opening());
                    body = Some((new, at + 1, Vec::new()));
                }
                _ => {}
            }
        });
        counted
    }
}
