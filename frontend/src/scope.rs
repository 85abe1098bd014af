//! Which predicates exist: those of the sources, and those of the library.

use kl1_syntax::Span;
use kl1b::{Name, PredicateName};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostic::Report;

/// What exists outside the sources that are being compiled.
pub trait Library {
    /// The name and arity of each predicate of `module`, or `None` if there is no such module.
    /// One compilation asks at most once about a module, and only if it needs to know.
    fn predicates(&mut self, module: &Name) -> Option<Vec<(Name, u32)>>;
}

impl<F: FnMut(&Name) -> Option<Vec<(Name, u32)>>> Library for F {
    fn predicates(&mut self, module: &Name) -> Option<Vec<(Name, u32)>> {
        self(module)
    }
}

/// How the modules of the sources combine with those of the [`Library`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Linkage {
    /// A module of the sources replaces the library's module of that name.
    Program,
    /// A module of the sources adds to the library's module of that name.
    Library,
    /// As `Library`, but no call is checked. The library is asked only about the modules of the
    /// sources and about `builtin`, to resolve the goals that name no module.
    UncheckedLibrary,
}

pub type Signatures = FxHashSet<(Name, u32)>;

/// A search for a similar name is linear in the module, so only this many errors have one.
const MOST_SUGGESTIONS: u32 = 100;

pub struct Scope<'a> {
    defined: &'a FxHashMap<Name, Signatures>,
    library: &'a mut dyn Library,
    linkage: Linkage,
    answers: FxHashMap<Name, Option<Signatures>>,
    suggestions: u32,
    /// Names that a clause with a syntax error may have been meant to define.
    pub unreadable: FxHashSet<Name>,
}

impl<'a> Scope<'a> {
    pub fn new(
        defined: &'a FxHashMap<Name, Signatures>,
        library: &'a mut dyn Library,
        linkage: Linkage,
    ) -> Self {
        Self {
            defined,
            library,
            linkage,
            answers: FxHashMap::default(),
            suggestions: 0,
            unreadable: FxHashSet::default(),
        }
    }

    fn external(&mut self, module: &Name) -> Option<&Signatures> {
        if self.linkage == Linkage::Program && self.defined.contains_key(module) {
            return None;
        }
        let ask = || self.library.predicates(module).map(Signatures::from_iter);
        self.answers.entry(module.clone()).or_insert_with(ask).as_ref()
    }

    pub fn in_sources(&self, predicate: &PredicateName) -> bool {
        let signature = (predicate.name.clone(), predicate.arity);
        self.defined.get(&predicate.module).is_some_and(|module| module.contains(&signature))
    }

    pub fn exists(&mut self, predicate: &PredicateName) -> bool {
        let signature = (predicate.name.clone(), predicate.arity);
        self.in_sources(predicate)
            || self.external(&predicate.module).is_some_and(|module| module.contains(&signature))
    }

    fn signatures(&mut self, module: &Name) -> Option<Vec<(Name, u32)>> {
        match (self.defined.get(module), self.external(module)) {
            (None, None) => None,
            (own, external) => Some(own.into_iter().chain(external).flatten().cloned().collect()),
        }
    }

    /// Reports `callee` unless it exists. `built_in` lists what else the goal could have meant.
    pub fn check(
        &mut self,
        callee: &PredicateName,
        built_in: Option<&[(&str, u32)]>,
        span: Span,
        report: &mut Report,
    ) {
        if self.linkage == Linkage::UncheckedLibrary
            || self.exists(callee)
            || self.unreadable.contains(&callee.name)
        {
            return;
        }
        self.suggestions += 1;
        let known_module =
            self.defined.contains_key(&callee.module) || self.external(&callee.module).is_some();
        let error = match known_module {
            true => report.error(span, format!("undefined predicate `{callee}`")),
            false => report.error(span, format!("undefined module `{}`", callee.module)),
        };
        if self.suggestions > MOST_SUGGESTIONS {
            return;
        }
        let Some(mut candidates) = self.signatures(&callee.module) else {
            let modules = self.defined.keys().map(|module| (module.clone(), 0));
            match nearest(&callee.module, 0, modules) {
                Some((module, _)) => error.help(format!("did you mean `{module}`?")),
                None => error.help("give the file that defines it along with this one"),
            };
            return;
        };
        if let Some(built_in) = built_in {
            candidates.extend(built_in.iter().map(|&(name, arity)| (name.into(), arity)));
            candidates.extend(self.signatures(&"builtin".into()).into_iter().flatten());
        }
        let elsewhere = self
            .defined
            .keys()
            .map(|module| PredicateName { module: module.clone(), ..callee.clone() });
        if let Some((name, arity)) = nearest(&callee.name, callee.arity, candidates) {
            error.help(format!("did you mean `{name}/{arity}`?"));
        } else if let Some(other) = elsewhere.filter(|other| self.in_sources(other)).min() {
            error.help(format!("did you mean `{other}`?"));
        }
    }
}

/// The candidate with the most similar name and then the nearest arity, if any is close.
pub fn nearest(
    name: &Name,
    arity: u32,
    candidates: impl IntoIterator<Item = (Name, u32)>,
) -> Option<(Name, u32)> {
    const LONGEST_COMPARED: usize = 100;
    let text = name.to_string();
    let scored = candidates.into_iter().filter_map(|(other, other_arity)| {
        let distance = match other == *name {
            true => 0,
            false if text.len().max(other.as_bytes().len()) > LONGEST_COMPARED => return None,
            false => strsim::osa_distance(&text, &other.to_string()),
        };
        let close = distance <= text.len().min(9) / 3;
        close.then(|| (distance, arity.abs_diff(other_arity), other, other_arity))
    });
    scored.min().map(|(_, _, name, arity)| (name, arity))
}
