//! Reads and writes KL1 terms. Source files, `.kl1b` files, `gett` and `putt` all use it.
//!
//! ```
//! use kl1_syntax::{Operators, Reader, Style, write};
//!
//! let operators = Operators::standard();
//! let tree = Reader::new(b"f( (1+2)*X, 'a' , [b|[]] ).", &operators).next().unwrap().unwrap();
//! let mut text = Vec::new();
//! write(tree.root(), Style::with(&operators), &mut text);
//! assert_eq!(text, b"f((1+2)*X,a,[b])");
//! ```
//!
//! Text is bytes throughout, and nothing recurses to the depth of a term.

mod blame;
mod characters;
mod encoding;
mod lexer;
mod operators;
mod quote;
mod reader;
mod source;
mod splitter;
mod tokens;
mod tree;
mod window;
mod writer;

pub use encoding::Encoding;
pub use lexer::Token;
pub use operators::{Fixity, Operators};
pub use quote::{write_atom, write_float, write_quoted_atom, write_string};
pub use reader::{MAX_ARGUMENTS, MAX_DEPTH, Reader, SyntaxError};
pub use source::{MAX_SOURCE_BYTES, Source, Span};
pub use splitter::{Cut, Piece, Splitter};
pub use tokens::{left_open, tokens};
pub use tree::{Builder, Item, Node, Term, Tree};
pub use writer::{Shape, Style, Writable, write};
