//! Indexing on strings: clauses that each ask for another string become the cases of one switch.
//!
//! KL1-B has no instruction for that, and tries them in turn.

use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::abi::{Kind, Word, array};
use rustc_hash::FxHashMap;

use crate::ir::{Def, End, Node, Pattern, Predicate, Test, Var};
use crate::options::Pass;
use crate::remarks::Remarks;

/// The header of a literal string, and the words of its bytes.
pub(crate) fn words_of(text: Word) -> (Word, Vec<u64>) {
    // SAFETY: the words of patterns are literals, which are always live and have no versions.
    unsafe {
        let words = 0..text.length().div_ceil(WORD_BYTES);
        (text.header(), words.map(|index| text.storage().get(index).bits()).collect())
    }
}

struct Indexer<'a> {
    defs: &'a [Def],
    /// The first literal with each content.
    texts: FxHashMap<(Word, Vec<u64>), Word>,
    /// The variable of each switch that has been made, and its number of cases.
    switches: Vec<(Var, usize)>,
}

pub(crate) fn index(predicate: &mut Predicate, remarks: &mut Remarks) {
    let mut indexer =
        Indexer { defs: &predicate.defs, texts: FxHashMap::default(), switches: Vec::new() };
    indexer.node(&mut predicate.guard);
    for (var, cases) in indexer.switches {
        remarks.analysis_decision(Pass::Strings, predicate, |show| {
            format!("one switch on {} has {cases} strings", show.term(var))
        });
    }
}

fn first_text(node: &Node) -> Option<(Var, Pattern)> {
    match *node.tests.first()? {
        Test::Match(var, pattern @ Pattern::Text(_)) => Some((var, pattern)),
        _ => None,
    }
}

impl Indexer<'_> {
    /// The test that `var` equals `other`, as a match, if that is a short literal string.
    fn as_match(&mut self, var: Var, other: Var) -> Option<Test> {
        let Def::Literal(text) = self.defs[other.index()] else { return None };
        // SAFETY: a literal is always live.
        let is_short = unsafe {
            text.has_header(Kind::String) && text.length() <= array::COPIED_WORDS * WORD_BYTES
        };
        is_short.then(|| {
            Test::Match(var, Pattern::Text(*self.texts.entry(words_of(text)).or_insert(text)))
        })
    }

    fn node(&mut self, node: &mut Node) {
        for test in &mut node.tests {
            if let Test::Equal(left, right) = *test
                && let Some(matching) =
                    self.as_match(left, right).or_else(|| self.as_match(right, left))
            {
                *test = matching;
            }
        }
        match &mut node.end {
            End::Choice(alternatives) => {
                alternatives.iter_mut().for_each(|each| self.node(each));
                *alternatives = self.merge(std::mem::take(alternatives));
            }
            End::Switch(_, cases) => cases.iter_mut().for_each(|(_, case)| self.node(case)),
            End::Commit(_) | End::Otherwise => {}
        }
    }

    /// Replaces each run of alternatives that begin by matching one variable with a string.
    fn merge(&mut self, alternatives: Vec<Node>) -> Vec<Node> {
        let (mut merged, mut rest) = (Vec::new(), alternatives.into_iter().peekable());
        while let Some(first) = rest.next() {
            let subject = |node: &Node| first_text(node).map(|(var, _)| var);
            let Some(var) =
                subject(&first).filter(|&var| rest.peek().and_then(subject) == Some(var))
            else {
                merged.push(first);
                continue;
            };
            let others = std::iter::from_fn(|| rest.next_if(|node| subject(node) == Some(var)));
            let (mut cases, mut places) =
                (Vec::<(Pattern, Vec<Node>)>::new(), FxHashMap::default());
            for mut node in std::iter::once(first).chain(others) {
                let (_, pattern) = first_text(&node).expect("it has just been seen to have one");
                node.tests.remove(0);
                let place = *places.entry(pattern).or_insert_with(|| {
                    cases.push((pattern, Vec::new()));
                    cases.len() - 1
                });
                cases[place].1.push(node);
            }
            self.switches.push((var, cases.len()));
            let case = |(pattern, nodes): (Pattern, Vec<Node>)| match <[Node; 1]>::try_from(nodes) {
                Ok([only]) => (pattern, only),
                Err(nodes) => {
                    (pattern, Node { tests: Vec::new(), end: End::Choice(self.merge(nodes)) })
                }
            };
            let end = End::Switch(var, cases.into_iter().map(case).collect());
            merged.push(Node { tests: Vec::new(), end });
        }
        merged
    }
}
