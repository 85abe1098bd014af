//! Joins the code of clauses into a tree.
//!
//! Clauses share the instructions that they begin with. Where they go on to test one register for
//! different things, one instruction selects among them: if the register is unbound all of them
//! would wait for it, and otherwise only those of one case could succeed.
//!
//! Any clause that matches may be chosen, but programs come to rely on KLIC's choice, so this is the
//! same: a clause joins the first branch that tests what it tests, and within a branch a narrower
//! test comes before a wider one.

use std::hash::Hash;

use kl1_syntax::Span;
use kl1b::{Instruction, Label, Literal, LiteralNode, MAX_NESTING, Name, Reg, Type};
use rustc_hash::FxHashMap;

use super::Code;
use crate::clause::Separator;
use crate::term::type_of;

/// Below this depth clauses are tried one by one.
const DEEPEST_INDEX: usize = MAX_NESTING / 2;

/// A clause looks for its branch among this many, which keeps the time linear.
const MOST_SEARCHED: usize = 64;

/// The code of a predicate, from its clauses in the groups that separators make.
pub fn join(groups: Vec<(Separator, Vec<Code>)>, span: Span) -> Code {
    let (mut tree, mut strongest) = (Tree { code: Code::new() }, Separator::None);
    for (separator, group) in groups {
        strongest = strongest.max(separator);
        if group.is_empty() {
            continue;
        }
        let clauses: Vec<Rest> = group.into_iter().map(Vec::into_iter).collect();
        if std::mem::replace(&mut strongest, Separator::None) == Separator::Otherwise
            && !tree.code.is_empty()
        {
            tree.code.push((Instruction::Otherwise {}, span_of(&clauses)));
        }
        for run in runs(in_preference(clauses), related) {
            tree.attempt(run, 0);
        }
    }
    tree.code.push((Instruction::Suspend {}, span));
    tree.code
}

/// The instructions of a clause that have not been emitted yet, which include its `commit`.
type Rest = std::vec::IntoIter<(Instruction, Span)>;

fn next(clause: &Rest) -> &Instruction {
    &clause.as_slice()[0].0
}

fn span_of(clauses: &[Rest]) -> Span {
    clauses[0].as_slice()[0].1
}

/// The register that an instruction tests, and the one type that passes. An instruction that is
/// not listed here is not indexed on, which is always correct.
fn selection(instruction: &Instruction) -> Option<(Reg, Type)> {
    match *instruction {
        Instruction::WaitType { reg, ty } => Some((reg, ty)),
        Instruction::WaitConst { reg, ref value } => Some((reg, type_of(value.0.last()?))),
        Instruction::WaitList { reg } => Some((reg, Type::List)),
        Instruction::WaitVect { reg, .. } => Some((reg, Type::Vector)),
        Instruction::WaitFunctor { reg, .. } => Some((reg, Type::Functor)),
        _ => None,
    }
}

fn tests_only_type(clause: &Rest) -> bool {
    matches!(next(clause), Instruction::WaitType { .. } | Instruction::WaitList { .. })
}

/// Whether two clauses that go on with these instructions can share one copy of it.
fn shared(first: &Instruction, second: &Instruction) -> bool {
    // `0.0 == -0.0`, but they are different literals.
    let signs = |literal: &Literal| -> Vec<bool> {
        let negative = |node: &_| matches!(node, LiteralNode::Float(x) if x.is_sign_negative());
        literal.0.iter().map(negative).collect()
    };
    match (first, second) {
        (Instruction::Commit {}, _) => false,
        (Instruction::PutConst { value, .. }, Instruction::PutConst { value: other, .. }) => {
            first == second && signs(value) == signs(other)
        }
        _ => first == second,
    }
}

/// Whether two instructions can be shared, or test one register so that indexing can choose.
fn related(first: &Instruction, second: &Instruction) -> bool {
    match (selection(first), selection(second)) {
        (Some((reg, _)), Some((other, _))) => reg == other,
        _ => shared(first, second),
    }
}

/// The register that an instruction waits for, and how wide a class of terms it lets pass.
fn width(instruction: &Instruction) -> Option<(Reg, u8)> {
    match *instruction {
        // KLIC tries `integer(X)` before integer constants. Here they keep their source order.
        Instruction::WaitType { reg, ty: Type::Integer } => Some((reg, 0)),
        Instruction::WaitType { reg, .. } | Instruction::WaitVect { reg, .. } => Some((reg, 1)),
        Instruction::WaitAtomic { reg } => Some((reg, 2)),
        Instruction::Wait { reg } => Some((reg, 3)),
        _ => selection(instruction).map(|(reg, _)| (reg, 0)),
    }
}

/// Puts `clauses` in the order in which KLIC would try them.
fn in_preference(clauses: Vec<Rest>) -> Vec<Rest> {
    let mut branches: Vec<Vec<Rest>> = Vec::new();
    for clause in clauses {
        let takes_it =
            |&index: &usize| match [&branches[index][0], &clause].map(|each| width(next(each))) {
                [Some((reg, _)), Some((other, _))] => reg == other,
                _ => shared(next(&branches[index][0]), next(&clause)),
            };
        match (0..branches.len().min(MOST_SEARCHED))
            .chain(branches.len().checked_sub(1))
            .find(takes_it)
        {
            Some(index) => branches[index].push(clause),
            None => branches.push(vec![clause]),
        }
    }
    branches.iter_mut().for_each(|branch| branch.sort_by_key(|clause| width(next(clause))));
    branches.into_iter().flatten().collect()
}

type Relation = fn(&Instruction, &Instruction) -> bool;

fn all(clauses: &[Rest], relation: Relation) -> bool {
    clauses[1..].iter().all(|clause| relation(next(&clauses[0]), next(clause)))
}

