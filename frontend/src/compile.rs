//! The entry points, which take sources through every stage.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use kl1_syntax::{Source, Span};
use kl1b::{Kind, MAX_ARITY, Name, Predicate, PredicateName, Program};
use rustc_hash::FxHashMap;

use crate::clause::{Definition, Separator};
use crate::diagnostic::{Diagnostic, Label, Report, Severity};
use crate::expand::{Attached, Expander};
use crate::generate::{self, Auxiliaries, Code, Workspace};
use crate::import::import;
use crate::outline::{Outline, SourceClause, SourcePredicate, outline};
use crate::scope::{Library, Linkage, Scope, Signatures};
use crate::term::Terms;

/// The outcome of compiling.
#[derive(Clone, Debug)]
pub struct Compilation {
    /// The compiled code, which is empty if there is an error.
    pub program: Program,
    /// The errors and warnings, sorted by source and then by position.
    pub diagnostics: Vec<Diagnostic>,
}

impl Compilation {
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|each| each.severity == Severity::Error)
    }
}

/// What one module of a source defines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Module {
    pub name: Name,
    pub predicates: Vec<(Name, u32)>,
}

/// A goal that has been compiled as a predicate.
#[derive(Clone, Debug)]
pub struct Query {
    pub compilation: Compilation,
    pub predicate: PredicateName,
    /// The predicate's arguments: the goal's variables, except those that begin with `_`.
    pub variables: Vec<Name>,
}

/// Compiles the modules of `sources`. A diagnostic names its source by its index there.
pub fn compile(sources: &[Source], library: &mut dyn Library, linkage: Linkage) -> Compilation {
    let files = sources.iter().enumerate().map(|(index, source)| File::read(source, index));
    compile_files(files.collect(), library, linkage)
}

/// The modules that `source` defines, as far as it can be read. Nothing is checked or compiled.
pub fn modules(source: &Source) -> Vec<Module> {
    let outline = File::read(source, 0).outline;
    let mut predicates: FxHashMap<Name, Vec<(Name, u32)>> = FxHashMap::default();
    for SourcePredicate { name, .. } in outline.predicates {
        predicates.entry(name.module).or_default().push((name.name, name.arity));
    }
    let module =
        |(name, _)| Module { predicates: predicates.remove(&name).unwrap_or_default(), name };
    outline.modules.into_iter().map(module).collect()
}

/// Compiles `source`, which is one body that ends in a full stop, as a predicate `name` of `module`.
/// Here `library` answers for the program's modules too.
pub fn compile_query(
    source: &Source,
    module: Name,
    name: Name,
    library: &mut dyn Library,
) -> Query {
    let (file, predicate, variables) = File::query(source, module, name);
    Query {
        compilation: compile_files(vec![file], library, Linkage::Library),
        predicate,
        variables,
    }
}

pub(crate) struct File<'a> {
    pub source: &'a Source,
    pub terms: Terms,
    pub outline: Outline,
    pub report: Report,
}

fn compile_files(mut files: Vec<File>, library: &mut dyn Library, linkage: Linkage) -> Compilation {
    let defined = declare(&mut files);
    let mut scope = Scope::new(&defined, library, linkage);
    scope.unreadable = files.iter().flat_map(|file| &file.report.unreadable).cloned().collect();
    let mut compilation = Compilation { program: Program::default(), diagnostics: Vec::new() };
    let mut workspace = Workspace::default();
    for mut file in files {
        for predicate in std::mem::take(&mut file.outline.predicates) {
            let taken = &defined[&predicate.name.module];
            file.compile(predicate, taken, &mut scope, &mut workspace, &mut compilation.program);
        }
        compilation.diagnostics.extend(file.report.finish());
    }
    if compilation.has_errors() {
        compilation.program = Program::default();
    }
    compilation
}

