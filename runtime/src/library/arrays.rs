//! Creating, splitting and joining vectors and strings. Access to one element is compiled inline.

use smallvec::SmallVec;

use super::arguments::expected;
use super::call::{Builtin, Call, Done, builtin};
use crate::abi::word::WORD_BYTES;
use crate::program::Intrinsic;
use crate::term::{Extent, Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("builtin", "new_vector", "-+", new_vector).known_as(Intrinsic::NewVector),
    builtin("generic", "new_vector", "-+", new_vector).known_as(Intrinsic::NewVector),
    builtin("builtin", "new_string", "-++", new_string),
    builtin("generic", "new_string", "-++", new_string),
    builtin("generic", "new_byte_string", "-++", new_string),
    builtin("generic", "split", "++--", split),
    builtin("generic", "join", "++-", join),
    builtin("builtin", "search_character", "++++-", search_character),
    builtin("generic", "search_character", "++++-", search_character),
];

const ELEMENT_BITS: i64 = 8;
const SHORT_BYTES: usize = 64;

fn new_vector<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    arguments[0] = match arguments[1].share().as_integer() {
        Some(length @ 0..) => {
            call.check_room(length as usize)?;
            call.zero_vector(length as usize)
        }
        Some(_) => return Err(expected("a length that is not negative")),
        None => {
            let elements = call.elements_of(&arguments[1], Extent::Spine)?;
            call.vector(elements)
        }
    };
    Ok(())
}

/// The elements of a list, if that is short, complete and has nothing but bytes.
#[inline]
fn short_list_of_bytes(mut list: Term<'_>) -> Option<SmallVec<[u8; SHORT_BYTES]>> {
    let mut bytes = SmallVec::new();
    while let (View::List(code, rest), true) = (list.view(), bytes.len() < SHORT_BYTES) {
        bytes.push(u8::try_from(code.as_integer()?).ok()?);
        list = rest;
    }
    list.is_nil().then_some(bytes)
}

fn new_string<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    if call.integer_of(&arguments[2])? != ELEMENT_BITS {
        return Err(expected("an element size of 8"));
    }
    if let Some(bytes) = short_list_of_bytes(arguments[1].share()) {
        arguments[0] = call.string(&bytes);
        return Ok(());
    }
    let bytes = match arguments[1].share().as_integer() {
        Some(length @ 0..) => {
            call.check_room(length as usize / WORD_BYTES)?;
            vec![0; length as usize]
        }
        Some(_) => return Err(expected("a length that is not negative")),
        None => {
            let codes = call.elements_of(&arguments[1], Extent::Whole)?.into_iter();
            codes.map(|code| Ok(call.index_of(code, u8::MAX.into())? as u8)).collect::<Done<_>>()?
        }
    };
    arguments[0] = call.string(&bytes);
    Ok(())
}

fn split<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    call.charge_reading(arguments[0].share(), 1);
    (arguments[2], arguments[3]) = match arguments[0].share().view() {
        View::Vector(vector) => {
            let (at, elements) =
                (call.index_of(&arguments[1], vector.length())?, vector.elements());
            (call.vector(&elements[..at]), call.vector(&elements[at..]))
        }
        View::String(string) => {
            let at = call.index_of(&arguments[1], string.length())?;
            string.with_bytes(|bytes| (call.string(&bytes[..at]), call.string(&bytes[at..])))
        }
        _ => return Err(expected("a vector or a string")),
    };
    Ok(())
}

fn join<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    arguments[..2].iter().for_each(|array| call.charge_reading(array.share(), 1));
    arguments[2] = match (arguments[0].share().view(), arguments[1].share().view()) {
        (View::Vector(lower), View::Vector(upper)) => {
            call.check_room(lower.length() + upper.length())?;
            call.vector([lower.elements(), upper.elements()].concat())
        }
        (View::String(lower), View::String(upper)) => {
            call.check_room((lower.length() + upper.length()) / WORD_BYTES)?;
            call.joined_string(lower, upper)
        }
        _ => return Err(expected("two vectors or two strings")),
    };
    Ok(())
}

fn search_character<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let string = call.string_of(&arguments[0])?;
    let start = call.index_of(&arguments[1], string.length())?;
    let end = call.index_of(&arguments[2], string.length())?;
    let wanted = call.integer_of(&arguments[3])?;
    // As in KLIC, and unlike its manual: both ends count, and the search may go backwards.
    let found = string.with_bytes(|bytes| {
        let is_wanted =
            |&index: &usize| bytes.get(index).is_some_and(|&byte| i64::from(byte) == wanted);
        if start <= end { (start..=end).find(is_wanted) } else { (end..=start).rfind(is_wanted) }
    });
    arguments[4] = Term::integer(found.map_or(-1, |index| index as i64)).into();
    Ok(())
}
