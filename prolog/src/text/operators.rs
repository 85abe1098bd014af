//! The table of operators.

use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Prefix,
    Infix,
    Postfix,
}

#[derive(Clone, Copy, Debug)]
pub struct Operator {
    pub priority: u16,
    /// `xfx`, `fy` and so on.
    pub kind: &'static str,
}

const KINDS: [(&str, Class); 7] = [
    ("fx", Class::Prefix),
    ("fy", Class::Prefix),
    ("xfx", Class::Infix),
    ("xfy", Class::Infix),
    ("yfx", Class::Infix),
    ("xf", Class::Postfix),
    ("yf", Class::Postfix),
];

const STANDARD: [(u16, &str, &str); 17] = [
    (1200, "xfx", ":- --> =>"),
    (1200, "fx", ":- ?-"),
    (
        1150,
        "fx",
        "dynamic discontiguous initialization meta_predicate module_transparent multifile public table",
    ),
    (1105, "xfy", "|"),
    (1100, "xfy", ";"),
    (1050, "xfy", "-> *->"),
    (1000, "xfy", ","),
    (990, "xfx", ":="),
    (900, "fy", "\\+"),
    (700, "xfx", "< = =.. =@= \\=@= =:= =< == =\\= > >= @< @=< @> @>= \\= \\== as is"),
    (600, "xfy", ":"),
    (500, "yfx", "+ - /\\ \\/ xor"),
    (400, "yfx", "* / // mod rdiv << >> rem div"),
    (200, "xfx", "**"),
    (200, "xfy", "^"),
    (200, "fy", "- + \\"),
    (1, "fx", "$"),
];

impl Operator {
    /// The highest priority of its left operand.
    pub fn left(self) -> u16 {
        self.priority - u16::from(!self.kind.starts_with('y'))
    }

    pub fn right(self) -> u16 {
        self.priority - u16::from(!self.kind.ends_with('y'))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Operators(FxHashMap<Box<str>, [Option<Operator>; 3]>);

impl Operators {
    pub const MAX_PRIORITY: u16 = 1200;

    pub fn standard() -> Self {
        let mut operators = Self(FxHashMap::default());
        for (priority, kind, names) in STANDARD {
            names.split(' ').for_each(|name| _ = operators.set(name, kind, priority));
        }
        operators
    }

    /// Defines an operator, or with priority 0 removes it. Gives `None` if there is no such `kind`.
    pub fn set(&mut self, name: &str, kind: &str, priority: u16) -> Option<()> {
        let &(kind, class) = KINDS.iter().find(|&&(known, _)| known == kind)?;
        self.0.entry(name.into()).or_default()[class as usize] =
            (priority > 0).then_some(Operator { priority, kind });
        Some(())
    }

    pub fn get(&self, name: &str, class: Class) -> Option<Operator> {
        self.0.get(name)?[class as usize]
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.get(name).is_some_and(|all| all.iter().any(Option::is_some))
    }

    /// Each with its name, in the order of the names.
    pub fn all(&self) -> Vec<(&str, Operator)> {
        let mut all: Vec<_> = self
            .0
            .iter()
            .flat_map(|(name, each)| each.iter().flatten().map(|&each| (&**name, each)))
            .collect();
        all.sort_by_key(|&(name, _)| name);
        all
    }
}
