//! Prolog sources: their translation as they are loaded, and the solutions of a goal for a host.

use kl1_frontend::{Diagnostic, Linkage, Severity};
use kl1_prolog::{Entry, Translation};
use kl1_syntax::{Source, Span};
use serde::de::DeserializeOwned;

use crate::loader::{Outside, link};
use crate::{Diagnostics, Engine, Error, Exception, ExceptionKind, Input, Output, Value};

/// The name of the source that [`crate::Source::prolog_goal`] makes.
pub(crate) const GOAL_NAME: &str = "--goal";
/// The end of the name of a translation.
const TRANSLATED: &str = " (translated)";
/// The module through which KL1 calls Prolog.
const SERVER: &str = "prolog";

pub(crate) fn is_prolog(source: &Source) -> bool {
    source.name() == GOAL_NAME || source.name().to_ascii_lowercase().ends_with(".pl")
}

pub(crate) fn is_translation(source: &Source) -> bool {
    source.name().ends_with(TRANSLATED)
}

/// The text of a source, in which a `?` stands for each byte that is no UTF-8.
pub(crate) fn text_of(source: &Source) -> String {
    let chunk =
        |chunk: std::str::Utf8Chunk| chunk.valid().to_owned() + &"?".repeat(chunk.invalid().len());
    source.text().utf8_chunks().map(chunk).collect()
}

pub(crate) fn converted(each: kl1_prolog::Diagnostic) -> Diagnostic {
    let kl1_prolog::Diagnostic { is_error, message, help, source, span } = each;
    let severity = if is_error { Severity::Error } else { Severity::Warning };
    Diagnostic {
        severity,
        message,
        source,
        span: Span::new(span.start as u32, span.end as u32),
        help,
        labels: Vec::new(),
    }
}

/// All Prolog sources of an engine, which are one program.
#[derive(Clone, Default)]
pub(crate) struct Prolog {
    pub sources: Vec<Source>,
}

impl Prolog {
    fn texts(&self) -> Vec<String> {
        self.sources.iter().map(text_of).collect()
    }

    /// What it defines, as `name/arity`.
    pub fn predicates(&self) -> Vec<String> {
        if self.sources.is_empty() { Vec::new() } else { kl1_prolog::predicates(&self.texts()) }
    }

    /// Adds sources, and gives what there is to say of those, with indices into all.
    pub fn add(&mut self, sources: Vec<Source>) -> Vec<Diagnostic> {
        let first = self.sources.len();
        self.sources.extend(sources);
        let mut found = kl1_prolog::check(&self.texts());
        found.retain(|each| each.is_error || each.source >= first);
        for (source, file) in self.sources.iter().enumerate().skip(first) {
            if let Err(error) = std::str::from_utf8(file.text()) {
                let (message, at) = (
                    "this is not UTF-8, and such bytes are read as `?`".into(),
                    error.valid_up_to(),
                );
                found.push(kl1_prolog::Diagnostic {
                    is_error: false,
                    message,
                    help: None,
                    source,
                    span: at..at + 1,
                });
            }
        }
        found.into_iter().map(converted).collect()
    }

    /// `goal` is the source of the entry's goal, if it has one.
    fn translate(
        &self,
        entry: Entry,
        goal: Option<&Source>,
        module: &str,
    ) -> Result<(Source, Vec<String>), Error> {
        match kl1_prolog::translate(&self.texts(), entry, module) {
            Ok(Translation { text, variables }) => {
                let name = self.sources.first().map_or(module, Source::name);
                Ok((
                    Source::with_encoding(
                        format!("{name} as {module}{TRANSLATED}"),
                        text,
                        kl1_syntax::Encoding::Utf8,
                    ),
                    variables,
                ))
            }
            Err(errors) => {
                let sources = self.sources.iter().chain(goal).cloned().collect();
                Err(Error::Compile(Diagnostics::new(
                    errors.into_iter().map(converted).collect(),
                    sources,
                )))
            }
        }
    }

    /// The module `main`, if there is a `goal` for it or the program has something to run.
    pub fn main(&self, goal: Option<&Source>) -> Result<Option<Source>, Error> {
        let text = goal.map(text_of);
        if goal.is_none() && !kl1_prolog::has_main(&self.texts()) {
            return Ok(None);
        }
        self.translate(text.as_deref().map_or(Entry::Main, Entry::Print), goal, "main")
            .map(|(source, _)| Some(source))
    }

    pub fn server(&self) -> Result<Source, Error> {
        self.translate(Entry::Server, None, SERVER).map(|(source, _)| source)
    }
}

/// One solution of a Prolog goal: the variables whose names do not begin with `_`, in their order.
#[derive(Clone, Debug, PartialEq)]
pub struct Solution(Vec<(String, Value, String)>);

