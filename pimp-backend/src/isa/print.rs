//! Instructions as text, and the disassembler.

use std::fmt::Write;

use super::encode::decode_all;
use super::register::{CC, SLIT};
use super::{Field, Instruction, Operand, Operation, Service, tag};

impl Instruction {
    pub fn mnemonic(&self) -> String {
        let name = self.opcode.pattern().replace('*', &format!("{:?}", self.condition));
        if self.delayed { format!("Delay{name}") } else { name }
    }

    /// The instruction as the assembler reads it. `name` may give a better text for any operand.
    pub fn text(&self, name: impl Fn(Field, Operand) -> Option<String>) -> String {
        let operands: Vec<String> = self
            .fields()
            .map(|(field, operand)| {
                name(field, operand).unwrap_or_else(|| self.operand_text(field, operand))
            })
            .collect();
        let eoi = if self.eoi { " (eoi)" } else { "" };
        let text = format!("{:<24} {}", self.mnemonic(), operands.join(", "));
        format!("{}{eoi}", text.trim_end())
    }

    fn operand_text(&self, field: Field, operand: Operand) -> String {
        let value = match operand {
            Operand::Register(register) => return register.to_string(),
            Operand::Label(label) => return format!("L{}", label.0),
            Operand::Immediate(value) => value,
        };
        let name = match field {
            Field::Tag | Field::TagSource => self.tag_text(value as u8),
            Field::Callee => Service::numbered(value as usize).map(|service| service.to_string()),
            Field::Function => Operation::ALL.get(value as usize).map(|each| format!("{each:?}")),
            _ => None,
        };
        name.unwrap_or_else(|| match value {
            1024.. => format!("{value:#x}"),
            _ => value.to_string(),
        })
    }

    fn tag_text(&self, value: u8) -> Option<String> {
        let flags = match self.operands[0].register() {
            Some(CC) => tag::CONDITION_CODES,
            Some(SLIT) => tag::EVENTS,
            _ => return tag::TAGS.iter().find(|each| each.1 == value).map(|each| each.0.into()),
        };
        let set = flags.iter().filter(|(_, flag)| value & flag != 0);
        let (names, bits): (Vec<&str>, Vec<u8>) = set.copied().unzip();
        (value != 0 && bits.iter().sum::<u8>() == value).then(|| names.join("|"))
    }
}

/// The bytes at an offset are no instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the bytes at offset {0} are no instruction")]
pub struct DisassemblyError(pub u32);

/// Code at address 0 as text that [`assemble`](crate::assemble) reads.
pub fn disassemble(bytes: &[u8]) -> Result<String, DisassemblyError> {
    let mut text = String::new();
    for (address, size, instruction) in decode_all(bytes, 0).map_err(DisassemblyError)? {
        let _ =
            writeln!(text, "    {:<57} ; {address}, {size} bytes", instruction.text(|_, _| None));
    }
    Ok(text)
}
