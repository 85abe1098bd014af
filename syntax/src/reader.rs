//! The operator-precedence parser. It keeps unfinished terms in `frames` rather than recursing, so
//! that a deep term cannot overflow the stack.

use std::borrow::Cow;

use crate::blame::blame;
use crate::encoding::Backslash;
use crate::lexer::{Lexer, Token};
use crate::operators::Roles;
use crate::window::{BATCH, Window};
use crate::{Builder, Item, MAX_SOURCE_BYTES, Node, Operators, Piece, Source, Span, Tree};

/// The deepest that terms may nest. The elements of a list are not nested in one another.
pub const MAX_DEPTH: usize = 1_000_000;
/// The most arguments of a functor structure, or elements of a vector, in text.
pub const MAX_ARGUMENTS: u32 = 65_535;

const INTEGER_BITS: u32 = 60;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    pub span: Span,
    pub message: String,
}

impl SyntaxError {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into() }
    }
}

/// Asks the caller now and then whether to go on with a long term.
struct Watch<'w> {
    may_go_on: &'w mut dyn FnMut(usize) -> bool,
    /// How many steps remain until the next question.
    countdown: usize,
}

impl Watch<'_> {
    const INTERVAL: usize = 4096;

    /// Counts `steps`, after which the reader holds about `bytes`.
    #[inline]
    fn count(&mut self, steps: usize, bytes: impl FnOnce() -> usize) -> Result<(), Failure> {
        self.countdown = self.countdown.saturating_sub(steps);
        if self.countdown == 0 {
            self.countdown = Self::INTERVAL;
            if !(self.may_go_on)(bytes()) {
                return Err(Failure::Stopped);
            }
        }
        Ok(())
    }
}

/// Why a term was not read.
enum Failure {
    /// The [`Watch`] was told not to go on.
    Stopped,
    /// The error is boxed so that the result of a step stays small.
    Syntax(Box<SyntaxError>),
}

impl Failure {
    #[cold]
    fn at(span: Span, message: String) -> Self {
        Self::Syntax(Box::new(SyntaxError { span, message }))
    }
}

