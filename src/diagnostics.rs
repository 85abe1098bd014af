//! What the compiler has to say about the sources.

use std::fmt;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    Error,
    Warning,
}

/// One error or warning.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub help: Option<String>,
    /// The name of the source.
    pub file: String,
    /// From 1.
    pub line: u32,
    /// In bytes of the text as it is read: without a byte-order mark, and with one byte for a line end.
    pub span: Range<usize>,
}

/// Errors, and after them warnings. Displaying them quotes the source lines that they are about.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    list: Vec<kl1_frontend::Diagnostic>,
    sources: Vec<kl1_syntax::Source>,
}

impl Diagnostics {
    pub(crate) fn new(
        mut list: Vec<kl1_frontend::Diagnostic>,
        sources: Vec<kl1_syntax::Source>,
    ) -> Self {
        list.sort_by_key(|each| each.severity != kl1_frontend::Severity::Error);
        if list.is_empty() { Self::default() } else { Self { list, sources } }
    }

    pub(crate) fn followed_by(mut self, later: Self) -> Self {
        let first = self.sources.len();
        self.list.extend(
            later
                .list
                .into_iter()
                .map(|each| kl1_frontend::Diagnostic { source: first + each.source, ..each }),
        );
        self.sources.extend(later.sources);
        self
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Diagnostic> {
        self.list.iter().map(|each| Diagnostic {
            severity: match each.severity {
                kl1_frontend::Severity::Error => Severity::Error,
                kl1_frontend::Severity::Warning => Severity::Warning,
            },
            message: each.message.clone(),
            help: each.help.clone(),
            file: self.sources[each.source].name().into(),
            line: self.sources[each.source].line(each.span.start),
            span: each.span.start as usize..each.span.end as usize,
        })
    }

    /// The diagnostics that `keep` accepts.
    #[must_use]
    pub fn filter(&self, mut keep: impl FnMut(&Diagnostic) -> bool) -> Self {
        let kept = self.list.iter().zip(self.iter()).filter(|(_, each)| keep(each));
        Self::new(kept.map(|(each, _)| each.clone()).collect(), self.sources.clone())
    }

    /// The text for a person to read, with a terminal's colours if asked.
    pub fn render(&self, colour: bool) -> String {
        kl1_frontend::render(&self.list, &self.sources, colour)
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.render(false).trim_end())
    }
}
