//! Which predicates exist: those of the sources, and those of the library.

use kl1_syntax::Span;
use kl1b::{Name, PredicateName};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostic::Report;
use crate::remedy;

/// What exists outside the sources that are being compiled.
pub trait Library {
    /// The name and arity of each predicate of `module`, or `None` if there is no such module.
    /// One compilation asks at most once about a module, and only if it needs to know.
    fn predicates(&mut self, module: &Name) -> Option<Vec<(Name, u32)>>;

    /// The modules in which to look for what a faulty goal may have meant.
    fn modules(&self) -> Vec<Name> {
        Vec::new()
    }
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
        error.help = match self.suggestions {
            ..=MOST_SUGGESTIONS => self.advice(callee, built_in),
            _ => built_in.and(remedy::body(&callee.name, callee.arity)).map(String::from),
        };
    }

    /// What to write in place of the undefined `callee`, the surest advice first.
    fn advice(
        &mut self,
        callee: &PredicateName,
        built_in: Option<&[(&str, u32)]>,
    ) -> Option<String> {
        let Some(mut candidates) = self.signatures(&callee.module) else {
            let modules = self.modules().into_iter().map(|module| (module, 0));
            return Some(match nearest(&callee.module, 0, modules) {
                Some((module, _)) => format!("did you mean `{module}`?"),
                None => "give the file that defines it along with this one".into(),
            });
        };
        if let Some(built_in) = built_in {
            candidates.extend(built_in.iter().map(|&(name, arity)| (name.into(), arity)));
            candidates.extend(self.signatures(&"builtin".into()).into_iter().flatten());
        }
        let similar = nearest(&callee.name, callee.arity, candidates);
        let suggest = |(name, arity): &(Name, u32)| format!("did you mean `{name}/{arity}`?");
        if let Some(namesake) = similar.as_ref().filter(|(name, _)| *name == callee.name) {
            return Some(suggest(namesake));
        }
        let (exact, other_arities): (Vec<_>, Vec<_>) =
            self.namesakes(&callee.name).into_iter().partition(|each| each.arity == callee.arity);
        let in_modules = |found: &[PredicateName]| {
            const MOST_NAMED: usize = 3;
            let names: Vec<_> = found.iter().take(MOST_NAMED).map(|it| format!("`{it}`")).collect();
            let rule = "A call into another module must name it";
            (!names.is_empty()).then(|| format!("did you mean {}? {rule}", names.join(" or ")))
        };
        let is_own = exact.first().is_some_and(|first| self.defined.contains_key(&first.module));
        let habit =
            built_in.filter(|_| !is_own).and_then(|_| remedy::body(&callee.name, callee.arity));
        (habit.map(String::from))
            .or_else(|| in_modules(&exact))
            .or_else(|| similar.as_ref().map(suggest))
            .or_else(|| in_modules(&other_arities))
    }

    /// The modules that a program may name: those of the sources, and then those of the library.
    fn modules(&self) -> Vec<Name> {
        let mut modules: Vec<Name> = self.defined.keys().cloned().collect();
        modules.sort();
        modules
            .extend(self.library.modules().into_iter().filter(|it| !self.defined.contains_key(it)));
        modules
    }

    /// The predicates called `name` in every module.
    fn namesakes(&mut self, name: &Name) -> Vec<PredicateName> {
        let mut found = Vec::new();
        for module in self.modules() {
            let signatures = self.defined.get(&module).into_iter().chain(self.external(&module));
            let mut arities: Vec<u32> =
                signatures.flatten().filter(|each| each.0 == *name).map(|each| each.1).collect();
            arities.sort();
            let predicate = |arity| PredicateName::new(module.clone(), name.clone(), arity);
            found.extend(arities.into_iter().map(predicate));
        }
        found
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
