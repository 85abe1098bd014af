//! Reading and writing terms: the messages of `klicio`, and `builtin:print`.

use std::sync::Arc;

use kl1_syntax::{Fixity, MAX_SOURCE_BYTES, Operators, Reader, Style};

use super::arguments::{expected, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::stream::{Io, with_io};
use crate::goals::{FaultKind, Outcome};
use crate::io::{STDERR, STDIN, STDOUT};
use crate::term::{Extent, Finding, Owned, Printer, STANDARD_OPERATORS, Term, Walk};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("builtin", "print", "?", |call, arguments| print(call, arguments[0].share(), b"\n"))
        .ordered(),
    builtin("builtin", "print", "?-", |call, arguments| {
        arguments[1] = Term::NIL.into();
        print(call, arguments[0].share(), b"")
    })
    .ordered(),
    builtin("builtin", "putc", "+-", |call, arguments| {
        arguments[1] = Term::NIL.into();
        with_io(call, |io| io.put_byte(STDOUT, arguments[0].share()).map(|()| io.show(STDOUT)))
    })
    .ordered(),
    builtin("builtin", "readint", "-", read_integer).ordered(),
];

/// Shows a term as it is now, without waiting for its variables.
fn print<'c>(call: &mut Call<'c>, term: Term<'c>, ending: &[u8]) -> Done {
    let mut walk = Walk::new(term, Extent::Whole);
    while let Some(finding) = call.continue_walk(&mut walk)? {
        match finding {
            // It has a value, which only has to be fetched.
            Finding::Variable(variable) if call.is_remote_value(variable) => {
                return Err(call.wait_for(variable));
            }
            Finding::Variable(_) => {}
            _ => return Err(type_error("the term is cyclic")),
        }
    }
    with_io(call, |io| {
        // Were it to wait for room, the next `print` could overtake it.
        let was_ending = io.host.set_ending(true);
        let result = io.write_term(STDOUT, term, Style::PLAIN, false);
        io.host.set_ending(was_ending);
        result?;
        io.host.channel(STDOUT).buffer().extend(ending);
        io.show(STDOUT);
        Ok(())
    })
}

/// The integer with which the next line of standard input begins, or 0.
fn read_integer<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    with_io(call, |io| {
        while !io.host.channel(STDIN).unread().contains(&b'\n') && io.read_more(STDIN)? {}
        let channel = io.host.channel(STDIN);
        let line =
            channel.unread().split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let text = String::from_utf8_lossy(line.trim_ascii());
        let digits = text
            .char_indices()
            .take_while(|&(index, each)| each.is_ascii_digit() || index == 0)
            .count();
        arguments[0] =
            Term::integer(text.get(..digits).and_then(|digits| digits.parse().ok()).unwrap_or(0))
                .into();
        channel.consume(line.len());
        Ok(())
    })
}

