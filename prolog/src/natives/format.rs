//! `format/2`, and the output that it and `write/1` go to.

use std::iter::Peekable;
use std::str::Chars;

use kl1_runtime::term::Term;

use super::search::{Answer, Path, Search, Setback, Shape, Slot, index_of};
use crate::arithmetic::Value;
use crate::text::writer::style;

/// The most digits after a point that Rust's formatting takes.
const MOST_DIGITS: usize = u16::MAX as usize;

fn column_after(column: usize, text: &str) -> usize {
    text.chars().fold(column, |column, character| match character {
        '\n' => 0,
        '\t' => (column | 7) + 1,
        _ => column + 1,
    })
}

/// An integer with `decimals` of its digits after a point.
fn decimal(value: i64, decimals: usize, is_grouped: bool) -> String {
    let digits = format!("{:01$}", value.unsigned_abs(), decimals + 1);
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    let mut text = String::from(if value < 0 { "-" } else { "" });
    for (index, digit) in whole.chars().enumerate() {
        text.extend(
            (is_grouped && index > 0 && (whole.len() - index) % 3 == 0)
                .then_some(',')
                .into_iter()
                .chain([digit]),
        );
    }
    if decimals > 0 { format!("{text}.{fraction}") } else { text }
}

fn in_radix(value: i64, radix: u32) -> String {
    let rests = std::iter::successors(Some(value.unsigned_abs()), |rest| {
        Some(rest / u64::from(radix)).filter(|&rest| rest > 0)
    });
    let digits: Vec<char> = rests
        .filter_map(|rest| char::from_digit((rest % u64::from(radix)) as u32, radix))
        .collect();
    (value < 0).then_some('-').into_iter().chain(digits.into_iter().rev()).collect()
}

/// The digits and the exponent of a finite `value`.
fn scientific(value: f64, decimals: usize) -> (String, i64) {
    let text = format!("{value:.decimals$e}");
    text.split_once('e').map_or((text.clone(), 0), |(digits, exponent)| {
        (digits.into(), exponent.parse().unwrap_or(0))
    })
}

/// As C's `%e`, `%f` and `%g`.
fn float(directive: char, value: Value, decimals: usize) -> String {
    match (directive, value, value.float()) {
        ('f', Value::Integer(whole), _) if decimals > 0 => {
            format!("{whole}.{}", "0".repeat(decimals))
        }
        ('f', Value::Integer(whole), _) => whole.to_string(),
        (_, _, value) if !value.is_finite() => value.to_string().to_lowercase(),
        ('f', _, value) => format!("{value:.decimals$}"),
        ('e', _, value) => {
            let (digits, exponent) = scientific(value, decimals);
            format!("{digits}e{exponent:+03}")
        }
        (_, _, value) => {
            let trimmed = |digits: String| {
                if digits.contains('.') {
                    digits.trim_end_matches('0').trim_end_matches('.').into()
                } else {
                    digits
                }
            };
            let precision = decimals.max(1) as i64;
            match scientific(value, precision as usize - 1) {
                (digits, exponent) if exponent < -4 || exponent >= precision => {
                    format!("{}e{exponent:+03}", trimmed(digits))
                }
                (_, exponent) => {
                    trimmed(format!("{value:.*}", (precision - 1 - exponent) as usize))
                }
            }
        }
    }
}

struct Formatter<'s, 'a, 'c> {
    search: &'s mut Search<'a, 'c>,
    values: std::vec::IntoIter<Term<'c>>,
    text: String,
    /// The column at which the text begins, and that of the last column stop.
    first_column: usize,
    stop: usize,
    /// Where the text may be padded since that stop, and with what.
    fills: Vec<(usize, char)>,
}

