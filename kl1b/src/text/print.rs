//! Writes the text form, in printable ASCII.

use std::fmt::{self, Display, Formatter};

use kl1_syntax::{write_float, write_quoted_atom, write_string};
use rustc_hash::FxHashMap;

use super::{FLOAT, FORMAT_VERSION, PREDICATE, QUOTE, SPECIAL_FLOATS};
use crate::{
    Comparison, FloatBinary, FloatUnary, Functor, Instruction, IntegerOp, Kind, Label, Literal,
    LiteralNode, Name, Operand, Predicate, PredicateName, Program, Reg, Type,
};

#[derive(Default)]
struct Text {
    bytes: Vec<u8>,
    /// The number of each label. They are numbered in the order in which they are placed.
    labels: FxHashMap<Label, usize>,
}

impl Text {
    fn push(&mut self, text: impl Display) {
        self.bytes.extend(text.to_string().bytes());
    }

    fn take(&mut self) -> String {
        String::from_utf8_lossy(&std::mem::take(&mut self.bytes)).into_owned()
    }

    fn arguments(&mut self, arguments: &[&dyn Print]) {
        for (index, argument) in arguments.iter().enumerate() {
            self.push(if index == 0 { "(" } else { ", " });
            argument.print(self);
        }
        self.push(if arguments.is_empty() { "" } else { ")" });
    }
}

trait Print {
    fn print(&self, text: &mut Text);
}

macro_rules! print_with {
    ($($ty:ty: |$value:ident| $shown:expr;)*) => {
        $(impl Print for $ty {
            fn print(&self, text: &mut Text) {
                let $value = self;
                text.push($shown);
            }
        })*
    };
}

print_with! {
    u32: |count| count;
    Reg: |reg| reg;
    Type: |ty| ty.keyword();
    IntegerOp: |op| op.keyword();
    Comparison: |test| test.keyword();
    FloatBinary: |op| op.keyword();
    FloatUnary: |op| op.keyword();
}

impl Print for Operand {
    fn print(&self, text: &mut Text) {
        match self {
            Self::Reg(reg) => text.push(reg),
            Self::Integer(value) => text.push(value),
        }
    }
}

impl Print for Label {
    fn print(&self, text: &mut Text) {
        text.push(format!("l{}", text.labels[self]));
    }
}

impl Print for Name {
    fn print(&self, text: &mut Text) {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        match self.as_bytes() {
            name @ [b'a'..=b'z', ..] if name.iter().all(is_word) => text.bytes.extend(name),
            b"[]" => text.push("[]"),
            name => write_quoted_atom(name, &mut text.bytes),
        }
    }
}

impl Print for PredicateName {
    fn print(&self, text: &mut Text) {
        self.module.print(text);
        text.push(":");
        self.name.print(text);
        text.push(format_args!("/{}", self.arity));
    }
}

impl Print for Functor {
    fn print(&self, text: &mut Text) {
        self.name.print(text);
        text.push(format_args!("/{}", self.arity));
    }
}

impl<K: Print> Print for (K, Label) {
    fn print(&self, text: &mut Text) {
        self.0.print(text);
        text.push("-");
        self.1.print(text);
    }
}

impl<T: Print> Print for Box<[T]> {
    fn print(&self, text: &mut Text) {
        text.push("[");
        for (index, element) in self.iter().enumerate() {
            text.push(if index == 0 { "" } else { ", " });
            element.print(text);
        }
        text.push("]");
    }
}

