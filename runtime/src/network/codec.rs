//! Exportation and importation: terms to the nodes of a message, and back.

use kl1b::PredicateName;

use super::Tables;
use super::message::{Message, Named, Node, Reference, WireAtom, WireProcedure};
use crate::abi::word::{MAX_FUNCTOR_ARITY, WORD_BYTES};
use crate::abi::{Kind, Word};
use crate::term::View;
use crate::{Atom, ProcedureRef, Processor, Store};

/// Once a message has this many nodes, the structures that are left go by location. That also ends
/// the encoding of a cyclic term.
const BATCH_NODES: usize = 16_384;
/// What a table entry counts against the heap, so that a collection comes to release it.
const ENTRY_WORDS: usize = 12;

enum Task {
    Term(Word),
    Emit(Node),
}

impl Processor {
    fn encode_atom(&self, atom: Atom) -> WireAtom {
        if atom.0 < self.network.common_atoms {
            Named::Number(atom.0)
        } else {
            Named::Name(self.image.atoms.name(atom).to_vec().into())
        }
    }

    pub(super) fn encode_procedure(&self, procedure: ProcedureRef) -> WireProcedure {
        let PredicateName { module, name, arity } = &procedure.name;
        match procedure.number < self.network.common_procedures {
            true => Named::Number(procedure.number),
            false => {
                Named::Name((module.as_bytes().to_vec(), name.as_bytes().to_vec(), *arity).into())
            }
        }
    }

    fn decode_atom(&self, atom: &WireAtom) -> Result<Atom, String> {
        match atom {
            &Named::Number(number) if number < self.network.common_atoms => Ok(Atom(number)),
            Named::Number(_) => Err("it has an unknown atom".into()),
            Named::Name(name) => Ok(self.image.atoms.intern(name)),
        }
    }

    pub(super) fn decode_procedure(
        &self,
        procedure: &WireProcedure,
    ) -> Result<ProcedureRef, String> {
        let found = match procedure {
            &Named::Number(number) => {
                (number < self.network.common_procedures).then(|| self.image.procedure(number))
            }
            Named::Name(name) => {
                self.image.resolve(&PredicateName::new(&name.0[..], &name.1[..], name.2))
            }
        };
        found
            .filter(|procedure| procedure.is_linked())
            .ok_or_else(|| "it has an unknown predicate".into())
    }

    fn by_location(&mut self, tables: &mut Tables, term: Word, is_tainted: bool) -> Node {
        let (access, is_single) = tables.export(term, self.settings.weight_unit);
        self.account(ENTRY_WORDS);
        Node::Reference(Reference {
            node: self.node(),
            access,
            is_single,
            is_bound: !term.is_reference(),
            is_tainted,
        })
    }

    /// `None` if another processor has changed the variable meanwhile.
    fn encode_variable(&mut self, tables: &mut Tables, variable: Word) -> Option<Node> {
        let (cell, content) = (variable.cell(), variable.cell().content());
        if let Some(entry) = tables.import_of(variable) {
            let reference = tables.split(entry);
            // A weight of 1 cannot be split, so the cell itself is exported: indirect exportation.
            let is_spent = reference.access.weight == 0;
            return Some(if is_spent {
                self.by_location(tables, variable, reference.is_unsafe(self.node()))
            } else {
                Node::Reference(reference)
            });
        }
        (content.is(Kind::Unbound) && self.replace(cell, content, content.marked()))
            .then(|| self.by_location(tables, variable, false))
    }

