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
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Code;
use crate::clause::Separator;
use crate::collections::ShortVec;
use crate::term::type_of;

/// Below this depth clauses are tried one by one.
const DEEPEST_INDEX: usize = MAX_NESTING / 2;

/// A clause looks for its branch among this many, which keeps the time linear.
const MOST_SEARCHED: usize = 64;

/// The code of a predicate, from its clauses in the groups that separators make.
pub fn join(groups: Vec<(Separator, Vec<Code>)>, span: Span) -> Code {
    // A clause needs about one `try_me_else` or indexing instruction.
    let length: usize = groups.iter().flat_map(|(_, group)| group).map(|code| code.len() + 1).sum();
    let mut tree = Tree { code: Code::with_capacity(length + groups.len()) };
    let mut strongest = Separator::None;
    for (separator, group) in groups {
        strongest = strongest.max(separator);
        if group.is_empty() {
            continue;
        }
        let mut clauses: Vec<Rest> =
            group.into_iter().map(|code| Rest { code: code.into_iter(), branch: 0 }).collect();
        if std::mem::replace(&mut strongest, Separator::None) == Separator::Otherwise
            && !tree.code.is_empty()
        {
            tree.code.push((Instruction::Otherwise {}, span_of(&clauses)));
        }
        sort_by_preference(&mut clauses);
        for run in runs(&mut clauses, related) {
            tree.attempt(run, 0);
        }
    }
    tree.code.push((Instruction::Suspend {}, span));
    tree.code
}

/// What is left of a clause.
struct Rest {
    /// The instructions that have not been emitted yet, which include the clause's `commit`.
    code: std::vec::IntoIter<(Instruction, Span)>,
    /// The number of the branch or the case that the clause was last sorted into.
    branch: usize,
}

fn next(clause: &Rest) -> &Instruction {
    &clause.code.as_slice()[0].0
}

fn span_of(clauses: &[Rest]) -> Span {
    clauses[0].code.as_slice()[0].1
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
    fn signs(literal: &Literal) -> impl Iterator<Item = bool> {
        literal.0.iter().map(|node| matches!(node, LiteralNode::Float(x) if x.is_sign_negative()))
    }
    match (first, second) {
        (Instruction::Commit {}, _) => false,
        (Instruction::PutConst { value, .. }, Instruction::PutConst { value: other, .. }) => {
            first == second && signs(value).eq(signs(other))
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
fn sort_by_preference(clauses: &mut [Rest]) {
    // The index of the first clause of each branch.
    let mut leaders: ShortVec<usize> = ShortVec::new();
    for index in 0..clauses.len() {
        let own = next(&clauses[index]);
        let takes_it = |&branch: &usize| {
            let leading = next(&clauses[leaders[branch]]);
            match (width(leading), width(own)) {
                (Some((reg, _)), Some((other, _))) => reg == other,
                _ => shared(leading, own),
            }
        };
        let mut searched =
            (0..leaders.len().min(MOST_SEARCHED)).chain(leaders.len().checked_sub(1));
        clauses[index].branch = searched.find(takes_it).unwrap_or_else(|| {
            leaders.push(index);
            leaders.len() - 1
        });
    }
    clauses.sort_by_key(|clause| (clause.branch, width(next(clause))));
}

type Relation = fn(&Instruction, &Instruction) -> bool;

fn all(clauses: &[Rest], relation: Relation) -> bool {
    clauses[1..].iter().all(|clause| relation(next(&clauses[0]), next(clause)))
}

/// Splits `clauses` into runs of neighbours whose next instructions are in `relation`.
fn runs(clauses: &mut [Rest], relation: Relation) -> impl Iterator<Item = &mut [Rest]> {
    clauses.chunk_by_mut(move |clause, following| relation(next(clause), next(following)))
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
fn partition<K: Eq + Hash>(
    clauses: &mut [Rest],
    key: impl Fn(&Instruction) -> K,
) -> impl Iterator<Item = &mut [Rest]> {
    let mut branches = FxHashMap::with_capacity_and_hasher(clauses.len(), FxBuildHasher);
    for clause in clauses.iter_mut() {
        let new = branches.len();
        clause.branch = *branches.entry(key(next(clause))).or_insert(new);
    }
    clauses.sort_by_key(|clause| clause.branch);
    clauses.chunk_by_mut(|clause, following| clause.branch == following.branch)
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
    fn attempt(&mut self, clauses: &mut [Rest], depth: usize) {
        let position = self.reserve(span_of(clauses));
        self.choose(clauses, depth + 1);
        self.code[position].0 = Instruction::TryMeElse { label: self.here() };
    }

    /// Emits each run of `clauses` as an alternative.
    fn alternatives(&mut self, clauses: &mut [Rest], relation: Relation, depth: usize) {
        let mut runs = runs(clauses, relation).peekable();
        while let Some(run) = runs.next() {
            match runs.peek() {
                Some(_) => self.attempt(run, depth),
                None => self.choose(run, depth + 1),
            }
        }
    }

    /// Emits `clauses` so that the enclosing alternative fails if none commits.
    fn choose(&mut self, clauses: &mut [Rest], depth: usize) {
        while clauses.len() > 1 {
            if all(clauses, shared) {
                self.code.extend(clauses[0].code.next());
                clauses[1..].iter_mut().for_each(|clause| drop(clause.code.next()));
                continue;
            }
            sort_by_preference(clauses);
            if depth >= DEEPEST_INDEX {
                return self.alternatives(clauses, |_, _| false, depth);
            }
            let selected = selection(next(&clauses[0])).filter(|_| all(clauses, related));
            let Some((reg, ty)) = selected else {
                return self.alternatives(clauses, related, depth);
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
                return self.alternatives(clauses, shared, depth);
            }
            self.code.push((Instruction::WaitType { reg, ty }, span_of(clauses)));
            skip_type_tests(clauses);
        }
        self.code.extend(std::mem::take(&mut clauses[0].code));
    }

    fn switch(&mut self, reg: Reg, clauses: &mut [Rest], depth: usize) {
        let position = self.reserve(span_of(clauses));
        let mut cases = Vec::new();
        for case in partition(clauses, selection) {
            cases.extend(selection(next(&case[0])).map(|(_, ty)| (ty, self.here())));
            skip_type_tests(case);
            self.choose(case, depth + 1);
        }
        self.code[position].0 = Instruction::SwitchOnType { reg, cases: cases.into() };
    }

    /// Emits one `branch_on_*` for `clauses`, which all go on with `wait_const` or all with
    /// `wait_functor`.
    fn branch(&mut self, reg: Reg, clauses: &mut [Rest], depth: usize) {
        let position = self.reserve(span_of(clauses));
        let (mut constants, mut functors) = (Vec::new(), Vec::new());
        for case in partition(clauses, key) {
            match case.iter_mut().filter_map(|clause| clause.code.next()).reduce(|first, _| first) {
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
        clause.code.next();
    }
}
