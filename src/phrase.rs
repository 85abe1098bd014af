//! Cuts what is typed at a prompt into goals and clauses.

use kl1_syntax::{Operators, Token};

/// One term that has been typed at a prompt.
///
/// ```
/// use kl1::Phrase;
///
/// let clause = Phrase::Clause { text: "p(X) :- X = 1.".into(), predicate: Some("p/1".into()) };
/// let (phrases, rest) = Phrase::split("p(X) :- X = 1. p(Y). p(Z),");
/// assert_eq!((&phrases[..], rest), (&[clause, Phrase::Goals("p(Y).".into())][..], "p(Z),"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phrase {
    /// A text for [`Engine::query`](crate::Engine::query).
    Goals(String),
    /// A term with `:-` after its head, or else `otherwise.` or `alternatively.`.
    Clause {
        text: String,
        /// What it defines, as `name/arity`. `None` if it has no head, or cannot be read.
        predicate: Option<String>,
    },
}

/// What has been seen of one term.
#[derive(Default)]
struct Progress {
    /// The offset of its first token.
    start: Option<usize>,
    end: usize,
    open_brackets: usize,
    is_clause: bool,
    /// Whether it has an error that no further line can mend.
    is_faulty: bool,
    /// Whether the last token is an operator, a comment or a literal that needs more after it.
    is_dangling: bool,
}

impl Phrase {
    /// The finished phrases of `text`, and the unfinished one after them. A clause is finished by its
    /// full stop. Goals need none, unless they end in an operator or within brackets or quotes.
    pub fn split(text: &str) -> (Vec<Self>, &str) {
        let (mut phrases, mut term) = (Vec::new(), Progress::default());
        let operators = Operators::standard();
        let part =
            |start, end| &text[text.floor_char_boundary(start)..text.ceil_char_boundary(end)];
        for token in kl1_syntax::tokens(text.as_bytes()) {
            let span = token.as_ref().map_or_else(|error| error.span, |(_, span)| *span);
            let written = part(span.start as usize, span.end as usize);
            if term.start.is_none() && written == "?-" {
                continue;
            }
            let is_first = term.start.is_none();
            let start = *term.start.get_or_insert(span.start as usize);
            (term.end, term.is_dangling) = (span.end as usize, false);
            match token.map(|(token, _)| token) {
                Ok(Token::FullStop) => {
                    phrases.push(Self::new(part(start, term.end), term.is_clause));
                    term = Progress::default();
                }
                Ok(Token::Punctuation(b'(' | b'[' | b'{')) => term.open_brackets += 1,
                Ok(Token::Punctuation(b')' | b']' | b'}')) => {
                    term.open_brackets = term.open_brackets.saturating_sub(1);
                }
                Ok(Token::Punctuation(_)) => term.is_dangling = true,
                Ok(Token::Name { text: name, quoted: false }) => {
                    term.is_dangling = operators.is_infix(&name);
                    term.is_clause |= match is_first {
                        true => matches!(written, "otherwise" | "alternatively"),
                        false => written == ":-" && term.open_brackets == 0,
                    };
                }
                Ok(_) => {}
                Err(_) if matches!(written, "\"" | "'" | "/*") => term.is_dangling = true,
                Err(_) => term.is_faulty = true,
            }
        }
        match term.start {
            Some(start) if term.is_faulty => {
                phrases.push(Self::new(part(start, text.len()), term.is_clause))
            }
            Some(start) if term.is_clause || term.is_dangling || term.open_brackets > 0 => {
                return (phrases, part(start, text.len()));
            }
            Some(start) => phrases.push(Self::Goals(part(start, term.end).into())),
            None => {}
        }
        (phrases, "")
    }

    fn new(text: &str, is_clause: bool) -> Self {
        if !is_clause {
            return Self::Goals(text.into());
        }
        let modules = kl1_frontend::modules(&kl1_syntax::Source::new("", text));
        let first = modules.iter().flat_map(|module| &module.predicates).next();
        let predicate = first.map(|(name, arity)| format!("{name}/{arity}"));
        Self::Clause { text: text.into(), predicate }
    }
}