impl Solution {
    /// The value of a variable. What is unbound in it is a vector of one integer, which tells such variables apart.
    pub fn get<T: DeserializeOwned>(&self, variable: &str) -> Result<T, Error> {
        let found = self.0.iter().find(|(name, ..)| name == variable);
        found
            .ok_or_else(|| Error::Usage(format!("the goal has no variable `{variable}`")))?
            .1
            .clone()
            .to()
    }

    /// Each variable, and its value as `writeq` shows it.
    pub fn bindings(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, _, text)| (&name[..], &text[..]))
    }
}

/// As `X = 1, Y = a`, or `true` if nothing is bound.
impl std::fmt::Display for Solution {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let bound = self.bindings().filter(|(name, text)| name != text);
        let equations: Vec<_> = bound.map(|(name, text)| format!("{name} = {text}")).collect();
        f.write_str(&if equations.is_empty() { "true".into() } else { equations.join(", ") })
    }
}

/// The solutions of a goal in Prolog's order, each searched for when it is asked for.
/// They end early if the run does, and [`Engine::solve`] then says why.
pub struct Solutions<'a> {
    variables: &'a [String],
    ends: Option<(Input, Output)>,
    /// What the goal has thrown.
    ball: &'a mut Option<String>,
}

fn string(value: &Value) -> String {
    if let Value::String(bytes) = value {
        String::from_utf8_lossy(bytes).into_owned()
    } else {
        String::new()
    }
}

impl Iterator for Solutions<'_> {
    type Item = Solution;

    fn next(&mut self) -> Option<Solution> {
        let (demands, mut answers) = self.ends.take()?;
        demands.send(0).ok()?;
        let Value::Compound(_, parts) = answers.next()? else { return None };
        let [Value::List(values), Value::List(texts)] = &parts[..] else {
            *self.ball = parts.first().map(string);
            return None;
        };
        self.ends = Some((demands, answers));
        let bindings = self.variables.iter().zip(values).zip(texts);
        Some(Solution(
            bindings
                .map(|((name, value), text)| (name.clone(), value.clone(), string(text)))
                .collect(),
        ))
    }
}

impl Engine {
    /// Whether Prolog has been loaded, and no KL1.
    pub fn has_only_prolog(&self) -> bool {
        !self.loader.prolog.sources.is_empty() && self.loader.sources.iter().all(is_translation)
    }

    /// Gives `take` the solutions of a Prolog goal, and stops the search when that returns.
    /// A ball that nothing catches ends them, and is an [`Error::Exception`].
    ///
    /// ```
    /// use kl1::{Config, Engine, Source};
    ///
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.load([Source::new("numbers.pl", "square(S) :- between(1, inf, N), S is N * N.")])?;
    /// let first: Result<Vec<i64>, _> =
    ///     engine.solve("square(S)", |solutions| solutions.take(3).map(|each| each.get("S")).collect())?;
    /// assert_eq!(first?, [1, 4, 9]);
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn solve<R>(&mut self, goal: &str, take: impl FnOnce(Solutions) -> R) -> Result<R, Error> {
        self.queries += 1;
        let module = format!("$solve{}", self.queries);
        let (source, variables) = self.loader.prolog.translate(
            Entry::Answers(goal),
            Some(&Source::new("goal", goal)),
            &module,
        )?;
        let (sources, mut outside) =
            (vec![source], Outside { loader: &self.loader, assembled: Default::default() });
        let compilation = kl1_frontend::compile(&sources, &mut outside, Linkage::Program);
        if compilation.has_errors() {
            return Err(Error::Compile(Diagnostics::new(compilation.diagnostics, sources)));
        }
        link(&self.image, compilation.program)?;
        let (answers, mut taken, mut ball) =
            (self.predicate(&format!("{module}:answers(+stream, -stream)"))?, None, None);
        self.call_with_streams::<()>(&answers, (), |demands, answers| {
            taken = Some(take(Solutions {
                variables: &variables,
                ends: Some((demands, answers)),
                ball: &mut ball,
            }));
            Ok(())
        })?;
        match (taken, ball) {
            (Some(taken), None) => Ok(taken),
            (_, ball) => Err(Error::Exception(Exception {
                kind: ExceptionKind::Raised,
                message: ball.unwrap_or_default(),
                goal: goal.trim().into(),
                file: "goal".into(),
                line: 1,
            })),
        }
    }

    /// The KL1 that the loaded Prolog runs as. If nothing runs it, this is the module `prolog`.
    pub(crate) fn translation(&self) -> Result<String, Error> {
        let mut translations: Vec<Source> =
            self.loader.sources.iter().filter(|source| is_translation(source)).cloned().collect();
        if self.loader.prolog.sources.is_empty() {
            return Err(Error::Usage(
                "only Prolog is translated to KL1, and no file ends in `.pl`".into(),
            ));
        } else if translations.is_empty() {
            translations.push(self.loader.prolog.server()?);
        }
        Ok(translations.iter().map(text_of).collect())
    }
}
