//! The module `parser`, which makes a term of the tokens that `scanner` gives. It writes them as
//! text again, so that the one reader decides what they mean.

use kl1_syntax::{Fixity, Reader, Token, write_atom, write_float, write_string};

use super::arguments::expected;
use super::call::{Builtin, Call, Done, builtin};
use super::operator_table::operators_of;
use super::scanner::check_length;
use crate::term::{Extent, Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("parser", "parse", "++-", |call, arguments| parse(call, arguments, false)),
    builtin("parser", "wparse", "++-", |call, arguments| parse(call, arguments, true)),
];

const COMMA_PRIORITY: u16 = 1000;
/// With this many digits, a float is read back as it was.
const FLOAT_DIGITS: usize = 17;
/// The heap that the wrapped form of one token may take, apart from its text.
const WORDS_PER_TOKEN: usize = 8;

/// A token that stands for no text.
enum Interruption<'c> {
    End,
    Error(Term<'c>),
}

/// The arguments are the tokens, the operators, and `normal(Term)` or `abnormal(Reason, Unread)`.
fn parse<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], wrapped: bool) -> Done {
    let mut operators = operators_of(call, arguments[1].share())?;
    operators.add(&b","[..], Fixity::Xfy, COMMA_PRIORITY);
    let tokens = call.elements_of(&arguments[0], Extent::Spine)?;
    call.check_room(tokens.len() * WORDS_PER_TOKEN)?;

    // `ends` has the offset in `text` after each token.
    let (mut text, mut ends) = (Vec::new(), Vec::new());
    for (index, &token) in tokens.iter().enumerate() {
        arguments[2] = match write_token(call, token, &mut text)? {
            None => {
                check_length(&text)?;
                ends.push(text.len());
                continue;
            }
            Some(Interruption::End) if index == 0 => {
                let end = call.atom_named("end_of_file");
                call.compound("normal", [end])
            }
            Some(Interruption::End) => {
                let reason = call.string(b"the text ends inside a term");
                abnormal(call, reason, &tokens[index..])
            }
            Some(Interruption::Error(reason)) => {
                abnormal(call, reason.into(), &tokens[index + 1..])
            }
        };
        return Ok(());
    }
    text.extend(b" .");
    call.charge(text.len());

    let read = Reader::new(&text, &operators).next().expect("the text has a full stop");
    let result = match read {
        Ok(tree) => {
            let term = call.read(tree.root(), wrapped);
            call.compound("normal", [term])
        }
        Err(error) => {
            let unread = ends.partition_point(|&end| end <= error.span.start as usize);
            let reason = call.string(error.message.as_bytes());
            abnormal(call, reason, &tokens[unread..])
        }
    };
    arguments[2] = result;
    Ok(())
}

fn abnormal<'c>(call: &mut Call<'c>, reason: Owned<'c>, unread: &[Term<'c>]) -> Owned<'c> {
    let unread = call.list(unread, Term::NIL);
    call.compound("abnormal", [reason, unread])
}

/// Appends a token, with a space before it unless it opens arguments.
fn write_token<'c>(
    call: &mut Call<'c>,
    token: Term<'c>,
    text: &mut Vec<u8>,
) -> Done<Option<Interruption<'c>>> {
    let (atoms, no_token) = (&call.program().atoms, || expected("a token of scanner:scan/3"));
    let (View::Atom(_) | View::Functor(..)) = call.bound(token)?.view() else {
        return Err(no_token());
    };
    let (tag, fields) = call.form_of(token)?;
    let tag = atoms.name(tag);
    if tag != b"(" {
        text.push(b' ');
    }
    match (tag, &fields[..]) {
        (b"eof", []) => return Ok(Some(Interruption::End)),
        (b"error", &[reason]) => return Ok(Some(Interruption::Error(reason))),
        (b"(" | b" (" | b")" | b"[" | b"]" | b"{" | b"}" | b"," | b"|", []) => text.extend(tag),
        (b"atom", &[name]) => write_atom(atoms.name(call.atom_of(name)?), text),
        (b"string", &[string]) => {
            call.string_of(string)?.with_bytes(|bytes| write_string(bytes, false, text));
        }
        (b"number", &[number]) => match call.bound(number)?.view() {
            View::Integer(value) => text.extend(value.to_string().bytes()),
            View::Float(value) if value.is_finite() => write_float(value, FLOAT_DIGITS, text),
            _ => return Err(expected("an integer or a finite float")),
        },
        (b"variable", &[_, _, name, _]) => {
            let name = call.bytes_of(name)?;
            match kl1_syntax::tokens(&name).next() {
                Some(Ok((Token::Variable(read), _))) if read == name => text.extend(read),
                _ => return Err(expected("the name of a variable")),
            }
        }
        _ => return Err(no_token()),
    }
    Ok(None)
}
