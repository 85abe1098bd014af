//! The instructions that access memory. They read and write the runtime's own words, and ask the
//! cache what that costs.

use kl1_runtime::abi::word::{ADDRESS_MASK, MRB, WORD_BYTES};

use super::Pe;
use super::alu::integer;
use super::host;
use crate::cluster::{Command, State};
use crate::isa::register::{GOAL_LISTS, GP, WK};
use crate::isa::{Opcode, tag};
use crate::program::Op;
use crate::report::Executed;

impl Pe {
    #[inline(always)]
    pub(super) fn physical(&mut self, address: u64) -> u64 {
        for area in &self.private {
            let offset = address.wrapping_sub(area.host);
            if offset < area.bytes {
                return area.physical + offset;
            }
        }
        let pages = || &self.hardware.clusters[self.cluster].pages;
        self.translations.translate(address, |page| pages().lock().frame_of(page))
    }

    /// Lets the processors that are behind catch up. One that holds a lock runs on instead: the
    /// others then find in its lock address register how long they would have waited.
    #[inline]
    pub(super) fn give_way(&self) {
        if self.locked.is_none() {
            self.hardware.clock.give_way(self.now());
        }
    }

    /// Tells whether the block was missing.
    #[inline(never)]
    fn consult_cluster(
        &mut self,
        physical: u64,
        command: Command,
        purpose: fn(&mut Executed) -> &mut u64,
    ) -> bool {
        self.give_way();
        let is_missing = self.cache.state(physical) == State::Invalid;
        let delay =
            self.hardware.clusters[self.cluster].perform(self.seat, physical, command, self.now());
        self.stall(|cycles| &mut cycles.bus_contention, delay.for_bus);
        self.stall(purpose, delay.on_bus);
        is_missing
    }

    #[inline(always)]
    fn access(&mut self, address: u64, command: Command) {
        let physical = self.physical(address);
        self.accesses.data_accesses += 1;
        if !command.is_served_by(self.cache.state(physical)) {
            let is_miss = self.consult_cluster(physical, command, |cycles| &mut cycles.data_misses);
            self.accesses.data_misses += u64::from(is_miss);
        }
    }

    /// Brings an external instruction into the instruction buffer.
    #[inline(always)]
    pub(super) fn fetch(&mut self, op: &Op) {
        for byte in [op.address, op.address + u32::from(op.size) - 1] {
            let block = byte >> self.cache.block_shift;
            if std::mem::replace(&mut self.buffered_block, block) != block {
                self.accesses.instruction_fetches += 1;
                if self.cache.state(byte.into()) == State::Invalid {
                    self.consult_cluster(byte.into(), Command::Read, |cycles| {
                        &mut cycles.instruction_misses
                    });
                    self.accesses.instruction_misses += 1;
                }
            }
        }
    }

    #[inline(always)]
    fn read<T: Copy>(&mut self, address: u64, command: Command) -> T {
        self.loads += 1;
        self.access(address, command);
        // SAFETY: the code is lowered from verified KL1-B, so the address is within a live cell, a
        // goal record, the context or the work area. No other processor runs meanwhile.
        unsafe { host::read(address) }
    }

    #[inline(always)]
    fn write<T: Copy>(&mut self, address: u64, command: Command, value: T) {
        self.access(address, command);
        // SAFETY: as for `read`.
        unsafe { host::write(address, value) }
    }

    /// The word in the address register, which is operand `position`, and the address.
    #[inline(always)]
    fn word_address(&mut self, op: &Op, position: usize) -> (u64, u64) {
        let base = self.pipeline.early_input(op, position).word;
        (base, (base & ADDRESS_MASK).wrapping_add_signed(op.immediates[position + 1]))
    }

    fn byte_address(&mut self, op: &Op) -> u64 {
        self.pipeline.early_input(op, 1).word.wrapping_add_signed(op.immediates[2])
    }

    #[inline(always)]
    fn read_word(&mut self, op: &Op, command: Command, inherited: u64) {
        let (base, address) = self.word_address(op, 1);
        let word: u64 = self.read(address, command);
        self.pipeline.load(op, 0, word | base & inherited);
    }

    /// Gives the word in the address register.
    #[inline(always)]
    fn write_word(&mut self, op: &Op, command: Command, has_tag: bool) -> u64 {
        let ((base, address), word) = (self.word_address(op, 1), self.pipeline.input(op, 0).word);
        let word = if has_tag { tag::replaced(word, op.immediates[3] as u64) } else { word };
        self.write(address, command, word);
        base
    }

    fn read_bytes<T: Copy + Into<i64>>(&mut self, op: &Op) {
        let address = self.byte_address(op);
        let value: T = self.read(address, Command::Read);
        self.pipeline.load(op, 0, integer(value.into()));
    }

    fn write_bytes<T: Copy>(&mut self, op: &Op, command: Command, narrow: impl FnOnce(i64) -> T) {
        let (address, data) = (self.byte_address(op), self.pipeline.input(op, 0).data());
        self.write(address, command, narrow(data));
    }

