//! How a clause that commits turns its [views](crate::passes::views) into paths.
//!
//! A structure with no other path is taken apart, as under MRB. A shared one *lends* the elements
//! that the body keeps: each gains a reference, the structures in between gain none, and then the
//! goal's path is released. Fields are read again here, since any may have got an RC cell meanwhile.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::types::I64;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{BOXED_TAG, REFERENCE_TAG, TAG_MASK};
use kl1_runtime::abi::{Word, array};
use rustc_hash::FxHashMap;

use super::asm::Asm;
use super::body::{Body, tag_of};
use super::counting::stays_known;
use super::emitter::{Emitter, Frame};
use super::state::{Tagged, Term};
use crate::ir::{Def, Pattern, Shape, Var};
use crate::options::Pass;
use crate::passes::reuse::Reuse;
use crate::passes::specialise::Odds;
use crate::passes::views;

/// A viewed argument or an element of one, and what the body needs of it.
pub(super) struct Part {
    /// What the guard has read of it, if anything.
    view: Option<Term>,
    /// Its variable, if the body needs a path to it.
    kept: Option<Var>,
    /// The elements that the guard has read or the body uses, each with its index.
    elements: Vec<(usize, Part)>,
    /// The structure that the body builds in its cell, and the shape of that.
    reuse: Option<(Reuse, Shape)>,
}

impl Part {
    /// A term that has not been looked into.
    pub fn unread(kept: Option<Var>) -> Self {
        Self { view: None, kept, elements: Vec::new(), reuse: None }
    }

    /// A structure of which only `elements` may be kept.
    pub fn matched(view: Value, shape: Shape, elements: impl Iterator<Item = Self>) -> Self {
        let view = Some(Term::known(view, Pattern::Shape(shape)));
        Self { view, kept: None, elements: elements.enumerate().collect(), reuse: None }
    }

    fn known(&self) -> Option<Pattern> {
        self.view.and_then(Term::pattern)
    }

    /// The view and the shape of a matched structure.
    fn structure(&self) -> Option<(Value, Shape)> {
        let Term::Word(Tagged { word, known: Some(Pattern::Shape(shape)), .. }) = self.view? else {
            return None;
        };
        (!views::has_versions(shape)).then_some((word, shape))
    }

    /// Whether the structure that is built in this one's cell has the same element at `index`.
    fn leaves(&self, index: usize) -> bool {
        self.reuse.as_ref().is_some_and(|(reuse, _)| reuse.unchanged.get(index) == Some(&true))
    }
}