/// Gives the terms of a text in turn. After an error it goes on from the next full stop.
pub struct Reader<'a> {
    tokens: Window<'a>,
    operators: &'a Operators,
    /// The roles of `,`, which is too frequent to look up each time.
    comma: Roles,
    /// The offset from which the last term was read.
    term_start: usize,
    frames: Vec<Frame<'a>>,
    /// Where each element of the unfinished lists starts.
    element_starts: Vec<u32>,
    /// The places of the integers that did not fit in 60 bits, and were wrapped.
    pub wrapped: Vec<Span>,
    /// The first token of the last term, even one with an error. Empty if that token was not a name.
    pub first_name: Cow<'a, [u8]>,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a [u8], operators: &'a Operators) -> Self {
        let lexer = Lexer::new(text, Backslash::Escape);
        Self {
            tokens: Window::new(lexer),
            operators,
            comma: operators.roles(b","),
            term_start: 0,
            frames: Vec::new(),
            element_starts: Vec::new(),
            wrapped: Vec::new(),
            first_name: Cow::default(),
        }
    }

    /// A reader of a source file, which skips a first line that begins with `#!`.
    pub fn of_source(source: &'a Source, operators: &'a Operators) -> Self {
        let mut reader = Self::new(source.text(), operators);
        reader.tokens.lexer.backslash = source.backslash;
        reader.tokens.lexer.charset = source.charset;
        reader.tokens.lexer.unknown_escapes = Some(Vec::new());
        if source.text().starts_with(b"#!") {
            reader.tokens.lexer.skip_line();
        }
        reader
    }

    /// A reader of a piece of a stream.
    pub fn of_piece(piece: &'a Piece, operators: &'a Operators) -> Self {
        let mut reader = Self::new(piece.text(), operators);
        reader.tokens.lexer.backslash = piece.backslash;
        reader
    }

    /// How many bytes of the text have been read.
    pub fn offset(&self) -> u32 {
        self.tokens.lexer.offset as u32
    }

    /// Takes the places in a source file, so far, of each backslash that escapes nothing and of the
    /// byte after it. Those in terms with errors are left out.
    pub fn take_unknown_escapes(&mut self) -> Vec<Span> {
        self.tokens.lexer.unknown_escapes.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Traces `error`, which the last term gave, to its likeliest causes in a text of clauses, such as
    /// a missing quote or full stop. Reading then goes on from where the next clause seems to begin.
    pub fn explain(&mut self, error: SyntaxError) -> Vec<SyntaxError> {
        let (lexer, start) = (&mut self.tokens.lexer, self.term_start);
        if start >= lexer.text.len() {
            return vec![error];
        }
        let again = Lexer { offset: start, stray: None, unknown_escapes: None, ..*lexer };
        let blame = blame(again, error);
        lexer.offset = blame.resume.unwrap_or(lexer.offset);
        self.wrapped.truncate(self.wrapped.partition_point(|span| (span.start as usize) < start));
        blame.errors
    }

    /// The next term. While it is a long one, `may_go_on` is told how many bytes the reader holds,
    /// and can end it with an error.
    pub fn next_while(
        &mut self,
        may_go_on: &mut dyn FnMut(usize) -> bool,
    ) -> Option<Result<Tree<'a>, SyntaxError>> {
        let mut tree = Tree::default();
        Some(self.read(&mut tree, may_go_on)?.map(|()| tree))
    }

    /// Gives the next term to `builder`, and makes no [`Tree`]. After an error the builder has
    /// received some parts of the term.
    pub fn next_into(&mut self, builder: &mut impl Builder<'a>) -> Option<Result<(), SyntaxError>> {
        self.read(builder, &mut |_| true)
    }

    fn read(
        &mut self,
        builder: &mut impl Builder<'a>,
        may_go_on: &mut dyn FnMut(usize) -> bool,
    ) -> Option<Result<(), SyntaxError>> {
        let lexer = &mut self.tokens.lexer;
        if lexer.text.len() > MAX_SOURCE_BYTES {
            (lexer.text, lexer.offset) = (&[], 0);
            let message =
                format!("the text is longer than the limit of {} MB", MAX_SOURCE_BYTES >> 20);
            return Some(Err(SyntaxError::new(Span::default(), message)));
        }
        self.term_start = lexer.offset;
        let escapes_before = lexer.unknown_escapes.as_ref().map_or(0, Vec::len);
        self.tokens.begin_term();
        self.frames.clear();
        self.element_starts.clear();
        let wrapped_before = self.wrapped.len();
        let watch = Watch { may_go_on, countdown: Watch::INTERVAL };
        let limit = Operators::MAX_PRIORITY;
        let outcome = Parser { reader: self, builder, watch, node_count: 0, limit }.term();
        if let Some(escapes) = &mut self.tokens.lexer.unknown_escapes
            && (outcome.is_err() || self.tokens.error.is_some())
        {
            escapes.truncate(escapes_before);
        }
        // A lexical error anywhere in the term is the likely cause of whatever the parser found.
        match (outcome, self.tokens.error.take()) {
            (Err(Failure::Stopped), _) => {
                Some(Err(SyntaxError::new(Span::default(), "reading has been stopped")))
            }
            (_, Some(error)) => {
                self.wrapped.truncate(wrapped_before);
                Some(Err(error))
            }
            (Err(Failure::Syntax(error)), None) => Some(Err(*error)),
            (Ok(has_term), None) => has_term.then_some(Ok(())),
        }
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Tree<'a>, SyntaxError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_while(&mut |_| true)
    }
}

/// An unfinished term, whose next operand, argument or element is being read.
enum Open<'a> {
    Operator {
        name: Cow<'a, [u8]>,
        arity: u32,
        priority: u16,
    },
    Parentheses,
    Arguments(Cow<'a, [u8]>, u32),
    Vector(u32),
    /// A list. The first `outer` of [`Reader::element_starts`] belong to the lists around it.
    List {
        outer: usize,
        in_tail: bool,
    },
}

struct Frame<'a> {
    open: Open<'a>,
    start: Span,
    /// The highest priority that is allowed where the term stands.
    limit: u16,
}

/// The term that was read last, which is the last that the builder received.
#[derive(Clone, Copy)]
struct Operand {
    span: Span,
    priority: u16,
}

/// What a step of parsing gives: the term that it completed, or `None` if an operand must come next.
type Step = Result<Option<Operand>, Failure>;

/// The reading of one term.
struct Parser<'a, 'b, B> {
    reader: &'b mut Reader<'a>,
    builder: &'b mut B,
    watch: Watch<'b>,
    /// How many parts the builder has received.
    node_count: usize,
    /// The highest priority that the term being read may have.
    limit: u16,
}

