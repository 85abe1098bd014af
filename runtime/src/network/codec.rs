//! Exportation and importation: terms to the nodes of a message, and back.

use std::sync::atomic::Ordering::Relaxed;

use kl1b::PredicateName;

use super::message::{Message, Named, Reference, WireAtom, WireProcedure};
use super::repeats::{Occurrence, Repeats};
use super::wire::{Node, Terms};
use super::{Exchange, Tables};
use crate::abi::word::{MAX_FUNCTOR_ARITY, WORD_BYTES};
use crate::abi::{Atom, Kind, Store, View, Word};
use crate::program::ProcedureRef;
use crate::term::{elements, with_bytes};

/// Once a message has this many nodes, the structures that are left go by location. That also ends
/// the encoding of a cycle that is too long to be noticed.
const BATCH_NODES: usize = 16_384;
/// Most messages are shorter than this, and are not searched for repeats.
const PLAIN_NODES: usize = 24;
/// What a table entry counts against the heap, so that a collection comes to release it.
const ENTRY_WORDS: usize = 12;
/// What a node is charged to the slice. A word of a string is one step.
const STEPS_PER_NODE: usize = 8;
/// A long vector goes in one message, during which the run's limits are looked at this often.
const NODES_PER_LOOK: usize = 1 << 16;

pub(super) struct Encoded {
    pub terms: Terms,
    size: usize,
    /// The last structure that did not fit, which is the rest of a long list.
    pub last_left: Option<Word>,
    /// The elements that are left of each vector that has been begun.
    vectors: Vec<std::vec::IntoIter<Word>>,
    repeats: Repeats,
}

/// A term to encode, or the node that follows a structure's elements.
enum Task {
    Term(Word),
    Cons,
    Functor(Atom, u32),
    Vector(u32),
    Labelled(u32),
    /// What is left of the innermost vector that has been begun.
    Elements,
}

impl Encoded {
    /// Looks for repeats in what is left to encode, of which the last of `tasks` is the next.
    #[inline(never)]
    unsafe fn find_repeats<'t>(&mut self, tasks: impl DoubleEndedIterator<Item = &'t Task>) {
        let (mut terms, mut vectors) = (Vec::new(), self.vectors.iter().rev());
        for task in tasks.rev() {
            match task {
                Task::Term(term) => terms.push(*term),
                Task::Elements => terms.extend(
                    vectors.next().into_iter().flat_map(|left| left.as_slice()).take(BATCH_NODES),
                ),
                _ => {}
            }
        }
        self.repeats = Repeats::find(&terms, BATCH_NODES);
    }
}

/// Takes the elements of a structure off the stack.
#[inline(always)]
fn build(
    stack: &mut Vec<Word>,
    elements: u32,
    structure: impl FnOnce(&[Word]) -> Word,
) -> Result<Word, &'static str> {
    let start = stack.len().checked_sub(elements as usize).ok_or("a structure lacks elements")?;
    let term = structure(&stack[start..]);
    stack.truncate(start);
    Ok(term)
}

