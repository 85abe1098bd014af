//! The text of a translation: its terms, its predicates, and those that dispatch on frames.

use std::fmt::Write;
use std::ops::Range;
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use crate::term::{CONS, NIL, Term};

/// The clauses of one dispatching predicate. The rest go in another, so that each can be compiled.
const CHUNK: usize = 200;
/// Stands around the number of a group in the text, until all groups have been joined.
const GROUP: char = '\u{1}';
/// What would be a macro in KL1.
const MACROS: [&str; 5] = ["~", "$~", "`", "``", "#"];

/// The arguments that every goal of a search has after its own.
pub const STATE: &str = "B, S, N, T";

pub fn quoted(name: &str) -> String {
    let mut text = Vec::new();
    kl1_syntax::write_quoted_atom(name.as_bytes(), &mut text);
    String::from_utf8_lossy(&text).into_owned()
}

fn write_name(name: &str, out: &mut String) {
    let is_word = name.starts_with(|first: char| first.is_ascii_lowercase())
        && name.bytes().all(|byte| byte == b'_' || byte.is_ascii_alphanumeric());
    static OPERATORS: LazyLock<Vec<&str>> =
        LazyLock::new(|| kl1_syntax::Operators::standard_entries().map(|entry| entry.0).collect());
    if is_word && !OPERATORS.contains(&name) { *out += name } else { *out += &quoted(name) }
}

fn write(term: &Term, is_escaped: bool, out: &mut String) {
    let all = |terms: &[&Term], is_escaped, out: &mut String| {
        for (index, term) in terms.iter().enumerate() {
            *out += if index > 0 { ", " } else { "" };
            write(term, is_escaped, out);
        }
    };
    match term {
        Term::Var(variable) => _ = write!(out, "V{variable}"),
        Term::Integer(value) => _ = write!(out, "{value}"),
        Term::Float(value) => _ = write!(out, "{value:.16e}"),
        Term::Atom(name) if &**name == NIL => *out += NIL,
        Term::Atom(name)
            if name.bytes().all(|byte| byte.is_ascii_alphanumeric()) && !name.is_empty() =>
        {
            let start = out.len();
            write_name(name, out);
            if out[start..].starts_with('\'') {
                out.insert(start, '(');
                out.push(')');
            }
        }
        Term::Atom(name) => _ = write!(out, "({})", quoted(name)),
        Term::String(text) => {
            let mut literal = Vec::new();
            kl1_syntax::write_string(text.as_bytes(), true, &mut literal);
            *out += &String::from_utf8_lossy(&literal);
        }
        Term::Compound(compound) if !is_escaped && MACROS.contains(&&*compound.name) => {
            *out += "'``'(";
            write(term, true, out);
            out.push(')');
        }
        _ if let Some((CONS, [_, _])) = term.form() => {
            let (mut elements, mut rest) = (Vec::new(), term);
            while let Some((CONS, [element, after])) = rest.form() {
                elements.push(element);
                rest = after;
            }
            out.push('[');
            all(&elements, is_escaped, out);
            if !matches!(rest.form(), Some((NIL, []))) {
                out.push('|');
                write(rest, is_escaped, out);
            }
            out.push(']');
        }
        Term::Compound(compound) => {
            write_name(&compound.name, out);
            out.push('(');
            all(&compound.arguments.iter().collect::<Vec<_>>(), is_escaped, out);
            out.push(')');
        }
    }
}

/// A term as KL1, with `V` and its number for each variable.
pub fn written(term: &Term) -> String {
    let mut text = String::new();
    write(term, false, &mut text);
    text
}

/// A clause without the name of its predicate.
pub struct Rule {
    pub head: String,
    pub guard: String,
    pub body: String,
}

/// Where the variables of a clause are, so that those which occur once can be written as `_`.
fn variables_in(clause: &str) -> Vec<Range<usize>> {
    let (bytes, mut places, mut at) = (clause.as_bytes(), Vec::new(), 0);
    while let Some(&first) = bytes.get(at) {
        let start = at;
        at += 1;
        if first == b'\'' || first == b'"' {
            while bytes.get(at).is_some_and(|&byte| byte != first) {
                at += 1 + usize::from(bytes[at] == b'\\');
            }
            at += 1;
        } else if first.is_ascii_alphanumeric() {
            at += bytes[at..]
                .iter()
                .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
                .count();
            places.extend(first.is_ascii_uppercase().then_some(start..at));
        }
    }
    places
}

