//! Finding out what a type wants when serde does not say.
//!
//! For `tag`, `untagged` and `flatten`, serde copies a value into a buffer before it looks at the
//! type. But a term can be read in several ways: `circle(1)` is a struct or a variant, `97` an
//! integer or a `char`, and `[]` a list or a map. So in the place of such a term the buffer gets a
//! *probe*: bytes that no type accepts. The error that a type makes of them says what it wanted,
//! and the value is read again with that answer, until no probe is left.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::de::{DeserializeOwned, Expected, Unexpected};

use super::mismatch::Read;
use super::node::Node;
use super::want::{Style, Want};
use super::{Glossary, Mismatch, Value, Watch};
use crate::Error;

/// For this many steps an answer holds for one term alone. After that it holds for all in the same
/// place, or else a long list would be read again for each of its elements.
const STEPS_TERM_BY_TERM: usize = 1 << 16;
/// How long to go on term by term if answers by place have led nowhere.
const STEPS_OF_LAST_RESORT: usize = 1 << 24;
/// More places than a type has, unless its terms make them up.
const MAX_ATTEMPTS: usize = 2048;

/// What follows the first byte of a probe, which is no UTF-8, and precedes its number.
const PROBE: &str = "$kl1::probe";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Question {
    /// What is wanted in the place of this term?
    Kind,
    /// Likewise for a key or a tag.
    KindOfKey,
    /// What are the variants of the enum that is wanted?
    Variants,
    /// What does this variant hold?
    Contents(&'static str),
    /// Is an `Option` wanted? If not, the probe gets no answer.
    Optional,
}

#[derive(Clone, Copy)]
pub(super) struct Probe(usize);

impl Probe {
    pub fn bytes(self) -> Vec<u8> {
        [b"\xff", self.text().as_bytes()].concat()
    }

    pub fn text(self) -> String {
        format!("{PROBE}{}", self.0)
    }

    fn in_text(text: &str) -> Option<Self> {
        let number = text.trim_start_matches(char::REPLACEMENT_CHARACTER).strip_prefix(PROBE)?;
        number.parse().ok().map(Self)
    }

    pub fn in_bytes(bytes: &[u8]) -> Option<Self> {
        Self::in_text(str::from_utf8(bytes.strip_prefix(b"\xff")?).ok()?)
    }
}

/// What the errors of one attempt have said.
#[derive(Default)]
struct Heard {
    answers: Vec<(Probe, Want)>,
    /// Whether a term without a probe may have been misread.
    has_doubt: bool,
}

thread_local! {
    static HEARD: RefCell<Heard> =
        const { RefCell::new(Heard { answers: Vec::new(), has_doubt: false }) };
}

fn with_heard<R: Default>(action: impl FnOnce(&mut Heard) -> R) -> R {
    // A destructor may convert a value while its thread ends.
    HEARD.try_with(|heard| action(&mut heard.borrow_mut())).unwrap_or_default()
}

/// Has the value read again, with probes for all its terms.
pub(super) fn doubt() {
    with_heard(|heard| heard.has_doubt = true);
}

pub(super) fn hear_refusal(found: Unexpected, expected: &dyn Expected) {
    match (found, Want::described_as(&expected.to_string())) {
        (Unexpected::Bytes(bytes), want) if let Some(probe) = Probe::in_bytes(bytes) => {
            with_heard(|heard| heard.answers.push((probe, want)));
        }
        (Unexpected::Signed(_), Want::Char)
        | (Unexpected::Seq, Want::Map | Want::Record(Style::Struct, _))
        | (Unexpected::Map | Unexpected::Unit, Want::Sequence)
        | (Unexpected::Bool(_) | Unexpected::Option, Want::Enum | Want::Text) => doubt(),
        _ => {}
    }
}

pub(super) fn hear_variants(found: &str, variants: &'static [&'static str]) {
    if let Some(probe) = Probe::in_text(found) {
        with_heard(|heard| heard.answers.push((probe, Want::Variants(variants))));
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subject {
    /// The address of a term.
    Term(usize),
    /// See [`Node::place`].
    Place(u64),
}

/// The reading of one value, in as many attempts as that takes.
pub(super) struct Inquiry<'a> {
    pub glossary: &'a Glossary,
    pub watch: &'a Watch<'a>,
    /// Why the watch has stopped the reading.
    interruption: Cell<Option<Error>>,
    /// Whether every term gets a probe, and not only those that have no likeliest reading.
    pub is_thorough: bool,
    /// Whether any term has gone into a buffer.
    pub has_buffered: Cell<bool>,
    answers: FxHashMap<(Subject, Question), Rc<[Want]>>,
    /// The probes of this attempt, by number, each with its term and its place.
    probes: RefCell<Vec<(Question, [Subject; 2])>>,
}

impl Inquiry<'_> {
    /// Counts the reading of one term.
    #[inline]
    pub fn count(&self, term: &Value) -> Read<()> {
        let text = if let Value::String(bytes) = term { bytes.len() } else { 0 };
        self.watch.count(size_of::<Value>() + text).map_err(|error| {
            let mismatch = Mismatch(error.to_string());
            self.interruption.set(Some(error));
            mismatch
        })
    }

    /// The answer, with a want for each variant if the type is an untagged enum, or else a new probe.
    pub fn ask(&self, node: Node, question: Question) -> Result<Rc<[Want]>, Probe> {
        let subjects =
            [Subject::Term(std::ptr::from_ref(node.term).addr()), Subject::Place(node.place)];
        let known = subjects.iter().find_map(|&subject| self.answers.get(&(subject, question)));
        known.cloned().ok_or_else(|| {
            let mut probes = self.probes.borrow_mut();
            probes.push((question, subjects));
            Probe(probes.len() - 1)
        })
    }

    /// Learns what it can from an attempt, and tells whether another would go differently.
    fn learn(&mut self, heard: Heard, has_failed: bool, by_place: bool) -> bool {
        let probes = self.probes.take();
        let mut answers: Vec<Option<Vec<Want>>> = vec![None; probes.len()];
        for (Probe(number), want) in heard.answers {
            if let Some(answer) = answers.get_mut(number) {
                answer.get_or_insert_default().push(want);
            }
        }
        if answers.iter().all(Option::is_none) {
            // No type minds these probes, unless a misread term has kept it from them. That cannot
            // be so for a second question about a term, which the type has reached before.
            let is_first = |question| question == Question::Kind;
            let only_first = probes.iter().all(|&(question, _)| is_first(question));
            if only_first && !self.is_thorough && (has_failed || heard.has_doubt) {
                self.is_thorough = true;
                return true;
            }
            for (answer, &(question, _)) in answers.iter_mut().zip(&probes) {
                *answer = (only_first || !is_first(question)).then(Vec::new);
            }
        }
        for (answer, &(question, [term, place])) in answers.into_iter().zip(&probes) {
            if let Some(wants) = answer {
                let subject = if by_place { place } else { term };
                self.answers.entry((subject, question)).or_insert_with(|| wants.into());
            }
        }
        !probes.is_empty()
    }

    fn attempt<T: DeserializeOwned>(&self, value: &Value) -> Result<(Read<T>, Heard), Error> {
        // This may be inside the `Deserialize` of a type that another inquiry is reading.
        let outer = with_heard(std::mem::take);
        let result = T::deserialize(Node::root(value, self));
        let heard = with_heard(|heard| std::mem::replace(heard, outer));
        self.interruption.take().map_or(Ok((result, heard)), Err)
    }
}

