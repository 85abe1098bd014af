//! Shortens the clauses that are too long to compile. This cannot be switched off.
//!
//! Most of the code for a `:=` is for an operand that is not there yet. So a long clause assumes that
//! the operands which it is given are integers, and its `:=` goals become plain arithmetic.

use rustc_hash::FxHashMap;

use crate::ir::{
    Call, Clause, Compute, Def, End, Node, Operation, Pattern, Predicate, Step, Test, Var,
};
use crate::lift;

/// Cranelift's time grows faster than the code, and the code generator recurses on nested structures.
const MAX_BODY_INSTRUCTIONS: usize = 1000;
/// What an assumption, or a result that is bound to a given term, counts for: each has branches of its own.
const BRANCHING_INSTRUCTIONS: usize = 4;

/// Tells whether every clause is short enough now.
pub(crate) fn shorten(predicate: &mut Predicate) -> bool {
    let Predicate { defs, guard, clauses, inspected, .. } = predicate;
    for (index, clause) in
        clauses.iter_mut().enumerate().filter(|(_, clause)| clause.length > MAX_BODY_INSTRUCTIONS)
    {
        let mut fuser = Fuser { defs, values: FxHashMap::default(), assumed: Vec::new() };
        fuser.clause(clause);
        clause.length += BRANCHING_INSTRUCTIONS * fuser.assumed.len();
        if clause.length > MAX_BODY_INSTRUCTIONS {
            return false;
        }
        for var in &fuser.assumed {
            inspected
                .get_mut(var.index())
                .into_iter()
                .for_each(|is_inspected| *is_inspected = true);
        }
        add_assumptions(guard, index, &fuser.assumed);
    }
    true
}

fn add_assumptions(node: &mut Node, clause: usize, assumed: &[Var]) {
    match &mut node.end {
        End::Commit(index) if *index == clause => {
            node.tests.extend(assumed.iter().copied().map(Test::Assume))
        }
        End::Choice(alternatives) => {
            alternatives.iter_mut().for_each(|each| add_assumptions(each, clause, assumed))
        }
        End::Switch(_, cases) => {
            cases.iter_mut().for_each(|(_, case)| add_assumptions(case, clause, assumed))
        }
        End::Commit(_) | End::Otherwise => {}
    }
}

/// A built-in goal that is integer arithmetic which cannot fail, in terms of its own variables.
struct Formula {
    builtin: Predicate,
    inputs: Vec<Var>,
    computes: Vec<Compute>,
    /// The output parameter, and its value.
    output: (Var, Var),
}

impl Formula {
    fn of(call: &Call) -> Option<Self> {
        let code = call.callee.code().filter(|code| code.builtin.is_some())?;
        let builtin = lift::lift(call.callee, code, false).ok()?;
        let (End::Choice(alternatives), [clause]) = (&builtin.guard.end, &builtin.clauses[..])
        else {
            return None;
        };
        let ([Node { tests, end: End::Commit(_) }], &[Step::Unify { left, right, .. }]) =
            (&alternatives[..], &clause.steps[..])
        else {
            return None;
        };
        let cannot_fail = |compute: &Compute| match compute.operation {
            Operation::Integer(op, _, right) => {
                !op.divides()
                    || matches!(builtin.def(right), Def::Literal(divisor) if divisor.integer_value() != 0)
            }
            _ => false,
        };
        let (mut inputs, mut computes) = (Vec::new(), Vec::new());
        for test in builtin.guard.tests.iter().chain(tests) {
            match *test {
                Test::Match(var, Pattern::INTEGER) if *builtin.def(var) == Def::Parameter => {
                    inputs.push(var)
                }
                Test::Compute(compute) => computes.push(compute),
                _ => return None,
            }
        }
        computes.extend(&clause.computes);
        let is_computed =
            computes.iter().any(|compute| compute.to == right) || inputs.contains(&right);
        (is_computed && *builtin.def(left) == Def::Parameter && computes.iter().all(cannot_fail))
            .then_some(Self { builtin, inputs, computes, output: (left, right) })
    }
}

struct Fuser<'a> {
    defs: &'a mut Vec<Def>,
    /// The integer that each variable is known to be at commitment.
    values: FxHashMap<Var, Var>,
    assumed: Vec<Var>,
}

impl Fuser<'_> {
    fn define(&mut self, def: Def) -> Var {
        self.defs.push(def);
        Var(self.defs.len() as u32 - 1)
    }

    fn is_given(&self, var: Var) -> bool {
        matches!(self.defs[var.index()], Def::Parameter | Def::Field { .. })
    }

    fn clause(&mut self, clause: &mut Clause) {
        let mut calls = Vec::new();
        for step in std::mem::take(&mut clause.steps) {
            let Step::Call(call) = step else {
                clause.steps.push(step);
                continue;
            };
            match Formula::of(&call)
                .and_then(|formula| self.fuse(&formula, &call, &mut clause.computes))
            {
                Some((unification, is_binding)) => {
                    clause.steps.push(unification);
                    // The goal took one instruction for each argument, and two for its record.
                    clause.length = clause.length.saturating_sub(call.arguments.len() + 2);
                    if is_binding {
                        clause.length += BRANCHING_INSTRUCTIONS;
                    }
                }
                None => calls.push(Step::Call(call)),
            }
        }
        clause.steps.extend(calls);
    }

    /// Adds the arithmetic of `call` to `computes` if its operands can be had at commitment, and gives
    /// the unification of its result, and whether that is with a term which exists already.
    fn fuse(
        &mut self,
        formula: &Formula,
        call: &Call,
        computes: &mut Vec<Compute>,
    ) -> Option<(Step, bool)> {
        let argument = |parameter: &Var| call.arguments[parameter.index()];
        if !formula
            .inputs
            .iter()
            .map(argument)
            .all(|var| self.values.contains_key(&var) || self.is_given(var))
        {
            return None;
        }
        let mut renamed = FxHashMap::default();
        for input in &formula.inputs {
            let var = argument(input);
            renamed.insert(
                *input,
                *self.values.entry(var).or_insert_with(|| *self.assumed.push_mut(var)),
            );
        }
        for &Compute { operation, to, line } in &formula.computes {
            let Operation::Integer(op, left, right) = operation else { continue };
            // What is neither an input nor a result is a literal.
            let [left, right] = [left, right].map(|var| {
                *renamed.entry(var).or_insert_with(|| self.define(formula.builtin.def(var).clone()))
            });
            let result = self.define(Def::Result);
            renamed.insert(to, result);
            computes.push(Compute {
                operation: Operation::Integer(op, left, right),
                to: result,
                line,
            });
        }
        let (output, value) = (argument(&formula.output.0), renamed[&formula.output.1]);
        let is_binding = self.is_given(output) || self.values.contains_key(&output);
        self.values.entry(output).or_insert(value);
        Some((
            Step::Unify { left: output, right: value, line: call.line, reads: false },
            is_binding,
        ))
    }
}
