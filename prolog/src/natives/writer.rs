//! The terms of a search as text, and the operators that it has.

use std::borrow::Cow;
use std::sync::LazyLock;

use kl1_runtime::term::Term;
use rustc_hash::FxHashMap;

use super::search::{Answer, Path, Search, Setback, Shape, Slot, index_of};
use crate::text::writer::{Terms, Top, Writer, letter_name, style};
use crate::text::{Operator, Operators};

impl<'c> Terms<'c> for Search<'_, 'c> {
    type Term = (Term<'c>, Path);
    type Error = Setback<'c>;

    fn top(
        &mut self,
        (term, mut path): Self::Term,
        written: usize,
    ) -> Answer<'c, Top<'c, Self::Term>> {
        self.afford(written / size_of::<u64>())?;
        let (term, shape) = self.resolve_on(term, &mut path)?;
        Ok(match shape {
            Shape::Variable(index) => Top::Variable(format!("_{index}")),
            Shape::Integer(value) => Top::Integer(value),
            Shape::Float(value) => Top::Float(value),
            Shape::Atom(name) => Top::Atom(String::from_utf8_lossy(self.name(name))),
            Shape::String(text) => {
                Top::String(String::from_utf8_lossy(&text.to_vec()).into_owned())
            }
            Shape::Foreign => Top::Atom("<kl1>".into()),
            _ if let Some((first, rest)) = term.as_list() => Top::Cons((first, path), (rest, path)),
            Shape::Compound(name, fields) => Top::Compound(
                String::from_utf8_lossy(self.name(name)),
                fields.map(|field| (field, path)).collect(),
            ),
        })
    }
}

/// The terms of a search, with the variables of one term named by letters.
struct Lettered<'s, 'a, 'c> {
    search: &'s mut Search<'a, 'c>,
    /// The numbers of those that stand more than once, by their usual names.
    numbers: FxHashMap<String, usize>,
}

impl<'s, 'a, 'c> Lettered<'s, 'a, 'c> {
    fn new(search: &'s mut Search<'a, 'c>, term: Term<'c>) -> Answer<'c, Self> {
        let (mut pending, mut order) = (vec![(term, Path::default())], Vec::new());
        let (mut counts, mut nodes) = (FxHashMap::<String, usize>::default(), 0);
        while let Some(term) = pending.pop() {
            nodes += 1;
            match search.top(term, nodes)? {
                Top::Variable(name) => {
                    let count = counts.entry(name.clone()).or_default();
                    order.extend((*count == 0).then_some(name));
                    *count += 1;
                }
                Top::Cons(first, rest) => pending.extend([rest, first]),
                Top::Compound(_, arguments) => pending.extend(arguments.into_iter().rev()),
                _ => {}
            }
        }
        let numbers = order.into_iter().filter(|name| counts[name] > 1).zip(0..).collect();
        Ok(Self { search, numbers })
    }
}

impl<'c> Terms<'c> for Lettered<'_, '_, 'c> {
    type Term = (Term<'c>, Path);
    type Error = Setback<'c>;

    fn top(&mut self, term: Self::Term, written: usize) -> Answer<'c, Top<'c, Self::Term>> {
        Ok(match self.search.top(term, written)? {
            Top::Variable(name) => Top::Variable(
                self.numbers.get(&name).map_or("_".into(), |&number| letter_name(number)),
            ),
            top => top,
        })
    }
}

impl<'c> Search<'_, 'c> {
    pub fn operators(&mut self) -> Answer<'c, Cow<'static, Operators>> {
        static STANDARD: LazyLock<Operators> = LazyLock::new(Operators::standard);
        let mut operators = Cow::Borrowed(&*STANDARD);
        for declaration in self.elements(self.slot(Slot::Operators))?.into_iter().rev() {
            if let [priority, kind, name] = declaration.fields().collect::<Vec<_>>()[..] {
                let [kind, name] =
                    [self.word(kind)?, self.word(name)?].map(String::from_utf8_lossy);
                operators.to_mut().set(
                    &name,
                    &kind,
                    index_of(priority).min(Operators::MAX_PRIORITY.into()) as u16,
                );
            }
        }
        Ok(operators)
    }

    pub fn operator_list(&mut self) -> Answer<'c> {
        let operators = self.operators()?;
        let term = |(name, operator): (&str, Operator)| {
            let parts = [
                Term::integer(operator.priority.into()),
                self.call.atom_named(operator.kind),
                self.call.atom_named(name),
            ];
            self.compound("op", parts)
        };
        let all: Vec<Term> = operators.all().into_iter().map(term).collect();
        Ok(self.list(&all))
    }

    /// Takes `op(Priority, Type, Name)`, which the library has checked.
    pub fn declare_operator(&mut self, declaration: Term<'c>) -> Answer<'c> {
        self.effect()?;
        let record = self.record(declaration)?;
        let declared = self.cons(record, self.slot(Slot::Operators));
        self.set_slot(Slot::Operators, declared);
        Ok(Term::NIL)
    }

    /// The thousands of `style` are the priority that the term may have, which is otherwise any.
    pub fn written_in(&mut self, term: Term<'c>, style: usize) -> Answer<'c, String> {
        static NONE: LazyLock<Operators> = LazyLock::new(Operators::default);
        let operators = if let Shape::Compound(..) = self.shape(term) {
            self.operators()?
        } else {
            Cow::Borrowed(&*NONE)
        };
        let priority = Some((style / 1000) as u16)
            .filter(|&priority| priority > 0)
            .unwrap_or(Operators::MAX_PRIORITY);
        let (bits, root) = (style % 1000, (term, Path::default()));
        if bits & style::LETTERED_VARIABLES != 0 {
            return Writer::write(
                &mut Lettered::new(self, term)?,
                &operators,
                bits,
                root,
                priority,
            );
        }
        Writer::write(self, &operators, bits, root, priority)
    }

    pub fn written(&mut self, term: Term<'c>, style: Term<'c>) -> Answer<'c, String> {
        let style = self.natural(style)?;
        self.written_in(term, style)
    }
}
