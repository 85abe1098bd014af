//! Terms as text, spaced as SWI-Prolog does.

use std::borrow::Cow;
use std::fmt::Write;

use super::{Class, Operator, Operators, is_symbol, is_word_character};

/// The bits of a style.
pub mod style {
    pub const QUOTED: usize = 1;
    pub const IGNORE_OPERATORS: usize = 2;
    pub const NUMBER_VARIABLES: usize = 4;
    pub const SPACED_ARGUMENTS: usize = 8;
    /// Variables are `A`, `B` and so on, or `_` if they stand once. The source of the terms sees to that.
    pub const LETTERED_VARIABLES: usize = 16;
}

const ARGUMENT_PRIORITY: u16 = 999;

pub fn float_text(value: f64) -> String {
    if !value.is_finite() {
        return if value.is_nan() {
            "1.5NaN"
        } else if value > 0.0 {
            "1.0Inf"
        } else {
            "-1.0Inf"
        }
        .into();
    }
    let with_point =
        |digits: &str| if digits.contains('.') { digits.to_owned() } else { format!("{digits}.0") };
    let scientific = format!("{value:e}");
    match scientific
        .split_once('e')
        .and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?)))
    {
        Some((digits, exponent @ (..-4 | 15..))) => format!("{}e{exponent:+}", with_point(digits)),
        _ => with_point(&value.to_string()),
    }
}

fn quote(text: &str, mark: char) -> String {
    let mut quoted = String::from(mark);
    for character in text.chars() {
        match "\x07\x08\t\n\x0b\x0c\r".find(character) {
            Some(index) => quoted.extend(['\\', b"abtnvfr"[index].into()]),
            None if character == mark || character == '\\' => quoted.extend(['\\', character]),
            None if character.is_control() => _ = write!(quoted, "\\x{:X}\\", u32::from(character)),
            None => quoted.push(character),
        }
    }
    quoted.push(mark);
    quoted
}

fn needs_quotes(name: &str) -> bool {
    let is_word = name.starts_with(|first: char| first.is_alphabetic() && !first.is_uppercase())
        && name.chars().all(is_word_character);
    let is_symbolic =
        !matches!(name, "" | ".") && !name.starts_with("/*") && name.chars().all(is_symbol);
    !(is_word || is_symbolic || matches!(name, "[]" | "{}" | "!" | ";"))
}

/// The top of a term, whose parts are of type `T`.
pub enum Top<'a, T> {
    /// With its name.
    Variable(String),
    Integer(i64),
    Float(f64),
    Atom(Cow<'a, str>),
    String(String),
    Cons(T, T),
    Compound(Cow<'a, str>, Vec<T>),
}

/// Where the terms are that a [`Writer`] writes.
pub trait Terms<'a> {
    type Term: Copy;
    type Error;

    /// The writer asks from the left, and tells how many bytes it has `written`.
    fn top(&mut self, term: Self::Term, written: usize)
    -> Result<Top<'a, Self::Term>, Self::Error>;
}

pub struct Writer<'w, T> {
    terms: &'w mut T,
    operators: &'w Operators,
    style: usize,
    text: String,
}

/// `A` to `Z`, and then `A1` and so on.
pub fn letter_name(number: usize) -> String {
    let letter = char::from(b'A' + (number % 26) as u8);
    if number < 26 { letter.into() } else { format!("{letter}{}", number / 26) }
}

/// The name that `'$VAR'` of this argument stands for.
fn variable_name<T>(argument: &Top<T>) -> Option<String> {
    match argument {
        Top::Atom(name) => {
            let is_name = name.starts_with(|first: char| first == '_' || first.is_uppercase())
                && name.chars().all(is_word_character);
            is_name.then(|| name.to_string())
        }
        &Top::Integer(number @ 0..) => Some(letter_name(number as usize)),
        _ => None,
    }
}

impl<'w, 'a, T: Terms<'a>> Writer<'w, T> {
    /// The text of `term`, as an operand that may have this `priority`.
    pub fn write(
        terms: &'w mut T,
        operators: &'w Operators,
        style: usize,
        term: T::Term,
        priority: u16,
    ) -> Result<String, T::Error> {
        let mut writer = Self { terms, operators, style, text: String::new() };
        writer.term(term, priority).map(|()| writer.text)
    }

    /// Adds a token, and tells whether it needed a space to stand apart from the one before.
    fn token(&mut self, token: &str) -> bool {
        let glues =
            self.text.chars().next_back().zip(token.chars().next()).is_some_and(|(last, first)| {
                is_word_character(last) && is_word_character(first)
                    || is_symbol(last) && is_symbol(first)
                    || first == '\'' && (last == '\'' || last.is_ascii_digit())
            });
        self.text += if glues { " " } else { "" };
        self.text += token;
        glues
    }

    fn atom(&mut self, name: &str) -> bool {
        if self.style & style::QUOTED != 0 && needs_quotes(name) {
            self.token(&quote(name, '\''))
        } else {
            self.token(name)
        }
    }

