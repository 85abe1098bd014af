//! From sources to a linked image, with as much of the library as they need.

use std::io::Read;
use std::path::Path;

use kl1_frontend::{Diagnostic, Linkage, Severity};
use kl1_runtime::{Image, library};
use kl1_syntax::{MAX_SOURCE_BYTES, Span};
use kl1b::{Name, PredicateName, Program};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::prolog::{self, Prolog};
use crate::{Diagnostics, Error};

/// How a source is encoded. Strings and atoms keep their bytes, except that UTF-16 becomes UTF-8.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Told from the text. Where that is ambiguous and it matters, there is an error.
    #[default]
    Auto,
    Utf8,
    Utf16Le,
    Utf16Be,
    EucJp,
    ShiftJis,
    Iso2022Jp,
    Latin1,
}

/// The text of KL1 modules, or of KL1-B if its name ends in `.kl1b`, or of Prolog if it ends in `.pl`.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    bytes: Vec<u8>,
    encoding: Encoding,
}

impl Source {
    /// Messages call the source by `name`.
    pub fn new(name: impl Into<String>, text: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), bytes: text.into(), encoding: Encoding::Auto }
    }

    /// Clauses that add predicates to `module`, which another source of the same
    /// [`load`](crate::Engine::load) may define.
    pub fn extending(module: &str, name: impl Into<String>, text: impl Into<Vec<u8>>) -> Self {
        let mut bytes = b":- '$extend'(".to_vec();
        kl1_syntax::write_atom(module.as_bytes(), &mut bytes);
        bytes.extend(b").\n");
        bytes.extend(text.into());
        Self::new(name, bytes)
    }

    /// A goal for the Prolog that is loaded with it. `main:main` then prints each of its solutions on a line,
    /// and exits with status 1 if there is none.
    pub fn prolog_goal(goal: &str) -> Self {
        Self::new(prolog::GOAL_NAME, goal).encoding(Encoding::Utf8)
    }

    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let read = || {
            let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
            let limit = MAX_SOURCE_BYTES as u64;
            if file.metadata()?.len() > limit
                || file.take(limit + 1).read_to_end(&mut bytes)? > MAX_SOURCE_BYTES
            {
                return Err(std::io::Error::other(format!(
                    "it is larger than the limit of {} MB",
                    limit >> 20
                )));
            }
            Ok(Self::new(path.display().to_string(), bytes))
        };
        read().map_err(|source| Error::Read { path: path.into(), source })
    }

    #[must_use]
    pub fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    pub(crate) fn decode(self) -> kl1_syntax::Source {
        use kl1_syntax::Encoding as Known;
        let encoding = match self.encoding {
            Encoding::Auto => Known::Auto,
            Encoding::Utf8 => Known::Utf8,
            Encoding::Utf16Le => Known::Utf16Le,
            Encoding::Utf16Be => Known::Utf16Be,
            Encoding::EucJp => Known::EucJp,
            Encoding::ShiftJis => Known::ShiftJis,
            Encoding::Iso2022Jp => Known::Iso2022Jp,
            Encoding::Latin1 => Known::Latin1,
        };
        kl1_syntax::Source::with_encoding(self.name, self.bytes, encoding)
    }
}

type Signatures = Vec<(Name, u32)>;

pub(crate) fn library_source(module: &Name) -> Option<kl1_syntax::Source> {
    library::source(module.as_bytes()).map(|file| kl1_syntax::Source::new(file.name, file.text))
}

fn native_signatures(module: &Name) -> Signatures {
    let natives = library::natives()
        .chain(kl1_prolog::natives())
        .filter(|native| native.module.as_bytes() == module.as_bytes());
    natives.map(|native| (native.name.into(), native.modes.len() as u32)).collect()
}

fn library_signatures(module: &Name) -> Option<Signatures> {
    let written =
        library_source(module).into_iter().flat_map(|source| kl1_frontend::modules(&source));
    let mut signatures = native_signatures(module);
    signatures.extend(written.filter(|each| each.name == *module).flat_map(|each| each.predicates));
    (!signatures.is_empty()).then_some(signatures)
}

/// The modules of the library that are meant for programs, in order.
fn library_modules() -> Vec<Name> {
    let written = library::SOURCES.iter().flat_map(|source| source.modules).copied();
    let mut modules: Vec<&str> = written.chain(library::natives().map(|it| it.module)).collect();
    modules.retain(|module| !module.starts_with('$'));
    modules.sort_unstable();
    modules.dedup();
    modules.into_iter().map(Name::from).collect()
}

