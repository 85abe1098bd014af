//! The def-use analysis of one body: which term each register holds, and how each term is used.

use rustc_hash::FxHashMap;

use crate::{Effect, Instruction, Product, Reg, Role};

/// How a body treats one term.
#[derive(Clone, Default)]
pub(super) struct Usage {
    /// How often the term is stored, unified or passed to a goal.
    pub uses: u32,
    pub is_marked: bool,
    pub is_collected: bool,
    /// The term is written to or updated, which cannot be done through a counted reference.
    pub needs_address: bool,
    /// The term is read as a float after its structure may have been released, here or by another
    /// processor.
    pub is_read_late: bool,
}

impl Usage {
    /// Whether a path to the term may outlive the body.
    pub fn lives_on(&self) -> bool {
        self.uses > 0 || self.is_marked
    }
}

/// A term of a body.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Term {
    /// What this register held at `commit`.
    Given(Reg),
    /// What the instruction at this index of the body put in this register.
    Made(usize, Reg),
}

#[derive(Default)]
pub(super) struct Flow {
    /// The registers that the body has assigned so far.
    held: FxHashMap<Reg, Term>,
    usages: FxHashMap<Term, Usage>,
    /// By the index of an instruction, the term that it marks, collects or makes shared.
    subjects: FxHashMap<usize, Term>,
    /// Whether an instruction so far may have reclaimed a structure.
    may_have_freed: bool,
}

impl Flow {
    pub fn of(body: &[Instruction]) -> Self {
        let mut flow = Self::default();
        for (at, instruction) in body.iter().enumerate() {
            flow.may_have_freed |= instruction.has(Effect::MayFree);
            instruction.each_role(|role| flow.note(at, role));
        }
        flow
    }

    pub fn usage(&self, term: Term) -> Usage {
        self.usages.get(&term).cloned().unwrap_or_default()
    }

    /// The term that the instruction at index `at` marks, collects or makes shared.
    pub fn subject(&self, at: usize) -> Option<Term> {
        self.subjects.get(&at).copied()
    }

    fn term(&self, reg: Reg) -> Term {
        self.held.get(&reg).copied().unwrap_or(Term::Given(reg))
    }

    fn usage_mut(&mut self, reg: Reg) -> &mut Usage {
        self.usages.entry(self.term(reg)).or_default()
    }

    fn note(&mut self, at: usize, role: Role) {
        match role {
            Role::Consume(reg, _) => self.usage_mut(reg).uses += 1,
            Role::Call(callee) => {
                (0..callee.arity).for_each(|index| self.usage_mut(Reg(index)).uses += 1)
            }
            Role::Update(reg, _) => {
                let usage = self.usage_mut(reg);
                usage.uses += 1;
                usage.needs_address = true;
            }
            Role::Fill(reg, _) => {
                let usage = self.usage_mut(reg);
                usage.needs_address |= usage.is_marked;
            }
            Role::Float(reg) => self.usage_mut(reg).is_read_late |= self.may_have_freed,
            Role::Mark(reg) => {
                self.usage_mut(reg).is_marked = true;
                self.subjects.insert(at, self.term(reg));
            }
            Role::Collect(reg, _) => {
                self.usage_mut(reg).is_collected = true;
                self.subjects.insert(at, self.term(reg));
            }
            Role::Write(to, Product::Moved(from)) => _ = self.held.insert(to, self.term(from)),
            Role::Write(to, product) => {
                self.held.insert(to, Term::Made(at, to));
                if let Product::Shared(_) = product {
                    self.subjects.insert(at, Term::Made(at, to));
                }
            }
            // A move is noted at its destination, and the rest need no path.
            Role::Move(_)
            | Role::Integer(_)
            | Role::Within(..)
            | Role::Fork(_)
            | Role::Argument(_) => {}
            Role::Await(..)
            | Role::Inspect(_)
            | Role::InspectEach(_)
            | Role::Read(..)
            | Role::ReadByIndex(..)
            | Role::Select(..)
            | Role::CheckWithin(..)
            | Role::Count(_)
            | Role::Target(_) => unreachable!("no verified body has an operand such as {role:?}"),
        }
    }
}
