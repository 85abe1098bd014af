//! A source file and positions in it.

use std::borrow::Cow;

use crate::Encoding;
use crate::characters::Charset;
use crate::encoding::Backslash;

/// The largest file, or term for `gett`, that is read.
pub const MAX_SOURCE_BYTES: usize = 256 << 20;

/// A range of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: u32, end: u32) -> Self {
        Self { start, end }
    }

    /// The span from the start of this one to the end of `last`.
    #[must_use]
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }
}

/// The text of a file, with every line end a line feed.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: Vec<u8>,
    line_starts: Vec<u32>,
    pub(crate) backslash: Backslash,
    pub(crate) charset: Option<Charset>,
}

impl Source {
    pub fn new(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self::with_encoding(name, bytes, Encoding::Auto)
    }

    pub fn with_encoding(
        name: impl Into<String>,
        bytes: impl Into<Vec<u8>>,
        encoding: Encoding,
    ) -> Self {
        let bytes = bytes.into();
        let text = match encoding.decode(&bytes) {
            Cow::Borrowed(text) if text.len() == bytes.len() => bytes,
            text => text.into_owned(),
        };
        let read = &text[..text.len().min(MAX_SOURCE_BYTES)];
        let line_starts = memchr::memchr_iter(b'\n', read).map(|end| end as u32 + 1).collect();
        let (backslash, charset) = (encoding.backslash(&text), encoding.charset());
        Self { name: name.into(), backslash, charset, text, line_starts }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// The text of a line, counted from 1.
    pub fn line_text(&self, line: u32) -> Option<&[u8]> {
        let start = match line.checked_sub(2) {
            Some(index) => *self.line_starts.get(index as usize)?,
            None => 0,
        };
        self.text[start as usize..].split(|&byte| byte == b'\n').next()
    }

    /// The line, from 1, that holds the byte at `offset`.
    pub fn line(&self, offset: u32) -> u32 {
        self.line_starts.partition_point(|&start| start <= offset) as u32 + 1
    }
}
