//! From the MRB form of verified code to the form for lazy reference counting.
//!
//! Only bodies change. A `mark` becomes `add_reference` with the number of further uses, an element
//! whose structure lives on gets a path of its own, and a structure that is collected gives up the
//! elements that were not read. Wherever that cannot be shown to be right the `mark` stays, which is
//! always safe. The way back is [`Instruction::without_counts`].

mod body;
mod facts;
mod flow;

use rustc_hash::FxHashMap;

use self::body::Body;
use self::facts::Fact;
use crate::Instruction::{self, *};
use crate::{Effect, Label, Predicate};

impl Instruction {
    /// The instruction that takes this one's place in the MRB form, if any does. Code that is read
    /// from a file is taken back to that form and verified, so no count in a file is ever trusted.
    pub(crate) fn without_counts(self) -> Option<Self> {
        match self {
            AddReference { reg, .. } => Some(Mark { reg }),
            PutRcVariable { to, .. } => Some(PutMarkedVariable { to }),
            RetrieveListElements { list, .. } => Some(CollectList { reg: list }),
            AddRefStructElement { .. } | CollectElement { .. } => None,
            instructions_of!(Control)
            | instructions_of!(Guard)
            | instructions_of!(Anywhere)
            | instructions_of!(Body) => Some(self),
        }
    }
}

impl Predicate {
    /// This predicate, which must be verified, with the instructions of lazy reference counting.
    #[must_use]
    pub fn with_counts(&self) -> Self {
        // The code is a tree laid out in order, so the facts at a label are a prefix of the current
        // ones. `at_labels` has the length of that prefix, and what the label's case adds to it.
        let (mut facts, mut at_labels) =
            (Vec::new(), FxHashMap::<usize, (usize, Option<Fact>)>::default());
        let mut body: Option<(Body, usize, Vec<Instruction>)> = None;
        let mut counted = self.clone();
        counted.rewrite(|at, out| {
            let instruction = &self.code[at];
            let ends_body = |each: &Instruction| each.has(Effect::EndsPath);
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
            facts::note(instruction, &mut facts);
            out.push(instruction.clone());
            instruction.each_label(|label| {
                at_labels.insert(label.0 as usize, (facts.len(), None));
            });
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
