//! Reading and writing terms: the messages of `klicio`, and `builtin:print`.

use std::sync::Arc;

use kl1_syntax::{Fixity, Item, MAX_SOURCE_BYTES, Operators, Reader, Style, Term, find_term_end};
use rustc_hash::FxHashMap;

use super::arguments::{Done, expected, type_error};
use super::stream::{Io, with_io};
use crate::abi::Word;
use crate::host::{STDERR, STDIN, STDOUT};
use crate::term::{Extent, Finding, Printer, STANDARD_OPERATORS, Walk};
use crate::{FaultKind, Limit, Native, Outcome, Processor, Stop, Store};

pub(super) const NATIVES: &[Native] = &[
    Native::new("builtin", "print", "?", |pe, arguments| print(pe, arguments[0], b"\n")).ordered(),
    Native::new("builtin", "print", "?-", |pe, arguments| {
        arguments[1] = Word::NIL;
        print(pe, arguments[0], b"")
    })
    .ordered(),
    Native::new("builtin", "putc", "+-", |pe, arguments| {
        arguments[1] = Word::NIL;
        with_io(pe, |io| io.put_byte(STDOUT, arguments[0]).map(|()| io.show(STDOUT)))
    })
    .ordered(),
    Native::new("builtin", "readint", "-", read_integer).ordered(),
];

/// Shows a term as it is now, without waiting for its variables.
fn print(pe: &mut Processor, term: Word, ending: &[u8]) -> Done {
    let mut walk = Walk::new(term, Extent::Whole);
    while let Some(finding) = pe.continue_walk(&mut walk)? {
        match finding {
            // It has a value, which only has to be fetched.
            Finding::Variable(variable) if pe.is_remote_value(variable) => {
                return Err(pe.wait_for(variable));
            }
            Finding::Variable(_) => {}
            _ => return Err(type_error("the term is cyclic")),
        }
    }
    with_io(pe, |io| {
        // Were it to wait for room, the next `print` could overtake it.
        let was_ending = std::mem::replace(&mut io.host.is_ending, true);
        let result = io.write_term(STDOUT, term, Style::PLAIN, false);
        io.host.is_ending = was_ending;
        result?;
        io.host.channels[STDOUT].output.extend(ending);
        io.show(STDOUT);
        Ok(())
    })
}

/// The integer with which the next line of standard input begins, or 0.
fn read_integer(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    with_io(pe, |io| {
        while !io.host.channels[STDIN].unread().contains(&b'\n') && io.read_more(STDIN)? {}
        let channel = &mut io.host.channels[STDIN];
        let line =
            channel.unread().split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let text = String::from_utf8_lossy(line.trim_ascii());
        let digits = text
            .char_indices()
            .take_while(|&(index, each)| each.is_ascii_digit() || index == 0)
            .count();
        arguments[0] =
            Word::integer(text.get(..digits).and_then(|digits| digits.parse().ok()).unwrap_or(0));
        channel.consume(line.len());
        Ok(())
    })
}

