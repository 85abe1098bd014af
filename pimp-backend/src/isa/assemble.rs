//! The assembler.
//!
//! A line is `label: Mnemonic operand, ... (eoi) ; comment`, any part of which may be missing. An
//! operand is a register, a label, or numbers and symbols joined by `|`. The lines between
//! `.if SYMBOL` and `.end` count only if the symbol is not 0.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::layout::{Piece, lay_out};
use super::{Condition, Field, Instruction, Label, Opcode, Operand, Operation, Register, Service};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct AssemblyError {
    /// The line of the error, counted from 1.
    pub line: usize,
    pub message: String,
}

pub type Symbols = FxHashMap<String, i64>;

/// Assembled code, laid out from address 0, and the addresses of its labels.
pub struct Assembly {
    pub bytes: Vec<u8>,
    pub labels: Symbols,
}

static MNEMONICS: LazyLock<FxHashMap<String, Instruction>> = LazyLock::new(|| {
    let mut all = FxHashMap::default();
    for &opcode in Opcode::ALL {
        let conditions = if opcode.is_conditional() { Condition::ALL } else { &[Condition::And] };
        for &condition in conditions {
            for delayed in [false, opcode.stage().is_some()] {
                let form = Instruction { delayed, ..Instruction::new(opcode, &[]).on(condition) };
                all.insert(form.mnemonic(), form);
            }
        }
    }
    all
});

/// A line without its comment.
struct Statement<'a> {
    line: usize,
    label: Option<&'a str>,
    instruction: &'a str,
}

fn statements<'a>(text: &'a str, symbols: &Symbols) -> Result<Vec<Statement<'a>>, AssemblyError> {
    let (mut all, mut open) = (Vec::new(), None);
    for (line, text) in (1..).zip(text.lines()) {
        let error = |message: String| AssemblyError { line, message };
        let text = text.split(';').next().unwrap_or_default().trim();
        match (text.strip_prefix(".if "), open) {
            (Some(_), Some(_)) => return Err(error("`.if` does not nest".into())),
            (Some(name), None) => open = Some((line, value_of(name, symbols).map_err(error)? != 0)),
            (None, Some(_)) if text == ".end" => open = None,
            (None, Some((_, false))) => {}
            (None, _) => all.push(match text.split_once(':') {
                Some((label, rest)) => {
                    Statement { line, label: Some(label.trim()), instruction: rest.trim() }
                }
                None => Statement { line, label: None, instruction: text },
            }),
        }
    }
    open.map_or(Ok(all), |(line, _)| {
        Err(AssemblyError { line, message: "`.end` is missing".into() })
    })
}

fn number(text: &str) -> Option<i64> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16)).ok()
}

fn value_of(text: &str, symbols: &Symbols) -> Result<i64, String> {
    text.split('|').map(str::trim).try_fold(0, |bits, term| {
        let value = number(term).or_else(|| symbols.get(term).copied());
        Ok(bits | value.ok_or_else(|| format!("`{term}` is not defined"))?)
    })
}

struct Scope<'a> {
    symbols: &'a Symbols,
    labels: FxHashMap<&'a str, Label>,
}

impl<'a> Scope<'a> {
    fn define(&mut self, name: &'a str) -> Result<(), String> {
        let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(|each| each.is_ascii_alphanumeric() || each == '_');
        if !is_name || Register::named(name).is_some() {
            return Err(format!("`{name}` cannot be a label"));
        }
        match self.labels.insert(name, Label(self.labels.len() as u32)) {
            None => Ok(()),
            Some(_) => Err(format!("`{name}` is defined twice")),
        }
    }

    fn operand(&self, field: Field, text: &str) -> Result<Operand, String> {
        let position = match field {
            Field::Callee => Service::all().position(|each| each.to_string() == text),
            Field::Function => Operation::ALL.iter().position(|each| format!("{each:?}") == text),
            _ => None,
        };
        position
            .map(|position| Operand::Immediate(position as i64))
            .or_else(|| Register::named(text).map(Operand::Register))
            .or_else(|| self.labels.get(text).copied().map(Operand::Label))
            .map_or_else(|| value_of(text, self.symbols).map(Operand::Immediate), Ok)
    }

    fn instruction(&self, text: &str) -> Result<Instruction, String> {
        let (text, eoi) = text.strip_suffix("(eoi)").map_or((text, false), |rest| (rest, true));
        let (mnemonic, operands) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let form = MNEMONICS.get(mnemonic).ok_or(format!("`{mnemonic}` is no instruction"))?;
        let (opcode, operands) = (form.opcode, operands.trim());
        let operands: Vec<&str> = operands.split(',').filter(|_| !operands.is_empty()).collect();
        if !opcode.operand_counts().contains(&operands.len()) {
            let counts = match opcode.operand_counts().into_inner() {
                (fewest, most) if fewest == most => most.to_string(),
                (fewest, most) => format!("{fewest} to {most}"),
            };
            return Err(format!("`{mnemonic}` takes {counts} operands, not {}", operands.len()));
        } else if eoi && !opcode.takes_eoi() {
            return Err("a macro body cannot end at a branch".into());
        }
        let operands = opcode
            .fields_for(operands.len())
            .zip(operands)
            .map(|(field, text)| self.operand(field, text.trim()))
            .collect::<Result<_, _>>()?;
        Ok(Instruction { eoi, operands, ..form.clone() })
    }
}

/// A branch must be followed by its delay slots, none of which branches or ends a macro body.
fn check_slots(code: &[(usize, Instruction)]) -> Result<(), AssemblyError> {
    for (index, (line, instruction)) in code.iter().enumerate() {
        let slots = code.get(index + 1..index + 1 + instruction.delay_slots());
        if !slots
            .is_some_and(|all| all.iter().all(|(_, slot)| slot.opcode.takes_eoi() && !slot.eoi))
        {
            let message = format!(
                "a delayed branch needs {} plain instructions after it",
                instruction.delay_slots()
            );
            return Err(AssemblyError { line: *line, message });
        }
    }
    Ok(())
}

pub fn assemble(text: &str, symbols: &Symbols) -> Result<Assembly, AssemblyError> {
    let statements = statements(text, symbols)?;
    let mut scope = Scope { symbols, labels: FxHashMap::default() };
    let at = |line| move |message| AssemblyError { line, message };
    for statement in &statements {
        statement.label.map_or(Ok(()), |name| scope.define(name)).map_err(at(statement.line))?;
    }
    let mut code = Vec::new();
    for Statement { line, instruction, .. } in &statements {
        if !instruction.is_empty() {
            code.push((*line, scope.instruction(instruction).map_err(at(*line))?));
        }
    }
    check_slots(&code)?;

    let (mut pieces, mut lines, mut code) = (Vec::new(), Vec::new(), code.iter().peekable());
    for statement in &statements {
        pieces.extend(statement.label.map(|name| Piece::Label(scope.labels[name])));
        let instruction = code.next_if(|(line, _)| *line == statement.line);
        pieces.extend(instruction.map(|(_, instruction)| Piece::Instruction(instruction)));
        lines.resize(pieces.len(), statement.line);
    }
    let mut addresses = vec![0; scope.labels.len()];
    let bytes = lay_out(&pieces, 0, &mut addresses)
        .map_err(|(index, error)| at(lines[index])(error.to_string()))?;
    let address = |(name, label): (&str, Label)| (name.into(), addresses[label.0 as usize].into());
    Ok(Assembly { bytes, labels: scope.labels.into_iter().map(address).collect() })
}
