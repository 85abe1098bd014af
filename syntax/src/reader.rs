//! The operator-precedence parser. It keeps unfinished terms in `frames` rather than recursing, so
//! that a deep term cannot overflow the stack.

use std::borrow::Cow;

use crate::encoding::Backslash;
use crate::lexer::{Lexer, Token};
use crate::{Item, MAX_SOURCE_BYTES, Node, Operators, Piece, Source, Span, Tree};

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
    steps: usize,
}

impl Watch<'_> {
    /// Counts a step, at which the reader holds about `bytes`.
    #[inline]
    fn step(&mut self, bytes: usize) -> Result<(), SyntaxError> {
        self.steps += 1;
        if self.steps.is_multiple_of(4096) && !(self.may_go_on)(bytes) {
            return Err(SyntaxError::new(Span::default(), "reading has been stopped"));
        }
        Ok(())
    }
}

/// Gives the terms of a text in turn. After an error it goes on from the next full stop.
pub struct Reader<'a> {
    lexer: Lexer<'a>,
    operators: &'a Operators,
    /// The places of the integers that did not fit in 60 bits, and were wrapped.
    pub wrapped: Vec<Span>,
    /// The first token of the last term, even one with an error. Empty if that token was not a name.
    pub first_name: Cow<'a, [u8]>,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a [u8], operators: &'a Operators) -> Self {
        let lexer = Lexer { text, offset: 0, backslash: Backslash::Escape };
        Self { lexer, operators, wrapped: Vec::new(), first_name: Cow::default() }
    }

    /// A reader of a source file, which skips a first line that begins with `#!`.
    pub fn of_source(source: &'a Source, operators: &'a Operators) -> Self {
        let mut reader = Self::new(source.text(), operators);
        reader.lexer.backslash = source.backslash;
        if source.text().starts_with(b"#!") {
            reader.lexer.skip_line();
        }
        reader
    }

    /// A reader of a piece of a stream.
    pub fn of_piece(piece: &'a Piece, operators: &'a Operators) -> Self {
        let mut reader = Self::new(piece.text(), operators);
        reader.lexer.backslash = piece.backslash;
        reader
    }

    /// Reads the tokens of one term, up to and including its full stop or the end of the text.
    fn tokens(&mut self, watch: &mut Watch) -> Result<Vec<(Token<'a>, Span)>, SyntaxError> {
        let (mut tokens, mut error) = (Vec::<(Token, Span)>::new(), None);
        while !matches!(tokens.last(), Some((Token::FullStop | Token::EndOfText, _))) {
            watch.step(size_of_val(&tokens[..]))?;
            match self.lexer.next() {
                // String literals that follow each other are one.
                Ok((Token::String(more), end))
                    if let Some((Token::String(bytes), span)) = tokens.last_mut() =>
                {
                    bytes.to_mut().extend_from_slice(&more);
                    *span = span.to(end);
                }
                Ok(token) => tokens.push(token),
                Err(next) => _ = error.get_or_insert(next),
            }
        }
        self.first_name = match &tokens[0].0 {
            Token::Name { text, .. } => text.clone(),
            _ => Cow::default(),
        };
        error.map_or(Ok(tokens), Err)
    }

    /// The next term. While it is a long one, `may_go_on` is told how many bytes the reader holds,
    /// and can end it with an error.
    pub fn next_while(
        &mut self,
        may_go_on: &mut dyn FnMut(usize) -> bool,
    ) -> Option<Result<Tree<'a>, SyntaxError>> {
        let watch = &mut Watch { may_go_on, steps: 0 };
        if self.lexer.text.len() > MAX_SOURCE_BYTES {
            self.lexer = Lexer { text: &[], offset: 0, ..self.lexer };
            let message =
                format!("the text is longer than the limit of {} MB", MAX_SOURCE_BYTES >> 20);
            return Some(Err(SyntaxError::new(Span::default(), message)));
        }
        let tokens = match self.tokens(watch) {
            Ok(tokens) if tokens[0].0 == Token::EndOfText => return None,
            Ok(tokens) => tokens,
            Err(error) => return Some(Err(error)),
        };
        let parser = Parser {
            text: self.lexer.text,
            tokens: &tokens,
            position: 0,
            operators: self.operators,
            wrapped: &mut self.wrapped,
            frames: Vec::new(),
            element_starts: Vec::new(),
            limit: Operators::MAX_PRIORITY,
            tree: Tree::default(),
        };
        Some(parser.parse(watch))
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
    /// A list. The first `outer` of [`Parser::element_starts`] belong to the lists around it.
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