// Each of these gives the *proceeds* of a part: its path if it is kept, the proceeds of its elements
// but for those that it leaves in its cell, and the cell for its reuse.
impl Asm<'_> {
    /// Settles `part`, to which the clause owns `path`.
    pub fn settle(&mut self, part: &Part, path: Value) -> Vec<Value> {
        if part.kept.is_some() {
            return [vec![path], self.lend_elements(part)].concat();
        }
        match (part.structure(), part.known()) {
            (Some((_, shape)), _) => return self.settle_structure(part, path, shape),
            (_, Some(Pattern::FLOAT)) => self.release_float(path),
            (_, Some(known)) if known.implies(Pattern::Atomic) => {
                let is_reference = self.and(path, TAG_MASK);
                self.diamond(Odds::Rare, is_reference, |asm, is_reference| {
                    if is_reference {
                        asm.call_runtime(Entry::Release, &[path]);
                    }
                    Vec::new()
                });
            }
            _ => self.release(Term::unknown(path)),
        }
        Vec::new()
    }

    fn release_float(&mut self, path: Value) {
        let is_own = self.is_off_with_tag(path, BOXED_TAG);
        self.diamond(Odds::Likely, is_own, |asm, is_own| {
            if is_own {
                let cell = asm.cell(path);
                asm.reclaim(cell, Word::FLOAT_HEADER.boxed_words());
            } else {
                asm.release(Term::unknown(path));
            }
            Vec::new()
        });
    }

    /// Frees the cells on the way to a structure for as long as `path` is the only one, and then takes
    /// the structure apart or lets it lend.
    fn settle_structure(&mut self, part: &Part, path: Value, shape: Shape) -> Vec<Value> {
        let [again, indirect, shared, done] = [(); 4].map(|()| self.block());
        self.jump(again, &[path]);
        let path = self.parameter(again, I64);
        self.enter(again);
        let is_own = self.is_off_with_tag(path, tag_of(shape));
        self.require(is_own, indirect);
        let proceeds = self.take_elements(part, path, shape);
        self.jump(done, &proceeds);

        self.enter(indirect);
        let (is_counted, uncounted) = (self.is_counted(path), self.block());
        self.require(is_counted, uncounted);
        let is_last = self.is_last_reference(path);
        self.require_with(Odds::Unlikely, is_last, shared);
        let term = self.take_counted(path);
        self.jump(again, &[term]);

        self.enter(uncounted);
        let (is_variable, variable) =
            (self.is_off_with_tag(path, REFERENCE_TAG), self.cold_block());
        self.exit_if(is_variable, variable);
        self.jump(shared, &[]);
        self.enter(variable);
        let cell = self.cell(path);
        let content = self.acquire(cell, 0);
        let is_off = self.is_unmarked(content);
        self.require(is_off, shared);
        self.reclaim(cell, 1);
        self.jump(again, &[content]);

        self.enter(shared);
        let proceeds = self.lend_elements(part);
        self.release_if_counted(path);
        self.jump(done, &proceeds);
        let proceeds = proceeds.iter().map(|_| self.parameter(done, I64)).collect();
        self.enter(done);
        proceeds
    }

    /// Settles each element of a structure whose only path is `pointer`, and frees or reuses its cell.
    fn take_elements(&mut self, part: &Part, pointer: Value, shape: Shape) -> Vec<Value> {
        let (tag, mut proceeds) = (tag_of(shape), Vec::new());
        let is_vector = matches!(shape, Shape::Vector(_));
        let (fields, fields_tag) =
            if is_vector { (self.storage(pointer), 0) } else { (pointer, tag) };
        for index in (0..shape.elements()).filter(|&index| !part.leaves(index)) {
            let path = self.load_tagged(fields, fields_tag, shape.first_word() + index);
            match part.elements.iter().find(|(each, _)| *each == index) {
                Some((_, element)) => proceeds.extend(self.settle(element, path)),
                None => self.release(Term::unknown(path)),
            }
        }
        let cell = self.add(pointer, -(tag as i64));
        let Some((reuse, new)) = &part.reuse else {
            if is_vector {
                self.free(fields, shape.words());
            }
            self.reclaim(cell, if is_vector { array::HANDLE_WORDS } else { shape.words() });
            return proceeds;
        };
        if let (&Shape::Functor(header), false) = (new, reuse.same_shape) {
            let header = self.word(header);
            self.store(cell, 0, header);
        }
        self.note_reclaimed();
        proceeds.push(self.add(pointer, tag_of(*new) as i64 - tag as i64));
        proceeds
    }

    /// Gives a new path to each kept term within `part`, which lives on, and a new cell for each reuse.
    fn lend_elements(&mut self, part: &Part) -> Vec<Value> {
        let Some((view, shape)) = part.structure() else { return Vec::new() };
        let (mut proceeds, mut copied) = (Vec::new(), Vec::new());
        for &(index, ref element) in &part.elements {
            let path = element.kept.map(|_| self.share_element(view, shape, index));
            if part.leaves(index) {
                let word = path.or_else(|| element.view.map(|constant| self.tagged(constant)));
                copied.push((index, word.expect("what needs no path has been read")));
            } else {
                proceeds.extend(path);
                proceeds.extend(self.lend_elements(element));
            }
        }
        if let Some((_, new)) = part.reuse {
            let cell = *proceeds.push_mut(self.allocate_shape(new));
            for (index, word) in copied {
                self.store_tagged(cell, tag_of(new), new.first_word() + index, word);
            }
        }
        proceeds
    }

    /// The term that the body uses for the kept `part`, whose path this is.
    fn kept_term(&mut self, part: &Part, path: Value) -> Term {
        match part.view {
            Some(view @ Term::Word(Tagged { word, .. })) if word == path => view,
            _ if let Some(known) = part.known().filter(|&known| stays_known(Some(known))) => {
                let is_reference = self.has_tag(path, REFERENCE_TAG);
                let word = self.diamond(Odds::Rare, is_reference, |asm, is_reference| {
                    vec![if is_reference {
                        asm.ask_runtime(Entry::Retrieve, &[path])
                    } else {
                        path
                    }]
                })[0];
                Term::known(word, known)
            }
            _ => Term::unknown(path),
        }
    }

    /// Gives the body the `proceeds` of `part`.
    fn hand_over(
        &mut self,
        part: Part,
        proceeds: &mut impl Iterator<Item = Value>,
        body: &mut Body,
    ) {
        if let Some(var) = part.kept {
            let path = proceeds.next().expect("a kept part has a path");
            let term = self.kept_term(&part, path);
            body.state.set(var, term);
        }
        let is_left: Vec<bool> = part.elements.iter().map(|&(at, _)| part.leaves(at)).collect();
        for ((_, element), _) in part.elements.into_iter().zip(is_left).filter(|&(_, left)| !left) {
            self.hand_over(element, proceeds, body);
        }
        if let Some((reuse, _)) = part.reuse {
            body.reuses.push((reuse, proceeds.next().expect("a reuse has a cell")));
        }
    }
}

