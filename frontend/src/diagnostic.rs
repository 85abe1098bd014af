//! Errors and warnings, and their rendering.

use std::ops::Range;

use ariadne::{Color, Config, IndexType, ReportKind};
use kl1_syntax::{Source, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    /// An index into the sources that were compiled.
    pub source: usize,
    pub span: Span,
    pub help: Option<String>,
    pub labels: Vec<Label>,
}

/// Another place that bears on a diagnostic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub source: usize,
    pub span: Span,
    pub message: String,
}

impl Diagnostic {
    pub(crate) fn help(&mut self, help: impl Into<String>) {
        self.help = Some(help.into());
    }

    pub(crate) fn label(&mut self, span: Span, message: &str) {
        self.labels.push(Label { source: self.source, span, message: message.into() });
    }
}

/// The diagnostics of one source.
pub(crate) struct Report {
    source: usize,
    diagnostics: Vec<Diagnostic>,
    /// The first name of each term that had a syntax error. The term may have defined a predicate,
    /// so a call of that name is not reported as undefined.
    pub unreadable: Vec<kl1b::Name>,
}

impl Report {
    pub fn new(source: usize) -> Self {
        Self { source, diagnostics: Vec::new(), unreadable: Vec::new() }
    }

    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Error, span, message.into())
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Warning, span, message.into())
    }

    fn add(&mut self, severity: Severity, span: Span, message: String) -> &mut Diagnostic {
        let (source, index) = (self.source, self.diagnostics.len());
        let labels = Vec::new();
        self.diagnostics.push(Diagnostic { severity, message, source, span, help: None, labels });
        &mut self.diagnostics[index]
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|each| each.severity == Severity::Error)
    }

    /// The diagnostics in source order, without the repeats that the alternatives of a guard give.
    pub fn finish(mut self) -> Vec<Diagnostic> {
        let key = |each: &Diagnostic| (each.span.start, each.span.end, each.message.clone());
        self.diagnostics.sort_by_cached_key(key);
        self.diagnostics.dedup();
        self.diagnostics
    }
}

/// A line longer than this is not quoted.
const LONGEST_QUOTED_LINE: usize = 1000;

/// The diagnostics with the lines that they point at. `sources` are those that were compiled.
pub fn render(diagnostics: &[Diagnostic], sources: &[Source], colour: bool) -> String {
    let mut excerpts = Excerpts { sources, texts: sources.iter().map(|_| None).collect() };
    let mut output = Vec::new();
    for diagnostic in diagnostics {
        let start = output.len();
        if excerpts.quote(diagnostic, colour, &mut output).is_none() {
            output.truncate(start);
            output.extend(plain(diagnostic, sources).bytes());
        }
    }
    String::from_utf8_lossy(&output).lines().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

fn plain(diagnostic: &Diagnostic, sources: &[Source]) -> String {
    let mut text = format!("{:?}: {}\n", diagnostic.severity, diagnostic.message);
    if let Some(source) = sources.get(diagnostic.source) {
        text += &format!("   at {}:{}\n", source.name(), source.line(diagnostic.span.start));
    }
    if let Some(help) = &diagnostic.help {
        text += &format!("   Help: {help}\n");
    }
    text
}

struct Excerpts<'a> {
    sources: &'a [Source],
    texts: Vec<Option<ariadne::Source>>,
}

impl Excerpts<'_> {
    /// The part of `span` that is on its first line, if that line can be quoted.
    fn locate(&mut self, source: usize, span: Span) -> Option<(usize, Range<usize>)> {
        let text = ariadne::Cache::fetch(self, &source).ok()?;
        let start = span.start as usize;
        let (line, _, column) = text.get_byte_line(start)?;
        let rest = text.get_line_text(line).filter(|line| line.len() <= LONGEST_QUOTED_LINE)?;
        let rest = rest.get(column..)?.trim_end();
        let length = rest.ceil_char_boundary((span.end as usize).saturating_sub(start));
        Some((source, start..start + length))
    }

    fn quote(&mut self, diagnostic: &Diagnostic, colour: bool, output: &mut Vec<u8>) -> Option<()> {
        let (kind, tint) = match diagnostic.severity {
            Severity::Error => (ReportKind::Error, Color::Red),
            Severity::Warning => (ReportKind::Warning, Color::Yellow),
        };
        let place = self.locate(diagnostic.source, diagnostic.span)?;
        let mut report = ariadne::Report::build(kind, place.clone())
            .with_config(Config::new().with_color(colour).with_index_type(IndexType::Byte))
            .with_message(&diagnostic.message)
            .with_label(ariadne::Label::new(place).with_color(tint).with_message("here"));
        for label in &diagnostic.labels {
            let place = self.locate(label.source, label.span)?;
            report.add_label(
                ariadne::Label::new(place).with_color(Color::Blue).with_message(&label.message),
            );
        }
        if let Some(help) = &diagnostic.help {
            report.set_help(help);
        }
        report.finish().write(self, output).ok()
    }
}

impl ariadne::Cache<usize> for Excerpts<'_> {
    type Storage = String;

    fn fetch(&mut self, &index: &usize) -> Result<&ariadne::Source, impl std::fmt::Debug> {
        match (self.sources.get(index), self.texts.get_mut(index)) {
            (Some(source), Some(text)) => {
                Ok(&*text.get_or_insert_with(|| printable(source.text()).into()))
            }
            _ => Err("no such source"),
        }
    }

    fn display<'a>(&self, &index: &'a usize) -> Option<impl std::fmt::Display + 'a> {
        self.sources.get(index).map(|source| source.name().to_owned())
    }
}

/// The text with `?` for each byte that is not UTF-8 or that would move the cursor, so that every
/// offset and line number stays as it was.
fn printable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\n' | '\t' => text.push(character),
                '\r' => text.push(' '),
                _ if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') => {
                    text.extend(std::iter::repeat_n('?', character.len_utf8()));
                }
                _ => text.push(character),
            }
        }
        text.extend(chunk.invalid().iter().map(|_| '?'));
    }
    text
}
