//! Views, under `--gc lrc`: which arguments a guard reads where they lie, beneath their RC cells.
//!
//! A *view* is a pointer that a guard has found and does not own. The guard changes no count, and the
//! clause that commits takes paths only to the elements that it keeps. An argument that is not viewed
//! is retrieved by the runtime, which copies each shared structure and counts all its elements.

use kl1_runtime::abi::array;
use kl1b::Type;
use rustc_hash::FxHashSet;

use crate::ir::{Node, Pattern, Predicate, Shape, Test, Var};

/// The code of a commitment grows with the square of the depth of its structures.
const MAX_DEPTH: usize = 8;

#[derive(Default)]
pub(crate) struct Views {
    /// The parameters that are viewed, each with all its elements.
    pub parameters: Vec<Var>,
    /// The terms that may be matched as structures, and so are likely to have an RC cell.
    structures: FxHashSet<Var>,
}

impl Views {
    pub fn choose(predicate: &Predicate, parallel: bool) -> Self {
        let (mut structures, mut owned) = (FxHashSet::default(), Vec::new());
        predicate.guard.each_match(&mut |var, pattern| match pattern {
            Pattern::Shape(shape) if has_versions(shape) => owned.push(var),
            _ if predicate.ancestors(var).nth(MAX_DEPTH).is_some() => owned.push(var),
            Pattern::Bound | Pattern::Shape(_) | Pattern::Type(Type::Functor) => {
                structures.insert(var);
            }
            _ => {}
        });
        gather_owned(&predicate.guard, parallel, &mut owned);
        let refused: FxHashSet<Var> = owned.into_iter().map(|var| root(predicate, var)).collect();
        let parameters = (0..predicate.arity()).map(Var::parameter);
        let parameters =
            parameters.filter(|var| structures.contains(var) && !refused.contains(var)).collect();
        Self { parameters, structures }
    }

    pub fn may_be_structure(&self, var: Var) -> bool {
        self.structures.contains(&var)
    }
}

/// Whether an update of a shared structure of this shape may change the cell that holds its elements.
pub(crate) fn has_versions(shape: Shape) -> bool {
    matches!(shape, Shape::Vector(length) if length as usize > array::COPIED_WORDS)
}

/// The outermost term that `var` was read from, or `var` itself.
pub(crate) fn root(predicate: &Predicate, var: Var) -> Var {
    predicate.ancestors(var).last().unwrap_or(var)
}

/// Adds the terms that a test has to own, since it marks, replaces or keeps a path to them.
fn gather_owned(node: &Node, parallel: bool, owned: &mut Vec<Var>) {
    for test in &node.tests {
        match *test {
            Test::Is(term, _)
            | Test::Assume(term)
            | Test::Argument { term, .. }
            | Test::FunctorName { term, .. } => owned.push(term),
            Test::Pack { ref elements, .. } => owned.extend(elements),
            // It marks the element in place, which might undo another processor's update.
            Test::VectorElement { vector, .. } => owned.extend(parallel.then_some(vector)),
            Test::Match(..)
            | Test::Equal(..)
            | Test::Differ(..)
            | Test::Integers(..)
            | Test::Floats(..)
            | Test::CheckIndex { .. }
            | Test::Compute(_)
            | Test::Compare { .. }
            | Test::Hash { .. } => {}
        }
    }
    node.children().for_each(|child| gather_owned(child, parallel, owned));
}
