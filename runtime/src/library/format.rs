//! Formatted text: the directives of `format`, which are Prolog's with Erlang's widths.

use std::io::Write;

use kl1_syntax::Style;
use num_bigint::BigInt;
use unicode_width::UnicodeWidthChar;

use super::arguments::type_error;
use super::bigint::as_big;
use super::call::{Call, Done, Stop};
use super::strings::characters;
use crate::abi::word::WORD_BYTES;
use crate::term::{Extent, Printer, STANDARD_OPERATORS, Term, View};

/// The most that a width, a precision or a count may be.
const LARGEST_NUMBER: usize = 65_000;
const DEFAULT_PRECISION: usize = 6;

/// `~[-][0][Number][.Precision]Letter`.
#[derive(Default)]
struct Directive {
    is_left_aligned: bool,
    pads_with_zeros: bool,
    number: Option<usize>,
    precision: Option<usize>,
    letter: u8,
}

struct Formatter<'a, 'c> {
    call: &'a mut Call<'c>,
    arguments: std::vec::IntoIter<Term<'c>>,
    out: Vec<u8>,
    /// The offset in `out` of the last column stop or the start of the line, and its column.
    stop: (usize, usize),
    /// The offset of each `~t` since then, and what it fills with.
    fills: Vec<(usize, u8)>,
}

/// The columns that a terminal gives to `text`.
fn width_of(text: &[u8]) -> usize {
    characters(text).map(|(each, _)| each.and_then(char::width).unwrap_or(1)).sum()
}

/// The fewest digits that read back as `value`, always with a point.
fn write_shortest(value: f64, out: &mut Vec<u8>) {
    let text = format!("{value:?}").to_lowercase();
    match text.split_once('e') {
        Some((digits, exponent)) if !digits.contains('.') => {
            _ = write!(out, "{digits}.0e{exponent}")
        }
        _ => out.extend(text.bytes()),
    }
}

pub(super) fn write_number<'c>(call: &mut Call<'c>, number: Term<'c>, out: &mut Vec<u8>) -> Done {
    match call.bound(number)?.view() {
        View::Integer(value) => _ = write!(out, "{value}"),
        View::Float(value) => write_shortest(value, out),
        _ => {
            _ = write!(
                out,
                "{}",
                as_big(call, number)?.ok_or_else(|| call.mismatch("a number", number))?
            )
        }
    }
    Ok(())
}

/// Writes a string or an atom as it is, or a number. Tells whether the term is one of those.
pub(super) fn write_atomic<'c>(
    call: &mut Call<'c>,
    term: Term<'c>,
    out: &mut Vec<u8>,
) -> Done<bool> {
    match call.bound(term)?.view() {
        View::String(_) => call.string_of(term)?.with_bytes(|bytes| out.extend_from_slice(bytes)),
        View::Atom(atom) => out.extend_from_slice(call.program().atoms.name(atom)),
        View::Integer(_) | View::Float(_) => write_number(call, term, out)?,
        _ => return Ok(as_big(call, term)?.inspect(|big| _ = write!(out, "{big}")).is_some()),
    }
    Ok(true)
}

/// Writes a ground term, within the limits of the run.
pub(super) fn write_term<'c>(
    call: &mut Call<'c>,
    term: Term<'c>,
    style: Style,
    out: &mut Vec<u8>,
) -> Done {
    let (is_in_time, start) = (call.timekeeper(), out.len());
    let style = style.limit(call.max_heap_bytes()).watched(&is_in_time);
    if !Printer::new(call.program()).write(term, style, out) {
        return Err(if is_in_time() { Stop::heap_limit() } else { Stop::Again });
    }
    call.charge(out.len() - start);
    Ok(())
}

/// The text of `format` with its `arguments`, once those are ground. What is no list is the only argument.
pub(super) fn format<'c>(
    call: &mut Call<'c>,
    format: Term<'c>,
    arguments: Term<'c>,
) -> Done<Vec<u8>> {
    let format = match call.bound(format)?.view() {
        View::Atom(atom) => call.program().atoms.name(atom).to_vec(),
        _ => call.bytes_of(format)?,
    };
    call.ground(arguments)?;
    let arguments = match arguments.as_list().is_some() || arguments.is_nil() {
        true => call.elements_of(arguments, Extent::Spine)?,
        false => vec![arguments],
    };
    let (arguments, mut rest) = (arguments.into_iter(), &format[..]);
    let mut formatter =
        Formatter { call, arguments, out: Vec::new(), stop: (0, 0), fills: Vec::new() };
    while let Some(at) = memchr::memchr(b'~', rest) {
        formatter.out.extend_from_slice(&rest[..at]);
        rest = &rest[at + 1..];
        let directive = formatter.directive(&mut rest)?;
        formatter.perform(directive)?;
        formatter.call.check_room(formatter.out.len() / WORD_BYTES)?;
        formatter.call.reached_limit().map_or(Ok(()), |_| Err(Stop::Again))?;
    }
    formatter.out.extend_from_slice(rest);
    formatter.call.charge(formatter.out.len());
    match formatter.arguments.next() {
        Some(extra) => Err(type_error(format!(
            "the format has no directive for {}",
            formatter.call.brief(extra)
        ))),
        None => Ok(formatter.out),
    }
}