impl<'c> Formatter<'_, '_, 'c> {
    fn fault(&mut self, cause: &str) -> Setback<'c> {
        self.search.error("format", cause)
    }

    fn value(&mut self) -> Answer<'c> {
        self.values.next().ok_or_else(|| self.fault("not enough arguments"))
    }

    fn column(&self) -> usize {
        match self.text.rsplit_once('\n') {
            Some((_, line)) => column_after(0, line),
            None => column_after(self.first_column, &self.text),
        }
    }

    fn column_stop(&mut self, stop: usize) {
        let (padding, mut fills) =
            (stop.saturating_sub(self.column()), std::mem::take(&mut self.fills));
        fills.extend(fills.is_empty().then_some((self.text.len(), ' ')));
        for (index, &(at, fill)) in fills.iter().rev().enumerate() {
            let share = padding / fills.len() + usize::from(index < padding % fills.len());
            self.text.insert_str(at, &fill.to_string().repeat(share));
        }
        self.stop = self.column();
    }

    /// The number before a directive's letter.
    fn number(&mut self, template: &mut Peekable<Chars>) -> Answer<'c, Option<usize>> {
        if template.next_if_eq(&'`').is_some() {
            return Ok(template.next().map(|character| character as usize));
        }
        let number = match template.next_if_eq(&'*') {
            Some(_) => {
                let value = self.value()?;
                let number = self.search.natural(value);
                Some(number.map_err(|_| self.fault("no or negative integer for `*' argument"))?)
            }
            None => {
                let digits =
                    std::iter::from_fn(|| template.next_if(char::is_ascii_digit)?.to_digit(10));
                digits.fold(None, |number, digit| {
                    Some(
                        number.unwrap_or(0_usize).saturating_mul(10).saturating_add(digit as usize),
                    )
                })
            }
        };
        self.search.afford(number.unwrap_or(0).saturating_add(self.text.len()) / 2).map(|()| number)
    }

    /// The text of a directive that takes a value.
    fn field(&mut self, directive: char, number: Option<usize>) -> Answer<'c, String> {
        if number.is_some_and(|digits| digits >= MOST_DIGITS - 8) && "dDefg".contains(directive) {
            return Err(self.fault("too many digits"));
        }
        let (value, search) = (self.value()?, &mut *self.search);
        Ok(match directive {
            'w' => search.written_in(value, style::NUMBER_VARIABLES)?,
            'p' | 'q' => search.written_in(value, style::QUOTED | style::NUMBER_VARIABLES)?,
            'k' => search.written_in(
                value,
                style::QUOTED | style::IGNORE_OPERATORS | style::LETTERED_VARIABLES,
            )?,
            'a' => search.atomic_text(value)?,
            's' => search.text(value)?,
            'c' => search.character(value)?.to_string().repeat(number.unwrap_or(1)),
            'i' => String::new(),
            'e' | 'f' | 'g' => {
                float(directive, search.value(value, Path::default())?, number.unwrap_or(6))
            }
            _ => {
                let value = search.evaluate(value).and_then(|value| search.integer(value))?;
                match (directive, number) {
                    ('r', Some(radix @ 2..=36)) => in_radix(value, radix as u32),
                    ('R', Some(radix @ 2..=36)) => in_radix(value, radix as u32).to_uppercase(),
                    ('r' | 'R', _) => return Err(self.fault("r,R requires radix specifier")),
                    _ => decimal(value, number.unwrap_or(0), directive == 'D'),
                }
            }
        })
    }

    fn run(&mut self, template: &str) -> Answer<'c, ()> {
        let mut template = template.chars().peekable();
        while let Some(character) = template.next() {
            let (number, directive) = if character == '~' {
                (self.number(&mut template)?, template.next())
            } else {
                (None, Some('~'))
            };
            let piece =
                match directive.ok_or_else(|| self.fault("truncated format specification"))? {
                    '~' => character.into(),
                    'n' => "\n".repeat(number.unwrap_or(1)),
                    'N' => "\n".repeat((self.column() > 0).into()),
                    't' => {
                        self.fills.push((
                            self.text.len(),
                            number.and_then(|code| char::from_u32(code as u32)).unwrap_or(' '),
                        ));
                        continue;
                    }
                    stop @ ('|' | '+') => {
                        self.column_stop(if stop == '+' {
                            self.stop + number.unwrap_or(8)
                        } else {
                            number.unwrap_or(self.column())
                        });
                        continue;
                    }
                    directive if "wpqkasciefgdDrR".contains(directive) => {
                        self.field(directive, number)?
                    }
                    other => return Err(self.fault(&format!("Unknown directive: ~{other}"))),
                };
            if piece.contains('\n') {
                (self.stop, self.fills) = (0, Vec::new());
            }
            self.text += &piece;
            self.search.afford(self.text.len() / size_of::<u64>())?;
        }
        if self.values.len() > 0 { Err(self.fault("too many arguments")) } else { Ok(()) }
    }
}

