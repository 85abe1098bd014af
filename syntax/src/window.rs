//! The tokens of one term, of which only a batch is held, however long the term is.

use crate::SyntaxError;
use crate::lexer::{Lexer, Token};
use crate::source::Span;

/// More tokens than one step of the parser consumes and looks ahead at.
const MARGIN: usize = 8;

/// How many times the lexer is asked for a token in one [`Window::refill`].
pub(crate) const BATCH: usize = 256;

pub(crate) struct Window<'a> {
    pub lexer: Lexer<'a>,
    tokens: Vec<(Token<'a>, Span)>,
    /// The index in `tokens` of the current token.
    position: usize,
    /// Whether the last of `tokens` is the term's full stop, or the end of the text.
    pub has_end: bool,
    /// The term's first lexical error. What caused it is left out of the tokens.
    pub error: Option<SyntaxError>,
}

impl<'a> Window<'a> {
    pub fn new(lexer: Lexer<'a>) -> Self {
        Self { lexer, tokens: Vec::new(), position: 0, has_end: false, error: None }
    }

    pub fn begin_term(&mut self) {
        self.tokens.clear();
        (self.position, self.has_end, self.error) = (0, false, None);
    }

    /// Whether the parser needs a [`Self::refill`] before its next step.
    #[inline]
    pub fn is_low(&self) -> bool {
        !self.has_end && self.tokens.len() < self.position + MARGIN
    }

    /// Drops the tokens that have been consumed, and reads more of the term.
    pub fn refill(&mut self) {
        self.tokens.drain(..std::mem::take(&mut self.position));
        for _ in 0..BATCH {
            match self.lexer.next() {
                // String literals that follow each other are one.
                Ok((Token::String(more), end))
                    if let Some((Token::String(bytes), span)) = self.tokens.last_mut() =>
                {
                    bytes.to_mut().extend_from_slice(&more);
                    *span = span.to(end);
                }
                Ok(token) => {
                    self.has_end = matches!(token.0, Token::FullStop | Token::EndOfText);
                    self.tokens.push(token);
                    if self.has_end {
                        break;
                    }
                }
                Err(error) => _ = self.error.get_or_insert(error),
            }
        }
    }

    /// Consumes every token that is held.
    pub fn skip(&mut self) {
        self.position = self.tokens.len();
    }

    /// The token that is `ahead` of the current one. The term's last token repeats for ever.
    #[inline]
    pub fn at(&self, ahead: usize) -> &(Token<'a>, Span) {
        let last = || &self.tokens[self.tokens.len() - 1];
        self.tokens.get(self.position + ahead).unwrap_or_else(last)
    }

    /// Consumes the current token, and gives its span.
    #[inline]
    pub fn advance(&mut self) -> Span {
        let span = self.at(0).1;
        self.position += 1;
        span
    }

    /// The span of the token before the term's end, which must have been read.
    pub fn before_end(&self) -> Span {
        self.tokens[self.tokens.len() - 2].1
    }
}