impl<'a, B: Builder<'a>> Parser<'a, '_, B> {
    /// Reads up to and including a full stop, and tells whether the text had another term.
    fn term(&mut self) -> Result<bool, Failure> {
        self.look_ahead()?;
        self.reader.first_name = match self.peek(0) {
            Token::Name { text, .. } => text.clone(),
            _ => Cow::default(),
        };
        if matches!(self.peek(0), Token::EndOfText) {
            return Ok(false);
        }
        let outcome = self.parse();
        if let Err(Failure::Syntax(_)) = outcome {
            while !self.reader.tokens.has_end {
                self.reader.tokens.skip();
                self.look_ahead()?;
            }
        }
        outcome.map(|()| true)
    }

    fn parse(&mut self) -> Result<(), Failure> {
        let mut last = None;
        loop {
            self.count_steps(1)?;
            self.look_ahead()?;
            last = match last {
                None => self.operand()?,
                Some(left) if let Some(step) = self.operator_after(left) => step?,
                Some(part) => match self.reader.frames.pop() {
                    Some(frame) => self.resume(frame, part)?,
                    None if matches!(self.peek(0), Token::FullStop) => return Ok(()),
                    None => return Err(self.unexpected("an operator or a full stop")),
                },
            };
        }
    }

    /// Reads the tokens that the next step may look at.
    #[inline]
    fn look_ahead(&mut self) -> Result<(), Failure> {
        while self.reader.tokens.is_low() {
            self.count_steps(BATCH)?;
            self.reader.tokens.refill();
        }
        Ok(())
    }

    #[inline]
    fn count_steps(&mut self, steps: usize) -> Result<(), Failure> {
        self.watch.count(steps, || {
            // Each element of an unfinished list is still to get its cell.
            let nodes = self.node_count + self.reader.element_starts.len();
            nodes * size_of::<Node>() + size_of_val(&self.reader.frames[..])
        })
    }

    fn at(&self, ahead: usize) -> &(Token<'a>, Span) {
        self.reader.tokens.at(ahead)
    }

