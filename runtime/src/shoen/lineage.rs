//! What a shōen shares with its ancestors: the work that is charged to them all, and the limits that
//! each puts on it.
//!
//! This is Sleator and Tarjan's link-cut tree, so an operation takes amortised logarithmic time
//! however deep shōens nest. The tree of shōens is cut into paths. Each path is a splay tree with
//! its outer shōens on the left, and the root of that points to the parent of its outermost shōen.
//! [`Lineages::expose`] makes one splay tree of a shōen and its ancestors, and of nothing else.

use crate::abi::ShoenId;

/// What a shōen imposes on itself and its descendants, or what several shōens do together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Rules {
    /// The reductions that may still be made, if they have a limit.
    pub resource: Option<i64>,
    pub is_stopped: bool,
    /// The exceptions that are caught.
    pub mask: i64,
}

impl Rules {
    pub fn is_exhausted(&self) -> bool {
        self.resource.is_some_and(|left| left <= 0)
    }

    pub fn forbid_running(&self) -> bool {
        self.is_stopped || self.is_exhausted()
    }

    fn and(self, other: Self) -> Self {
        Self {
            resource: match (self.resource, other.resource) {
                (Some(one), Some(other)) => Some(one.min(other)),
                (one, other) => one.or(other),
            },
            is_stopped: self.is_stopped || other.is_stopped,
            mask: self.mask | other.mask,
        }
    }

    fn spend(&mut self, resource: i64) {
        self.resource = self.resource.map(|left| left.saturating_sub(resource));
    }
}

/// What is put down to a shōen and to each of its ancestors.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Charge {
    pub reductions: u64,
    /// What is taken from their resources.
    pub resource: i64,
    /// The leases that are granted, less those that come back.
    pub leases: i64,
}

/// The figures of one shōen, which cover its descendants.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Figures {
    pub rules: Rules,
    pub reductions: u64,
    /// The leases that have been granted and have not been accounted for.
    pub leases: i64,
}

impl Figures {
    fn take(&mut self, charge: Charge) {
        self.rules.spend(charge.resource);
        self.reductions = self.reductions.saturating_add(charge.reductions);
        self.leases += charge.leases;
    }
}

/// The link that leads nowhere. Nodes are numbered as shōens are, and the root has none.
const NONE: u32 = ShoenId::ROOT.0;
const OUTER: usize = 0;
const INNER: usize = 1;

#[derive(Clone, Copy, Default)]
struct Node {
    up: u32,
    below: [u32; 2],
    own: Figures,
    /// The rules of this node and of all that are below it in its splay tree.
    combined: Rules,
    /// What this node has taken, and those below it have yet to.
    pending: Charge,
}

#[derive(Default)]
pub(super) struct Lineages(Vec<Node>);

impl Lineages {
    pub const BYTES_PER_SHOEN: usize = size_of::<Node>();

    /// Adds a shōen with no children, whose place must be new or have been detached.
    pub fn add(&mut self, id: ShoenId, parent: ShoenId, mask: i64) {
        if self.0.len() <= id.0 as usize {
            self.0.resize(id.0 as usize + 1, Node::default());
        }
        let rules = Rules { mask, ..Rules::default() };
        let own = Figures { rules, ..Figures::default() };
        *self.node(id.0) = Node { up: parent.0, own, combined: rules, ..Node::default() };
    }

    /// Cuts a shōen that has no children off from its ancestors. It keeps its figures.
    pub fn detach(&mut self, id: ShoenId) {
        self.expose(id.0);
        let ancestors = std::mem::replace(&mut self.node(id.0).below[OUTER], NONE);
        self.hang(ancestors, NONE);
        self.combine(id.0);
    }

    pub fn charge(&mut self, id: ShoenId, charge: Charge) {
        self.expose(id.0);
        self.apply(id.0, charge);
    }

    /// The rules of a shōen and its ancestors together.
    pub fn rules(&mut self, id: ShoenId) -> Rules {
        self.expose(id.0);
        self.node(id.0).combined
    }

    pub fn figures(&mut self, id: ShoenId) -> Figures {
        self.update(id, |figures| *figures)
    }

    /// Changes the figures of this shōen alone.
    pub fn update<T>(&mut self, id: ShoenId, change: impl FnOnce(&mut Figures) -> T) -> T {
        self.expose(id.0);
        let result = change(&mut self.node(id.0).own);
        self.combine(id.0);
        result
    }

    /// The innermost of a shōen and its ancestors whose rules are `wanted`. The rules of several
    /// together must be so exactly if those of one are.
    pub fn innermost(&mut self, id: ShoenId, wanted: impl Fn(&Rules) -> bool) -> Option<ShoenId> {
        if id == ShoenId::ROOT || !wanted(&self.rules(id)) {
            return None;
        }
        let mut at = id.0;
        loop {
            self.pass_down(at);
            let Node { below: [outer, inner], own, .. } = *self.node(at);
            if inner != NONE && wanted(&self.node(inner).combined) {
                at = inner;
            } else if wanted(&own.rules) || outer == NONE {
                self.splay(at);
                return Some(ShoenId(at));
            } else {
                at = outer;
            }
        }
    }

    /// Whether `id` is `ancestor` or descends from it.
    pub fn is_within(&mut self, id: ShoenId, ancestor: ShoenId) -> bool {
        self.expose(id.0);
        self.splay(ancestor.0);
        id == ancestor || self.node(id.0).up != NONE
    }

    fn node(&mut self, at: u32) -> &mut Node {
        &mut self.0[at as usize]
    }