impl Io<'_> {
    pub fn term_message(&mut self, port: usize, name: &[u8], arguments: &[Word]) -> Done {
        let operators = self.host.ports[port].operators.clone();
        let operators = operators.as_deref().unwrap_or(&STANDARD_OPERATORS);
        let mut write = |term, style, wrapped| {
            self.pe.complete(term, Extent::Whole)?;
            self.write_term(self.output(port)?, term, style, wrapped)
        };
        match (name, arguments) {
            (b"putt" | b"puttq", &[term]) => write(term, Style::with(operators), false),
            (b"putwt" | b"putwtq", &[term]) => write(term, Style::with(operators), true),
            (b"print", &[term]) => write(term, Style::PLAIN, false),
            (b"gett", &[result]) => self.read_term(port, operators, result, false),
            (b"getwt", &[result]) => self.read_term(port, operators, result, true),
            (b"addop", &[name, fixity, priority]) => {
                let priority = self.pe.index_of(priority, Operators::MAX_PRIORITY.into())?;
                self.set_operator(port, name, fixity, priority as u16)
            }
            (b"rmop", &[name, fixity]) => self.set_operator(port, name, fixity, 0),
            (b"on_error", &[status]) => {
                let status = self.pe.integer_of(status)?;
                self.host.ports[port].error_status = (status < 0).then_some(status as i32);
                Ok(())
            }
            _ => Err(type_error(format!(
                "{}/{} is not a message of an I/O stream",
                name.escape_ascii(),
                arguments.len()
            ))),
        }
    }

    fn set_operator(&mut self, port: usize, name: Word, fixity: Word, priority: u16) -> Done {
        let (name, fixity) = (self.pe.atom_of(name)?, self.pe.atom_of(fixity)?);
        let atoms = &self.pe.image.atoms;
        let fixity = Fixity::from_name(atoms.name(fixity))
            .ok_or_else(|| expected("fx, fy, xfx, xfy, yfx, xf or yf"))?;
        let operators =
            self.host.ports[port].operators.get_or_insert_with(|| Arc::new(Operators::standard()));
        Arc::make_mut(operators).add(atoms.name(name).to_vec(), fixity, priority);
        Ok(())
    }

    fn write_term(&mut self, number: usize, term: Word, style: Style, wrapped: bool) -> Done {
        let (image, style) = (self.pe.image.clone(), style.limit(self.pe.settings.max_heap));
        let (printer, buffer) = (Printer::new(&image), self.buffer(number)?);
        let start = buffer.len();
        let fits = match wrapped {
            true => printer.write_wrapped(term, style, buffer),
            false => Some(printer.write(term, style, buffer)),
        };
        if fits == Some(true) {
            return Ok(());
        }
        buffer.truncate(start);
        Err(fits.map_or_else(
            || expected("a wrapped term"),
            |_| self.pe.halt(Outcome::Limit(Limit::Heap)),
        ))
    }

    /// Reads more of a line or a term, and tells whether there was any.
    fn read_more(&mut self, number: usize) -> Done<bool> {
        let channel = &self.host.channels[number];
        if channel.unread().len() > MAX_SOURCE_BYTES {
            let detail = format!(
                "{}: a term is longer than the limit of {} MB",
                channel.name,
                MAX_SOURCE_BYTES >> 20
            );
            return Err(Stop::error(FaultKind::System, detail));
        }
        self.refill(number)
    }

    /// The length of the next term's text, with the character after its full stop.
    fn term_length(&mut self, number: usize) -> Done<usize> {
        loop {
            let channel = &mut self.host.channels[number];
            match find_term_end(channel.unread(), channel.scanned) {
                Ok(end) => return Ok(end + usize::from(channel.unread()[end] != b'%')),
                Err(resume) => channel.scanned = resume,
            }
            if !self.read_more(number)? {
                return Ok(self.host.channels[number].unread().len());
            }
        }
    }

    fn read_term(
        &mut self,
        port: usize,
        operators: &Operators,
        result: Word,
        wrapped: bool,
    ) -> Done {
        let number = self.input(port)?;
        let length = self.term_length(number)?;
        let channel = &mut self.host.channels[number];
        let text = &channel.unread()[..length];
        let read = match Reader::new(text, operators).next() {
            None => Ok(self.pe.atom_named("end_of_file")),
            Some(Ok(tree)) => Ok(self.pe.build(tree.root(), wrapped)),
            Some(Err(error)) => {
                let breaks =
                    text[..error.span.start as usize].iter().filter(|&&byte| byte == b'\n').count();
                Err(format!(
                    "{}:{}: syntax error: {}\n",
                    channel.name,
                    channel.lines + breaks as i64 + 1,
                    error.message
                ))
            }
        };
        channel.consume(length);
        match read {
            Ok(term) => {
                let term = if wrapped { self.pe.compound("normal", &[term]) } else { term };
                self.pe.unify_here(result, term);
                Ok(())
            }
            Err(message) => {
                self.host.channels[STDOUT].flush_quietly();
                self.host.channels[STDERR].output.extend(message.bytes());
                self.show(STDERR);
                // The message is tried again, on the next term.
                Err(self.host.ports[port]
                    .error_status
                    .map_or(Stop::Again, |status| self.pe.halt(Outcome::Exit(status))))
            }
        }
    }
}

impl Processor {
    /// The term that was read, or its wrapped form.
    pub fn build(&mut self, term: Term, wrapped: bool) -> Word {
        let mut variables = FxHashMap::default();
        let mut stack = Vec::new();
        for node in term.nodes() {
            let start = stack.len() - node.item.element_count();
            let elements = &stack[start..];
            let (wrapper, word) = match &node.item {
                Item::Variable(name) if wrapped => ("variable", self.string(name)),
                Item::Variable(b"_") => ("variable", self.variable()),
                Item::Variable(name) => {
                    ("variable", *variables.entry(name).or_insert_with(|| self.variable().marked()))
                }
                &Item::Integer(value) => ("integer", Word::integer(value)),
                &Item::Float(value) => ("floating_point", self.float(value)),
                Item::Atom(name) => ("atom", Word::atom(self.image.atoms.intern(name))),
                Item::String(bytes) => ("string", self.string(bytes)),
                Item::Cons => ("list", self.cons(elements[0], elements[1])),
                Item::Vector(_) => ("vector", self.vector(elements)),
                Item::Functor(name, _) => {
                    ("functor", self.functor(self.image.atoms.intern(name), elements))
                }
            };
            stack.truncate(start);
            stack.push(if wrapped { self.compound(wrapper, &[word]) } else { word });
        }
        stack[0]
    }
}