/// What a compilation may call: the KL1-B files that are loaded with it, what is loaded already, and the library.
pub(crate) struct Outside<'a> {
    pub loader: &'a Loader,
    pub assembled: FxHashMap<Name, Signatures>,
}

impl kl1_frontend::Library for Outside<'_> {
    fn predicates(&mut self, module: &Name) -> Option<Signatures> {
        self.assembled.get(module).cloned().or_else(|| self.loader.signatures(module))
    }

    fn modules(&self) -> Vec<Name> {
        let mut modules: Vec<Name> =
            self.assembled.keys().chain(self.loader.modules.keys()).cloned().collect();
        modules.sort();
        let library = library_modules().into_iter().filter(|module| !modules.contains(module));
        [modules.clone(), library.collect()].concat()
    }
}

/// Adds to `program` the library modules in KL1 that it calls, and those that they call.
pub(crate) fn add_library(image: &Image, program: &mut Program, mut wanted: Vec<Name>) {
    let mut present: FxHashSet<Name> =
        program.predicates.iter().map(|each| each.name.module.clone()).collect();
    let mut scanned = 0;
    loop {
        for name in program.predicates[scanned..].iter().flat_map(kl1b::Predicate::references) {
            if !present.contains(&name.module) && image.find(&name).is_none() {
                wanted.push(name.module);
            }
        }
        scanned = program.predicates.len();
        let Some(module) = wanted.pop() else { return };
        if let Some(source) = library_source(&module)
            .filter(|_| !image.has_loaded(&module) && present.insert(module.clone()))
        {
            let mut natives = |module: &Name| Some(native_signatures(module));
            let compiled =
                kl1_frontend::compile(&[source], &mut natives, Linkage::UncheckedLibrary).program;
            program
                .predicates
                .extend(compiled.predicates.into_iter().filter(|each| each.name.module == module));
        }
    }
}

/// For a program that names a module only at run time.
pub(crate) fn load_library_module(image: &Image, module: &Name) {
    let mut program = Program::default();
    add_library(image, &mut program, vec![module.clone()]);
    let result = image.load_with_library(&program, 0);
    debug_assert_eq!(result, Ok(()), "the tests load all of the library");
}

/// Whether the source is KL1-B.
pub(crate) fn is_code(source: &kl1_syntax::Source) -> bool {
    source.name().to_ascii_lowercase().ends_with(".kl1b")
}

fn error_at(source: usize, span: Span, message: String) -> Diagnostic {
    Diagnostic { severity: Severity::Error, message, source, span, help: None, labels: Vec::new() }
}

/// What has been loaded into an image, apart from the library.
#[derive(Default)]
pub(crate) struct Loader {
    pub program: Program,
    modules: FxHashMap<Name, Signatures>,
    /// In the order of their registration.
    pub foreign: Vec<PredicateName>,
    /// Those of KL1 and KL1-B, and the translations of Prolog.
    pub sources: Vec<kl1_syntax::Source>,
    pub prolog: Prolog,
}

impl Loader {
    /// The module whose predicates a query names without a module.
    pub fn home_module(&self) -> Name {
        let first =
            self.program.predicates.first().filter(|_| !self.modules.contains_key(&b"main"[..]));
        first.map_or_else(|| "main".into(), |predicate| predicate.name.module.clone())
    }

    /// The text at `position`, if it is in a source that was loaded.
    pub fn line(&self, position: &kl1_runtime::Position) -> Option<String> {
        const LONGEST: usize = 200;
        let text = self
            .sources
            .iter()
            .find(|source| source.name() == &*position.file)?
            .line_text(position.line)?;
        Some(String::from_utf8_lossy(&text[..text.len().min(LONGEST)]).into_owned())
    }

    /// Whether the program has its own `module`, which hides the library's.
    pub fn defines(&self, module: &Name) -> bool {
        self.modules.contains_key(module)
    }

    pub fn signatures(&self, module: &Name) -> Option<Signatures> {
        self.modules.get(module).cloned().or_else(|| library_signatures(module))
    }

    pub fn predicates(&self) -> Vec<String> {
        [written_names(&self.modules), self.prolog.predicates()].concat()
    }

    pub fn library_predicates(&self) -> Vec<String> {
        let visible = library_modules().into_iter().filter(|it| !self.modules.contains_key(it));
        written_names(
            &visible.filter_map(|it| Some((it.clone(), library_signatures(&it)?))).collect(),
        )
    }

