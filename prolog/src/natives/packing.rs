//! Small solutions with variables, packed as strings. They have to be built again anyway, and until then
//! they take a quarter of the memory and nothing for the collector to trace.

use kl1_runtime::Atom;
use kl1_runtime::term::{Term, Text};
use smallvec::SmallVec;

use super::search::{Search, Shape};

/// A term is its nodes in prefix order, each 32 bits with one of these in the lowest two.
const VARIABLE: u32 = 0;
const ATOM: u32 = 1;
const INTEGER: u32 = 2;
const COMPOUND: u32 = 3;
const ARITY_BITS: u32 = 6;
const MOST_NODES: usize = 256;

fn node(kind: u32, payload: u64) -> Option<[u8; 4]> {
    u32::try_from(payload.checked_mul(4)?).ok().map(|bits| (bits | kind).to_le_bytes())
}

impl<'c> Search<'_, 'c> {
    /// The number of variables and the string, if `term` has any and is small and simple enough.
    pub fn pack(&mut self, term: Term<'c>) -> Option<(usize, Term<'c>)> {
        let (mut nodes, mut count) = ([[0; 4]; MOST_NODES], 0);
        let (mut pending, mut variables, mut next) =
            (SmallVec::<[Term; 32]>::new(), SmallVec::<[usize; 32]>::new(), Some(term));
        while let Some(term) = next {
            next = None;
            *nodes.get_mut(count)? = match self.shape(term) {
                Shape::Variable(index) => {
                    let number = variables
                        .iter()
                        .position(|&known| known == index)
                        .unwrap_or(variables.len());
                    if number == variables.len() {
                        variables.push(index);
                    }
                    node(VARIABLE, number as u64)?
                }
                Shape::Atom(atom) => node(ATOM, atom.0.into())?,
                Shape::Integer(value) => node(INTEGER, value.try_into().ok()?)?,
                Shape::Compound(name, mut fields) if fields.len() < 1 << ARITY_BITS => {
                    let bits = u64::from(name.0) << ARITY_BITS | fields.len() as u64;
                    next = fields.next();
                    fields.rev().for_each(|field| pending.push(field));
                    node(COMPOUND, bits)?
                }
                _ => return None,
            };
            count += 1;
            next = next.or_else(|| pending.pop());
        }
        (!variables.is_empty())
            .then(|| (variables.len(), self.call.string(nodes[..count].as_flattened()).share()))
    }

    /// The term of a string from [`Self::pack`], with `count` variables from `first`.
    pub fn unpack(&mut self, packed: Text<'c>, first: usize, count: usize) -> Option<Term<'c>> {
        let mut bytes = SmallVec::<[u8; 256]>::new();
        packed.with_bytes(|packed| bytes.extend_from_slice(packed));
        let variables: SmallVec<[Term; 32]> =
            (first..first + count).map(|index| self.variable(index)).collect();
        let (atoms, mut stack) = (self.call.program().atoms.count(), [Term::NIL; MOST_NODES]);
        let (atom, mut top) = (|number: u32| (number < atoms).then_some(Atom(number)), MOST_NODES);
        for bits in bytes.as_chunks().0.iter().rev().map(|&bits| u32::from_le_bytes(bits)) {
            let term = match (bits & 3, bits >> 2) {
                (VARIABLE, number) => *variables.get(number as usize)?,
                (ATOM, number) => Term::atom(atom(number)?),
                (INTEGER, value) => Term::integer(value.into()),
                (_, bits) => {
                    let arguments = stack.get(top..top + (bits as usize) % (1 << ARITY_BITS))?;
                    top += arguments.len();
                    self.call.functor(atom(bits >> ARITY_BITS)?, arguments).share()
                }
            };
            top = top.checked_sub(1)?;
            stack[top] = term;
        }
        stack.get(top).copied()
    }
}
