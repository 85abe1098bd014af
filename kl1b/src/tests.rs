//! Tests that the instruction table is consistent, and that it agrees with the verifier's rules
//! for bodies, which are not derived from it.

use std::collections::BTreeSet;

use kl1_syntax::Source;

use crate::Effect::*;
use crate::*;

/// An operand to build an instruction with.
trait Sample {
    fn sample() -> Self;
}

macro_rules! samples {
    ($($ty:ty = $value:expr;)*) => {
        $(impl Sample for $ty {
            fn sample() -> Self {
                $value
            }
        })*
    };
}

samples! {
    u32 = 1;
    Reg = Reg(0);
    Label = Label(1);
    Operand = Operand::Integer(1);
    Literal = LiteralNode::Atom("a".into()).into();
    Functor = Functor { name: Literal::sample(), arity: 1 };
    PredicateName = PredicateName::new("m", "p", 0);
    Type = Type::Atom;
    Comparison = Comparison::Less;
    IntegerOp = IntegerOp::Add;
    FloatBinary = FloatBinary::Add;
    FloatUnary = FloatUnary::Sin;
    Box<[Reg]> = [Reg(0)].into();
}

impl<Key: Sample> Sample for Box<[(Key, Label)]> {
    fn sample() -> Self {
        [(Key::sample(), Label(1)), (Key::sample(), Label(2))].into()
    }
}

macro_rules! define_one_of_each {
    ($($variant:ident $text:literal { $($field:ident),* })*) => {
        fn one_of_each() -> Vec<Instruction> {
            vec![$(Instruction::$variant { $($field: Sample::sample()),* }),*]
        }
    };
}
for_each_instruction!(define_one_of_each);

fn roles(instruction: &Instruction) -> Vec<Role<'_>> {
    let mut roles = Vec::new();
    instruction.each_role(|role| roles.push(role));
    roles
}

fn written(role: &Role) -> Option<Reg> {
    if let Role::Write(reg, _) = *role { Some(reg) } else { None }
}

/// The register that a role takes a path from, and what must be known of its term.
fn used(role: &Role) -> Option<(Reg, Vec<Type>)> {
    match *role {
        Role::Consume(reg, Need::OneOf(types)) | Role::Collect(reg, Need::OneOf(types)) => {
            Some((reg, types.to_vec()))
        }
        Role::Update(reg, ty) => Some((reg, vec![ty])),
        Role::Consume(reg, _) | Role::Collect(reg, _) | Role::Move(reg) => Some((reg, Vec::new())),
        _ => None,
    }
}

#[test]
fn effects_suit_phases_and_roles() {
    for instruction in one_of_each() {
        let (name, phase) = (instruction.mnemonic(), instruction.phase());
        let writes = roles(&instruction).iter().any(|role| written(role).is_some());
        if instruction.may_fail_or_wait() {
            assert!(matches!(phase, Phase::Control | Phase::Guard), "{name} has nowhere to go");
        } else if matches!(phase, Phase::Guard | Phase::Anywhere) {
            assert!(writes, "{name} neither tests nor computes: does it lack `MayFail`?");
        }
        if instruction.awaited().is_some() {
            assert!(instruction.has(MayWait), "{name} awaits a register");
        }
        if instruction.has(MayFree) || instruction.has(Enqueues) {
            assert!(matches!(phase, Phase::Body | Phase::Counting), "{name} cannot be undone");
        }
        assert_eq!(instruction.has(Enqueues), name.starts_with("enqueue"), "{name}");
    }
}

#[test]
fn what_may_stand_in_a_guard_only_borrows_and_computes() {
    for instruction in one_of_each() {
        if !matches!(instruction.phase(), Phase::Guard | Phase::Anywhere) {
            continue;
        }
        for role in roles(&instruction) {
            let changes = matches!(
                role,
                Role::Mark(_)
                    | Role::Count(_)
                    | Role::Fill(..)
                    | Role::Write(_, Product::Blank(_) | Product::Moved(_))
            );
            let controls =
                matches!(role, Role::Target(_) | Role::Fork(_) | Role::Argument(_) | Role::Call(_));
            assert!(used(&role).is_none() && !changes && !controls, "{instruction:?}: {role:?}");
        }
    }
}

/// The analyses take roles in order, and an input may be in the register of a result.
#[test]
fn results_come_after_inputs() {
    for instruction in one_of_each() {
        let is_result = roles(&instruction).into_iter().map(|role| written(&role).is_some());
        assert!(is_result.is_sorted(), "{instruction:?}");
    }
}

