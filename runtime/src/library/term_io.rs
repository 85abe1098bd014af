//! Reading and writing terms: the messages of `klicio`, and `builtin:print`.

use kl1_syntax::{Cut, Fixity, MAX_SOURCE_BYTES, Operators, Reader, Style};

use super::arguments::{expected, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::stream::{Io, with_io};
use crate::abi::word::WORD_BYTES;
use crate::goals::{FaultKind, Outcome};
use crate::io::{Measure, STDERR, STDIN, STDOUT};
use crate::term::{Extent, Finding, Owned, Printer, STANDARD_OPERATORS, Term, Walk};

/// The search for the end of a longer term lets other goals run.
const LONG_TERM_BYTES: usize = 1 << 20;
/// A shorter term is written even at the heap's limit, since a collection may yet make room.
const SHORT_TERM_BYTES: usize = 64 << 10;
/// What parsing one term may take for a moment beyond the heap's limit, so that a small
/// limit does not forbid a term that fits in it.
const SCRATCH_BYTES: usize = 16 << 20;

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
        let length = io.piece_length(STDIN, Cut::Line)?;
        let channel = io.host.channel(STDIN);
        let line = channel.piece(length);
        let text = String::from_utf8_lossy(line.text().trim_ascii());
        let digits = text
            .char_indices()
            .take_while(|&(index, each)| each.is_ascii_digit() || index == 0)
            .count();
        arguments[0] =
            Term::integer(text.get(..digits).and_then(|digits| digits.parse().ok()).unwrap_or(0))
                .into();
        channel.consume_piece(length);
        Ok(())
    })
}

impl<'c> Io<'_, 'c> {
    pub fn term_message(&mut self, port: usize, name: &[u8], arguments: &[Term<'c>]) -> Done {
        let operators = match name {
            // A second reference to the table would have it copied for each change.
            b"addop" | b"rmop" => None,
            _ => self.host.port(port).operators(),
        };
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
        let account = self.host.account().clone();
        self.host.port_mut(port).set_operator(atoms.name(name), fixity, priority, &account);
        Ok(())
    }

    fn write_term(&mut self, number: usize, term: Term<'c>, style: Style, wrapped: bool) -> Done {
        let start = self.buffer(number)?.len();
        let (call, channel) = (&*self.call, self.host.channel(number));
        let is_in_time = || call.reached_limit().is_none();
        let style = style.limit(call.room().max(SHORT_TERM_BYTES)).watched(&is_in_time);
        let (printer, buffer) = (Printer::new(call.program()), channel.buffer());
        let fits = match wrapped {
            true => printer.write_wrapped(term, style, buffer),
            false => Some(printer.write(term, style, buffer)),
        };
        let length = buffer.len() - start;
        if fits != Some(true) {
            buffer.truncate(start);
        }
        channel.count_output();
        self.call.charge(length);
        match fits {
            Some(true) => Ok(()),
            Some(false) => Err(self.stop_at_limit()),
            None => Err(expected("a wrapped term")),
        }
    }

    /// Ends the run, after work that was given up for lack of time or else of memory.
    fn stop_at_limit(&self) -> Stop {
        self.call
            .reached_limit()
            .map_or_else(Stop::heap_limit, |limit| Stop::halt(Outcome::Limit(limit)))
    }

    /// The length of the next term or line, once all of it has been read.
    fn piece_length(&mut self, number: usize, cut: Cut) -> Done<usize> {
        let mut is_complete = false;
        loop {
            let channel = self.host.channel(number);
            let (measure, unread) = (channel.measure(cut, is_complete), channel.unread().len());
            match measure {
                Measure::Length(length) => return Ok(length),
                Measure::NeedsInput if unread > MAX_SOURCE_BYTES => {
                    let (name, limit) = (channel.name(), MAX_SOURCE_BYTES >> 20);
                    let detail = format!("{name}: a term is longer than the limit of {limit} MB");
                    return Err(Stop::error(FaultKind::System, detail));
                }
                Measure::NeedsInput => is_complete = !self.refill(number)?,
                Measure::Unfinished => self.call.charge(unread / WORD_BYTES),
            }
            // A terminal tells of its end only once, so that must not be forgotten by giving way.
            let may_give_way = unread > LONG_TERM_BYTES && !is_complete;
            if may_give_way && self.call.is_slice_over() {
                return Err(Stop::Again);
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
        let length = self.piece_length(number, Cut::Term)?;
        self.call.charge(length);
        let (room, is_in_time) =
            (self.call.room().saturating_add(SCRATCH_BYTES), self.call.timekeeper());
        let channel = self.host.channel(number);
        let (piece, mut may_go_on) = (channel.piece(length), true);
        let tree = Reader::of_piece(&piece, operators).next_while(&mut |bytes| {
            may_go_on = bytes <= room && is_in_time();
            may_go_on
        });
        let read = match tree {
            None => Ok(Some(self.call.atom_named("end_of_file").into())),
            Some(Ok(tree)) => Ok(self.call.read_while(tree.root(), wrapped, &is_in_time)),
            Some(Err(_)) if !may_go_on => Ok(None),
            Some(Err(error)) => {
                let (name, line) = (channel.name(), piece.line(error.span.start));
                Err(format!("{name}:{line}: syntax error: {}\n", error.message))
            }
        };
        match read {
            Ok(Some(term)) => {
                channel.consume_piece(length);
                let term = if wrapped { self.call.compound("normal", [term]) } else { term };
                self.call.unify(result, term);
                Ok(())
            }
            Ok(None) => Err(self.stop_at_limit()),
            Err(message) => {
                self.buffer(STDERR)?.extend(message.bytes());
                self.show(STDERR);
                self.host.channel(number).consume_piece(length);
                // The message is tried again, on the next term.
                let status = self.host.port(port).error_status;
                Err(status.map_or(Stop::Again, |status| Stop::halt(Outcome::Exit(status))))
            }
        }
    }
}