pub(super) fn read<T: DeserializeOwned>(
    value: &Value,
    glossary: &Glossary,
    watch: &Watch,
) -> Result<T, Error> {
    const ATTRIBUTES: &str = "#[serde(tag)], #[serde(untagged)] or #[serde(flatten)]";
    let mut inquiry = Inquiry {
        glossary,
        watch,
        interruption: Cell::new(None),
        is_thorough: !glossary.chars.is_empty() || glossary.has_empty_map,
        has_buffered: Cell::new(false),
        answers: FxHashMap::default(),
        probes: RefCell::default(),
    };
    let (mut start, mut attempts) = (watch.steps(), 0);
    // What answers by place have ended in, once the last resort has begun.
    let mut failure: Option<Mismatch> = None;
    let mismatch = loop {
        let (result, heard) = inquiry.attempt(value)?;
        if !inquiry.has_buffered.get() {
            return Ok(result?);
        }
        attempts += 1;
        let steps = watch.steps() - start;
        let by_place = failure.is_none() && steps > STEPS_TERM_BY_TERM;
        if inquiry.learn(heard, result.is_err(), by_place) {
            if steps > STEPS_OF_LAST_RESORT && (failure.is_some() || attempts > MAX_ATTEMPTS) {
                break failure.unwrap_or_else(|| Mismatch("the term is too irregular".into()));
            }
            continue;
        }
        match result {
            Ok(value) => return Ok(value),
            Err(mismatch) if !by_place => break mismatch,
            Err(mismatch) => {
                inquiry.answers.retain(|(subject, _), _| matches!(subject, Subject::Term(_)));
                (failure, start) = (Some(mismatch), watch.steps());
            }
        }
    };
    Err(Error::Conversion(format!("{mismatch} (reading a type with {ATTRIBUTES})")))
}
