//! External code as text, under the KL1-B instructions that it comes from.

use std::fmt::Write;

use kl1_runtime::{Image, ProcedureRef};
use rustc_hash::FxHashMap;

use crate::isa::{Field, Label, Operand};
use crate::lower::{Item, Line, Options, Origin};
use crate::macros::Macros;
use crate::program::{Op, Program};

/// The code of one predicate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    pub text: String,
    pub instructions: usize,
    pub bytes: usize,
}

struct Writer<'a> {
    macros: &'a Macros,
    /// The entrances of every predicate.
    entrances: &'a FxHashMap<Label, (ProcedureRef, &'static str)>,
    procedure: ProcedureRef,
    /// The labels that are branched to, numbered in order.
    labels: FxHashMap<Label, usize>,
    kl1b: Vec<kl1b::Line>,
    /// For each KL1-B instruction, whether it has code, and whether it has been shown.
    has_code: Vec<bool>,
    is_shown: Vec<bool>,
    text: String,
}

fn lines(items: &[Item]) -> impl Iterator<Item = &Line> {
    items.iter().filter_map(|item| if let Item::Line(line) = item { Some(line) } else { None })
}

impl Writer<'_> {
    fn label(&self, label: Label) -> Option<String> {
        match self.entrances.get(&label) {
            Some(&(procedure, name)) if procedure == self.procedure => Some(name.into()),
            Some((procedure, name)) => Some(format!("<{}>.{name}", procedure.name)),
            None => self.labels.get(&label).map(|number| format!("L{number}")),
        }
    }

    fn heading(&mut self, origin: Origin) {
        let at = match origin {
            Origin::Entry => return self.text += "  ; the arguments come from the goal record\n",
            Origin::Save => return self.text += "  ; suspend: the arguments go back to a record\n",
            Origin::At(at) if self.is_shown[at] => {
                return self.text += &format!("  ; ... {}\n", self.kl1b[at].text);
            }
            Origin::At(at) => at,
        };
        let is_silent = |&index: &usize| !self.has_code[index] && !self.is_shown[index];
        for index in (0..at).rev().take_while(is_silent).last().unwrap_or(at)..=at {
            let kl1b::Line { label, text } = &self.kl1b[index];
            let label = label.as_ref().map_or(String::new(), |label| format!("{label}: "));
            let _ = writeln!(self.text, "  ; {label}{text}");
            self.is_shown[index] = true;
        }
    }

    fn write(mut self, items: &[Item], ops: &[Op]) -> String {
        let (mut ops, mut origin) = (ops.iter(), None);
        for item in items {
            let line = match item {
                Item::Line(line) => line,
                Item::Label(label) => {
                    self.text.extend(self.label(*label).map(|name| name + ":\n"));
                    continue;
                }
            };
            if origin.replace(line.origin) != Some(line.origin) {
                self.heading(line.origin);
            }
            for (instruction, op) in line.instructions().zip(&mut ops) {
                let text = instruction.text(|field, operand| match (field, operand) {
                    (_, Operand::Label(label)) => self.label(label),
                    (Field::Internal, Operand::Immediate(to)) => {
                        self.macros.name_at(to).map(Into::into)
                    }
                    (Field::Constant, _) => line.constant.as_ref().map(|name| format!("<{name}>")),
                    _ => None,
                });
                let _ = writeln!(self.text, "    {:05x} {}  {text}", op.address, op.size);
            }
        }
        self.text
    }
}

/// The code of those of `predicates` that have been loaded into `image`. A line has the address,
/// the size and the instruction.
pub fn list(
    image: &Image,
    predicates: &[kl1b::Predicate],
    options: Options,
) -> Vec<Option<Listing>> {
    let mut program = Program::new(options);
    let units: FxHashMap<ProcedureRef, Vec<Item>> = program.extend(image).into_iter().collect();
    let mut entrances = FxHashMap::default();
    for &procedure in units.keys() {
        let Some(own) = program.entrances[procedure.number as usize] else { continue };
        let named = [(own.entry, "entry"), (own.reduce, "reduce"), (own.defer, "defer")];
        entrances.extend(named.map(|(label, name)| (label, (procedure, name))));
    }
    let listing = |predicate: &kl1b::Predicate| {
        let procedure = image.find(&predicate.name)?;
        let (items, extent) = (units.get(&procedure)?, program.extents[procedure.number as usize]?);
        let length = predicate.code.len();
        (procedure.code()?.instructions.len() == length).then_some(())?;
        let mut writer = Writer {
            macros: Macros::standard(options.collector),
            entrances: &entrances,
            procedure,
            labels: FxHashMap::default(),
            kl1b: predicate.listing().lines,
            has_code: vec![false; length],
            is_shown: vec![false; length],
            text: String::new(),
        };
        let mut targets: Vec<Label> = Vec::new();
        for line in lines(items) {
            targets.extend(line.instruction.operands.iter().filter_map(|each| each.label()));
            if let Origin::At(at) = line.origin {
                writer.has_code[at] = true;
            }
        }
        targets.retain(|label| !entrances.contains_key(label));
        targets.sort_by_key(|label| (program.labels.0[label.0 as usize], label.0));
        targets.dedup();
        writer.labels = targets.into_iter().zip(1..).collect();
        let text = writer.write(items, &program.ops[extent.entry..]);
        Some(Listing { text, instructions: extent.instructions, bytes: extent.bytes })
    };
    predicates.iter().map(listing).collect()
}