    fn peek(&self, ahead: usize) -> &Token<'a> {
        &self.at(ahead).0
    }

    fn advance(&mut self) -> Span {
        self.reader.tokens.advance()
    }

    fn is_punctuation(&self, ahead: usize, wanted: u8) -> bool {
        matches!(*self.peek(ahead), Token::Punctuation(byte) if byte == wanted)
    }

    fn eat(&mut self, punctuation: u8) -> Option<Span> {
        self.is_punctuation(0, punctuation).then(|| self.advance())
    }

    /// The operators that the token at `ahead` stands for, if it is of a kind that can be one.
    fn roles(&self, ahead: usize) -> Option<Roles> {
        match self.peek(ahead) {
            Token::Name { text, .. } => Some(self.reader.operators.roles(text)),
            Token::Punctuation(b',') => Some(self.reader.comma),
            Token::Punctuation(b'|') => Some(self.reader.operators.roles(b"|")),
            _ => None,
        }
    }

    /// Consumes a token that has [`Self::roles`], and gives its name and its span.
    fn take_operator(&mut self) -> (Cow<'a, [u8]>, Span) {
        let name = match self.peek(0) {
            Token::Name { text, .. } => text.clone(),
            Token::Punctuation(b',') => Cow::Borrowed(&b","[..]),
            _ => Cow::Borrowed(&b"|"[..]),
        };
        (name, self.advance())
    }

    fn has_arguments(&self, ahead: usize) -> bool {
        self.is_punctuation(ahead + 1, b'(') && self.at(ahead + 1).1.start == self.at(ahead).1.end
    }

    fn can_start_term(&self, ahead: usize) -> bool {
        match self.peek(ahead) {
            Token::Punctuation(byte) => matches!(byte, b'(' | b'[' | b'{'),
            token => !matches!(token, Token::FullStop | Token::EndOfText),
        }
    }

    fn push(&mut self, item: Item<'a>, span: Span) {
        self.node_count += 1;
        self.builder.push(item, span);
    }

    #[inline]
    fn finish(&mut self, item: Item<'a>, span: Span, priority: u16) -> Step {
        match item {
            Item::Functor(name, 2) if *name == *b"." => self.push(Item::Cons, span),
            item => self.push(item, span),
        }
        Ok(Some(Operand { span, priority }))
    }

    #[inline]
    fn open(&mut self, open: Open<'a>, start: Span, limit: u16) -> Step {
        if self.reader.frames.len() == MAX_DEPTH {
            return Err(Failure::at(
                start,
                format!("terms nest deeper than the limit of {MAX_DEPTH}"),
            ));
        }
        self.reader.frames.push(Frame {
            open,
            start,
            limit: std::mem::replace(&mut self.limit, limit),
        });
        Ok(None)
    }

    fn operand(&mut self) -> Step {
        let item = match self.peek(0) {
            Token::Integer { .. } | Token::Float(_) => return self.number(None),
            Token::Name { text, quoted: false }
                if **text == *b"-"
                    && matches!(self.peek(1), Token::Integer { .. } | Token::Float(_)) =>
            {
                let sign = self.advance();
                return self.number(Some(sign));
            }
            Token::Name { text, .. } => return self.named(text.clone()),
            Token::Punctuation(b'|') if self.has_arguments(0) || !self.can_start_term(1) => {
                return self.named(Cow::Borrowed(b"|"));
            }
            &Token::Punctuation(bracket @ (b'(' | b'[' | b'{')) => return self.bracketed(bracket),
            Token::Variable(name) => Item::Variable(name),
            Token::String(bytes) => Item::String(bytes.clone()),
            _ => return Err(self.unexpected("a term")),
        };
        let span = self.advance();
        self.finish(item, span, 0)
    }

    fn number(&mut self, sign: Option<Span>) -> Step {
        let (token, digits) = self.at(0).clone();
        self.advance();
        let span = sign.unwrap_or(digits).to(digits);
        let item = match token {
            Token::Float(value) => Item::Float(if sign.is_some() { -value } else { value }),
            Token::Integer { magnitude, overflowed } => {
                let exact = if sign.is_some() { -i128::from(magnitude) } else { magnitude.into() };
                let value = (exact as i64) << (64 - INTEGER_BITS) >> (64 - INTEGER_BITS);
                if overflowed || exact != value.into() {
                    self.reader.wrapped.push(span);
                }
                Item::Integer(value)
            }
            _ => return Err(self.unexpected("a number")),
        };
        self.finish(item, span, 0)
    }

    fn bracketed(&mut self, bracket: u8) -> Step {
        let start = self.advance();
        match bracket {
            b'(' => self.open(Open::Parentheses, start, Operators::MAX_PRIORITY),
            b'[' if self.is_punctuation(0, b']') => self.after_name(Cow::Borrowed(b"[]"), start),
            b'[' => {
                let list = Open::List { outer: self.reader.element_starts.len(), in_tail: false };
                self.reader.element_starts.push(start.start);
                self.open(list, start, Operators::ARGUMENT)
            }
            _ => match self.eat(b'}') {
                Some(end) => self.finish(Item::Vector(0), start.to(end), 0),
                None => self.open(Open::Vector(1), start, Operators::ARGUMENT),
            },
        }
    }

    fn named(&mut self, name: Cow<'a, [u8]>) -> Step {
        let start = self.at(0).1;
        let prefix = match self.has_arguments(0) {
            true => None,
            false => self.reader.operators.roles(&name).prefix,
        };
        match prefix {
            Some(prefix) if self.operand_follows(prefix.priority) => {
                self.advance();
                // A prefix operator is accepted even if its priority is too high here, as in `2 * -X`.
                let priority = prefix.priority.min(self.limit);
                self.open(
                    Open::Operator { name, arity: 1, priority },
                    start,
                    prefix.right().min(priority),
                )
            }
            _ => self.after_name(name, start),
        }
    }

    /// Reads an atom or opens a functor structure. The current token is the last of its name.
    fn after_name(&mut self, name: Cow<'a, [u8]>, start: Span) -> Step {
        let (has_arguments, end) = (self.has_arguments(0), self.advance());
        if !has_arguments {
            return self.finish(Item::Atom(name), start.to(end), 0);
        }
        self.advance();
        self.open(Open::Arguments(name, 1), start, Operators::ARGUMENT)
    }

    /// Whether the current token is a prefix operator, rather than the left operand of the next.
    fn operand_follows(&self, priority: u16) -> bool {
        let next = self.roles(1).unwrap_or_default();
        let could_be_infix = next.infix.is_some() && self.can_start_term(2);
        let could_start =
            next.prefix.is_some_and(|inner| inner.priority <= priority) || self.has_arguments(1);
        self.can_start_term(1) && (!could_be_infix || could_start && priority <= self.limit)
    }

    fn operator_after(&mut self, left: Operand) -> Option<Step> {
        let roles = self.roles(0)?;
        let fits = |operator: &crate::operators::Operator| {
            operator.priority <= self.limit && left.priority <= operator.left()
        };
        match (roles.infix.filter(fits), roles.postfix.filter(fits)) {
            (Some(infix), postfix) if postfix.is_none() || self.can_start_term(1) => {
                let (name, _) = self.take_operator();
                let operator = Open::Operator { name, arity: 2, priority: infix.priority };
                Some(self.open(operator, left.span, infix.right()))
            }
            (_, postfix) => {
                let (priority, (name, end)) = (postfix?.priority, self.take_operator());
                Some(self.finish(Item::Functor(name, 1), left.span.to(end), priority))
            }
        }
    }

    /// Goes on with the term in `frame`, of which `part` has just been read.
    fn resume(&mut self, Frame { open, start, limit }: Frame<'a>, part: Operand) -> Step {
        self.limit = limit;
        match open {
            Open::Operator { name, arity, priority } => {
                self.finish(Item::Functor(name, arity), start.to(part.span), priority)
            }
            Open::Parentheses => {
                let end = self.close(b')', "an operator or `)`")?;
                Ok(Some(Operand { span: start.to(end), priority: 0 }))
            }
            Open::Arguments(_, MAX_ARGUMENTS) | Open::Vector(MAX_ARGUMENTS)
                if self.eat(b',').is_some() =>
            {
                Err(Failure::at(
                    start,
                    format!("this has more elements than the limit of {MAX_ARGUMENTS}"),
                ))
            }
            Open::Arguments(name, count) if self.eat(b',').is_some() => {
                self.open(Open::Arguments(name, count + 1), start, Operators::ARGUMENT)
            }
            Open::Arguments(name, count) => {
                let end = self.close(b')', "`,` or `)`")?;
                self.finish(Item::Functor(name, count), start.to(end), 0)
            }
            Open::Vector(count) if self.eat(b',').is_some() => {
                self.open(Open::Vector(count + 1), start, Operators::ARGUMENT)
            }
            Open::Vector(count) => {
                let end = self.close(b'}', "`,` or `}`")?;
                self.finish(Item::Vector(count), start.to(end), 0)
            }
            Open::List { outer, in_tail } => self.resume_list(outer, in_tail, start),
        }
    }

    fn resume_list(&mut self, outer: usize, in_tail: bool, start: Span) -> Step {
        if !in_tail && self.eat(b',').is_some() {
            let element = self.at(0).1;
            self.reader.element_starts.push(element.start);
            return self.open(Open::List { outer, in_tail }, start, Operators::ARGUMENT);
        }
        if !in_tail && self.eat(b'|').is_some() {
            return self.open(Open::List { outer, in_tail: true }, start, Operators::ARGUMENT);
        }
        let end = self.close(b']', if in_tail { "`]`" } else { "`,`, `|` or `]`" })?;
        if !in_tail {
            self.push(Item::Atom(Cow::Borrowed(b"[]")), end);
        }
        for element in self.reader.element_starts.drain(outer..).rev() {
            self.node_count += 1;
            self.builder.push(Item::Cons, Span::new(element, end.end));
        }
        Ok(Some(Operand { span: start.to(end), priority: 0 }))
    }

    fn close(&mut self, bracket: u8, expected: &str) -> Result<Span, Failure> {
        self.eat(bracket).ok_or_else(|| self.unexpected(expected))
    }

    fn unexpected(&self, expected: &str) -> Failure {
        const LONGEST_SHOWN: usize = 40;
        let (token, span) = self.at(0);
        let text = &self.reader.tokens.lexer.text[span.start as usize..span.end as usize];
        let text = String::from_utf8_lossy(&text[..text.len().min(LONGEST_SHOWN)]);
        match token {
            Token::EndOfText => {
                let last = self.reader.tokens.before_end();
                Failure::at(last, format!("the text ends here, without {expected}"))
            }
            Token::Name { text: name, .. } if self.reader.operators.roles(name).infix.is_some() => {
                Failure::at(
                    *span,
                    format!("the priority of `{text}` does not fit here; add parentheses"),
                )
            }
            Token::FullStop => {
                Failure::at(*span, format!("expected {expected}, found a full stop"))
            }
            _ => Failure::at(*span, format!("expected {expected}, found `{text}`")),
        }
    }
}