impl Exchange<'_> {
    fn charge_coding(&mut self, nodes: usize, terms: &Terms) {
        let steps = nodes * STEPS_PER_NODE + terms.bytes() / WORD_BYTES;
        self.steps += steps;
        self.charge(steps);
    }

    /// Whether work on a long term is to be left undone after this many nodes, since the run has
    /// reached a limit. That then ends the run.
    #[inline(always)]
    fn must_stop_coding(&mut self, nodes: usize) -> bool {
        if nodes.is_multiple_of(NODES_PER_LOOK)
            && let Some(limit) = self.limits().reached()
        {
            self.limits_mut().stop_at(limit);
            self.interrupt();
            return true;
        }
        false
    }

    #[inline]
    fn encode_atom(&self, atom: Atom) -> WireAtom {
        if atom.0 < self.port.common_atoms.load(Relaxed) {
            Named::Number(atom.0)
        } else {
            Named::Name(self.image().atoms.name(atom).to_vec().into())
        }
    }

    pub(super) fn encode_procedure(&self, procedure: ProcedureRef) -> WireProcedure {
        let PredicateName { module, name, arity } = &procedure.name;
        match procedure.number < self.port.common_procedures.load(Relaxed) {
            true => Named::Number(procedure.number),
            false => {
                Named::Name((module.as_bytes().to_vec(), name.as_bytes().to_vec(), *arity).into())
            }
        }
    }

    #[inline]
    fn decode_atom(&self, atom: &WireAtom) -> Result<Atom, String> {
        match atom {
            &Named::Number(number) if number < self.port.common_atoms.load(Relaxed) => {
                Ok(Atom(number))
            }
            Named::Number(_) => Err("it has an unknown atom".into()),
            Named::Name(name) => Ok(self.image().atoms.intern(name)),
        }
    }

    pub(super) fn decode_procedure(
        &self,
        procedure: &WireProcedure,
    ) -> Result<ProcedureRef, String> {
        let found = match procedure {
            &Named::Number(number) => (number < self.port.common_procedures.load(Relaxed))
                .then(|| self.image().procedure(number)),
            Named::Name(name) => {
                self.image().resolve(&PredicateName::new(&name.0[..], &name.1[..], name.2))
            }
        };
        found
            .filter(|procedure| procedure.is_linked())
            .ok_or_else(|| "it has an unknown predicate".into())
    }

    pub(super) unsafe fn by_location(
        &mut self,
        tables: &mut Tables,
        term: Word,
        is_tainted: bool,
    ) -> Reference {
        let (access, is_single) = tables.export(term, self.port.weight_unit);
        self.account(ENTRY_WORDS);
        self.port.cycles.watch(tables);
        Reference {
            node: self.port.node,
            access,
            is_single,
            is_bound: !term.is_reference(),
            is_tainted,
        }
    }

    /// The reference that stands for a variable, or `None` if another processor has changed the variable meanwhile.
    unsafe fn encode_variable(&mut self, tables: &mut Tables, variable: Word) -> Option<Reference> {
        let (cell, content) = (variable.cell(), variable.cell().content());
        if let Some(entry) = tables.import_of(variable) {
            let reference = self.pass(tables, entry, variable);
            // A weight of 1 cannot be split, so the cell itself is exported: indirect exportation.
            let is_spent = reference.access.weight == 0;
            return Some(if is_spent {
                self.by_location(tables, variable, reference.is_unsafe(self.port.node))
            } else {
                reference
            });
        }
        (content.is(Kind::Unbound) && self.replace(cell, content, content.marked()))
            .then(|| self.by_location(tables, variable, false))
    }

    /// Gives up a path to each of `terms`. The first structure always goes by value. With `None` a
    /// limit has been reached, and the run is about to end.
    pub(super) unsafe fn encode(
        &mut self,
        tables: &mut Tables,
        terms: impl Iterator<Item = Word>,
    ) -> Option<Encoded> {
        let mut tasks = Vec::with_capacity(16);
        tasks.extend(terms.map(Task::Term));
        tasks.reverse();
        let mut batch = Encoded {
            terms: Terms::new(),
            size: 0,
            last_left: None,
            vectors: Vec::new(),
            repeats: Repeats::default(),
        };
        let mut nodes = 0;
        while let Some(task) = tasks.pop() {
            nodes += 1;
            if nodes == PLAIN_NODES {
                batch.find_repeats(tasks.iter().chain([&task]));
            }
            if self.must_stop_coding(nodes) {
                return None;
            }
            let out = &mut batch.terms;
            match task {
                Task::Cons => out.push(Node::Cons, ()),
                Task::Functor(name, arity) => {
                    out.push(Node::Functor, (self.encode_atom(name), arity))
                }
                Task::Vector(length) => out.push(Node::Vector, length),
                Task::Labelled(label) => out.push(Node::Labelled, label),
                Task::Elements => match batch.vectors.last_mut().and_then(Iterator::next) {
                    Some(element) => tasks.extend([Task::Elements, Task::Term(element)]),
                    None => _ = batch.vectors.pop(),
                },
                Task::Term(term) => self.encode_term(tables, term, &mut tasks, &mut batch),
            }
        }
        self.charge_coding(nodes, &batch.terms);
        Some(batch)
    }

    /// Writes a term that has no elements, and otherwise leaves tasks.
    #[inline(always)]
    unsafe fn encode_term(
        &mut self,
        tables: &mut Tables,
        term: Word,
        tasks: &mut Vec<Task>,
        Encoded { terms: out, size, last_left, vectors, repeats }: &mut Encoded,
    ) {
        *size += 1;
        self.note_term(term.follow());
        if *size <= BATCH_NODES {
            match repeats.meet(term) {
                Occurrence::Plain => {}
                Occurrence::First(label) => {
                    out.push(Node::Label, ());
                    tasks.push(Task::Labelled(label));
                }
                Occurrence::Later(label) => return out.push(Node::Repeat, label),
            }
        }
        match term.view() {
            View::Integer(value) => out.push(Node::Integer, value),
            View::Float(value) => out.push(Node::Float, value),
            View::Atom(atom) => out.push(Node::Atom, self.encode_atom(atom)),
            View::Module(name) => out.push(Node::Module, self.encode_atom(name)),
            View::Predicate(number) => {
                out.push(Node::Predicate, self.encode_procedure(self.image().procedure(number)));
            }
            View::Internal => unreachable!("no program can get hold of a merger's state"),
            View::Variable(variable) => match self.encode_variable(tables, variable) {
                Some(reference) => out.push(Node::Reference, reference),
                None => tasks.push(Task::Term(variable)),
            },
            _ if *size > BATCH_NODES => {
                let term = *last_left.insert(term.follow());
                out.push(Node::Reference, self.by_location(tables, term, false));
            }
            View::String(string) => {
                *size += string.length() / WORD_BYTES;
                with_bytes(string, |bytes| out.push(Node::String, serde_bytes::Bytes::new(bytes)));
            }
            View::List(car, cdr) => tasks.extend([Task::Cons, Task::Term(cdr), Task::Term(car)]),
            View::Functor(name, fields) => {
                tasks.push(Task::Functor(name, fields.len() as u32));
                tasks.extend(fields.rev().map(Task::Term));
            }
            View::Vector(vector) => {
                tasks.extend([Task::Vector(vector.length() as u32), Task::Elements]);
                vectors.push(elements(vector).into_iter());
            }
        }
    }

    pub(super) fn check_reference(&self, reference: &Reference) -> Result<(), String> {
        let is_valid =
            (reference.node as usize) < self.port.clusters && reference.access.weight > 0;
        is_valid.then_some(()).ok_or_else(|| "it has an external reference to nowhere".into())
    }

    pub(super) unsafe fn import(
        &mut self,
        tables: &mut Tables,
        reference: Reference,
    ) -> Result<Word, String> {
        self.check_reference(&reference)?;
        if reference.node == self.port.node {
            return tables.redeem(reference.access);
        }
        let (variable, excess) = tables.import(reference, || {
            self.account(ENTRY_WORDS);
            let variable = self.variable();
            variable.cell().set(0, Word::UNBOUND.marked());
            variable
        });
        excess.inspect(|&access| self.port.send(reference.node, &Message::Release(access)));
        Ok(variable)
    }

    /// The `count` terms that `terms` must be.
    pub(super) unsafe fn decode(
        &mut self,
        tables: &mut Tables,
        terms: &Terms,
        count: usize,
    ) -> Result<Vec<Word>, String> {
        let mut stack: Vec<Word> = Vec::with_capacity(8);
        // A label stands for a variable until its structure has ended.
        let mut labels: Vec<Word> = Vec::new();
        let mut nodes = 0;
        let mut reader = terms.reader();
        while !reader.is_empty() {
            nodes += 1;
            if self.must_stop_coding(nodes) {
                return Err("a limit has been reached".into());
            }
            let term = match reader.take()? {
                Node::Integer => Word::integer(reader.take()?),
                Node::Float => self.float(reader.take()?),
                Node::Atom => Word::atom(self.decode_atom(&reader.take()?)?),
                Node::Cons => build(&mut stack, 2, |pair| self.cons(pair[0], pair[1]))?,
                Node::Functor => {
                    let (name, arity): (Atom, u32) =
                        (self.decode_atom(&reader.take()?)?, reader.take()?);
                    if arity as usize > MAX_FUNCTOR_ARITY {
                        return Err("a functor has too many arguments".into());
                    }
                    build(&mut stack, arity, |fields| self.functor(name, fields))?
                }
                Node::Vector => build(&mut stack, reader.take()?, |all| self.vector(all))?,
                Node::String => self.string(reader.take()?),
                Node::Module => Word::module(self.decode_atom(&reader.take()?)?),
                Node::Predicate => Word::predicate(self.decode_procedure(&reader.take()?)?.number),
                Node::Reference => self.import(tables, reader.take()?)?,
                Node::Label => {
                    labels.push(self.variable().marked());
                    continue;
                }
                Node::Labelled => {
                    let open = labels
                        .get_mut(reader.take::<u32>()? as usize)
                        .filter(|term| term.is_reference());
                    let structure = stack.pop().filter(|term| !term.is_reference());
                    let (open, structure) = open.zip(structure).ok_or("a label is misplaced")?;
                    open.cell().set(0, structure.marked());
                    *open = structure.marked();
                    *open
                }
                Node::Repeat => {
                    *labels.get(reader.take::<u32>()? as usize).ok_or("a label is unknown")?
                }
            };
            stack.push(term);
        }
        self.charge_coding(nodes, terms);
        if stack.len() == count {
            Ok(stack)
        } else {
            Err("it has the wrong number of terms".into())
        }
    }
}