impl<'c> Io<'_, 'c> {
    pub fn term_message(&mut self, port: usize, name: &[u8], arguments: &[Term<'c>]) -> Done {
        let operators = self.host.port(port).operators.clone();
        let operators = operators.as_deref().unwrap_or(&STANDARD_OPERATORS);
        let mut write = |term, style, wrapped| {
            self.call.complete(term, Extent::Whole)?;
            self.write_term(self.output(port)?, term, style, wrapped)
        };
        match (name, arguments) {
            (b"putt" | b"puttq", &[term]) => write(term, Style::with(operators), false),
            (b"putwt" | b"putwtq", &[term]) => write(term, Style::with(operators), true),
            (b"print", &[term]) => write(term, Style::PLAIN, false),
            (b"gett", &[result]) => self.read_term(port, operators, result, false),
            (b"getwt", &[result]) => self.read_term(port, operators, result, true),
            (b"addop", &[name, fixity, priority]) => {
                let priority = self.call.index_of(priority, Operators::MAX_PRIORITY.into())?;
                self.set_operator(port, name, fixity, priority as u16)
            }
            (b"rmop", &[name, fixity]) => self.set_operator(port, name, fixity, 0),
            (b"on_error", &[status]) => {
                let status = self.call.integer_of(status)?;
                self.host.port_mut(port).error_status = (status < 0).then_some(status as i32);
                Ok(())
            }
            _ => Err(self.unknown_message(name, arguments.len())),
        }
    }

    fn set_operator(
        &mut self,
        port: usize,
        name: Term<'c>,
        fixity: Term<'c>,
        priority: u16,
    ) -> Done {
        let (name, fixity) = (self.call.atom_of(name)?, self.call.atom_of(fixity)?);
        let atoms = &self.call.program().atoms;
        let fixity = Fixity::from_name(atoms.name(fixity))
            .ok_or_else(|| expected("fx, fy, xfx, xfy, yfx, xf or yf"))?;
        let operators = self
            .host
            .port_mut(port)
            .operators
            .get_or_insert_with(|| Arc::new(Operators::standard()));
        Arc::make_mut(operators).add(atoms.name(name).to_vec(), fixity, priority);
        Ok(())
    }

    fn write_term(&mut self, number: usize, term: Term<'c>, style: Style, wrapped: bool) -> Done {
        let (image, style) = (self.call.program(), style.limit(self.call.max_heap_bytes()));
        let (printer, buffer) = (Printer::new(image), self.buffer(number)?);
        let start = buffer.len();
        let fits = match wrapped {
            true => printer.write_wrapped(term, style, buffer),
            false => Some(printer.write(term, style, buffer)),
        };
        if fits == Some(true) {
            return Ok(());
        }
        buffer.truncate(start);
        Err(fits.map_or_else(|| expected("a wrapped term"), |_| Stop::heap_limit()))
    }

    /// Reads more of a line or a term, and tells whether there was any.
    fn read_more(&mut self, number: usize) -> Done<bool> {
        let channel = self.host.channel(number);
        if channel.unread().len() > MAX_SOURCE_BYTES {
            let detail = format!(
                "{}: a term is longer than the limit of {} MB",
                channel.name(),
                MAX_SOURCE_BYTES >> 20
            );
            return Err(Stop::error(FaultKind::System, detail));
        }
        self.refill(number)
    }

    /// The length of the next term's text, with the character after its full stop.
    fn term_length(&mut self, number: usize) -> Done<usize> {
        loop {
            if let Some(length) = self.host.channel(number).term_length() {
                return Ok(length);
            }
            if !self.read_more(number)? {
                return Ok(self.host.channel(number).unread().len());
            }
        }
    }

    fn read_term(
        &mut self,
        port: usize,
        operators: &Operators,
        result: Term<'c>,
        wrapped: bool,
    ) -> Done {
        let number = self.input(port)?;
        let length = self.term_length(number)?;
        let channel = self.host.channel(number);
        let text = &channel.unread()[..length];
        let read = match Reader::new(text, operators).next() {
            None => Ok(self.call.atom_named("end_of_file").into()),
            Some(Ok(tree)) => Ok(self.call.read(tree.root(), wrapped)),
            Some(Err(error)) => {
                let breaks =
                    text[..error.span.start as usize].iter().filter(|&&byte| byte == b'\n').count();
                Err(format!(
                    "{}:{}: syntax error: {}\n",
                    channel.name(),
                    channel.lines() + breaks as i64 + 1,
                    error.message
                ))
            }
        };
        channel.consume(length);
        match read {
            Ok(term) => {
                let term = if wrapped { self.call.compound("normal", [term]) } else { term };
                self.call.unify(result, term);
                Ok(())
            }
            Err(message) => {
                self.host.channel(STDOUT).flush_quietly();
                self.host.channel(STDERR).buffer().extend(message.bytes());
                self.show(STDERR);
                // The message is tried again, on the next term.
                Err(self
                    .host
                    .port(port)
                    .error_status
                    .map_or(Stop::Again, |status| Stop::halt(Outcome::Exit(status))))
            }
        }
    }
}
