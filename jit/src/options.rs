//! What a host can choose about compilation, and the table of passes.

use kl1_runtime::{Collector, Settings};
use serde::{Deserialize, Serialize};

/// The settings that are built into generated code. They must agree with those of the processors
/// that run it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Options {
    pub passes: Passes,
    pub collector: Collector,
    /// Whether to poison freed cells, and to run Cranelift's verifier.
    pub audit: bool,
    /// Whether a cluster has more than one processor.
    pub parallel: bool,
    /// Whether there are other clusters, which want to hear soon of the references that are dropped.
    pub has_imports: bool,
    /// Whether to count reclaimed cells, which costs an instruction or two for each.
    pub count_reclaimed: bool,
    /// Whether to count the reductions and suspensions of each procedure.
    pub profile: bool,
    /// Whether to keep what listing and counting the code needs. The code is the same either way.
    pub keeps_code: bool,
}

impl Options {
    /// Whether code with these options is sound on processors with those settings.
    pub(crate) fn suit(&self, settings: &Settings) -> bool {
        self.collector == settings.collector && (self.parallel || settings.pes == 1)
    }

    /// What code with these options was compiled for, if it does not do all that the `wanted` ones ask.
    pub(crate) fn shortfall(&self, wanted: &Self) -> Option<&'static str> {
        let differences = [
            (self.collector != wanted.collector, "for another collector"),
            (wanted.parallel && !self.parallel, "for one processing element"),
            (self.passes != wanted.passes, "with other passes"),
            (self.audit != wanted.audit, "with another setting of the audit"),
            (self.profile != wanted.profile, "with another setting of profiling"),
            (wanted.count_reclaimed && !self.count_reclaimed, "not to count reclaimed cells"),
        ];
        differences.into_iter().find_map(|(differs, how)| differs.then_some(how))
    }
}

macro_rules! passes {
    ($($(#[$doc:meta])* $variant:ident $name:literal)*) => {
        /// An optimisation that can be switched off.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Pass {
            $($(#[$doc])* $variant,)*
        }

        impl Pass {
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// The pass's name in `--no-pass`, in listings and in tests.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

passes! {
    /// Body goals are native calls that return their outputs.
    Direct "direct"
    /// A loop fills in the structure that it is building, with no variable cells.
    Private "private"
    /// The pieces of a difference list are joined in the same way.
    Tails "tails"
    /// A goal runs after those that make what it waits for.
    Order "order"
    /// A structure that the guard has matched is passed on, where the body builds an equal one.
    Recycle "recycle"
    /// A body that unifies a term with a structure of new variables takes the term apart.
    Patterns "patterns"
    /// A string among many is found by its hash.
    Strings "strings"
    /// A call through a predicate object is a direct call of what it has been seen to be.
    Targets "targets"
    /// `setarg`, `new_functor` and `new_vector` are compiled into their callers.
    Intrinsics "intrinsics"
    /// A consumed cell is overwritten by one that the clause builds.
    Reuse "reuse"
    /// Loops keep integers tested and floats unboxed.
    Types "types"
    /// A loop that divides by one of its arguments multiplies by the reciprocal.
    Divisors "divisors"
    /// Built-in goals and small clauses are compiled into their callers, and borrow what they read.
    Inline "inline"
    /// Code is fitted to what the interpreter saw of the predicate.
    Specialise "specialise"
    /// A comparison that goes both ways selects results instead of branching.
    Select "select"
    /// A clause that has not yet been chosen is not compiled.
    Unseen "unseen"
    /// Under LRC, a guard reads shared structures in place, and a body counts only what it keeps.
    Views "views"
}

/// The passes that are on. By default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Passes {
    off: u32,
}

impl Passes {
    #[must_use]
    pub const fn without(self, pass: Pass) -> Self {
        Self { off: self.off | 1 << pass as u32 }
    }

    pub const fn has(self, pass: Pass) -> bool {
        self.off & 1 << pass as u32 == 0
    }
}