    /// `is_loaded` tells whether the image has code of the predicate's module.
    pub fn declare_foreign(
        &mut self,
        predicate: &PredicateName,
        is_loaded: bool,
    ) -> Result<(), Error> {
        let PredicateName { module, name, arity } = predicate;
        let refuse = |cause: &str| {
            Err(Error::Usage(format!("cannot register {module}:{name}/{arity}: {cause}")))
        };
        let may_hide =
            library::YIELDING_MODULES.iter().any(|each| each.as_bytes() == module.as_bytes());
        match if may_hide && !is_loaded {
            self.modules.get(module).cloned()
        } else {
            self.signatures(module)
        } {
            Some(_) if self.foreign.iter().all(|other| other.module != *module) => {
                refuse("its module exists in KL1")
            }
            Some(known) if known.contains(&(name.clone(), *arity)) => {
                refuse("it is registered already")
            }
            _ => {
                self.foreign.push(predicate.clone());
                self.modules.entry(module.clone()).or_default().push((name.clone(), *arity));
                Ok(())
            }
        }
    }

    /// Loads all of the sources or none.
    pub fn load(
        &mut self,
        image: &Image,
        sources: Vec<kl1_syntax::Source>,
    ) -> Result<Diagnostics, Error> {
        let (added, mut sources): (Vec<_>, Vec<_>) =
            sources.into_iter().partition(prolog::is_prolog);
        if added.is_empty() && self.prolog.sources.is_empty() {
            return self.load_kl1(image, sources);
        }
        let (goals, added): (Vec<_>, Vec<_>) =
            added.into_iter().partition(|source| source.name() == prolog::GOAL_NAME);
        let mut prolog = self.prolog.clone();
        let found = Diagnostics::new(prolog.add(added), prolog.sources.clone());
        if found.iter().any(|each| each.severity == crate::Severity::Error) {
            return Err(Error::Compile(found));
        }
        let own = sources.iter().flat_map(|source| match is_code(source) {
            true => kl1b::parse(source)
                .program
                .predicates
                .into_iter()
                .map(|each| each.name.module)
                .collect::<Vec<_>>(),
            false => kl1_frontend::modules(source).into_iter().map(|module| module.name).collect(),
        });
        let own: FxHashSet<Name> = own.chain(self.modules.keys().cloned()).collect();
        let mut made = Vec::new();
        if !own.contains(&b"prolog"[..])
            && (!sources.is_empty()
                || self.sources.iter().any(|source| !prolog::is_translation(source)))
        {
            sources.push(prolog.server()?);
            made.push((
                "prolog",
                vec![("solve".into(), 3), ("solve_any".into(), 3), ("all".into(), 3)],
            ));
        }
        if (!goals.is_empty() || !own.contains(&b"main"[..]))
            && let Some(main) = prolog.main(goals.last())?
        {
            sources.push(main);
            made.push(("main", vec![("main".into(), 0)]));
        }
        let warnings = self.load_kl1(image, sources)?;
        self.modules.extend(made.into_iter().map(|(module, offered)| (module.into(), offered)));
        self.prolog = prolog;
        Ok(found.followed_by(warnings))
    }

    fn load_kl1(
        &mut self,
        image: &Image,
        sources: Vec<kl1_syntax::Source>,
    ) -> Result<Diagnostics, Error> {
        let (code, mut sources): (Vec<_>, Vec<_>) = sources.into_iter().partition(is_code);
        let parsed: Vec<kl1b::Parsed> = code.iter().map(kl1b::parse).collect();
        let assembled = by_module(parsed.iter().flat_map(|file| &file.program.predicates));
        let mut outside = Outside { loader: self, assembled };
        let kl1_frontend::Compilation { mut program, mut diagnostics } =
            kl1_frontend::compile(&sources, &mut outside, Linkage::Program);

        diagnostics.retain(|each| {
            each.severity == Severity::Error || !prolog::is_translation(&sources[each.source])
        });

        let mut defined = by_module(&program.predicates);
        if program.predicates.is_empty() && !code.is_empty() {
            defined.extend(
                sources
                    .iter()
                    .flat_map(kl1_frontend::modules)
                    .map(|module| (module.name, module.predicates)),
            );
        }
        diagnostics.extend(self.check_code(&parsed, sources.len(), defined));
        sources.extend(code);
        program.predicates.extend(parsed.into_iter().flat_map(|file| file.program.predicates));
        if let Some(again) =
            program.predicates.iter().find(|each| image.has_loaded(&each.name.module))
        {
            let source =
                sources.iter().position(|source| source.name() == &*again.file).unwrap_or(0);
            diagnostics.push(error_at(
                source,
                Span::default(),
                format!("module `{}` is loaded already", again.name.module),
            ));
        }
        if diagnostics.iter().any(|each| each.severity == Severity::Error) {
            return Err(Error::Compile(Diagnostics::new(diagnostics, sources)));
        }
        self.note_loaded(link(image, program)?);
        self.sources.extend(sources.iter().cloned());
        Ok(Diagnostics::new(diagnostics, sources))
    }

