//! Rewrites the MRB maintenance of one body as reference counting.

use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Fact;
use super::flow::{Flow, Term};
use crate::Instruction::{self, *};
use crate::Reg;

/// What the guard knows of a structure.
#[derive(Default)]
struct Structure {
    /// The index of each element that was read, and the register that holds it.
    reads: Vec<(u32, Reg)>,
    size: Option<u32>,
    is_list: bool,
    is_vector: bool,
}

/// One clause body, with what its guard has done.
pub(super) struct Body {
    flow: Flow,
    structures: FxHashMap<Reg, Structure>,
    tested: FxHashSet<Reg>,
    /// Each read from a structure that lives on, as structure, index and element, outermost first.
    within_survivor: Vec<(Reg, u32, Reg)>,
    /// The elements of those reads.
    survivors_elements: FxHashSet<Reg>,
    /// Whether an element may have been read both by position and by index. Its paths cannot be
    /// counted then, so every `mark` stays.
    keeps_marks: bool,
}

impl Body {
    pub fn new(facts: &[Fact], code: &[Instruction]) -> Self {
        let flow = Flow::of(code);
        let (mut structures, mut tested) =
            (FxHashMap::<Reg, Structure>::default(), FxHashSet::default());
        let (mut within_survivor, mut survivors_elements, mut indexed) =
            (Vec::new(), FxHashSet::default(), Vec::new());
        for &fact in facts {
            match fact {
                Fact::Read { structure, index, to } => {
                    structures.entry(structure).or_default().reads.push((index, to));
                    if survivors_elements.contains(&structure)
                        || flow.usage(Term::Given(structure)).lives_on()
                    {
                        survivors_elements.insert(to);
                        within_survivor.push((structure, index, to));
                    }
                }
                Fact::Size(reg, size) => structures.entry(reg).or_default().size = Some(size),
                Fact::List(reg) => structures.entry(reg).or_default().is_list = true,
                Fact::Vector(reg) => structures.entry(reg).or_default().is_vector = true,
                Fact::Tested(reg) => _ = tested.insert(reg),
                Fact::Indexed(reg) => indexed.push(reg),
            }
        }
        let keeps_marks = indexed
            .iter()
            .any(|reg| structures.get(reg).is_some_and(|each| !each.reads.is_empty()));
        Self { flow, structures, tested, within_survivor, survivors_elements, keeps_marks }
    }

    /// The instructions that follow `commit`, which give paths to the elements of structures that
    /// live on. An element goes before its structure, whose register must still hold its address.
    pub fn opening(&self) -> impl Iterator<Item = Instruction> {
        let is_needed = |&&(.., to): &&(Reg, u32, Reg)| {
            let usage = self.flow.usage(Term::Given(to));
            !self.keeps_marks && (usage.lives_on() || usage.is_collected || usage.is_read_late)
        };
        let elements = self.within_survivor.iter().rev().filter(is_needed);
        elements.map(|&(structure, index, to)| AddRefStructElement { structure, index, to })
    }

    /// Appends to `out` what replaces `instruction`, which is at index `at` of the body.
    pub fn translate(&self, at: usize, instruction: &Instruction, out: &mut Vec<Instruction>) {
        let Some(term) = self.flow.subject(at) else { return out.push(instruction.clone()) };
        let usage = self.flow.usage(term);
        let is_countable = !self.keeps_marks && !usage.is_collected && !usage.needs_address;
        match *instruction {
            Mark { reg } if is_countable && usage.uses > 0 => {
                out.push(AddReference { reg, count: usage.uses - 1 })
            }
            PutMarkedVariable { to } if is_countable && usage.uses > 1 => {
                out.push(PutRcVariable { to, count: usage.uses })
            }
            CollectValue { reg }
            | CollectList { reg }
            | CollectVect { reg }
            | CollectFunctor { reg } => self.collect(term, reg, out),
            _ => out.push(instruction.clone()),
        }
    }

    fn collect(&self, term: Term, reg: Reg, out: &mut Vec<Instruction>) {
        let structure = match term {
            // The element was given no path of its own, so it has none to give up.
            Term::Given(given) if self.keeps_marks && self.survivors_elements.contains(&given) => {
                return;
            }
            Term::Given(given) if !self.survivors_elements.contains(&given) => {
                self.structures.get(&given)
            }
            _ => None,
        };
        let Some(structure) = structure.filter(|structure| !structure.reads.is_empty()) else {
            return out.push(CollectValue { reg });
        };
        // `retrieve_list_elements` reloads the elements, so nothing before it may have changed
        // their registers. An instruction that is not listed here is taken to change them.
        let leaves_alone = |to: Reg, earlier: &Instruction| match *earlier {
            CollectValue { reg } | AddReference { reg, .. } | Mark { reg } => reg != to,
            CollectElement { .. }
            | CollectList { .. }
            | CollectFunctor { .. }
            | CollectVect { .. }
            | RetrieveListElements { .. } => true,
            _ => false,
        };
        let is_untouched =
            |to: Reg| !self.tested.contains(&to) && out.iter().all(|each| leaves_alone(to, each));
        if let [(0, car), (1, cdr)] = structure.reads[..]
            && structure.is_list
            && !self.flow.usage(term).lives_on()
            && [car, cdr].into_iter().all(is_untouched)
        {
            return out.push(RetrieveListElements { list: reg, car, cdr });
        }
        let read: FxHashSet<u32> = structure.reads.iter().map(|&(index, _)| index).collect();
        let unread = (0..structure.size.unwrap_or(0)).filter(|index| !read.contains(index));
        out.extend(unread.map(|index| CollectElement { structure: reg, index }));
        out.push(match structure {
            Structure { is_list: true, .. } => CollectList { reg },
            Structure { is_vector: true, .. } => CollectVect { reg },
            _ => CollectFunctor { reg },
        });
    }
}