    fn comma(&mut self) {
        self.text += if self.style & style::SPACED_ARGUMENTS != 0 { ", " } else { "," };
    }

    fn bracketed(
        &mut self,
        is_needed: bool,
        inner: impl FnOnce(&mut Self) -> Result<(), T::Error>,
    ) -> Result<(), T::Error> {
        self.text += if is_needed { "(" } else { "" };
        inner(self)?;
        self.text += if is_needed { ")" } else { "" };
        Ok(())
    }

    fn open(&mut self, term: T::Term) -> Result<Top<'a, T::Term>, T::Error> {
        self.terms.top(term, self.text.len())
    }

    /// An atom that is an operator stands in brackets here.
    fn operand(&mut self, term: T::Term, priority: u16) -> Result<(), T::Error> {
        let top = self.open(term)?;
        self.bracketed(matches!(&top, Top::Atom(name) if self.operators.has(name)), |this| {
            this.top(top, priority)
        })
    }

    fn term(&mut self, term: T::Term, priority: u16) -> Result<(), T::Error> {
        self.open(term).and_then(|top| self.top(top, priority))
    }

    fn top(&mut self, top: Top<'a, T::Term>, priority: u16) -> Result<(), T::Error> {
        match top {
            Top::Variable(name) => self.token(&name),
            Top::Integer(value) => self.token(&value.to_string()),
            Top::Float(value) => self.token(&float_text(value)),
            Top::Atom(name) => self.atom(&name),
            Top::String(text) => {
                self.token(&if self.style & style::QUOTED != 0 { quote(&text, '"') } else { text })
            }
            Top::Cons(..) => return crate::descend(|| self.list(top)),
            Top::Compound(name, arguments) => {
                return crate::descend(|| self.compound(&name, &arguments, priority));
            }
        };
        Ok(())
    }

    fn list(&mut self, mut list: Top<'a, T::Term>) -> Result<(), T::Error> {
        self.text.push('[');
        while let Top::Cons(element, rest) = list {
            self.term(element, ARGUMENT_PRIORITY)?;
            list = self.open(rest)?;
            if let Top::Cons(..) = list {
                self.comma();
            }
        }
        if !matches!(&list, Top::Atom(name) if name == "[]") {
            self.text.push('|');
            self.top(list, ARGUMENT_PRIORITY)?;
        }
        self.text.push(']');
        Ok(())
    }

    fn compound(
        &mut self,
        name: &str,
        arguments: &[T::Term],
        priority: u16,
    ) -> Result<(), T::Error> {
        let operator = |class| {
            self.operators.get(name, class).filter(|_| self.style & style::IGNORE_OPERATORS == 0)
        };
        match (name, arguments) {
            ("$VAR", &[only]) if self.style & style::NUMBER_VARIABLES != 0 => {
                let argument = self.open(only)?;
                match variable_name(&argument) {
                    Some(name) => _ = self.token(&name),
                    None => {
                        self.atom(name);
                        self.bracketed(true, |this| this.top(argument, ARGUMENT_PRIORITY))?
                    }
                }
            }
            ("{}", &[inner]) => {
                self.text.push('{');
                self.term(inner, Operators::MAX_PRIORITY)?;
                self.text.push('}');
            }
            (_, &[left, right]) if let Some(infix) = operator(Class::Infix) => self
                .bracketed(infix.priority > priority, |this| {
                    this.infix(name, infix, left, right)
                })?,
            (_, &[only]) if let Some(prefix) = operator(Class::Prefix) => {
                self.bracketed(prefix.priority > priority, |this| this.prefix(name, prefix, only))?
            }
            (_, &[only]) if let Some(postfix) = operator(Class::Postfix) => {
                self.bracketed(postfix.priority > priority, |this| {
                    this.operand(only, postfix.left())?;
                    this.atom(name);
                    Ok(())
                })?
            }
            _ => {
                self.atom(name);
                self.text.push('(');
                for (index, &argument) in arguments.iter().enumerate() {
                    if index > 0 {
                        self.comma();
                    }
                    self.term(argument, ARGUMENT_PRIORITY)?;
                }
                self.text.push(')');
            }
        }
        Ok(())
    }

    fn infix(
        &mut self,
        name: &str,
        operator: Operator,
        left: T::Term,
        right: T::Term,
    ) -> Result<(), T::Error> {
        self.operand(left, operator.left())?;
        match name {
            "," => self.comma(),
            "|" => self.text.push('|'),
            _ if self.atom(name) => self.text.push(' '),
            _ => {}
        }
        self.operand(right, operator.right())
    }

    fn prefix(&mut self, name: &str, operator: Operator, operand: T::Term) -> Result<(), T::Error> {
        self.atom(name);
        let start = self.text.len();
        self.operand(operand, operator.right())?;
        // Without the space, it would be read as a compound term or a negative number.
        if self.text[start..].starts_with(|first: char| {
            "({".contains(first) || name == "-" && first.is_ascii_digit()
        }) {
            self.text.insert(start, ' ');
        }
        Ok(())
    }
}
