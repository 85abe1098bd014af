//! Unifying a term with a pattern. If the term has its shape, that takes loads and nothing else.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, Value};
use kl1_runtime::abi::word::{BOXED_TAG, LIST_TAG};
use kl1_runtime::abi::{Kind, Word};

use super::asm::Asm;
use super::binding::Site;
use super::body::{Body, tag_of};
use super::emitter::{Emitter, Frame};
use super::settling::Part;
use super::state::Term;
use crate::ir::{Def, Pattern, Shape, Var};
use crate::options::Pass;

/// A part of a pattern.
enum Piece {
    /// A new variable, where it first occurs.
    Open,
    /// A term that exists.
    Closed(Value),
    /// A later occurrence of the new variable with this place among the open ones.
    Repeated(usize),
    Structure(Shape, Vec<Piece>),
}

/// What has been read of a term that matches so far.
#[derive(Default)]
struct Reading {
    /// The term for each open piece.
    elements: Vec<Value>,
    /// The paths to the structures, or under LRC their views.
    structures: Vec<(Value, Shape)>,
    /// The terms that exist, and have been found in it.
    closed: Vec<Value>,
}

impl Piece {
    /// The piece as a part to settle, given in their order the views of its structures and, for its open
    /// pieces, the variables that the body uses.
    fn part(
        &self,
        structures: &mut impl Iterator<Item = (Value, Shape)>,
        kept: &mut impl Iterator<Item = Option<Var>>,
    ) -> Part {
        match self {
            Self::Open => Part::unread(kept.next().flatten()),
            Self::Closed(_) | Self::Repeated(_) => Part::unread(None),
            Self::Structure(_, pieces) => {
                let (view, shape) = structures.next().expect("each structure has been read");
                Part::matched(view, shape, pieces.iter().map(|piece| piece.part(structures, kept)))
            }
        }
    }
}

impl Asm<'_> {
    /// Goes on only if `word` plainly matches `piece`. It changes nothing in memory.
    fn read_piece(&mut self, word: Value, piece: &Piece, reading: &mut Reading, otherwise: Block) {
        let (shape, pieces) = match *piece {
            Piece::Open => return reading.elements.push(word),
            Piece::Closed(other) => {
                reading.closed.push(other);
                return self.require_same(word, other, otherwise);
            }
            Piece::Repeated(first) => {
                return self.require_same(word, reading.elements[first], otherwise);
            }
            Piece::Structure(shape, ref pieces) => (shape, pieces),
        };
        let word = if self.counts() {
            self.view_if_counting(word)
        } else {
            self.follow_if_reference(word)
        };
        let has_tag = self.has_tag(word, if shape == Shape::List { LIST_TAG } else { BOXED_TAG });
        self.require(has_tag, otherwise);
        let header = match shape {
            Shape::List => None,
            Shape::Functor(header) => Some(header),
            Shape::Vector(length) => Some(Word::special(Kind::Vector, length.into())),
        };
        if let Some(wanted) = header {
            let header = self.header(word);
            let is_wanted = self.equals(header, wanted.bits());
            self.require(is_wanted, otherwise);
        }
        reading.structures.push((word, shape));
        let cell = if let Shape::Vector(_) = shape { self.storage(word) } else { self.cell(word) };
        for (index, piece) in pieces.iter().enumerate() {
            let element = self.load(cell, shape.first_word() + index);
            let element = self.through(element, word);
            self.read_piece(element, piece, reading, otherwise);
        }
    }

    /// Under LRC: gives up `path`, whose term has matched, and gives a path for each open piece that is
    /// `kept` and 0 for each other.
    fn settle_piece(
        &mut self,
        path: Value,
        piece: &Piece,
        reading: Reading,
        kept: &[Option<Var>],
    ) -> Vec<Value> {
        let part = piece.part(&mut reading.structures.into_iter(), &mut kept.iter().copied());
        let (mut paths, zero) = (self.settle(&part, path).into_iter(), self.word(Word::ZERO));
        reading.closed.into_iter().for_each(|word| self.release(Term::unknown(word)));
        kept.iter().map(|var| var.and_then(|_| paths.next()).unwrap_or(zero)).collect()
    }

    fn require_same(&mut self, left: Value, right: Value, otherwise: Block) {
        let same = self.same_term(left, right);
        self.require(same, otherwise);
    }

    /// Builds `piece`, and adds the other path to each open one to `variables`.
    fn build_piece(&mut self, piece: &Piece, variables: &mut Vec<Value>) -> Value {
        let (shape, pieces) = match *piece {
            Piece::Open => return *variables.push_mut(self.new_variable()),
            Piece::Closed(word) => return word,
            Piece::Repeated(first) => {
                variables[first] = self.marked(variables[first]);
                return variables[first];
            }
            Piece::Structure(shape, ref pieces) => (shape, pieces),
        };
        let words: Vec<Value> =
            pieces.iter().map(|piece| self.build_piece(piece, variables)).collect();
        let cell = self.allocate_shape(shape);
        for (index, word) in words.into_iter().enumerate() {
            self.store_tagged(cell, tag_of(shape), shape.first_word() + index, word);
        }
        self.finish_structure(shape, cell)
    }
}

