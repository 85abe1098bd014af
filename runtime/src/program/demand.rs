//! Which arguments each procedure waits for, itself or in anything that it calls. Sharing goals between
//! processors depends on that, so it is worked out only for a machine that has several.

use kl1b::{Product, Reg, Role};
use rustc_hash::FxHashMap;

use super::{Code, Image, Instruction, ProcedureRef};

/// That `caller` passes its argument `own`, or a part of that, as argument `passed` of some callee.
struct Passing {
    caller: ProcedureRef,
    own: u32,
    passed: u32,
}

/// For each register, the argument that its term is, or is a part of.
#[derive(Clone)]
struct Origins(FxHashMap<Reg, u32>);

impl Origins {
    fn of(&self, reg: Reg) -> Option<u32> {
        self.0.get(&reg).copied()
    }

    /// Follows `instruction`, and gives a bit for each argument that it may wait for.
    fn pass(&mut self, instruction: &Instruction) -> u64 {
        let (mut awaited, mut indexed) = (0, None);
        instruction.each_role(|role| match role {
            Role::Await(reg, _) | Role::Inspect(reg) => {
                awaited |= self.of(reg).map_or(0, |index| 1 << index)
            }
            Role::ReadByIndex(reg, _) => indexed = self.of(reg),
            Role::Write(to, product) => {
                let origin = match product {
                    Product::Part(from, _) | Product::Moved(from) => self.of(from),
                    _ => indexed,
                };
                _ = match origin {
                    Some(origin) => self.0.insert(to, origin),
                    None => self.0.remove(&to),
                };
            }
            _ => {}
        });
        awaited
    }
}

/// Gives what the guards of `caller` wait for, and tells `note` of each argument that it passes to a callee.
fn scan(caller: ProcedureRef, code: &Code, mut note: impl FnMut(ProcedureRef, Passing)) -> u64 {
    let arguments = 0..(caller.arity as u32).min(u64::BITS);
    // A guard assigns a register before it uses it, so one map serves all of them. A body has a copy.
    let mut in_guards = Origins(arguments.map(|index| (Reg(index), index)).collect());
    let (mut in_body, mut record, mut awaited) = (None::<Origins>, None, 0);
    // Up to here, a test that would wait goes to a clause with no guard instead.
    let mut optional_until = 0;
    for (at, instruction) in (0..).zip(&code.instructions) {
        let origins = in_body.as_mut().unwrap_or(&mut in_guards);
        let mut pass = |callee: Option<ProcedureRef>, passed, from| {
            if let Some((callee, own)) = callee.zip(origins.of(from)).filter(|_| passed < u64::BITS)
            {
                note(callee, Passing { caller, own, passed });
            }
        };
        match *instruction {
            Instruction::Commit {} => in_body = Some(in_guards.clone()),
            Instruction::CreateGoal { callee } => record = Some(callee),
            Instruction::SetValue { index, from } => pass(record, index, from),
            Instruction::Execute { callee } => {
                (0..callee.arity as u32).for_each(|index| pass(Some(callee), index, Reg(index)));
                in_body = None;
            }
            Instruction::Proceed {} => in_body = None,
            Instruction::TryMeElse { label }
                if matches!(code.instructions[label.0 as usize], Instruction::Commit {}) =>
            {
                optional_until = optional_until.max(label.0)
            }
            _ if at < optional_until => _ = origins.pass(instruction),
            _ => awaited |= origins.pass(instruction),
        }
    }
    awaited
}

type Passings = FxHashMap<ProcedureRef, Vec<Passing>>;

/// Whether argument `index` of `procedure` is what is left of the same argument of an earlier goal of it. The
/// search goes back through a few callers, which is enough for a loop with conditionals.
fn is_looped_over(passings: &Passings, procedure: ProcedureRef, index: u32) -> bool {
    const MOST_SEEN: usize = 32;
    let (mut seen, mut next) = (vec![(procedure, index)], 0);
    while let Some(&(callee, argument)) = seen.get(next) {
        for passing in
            passings.get(&callee).into_iter().flatten().filter(|each| each.passed == argument)
        {
            let source = (passing.caller, passing.own);
            if source == seen[0] {
                return true;
            } else if seen.len() < MOST_SEEN && !seen.contains(&source) {
                seen.push(source);
            }
        }
        next += 1;
    }
    false
}

/// Whether a procedure does more for each message than arithmetic. If not, nothing is gained by starting it early.
fn does_work(procedure: ProcedureRef) -> bool {
    let mut instructions = procedure.code().into_iter().flat_map(|code| &code.instructions);
    instructions.any(|instruction| match *instruction {
        Instruction::CreateGoal { callee } | Instruction::Execute { callee } => {
            callee != procedure && callee.code().is_none_or(|code| code.builtin.is_none())
        }
        Instruction::PutList { .. } => true,
        _ => false,
    })
}

impl Image {
    /// Completes the profiles of the procedures from number `first` on with what they read and need. Those
    /// before have been done, and call none of these. Gives the number to go on from.
    pub(crate) fn infer_demands(&self, first: u32) -> u32 {
        let (mut passings, mut end) = (Passings::default(), first);
        for procedure in self.procedures().skip(first as usize) {
            end += 1;
            let note = |callee, passing| passings.entry(callee).or_default().push(passing);
            match (procedure.code(), procedure.native()) {
                (Some(code), _) => procedure.profile.add_needs(scan(procedure, code, note)),
                (_, Some(native)) => {
                    let awaited = (0..).zip(native.modes).filter(|&(_, &mode)| mode == b'+');
                    procedure.profile.add_reads(awaited.map(|(index, _)| 1 << index).sum());
                }
                _ => {}
            }
        }
        let mut changed: Vec<ProcedureRef> = passings.keys().copied().collect();
        for &procedure in changed.iter().filter(|&&each| does_work(each)) {
            let awaited =
                (0..u64::BITS).filter(|index| procedure.profile.awaits() >> index & 1 == 1);
            let streams = awaited.filter(|&index| is_looped_over(&passings, procedure, index));
            procedure.profile.add_streams(streams.map(|index| 1 << index).sum());
        }
        while let Some(callee) = changed.pop() {
            let is_builtin = callee.code().is_none_or(|code| code.builtin.is_some());
            let (reads, needs) =
                (callee.profile.reads(), if is_builtin { 0 } else { callee.profile.needs() });
            for &Passing { caller, own, passed } in passings.get(&callee).into_iter().flatten() {
                let before = (caller.profile.reads(), caller.profile.needs());
                caller.profile.add_reads((reads >> passed & 1) << own);
                caller.profile.add_needs((needs >> passed & 1) << own);
                changed.extend(
                    (before != (caller.profile.reads(), caller.profile.needs())).then_some(caller),
                );
            }
        }
        end
    }
}
