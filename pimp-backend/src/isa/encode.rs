//! Instructions as 4, 6 or 8 bytes. The paper gives the sizes and the operands, and not the bits.
//!
//! From the lowest bit: the size (2), the opcode (7), the condition (3), the delay or `eoi` flag
//! (1), the number of operands where that varies (3), and the operands. A register takes 6 bits,
//! and one more where it could have been an immediate. An instruction has at most one immediate
//! of free width, which comes last and fills the rest.

use super::{Condition, Field, Instruction, Opcode, Operand, Operation, Register, Service};

pub const SIZES: [u32; 3] = [4, 6, 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    #[error("operand {0} must be a register")]
    NotRegister(usize),
    #[error("operand {0} must not be a register")]
    NotImmediate(usize),
    #[error("operand {0} is out of range")]
    OutOfRange(usize),
    #[error("the operands do not fit in 8 bytes")]
    TooLong,
}

/// The immediate that a field may hold: none, one of so many bits, or one that fills the rest.
enum Immediate {
    None,
    Bits(u32),
    Rest,
}

/// How a field is stored: whether it may be a register, and which immediate it may be.
fn form(field: Field) -> (bool, Immediate) {
    use Field::*;
    match field {
        In | Out | InOut | Base | BaseInOut => (true, Immediate::None),
        Source | Target => (true, Immediate::Rest),
        TagSource | Argument => (true, Immediate::Bits(8)),
        Internal => (true, Immediate::Bits(16)),
        Tag | Byte | Callee | Function => (false, Immediate::Bits(8)),
        Constant => (false, Immediate::Rest),
    }
}

fn is_known(field: Field, value: i64) -> bool {
    match field {
        Field::Callee => Service::numbered(value as usize).is_some(),
        Field::Function => (value as usize) < Operation::ALL.len(),
        _ => true,
    }
}

#[derive(Default)]
struct Bits {
    value: u128,
    used: u32,
}

impl Bits {
    fn put(&mut self, value: u64, bits: u32) {
        self.value |= u128::from(value) << self.used;
        self.used += bits;
    }

    fn take(&mut self, bits: u32) -> usize {
        self.used += bits;
        (self.value >> (self.used - bits)) as usize & ((1 << bits) - 1)
    }
}

/// The bits of an instruction at `address`, and its size, which is at least `least`.
pub fn encode(
    instruction: &Instruction,
    address: u32,
    least: u32,
    labels: &[u32],
) -> Result<(u64, u32), EncodeError> {
    let (opcode, mut bits, mut rest) = (instruction.opcode, Bits::default(), None);
    bits.put((opcode as u64) << 2, 9);
    if opcode.is_conditional() {
        bits.put(instruction.condition as u64, 3);
    }
    bits.put((instruction.delayed || instruction.eoi).into(), 1);
    if opcode.fields().contains(&Field::Argument) {
        bits.put(instruction.operands.len() as u64, 3);
    }
    for (position, (field, operand)) in (1..).zip(instruction.fields()) {
        let (may_be_register, immediate) = form(field);
        if may_be_register && !matches!(immediate, Immediate::None) {
            bits.put(operand.register().is_some().into(), 1);
        }
        let value = match operand {
            Operand::Register(register) if may_be_register => {
                bits.put(register.0.into(), 6);
                continue;
            }
            Operand::Register(_) => return Err(EncodeError::NotImmediate(position)),
            Operand::Immediate(value) => value,
            Operand::Label(label) => labels[label.0 as usize].into(),
        };
        match immediate {
            Immediate::None => return Err(EncodeError::NotRegister(position)),
            Immediate::Bits(width) if value >> width == 0 && is_known(field, value) => {
                bits.put(value as u64, width)
            }
            Immediate::Bits(_) => return Err(EncodeError::OutOfRange(position)),
            Immediate::Rest if field == Field::Target => {
                rest = Some(value.saturating_sub(address.into()))
            }
            Immediate::Rest => rest = Some(value),
        }
    }
    let signed_width = |value: i64| 65 - (value ^ value >> 63).leading_zeros();
    let needed = (bits.used + rest.map_or(0, signed_width)).max(8 * least);
    let class = SIZES.iter().position(|size| 8 * size >= needed).ok_or(EncodeError::TooLong)?;
    bits.put(rest.unwrap_or(0) as u64, 0);
    let size = SIZES[class];
    Ok((bits.value as u64 & u64::MAX >> (64 - 8 * size) | class as u64, size))
}

/// The instruction at the start of `bytes`, which are at `address`, and its size.
pub fn decode(bytes: &[u8], address: u32) -> Option<(Instruction, u32)> {
    let size = *SIZES.get(usize::from(bytes.first()? & 3))?;
    let mut buffer = [0; 16];
    buffer[..size as usize].copy_from_slice(bytes.get(..size as usize)?);
    let mut bits = Bits { value: u128::from_le_bytes(buffer), used: 2 };
    let opcode = *Opcode::ALL.get(bits.take(7))?;
    let mut instruction = Instruction::new(opcode, &[]);
    if opcode.is_conditional() {
        instruction.condition = Condition::ALL[bits.take(3)];
    }
    let flag = bits.take(1) == 1;
    (instruction.delayed, instruction.eoi) =
        (flag && opcode.stage().is_some(), flag && opcode.takes_eoi());
    let is_variadic = opcode.fields().contains(&Field::Argument);
    let count = if is_variadic { bits.take(3) } else { opcode.fields().len() };
    opcode.operand_counts().contains(&count).then_some(())?;
    let mut rest = None;
    for (index, field) in opcode.fields_for(count).enumerate() {
        let operand = match form(field) {
            (_, Immediate::None) => Operand::Register(Register(bits.take(6) as u32)),
            (true, _) if bits.take(1) == 1 => Operand::Register(Register(bits.take(6) as u32)),
            (_, Immediate::Bits(width)) => Operand::Immediate(
                Some(bits.take(width) as i64).filter(|&value| is_known(field, value))?,
            ),
            (_, Immediate::Rest) => {
                rest = Some((index, if field == Field::Target { address } else { 0 }));
                Operand::Immediate(0)
            }
        };
        operand.register().is_none_or(Register::exists).then_some(())?;
        instruction.operands.push(operand);
    }
    let width = (8 * size).checked_sub(bits.used)?;
    if let Some((index, origin)) = rest {
        let value = ((bits.value >> bits.used) as i64).checked_shl(64 - width)? >> (64 - width);
        instruction.operands[index] = Operand::Immediate(value + i64::from(origin));
    }
    Some((instruction, size))
}

/// Each instruction of `bytes`, which are at `origin`, with its address and size. The error is the
/// address of what is no instruction.
pub fn decode_all(bytes: &[u8], origin: u32) -> Result<Vec<(u32, u32, Instruction)>, u32> {
    let (mut all, mut offset) = (Vec::new(), 0);
    while offset < bytes.len() {
        let address = origin.wrapping_add(offset as u32);
        let (instruction, size) = decode(&bytes[offset..], address).ok_or(address)?;
        all.push((address, size, instruction));
        offset += size as usize;
    }
    Ok(all)
}