    pub fn note_loaded(&mut self, own: Program) {
        self.modules.extend(by_module(&own.predicates));
        self.program.predicates.extend(own.predicates);
    }

    /// The errors of KL1-B files, which are the sources from `first` on, among the modules `defined` in KL1.
    fn check_code(
        &self,
        files: &[kl1b::Parsed],
        first: usize,
        defined: FxHashMap<Name, Signatures>,
    ) -> Vec<Diagnostic> {
        let names = |(module, signatures): (&Name, &Signatures)| {
            signatures
                .iter()
                .map(|(name, arity)| PredicateName::new(module.clone(), name.clone(), *arity))
                .collect::<Vec<_>>()
        };
        let mut errors = Vec::new();
        let mut known: FxHashSet<PredicateName> =
            defined.iter().filter(|_| !files.is_empty()).flat_map(names).collect();
        let mut modules: FxHashSet<Name> = defined.into_keys().collect();
        for (source, file) in (first..).zip(files) {
            errors.extend(
                file.errors.iter().map(|error| error_at(source, error.span, error.message.clone())),
            );
            for (predicate, &span) in file.program.predicates.iter().zip(&file.headings) {
                modules.insert(predicate.name.module.clone());
                if !known.insert(predicate.name.clone()) {
                    errors.push(error_at(
                        source,
                        span,
                        format!("{} is defined twice", predicate.name),
                    ));
                }
            }
        }
        // A predicate that was refused would be reported again at each call.
        for (source, file) in (first..).zip(files).filter(|(_, file)| file.errors.is_empty()) {
            for (name, span) in &file.references {
                if modules.insert(name.module.clone()) {
                    known.extend(
                        self.signatures(&name.module)
                            .iter()
                            .flat_map(|signatures| names((&name.module, signatures))),
                    );
                }
                if !known.contains(name) {
                    errors.push(error_at(source, *span, format!("undefined predicate `{name}`")));
                }
            }
        }
        errors
    }
}

/// Loads a checked program, and gives it back.
pub(crate) fn link(image: &Image, mut program: Program) -> Result<Program, Error> {
    let own = program.predicates.len();
    add_library(image, &mut program, Vec::new());
    image.load_with_library(&program, own).map_err(|error| Error::Internal(error.to_string()))?;
    program.predicates.truncate(own);
    Ok(program)
}

/// The predicates of `modules` that the compiler has not made, as `module:name/arity`, in order.
fn written_names(modules: &FxHashMap<Name, Signatures>) -> Vec<String> {
    let mut names = Vec::new();
    for (module, signatures) in modules {
        let written = signatures.iter().filter(|(name, _)| !name.as_bytes().contains(&b'$'));
        names.extend(written.map(|(name, arity)| format!("{module}:{name}/{arity}")));
    }
    names.sort();
    names
}

fn by_module<'a>(
    predicates: impl IntoIterator<Item = &'a kl1b::Predicate>,
) -> FxHashMap<Name, Signatures> {
    let mut modules: FxHashMap<Name, Signatures> = FxHashMap::default();
    for PredicateName { module, name, arity } in
        predicates.into_iter().map(|each| each.name.clone())
    {
        modules.entry(module).or_default().push((name, arity));
    }
    modules
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_compiles_without_a_warning_and_links() {
        // SAFETY: the image outlives every procedure that is looked at.
        let image = unsafe { Image::new(library::catalogue(), |_| 0, load_library_module) };
        for file in library::SOURCES {
            let sources = [kl1_syntax::Source::new(file.name, file.text)];
            let compilation =
                kl1_frontend::compile(&sources, &mut library_signatures, Linkage::Library);
            assert_eq!(kl1_frontend::render(&compilation.diagnostics, &sources, false), "");
            let declared: Vec<String> = kl1_frontend::modules(&sources[0])
                .iter()
                .map(|module| module.name.to_string())
                .collect();
            assert_eq!(declared, file.modules);
            for predicate in compilation.program.predicates {
                assert!(image.resolve(&predicate.name).is_some(), "{}", predicate.name);
            }
        }
    }
}
