//! The lexer on its own, for a program that wants tokens and not terms.

use crate::encoding::Backslash;
use crate::lexer::Lexer;
use crate::{Span, SyntaxError, Token};

/// The tokens of `text`, without [`Token::EndOfText`]. They go on after an error.
pub fn tokens(text: &[u8]) -> impl Iterator<Item = Result<(Token<'_>, Span), SyntaxError>> {
    let mut lexer = Lexer::new(text, Backslash::Escape);
    std::iter::from_fn(move || {
        Some(lexer.next()).filter(|token| !matches!(token, Ok((Token::EndOfText, _))))
    })
}

/// Tells what is unfinished after `text`, which ends in a dot and one layout character. That is
/// `None` if the dot is a full stop, and otherwise what to put in place of `text` before more of it,
/// so that a long term is read only once: the opening of a comment, a quote, or nothing.
///
/// ```
/// use kl1_syntax::left_open;
///
/// assert_eq!(left_open(b"f(x). "), None);
/// assert_eq!(left_open(b"f(\"x. "), Some("\""));
/// assert_eq!(left_open(b"X =.. "), Some(""));
/// ```
pub fn left_open(text: &[u8]) -> Option<&'static str> {
    // A probe after the text is a token unless a comment or a quote swallows it.
    let probed = [text, b"!"].concat();
    let (mut is_stopped, mut open) = (false, "%");
    for token in tokens(&probed) {
        match token {
            Ok((Token::FullStop, span)) => is_stopped = span.end as usize + 1 == text.len(),
            Ok((_, span)) if span.start as usize == text.len() => open = "",
            Ok(_) => {}
            Err(SyntaxError { span, .. }) => {
                let faulty = &probed[span.start as usize..span.end as usize];
                let opening = ["\"", "'", "/*"].into_iter().find(|each| each.as_bytes() == faulty);
                open = opening.unwrap_or(open);
            }
        }
    }
    (!is_stopped).then_some(open)
}