/// The term that was read last, which is the last in the tree.
#[derive(Clone, Copy)]
struct Operand {
    span: Span,
    priority: u16,
}

/// What a step of parsing gives: the term that it completed, or `None` if an operand must come next.
type Step = Result<Option<Operand>, SyntaxError>;

struct Parser<'a, 'b> {
    text: &'a [u8],
    tokens: &'b [(Token<'a>, Span)],
    position: usize,
    operators: &'a Operators,
    wrapped: &'b mut Vec<Span>,
    frames: Vec<Frame<'a>>,
    element_starts: Vec<Span>,
    limit: u16,
    tree: Tree<'a>,
}

impl<'a, 'b> Parser<'a, 'b> {
    fn parse(mut self, watch: &mut Watch) -> Result<Tree<'a>, SyntaxError> {
        // A token gives about one node.
        let bytes = size_of_val(self.tokens) + self.tokens.len() * size_of::<Node>();
        let mut last = None;
        loop {
            watch.step(bytes + size_of_val(&self.frames[..]))?;
            last = match last {
                None => self.operand()?,
                Some(left) if let Some(step) = self.operator_after(left) => step?,
                Some(part) => match self.frames.pop() {
                    Some(frame) => self.resume(frame, part)?,
                    None if *self.peek(0) == Token::FullStop => return Ok(self.tree),
                    None => return Err(self.unexpected("an operator or a full stop")),
                },
            };
        }
    }

    fn at(&self, ahead: usize) -> &'b (Token<'a>, Span) {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> &'b Token<'a> {
        &self.at(ahead).0
    }

    fn advance(&mut self) -> Span {
        let span = self.at(0).1;
        self.position += 1;
        span
    }

    fn eat(&mut self, punctuation: u8) -> Option<Span> {
        (*self.peek(0) == Token::Punctuation(punctuation)).then(|| self.advance())
    }

    /// The name under which the token at `ahead` could be an operator.
    fn name(&self, ahead: usize) -> Option<Cow<'a, [u8]>> {
        match self.peek(ahead) {
            Token::Name { text, .. } => Some(text.clone()),
            Token::Punctuation(b',') => Some(Cow::Borrowed(b",")),
            Token::Punctuation(b'|') => Some(Cow::Borrowed(b"|")),
            _ => None,
        }
    }

    fn has_arguments(&self, ahead: usize) -> bool {
        let (next, span) = self.at(ahead + 1);
        *next == Token::Punctuation(b'(') && span.start == self.at(ahead).1.end
    }

    fn can_start_term(&self, ahead: usize) -> bool {
        match self.peek(ahead) {
            Token::Punctuation(byte) => b"([{".contains(byte),
            token => !matches!(token, Token::FullStop | Token::EndOfText),
        }
    }

    fn finish(&mut self, item: Item<'a>, span: Span, priority: u16) -> Step {
        match item {
            Item::Functor(name, 2) if *name == *b"." => self.tree.push(Item::Cons, span),
            item => self.tree.push(item, span),
        }
        Ok(Some(Operand { span, priority }))
    }

    fn open(&mut self, open: Open<'a>, start: Span, limit: u16) -> Step {
        if self.frames.len() == MAX_DEPTH {
            return Err(SyntaxError::new(
                start,
                format!("terms nest deeper than the limit of {MAX_DEPTH}"),
            ));
        }
        self.frames.push(Frame { open, start, limit: std::mem::replace(&mut self.limit, limit) });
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
        let (token, digits) = (self.peek(0), self.advance());
        let span = sign.unwrap_or(digits).to(digits);
        let item = match *token {
            Token::Float(value) => Item::Float(if sign.is_some() { -value } else { value }),
            Token::Integer { magnitude, overflowed } => {
                let exact = if sign.is_some() { -i128::from(magnitude) } else { magnitude.into() };
                let value = (exact as i64) << (64 - INTEGER_BITS) >> (64 - INTEGER_BITS);
                if overflowed || exact != value.into() {
                    self.wrapped.push(span);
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
            b'[' if *self.peek(0) == Token::Punctuation(b']') => {
                self.after_name(Cow::Borrowed(b"[]"), start)
            }
            b'[' => {
                let list = Open::List { outer: self.element_starts.len(), in_tail: false };
                self.element_starts.push(start);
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
        match self.operators.roles(&name).prefix {
            Some(prefix) if !self.has_arguments(0) && self.operand_follows(prefix.priority) => {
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
        let next = self.name(1).map(|name| self.operators.roles(&name)).unwrap_or_default();
        let could_be_infix = next.infix.is_some() && self.can_start_term(2);
        let could_start =
            next.prefix.is_some_and(|inner| inner.priority <= priority) || self.has_arguments(1);
        self.can_start_term(1) && (!could_be_infix || could_start && priority <= self.limit)
    }

    fn operator_after(&mut self, left: Operand) -> Option<Step> {
        let name = self.name(0)?;
        let roles = self.operators.roles(&name);
        let fits = |operator: &crate::operators::Operator| {
            operator.priority <= self.limit && left.priority <= operator.left()
        };
        match (roles.infix.filter(fits), roles.postfix.filter(fits)) {
            (Some(infix), postfix) if postfix.is_none() || self.can_start_term(1) => {
                self.advance();
                let operator = Open::Operator { name, arity: 2, priority: infix.priority };
                Some(self.open(operator, left.span, infix.right()))
            }
            (_, postfix) => {
                let (priority, end) = (postfix?.priority, self.advance());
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
                Err(SyntaxError::new(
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
            self.element_starts.push(self.at(0).1);
            return self.open(Open::List { outer, in_tail }, start, Operators::ARGUMENT);
        }
        if !in_tail && self.eat(b'|').is_some() {
            return self.open(Open::List { outer, in_tail: true }, start, Operators::ARGUMENT);
        }
        let end = self.close(b']', if in_tail { "`]`" } else { "`,`, `|` or `]`" })?;
        if !in_tail {
            self.tree.push(Item::Atom(Cow::Borrowed(b"[]")), end);
        }
        for element in self.element_starts.drain(outer..).rev() {
            self.tree.push(Item::Cons, element.to(end));
        }
        Ok(Some(Operand { span: start.to(end), priority: 0 }))
    }

    fn close(&mut self, bracket: u8, expected: &str) -> Result<Span, SyntaxError> {
        self.eat(bracket).ok_or_else(|| self.unexpected(expected))
    }

    fn unexpected(&self, expected: &str) -> SyntaxError {
        const LONGEST_SHOWN: usize = 40;
        let (token, span) = self.at(0);
        let text = &self.text[span.start as usize..span.end as usize];
        let text = String::from_utf8_lossy(&text[..text.len().min(LONGEST_SHOWN)]);
        match token {
            Token::EndOfText => {
                let last = self.tokens[self.tokens.len() - 2].1;
                SyntaxError::new(last, format!("the text ends here, without {expected}"))
            }
            Token::Name { text: name, .. } if self.operators.roles(name).infix.is_some() => {
                SyntaxError::new(
                    *span,
                    format!("the priority of `{text}` does not fit here; add parentheses"),
                )
            }
            Token::FullStop => {
                SyntaxError::new(*span, format!("expected {expected}, found a full stop"))
            }
            _ => SyntaxError::new(*span, format!("expected {expected}, found `{text}`")),
        }
    }
}
