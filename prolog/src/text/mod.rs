//! The syntax of ISO Prolog, with the strings and the operators of SWI-Prolog.

mod lexer;
mod operators;
mod parser;
pub mod writer;

use std::ops::Range;

pub use lexer::{is_finished, is_symbol, is_word_character, number};
pub use operators::{Class, Operator, Operators};
pub use parser::{Parser, Quotes, Sentence};

#[derive(Clone, Debug)]
pub struct SyntaxError {
    pub span: Range<usize>,
    pub message: String,
}