/// The elements of each structure that the guard has read or the body uses, in their order.
type Elements = FxHashMap<Var, Vec<(usize, Var)>>;

impl<'p> Emitter<'_, 'p> {
    /// At commitment: settles the viewed arguments, and takes from `reuses` those of their cells.
    pub(super) fn settle_views(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        reuses: &mut Vec<Reuse>,
    ) {
        let mut elements = Elements::default();
        for var in body.state.terms().iter().map(|&(var, _)| var).chain(body.used()) {
            if let Def::Field { parent, index } = *frame.predicate.def(var) {
                elements.entry(parent).or_default().push((index as usize, var));
            }
        }
        for each in elements.values_mut() {
            each.sort();
            each.dedup();
        }
        for (var, path) in std::mem::take(&mut body.state.paths) {
            let part = self.part(frame, body, var, &elements, reuses);
            let proceeds = self.asm.settle(&part, path);
            self.asm.hand_over(part, &mut proceeds.into_iter(), body);
        }
    }

    fn part(
        &mut self,
        frame: &Frame<'p>,
        body: &Body<'_>,
        var: Var,
        elements: &Elements,
        reuses: &mut Vec<Reuse>,
    ) -> Part {
        let view = body.state.get(var);
        let is_kept = body.remaining(var) > 0 && view.is_none_or(Term::holds_a_path);
        let mut part =
            Part { view, kept: is_kept.then_some(var), elements: Vec::new(), reuse: None };
        if let Some(reuse) = reuses.extract_if(.., |reuse| reuse.cell == var).next()
            && let Def::Build { shape, .. } = *frame.predicate.def(reuse.build)
        {
            self.remarks
                .decision(Pass::Reuse, frame.predicate, |show| reuse.describe(show, body.plan));
            part.reuse = Some((reuse, shape));
        }
        if let Some((_, shape)) = part.structure() {
            // An alternative that failed may have read the elements of a wider structure.
            let read = elements.get(&var).into_iter().flatten();
            for &(index, element) in read.filter(|&&(index, _)| index < shape.elements()) {
                part.elements.push((index, self.part(frame, body, element, elements, reuses)));
            }
        }
        part
    }
}
