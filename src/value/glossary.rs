//! What Rust values have lost in becoming terms, for when the terms come back.
//!
//! `order(100)` does not say which fields it has, and a type does not always say so when it is
//! read: an untagged enum names no fields, and a struct does not tell which it never writes. So the
//! serializer notes each form that it writes. The notes on a call's own inputs come first, and then
//! those of the whole process, which are facts about types and hold no data.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use parking_lot::RwLock;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::names::{atom_of, stands_for};
use super::{Mismatch, Value};

/// Bounds the notes on a type whose fields vary in kind, or whose tag is data after all.
const MAX_FORMS_OF_AN_ATOM: usize = 256;

type Forms = FxHashMap<String, Vec<Arc<Form>>>;

static FORMS_OF_THE_PROCESS: RwLock<Forms> = RwLock::new(Forms::with_hasher(FxBuildHasher));

/// One way in which a struct or a variant has been written.
#[derive(Default, PartialEq)]
pub(super) struct Form {
    pub name: &'static str,
    /// The name of a variant's enum.
    pub owner: Option<&'static str>,
    /// The Rust type that the serializer was given, which may only wrap a struct.
    pub type_name: &'static str,
    /// The names of the fields, with those that `skip_serializing_if` has left out.
    pub fields: Vec<&'static str>,
    /// The Rust types of fields that have no names.
    pub types: Vec<&'static str>,
    pub arity: usize,
    /// The first argument, if `#[serde(tag)]` has put it there.
    pub tag: Option<Vec<u8>>,
    /// See [`kinds_of`].
    pub kinds: u64,
}

/// A hash of what kind of term each argument is, which tells many forms of one arity apart.
pub(super) fn kinds_of(arguments: &[Value]) -> u64 {
    let mut hasher = FxBuildHasher.build_hasher();
    arguments.iter().for_each(|argument| std::mem::discriminant(argument).hash(&mut hasher));
    hasher.finish()
}

impl Form {
    fn fits(&self, arguments: &[Value]) -> bool {
        let has_tag = |tag| matches!(arguments, [Value::String(first), ..] if first == tag);
        self.arity == arguments.len() && self.tag.as_ref().is_none_or(has_tag)
    }

    /// Whether this may be a form of the struct `name`, whose Rust type is `type_name`, rather than
    /// of a namesake.
    pub fn is_of_struct(&self, name: &str, type_name: &str) -> bool {
        let path = type_name.split('<').next().unwrap_or_default();
        self.owner.is_none()
            && self.name == name
            && (self.type_name.contains(path) || !self.type_name.contains(name))
    }
}

pub(super) enum Found {
    None,
    One(Arc<Form>),
    Several,
}

impl Found {
    fn among<'f>(mut forms: impl Iterator<Item = &'f Arc<Form>>) -> Self {
        let Some(first) = forms.next() else { return Self::None };
        let is_alike = |form: &Arc<Form>| {
            (form.name, &form.fields, form.owner.is_some())
                == (first.name, &first.fields, first.owner.is_some())
        };
        if forms.all(is_alike) { Self::One(first.clone()) } else { Self::Several }
    }

    pub fn one(self) -> Option<Arc<Form>> {
        if let Self::One(form) = self { Some(form) } else { None }
    }
}

/// The notes on one value.
#[derive(Default)]
pub(crate) struct Glossary {
    forms: Forms,
    pub(super) chars: FxHashSet<char>,
    /// A bit for each integer, modulo 128.
    integers: u128,
    pub(super) has_empty_list: bool,
    pub(super) has_empty_map: bool,
    /// Whether an empty map may be JSON's, inside a type that hides that.
    pub(super) may_have_empty_object: bool,
}

fn is_new(known: &[Arc<Form>], form: &Form) -> bool {
    known.len() < MAX_FORMS_OF_AN_ATOM && known.iter().all(|each| **each != *form)
}

impl Glossary {
    pub(super) fn note(&mut self, atom: &str, form: Form) {
        match self.forms.get_mut(atom) {
            Some(known) if is_new(known, &form) => known.push(form.into()),
            Some(_) => {}
            None => drop(self.forms.insert(atom.into(), vec![form.into()])),
        }
    }

    pub(super) fn note_integer(&mut self, value: i64) {
        self.integers |= 1 << (value & 127);
    }

    pub(super) fn may_have_integer(&self, value: i64) -> bool {
        self.integers & 1 << (value & 127) != 0
    }

    /// Adds the forms to those of the process.
    pub(super) fn publish(&self) {
        for (atom, forms) in &self.forms {
            for form in forms {
                if FORMS_OF_THE_PROCESS.read().get(atom).is_none_or(|known| is_new(known, form)) {
                    let mut all = FORMS_OF_THE_PROCESS.write();
                    all.entry(atom.clone()).or_default().push(form.clone());
                }
            }
        }
    }

    /// How `atom(arguments...)` has been written, among the forms that pass `filter`.
    pub(super) fn find(
        &self,
        atom: &str,
        arguments: &[Value],
        filter: impl Fn(&Form) -> bool,
    ) -> Found {
        let search = |forms: &Forms| {
            let known = forms.get(atom).into_iter().flatten();
            let fitting = known.filter(|form| form.fits(arguments) && filter(form));
            match Found::among(fitting.clone()) {
                Found::Several => {
                    let kinds = kinds_of(arguments);
                    let found = Found::among(fitting.filter(|form| form.kinds == kinds));
                    found.one().map_or(Found::Several, Found::One)
                }
                found => found,
            }
        };
        match search(&self.forms) {
            Found::None => search(&FORMS_OF_THE_PROCESS.read()),
            found => found,
        }
    }

    /// The one of an enum's `variants`, which include their aliases, that `atom(arguments...)` is.
    pub(super) fn variant(
        &self,
        owner: Option<&str>,
        variants: &[&'static str],
        atom: &str,
        arguments: &[Value],
    ) -> Result<Option<&'static str>, Mismatch> {
        let matching = || variants.iter().copied().filter(|name| stands_for(atom, name));
        let mut names = matching();
        let first = names.next();
        if names.next().is_none() {
            return Ok(first);
        }
        let names: Vec<_> = matching().filter(|name| atom_of(name) == atom).collect();
        let is_rival = |form: &Form| {
            form.owner.is_some_and(|found| owner.is_none_or(|owner| owner == found))
                && names.contains(&form.name)
        };
        match self.find(atom, arguments, is_rival) {
            Found::None => Ok(names.first().copied().or(first)),
            Found::One(form) => Ok(Some(form.name)),
            Found::Several => Err(Mismatch(format!(
                "the variants `{}` are all `{atom}` in KL1; tell them apart with #[serde(rename)]",
                names.join("` and `")
            ))),
        }
    }
}