/// Collects the name and arity of every predicate, by module.
pub(crate) fn declare(files: &mut [File]) -> FxHashMap<Name, Signatures> {
    let mut defined: FxHashMap<Name, Signatures> = FxHashMap::default();
    let mut declarations: FxHashMap<Name, (usize, Span)> = FxHashMap::default();
    for (index, file) in files.iter_mut().enumerate() {
        for (module, span) in &file.outline.modules {
            defined.entry(module.clone()).or_default();
            match declarations.entry(module.clone()) {
                Entry::Vacant(entry) => _ = entry.insert((index, *span)),
                Entry::Occupied(_) if file.outline.is_extension => {}
                Entry::Occupied(first) => {
                    let error =
                        file.report.error(*span, format!("module `{module}` is defined twice"));
                    let (source, span) = *first.get();
                    let message = "it is first defined here".into();
                    error.labels.push(Label { source, span, message });
                    if module.as_bytes() == b"main" {
                        error.help("clauses that follow no `:- module Name.` are in `main`");
                    }
                }
            }
        }
        for SourcePredicate { name, clauses } in &file.outline.predicates {
            let module = defined.entry(name.module.clone()).or_default();
            if !module.insert((name.name.clone(), name.arity)) && file.outline.is_extension {
                let error = file
                    .report
                    .error(clauses[0].head.span, format!("`{name}` is defined in a file"));
                error.help("add the clause to that file, or choose another name");
            }
        }
    }
    defined
}

impl<'a> File<'a> {
    pub fn read(source: &'a Source, index: usize) -> Self {
        let (mut terms, mut report) = (Terms::default(), Report::new(index));
        let items = import(source, &mut terms, &mut report);
        let outline = outline(&mut terms, &items, &mut report);
        Self { source, terms, outline, report }
    }

    /// A file whose one clause has the query as its body, that predicate, and its arguments.
    pub fn query(source: &'a Source, module: Name, name: Name) -> (Self, PredicateName, Vec<Name>) {
        let (mut terms, mut report) = (Terms::default(), Report::new(0));
        let items = import(source, &mut terms, &mut report);
        let span = items.last().map_or(Span::default(), |&last| terms.span(last));
        if items.len() != 1 && !report.has_errors() {
            report.error(span, "a query is one goal, or several with commas between them");
        }
        let body = items.first().copied();
        let (variables, arguments): (Vec<_>, Vec<_>) = terms
            .distinct_variables(body.as_slice())
            .filter_map(|(variable, term)| Some((terms.variable_name(variable)?.clone(), term)))
            .filter(|(name, _)| !name.as_bytes().starts_with(b"_"))
            .unzip();
        let core = terms.compound(name.clone(), &arguments, span);
        let head = Attached { core, suffixes: Default::default(), span };
        let predicate = PredicateName::new(module.clone(), name, variables.len() as u32);
        let clauses = vec![SourceClause { separator: Separator::None, head, guard: None, body }];
        let predicates = vec![SourcePredicate { name: predicate.clone(), clauses }];
        let outline = Outline { modules: vec![(module, span)], predicates, is_extension: false };
        (Self { source, terms, outline, report }, predicate, variables)
    }

    /// Adds a predicate to `program`, and after it its auxiliary predicates.
    fn compile(
        &mut self,
        SourcePredicate { name, clauses }: SourcePredicate,
        taken: &Signatures,
        scope: &mut Scope,
        workspace: &mut Workspace,
        program: &mut Program,
    ) {
        let Self { source, terms, report, .. } = self;
        let mut auxiliaries = Auxiliaries::new(name.clone(), taken);
        let span = clauses[0].head.span;
        let expand =
            |clause| Expander::expand(terms, scope, &mut auxiliaries, report, &name.module, clause);
        let clauses = clauses.iter().map(expand).collect();
        auxiliaries.pending.push_front(Definition { name, kind: Kind::Clauses, span, clauses });

        let file: Arc<str> = source.name().into();
        let mut is_auxiliary = false;
        while let Some(definition) = auxiliaries.pending.pop_front() {
            if definition.name.arity > MAX_ARITY {
                let message = match is_auxiliary {
                    false => format!("a predicate may have at most {MAX_ARITY} arguments"),
                    true => {
                        format!("this goal shares more than {MAX_ARITY} variables with its clause")
                    }
                };
                report.error(definition.span, message);
            }
            is_auxiliary = true;
            let code = generate::predicate(terms, &mut auxiliaries, &definition, workspace, report);
            let Definition { name, kind, span, .. } = definition;
            let lines = lines(source, &code);
            let code = code.into_iter().map(|(instruction, _)| instruction).collect();
            let (file, line) = (file.clone(), source.line(span.start));
            program.predicates.push(Predicate { name, kind, file, line, code, lines });
        }
    }
}

/// The source line of each instruction. Those of one goal are neighbours, and share the search.
fn lines(source: &Source, code: &Code) -> Vec<u32> {
    let mut lines = Vec::with_capacity(code.len());
    for run in code.chunk_by(|(_, span), (_, next)| span.start == next.start) {
        lines.extend(std::iter::repeat_n(source.line(run[0].1.start), run.len()));
    }
    lines
}
