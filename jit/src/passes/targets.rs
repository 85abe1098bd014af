//! Calls through predicate objects.
//!
//! `generic:call(P, X, Y)` becomes a call of a predicate that stands for its *site*, and is made of
//! the targets that the site has had so far:
//!
//! ```text
//! site(P, X, Y) :- P is target | target(X, Y).
//! site(P, X, Y) :- apply(P, X, Y).
//! ```
//!
//! So a target gets its modes, and can be inlined. Any other is called through its entry stub.

use kl1_runtime::Intrinsic;
use kl1_runtime::abi::Word;

use crate::ir::{Call, Clause, Def, End, Node, Predicate, Shape, Step, Test, Var};
use crate::lift::MAX_ARITY;
use crate::options::Pass;
use crate::remarks::Remarks;
use crate::text::commas;

/// Rewrites each call of `apply` whose arguments the clause lists, and gives the predicates of the sites.
pub(crate) fn expand(predicate: &mut Predicate, remarks: &mut Remarks) -> Vec<Predicate> {
    let mut sites = Vec::new();
    for step in predicate.clauses.iter_mut().flat_map(|clause| &mut clause.steps) {
        if let Step::Call(call) = step
            && call.callee.native().is_some_and(|native| native.intrinsic == Some(Intrinsic::Apply))
            && let Def::Build { shape: Shape::Vector(_), elements } =
                &predicate.defs[call.arguments[1].index()]
            && elements.len() < MAX_ARITY
        {
            call.arguments.truncate(1);
            call.arguments.extend(elements);
            sites.push(site(call));
        }
    }
    for site in &sites {
        remarks.analysis_decision(Pass::Targets, predicate, |_| {
            let targets = site
                .clauses
                .iter()
                .flat_map(Clause::calls)
                .map(|call| call.callee.name.to_string());
            let line = site.procedure.position.line;
            format!("line {line} calls {}", commas(targets.chain(["any entry stub".into()])))
        });
    }
    sites
}

fn site(call: &Call) -> Predicate {
    let parameters: Vec<Var> = (0..call.arguments.len()).map(Var::parameter).collect();
    let (mut alternatives, mut clauses) = (Vec::new(), Vec::new());
    let mut add = |test: Option<Test>, step| {
        alternatives
            .push(Node { tests: test.into_iter().collect(), end: End::Commit(clauses.len()) });
        clauses.push(Clause { steps: vec![step], ..Clause::default() });
    };
    for target in call.callee.targets().filter(|target| target.arity + 1 == parameters.len()) {
        let test = Test::Is(parameters[0], Word::predicate(target.number));
        add(Some(test), Step::Call(Call::new(target, parameters[1..].to_vec(), call.line)));
    }
    add(None, Step::Apply(Call::new(call.callee, parameters.clone(), call.line)));
    Predicate {
        procedure: call.callee,
        is_builtin: true,
        defs: vec![Def::Parameter; parameters.len()],
        guard: Node { tests: Vec::new(), end: End::Choice(alternatives) },
        clauses,
        inspected: (0..parameters.len()).map(|index| index == 0).collect(),
        probes: Default::default(),
        marks_arguments: false,
    }
}