impl<'c> Search<'_, 'c> {
    /// The text for `values`, which is a list or else the only one, if it begins at `column`.
    pub fn format(
        &mut self,
        template: Term<'c>,
        values: Term<'c>,
        column: usize,
    ) -> Answer<'c, String> {
        let (template, mut all) = (self.text(template)?, Vec::new());
        if !self.prefix(values, |value| all.push(value))?.is_nil() {
            all = vec![values];
        }
        let mut formatter = Formatter {
            search: self,
            values: all.into_iter(),
            text: String::new(),
            first_column: column,
            stop: column,
            fills: Vec::new(),
        };
        formatter.run(&template).map(|()| formatter.text)
    }

    pub fn format_to(
        &mut self,
        stream: Term<'c>,
        template: Term<'c>,
        values: Term<'c>,
    ) -> Answer<'c> {
        self.effect()?;
        let column =
            if self.is_error_stream(stream)? { 0 } else { index_of(self.slot(Slot::Column)) };
        let text = self.format(template, values, column)?;
        self.put(stream, &text)
    }

    /// The output is the integer 1, or has a name.
    fn is_error_stream(&mut self, stream: Term<'c>) -> Answer<'c, bool> {
        match self.shape(stream) {
            Shape::Integer(1) => Ok(false),
            Shape::Atom(name)
                if matches!(
                    self.name(name),
                    b"user_output" | b"user_error" | b"current_output"
                ) =>
            {
                Ok(self.name(name) == b"user_error")
            }
            Shape::Variable(_) => Err(self.type_error("stream", stream)),
            _ => Err(self.culprit("existence_error", "stream", stream)),
        }
    }

    /// Only the leader may call this.
    pub fn put(&mut self, stream: Term<'c>, text: &str) -> Answer<'c> {
        let is_error = self.is_error_stream(stream)?;
        let is_current = !is_error
            && !matches!(self.shape(stream), Shape::Atom(name) if self.name(name) == b"user_output");
        self.spend(text.len() / 4)?;
        match self.slot(Slot::Captures).as_list().filter(|_| is_current) {
            Some((pieces, outer)) => {
                let piece = self.string(text);
                let pieces = self.cons(piece, pieces);
                let captures = self.cons(pieces, outer);
                self.set_slot(Slot::Captures, captures);
            }
            None => self.call.write_standard(is_error, text.as_bytes(), is_error)?,
        }
        if is_current || !is_error && self.slot(Slot::Captures).is_nil() {
            self.set_slot(
                Slot::Column,
                Term::integer(column_after(index_of(self.slot(Slot::Column)), text) as i64),
            );
        }
        Ok(Term::NIL)
    }

    pub fn flush(&mut self, stream: Term<'c>) -> Answer<'c> {
        self.effect()?;
        let is_error = self.is_error_stream(stream)?;
        self.call.write_standard(is_error, &[], true)?;
        Ok(Term::NIL)
    }

    pub fn begin_capture(&mut self) -> Answer<'c> {
        self.effect()?;
        let captures = self.cons(self.slot(Slot::Column), self.slot(Slot::Captures));
        self.set_slot(Slot::Captures, captures);
        self.set_slot(Slot::Column, Term::ZERO);
        Ok(Term::NIL)
    }

    pub fn end_capture(&mut self) -> Answer<'c> {
        self.effect()?;
        let ((pieces, outer), mut all) =
            (self.slot(Slot::Captures).as_list().ok_or(Setback::Fail)?, Vec::new());
        let column = self.prefix(pieces, |piece| all.push(piece))?;
        let text = all
            .into_iter()
            .rev()
            .map(|piece| self.atomic_text(piece))
            .collect::<Answer<String>>()?;
        self.set_slot(Slot::Captures, outer);
        self.set_slot(Slot::Column, column);
        Ok(self.string(&text))
    }
}
