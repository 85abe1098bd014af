//! Inline code for allocation, reclamation, dereferencing, binding and goal records.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{Block, Inst, InstBuilder, Value};
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{BOXED_TAG, MRB, PAYLOAD_SHIFT, REFERENCE_TAG, WORD_BYTES};
use kl1_runtime::abi::{Kind, MAX_LISTED_WORDS, STEP, Word, array, goal};
use kl1_runtime::{Collector, ProcedureRef};

use super::asm::{Asm, Field, TRUSTED};
use crate::link::Target;
use crate::passes::specialise::Odds;

/// The procedure and the line that a failed unification is reported at.
pub(super) type Site = (ProcedureRef, u32);

impl Asm<'_> {
    pub fn site(&mut self, (procedure, line): Site) -> [Value; 2] {
        [procedure.number, line].map(|number| self.constant(number.into()))
    }

    /// The heads of free lists that are still in registers. Those from the last allocation are, if
    /// the code since has neither branched nor called.
    fn known_heads(&mut self) -> Vec<(Field, Value)> {
        let (heads, known_at) = std::mem::take(&mut self.heads);
        let function = &self.builder.func;
        let is_call = |inst: Inst| function.dfg.insts[inst].opcode().is_call();
        let mut recent = function.layout.block_insts(self.current_block()).rev();
        let barrier = recent.find(|&inst| Some(inst) == known_at || is_call(inst));
        // Under LRC, refilling one list may add to the others.
        if barrier.is_some() && barrier == known_at && !self.counts() { heads } else { Vec::new() }
    }

    fn set_head(&mut self, mut heads: Vec<(Field, Value)>, list: Field, head: Value) {
        self.set(list, head);
        heads.retain(|&(other, _)| other != list);
        heads.push((list, head));
        self.heads = (heads, self.builder.func.layout.last_inst(self.current_block()));
    }

    fn head(&mut self, heads: &[(Field, Value)], list: Field) -> Value {
        heads
            .iter()
            .find(|&&(other, _)| other == list)
            .map_or_else(|| self.get(list), |&(_, head)| head)
    }

    /// Takes a cell from a free list, which the runtime refills if it is empty.
    fn pop(&mut self, list: Field, refill: Entry, size: usize) -> Value {
        let heads = self.known_heads();
        let [cell] = self.fast_or_slow(
            |asm, empty| {
                let cell = asm.head(&heads, list);
                asm.require(cell, empty);
                [cell]
            },
            |asm| {
                let size = asm.constant(size as u64);
                asm.call_runtime(refill, &[size]);
                [asm.get(list)]
            },
        );
        let next = self.load(cell, 0);
        self.set_head(heads, list, next);
        cell
    }

    fn push(&mut self, list: Field, cell: Value) {
        let heads = self.known_heads();
        let next = self.head(&heads, list);
        self.store(cell, 0, next);
        self.set_head(heads, list, cell);
    }

    fn make_ready(&mut self, record: Value) {
        let next = self.get(Field::READY);
        self.store(record, goal::NEXT, next);
        self.set(Field::READY, record);
    }

    pub fn allocate(&mut self, words: usize) -> Value {
        self.pop(Field::free_cells(words), Entry::RefillCells, words)
    }

    pub fn allocate_boxed(&mut self, header: Word) -> Value {
        let bits = self.word(header);
        if header.boxed_words() > MAX_LISTED_WORDS {
            let boxed = self.ask_runtime(Entry::Boxed, &[bits]);
            return self.cell(boxed);
        }
        let cell = self.allocate(header.boxed_words());
        self.store(cell, 0, bits);
        cell
    }

    /// Whether the collector frees cells as they are consumed.
    pub fn reclaims(&self) -> bool {
        self.options.collector != Collector::Copy
    }

    pub fn free(&mut self, cell: Value, words: usize) {
        if words > MAX_LISTED_WORDS {
            return;
        }
        if self.options.audit {
            let poison = self.word(Word::POISON);
            (1..words).for_each(|index| self.store(cell, index, poison));
        }
        self.push(Field::free_cells(words), cell);
    }

    /// Frees the cell of `path` if that is off, with no branch.
    pub fn free_if_off(&mut self, path: Value, words: usize) {
        let (list, heads, cell) = (Field::free_cells(words), self.known_heads(), self.cell(path));
        let (next, is_off, nowhere) =
            (self.head(&heads, list), self.is_unmarked(path), self.field_address(Field::RESULT));
        let (link, head) = (
            self.builder.ins().select(is_off, cell, nowhere),
            self.builder.ins().select(is_off, cell, next),
        );
        self.store(link, 0, next);
        self.set_head(heads, list, head);
    }

    /// `count` with one more reclaimed cell if `path` is off, where statistics are wanted.
    pub fn count_reclaimed(&mut self, count: Value, path: Value) -> Value {
        if !self.options.count_reclaimed {
            return count;
        }
        let inverse = self.builder.ins().bnot(path);
        let one_if_off = self.and(inverse, 1);
        self.builder.ins().iadd(count, one_if_off)
    }

    pub fn new_variable(&mut self) -> Value {
        let (cell, unbound) = (self.allocate(1), self.word(Word::UNBOUND));
        self.store(cell, 0, unbound);
        self.add(cell, REFERENCE_TAG as i64)
    }

    pub fn box_float(&mut self, float: Value) -> Value {
        let cell = self.allocate_boxed(Word::FLOAT_HEADER);
        self.store(cell, 1, float);
        self.add(cell, BOXED_TAG as i64)
    }

    pub fn unbox_float(&mut self, boxed: Value) -> Value {
        let cell = self.cell(boxed);
        self.builder.ins().load(F64, TRUSTED, cell, WORD_BYTES as i32)
    }

    /// The vector whose elements are in the cell that `storage` points to.
    pub fn vector_handle(&mut self, header: Value, storage: Value) -> Value {
        let handle = self.allocate(array::HANDLE_WORDS);
        let fields = [
            (0, header),
            (array::LINK, storage),
            (array::INDEX, self.word(array::CURRENT)),
            (array::VALUE, self.word(Word::ZERO)),
        ];
        fields.into_iter().for_each(|(index, word)| self.store(handle, index, word));
        self.add(handle, BOXED_TAG as i64)
    }

    /// The cell that holds a header and the elements of a current vector or string.
    pub fn storage(&mut self, array: Value) -> Value {
        let handle = self.cell(array);
        let link = self.load(handle, array::LINK);
        self.cell(link)
    }

    pub fn current_storage(&mut self, array: Value) -> Value {
        self.fast_or_slow(
            |asm, old| {
                let handle = asm.cell(array);
                let index = asm.load(handle, array::INDEX);
                let is_current = asm.compare(IntCC::SignedLessThan, index, 0);
                asm.require(is_current, old);
                []
            },
            |asm| {
                asm.call_runtime(Entry::MakeCurrent, &[array]);
                []
            },
        );
        self.storage(array)
    }

    /// An element of a vector or a string, which `read` takes from its storage.
    pub fn read_array(
        &mut self,
        array: Value,
        index: Value,
        read: impl FnOnce(&mut Self, Value) -> Value,
    ) -> Value {
        if !self.options.parallel {
            return self.read_any_version(array, index, read);
        }
        let [element] = self.fast_or_slow(
            |asm, changing| {
                let handle = asm.cell(array);
                let stamp = asm.acquire(handle, array::INDEX);
                let is_current = asm.compare(IntCC::SignedLessThan, stamp, 0);
                asm.require(is_current, changing);
                let validated = |asm: &mut Self, value: Value| {
                    let again = asm.acquire(handle, array::INDEX);
                    let is_unchanged = asm.same(again, stamp);
                    asm.require(is_unchanged, changing);
                    value
                };
                let link = asm.acquire(handle, array::LINK);
                let link = validated(asm, link);
                let storage = asm.cell(link);
                let element = read(asm, storage);
                [validated(asm, element)]
            },
            |asm| [asm.ask_runtime(Entry::Element, &[array, index])],
        );
        element
    }

    /// [`Self::read_array`] on one processor. The version before the current one is read where it
    /// is, so that a loop which reads that and updates the current one moves no storage.
    fn read_any_version(
        &mut self,
        array: Value,
        index: Value,
        read: impl FnOnce(&mut Self, Value) -> Value,
    ) -> Value {
        let (old, current, done) = (self.cold_block(), self.block(), self.block());
        let (version, element) = (self.parameter(current, I64), self.parameter(done, I64));
        let handle = self.cell(array);
        let changed = self.load(handle, array::INDEX);
        let is_current = self.compare(IntCC::SignedLessThan, changed, 0);
        self.builder.ins().brif(is_current, current, &[array.into()], old, &[]);

        self.enter(old);
        let (is_changed, own, other) =
            (self.same(changed, index), self.load(handle, array::VALUE), self.block());
        self.builder.ins().brif(is_changed, done, &[own.into()], other, &[]);
        self.enter(other);
        let newer = self.load(handle, array::LINK);
        let (newer_handle, distant) = (self.cell(newer), self.block());
        let stamp = self.load(newer_handle, array::INDEX);
        let is_next = self.compare(IntCC::SignedLessThan, stamp, 0);
        self.builder.ins().brif(is_next, current, &[newer.into()], distant, &[]);
        self.enter(distant);
        self.call_runtime(Entry::MakeCurrent, &[array]);
        self.jump(current, &[array]);

        self.enter(current);
        let storage = self.storage(version);
        let word = read(self, storage);
        self.jump(done, &[word]);
        self.enter(done);
        element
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
            // Only an off reference to a marked content can be a counted one.
            let (counted, inverse) = (self.block(), self.builder.ins().bnot(reference));
            let both = self.builder.ins().band(inverse, content);
            let may_be_counted = self.and(both, MRB);
            self.exit_if(may_be_counted, counted);
            let plain = self.current_block();
            self.enter(counted);
            let value = self.ask_runtime(
                if reclaims { Entry::Retrieve } else { Entry::FollowPinning },
                &[reference],
            );
            holder.filter(|_| reclaims).into_iter().for_each(|holder| self.store(holder, 0, value));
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
        let (is_reference, chain) = (self.has_tag(value, REFERENCE_TAG), self.cold_block());
        self.builder.ins().brif(is_reference, chain, &[], done, &[value.into()]);
        self.enter(chain);
        // A shared chain of references stays as long as it is, however often it is followed.
        self.charge(STEP);
        self.jump(again, &[value]);
        self.enter(done);
        result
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
        let holder = holder.unwrap_or_else(|| self.field_address(Field::RESULT));
        self.call_stub(Target::Dereference { reclaims }, &[word, holder]);
        self.get(Field::RESULT)
    }

    /// Goes on only if `word` refers to an unbound variable without hooks, and gives its cell.
    pub fn require_unhooked(&mut self, word: Value, otherwise: Block) -> Value {
        let cell = self.cell(word);
        let content = self.acquire(cell, 0);
        let is_unhooked = self.equals(content, Word::UNBOUND.bits());
        self.require(is_unhooked, otherwise);
        cell
    }

    /// Stores `new` in a variable that was seen to hold `old`, or goes to `otherwise` if another
    /// processor has changed it since.
    fn replace(&mut self, cell: Value, old: Value, new: Value, otherwise: Block) {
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
            if asm.options.parallel {
                // Only the runtime knows in which direction to link variables that processors
                // share.
                let shared = asm.get(Field::SHARED);
                asm.exit_if(shared, slow);
            }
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

    /// Wakes a hook list, inline if it is one goal of this environment.
    fn wake(&mut self, record: Value) {
        self.fast_or_slow(
            |asm, slow| {
                let more = asm.load(record, goal::NEXT);
                asm.exit_if(more, slow);
                let (environment, current) =
                    (asm.load(record, goal::ENVIRONMENT), asm.get(Field::ENVIRONMENT));
                let same = asm.same(environment, current);
                asm.require(same, slow);
                asm.make_ready(record);
                asm.increment(Field::RESUMPTIONS);
                []
            },
            |asm| {
                asm.call_runtime(Entry::Wake, &[record]);
                []
            },
        );
    }

    pub fn new_goal(&mut self, procedure: ProcedureRef, arguments: &[Value]) -> Value {
        let class = goal::class_of(procedure.arity);
        let record = self.pop(Field::free_goals(class), Entry::RefillGoals, class);
        let address = self.constant(procedure.address());
        self.store(record, goal::PROCEDURE, address);
        for (index, &argument) in arguments.iter().enumerate() {
            self.store(record, goal::ARGUMENTS + index, argument);
        }
        record
    }

    pub fn free_goal(&mut self, record: Value, procedure: ProcedureRef) {
        let none = self.constant(0);
        self.store(record, goal::PROCEDURE, none);
        self.push(Field::free_goals(goal::class_of(procedure.arity)), record);
    }

    /// Hooks a goal on the variable in `cell`, which had no hooks. If that has changed, the goal is
    /// made ready again.
    pub fn hook(&mut self, cell: Value, record: Value) {
        let (none, environment) = (self.constant(0), self.get(Field::ENVIRONMENT));
        self.store(record, goal::NEXT, none);
        self.store(record, goal::ENVIRONMENT, environment);
        let payload = self.builder.ins().ishl_imm_u(record, i64::from(PAYLOAD_SHIFT));
        let hooked = self.add(payload, Word::UNBOUND.bits() as i64);
        self.increment(Field::SUSPENSIONS);
        if !self.options.parallel {
            return self.store(cell, 0, hooked);
        }
        self.fast_or_slow(
            |asm, changed| {
                let unbound = asm.word(Word::UNBOUND);
                asm.replace(cell, unbound, hooked, changed);
                []
            },
            |asm| {
                asm.call_runtime(Entry::Wake, &[record]);
                []
            },
        );
    }

    /// Pushes a goal on the ready-goal stack, unless it would have to go beneath woken ones.
    pub fn enqueue(&mut self, procedure: ProcedureRef, arguments: &[Value], otherwise: Block) {
        let (ready, base) = (self.get(Field::READY), self.get(Field::BASE));
        let none_woken = self.same(ready, base);
        self.require(none_woken, otherwise);
        let record = self.new_goal(procedure, arguments);
        self.make_ready(record);
        self.set(Field::BASE, record);
    }
}
