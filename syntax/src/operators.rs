//! Operator tables.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fixity {
    Fx,
    Fy,
    Xfx,
    Xfy,
    Yfx,
    Xf,
    Yf,
}

impl Fixity {
    const ALL: [Self; 7] =
        [Self::Fx, Self::Fy, Self::Xfx, Self::Xfy, Self::Yfx, Self::Xf, Self::Yf];

    pub fn name(self) -> &'static str {
        match self {
            Self::Fx => "fx",
            Self::Fy => "fy",
            Self::Xfx => "xfx",
            Self::Xfy => "xfy",
            Self::Yfx => "yfx",
            Self::Xf => "xf",
            Self::Yf => "yf",
        }
    }

    pub fn from_name(name: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|fixity| fixity.name().as_bytes() == name)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Operator {
    fixity: Fixity,
    pub priority: u16,
}

impl Operator {
    /// The highest priority that the operator's left operand may have.
    #[inline]
    pub fn left(self) -> u16 {
        self.priority - u16::from(!matches!(self.fixity, Fixity::Yfx | Fixity::Yf))
    }

    #[inline]
    pub fn right(self) -> u16 {
        self.priority - u16::from(!matches!(self.fixity, Fixity::Xfy | Fixity::Fy))
    }
}

/// The operators that one name stands for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Roles {
    pub prefix: Option<Operator>,
    pub infix: Option<Operator>,
    pub postfix: Option<Operator>,
}

impl Roles {
    fn slot(&mut self, fixity: Fixity) -> &mut Option<Operator> {
        match fixity {
            Fixity::Fx | Fixity::Fy => &mut self.prefix,
            Fixity::Xfx | Fixity::Xfy | Fixity::Yfx => &mut self.infix,
            Fixity::Xf | Fixity::Yf => &mut self.postfix,
        }
    }

    /// The highest priority among the name's operators, or 0 if it is no operator.
    pub fn highest_priority(self) -> u16 {
        let roles = [self.prefix, self.infix, self.postfix].into_iter().flatten();
        roles.map(|operator| operator.priority).max().unwrap_or(0)
    }
}

const STANDARD: &[(u16, Fixity, &str)] = &[
    (1200, Fixity::Xfx, ":- -->"),
    (1200, Fixity::Fx, ":- ?-"),
    (1150, Fixity::Fx, "implicit local_implicit mode public with_macro"),
    (1100, Fixity::Xfy, "; |"),
    (1050, Fixity::Xfy, "->"),
    (1000, Fixity::Xfy, ","),
    (900, Fixity::Fy, r"\+ spy nospy"),
    (800, Fixity::Xfy, ":"),
    (700, Fixity::Xfy, "@ @@"),
    (700, Fixity::Xfx, r"= \= == \== =.. is @< @=< @> @>= <= => <== <<="),
    (700, Fixity::Xfx, r":= < =< =:= =\= >= > += -= *= /= &< &<= &=< &>= &>"),
    (700, Fixity::Xfx, r"$:= $< $<= $=< $=:= $=\= $>= $> $+= $-= $*= $/="),
    (700, Fixity::Xfx, r"$$:= $$< $$<= $$=< $$=:= $$=\= $$>= $$>"),
    (500, Fixity::Yfx, r"+ - /\ \/ xor"),
    (500, Fixity::Fx, "+ -"),
    (400, Fixity::Yfx, "* / // << >>"),
    (300, Fixity::Xfx, "mod"),
    (300, Fixity::Xfy, "**"),
    (300, Fixity::Fy, "~ $~"),
    (200, Fixity::Xfy, "^"),
    (200, Fixity::Fx, "&"),
    (150, Fixity::Xf, "++ --"),
    (100, Fixity::Xfx, "#"),
    (100, Fixity::Fx, "#"),
    (90, Fixity::Xfx, "::"),
    (80, Fixity::Fx, "module"),
];

/// A table of operators by name. The default one is empty.
#[derive(Clone, Debug, Default)]
pub struct Operators(FxHashMap<Cow<'static, [u8]>, Roles>);

impl Operators {
    pub const MAX_PRIORITY: u16 = 1200;
    /// The highest priority of an argument or an element.
    pub(crate) const ARGUMENT: u16 = 999;

    /// KLIC's operators, and `@@`.
    pub fn standard() -> Self {
        let mut table = Self::default();
        for (name, fixity, priority) in Self::standard_entries() {
            table.add(name.as_bytes(), fixity, priority);
        }
        table
    }

    /// The name, fixity and priority of each operator of [`Self::standard`].
    pub fn standard_entries() -> impl Iterator<Item = (&'static str, Fixity, u16)> {
        STANDARD.iter().flat_map(|&(priority, fixity, names)| {
            names.split(' ').map(move |name| (name, fixity, priority))
        })
    }

    /// Defines a prefix, infix or postfix operator, in place of any such of that name. Priority 0
    /// removes it.
    pub fn add(&mut self, name: impl Into<Cow<'static, [u8]>>, fixity: Fixity, priority: u16) {
        let operator = (priority > 0).then_some(Operator { fixity, priority });
        *self.0.entry(name.into()).or_default().slot(fixity) = operator;
    }

    /// How many names are or have been operators.
    pub fn name_count(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn is_infix(&self, name: &[u8]) -> bool {
        self.roles(name).infix.is_some()
    }

    pub(crate) fn roles(&self, name: &[u8]) -> Roles {
        self.0.get(name).copied().unwrap_or_default()
    }
}
