//! Creating, splitting and joining vectors and strings. Access to one element is compiled inline.

use super::arguments::{Done, expected};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Kind, Word};
use crate::term::{Extent, View};
use crate::{Native, Processor, Store};

pub(super) const NATIVES: &[Native] = &[
    Native::new("builtin", "new_vector", "-+", new_vector),
    Native::new("generic", "new_vector", "-+", new_vector),
    Native::new("builtin", "new_string", "-++", new_string),
    Native::new("generic", "new_string", "-++", new_string),
    Native::new("generic", "new_byte_string", "-++", new_string),
    Native::new("generic", "split", "++--", split),
    Native::new("generic", "join", "++-", join),
    Native::new("builtin", "search_character", "++++-", search_character),
    Native::new("generic", "search_character", "++++-", search_character),
];

const ELEMENT_BITS: i64 = 8;

fn new_vector(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    arguments[0] = match arguments[1].as_integer() {
        Some(length @ 0..) => {
            pe.check_room(length as usize)?;
            pe.zero_vector(length as usize)
        }
        Some(_) => return Err(expected("a length that is not negative")),
        None => {
            let elements = pe.elements_of(arguments[1], Extent::Spine)?;
            pe.vector(&elements)
        }
    };
    Ok(())
}

fn new_string(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    if pe.integer_of(arguments[2])? != ELEMENT_BITS {
        return Err(expected("an element size of 8"));
    }
    let bytes = match arguments[1].as_integer() {
        Some(length @ 0..) => {
            pe.check_room(length as usize / WORD_BYTES)?;
            vec![0; length as usize]
        }
        Some(_) => return Err(expected("a length that is not negative")),
        None => {
            let codes = pe.elements_of(arguments[1], Extent::Whole)?.into_iter();
            codes.map(|code| Ok(pe.index_of(code, u8::MAX.into())? as u8)).collect::<Done<_>>()?
        }
    };
    arguments[0] = pe.string(&bytes);
    Ok(())
}

fn split(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    (arguments[2], arguments[3]) = match arguments[0].view() {
        View::Vector(vector) => {
            let (at, elements) = (pe.index_of(arguments[1], vector.length())?, vector.elements());
            (pe.vector(&elements[..at]), pe.vector(&elements[at..]))
        }
        View::String(string) => {
            let at = pe.index_of(arguments[1], string.length())?;
            string.with_bytes(|bytes| (pe.string(&bytes[..at]), pe.string(&bytes[at..])))
        }
        _ => return Err(expected("a vector or a string")),
    };
    Ok(())
}

fn join(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    arguments[2] = match (arguments[0].view(), arguments[1].view()) {
        (View::Vector(lower), View::Vector(upper)) => {
            pe.check_room(lower.length() + upper.length())?;
            pe.vector(&[lower.elements(), upper.elements()].concat())
        }
        (View::String(lower), View::String(upper)) => {
            let length = lower.length() + upper.length();
            pe.check_room(length / WORD_BYTES)?;
            let joined = pe.array(Kind::String, length);
            joined.storage().with_bytes(length, |bytes| {
                let (first, second) = bytes.split_at_mut(lower.length());
                lower.with_bytes(|lower| first.copy_from_slice(lower));
                upper.with_bytes(|upper| second.copy_from_slice(upper));
            });
            joined
        }
        _ => return Err(expected("two vectors or two strings")),
    };
    Ok(())
}

fn search_character(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let string = pe.string_of(arguments[0])?;
    let start = pe.index_of(arguments[1], string.length())?;
    let end = pe.index_of(arguments[2], string.length())?;
    let wanted = pe.integer_of(arguments[3])?;
    // As in KLIC, and unlike its manual: both ends count, and the search may go backwards.
    let found = string.with_bytes(|bytes| {
        let is_wanted =
            |&index: &usize| bytes.get(index).is_some_and(|&byte| i64::from(byte) == wanted);
        if start <= end { (start..=end).find(is_wanted) } else { (end..=start).rfind(is_wanted) }
    });
    arguments[4] = Word::integer(found.map_or(-1, |index| index as i64));
    Ok(())
}
