//! Values as bytes. Terms are nodes in postfix order, which are written and read one at a time.

use postcard::ser_flavors::Flavor;
use serde::{Deserialize, Serialize};

use super::message::{Reference, WireAtom, WireProcedure};

/// The kind of a node, which its content follows. One enum of both would be copied in pieces that stall
/// the processor.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Node {
    /// An `i64`.
    Integer,
    /// An `f64`.
    Float,
    /// A `WireAtom`.
    Atom,
    /// Nothing.
    Cons,
    /// A `WireAtom`, and the arity as a `u32`.
    Functor,
    /// The length as a `u32`.
    Vector,
    /// The bytes.
    String,
    /// A `WireAtom`.
    Module,
    /// A `WireProcedure`.
    Predicate,
    /// A [`Reference`].
    Reference,
    /// Nothing. It begins a structure that has the next label, counted from 0.
    Label,
    /// The label, a `u32`, of the structure that it follows.
    Labelled,
    /// The label, a `u32`, of a structure that may not have ended yet.
    Repeat,
}

/// Nodes in postcard, one after another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms(#[serde(with = "serde_bytes")] Vec<u8>);

impl Terms {
    pub fn new() -> Self {
        Self(Vec::with_capacity(64))
    }

    #[inline(always)]
    pub fn push(&mut self, node: Node, content: impl Serialize) {
        append(&mut self.0, &(node, content));
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader(&self.0)
    }

    /// The references among the nodes, up to one that does not decode.
    pub fn references(&self) -> Vec<Reference> {
        let (mut reader, mut references) = (self.reader(), Vec::new());
        while let Ok(reference) = reader.pass_node() {
            references.extend(reference);
        }
        references
    }

    /// The reference that is all there is, if so.
    pub fn as_reference(&self) -> Option<Reference> {
        match postcard::take_from_bytes(&self.0) {
            Ok(((Node::Reference, reference), [])) => Some(reference),
            _ => None,
        }
    }
}

/// What is left of some [`Terms`].
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline(always)]
    pub fn take<T: Deserialize<'a>>(&mut self) -> Result<T, String> {
        let value;
        (value, self.0) = postcard::take_from_bytes(self.0).map_err(|error| error.to_string())?;
        Ok(value)
    }

    /// Goes past a node, and gives it if it is a reference.
    fn pass_node(&mut self) -> Result<Option<Reference>, String> {
        match self.take()? {
            Node::Reference => return self.take().map(Some),
            Node::Cons | Node::Label => {}
            Node::Integer => _ = self.take::<i64>()?,
            Node::Float => _ = self.take::<f64>()?,
            Node::Atom | Node::Module => _ = self.take::<WireAtom>()?,
            Node::Functor => _ = self.take::<(WireAtom, u32)>()?,
            Node::Vector | Node::Labelled | Node::Repeat => _ = self.take::<u32>()?,
            Node::String => _ = self.take::<&[u8]>()?,
            Node::Predicate => _ = self.take::<WireProcedure>()?,
        }
        Ok(None)
    }
}

struct Appender<'a>(&'a mut Vec<u8>);

impl Flavor for Appender<'_> {
    type Output = ();

    #[inline(always)]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    /// Nearly every piece is a short number, for which a call of `memcpy` costs more than the rest.
    #[inline(always)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match *bytes {
            [only] => self.0.push(only),
            [first, second] => self.0.extend_from_slice(&[first, second]),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

#[inline(always)]
pub(super) fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    postcard::serialize_with_flavor(value, Appender(bytes)).expect("a vector takes any value");
}

/// The values that have been appended. It ends after one that does not decode.
#[inline(always)]
pub(super) fn values<'a, T: Deserialize<'a>>(
    mut bytes: &'a [u8],
) -> impl Iterator<Item = postcard::Result<T>> {
    std::iter::from_fn(move || {
        let decoded =
            (!bytes.is_empty()).then(|| postcard::take_from_bytes(std::mem::take(&mut bytes)))?;
        Some(decoded.map(|(value, rest)| {
            bytes = rest;
            value
        }))
    })
}