impl Rule {
    fn write(&self, name: &str, out: &mut String) {
        let Self { head, guard, body } = self;
        let bar = if guard.is_empty() { "" } else { " | " };
        let clause = format!("{name}({head}) :- {guard}{bar}{body}.\n");
        let (variables, mut written) = (variables_in(&clause), 0);
        let mut counts: FxHashMap<&str, u32> = FxHashMap::default();
        variables.iter().for_each(|place| *counts.entry(&clause[place.clone()]).or_default() += 1);
        for place in variables.into_iter().filter(|place| counts[&clause[place.clone()]] == 1) {
            *out += &clause[written..place.start];
            out.push('_');
            written = place.end;
        }
        *out += &clause[written..];
    }
}

/// The predicates that return to one another's callers, by last calls.
struct Group {
    /// The group that it has been joined to, or itself.
    parent: usize,
    outputs: usize,
    /// A clause for each frame that they may return to.
    frames: Vec<Rule>,
}

#[derive(Default)]
pub struct Output {
    text: String,
    groups: Vec<Group>,
    /// The clauses that go on with an alternative, and with a search that has been set aside.
    pub alternatives: Vec<Rule>,
    pub resumptions: Vec<Rule>,
}

impl Output {
    /// Adds a predicate. Each of `tiers` is tried only once the one before has failed.
    pub fn predicate(&mut self, name: &str, tiers: &[Vec<Rule>]) {
        for (index, tier) in tiers.iter().filter(|tier| !tier.is_empty()).enumerate() {
            self.text += if index > 0 { "otherwise.\n" } else { "" };
            tier.iter().for_each(|rule| rule.write(name, &mut self.text));
        }
    }

    /// Adds a predicate that chooses by its first argument, and has these `others`. It runs `last` if it has no such clause.
    pub fn dispatcher(&mut self, name: &str, others: &str, mut rules: Vec<Rule>, last: &str) {
        for chunk in 0.. {
            let named =
                |chunk| quoted(&if chunk == 0 { name.into() } else { format!("{name} {chunk}") });
            let (rest, head) = (rules.split_off(CHUNK.min(rules.len())), format!("X, {others}"));
            let body =
                if rest.is_empty() { last.into() } else { format!("{}({head})", named(chunk + 1)) };
            self.predicate(
                &named(chunk),
                &[rules, vec![Rule { head, guard: String::new(), body }]],
            );
            if rest.is_empty() {
                return;
            }
            rules = rest;
        }
    }

    pub fn comment(&mut self, text: &str) {
        _ = writeln!(self.text, "\n% {}", text.escape_default());
    }

    pub fn new_group(&mut self, outputs: usize) -> usize {
        self.groups.push(Group { parent: self.groups.len(), outputs, frames: Vec::new() });
        self.groups.len() - 1
    }

    fn root(&mut self, mut group: usize) -> usize {
        while self.groups[group].parent != group {
            self.groups[group].parent = self.groups[self.groups[group].parent].parent;
            group = self.groups[group].parent;
        }
        group
    }

    pub fn join(&mut self, one: usize, other: usize) {
        let (one, other) = (self.root(one), self.root(other));
        self.groups[one.max(other)].parent = one.min(other);
    }

    pub fn add_frame(&mut self, group: usize, rule: Rule) {
        self.groups[group].frames.push(rule);
    }

    /// The name of the predicate by which a group returns.
    pub fn returner(group: usize) -> String {
        format!("return{GROUP}{group}{GROUP}")
    }

    pub fn finish(mut self) -> String {
        for group in (0..self.groups.len()).rev() {
            let (frames, root) = (std::mem::take(&mut self.groups[group].frames), self.root(group));
            self.groups[root].frames.extend(frames);
        }
        self.comment("Where goals return to, and what is tried after a failure or a pause.");
        let lost = "lost(X, S)";
        for group in 0..self.groups.len() {
            if self.groups[group].parent == group {
                let outputs: String =
                    (0..self.groups[group].outputs).map(|index| format!("O{index}, ")).collect();
                let frames = std::mem::take(&mut self.groups[group].frames);
                self.dispatcher(&format!("return{group}"), &(outputs + STATE), frames, lost);
            }
        }
        let [alternatives, resumptions] =
            [&mut self.alternatives, &mut self.resumptions].map(std::mem::take);
        self.dispatcher("retry", STATE, alternatives, &format!("retry_special(X, {STATE})"));
        self.dispatcher("resume", STATE, resumptions, &format!("resume_special(X, {STATE})"));
        let text = std::mem::take(&mut self.text);
        let part = |(index, part): (usize, &str)| match part.parse().ok().filter(|_| index % 2 == 1)
        {
            Some(group) => self.root(group).to_string(),
            None => part.to_owned(),
        };
        text.split(GROUP).enumerate().map(part).collect()
    }
}