    fn hang(&mut self, at: u32, up: u32) {
        if at != NONE {
            self.node(at).up = up;
        }
    }

    /// On which side a node is of the one above it, unless it is the root of its splay tree.
    fn side(&self, at: u32) -> Option<usize> {
        let [outer, inner] = self.0[self.0[at as usize].up as usize].below;
        if outer == at { Some(OUTER) } else { (inner == at).then_some(INNER) }
    }

    fn apply(&mut self, at: u32, charge: Charge) {
        if at != NONE {
            let Node { own, combined, pending, .. } = self.node(at);
            own.take(charge);
            combined.spend(charge.resource);
            pending.reductions = pending.reductions.saturating_add(charge.reductions);
            pending.resource = pending.resource.saturating_add(charge.resource);
            pending.leases += charge.leases;
        }
    }

    fn pass_down(&mut self, at: u32) {
        let node = self.node(at);
        if node.pending != Charge::default() {
            let (charge, [outer, inner]) = (std::mem::take(&mut node.pending), node.below);
            self.apply(outer, charge);
            self.apply(inner, charge);
        }
    }

    /// Works out the combined rules of a node that has nothing pending.
    fn combine(&mut self, at: u32) {
        let Node { below: [outer, inner], own, .. } = *self.node(at);
        let below = self.node(outer).combined.and(self.node(inner).combined);
        self.node(at).combined = own.rules.and(below);
    }

    /// Lifts a node over the one above it, on whose `side` it is.
    fn rotate(&mut self, at: u32, side: usize) {
        let up = self.node(at).up;
        self.pass_down(up);
        self.pass_down(at);
        let above = self.node(up).up;
        if let Some(side) = self.side(up) {
            self.node(above).below[side] = at;
        }
        let between = std::mem::replace(&mut self.node(at).below[1 - side], up);
        self.node(up).below[side] = between;
        self.hang(between, up);
        self.hang(up, at);
        self.hang(at, above);
        self.combine(up);
        self.combine(at);
    }

    /// Makes a node the root of its splay tree, with nothing pending.
    fn splay(&mut self, at: u32) {
        while let Some(side) = self.side(at) {
            let up = self.node(at).up;
            match self.side(up) {
                None => self.rotate(at, side),
                Some(next) => {
                    self.rotate(if next == side { up } else { at }, side);
                    self.rotate(at, next);
                }
            }
        }
        self.pass_down(at);
    }

    /// Makes a node the root of a splay tree that holds just it and its ancestors.
    fn expose(&mut self, target: u32) {
        let (mut at, mut inner) = (target, NONE);
        while at != NONE {
            self.splay(at);
            if std::mem::replace(&mut self.node(at).below[INNER], inner) != inner {
                self.combine(at);
            }
            (inner, at) = (at, self.node(at).up);
        }
        self.splay(target);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::{Charge, Figures, Lineages, Rules, ShoenId};

    /// The parent and the figures of each shōen.
    type Plain = BTreeMap<ShoenId, (ShoenId, Figures)>;

    fn lineage(plain: &Plain, id: ShoenId) -> Vec<ShoenId> {
        let parent = |id: &ShoenId| Some(plain[id].0).filter(|&parent| parent != ShoenId::ROOT);
        std::iter::successors(Some(id), parent).collect()
    }

    #[test]
    fn it_agrees_with_walking_each_lineage() {
        let (mut tree, mut plain) = (Lineages::default(), Plain::new());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let (id, other) = (ShoenId(random.u32(1..60)), ShoenId(random.u32(1..60)));
            if !plain.contains_key(&id) {
                let parent = if plain.contains_key(&other) { other } else { ShoenId::ROOT };
                let rules = Rules { mask: 1 << random.u8(..6), ..Rules::default() };
                tree.add(id, parent, rules.mask);
                plain.insert(id, (parent, Figures { rules, ..Figures::default() }));
                continue;
            }
            let line = lineage(&plain, id);
            match random.u8(..7) {
                0 | 1 if plain.values().all(|&(parent, _)| parent != id) => {
                    tree.detach(id);
                    assert_eq!(tree.figures(id), plain.remove(&id).unwrap().1);
                }
                0 | 2 => {
                    let (resource, leases) = (random.i64(-5..9), random.i64(-1..2));
                    let charge = Charge { reductions: random.u64(..9), resource, leases };
                    tree.charge(id, charge);
                    line.iter().for_each(|each| plain.get_mut(each).unwrap().1.take(charge));
                }
                1 | 3 => {
                    let rules = &mut plain.get_mut(&id).unwrap().1.rules;
                    rules.resource = random.bool().then(|| random.i64(0..200));
                    rules.is_stopped = random.u8(..9) == 0;
                    tree.update(id, |figures| figures.rules = *rules);
                }
                4 => {
                    let bit = 1 << random.u8(..6);
                    let catches = |rules: &Rules| rules.mask & bit != 0;
                    for wanted in [&Rules::forbid_running as &dyn Fn(&Rules) -> bool, &catches] {
                        let found = line.iter().copied().find(|each| wanted(&plain[each].1.rules));
                        assert_eq!(tree.innermost(id, wanted), found);
                    }
                }
                5 if plain.contains_key(&other) => {
                    assert_eq!(tree.is_within(id, other), line.contains(&other));
                }
                _ => {
                    let rules = line.iter().map(|each| plain[each].1.rules).reduce(Rules::and);
                    assert_eq!((Some(tree.rules(id)), tree.figures(id)), (rules, plain[&id].1));
                }
            }
        }
    }
}