    /// Gives up a path to each of `terms`. The first structure always goes by value.
    pub(super) fn encode(
        &mut self,
        tables: &mut Tables,
        terms: impl DoubleEndedIterator<Item = Word>,
    ) -> Vec<Node> {
        let mut tasks: smallvec::SmallVec<[Task; 16]> = terms.rev().map(Task::Term).collect();
        let (mut nodes, mut size) = (Vec::with_capacity(8), 0);
        while let Some(task) = tasks.pop() {
            let term = match task {
                Task::Term(term) => term.follow(),
                Task::Emit(node) => {
                    nodes.push(node);
                    continue;
                }
            };
            size += 1;
            let mut structure = |node, elements: &mut dyn DoubleEndedIterator<Item = Word>| {
                tasks.push(Task::Emit(node));
                tasks.extend(elements.rev().map(Task::Term));
                None
            };
            nodes.extend(match term.view() {
                View::Integer(value) => Some(Node::Integer(value)),
                View::Float(value) => Some(Node::Float(value)),
                View::Atom(atom) => Some(Node::Atom(self.encode_atom(atom))),
                View::Module(name) => Some(Node::Module(self.encode_atom(name))),
                View::Predicate(number) => {
                    Some(Node::Predicate(self.encode_procedure(self.image.procedure(number))))
                }
                View::Variable(variable) => self.encode_variable(tables, variable).or_else(|| {
                    tasks.push(Task::Term(variable));
                    None
                }),
                _ if size > BATCH_NODES => Some(self.by_location(tables, term.follow(), false)),
                View::String(string) => {
                    size += string.length() / WORD_BYTES;
                    Some(Node::String(string.bytes().into()))
                }
                View::List(car, cdr) => structure(Node::Cons, &mut [car, cdr].into_iter()),
                View::Functor(name, mut fields) => structure(
                    Node::Functor(self.encode_atom(name), fields.len() as u32),
                    &mut fields,
                ),
                View::Vector(vector) => structure(
                    Node::Vector(vector.length() as u32),
                    &mut vector.elements().into_iter(),
                ),
            });
        }
        nodes
    }

    pub(super) fn check_reference(&self, reference: &Reference) -> Result<(), String> {
        let is_valid =
            (reference.node as usize) < self.settings.clusters && reference.access.weight > 0;
        is_valid.then_some(()).ok_or_else(|| "it has an external reference to nowhere".into())
    }

    pub(super) fn import(
        &mut self,
        tables: &mut Tables,
        reference: Reference,
    ) -> Result<Word, String> {
        self.check_reference(&reference)?;
        if reference.node == self.node() {
            return tables.redeem(reference.access);
        }
        let (variable, excess) = tables.import(reference, || {
            self.account(ENTRY_WORDS);
            let variable = self.variable();
            variable.cell().set(0, Word::UNBOUND.marked());
            variable
        });
        excess.inspect(|&access| self.send(reference.node, &Message::Release(access)));
        Ok(variable)
    }

    /// The `count` terms that `nodes` must be.
    pub(super) fn decode(
        &mut self,
        tables: &mut Tables,
        nodes: &[Node],
        count: usize,
    ) -> Result<Vec<Word>, String> {
        let mut stack: Vec<Word> = Vec::with_capacity(8);
        for node in nodes {
            let elements = match *node {
                Node::Cons => 2,
                Node::Functor(_, arity) if arity as usize > MAX_FUNCTOR_ARITY => usize::MAX,
                Node::Functor(_, count) | Node::Vector(count) => count as usize,
                _ => 0,
            };
            let start = stack.len().checked_sub(elements).ok_or("a structure lacks elements")?;
            let term = match node {
                &Node::Integer(value) => Word::integer(value),
                &Node::Float(value) => self.float(value),
                Node::Atom(atom) => Word::atom(self.decode_atom(atom)?),
                Node::Cons => self.cons(stack[start], stack[start + 1]),
                Node::Functor(name, _) => self.functor(self.decode_atom(name)?, &stack[start..]),
                Node::Vector(_) => self.vector(&stack[start..]),
                Node::String(bytes) => self.string(bytes),
                Node::Module(name) => Word::module(self.decode_atom(name)?),
                Node::Predicate(procedure) => {
                    Word::predicate(self.decode_procedure(procedure)?.number)
                }
                &Node::Reference(reference) => self.import(tables, reference)?,
            };
            stack.truncate(start);
            stack.push(term);
        }
        if stack.len() == count {
            Ok(stack)
        } else {
            Err("it has the wrong number of terms".into())
        }
    }
}