    fn read_double(&mut self, op: &Op) {
        let address = self.byte_address(op);
        let [first, second]: [u32; 2] = self.read(address, Command::Read);
        self.pipeline.load(op, 0, integer(first.into()));
        self.pipeline.load_into(self.pipeline.neighbour(op, 0), integer(second.into()));
    }

    fn write_double(&mut self, op: &Op, command: Command) {
        let second = self.pipeline.input_from(self.pipeline.neighbour(op, 0)).data();
        self.write_bytes(op, command, |first| [first as u32, second as u32]);
    }

    #[inline(always)]
    fn push(&mut self, op: &Op, has_tag: bool) {
        let cell = self.write_word(op, Command::Write, has_tag);
        self.pipeline.output(op, 0, cell & ADDRESS_MASK);
        let list = self.pipeline.register(op, 0);
        self.reclaimed += u64::from(list != GP && list != WK && !GOAL_LISTS.contains(&list));
    }

    #[inline(always)]
    fn pop(&mut self, op: &Op, new_tag: u64, inherited: u64) {
        if self.pipeline[self.pipeline.register(op, 1)] == 0 {
            self.refill(self.pipeline.register(op, 1));
        }
        let (first, address) = self.word_address(op, 1);
        let rest: u64 = self.read(address, Command::Read);
        let first = if op.opcode == Opcode::PopWithTag { first & ADDRESS_MASK } else { first };
        self.pipeline.output(op, 0, first | new_tag);
        self.pipeline.load(op, 1, rest | first & inherited);
    }

    fn exclusive_read(&mut self, op: &Op) {
        let end = self.word_address(op, 1).1 + WORD_BYTES as u64;
        let is_last = self.physical(end - 1).trailing_ones() >= self.cache.block_shift;
        self.read_word(op, if is_last { Command::ReadPurge } else { Command::ReadInvalidate }, 0);
    }

    #[inline(always)]
    fn lock_read(&mut self, op: &Op) {
        let address = self.word_address(op, 1).1;
        self.accesses.locks += 1;
        if self.hardware.pes > 1 {
            self.await_lock(address);
        }
        self.read_word(op, Command::LockRead, 0);
    }

    /// Waits busily, without the bus.
    fn await_lock(&mut self, address: u64) {
        let mut has_waited = false;
        loop {
            self.give_way();
            match self.hardware.clusters[self.cluster].lock_delay(address, self.now()) {
                0 => break,
                cycles => self.stall(|cycles| &mut cycles.lock_contention, cycles),
            }
            has_waited = true;
        }
        self.accesses.lock_conflicts += u64::from(has_waited);
        self.locked = Some(address);
    }

    #[inline(always)]
    fn unlock(&mut self) {
        if let Some(address) = self.locked.take() {
            self.hardware.clusters[self.cluster].unlock(self.seat, address, self.now() + 1);
        }
    }

    /// Executes an instruction of table 8, or else of table 9.
    #[inline(always)]
    pub(super) fn operate(&mut self, op: &Op) {
        use Opcode::*;
        match op.opcode {
            Read => self.read_word(op, Command::Read, 0),
            ReadByte => self.read_bytes::<u8>(op),
            ReadHalf => self.read_bytes::<u16>(op),
            ReadWhole => self.read_bytes::<u32>(op),
            ReadDouble => self.read_double(op),
            Write => _ = self.write_word(op, Command::Write, false),
            WriteByte => self.write_bytes(op, Command::Write, |data| data as u8),
            WriteHalf => self.write_bytes(op, Command::Write, |data| data as u16),
            WriteWhole => self.write_bytes(op, Command::Write, |data| data as u32),
            WriteDouble => self.write_double(op, Command::Write),
            WriteTag => _ = self.write_word(op, Command::Write, true),
            Push => self.push(op, false),
            PushWithTag => self.push(op, true),
            Pop | PopWithTag => self.pop(op, op.immediates[3] as u64, 0),
            MrbOrRead => self.read_word(op, Command::Read, MRB),
            Deref => self.pop(op, 0, MRB),
            DirectWrite => _ = self.write_word(op, Command::DirectWrite, false),
            DirectWriteByte => self.write_bytes(op, Command::DirectWrite, |data| data as u8),
            DirectWriteHalf => self.write_bytes(op, Command::DirectWrite, |data| data as u16),
            DirectWriteWhole => self.write_bytes(op, Command::DirectWrite, |data| data as u32),
            DirectWriteDouble => self.write_double(op, Command::DirectWrite),
            ReadPurge => self.read_word(op, Command::ReadPurge, 0),
            ReadInvalidate => self.read_word(op, Command::ReadInvalidate, 0),
            ExclusiveRead => self.exclusive_read(op),
            LockRead => self.lock_read(op),
            WriteUnlock => {
                self.write_word(op, Command::Write, false);
                self.unlock();
            }
            Unlock => {
                self.word_address(op, 0);
                self.unlock();
            }
            _ => self.compute(op),
        }
    }
}
