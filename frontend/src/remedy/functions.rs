//! Remedies for an unknown function in an expression.

use std::sync::LazyLock;

use kl1_syntax::Span;
use kl1b::Name;

use crate::expression::{self, Number, Step};
use crate::scope::nearest;
use crate::term::Terms;

type Functions = Vec<(&'static str, u32)>;

/// The names of functions that are in none of the tables of [`expression`].
const OTHER_NAMES: [&str; 4] = ["\\", "abs", "int", "float"];

/// What other languages call a function, and what KL1 may call it.
const SYNONYMS: [(&str, &str); 9] = [
    ("//", "/"),
    ("div", "/"),
    ("rem", "mod"),
    ("^", "**"),
    ("truncate", "int"),
    ("integer", "int"),
    ("ceiling", "ceil"),
    ("ln", "log"),
    ("~", "\\"),
];

/// The functions that give `number`. Each is tried on the compiler, so none is named that it refuses.
fn functions(number: Number) -> &'static Functions {
    fn accepted(number: Number) -> Functions {
        let (mut terms, mut found, span) = (Terms::default(), Vec::new(), Span::default());
        let operands = [terms.fresh(span); 2];
        for name in expression::names().chain(OTHER_NAMES) {
            for arity in [1, 2] {
                let call = terms.compound(name, &operands[..arity as usize], span);
                let steps = expression::steps(&terms, call, number);
                if !matches!(steps[..], [Step::Leaf(leaf, _)] if leaf == call)
                    && !found.contains(&(name, arity))
                {
                    found.push((name, arity));
                }
            }
        }
        found
    }
    static ALL: LazyLock<[Functions; 2]> =
        LazyLock::new(|| [Number::Integer, Number::Float].map(accepted));
    &ALL[usize::from(number == Number::Float)]
}

/// The help for `name/arity`, which is no function that gives `number`.
pub fn function(name: &Name, arity: u32, number: Number) -> String {
    let (other, of_other) = match number {
        Number::Integer => {
            (Number::Float, "gives a float: use it with `$:=`, or within `int(...)`")
        }
        Number::Float => {
            (Number::Integer, "gives an integer: use it with `:=`, or within `float(...)`")
        }
    };
    let own = functions(number);
    let is_name = |text: &str| text.as_bytes() == name.as_bytes();
    let synonym =
        SYNONYMS.iter().find(|&&(foreign, ours)| is_name(foreign) && own.contains(&(ours, arity)));
    if let Some((_, ours)) = synonym {
        return format!("write `{ours}`");
    }
    if functions(other).iter().any(|each| is_name(each.0) && each.1 == arity) {
        return format!("`{name}` {of_other}");
    }
    if let Some((name, arity)) =
        nearest(name, arity, own.iter().map(|each| (each.0.into(), each.1)))
    {
        return format!("did you mean `{name}/{arity}`?");
    }
    let mut names: Vec<&str> = own.iter().map(|&(name, _)| name).collect();
    names.dedup();
    format!("the functions are `{}`; a predicate is called as a goal of its own", names.join(" "))
}