#[test]
fn every_label_is_found_and_moved() {
    let mut branching = Vec::new();
    for mut instruction in one_of_each() {
        instruction.each_label_mut(|label| label.0 += 10);
        let mut labels = Vec::new();
        instruction.each_label(|label| labels.push(label.0));
        assert_eq!(labels.len(), format!("{instruction:?}").matches("Label(").count());
        branching.extend((!labels.is_empty()).then_some((instruction.mnemonic(), labels)));
    }
    assert!(branching.contains(&("try_me_else", vec![11])));
    assert!(branching.contains(&("branch_on_functor", vec![11, 12])));
}

#[test]
fn roles_carry_the_operands_that_they_name() {
    let (structure, to) = (Reg(3), Reg(4));
    let (read, slot) = (Instruction::ReadElement { structure, index: 2, to }, Slot::Element(2));
    let expected = [Role::Select(structure, slot), Role::Write(to, Product::Part(structure, slot))];
    assert_eq!(roles(&read), expected);
    assert_eq!((read.awaited(), read.reads_by_index()), (None, false));

    let wait: Instruction = Instruction::WaitVect { reg: structure, length: 5 };
    assert_eq!(roles(&wait), [Role::Await(structure, Class::WithSize(Type::Vector, 5))]);
    assert_eq!(wait.awaited(), Some(structure));
    let name: Instruction = Instruction::FunctorName { reg: structure, to };
    assert!(name.reads_by_index());
}

/// Calls `check` with the index of each instruction of the phase `Body` in the accepted files,
/// which must have them all.
fn for_each_body_instruction(check: impl Fn(&Predicate, usize)) {
    let texts = [
        include_str!("../tests/accepted/instructions.kl1b"),
        include_str!("../tests/accepted/paths.kl1b"),
    ];
    let in_body = |each: &Instruction| each.phase() == Phase::Body;
    let mut missing: BTreeSet<_> =
        one_of_each().into_iter().filter(in_body).map(|each| each.mnemonic()).collect();
    for text in texts {
        for predicate in parse(&Source::new("accepted", text)).program.predicates {
            for (at, each) in predicate.code.iter().enumerate().filter(|(_, each)| in_body(each)) {
                missing.remove(each.mnemonic());
                check(&predicate, at);
            }
        }
    }
    assert!(missing.is_empty(), "no accepted file has {missing:?}");
}

/// The verifier's verdict on `predicate` with `extra` put before the instruction at `position`.
fn verify_with(predicate: &Predicate, position: usize, extra: &Instruction) -> Option<VerifyError> {
    let mut changed = predicate.clone();
    changed.rewrite(|at, code| {
        code.extend((at == position).then(|| extra.clone()));
        code.push(predicate.code[at].clone());
    });
    verify(&changed).err()
}

#[test]
fn the_verifier_ends_and_starts_the_paths_that_roles_name() {
    for_each_body_instruction(|predicate, at| {
        let instruction = &predicate.code[at];
        if instruction.has(EndsPath) {
            return;
        }
        let roles = roles(instruction);
        for reg in (0..16).map(Reg) {
            let probe = Instruction::PutValue { from: reg, to: Reg(99) };
            let [had_path, has_path] = [at, at + 1].map(|position| {
                verify_with(predicate, position, &probe).is_none_or(|error| {
                    error.instruction != Some(position) || error.message.contains("goal record")
                })
            });
            let is_written = roles.iter().any(|role| written(role) == Some(reg));
            let is_used = roles.iter().filter_map(used).any(|(each, _)| each == reg);
            // A shared path outlives a use, so a use may or may not end it.
            let agrees = match (is_written, is_used) {
                (true, _) => has_path,
                (false, true) => had_path,
                (false, false) => had_path == has_path,
            };
            assert!(agrees, "{reg} at {instruction:?} in {}", predicate.name);
        }
    });
}

#[test]
fn the_verifier_requires_the_types_that_roles_name() {
    for_each_body_instruction(|predicate, at| {
        let instruction = &predicate.code[at];
        for (reg, types) in roles(instruction).iter().filter_map(used) {
            let refusal = verify_with(predicate, at, &Instruction::PutMarkedVariable { to: reg })
                .filter(|error| error.instruction == Some(at + 1))
                .map(|error| error.message);
            let names: Vec<_> = types.iter().map(|ty| ty.keyword()).collect();
            let expected = (!names.is_empty())
                .then(|| format!("{reg} is not known to be of type {}", names.join(" or ")));
            assert_eq!(refusal, expected, "{instruction:?} in {}", predicate.name);
        }
    });
}
