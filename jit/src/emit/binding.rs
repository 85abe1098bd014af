//! Inline code for dereferencing and binding variables.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{PAYLOAD_SHIFT, REFERENCE_TAG};
use kl1_runtime::abi::{Kind, STEP, Word};

use super::asm::{Asm, Field, TRUSTED};
use crate::link::Target;
use crate::passes::specialise::Odds;

/// The procedure and the line that a failed unification is reported at.
pub(super) type Site = (ProcedureRef, u32);

impl Asm<'_> {
    pub fn site(&mut self, (procedure, line): Site) -> [Value; 2] {
        [procedure.number, line].map(|number| self.constant(number.into()))
    }

    /// Goes to `again` with `word` if it is another reference, and otherwise to `done`.
    pub fn follow_chain(&mut self, word: Value, again: Block, done: Block) {
        let (is_reference, chain) = (self.has_tag(word, REFERENCE_TAG), self.cold_block());
        self.builder.ins().brif(is_reference, chain, &[], done, &[word.into()]);
        self.enter(chain);
        // A shared chain of references stays as long as it is, however often it is followed.
        self.charge(STEP);
        self.jump(again, &[word]);
    }

    /// Follows references to a bound term or an unbound variable. After reclaiming a cell on the
    /// way it stores the rest of the path at `holder`, the field that `word` came from.
    pub fn dereference(&mut self, word: Value, holder: Option<Value>, reclaims: bool) -> Value {
        let (again, done) = (self.block(), self.block());
        let (reference, result) = (self.parameter(again, I64), self.parameter(done, I64));
        let is_reference = self.has_tag(word, REFERENCE_TAG);
        self.builder.ins().brif(is_reference, again, &[word.into()], done, &[word.into()]);
        self.enter(again);
        let cell = self.cell(reference);
        let content = self.acquire(cell, 0);
        let (is_unbound, bound) = (self.is_kind(content, Kind::Unbound), self.block());
        self.builder.ins().brif(is_unbound, done, &[reference.into()], bound, &[]);
        self.enter(bound);
        if self.counts() {
            let (is_counted, counted) = (self.is_counted(reference), self.cold_block());
            self.exit_if(is_counted, counted);
            let plain = self.current_block();
            self.enter(counted);
            let value = self.retrieve(reference, holder, reclaims);
            self.jump(done, &[value]);
            self.enter(plain);
        }
        let value = self.through(content, reference);
        if self.reclaims() && reclaims {
            let is_only_path = self.is_unmarked(value);
            self.when(is_only_path, |asm| {
                asm.free(cell, 1);
                holder.into_iter().for_each(|holder| asm.store(holder, 0, value));
                if asm.options.count_reclaimed {
                    asm.increment(Field::RECLAIMED);
                }
            });
        }
        self.follow_chain(value, again, done);
        self.enter(done);
        result
    }

    /// [`Self::dereference`] of a counted reference, by the runtime.
    fn retrieve(&mut self, reference: Value, holder: Option<Value>, reclaims: bool) -> Value {
        self.call_aside(
            if reclaims { Entry::Retrieve } else { Entry::FollowPinning },
            &[reference],
        );
        let value = self.get(Field::RESULT);
        holder.filter(|_| reclaims).into_iter().for_each(|holder| self.store(holder, 0, value));
        value
    }

    /// Shortens the slice by `amount` of the count, down to nothing.
    pub fn charge(&mut self, amount: i64) {
        let (limit, least) = (self.get(Field::LIMIT), self.constant(amount as u64));
        let limit = self.builder.ins().smax(limit, least);
        let limit = self.add(limit, -amount);
        self.set(Field::LIMIT, limit);
    }

    /// [`Self::dereference`] out of line.
    pub fn call_dereference(
        &mut self,
        word: Value,
        holder: Option<Value>,
        reclaims: bool,
    ) -> Value {
        let by_stub = |asm: &mut Self| {
            let holder = holder.unwrap_or_else(|| asm.field_address(Field::RESULT));
            asm.call_stub(Target::Dereference { reclaims }, &[word, holder]);
            asm.get(Field::RESULT)
        };
        if !self.counts() {
            return by_stub(self);
        }
        // The stub would save the registers of floats on its way to the runtime.
        let is_counted = self.is_counted(word);
        self.diamond(Odds::Likely, is_counted, |asm, is_counted| {
            vec![if is_counted { asm.retrieve(word, holder, reclaims) } else { by_stub(asm) }]
        })[0]
    }

    /// `word` dereferenced, where it is seldom a reference. Nothing is reclaimed.
    pub fn follow_if_reference(&mut self, word: Value) -> Value {
        let is_reference = self.has_tag(word, REFERENCE_TAG);
        self.diamond(Odds::Rare, is_reference, |asm, is_reference| {
            vec![if is_reference { asm.call_dereference(word, None, false) } else { word }]
        })[0]
    }

    /// Goes on only if `word` refers to an unbound variable without hooks, and gives its cell.
    pub fn require_unhooked(&mut self, word: Value, otherwise: Block) -> Value {
        let cell = self.cell(word);
        let content = self.acquire(cell, 0);
        let is_unhooked = self.equals(content, Word::UNBOUND.bits());
        self.require(is_unhooked, otherwise);
        cell
    }

    /// Goes on only if no other processor is active.
    pub fn exit_if_shared(&mut self, otherwise: Block) {
        if self.options.parallel {
            let shared = self.get(Field::SHARED);
            self.exit_if(shared, otherwise);
        }
    }

    /// Stores `new` in a variable that was seen to hold `old`, or goes to `otherwise` if another
    /// processor has changed it since.
    pub fn replace(&mut self, cell: Value, old: Value, new: Value, otherwise: Block) {
        if !self.options.parallel {
            return self.store(cell, 0, new);
        }
        let shared = self.get(Field::SHARED);
        self.diamond(Odds::Rare, shared, |asm, is_shared| {
            if is_shared {
                let found = asm.builder.ins().atomic_cas(TRUSTED, cell, old, new);
                let was_unchanged = asm.same(found, old);
                asm.require(was_unchanged, otherwise);
            } else {
                asm.store(cell, 0, new);
            }
            Vec::new()
        });
    }

    pub fn unify_slowly(&mut self, left: Value, right: Value, site: Site) {
        let [procedure, line] = self.site(site);
        self.call_fitting_stub(
            |keeps_floats| Target::Unify { keeps_floats },
            &[left, right, procedure, line],
        );
    }

    /// Unifies, with inline code for a `variable` that is unbound with no goal waiting.
    pub fn bind(&mut self, variable: Value, value: Value, value_is_bound: bool, site: Site) {
        self.fast_or_slow(
            |asm, slow| {
                let is_reference = asm.has_tag(variable, REFERENCE_TAG);
                asm.require(is_reference, slow);
                if !value_is_bound {
                    let may_be_the_same = asm.has_tag(value, REFERENCE_TAG);
                    asm.exit_if(may_be_the_same, slow);
                }
                let cell = asm.require_unhooked(variable, slow);
                let (unbound, value) = (asm.word(Word::UNBOUND), asm.through(value, variable));
                asm.replace(cell, unbound, value, slow);
                []
            },
            |asm| {
                asm.unify_slowly(variable, value, site);
                []
            },
        );
    }

    /// Binds a dereferenced `variable` to a bound `value` and wakes its goal, if it has at most one.
    pub fn bind_hooked(&mut self, variable: Value, value: Value, otherwise: Block) {
        let is_reference = self.has_tag(variable, REFERENCE_TAG);
        self.require(is_reference, otherwise);
        let cell = self.cell(variable);
        let content = self.acquire(cell, 0);
        // The MRB is compared too: it is on in a variable that other clusters know of, which only
        // the runtime may bind.
        let kind = self.and(content, u8::MAX.into());
        let is_unbound = self.equals(kind, Word::UNBOUND.bits());
        self.require(is_unbound, otherwise);
        let value = self.through(value, variable);
        self.replace(cell, content, value, otherwise);
        let hooks = self.builder.ins().ushr_imm_u(content, i64::from(PAYLOAD_SHIFT));
        self.when(hooks, |asm| asm.wake(hooks));
    }

    /// Unifies with a bound `value`, with inline code to wake a goal that waits for `variable`.
    pub fn reply(&mut self, variable: Value, value: Value, site: Site) {
        self.fast_or_slow(
            |asm, slow| {
                asm.bind_hooked(variable, value, slow);
                []
            },
            |asm| {
                asm.unify_slowly(variable, value, site);
                []
            },
        );
    }

    /// Unifies, with inline code to follow references, to link two variables and to wake one goal.
    pub fn bind_and_wake(&mut self, variable: Value, value: Value, site: [Value; 2]) {
        let variable = self.dereference(variable, None, true);
        let link = |asm: &mut Self, slow: Block| {
            if asm.counts() {
                // A counted reference hides which variable it leads to.
                let content = asm.cell(variable);
                let is_reference = asm.has_tag(variable, REFERENCE_TAG);
                asm.when(is_reference, |asm| {
                    let content = asm.acquire(content, 0);
                    let is_unbound = asm.is_kind(content, Kind::Unbound);
                    asm.require(is_unbound, slow);
                });
            }
            // Only the runtime knows in which direction to link variables that processors share.
            asm.exit_if_shared(slow);
            let (cell, other) = (asm.require_unhooked(value, slow), asm.cell(variable));
            let same = asm.same(cell, other);
            asm.exit_if(same, slow);
            let variable = asm.through(variable, value);
            asm.store(cell, 0, variable);
        };
        self.fast_or_slow(
            |asm, slow| {
                let both_variables = asm.block();
                asm.either(
                    both_variables,
                    |asm, both_variables| {
                        let is_reference = asm.has_tag(value, REFERENCE_TAG);
                        asm.exit_if(is_reference, both_variables);
                        asm.bind_hooked(variable, value, slow);
                        []
                    },
                    |asm| {
                        link(asm, slow);
                        []
                    },
                )
            },
            |asm| {
                asm.call_runtime(Entry::Unify, &[variable, value, site[0], site[1]]);
                []
            },
        );
    }
}
