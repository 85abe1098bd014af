//! Values as bytes. Terms are nodes in postfix order, which are written and read one at a time.

use postcard::ser_flavors::Flavor;
use serde::{Deserialize, Serialize};

use super::message::{Reference, WireAtom, WireProcedure};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Node {
    Integer(i64),
    Float(f64),
    Atom(WireAtom),
    Cons,
    Functor(WireAtom, u32),
    Vector(u32),
    String(#[serde(with = "serde_bytes")] Box<[u8]>),
    Module(WireAtom),
    Predicate(WireProcedure),
    Reference(Reference),
    /// Begins a structure that has the next label, counted from 0.
    Label,
    /// Follows the structure that has this label.
    Labelled(u32),
    /// The structure that has this label, which may not have ended yet.
    Repeat(u32),
}

/// Nodes in postcard, one after another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms(#[serde(with = "serde_bytes")] Vec<u8>);

impl Terms {
    pub fn new() -> Self {
        Self(Vec::with_capacity(64))
    }

    #[inline(always)]
    pub fn push(&mut self, node: Node) {
        append(&mut self.0, &node);
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// Each node, or why it does not decode.
    #[inline(always)]
    pub fn nodes(&self) -> impl Iterator<Item = postcard::Result<Node>> {
        values(&self.0)
    }

    /// The reference that is all there is, if so.
    pub fn as_reference(&self) -> Option<Reference> {
        match postcard::take_from_bytes(&self.0) {
            Ok((Node::Reference(reference), [])) => Some(reference),
            _ => None,
        }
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
