//! The text of atoms, strings and floats.

use crate::lexer::{ESCAPE, is_alphanumeric, is_symbol};

/// Writes an atom, in quotes if it needs them. Japanese letters get them too, since a reader could
/// take a short text for one in another encoding.
pub fn write_atom(name: &[u8], out: &mut Vec<u8>) {
    let is_bare = match name {
        b"[]" | b"!" => true,
        [b'a'..=b'z', ..] => name.iter().copied().all(is_alphanumeric),
        [] | b"." | [b'/', b'*', ..] => false,
        _ => name.iter().copied().all(is_symbol),
    };
    if is_bare {
        return out.extend_from_slice(name);
    }
    out.push(b'\'');
    let mut rest = name;
    while let [byte, after @ ..] = rest {
        rest = after;
        match (byte, after) {
            // The reader takes a shifted run of ISO-2022-JP as it is, up to the next escape.
            (&ESCAPE, [b'$', ..]) => match after.iter().position(u8::is_ascii_control) {
                Some(length)
                    if after[length] == ESCAPE && !after[length + 1..].starts_with(b"$") =>
                {
                    out.push(ESCAPE);
                    out.extend(&after[..length]);
                    rest = &after[length..];
                }
                _ => out.extend(b"\\033"),
            },
            (b'\'' | b'\\', _) => out.extend([*byte; 2]),
            _ => out.push(*byte),
        }
    }
    out.push(b'\'');
}

/// Writes an atom in quotes and in printable ASCII, so that no encoding or line end can change it.
pub fn write_quoted_atom(name: &[u8], out: &mut Vec<u8>) {
    write_escaped(name, b'\'', true, out);
}

/// Writes a string literal. Bytes above 127 are written as they are, unless `ascii` is set.
pub fn write_string(bytes: &[u8], ascii: bool, out: &mut Vec<u8>) {
    write_escaped(bytes, b'"', ascii, out);
}

fn write_escaped(bytes: &[u8], quote: u8, ascii: bool, out: &mut Vec<u8>) {
    out.push(quote);
    for &byte in bytes {
        match byte {
            b'\n' => out.extend(b"\\n"),
            _ if byte == quote || byte == b'\\' => out.extend([b'\\', byte]),
            _ if byte.is_ascii_control() || ascii && !byte.is_ascii() => {
                out.extend([b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]);
            }
            _ => out.push(byte),
        }
    }
    out.push(quote);
}

/// Writes a float as C's `%.*g` does with that many `digits`, but always with a point.
pub fn write_float(value: f64, digits: usize, out: &mut Vec<u8>) {
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, Ok(exponent))) =
        scientific.split_once('e').map(|(m, e)| (m, e.parse::<i32>()))
    else {
        return out.extend(scientific.to_lowercase().bytes());
    };
    let (number, suffix) = match (-4..digits as i32).contains(&exponent) {
        true => (format!("{value:.*}", (digits as i32 - 1 - exponent) as usize), String::new()),
        false => (mantissa.to_owned(), format!("e{exponent:+03}")),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    out.extend(format!("{whole}.{:0<1}{suffix}", fraction.trim_end_matches('0')).bytes());
}
