//! Sets of paths into a term, in a fixed size.
//!
//! A set is exact down to the arguments of a stream's messages, except that all cells of a list
//! are alike and that fields share 62 bits. Below that it knows only whether there is any path.
//! Every loss of precision makes a set larger.

use std::ops::{BitOr, BitOrAssign};

/// The way from a structure to one of its elements.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Step(u8);

impl Step {
    pub const HEAD: Self = Self(0);
    pub const TAIL: Self = Self(1);

    /// The step to a field, by its number among the fields of all functors.
    pub fn field(number: usize) -> Self {
        Self(2 + (number % 62) as u8)
    }

    fn bit(self) -> u64 {
        1 << self.0
    }
}

/// The paths of a term: the empty one, those of one step, and the first steps of longer ones.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Level {
    top: bool,
    fields: u64,
    deeper: u64,
}

impl Level {
    const ALL: Self = Self { top: true, fields: !0, deeper: !0 };

    fn all_if(condition: bool) -> Self {
        if condition { Self::ALL } else { Self::default() }
    }

    fn union(self, other: Self) -> Self {
        Self {
            top: self.top | other.top,
            fields: self.fields | other.fields,
            deeper: self.deeper | other.deeper,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Paths {
    /// The term itself. Its fields also stand for those of the end of an improper list.
    own: Level,
    /// Some tail of the list.
    tail: bool,
    /// Some element of the list.
    element: Level,
}

impl Paths {
    pub const ALL: Self = Self { own: Level::ALL, tail: true, element: Level::ALL };

    pub fn top() -> Self {
        Self::default().with_top(true)
    }

    /// Whether the set has the empty path, which is the term itself.
    pub fn has_top(self) -> bool {
        self.own.top
    }

    pub fn with_top(self, top: bool) -> Self {
        Self { own: Level { top, ..self.own }, ..self }
    }

    /// The paths that a term can have if it is no list.
    pub fn outside_lists(self) -> Self {
        Self { own: self.own, ..Self::default() }
    }

    /// The paths that begin with `step`, without it.
    pub fn after(self, step: Step) -> Self {
        let field = |level: Level, step: Step| Level {
            top: level.fields & step.bit() != 0,
            ..Level::all_if(level.deeper & step.bit() != 0)
        };
        match step {
            Step::TAIL => self.with_top(self.tail),
            Step::HEAD => Self {
                own: self.element,
                tail: field(self.element, Step::TAIL).top,
                element: field(self.element, Step::HEAD),
            },
            _ => {
                let deeper = self.own.deeper & step.bit() != 0;
                Self { own: field(self.own, step), tail: deeper, element: Level::all_if(deeper) }
            }
        }
    }

    /// The paths with `step` before each.
    pub fn behind(self, step: Step) -> Self {
        let field = |step: Step, top: bool, deeper: bool| Level {
            top: false,
            fields: if top { step.bit() } else { 0 },
            deeper: if deeper { step.bit() } else { 0 },
        };
        match step {
            Step::TAIL => Self { tail: self.tail | self.own.top, ..self.with_top(false) },
            Step::HEAD => {
                let Level { top, fields, deeper } = self.element;
                let (head, tail) =
                    (field(step, top, fields | deeper != 0), field(Step::TAIL, self.tail, false));
                Self { element: self.own.union(head).union(tail), ..Self::default() }
            }
            _ => {
                let deeper = self.with_top(false) != Self::default();
                Self { own: field(step, self.own.top, deeper), ..Self::default() }
            }
        }
    }

    /// Adds `more`, and tells whether any of it is new.
    pub fn grow(&mut self, more: Self) -> bool {
        let before = *self;
        *self |= more;
        *self != before
    }
}

impl BitOr for Paths {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            own: self.own.union(other.own),
            tail: self.tail | other.tail,
            element: self.element.union(other.element),
        }
    }
}

impl BitOrAssign for Paths {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_is_lost_on_the_way_in_and_out() {
        let steps = [Step::HEAD, Step::TAIL, Step::field(0), Step::field(1)];
        for length in 0..=6 {
            for code in 0..1usize << (2 * length) {
                let path = (0..length).map(|index| steps[code >> (2 * index) & 3]);
                let set = path.clone().rev().fold(Paths::top(), Paths::behind);
                assert_eq!(set.has_top(), length == 0);
                assert!(path.fold(set, Paths::after).has_top(), "{length} steps, {code:b}");
            }
        }
    }
}