impl<'p> Emitter<'_, 'p> {
    /// The piece for `var`, whose use this counts. Each new variable is added to `open`.
    fn piece(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        var: Var,
        open: &mut Vec<Var>,
    ) -> Piece {
        if let (Def::Build { shape, .. }, true) =
            (frame.predicate.def(var), body.patterns.contains(&var))
        {
            body.use_once(var);
            let elements: Vec<Var> = body.plan.elements(frame.predicate, var).collect();
            return Piece::Structure(
                *shape,
                elements.into_iter().map(|each| self.piece(frame, body, each, open)).collect(),
            );
        }
        let is_new = body.plan.is_fresh(frame.predicate, var) && body.state.get(var).is_none();
        if !is_new {
            return Piece::Closed(self.take_word(frame, body, var));
        }
        body.use_once(var);
        open.iter().position(|&other| other == var).map_or_else(
            || {
                open.push(var);
                Piece::Open
            },
            Piece::Repeated,
        )
    }

    /// Builds the structures within the pattern `var` that are no part of it. Their variables are not new then.
    fn build_others(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, var: Var) {
        if body.patterns.contains(&var) {
            let elements: Vec<Var> = body.plan.elements(frame.predicate, var).collect();
            elements.into_iter().for_each(|each| self.build_others(frame, body, each));
        } else if let (&Def::Build { shape, .. }, None) =
            (frame.predicate.def(var), body.state.get(var))
        {
            let term = self.build(frame, body, var, shape);
            body.state.set(var, term);
        }
    }

    /// Unifies `term` with `pattern`, whose new variables get their terms.
    pub(super) fn take_apart(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        term: Term,
        pattern: Var,
        site: Site,
    ) {
        self.remarks.decision(Pass::Patterns, frame.predicate, |show| {
            format!("{} is not built if it matches", show.term(pattern))
        });
        self.build_others(frame, body, pattern);
        let mut open = Vec::new();
        let (piece, word) = (self.piece(frame, body, pattern, &mut open), self.asm.tagged(term));
        let (asm, mut reading, mut variables) = (&mut self.asm, Reading::default(), Vec::new());
        let (other, done) = (asm.cold_block(), asm.block());
        asm.read_piece(word, &piece, &mut reading, other);
        let elements = if asm.counts() {
            let kept: Vec<_> =
                open.iter().map(|&var| (body.remaining(var) > 0).then_some(var)).collect();
            asm.settle_piece(word, &piece, reading, &kept)
        } else {
            for (path, shape) in reading.structures {
                asm.discard(path, Pattern::Shape(shape));
            }
            reading.elements
        };
        asm.jump(done, &elements);
        asm.enter(other);
        let built = asm.build_piece(&piece, &mut variables);
        asm.bind(word, built, true, site);
        asm.jump(done, &variables);
        for var in open {
            body.state.set(var, Term::unknown(asm.parameter(done, I64)));
        }
        asm.enter(done);
    }
}
