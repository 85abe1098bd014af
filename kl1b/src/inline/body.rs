//! A body in a form that can be rearranged: each term has a register of its own, and there are no moves.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Line, Survey};
use crate::Instruction::{self, *};
use crate::{Literal, Phase, PredicateName, Reg, Role};

pub(super) struct Goal {
    pub callee: PredicateName,
    pub arguments: Vec<Reg>,
    /// The instruction that closes its record.
    pub enqueue: Instruction,
    pub line: u32,
}

/// Where a term comes from, if the guard has not given it.
pub(super) enum Origin {
    Literal(Literal),
    /// Arithmetic on what the guard has given.
    Computed(Line),
    Variable,
    /// It was a variable, and is now the result of a built-in goal that is in this register.
    Replaced(Reg),
    /// A new structure, or a result of an update.
    Built,
}

#[derive(Default)]
pub(super) struct Body {
    registers: u32,
    pub origins: FxHashMap<Reg, Origin>,
    /// The terms that may be used any number of times as they are.
    pub shared: FxHashSet<Reg>,
    /// What the built-in goals test and compute before `commit`.
    pub tests: Vec<Line>,
    /// All that is neither arithmetic nor a goal, in order.
    pub steps: Vec<Line>,
    /// The terms that those use.
    pub used_by_steps: FxHashSet<Reg>,
    /// The `collect_*` of the built-in goals, each for a term that may still have a use.
    pub releases: Vec<(Reg, Line)>,
    pub goals: Vec<Goal>,
}

/// The registers of some code, and the terms that they hold.
#[derive(Default)]
pub(super) struct Names(pub FxHashMap<Reg, Reg>);

impl Names {
    pub fn of(&self, reg: Reg) -> Reg {
        self.0.get(&reg).copied().unwrap_or(reg)
    }
}

/// The terms of which an instruction uses up a path.
pub(super) fn consumed(instruction: &Instruction) -> Vec<Reg> {
    let mut terms = Vec::new();
    instruction.each_role(|role| {
        if let Role::Consume(reg, _) | Role::Update(reg, _) = role {
            terms.push(reg);
        }
    });
    terms
}

pub(super) fn written(instruction: &Instruction) -> Vec<Reg> {
    let mut terms = Vec::new();
    instruction.each_role(|role| {
        if let Role::Write(reg, _) = role {
            terms.push(reg);
        }
    });
    terms
}

impl Body {
    pub fn parse(code: &[Instruction], lines: &[u32], survey: &Survey) -> Self {
        let first_own = survey.first_free;
        let mut body = Self { registers: first_own, ..Self::default() };
        let (mut names, mut marked) = (Names::default(), FxHashSet::default());
        for (instruction, &line) in code.iter().zip(lines) {
            match *instruction {
                Mark { reg }
                    if names.of(reg).0 < first_own && survey.related.contains(&names.of(reg)) =>
                {
                    body.shared.insert(names.of(reg));
                    body.steps.push((Mark { reg: names.of(reg) }, line));
                }
                Mark { reg } => _ = marked.insert(names.of(reg)),
                _ => body.add(instruction, line, &mut names),
            }
        }
        // What needed no mark for its second use is an integer, an atom or the like.
        for (term, uses) in body.uses() {
            if uses > 1 && term.0 < first_own && !marked.contains(&term) {
                body.shared.insert(term);
            }
        }
        body
    }

    pub fn fresh(&mut self) -> Reg {
        self.registers += 1;
        Reg(self.registers - 1)
    }

    pub fn term(&mut self, origin: Origin) -> Reg {
        let term = self.fresh();
        if let Origin::Literal(_) = origin {
            self.shared.insert(term);
        }
        self.origins.insert(term, origin);
        term
    }

    /// `instruction` on the terms of `names`, with a new term for each register that it writes.
    pub fn renamed(&mut self, instruction: &Instruction, names: &mut Names) -> Instruction {
        let mut renamed = instruction.clone();
        renamed.each_register_mut(|reg, is_written| {
            if is_written {
                names.0.insert(*reg, self.fresh());
            }
            *reg = names.of(*reg);
        });
        renamed
    }

    /// The term that stands for `term` now.
    pub fn resolved(&self, term: Reg) -> Reg {
        match self.origins.get(&term) {
            Some(&Origin::Replaced(result)) => result,
            _ => term,
        }
    }

