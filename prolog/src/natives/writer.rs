//! Terms as text, spaced as SWI-Prolog does, and the operators that a run has.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::LazyLock;

use kl1_runtime::Atom;
use kl1_runtime::term::{Fields, Term};

use super::search::{Answer, Path, Search, Shape, Slot, index_of};
use crate::text::{Class, Operator, Operators, is_symbol, is_word_character};

/// The bits of a style. The priority of the term is the style's thousands, or else 1200.
pub mod style {
    pub const QUOTED: usize = 1;
    pub const IGNORE_OPERATORS: usize = 2;
    pub const NUMBER_VARIABLES: usize = 4;
    pub const SPACED_ARGUMENTS: usize = 8;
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

struct Writer<'s, 'a, 'c> {
    search: &'s mut Search<'a, 'c>,
    operators: Cow<'static, Operators>,
    style: usize,
    text: String,
}

impl<'c> Writer<'_, '_, 'c> {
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
        inner: impl FnOnce(&mut Self) -> Answer<'c, ()>,
    ) -> Answer<'c, ()> {
        self.text += if is_needed { "(" } else { "" };
        inner(self)?;
        self.text += if is_needed { ")" } else { "" };
        Ok(())
    }

    /// An atom that is an operator stands in brackets here.
    fn operand(&mut self, term: Term<'c>, priority: u16, path: Path) -> Answer<'c, ()> {
        let is_operator = matches!(self.search.shape(term), Shape::Atom(name) if self.operators.has(&String::from_utf8_lossy(self.search.name(name))));
        self.bracketed(is_operator, |this| this.term(term, priority, path))
    }

    fn term(&mut self, term: Term<'c>, priority: u16, mut path: Path) -> Answer<'c, ()> {
        self.search.afford(self.text.len() / size_of::<u64>())?;
        match self.search.resolve_on(term, &mut path)? {
            (_, Shape::Variable(index)) => self.token(&format!("_{index}")),
            (_, Shape::Integer(value)) => self.token(&value.to_string()),
            (_, Shape::Float(value)) => self.token(&float_text(value)),
            (_, Shape::Atom(name)) => self.atom(&String::from_utf8_lossy(self.search.name(name))),
            (_, Shape::String(text)) => {
                let text = String::from_utf8_lossy(&text.to_vec()).into_owned();
                self.token(&if self.style & style::QUOTED != 0 { quote(&text, '"') } else { text })
            }
            (_, Shape::Foreign) => self.token("<kl1>"),
            (list, _) if list.as_list().is_some() => {
                return path.descend(|path| self.list(list, path));
            }
            (_, Shape::Compound(name, fields)) => {
                return path.descend(|path| self.compound(name, fields, priority, path));
            }
        };
        Ok(())
    }

    fn list(&mut self, mut list: Term<'c>, mut path: Path) -> Answer<'c, ()> {
        self.text.push('[');
        while let Some((element, rest)) = list.as_list() {
            self.term(element, ARGUMENT_PRIORITY, path)?;
            list = self.search.resolve_on(rest, &mut path)?.0;
            if list.as_list().is_some() {
                self.comma();
            }
        }
        if !list.is_nil() {
            self.text.push('|');
            self.term(list, ARGUMENT_PRIORITY, path)?;
        }
        self.text.push(']');
        Ok(())
    }

    /// The name that `'$VAR'(number)` stands for.
    fn variable_name(&self, number: Term<'c>) -> Option<String> {
        if let Shape::Atom(name) = self.search.shape(number) {
            let name = String::from_utf8_lossy(self.search.name(name));
            let is_name = name.starts_with(|first: char| first == '_' || first.is_uppercase())
                && name.chars().all(is_word_character);
            return is_name.then(|| name.into_owned());
        }
        let number = self.search.resolve(number).0.as_integer().filter(|&number| number >= 0)?;
        let letter = char::from(b'A' + (number % 26) as u8);
        Some(if number < 26 { letter.into() } else { format!("{letter}{}", number / 26) })
    }

    fn compound(
        &mut self,
        name: Atom,
        fields: Fields<'c>,
        priority: u16,
        path: Path,
    ) -> Answer<'c, ()> {
        let (name, arguments): (_, Vec<Term>) =
            (String::from_utf8_lossy(self.search.name(name)), fields.collect());
        let operator = |class| {
            self.operators.get(&name, class).filter(|_| self.style & style::IGNORE_OPERATORS == 0)
        };
        match (&*name, &arguments[..]) {
            ("$VAR", &[number])
                if let Some(name) = self
                    .variable_name(number)
                    .filter(|_| self.style & style::NUMBER_VARIABLES != 0) =>
            {
                self.token(&name);
            }
            ("{}", &[inner]) => {
                self.text.push('{');
                self.term(inner, Operators::MAX_PRIORITY, path)?;
                self.text.push('}');
            }
            (_, &[left, right]) if let Some(infix) = operator(Class::Infix) => self
                .bracketed(infix.priority > priority, |this| {
                    this.infix(&name, infix, [left, right], path)
                })?,
            (_, &[only]) if let Some(prefix) = operator(Class::Prefix) => self
                .bracketed(prefix.priority > priority, |this| {
                    this.prefix(&name, prefix, only, path)
                })?,
            (_, &[only]) if let Some(postfix) = operator(Class::Postfix) => {
                self.bracketed(postfix.priority > priority, |this| {
                    this.operand(only, postfix.left(), path)?;
                    this.atom(&name);
                    Ok(())
                })?
            }
            _ => {
                self.atom(&name);
                self.text.push('(');
                for (index, &argument) in arguments.iter().enumerate() {
                    if index > 0 {
                        self.comma();
                    }
                    self.term(argument, ARGUMENT_PRIORITY, path)?;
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
        [left, right]: [Term<'c>; 2],
        path: Path,
    ) -> Answer<'c, ()> {
        self.operand(left, operator.left(), path)?;
        match name {
            "," => self.comma(),
            "|" => self.text.push('|'),
            _ if self.atom(name) => self.text.push(' '),
            _ => {}
        }
        self.operand(right, operator.right(), path)
    }

    fn prefix(
        &mut self,
        name: &str,
        operator: Operator,
        operand: Term<'c>,
        path: Path,
    ) -> Answer<'c, ()> {
        self.atom(name);
        let start = self.text.len();
        self.operand(operand, operator.right(), path)?;
        // Without the space, it would be read as a compound term or a negative number.
        if self.text[start..].starts_with(|first: char| {
            "({".contains(first) || name == "-" && first.is_ascii_digit()
        }) {
            self.text.insert(start, ' ');
        }
        Ok(())
    }
}

impl<'c> Search<'_, 'c> {
    pub fn operators(&mut self) -> Answer<'c, Cow<'static, Operators>> {
        static STANDARD: LazyLock<Operators> = LazyLock::new(Operators::standard);
        let mut operators = Cow::Borrowed(&*STANDARD);
        for declaration in self.elements(self.slot(Slot::Operators))?.into_iter().rev() {
            if let [priority, kind, name] = declaration.fields().collect::<Vec<_>>()[..] {
                let [kind, name] =
                    [self.word(kind)?, self.word(name)?].map(String::from_utf8_lossy);
                operators.to_mut().set(
                    &name,
                    &kind,
                    index_of(priority).min(Operators::MAX_PRIORITY.into()) as u16,
                );
            }
        }
        Ok(operators)
    }

    pub fn operator_list(&mut self) -> Answer<'c> {
        let operators = self.operators()?;
        let term = |(name, operator): (&str, Operator)| {
            let parts = [
                Term::integer(operator.priority.into()),
                self.call.atom_named(operator.kind),
                self.call.atom_named(name),
            ];
            self.compound("op", parts)
        };
        let all: Vec<Term> = operators.all().into_iter().map(term).collect();
        Ok(self.list(&all))
    }

    /// Takes `op(Priority, Type, Name)`, which the library has checked.
    pub fn declare_operator(&mut self, declaration: Term<'c>) -> Answer<'c> {
        self.effect()?;
        let record = self.record(declaration)?;
        let declared = self.cons(record, self.slot(Slot::Operators));
        self.set_slot(Slot::Operators, declared);
        Ok(Term::NIL)
    }

    pub fn written_in(&mut self, term: Term<'c>, style: usize) -> Answer<'c, String> {
        static NONE: LazyLock<Operators> = LazyLock::new(Operators::default);
        let operators = if let Shape::Compound(..) = self.shape(term) {
            self.operators()?
        } else {
            Cow::Borrowed(&*NONE)
        };
        let priority = Some((style / 1000) as u16)
            .filter(|&priority| priority > 0)
            .unwrap_or(Operators::MAX_PRIORITY);
        let mut writer =
            Writer { search: self, operators, style: style % 1000, text: String::new() };
        writer.term(term, priority, Path::default())?;
        Ok(writer.text)
    }

    pub fn written(&mut self, term: Term<'c>, style: Term<'c>) -> Answer<'c, String> {
        let style = self.natural(style)?;
        self.written_in(term, style)
    }
}
