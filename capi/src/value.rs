//! Making and reading terms.

use std::ffi::{CString, c_char};

use kl1::Value;

/// A copy of a term. A function that makes one gives null if it is given null.
// The header is generated without this attribute, and so keeps the type opaque.
#[cfg_attr(true, repr(transparent))]
pub struct Term(pub(crate) Value);

#[repr(C)]
pub enum Kind {
    Integer,
    Float,
    Atom,
    String,
    List,
    Compound,
    Vector,
    /// A variable, a list with a tail, a module, a predicate, or null.
    Other,
}

pub(crate) fn give(value: Value) -> *mut Term {
    Box::into_raw(Box::new(Term(value)))
}

/// # Safety
/// `term` must be null, or come from [`give`] and never be used again.
pub(crate) unsafe fn take(term: *mut Term) -> Option<Value> {
    // SAFETY: the caller vouches that `term` is a box from `give`, and gives it up.
    (!term.is_null()).then(|| unsafe { Box::from_raw(term) }.0)
}

/// # Safety
/// Unless it is null, `first` must point to `count` items that outlive the result.
unsafe fn items<'a, T>(first: *const T, count: usize) -> Option<&'a [T]> {
    if count == 0 {
        return Some(&[]);
    }
    // SAFETY: the caller vouches for `count` items at `first`, which is not null.
    (!first.is_null()).then(|| unsafe { std::slice::from_raw_parts(first, count) })
}

fn parts(value: &Value) -> &[Value] {
    match value {
        Value::List(parts)
        | Value::Vector(parts)
        | Value::Compound(_, parts)
        | Value::ImproperList(parts, _) => parts,
        _ => &[],
    }
}

fn depth(value: &Value) -> usize {
    parts(value).iter().map(|part| 1 + depth(part)).max().unwrap_or(0)
}

/// # Safety
/// `first` and `count` must be valid for [`items`], and each element for [`take`].
unsafe fn structure(
    first: *const *mut Term,
    count: usize,
    make: impl FnOnce(Vec<Value>) -> Option<Value>,
) -> *mut Term {
    // SAFETY: the caller vouches for the elements. All are taken before any is checked, so none leaks.
    let taken = unsafe {
        items(first, count).map(|all| all.iter().map(|&each| take(each)).collect::<Vec<_>>())
    };
    let value = taken.and_then(|all| make(all.into_iter().collect::<Option<_>>()?));
    value.filter(|value| depth(value) <= Value::MAX_DEPTH).map_or(std::ptr::null_mut(), give)
}

#[unsafe(no_mangle)]
pub extern "C" fn kl1_integer(value: i64) -> *mut Term {
    give(Value::Integer(value))
}

#[unsafe(no_mangle)]
pub extern "C" fn kl1_float(value: f64) -> *mut Term {
    give(Value::Float(value))
}

/// Makes an atom. Its name must be UTF-8.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_atom(name: *const c_char) -> *mut Term {
    // SAFETY: the caller vouches for the name.
    unsafe { kl1_compound(name, std::ptr::null(), 0) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_string(bytes: *const c_char, length: usize) -> *mut Term {
    // SAFETY: the caller vouches for the bytes.
    unsafe { items(bytes.cast::<u8>(), length) }
        .map_or(std::ptr::null_mut(), |bytes| give(Value::String(bytes.into())))
}

/// Makes a list. Like the other structures, it is null if it would nest over 512 deep.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_list(elements: *const *mut Term, count: usize) -> *mut Term {
    // SAFETY: the caller vouches for the elements.
    unsafe { structure(elements, count, |all| Some(Value::List(all))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_vector(elements: *const *mut Term, count: usize) -> *mut Term {
    // SAFETY: the caller vouches for the elements.
    unsafe { structure(elements, count, |all| Some(Value::Vector(all))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_compound(
    name: *const c_char,
    arguments: *const *mut Term,
    count: usize,
) -> *mut Term {
    // SAFETY: the caller vouches for the name and the arguments.
    unsafe {
        structure(arguments, count, |all| {
            let name = crate::text(name).ok()?.to_str().ok()?.into();
            Some(if all.is_empty() { Value::Atom(name) } else { Value::Compound(name, all) })
        })
    }
}

/// Frees a value with all its parts. Do not give it a part of another value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_value_free(value: *mut Term) {
    // SAFETY: the caller gives up the value.
    drop(unsafe { take(value) });
}

#[unsafe(no_mangle)]
pub extern "C" fn kl1_kind_of(value: Option<&Term>) -> Kind {
    match value.map(|term| &term.0) {
        Some(Value::Integer(_)) => Kind::Integer,
        Some(Value::Float(_)) => Kind::Float,
        Some(Value::Atom(_)) => Kind::Atom,
        Some(Value::String(_)) => Kind::String,
        Some(Value::List(_)) => Kind::List,
        Some(Value::Compound(..)) => Kind::Compound,
        Some(Value::Vector(_)) => Kind::Vector,
        _ => Kind::Other,
    }
}

/// The integer that `value` is, or 0 if it is no integer.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_integer_of(value: Option<&Term>) -> i64 {
    if let Some(Term(Value::Integer(value))) = value { *value } else { 0 }
}

/// The float that `value` is, or NaN if it is no float.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_float_of(value: Option<&Term>) -> f64 {
    if let Some(Term(Value::Float(value))) = value { *value } else { f64::NAN }
}

/// The bytes of a string, or the name of an atom or a compound, with no 0 after them. Otherwise null.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_bytes_of(value: Option<&Term>, length: Option<&mut usize>) -> *const c_char {
    let bytes = match value.map(|term| &term.0) {
        Some(Value::String(bytes)) => Some(&bytes[..]),
        Some(Value::Atom(name) | Value::Compound(name, _)) => Some(name.as_bytes()),
        _ => None,
    };
    length.into_iter().for_each(|length| *length = bytes.map_or(0, <[u8]>::len));
    bytes.map_or(std::ptr::null(), |bytes| bytes.as_ptr().cast())
}

/// The number of elements or arguments of `value`.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_count(value: Option<&Term>) -> usize {
    value.map_or(0, |term| parts(&term.0).len())
}

/// The element or argument of `value` at `index`, from 0, or null. It lasts as long as `value`.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_part(value: Option<&Term>, index: usize) -> *const Term {
    value
        .and_then(|term| parts(&term.0).get(index))
        .map_or(std::ptr::null(), |part| std::ptr::from_ref(part).cast())
}

/// The text of `value`, as KL1 writes it. Free the text with `kl1_text_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_text_of(value: Option<&Term>) -> *mut c_char {
    let text = value.and_then(|term| CString::new(term.0.to_string().replace('\0', "\\0")).ok());
    text.map_or(std::ptr::null_mut(), CString::into_raw)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_text_free(text: *mut c_char) {
    // SAFETY: the text is from `kl1_text_of`, and the caller gives it up.
    drop((!text.is_null()).then(|| unsafe { CString::from_raw(text) }));
}