    pub fn push_step(&mut self, step: Instruction, line: u32) {
        self.used_by_steps.extend(consumed(&step));
        self.origins.extend(written(&step).into_iter().map(|term| (term, Origin::Built)));
        self.steps.push((step, line));
    }

    /// How many paths to each term are needed.
    pub fn uses(&self) -> FxHashMap<Reg, u32> {
        let steps = self.steps.iter().flat_map(|(step, _)| consumed(step));
        let mut uses = FxHashMap::default();
        for term in steps.chain(self.goals.iter().flat_map(|goal| goal.arguments.clone())) {
            *uses.entry(self.resolved(term)).or_default() += 1;
        }
        uses
    }

    fn open_goal(&mut self) -> &mut Goal {
        self.goals.last_mut().expect("the verifier requires create_goal first")
    }

    fn add(&mut self, instruction: &Instruction, line: u32, names: &mut Names) {
        let mut assign = |body: &mut Self, registers: &[Reg], origin| {
            let term = body.term(origin);
            names.0.extend(registers.iter().map(|&reg| (reg, term)));
        };
        // An instruction that does two things is taken as the two that do one each.
        let (first, second) = match instruction.clone() {
            PutConst { to, value } => return assign(self, &[to], Origin::Literal(value)),
            PutVariable { first, second } => {
                return assign(self, &[first, second], Origin::Variable);
            }
            PutMarkedVariable { to } => return assign(self, &[to], Origin::Variable),
            PutValue { from, to } => return names.0.extend([(to, names.of(from))]),
            CreateGoal { callee } | Execute { callee } => {
                let arguments = (0..callee.arity).map(|index| names.of(Reg(index))).collect();
                return self.goals.push(Goal { callee, arguments, enqueue: EnqueueGoal {}, line });
            }
            SetValue { index, from } => {
                return self.open_goal().arguments[index as usize] = names.of(from);
            }
            SetConst { index, value } => {
                let term = self.term(Origin::Literal(value));
                return self.open_goal().arguments[index as usize] = term;
            }
            SetVariable { index, to } => (PutMarkedVariable { to }, SetValue { index, from: to }),
            SetList { index, to } => (PutList { to }, SetValue { index, from: to }),
            SetVect { index, length, to } => (PutVect { to, length }, SetValue { index, from: to }),
            SetFunctor { index, functor, to } => {
                (PutFunctor { to, functor }, SetValue { index, from: to })
            }
            WriteCarVariable { to, .. }
            | WriteCdrVariable { to, .. }
            | WriteElementVariable { to, .. } => {
                return self.add_field_variable(instruction, to, line, names);
            }
            Proceed {} => return,
            _ => return self.add_plain(instruction, line, names),
        };
        self.add(&first, line, names);
        self.add(&second, line, names);
    }

    /// Adds a `write_*_variable`, whose register `to` may be the one that holds the structure.
    fn add_field_variable(&mut self, write: &Instruction, to: Reg, line: u32, names: &mut Names) {
        let from = self.term(Origin::Variable);
        let step = match *write {
            WriteCarVariable { list, .. } => WriteCarValue { list: names.of(list), from },
            WriteCdrVariable { list, .. } => WriteCdrValue { list: names.of(list), from },
            WriteElementVariable { structure, index, .. } => {
                WriteElementValue { structure: names.of(structure), index, from }
            }
            _ => unreachable!("it writes a variable in a field"),
        };
        names.0.insert(to, from);
        self.push_step(step, line);
    }

    fn add_plain(&mut self, instruction: &Instruction, line: u32, names: &mut Names) {
        let renamed = self.renamed(instruction, names);
        if renamed.has(crate::Effect::Enqueues) {
            self.open_goal().enqueue = renamed;
        } else if renamed.phase() == Phase::Anywhere {
            self.note_results(&renamed);
            self.origins.insert(written(&renamed)[0], Origin::Computed((renamed, line)));
        } else {
            self.push_step(renamed, line);
        }
    }

    /// Notes which of the terms that a test or a computation has seen or made need no mark.
    pub fn note_results(&mut self, instruction: &Instruction) {
        use crate::{Class::Of, Product, Type::Integer};
        instruction.each_role(|role| {
            if let Role::Write(term, Product::Shared(_) | Product::Owned(Of(Integer)))
            | Role::Await(term, Of(Integer)) = role
            {
                self.shared.insert(term);
            }
        });
    }
}
