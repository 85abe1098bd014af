//! Writes terms, with the spacing and the parentheses that KLIC gives them.

use std::borrow::Cow;

use crate::lexer::{ESCAPE, is_alphanumeric, is_symbol};
use crate::{Operators, write_atom, write_float, write_string};

/// The outermost level of a term that is to be written. Its elements have the type `T`.
pub enum Shape<'a, T> {
    /// A variable's name, or anything else that is written as it is.
    Verbatim(Cow<'a, [u8]>),
    Integer(i64),
    Float(f64),
    Atom(&'a [u8]),
    String(Cow<'a, [u8]>),
    Cons(T, T),
    Vector(Vec<T>),
    Functor(&'a [u8], Vec<T>),
}

pub trait Writable<'a>: Sized {
    fn shape(self) -> Shape<'a, Self>;
}

#[derive(Clone, Copy)]
pub struct Style<'a> {
    /// The operators to write with. `None` writes as `builtin:print` does: no operators and no quotes.
    operators: Option<&'a Operators>,
    limit: usize,
    may_go_on: Option<&'a dyn Fn() -> bool>,
}

impl<'a> Style<'a> {
    pub const PLAIN: Self = Self { operators: None, limit: usize::MAX, may_go_on: None };

    /// The style of `putt`: with these operators, and with quotes.
    pub fn with(operators: &'a Operators) -> Self {
        Self { operators: Some(operators), ..Self::PLAIN }
    }

    /// This style, with the text cut off after `limit` bytes.
    #[must_use]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// This style, with a long text cut off once `may_go_on` says no.
    #[must_use]
    pub fn watched(self, may_go_on: &'a dyn Fn() -> bool) -> Self {
        Self { may_go_on: Some(may_go_on), ..self }
    }
}

/// Appends `term`, and tells whether all of it was within the style's limit.
pub fn write<'a, T: Writable<'a>>(term: T, style: Style, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    let mut writer = Writer {
        style,
        start,
        prefix_end: None,
        japanese_end: None,
        out,
        tasks: vec![Task::Term(term, Operators::MAX_PRIORITY)],
    };
    const STEPS_BETWEEN_QUESTIONS: usize = 1 << 16;
    let (mut tasks_done, mut next_question) = (0, STEPS_BETWEEN_QUESTIONS);
    while let Some(task) = writer.tasks.pop() {
        writer.perform(task);
        tasks_done += 1;
        // A term that is cyclic through a left operand piles up tasks and writes nothing.
        if writer.out.len() - start > style.limit || writer.tasks.len() / 4 > style.limit {
            writer.out.truncate(start + style.limit);
            return false;
        }
        let steps = tasks_done + writer.out.len() - start;
        if steps >= next_question {
            next_question = steps + STEPS_BETWEEN_QUESTIONS;
            if style.may_go_on.is_some_and(|may_go_on| !may_go_on()) {
                return false;
            }
        }
    }
    true
}

enum Task<'a, T> {
    /// A term to write, and the highest priority that it may have without parentheses.
    Term(T, u16),
    Tail(T),
    Elements(std::vec::IntoIter<T>),
    Operator(&'a [u8]),
    Close(u8),
}

struct Writer<'a, 'b, T> {
    style: Style<'b>,
    start: usize,
    /// The offset after the last prefix operator. A `(` there needs a space, or it would open
    /// arguments.
    prefix_end: Option<usize>,
    /// The offset after the last variable with Japanese letters, whose last byte may look like anything.
    japanese_end: Option<usize>,
    out: &'b mut Vec<u8>,
    tasks: Vec<Task<'a, T>>,
}

impl<'a, T: Writable<'a>> Writer<'a, '_, T> {
    fn perform(&mut self, task: Task<'a, T>) {
        match task {
            Task::Term(term, priority) => self.term(term.shape(), priority),
            Task::Tail(tail) => match tail.shape() {
                Shape::Atom(b"[]") => self.out.push(b']'),
                Shape::Cons(car, cdr) => self.cell(b',', car, cdr),
                other => {
                    self.out.push(b'|');
                    self.tasks.push(Task::Close(b']'));
                    self.term(other, Operators::ARGUMENT);
                }
            },
            Task::Elements(mut rest) => {
                if let Some(next) = rest.next() {
                    self.out.push(b',');
                    self.tasks
                        .extend([Task::Elements(rest), Task::Term(next, Operators::ARGUMENT)]);
                }
            }
            Task::Operator(name @ (b"," | b";" | b"|")) => self.out.extend(name),
            Task::Operator(name) => self.atom(name),
            Task::Close(bracket) => self.out.push(bracket),
        }
    }

    /// Writes a token, with a space before it if it would otherwise join the last one.
    fn token(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.out.len();
        write(self.out);
        if start > self.start
            && let Some(&[last, first]) = self.out.get(start - 1..=start)
            && self.style.operators.is_some()
            && ((is_alphanumeric(last) || self.japanese_end == Some(start))
                && is_alphanumeric(first)
                || is_symbol(last) && is_symbol(first)
                || (last == b'\'' || last.is_ascii_digit()) && first == b'\'')
        {
            self.out.insert(start, b' ');
        }
    }

    fn atom(&mut self, name: &[u8]) {
        match self.style.operators {
            Some(_) => self.token(|out| write_atom(name, out)),
            None => self.out.extend(name),
        }
    }

    fn cell(&mut self, opening: u8, car: T, cdr: T) {
        self.out.push(opening);
        self.tasks.extend([Task::Tail(cdr), Task::Term(car, Operators::ARGUMENT)]);
    }

    fn elements(&mut self, [opening, closing]: [u8; 2], elements: Vec<T>) {
        self.out.push(opening);
        let mut elements = elements.into_iter();
        let first = elements.next().map(|first| Task::Term(first, Operators::ARGUMENT));
        self.tasks
            .extend([Task::Close(closing), Task::Elements(elements)].into_iter().chain(first));
    }

    fn term(&mut self, shape: Shape<'a, T>, priority: u16) {
        let plain = self.style.operators.is_none();
        match shape {
            Shape::Verbatim(text) => {
                self.token(|out| out.extend(&*text));
                if text.iter().any(|&byte| !byte.is_ascii() || byte == ESCAPE) {
                    self.japanese_end = Some(self.out.len());
                }
            }
            Shape::Integer(value) => {
                self.token(|out| out.extend(itoa::Buffer::new().format(value).bytes()))
            }
            Shape::Float(value) if plain => {
                self.out.extend(format!("{value:.6}").to_lowercase().bytes())
            }
            Shape::Float(value) => self.token(|out| write_float(value, 16, out)),
            Shape::String(bytes) if plain => write_plain_string(&bytes, self.out),
            Shape::String(bytes) => write_string(&bytes, false, self.out),
            Shape::Cons(car, cdr) => self.cell(b'[', car, cdr),
            Shape::Vector(elements) => self.elements(*b"{}", elements),
            Shape::Atom(name) => self.compound(name, Vec::new(), priority),
            Shape::Functor(name, arguments) => self.compound(name, arguments, priority),
        }
    }

    fn compound(&mut self, name: &'a [u8], mut arguments: Vec<T>, context: u16) {
        let roles = self.style.operators.map(|operators| operators.roles(name)).unwrap_or_default();
        let operator = match arguments.len() {
            1 => roles.prefix.or(roles.postfix),
            2 => roles.infix,
            _ => None,
        };
        if operator.map_or(roles.highest_priority(), |operator| operator.priority) > context {
            if self.prefix_end == Some(self.out.len()) {
                self.out.push(b' ');
            }
            self.out.push(b'(');
            self.tasks.push(Task::Close(b')'));
        }
        let Some((operator, last)) =
            operator.and_then(|operator| Some((operator, arguments.pop()?)))
        else {
            self.atom(name);
            if !arguments.is_empty() {
                self.elements(*b"()", arguments);
            }
            return;
        };
        match arguments.pop() {
            Some(left) => self.tasks.extend([
                Task::Term(last, operator.right()),
                Task::Operator(name),
                Task::Term(left, operator.left()),
            ]),
            None if roles.prefix.is_some() => {
                self.atom(name);
                self.prefix_end = Some(self.out.len());
                self.tasks.push(Task::Term(last, operator.right()));
            }
            None => self.tasks.extend([Task::Operator(name), Task::Term(last, operator.left())]),
        }
    }
}

fn write_plain_string(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for &byte in bytes {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b' '..=b'~' => out.push(byte),
            _ => out.extend(format!("\\{byte:03o}").bytes()),
        }
    }
    out.push(b'"');
}