fn grouped(digits: &str) -> String {
    let (sign, digits) = digits.split_at(usize::from(digits.starts_with('-')));
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{sign}{}", groups.join(","))
}

impl<'c> Formatter<'_, 'c> {
    fn argument(&mut self) -> Done<Term<'c>> {
        self.arguments
            .next()
            .ok_or_else(|| type_error("the format has more directives than arguments"))
    }

    /// Takes digits, a `*` for an argument, or a backquote and a character for its code.
    fn number(&mut self, rest: &mut &[u8]) -> Done<Option<usize>> {
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (number, length) = match **rest {
            [b'*', ..] => {
                let argument = self.argument()?;
                (Some(self.call.index_of(argument, LARGEST_NUMBER)?), 1)
            }
            [b'`', code, ..] if code.is_ascii() => (Some(code.into()), 2),
            _ if digits == 0 => return Ok(None),
            _ => (String::from_utf8_lossy(&rest[..digits]).parse().ok(), digits),
        };
        *rest = &rest[length..];
        let too_large =
            || type_error(format!("a number in a format may be at most {LARGEST_NUMBER}"));
        number.filter(|&number| number <= LARGEST_NUMBER).ok_or_else(too_large).map(Some)
    }

    /// Takes what follows a `~`.
    fn directive(&mut self, rest: &mut &[u8]) -> Done<Directive> {
        let takes = |rest: &mut &[u8], byte| {
            rest.first() == Some(&byte) && rest.split_off_first().is_some()
        };
        let is_left_aligned = takes(rest, b'-');
        let pads_with_zeros = matches!(**rest, [b'0', b'0'..=b'9' | b'*', ..]) && takes(rest, b'0');
        let number = self.number(rest)?;
        let precision = if takes(rest, b'.') { self.number(rest)?.or(Some(0)) } else { None };
        let letter = *rest
            .split_off_first()
            .ok_or_else(|| type_error("the format ends inside a directive"))?;
        Ok(Directive { is_left_aligned, pads_with_zeros, number, precision, letter })
    }

    fn integer(&mut self) -> Done<BigInt> {
        let argument = self.argument()?;
        as_big(self.call, argument)?
            .ok_or_else(|| self.call.mismatch("an integer for this directive", argument))
    }

    /// A number with this many decimals, and if it `has_exponent`, one digit before the point. An integer's digits are exact.
    fn decimal(&mut self, decimals: usize, has_exponent: bool) -> Done<String> {
        let argument = self.argument()?;
        let integer = match argument.view() {
            View::Float(value) if has_exponent => {
                return Ok(format!("{value:.decimals$e}").to_lowercase());
            }
            View::Float(value) => return Ok(format!("{value:.decimals$}").to_lowercase()),
            _ => as_big(self.call, argument)?
                .ok_or_else(|| self.call.mismatch("a number for this directive", argument))?,
        };
        let point = if decimals > 0 { "." } else { "" };
        if !has_exponent {
            return Ok(format!("{integer}{point}{}", "0".repeat(decimals)));
        }
        let length = integer.magnitude().to_string().len();
        let unit = num_bigint::BigUint::from(10_u8).pow(length.saturating_sub(decimals + 1) as u32);
        let digits = ((integer.magnitude() + &unit / 2_u8) / &unit).to_string();
        let exponent = length - 1 + usize::from(digits.len() > length.min(decimals + 1));
        let (sign, digits) =
            (if integer < BigInt::ZERO { "-" } else { "" }, format!("{digits:0<0$}", decimals + 1));
        Ok(format!("{sign}{}{point}{}e{exponent}", &digits[..1], &digits[1..=decimals]))
    }

    fn perform(&mut self, mut directive: Directive) -> Done {
        let (start, count) = (self.out.len(), directive.number.unwrap_or(1));
        if matches!(directive.letter, b'f' | b'e' | b'r' | b'R') && directive.precision.is_none() {
            directive.precision = directive.number.take();
        }
        let precision = directive.precision.unwrap_or(DEFAULT_PRECISION);
        let text = match directive.letter {
            b'~' => "~".into(),
            b'n' => return self.emit("\n".repeat(count)),
            b'c' => {
                let code = self.argument()?;
                let character = self.call.character_of(code)?;
                return self.emit(character.to_string().repeat(count));
            }
            b't' | b'|' | b'+' => return self.tabulate(&directive),
            b'd' => self.integer()?.to_string(),
            b'D' => grouped(&self.integer()?.to_string()),
            b'r' | b'R' => {
                let radix = directive.precision.filter(|radix| (2..=36).contains(radix));
                let radix =
                    radix.ok_or_else(|| type_error("~r needs a radix from 2 to 36, as in ~16r"))?;
                let digits = self.integer()?.to_str_radix(radix as u32);
                if directive.letter == b'R' { digits.to_uppercase() } else { digits }
            }
            b'f' => self.decimal(precision, false)?,
            b'e' => {
                let text = self.decimal(precision, true)?;
                let parts = text
                    .split_once('e')
                    .and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?)));
                parts
                    .map_or_else(|| text.clone(), |(digits, power)| format!("{digits}e{power:+03}"))
            }
            b'w' | b'a' | b's' | b'q' | b'p' => {
                self.term(&directive)?;
                String::new()
            }
            other => {
                return Err(type_error(format!(
                    "~{} is not a directive; they are ~w ~q ~a ~s ~d ~D ~r ~R ~f ~e ~c ~n ~t ~| ~+ and ~~",
                    other.escape_ascii()
                )));
            }
        };
        self.out.extend(text.bytes());
        self.pad(start, &directive);
        Ok(())
    }

    fn emit(&mut self, text: String) -> Done {
        self.out.extend(text.bytes());
        Ok(())
    }

    fn term(&mut self, directive: &Directive) -> Done {
        let (term, start) = (self.argument()?, self.out.len());
        if directive.letter == b's' && (term.as_list().is_some() || term.is_nil()) {
            for code in self.call.elements_of(term, Extent::Spine)? {
                self.out.extend(self.call.character_of(code)?.encode_utf8(&mut [0; 4]).bytes());
            }
        } else if matches!(directive.letter, b'q' | b'p')
            || !write_atomic(self.call, term, &mut self.out)?
        {
            write_term(self.call, term, Style::with(&STANDARD_OPERATORS), &mut self.out)?;
        }
        if let Some(most) = directive.precision {
            let kept: usize = characters(&self.out[start..]).take(most).map(|each| each.1).sum();
            self.out.truncate(start + kept);
        }
        Ok(())
    }

    /// Gives the text from `start` on the directive's width.
    fn pad(&mut self, start: usize, directive: &Directive) {
        let Some(width) = directive.number else { return };
        let missing = width.saturating_sub(width_of(&self.out[start..]));
        let (at, filler) = match directive {
            Directive { is_left_aligned: true, .. } => (self.out.len(), b' '),
            Directive { pads_with_zeros: true, .. } => {
                (start + usize::from(self.out.get(start) == Some(&b'-')), b'0')
            }
            _ => (start, b' '),
        };
        self.out.splice(at..at, std::iter::repeat_n(filler, missing));
    }

    /// Notes a place to fill, or fills those since the last column stop up to a new one.
    fn tabulate(&mut self, directive: &Directive) -> Done {
        if directive.letter == b't' {
            let filler =
                u8::try_from(directive.number.unwrap_or(b' '.into())).ok().filter(u8::is_ascii);
            self.fills.push((
                self.out.len(),
                filler.ok_or_else(|| type_error("~t fills with ASCII only"))?,
            ));
            return Ok(());
        }
        if let Some(end) = memchr::memrchr(b'\n', &self.out[self.stop.0..]) {
            self.stop = (self.stop.0 + end + 1, 0);
            self.fills.retain(|&(at, _)| at >= self.stop.0);
        }
        let column = self.stop.1 + width_of(&self.out[self.stop.0..]);
        let wanted = match directive.letter {
            b'|' => directive.number.unwrap_or(column),
            _ => self.stop.1 + directive.number.unwrap_or(8),
        };
        if self.fills.is_empty() {
            self.fills.push((self.out.len(), b' '));
        }
        let (missing, count) = (wanted.saturating_sub(column), self.fills.len());
        for (index, (at, filler)) in self.fills.drain(..).rev().enumerate() {
            let share = missing / count + usize::from(index < missing % count);
            self.out.splice(at..at, std::iter::repeat_n(filler, share));
        }
        self.stop = (self.out.len(), wanted.max(column));
        Ok(())
    }
}