/// Splits `clauses` into runs of neighbours whose next instructions are in `relation`.
fn runs(clauses: Vec<Rest>, relation: Relation) -> Vec<Vec<Rest>> {
    let mut runs: Vec<Vec<Rest>> = Vec::new();
    for clause in clauses {
        match runs.last_mut() {
            Some(run) if relation(next(&run[0]), next(&clause)) => run.push(clause),
            _ => runs.push(vec![clause]),
        }
    }
    runs
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Integer(i64),
    /// An atom has arity 0.
    Functor(Name, u32),
}

fn key(instruction: &Instruction) -> Option<Key> {
    let (literal, arity) = match instruction {
        Instruction::WaitConst { value, .. } => (value, 0),
        Instruction::WaitFunctor { functor, .. } => (&functor.name, functor.arity),
        _ => return None,
    };
    match literal.0.last()? {
        &LiteralNode::Integer(value) => Some(Key::Integer(value)),
        LiteralNode::Atom(name) => Some(Key::Functor(name.clone(), arity)),
        _ => None,
    }
}

/// Groups clauses by a key of their next instruction, keeping their order within each group.
fn partition<K: Eq + Hash>(clauses: Vec<Rest>, key: impl Fn(&Instruction) -> K) -> Vec<Vec<Rest>> {
    let (mut positions, mut groups) = (FxHashMap::default(), Vec::new());
    for clause in clauses {
        let position = *positions.entry(key(next(&clause))).or_insert_with(|| {
            groups.push(Vec::new());
            groups.len() - 1
        });
        groups[position].push(clause);
    }
    groups
}

struct Tree {
    code: Code,
}

impl Tree {
    fn here(&self) -> Label {
        Label(self.code.len() as u32)
    }

    /// Leaves room for an instruction whose labels are not known yet.
    fn reserve(&mut self, span: Span) -> usize {
        self.code.push((Instruction::Suspend {}, span));
        self.code.len() - 1
    }

    /// Emits `clauses` so that the code after them runs if none commits.
    fn attempt(&mut self, clauses: Vec<Rest>, depth: usize) {
        let position = self.reserve(span_of(&clauses));
        self.choose(clauses, depth + 1);
        self.code[position].0 = Instruction::TryMeElse { label: self.here() };
    }

    fn alternatives(&mut self, mut runs: Vec<Vec<Rest>>, depth: usize) {
        let last = runs.pop();
        runs.into_iter().for_each(|run| self.attempt(run, depth));
        last.into_iter().for_each(|run| self.choose(run, depth + 1));
    }

    /// Emits `clauses` so that the enclosing alternative fails if none commits.
    fn choose(&mut self, mut clauses: Vec<Rest>, depth: usize) {
        while clauses.len() > 1 {
            if all(&clauses, shared) {
                self.code.extend(clauses[0].next());
                clauses[1..].iter_mut().for_each(|clause| drop(clause.next()));
                continue;
            }
            clauses = in_preference(clauses);
            if depth >= DEEPEST_INDEX {
                return self.alternatives(runs(clauses, |_, _| false), depth);
            }
            let selected = selection(next(&clauses[0])).filter(|_| all(&clauses, related));
            let Some((reg, ty)) = selected else {
                return self.alternatives(runs(clauses, related), depth);
            };
            let mut tests = clauses.iter().map(next);
            if tests.clone().all(|test| matches!(test, Instruction::WaitConst { .. }))
                || tests.clone().all(|test| matches!(test, Instruction::WaitFunctor { .. }))
            {
                return self.branch(reg, clauses, depth);
            }
            if tests.any(|test| selection(test) != selected) {
                return self.switch(reg, clauses, depth);
            }
            if !clauses.iter().any(tests_only_type) {
                return self.alternatives(runs(clauses, shared), depth);
            }
            self.code.push((Instruction::WaitType { reg, ty }, span_of(&clauses)));
            skip_type_tests(&mut clauses);
        }
        self.code.extend(clauses.into_iter().flatten());
    }

    fn switch(&mut self, reg: Reg, clauses: Vec<Rest>, depth: usize) {
        let position = self.reserve(span_of(&clauses));
        let mut cases = Vec::new();
        for mut case in partition(clauses, selection) {
            cases.extend(selection(next(&case[0])).map(|(_, ty)| (ty, self.here())));
            skip_type_tests(&mut case);
            self.choose(case, depth + 1);
        }
        self.code[position].0 = Instruction::SwitchOnType { reg, cases: cases.into() };
    }

    /// Emits one `branch_on_*` for `clauses`, which all go on with `wait_const` or all with
    /// `wait_functor`.
    fn branch(&mut self, reg: Reg, clauses: Vec<Rest>, depth: usize) {
        let position = self.reserve(span_of(&clauses));
        let (mut constants, mut functors) = (Vec::new(), Vec::new());
        for mut case in partition(clauses, key) {
            match case.iter_mut().filter_map(Iterator::next).reduce(|first, _| first) {
                Some((Instruction::WaitConst { value, .. }, _)) => {
                    constants.push((value, self.here()));
                }
                Some((Instruction::WaitFunctor { functor, .. }, _)) => {
                    functors.push((functor, self.here()));
                }
                _ => {}
            }
            self.choose(case, depth + 1);
        }
        self.code[position].0 = match functors.is_empty() {
            true => Instruction::BranchOnConst { reg, cases: constants.into() },
            false => Instruction::BranchOnFunctor { reg, cases: functors.into() },
        };
    }
}

fn skip_type_tests(clauses: &mut [Rest]) {
    for clause in clauses.iter_mut().filter(|clause| tests_only_type(clause)) {
        clause.next();
    }
}
