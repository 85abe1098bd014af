//! Programs, predicates and the literals that their code holds.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Instruction, Linker};

/// The most arguments that a predicate may have.
pub const MAX_ARITY: u32 = 1024;

/// The deepest that `try_me_else` and the indexing instructions may nest in one predicate.
/// An alternative or a case is not nested in the one before it.
pub const MAX_NESTING: usize = 200;

/// The name of an atom, a module or a predicate. Names are bytes, as in the source.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Name(Arc<[u8]>);

impl Name {
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl From<&[u8]> for Name {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl std::borrow::Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        String::from_utf8_lossy(&self.0).fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        String::from_utf8_lossy(&self.0).fmt(f)
    }
}

/// `module:name/arity`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PredicateName {
    pub module: Name,
    pub name: Name,
    pub arity: u32,
}

impl PredicateName {
    pub fn new(module: impl Into<Name>, name: impl Into<Name>, arity: u32) -> Self {
        Self { module: module.into(), name: name.into(), arity }
    }
}

impl fmt::Display for PredicateName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}/{}", self.module, self.name, self.arity)
    }
}

/// One node of a [`Literal`]. A structure takes its elements from the nodes before it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum LiteralNode {
    Integer(i64),
    Float(f64),
    Atom(Name),
    String(Arc<[u8]>),
    /// Boxed, since it would double the size of every node.
    Predicate(Box<PredicateName>),
    Cons,
    Vector(u32),
    Functor(Name, u32),
}

impl LiteralNode {
    /// How many of the terms before it this node takes as its elements.
    pub fn element_count(&self) -> u32 {
        match self {
            Self::Cons => 2,
            Self::Vector(count) | Self::Functor(_, count) => *count,
            _ => 0,
        }
    }
}

/// A ground term, its nodes in postfix order so that no walk of it needs recursion.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Literal(pub Arc<[LiteralNode]>);

impl From<LiteralNode> for Literal {
    fn from(node: LiteralNode) -> Self {
        Self(Arc::new([node]))
    }
}

/// What a predicate stands for in the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    /// Clauses. Each commitment is a reduction.
    Clauses,
    /// One built-in goal of a clause body that may have to wait, such as `X := Y + 1`. Its
    /// commitment is not a reduction, its failure is a type or range error, and it forks no goal.
    /// The literal is the goal as reports show it, with `'$'(N)` for argument N, from 0.
    Builtin(Literal),
}

/// The code of one predicate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Predicate {
    pub name: PredicateName,
    pub kind: Kind,
    /// The source file, as reports name it.
    pub file: Arc<str>,
    /// The source line of the first clause, from 1.
    pub line: u32,
    pub code: Vec<Instruction>,
    /// The source line of each instruction.
    pub lines: Vec<u32>,
}

impl Predicate {
    /// The predicates that this one calls or has as literals.
    pub fn references(&self) -> Vec<PredicateName> {
        let mut references = References(Vec::new());
        if let Kind::Builtin(goal) = &self.kind {
            let Ok(()) = references.constant(goal);
        }
        self.code.iter().for_each(|instruction| _ = instruction.link(&mut references));
        references.0
    }

    /// Replaces the instruction at each index with those that `replace` appends, and moves the
    /// labels to match. Gives, for each new instruction, the index of the one that it replaces.
    pub(crate) fn rewrite(
        &mut self,
        mut replace: impl FnMut(usize, &mut Vec<Instruction>),
    ) -> Vec<usize> {
        let (mut code, mut origins, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        for at in 0..self.code.len() {
            starts.push(code.len() as u32);
            replace(at, &mut code);
            origins.resize(code.len(), at);
        }
        let end = code.len() as u32;
        for instruction in &mut code {
            instruction.each_label_mut(|label| {
                label.0 = starts.get(label.0 as usize).copied().unwrap_or(end);
            });
        }
        (self.code, self.lines) = (code, origins.iter().map(|&at| self.lines[at]).collect());
        origins
    }
}

struct References(Vec<PredicateName>);

impl Linker for References {
    type Constant = ();
    type Callee = ();
    type Error = Infallible;

    fn constant(&mut self, literal: &Literal) -> Result<(), Infallible> {
        literal.0.iter().try_for_each(|node| match node {
            LiteralNode::Predicate(name) => self.callee(name),
            _ => Ok(()),
        })
    }

    fn callee(&mut self, name: &PredicateName) -> Result<(), Infallible> {
        self.0.push(name.clone());
        Ok(())
    }
}

/// Predicates of any number of modules. They may call predicates that the program lacks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Program {
    pub predicates: Vec<Predicate>,
}
