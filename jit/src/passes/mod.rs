//! The optimisations. Each decides; the code generator carries the decisions out. None changes
//! what a determinate program prints or how many reductions it takes.

pub(crate) mod direct;
pub(crate) mod inline;
pub(crate) mod private;
pub(crate) mod reuse;
pub(crate) mod select;
pub(crate) mod specialise;
pub(crate) mod types;

/// An optimisation that can be switched off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// Body goals are native calls that return their outputs.
    Direct,
    /// A loop fills in the structure that it is building, with no variable cells.
    Private,
    /// A consumed cell is overwritten by one that the clause builds.
    Reuse,
    /// Loops keep integers tested and floats unboxed.
    Types,
    /// Built-in goals and small clauses are compiled into their callers, and borrow what they read.
    Inline,
    /// Code is fitted to what the interpreter saw of the predicate.
    Specialise,
    /// A comparison that goes both ways selects results instead of branching.
    Select,
}

impl Pass {
    pub const ALL: [Self; 7] = [
        Self::Direct,
        Self::Private,
        Self::Reuse,
        Self::Types,
        Self::Inline,
        Self::Specialise,
        Self::Select,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Direct => "direct",
            Self::Private => "private",
            Self::Reuse => "reuse",
            Self::Types => "types",
            Self::Inline => "inline",
            Self::Specialise => "specialise",
            Self::Select => "select",
        }
    }
}

/// The passes that are on. By default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Passes {
    off: u8,
}

impl Passes {
    #[must_use]
    pub const fn without(self, pass: Pass) -> Self {
        Self { off: self.off | 1 << pass as u8 }
    }

    pub const fn has(self, pass: Pass) -> bool {
        self.off & 1 << pass as u8 == 0
    }
}