enum Part {
    Term(usize),
    Tail(usize),
    Punctuation(&'static str),
}

impl Print for Literal {
    fn print(&self, text: &mut Text) {
        // For each node, the index of the first node of the term that it ends.
        let mut starts: Vec<usize> = Vec::with_capacity(self.0.len());
        for (index, node) in self.0.iter().enumerate() {
            starts.push((0..node.element_count()).fold(index, |start, _| starts[start - 1]));
        }
        let mut parts = vec![Part::Term(self.0.len() - 1)];
        while let Some(part) = parts.pop() {
            match part {
                Part::Punctuation(punctuation) => text.push(punctuation),
                Part::Term(index) | Part::Tail(index) if self.0[index] == LiteralNode::Cons => {
                    text.push(if matches!(part, Part::Term(_)) { "[" } else { ", " });
                    parts.extend([Part::Tail(index - 1), Part::Term(starts[index - 1] - 1)]);
                }
                Part::Tail(index) if self.0[index] == LiteralNode::Atom("[]".into()) => {
                    text.push("]")
                }
                Part::Tail(index) => {
                    text.push("|");
                    parts.extend([Part::Punctuation("]"), Part::Term(index)]);
                }
                Part::Term(index) => {
                    parts.push(Part::Punctuation(open(&self.0[index], text)));
                    let mut end = index;
                    for remaining in (0..self.0[index].element_count()).rev() {
                        parts.push(Part::Term(end - 1));
                        parts.extend((remaining > 0).then_some(Part::Punctuation(", ")));
                        end = starts[end - 1];
                    }
                }
            }
        }
    }
}

/// Writes a node up to its elements, and gives the punctuation that closes it.
fn open(node: &LiteralNode, text: &mut Text) -> &'static str {
    match node {
        LiteralNode::Integer(value) => text.push(value),
        &LiteralNode::Float(value) => print_float(value, text),
        LiteralNode::Atom(name) => name.print(text),
        LiteralNode::String(bytes) => write_string(bytes, true, &mut text.bytes),
        LiteralNode::Predicate(name) => {
            Name::from(PREDICATE).print(text);
            text.arguments(&[&name.module, &name.name, &name.arity]);
        }
        LiteralNode::Cons | LiteralNode::Vector(_) => {
            text.push("{");
            return "}";
        }
        LiteralNode::Functor(name, _) => {
            let is_reserved =
                [PREDICATE, FLOAT, QUOTE].iter().any(|each| each.as_bytes() == name.as_bytes());
            if is_reserved {
                text.push(format_args!("'{QUOTE}'("));
            }
            name.print(text);
            text.push("(");
            return if is_reserved { "))" } else { ")" };
        }
    }
    ""
}

fn print_float(value: f64, text: &mut Text) {
    let special =
        SPECIAL_FLOATS.iter().find(|(_, each)| *each == value || each.is_nan() && value.is_nan());
    if let Some((name, _)) = special {
        return text.push(format_args!("'{FLOAT}'('{name}')"));
    }
    // The fewest digits that give the same bits back.
    let is_exact = |digits: &usize| format!("{value:.*e}", digits - 1).parse() == Ok(value);
    write_float(value, (15..17).find(is_exact).unwrap_or(17), &mut text.bytes);
}

macro_rules! define_operands {
    ($($variant:ident $text:literal { $($field:ident),* })*) => {
        fn operands(instruction: &Instruction) -> Vec<&dyn Print> {
            match instruction {
                $(Instruction::$variant { $($field),* } => vec![$($field),*],)*
            }
        }
    };
}
for_each_instruction!(define_operands);

/// One instruction of a [`Listing`].
pub struct Line {
    /// The label that leads here.
    pub label: Option<String>,
    pub text: String,
}

/// The text of a predicate in parts, for a back end to put beside its own code.
pub struct Listing {
    pub heading: String,
    pub lines: Vec<Line>,
}

impl Predicate {
    pub fn listing(&self) -> Listing {
        let mut targets = Vec::new();
        for instruction in &self.code {
            instruction.each_label(|label| targets.push(label));
        }
        targets.sort();
        targets.dedup();
        let mut text = Text { labels: targets.into_iter().zip(1..).collect(), ..Text::default() };

        let kind = match &self.kind {
            Kind::Clauses => LiteralNode::Atom("clauses".into()).into(),
            Kind::Builtin(goal) => {
                let root = LiteralNode::Functor("builtin".into(), 1);
                Literal(goal.0.iter().cloned().chain([root]).collect())
            }
        };
        let file = Literal::from(LiteralNode::String(self.file.as_bytes().into()));
        text.push("predicate");
        text.arguments(&[&self.name, &kind, &file, &self.line]);
        let heading = text.take();
        let line = |(instruction, index): (&Instruction, u32)| {
            text.push(instruction.mnemonic());
            text.arguments(&operands(instruction));
            Line {
                label: text.labels.get(&Label(index)).map(|number| format!("l{number}")),
                text: text.take(),
            }
        };
        Listing { heading, lines: self.code.iter().zip(0..).map(line).collect() }
    }
}

impl Display for Predicate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Listing { heading, lines } = self.listing();
        writeln!(f, "{heading}.")?;
        let mut current = self.line;
        for (Line { label, text }, &line) in lines.iter().zip(&self.lines) {
            if let Some(label) = label {
                writeln!(f, "label({label}).")?;
            }
            if std::mem::replace(&mut current, line) != line {
                writeln!(f, "  line({line}).")?;
            }
            writeln!(f, "    {text}.")?;
        }
        Ok(())
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "kl1b({FORMAT_VERSION}).")?;
        self.predicates.iter().try_for_each(|predicate| write!(f, "\n{predicate}"))
    }
}
