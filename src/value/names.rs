//! The atoms that stand for the names of structs and variants, and for what KL1 has no term for.

use heck::ToSnakeCase;

use super::Value;

/// Holds the place of a field that `skip_serializing_if` leaves out, if a later one is there.
pub(super) const SKIPPED: &str = "$skipped";
/// JSON's `{}`, which as a map would be the same term as its `[]`.
pub(super) const EMPTY_OBJECT: &str = "$empty_object";

pub(super) fn is_atom(value: &Value, name: &str) -> bool {
    matches!(value, Value::Atom(atom) if atom == name)
}

/// The name and the arguments of an atom or a compound.
pub(super) fn split(value: &Value) -> Option<(&str, &[Value])> {
    match value {
        Value::Atom(name) => Some((name, &[])),
        Value::Compound(name, arguments) => Some((name, arguments)),
        _ => None,
    }
}

/// The bytes of a string or an atom, as a key or a tag is. Other terms have none.
pub(super) fn text_of(value: &Value) -> &[u8] {
    match value {
        Value::String(bytes) => bytes,
        Value::Atom(name) => name.as_bytes(),
        _ => &[],
    }
}

/// A name of words is put in snake case. One with symbols, which that would drop, stays as it is.
pub(super) fn atom_of(name: &str) -> String {
    let is_word = |word: &str| {
        let mut letters = word.chars().filter(|&letter| letter != '_').peekable();
        letters.peek().is_some() && letters.all(char::is_alphanumeric)
    };
    // A term with one of the last two names would be a list.
    if name.split(['-', ' ', '.', '/', ':']).all(is_word) || matches!(name, "[]" | ".") {
        name.to_snake_case()
    } else {
        name.into()
    }
}

/// Whether `atom` is `name`, as it is or in snake case.
pub(super) fn stands_for(atom: &str, name: &str) -> bool {
    // Most names are ruled out by their letters, without the cost of converting them.
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        text.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase())
    }
    atom == name
        || (!name.is_ascii() || letters(atom).eq(letters(name))) && name.to_snake_case() == atom
}
