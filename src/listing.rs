//! The compiled code of a program, as text.

use kl1_jit::{Assembly, Instruction, Line, Place};
use kl1_runtime::{Collector, Position, ProcedureRef};
use kl1b::Predicate;

use crate::{Engine, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// KL1-B in its text form, which can be loaded again.
    Kl1b,
    /// Cranelift's intermediate form.
    Clif,
    /// Host code: the disassembled bytes on x86-64, and Cranelift's own listing elsewhere.
    Assembly,
    /// PIM/p code, under the KL1-B instructions that it comes from.
    Pimp,
    /// The JIT's own form: tests, clauses and modes, and what each pass has decided. It is for
    /// people to read, and may change from one version to the next.
    Ir,
    /// The KL1 that Prolog has been translated to, which can be loaded in its place.
    Kl1,
}

/// A predicate's code for one machine.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MachineCode {
    /// The lines of its instructions are those that begin with four spaces.
    pub text: String,
    pub bytes: usize,
    pub instructions: usize,
}

/// A predicate in each of its forms.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PredicateCode {
    /// As `module:name/arity`.
    pub name: String,
    pub file: String,
    pub line: u32,
    /// The lines of its clauses, shortened if they are many or long.
    pub source: String,
    pub kl1b: String,
    /// `None` if it is too large to compile, and is interpreted.
    pub host: Option<MachineCode>,
    pub pimp: Option<MachineCode>,
}

impl Engine {
    /// In the form that is run.
    fn loaded_predicates(&self) -> Vec<Predicate> {
        let counts = self.config.settings.collector == Collector::Lrc;
        let form = if counts { Predicate::with_counts } else { Predicate::clone };
        self.loader.program.predicates.iter().map(form).collect()
    }

    fn machine_code(
        &self,
        predicates: &[Predicate],
        listing: Listing,
    ) -> Result<Vec<Option<MachineCode>>, Error> {
        if listing == Listing::Pimp {
            let code = |kl1_pimp::Listing { text, bytes, instructions }| MachineCode {
                text,
                bytes,
                instructions,
            };
            let listings = self.pimp_listings()?;
            return Ok(listings.into_iter().map(|each| each.map(code)).collect());
        }
        let form = match listing {
            Listing::Ir => kl1_jit::Listing::Ir,
            Listing::Clif => kl1_jit::Listing::Clif,
            _ => kl1_jit::Listing::Assembly,
        };
        let procedures: Vec<ProcedureRef> =
            predicates.iter().map(|each| self.find(&each.name)).collect::<Result<_, _>>()?;
        let options = self.config.jit_options();
        let internal = |error: kl1_jit::Error| Error::Internal(error.to_string());
        if listing == Listing::Assembly && kl1_jit::DISASSEMBLES {
            let functions = kl1_jit::disassemble(&procedures, options).map_err(internal)?;
            return Ok(functions.iter().map(|each| Some(self.host_text(each.as_ref()?))).collect());
        }
        let texts = kl1_jit::list(&self.image, &procedures, options, form).map_err(internal)?;
        // On AArch64 an instruction is a word of four bytes, and so is a constant among them.
        let code = |(text, bytes)| MachineCode { text, bytes, instructions: bytes / 4 };
        Ok(texts.into_iter().map(|each| each.map(code)).collect())
    }

    /// The note above the instructions that come from `place`, in the function of `own`.
    fn origin(&self, Place { procedure, line }: Place, own: Option<ProcedureRef>) -> String {
        let position = Position { file: procedure.position.file.clone(), line };
        let source = self.loader.line(&position).unwrap_or_default();
        let name =
            if own == Some(procedure) { String::new() } else { format!("{}, ", procedure.name) };
        format!("  ; {name}line {line}: {}", source.trim())
    }

    /// The listing of a function: each instruction with its offset and size, under its source line.
    pub(crate) fn host_text(&self, function: &Assembly) -> MachineCode {
        let (mut lines, mut instructions, mut shown) = (Vec::new(), 0, None);
        for line in &function.lines {
            match line {
                Line::Instruction(Instruction { offset, bytes, text, place, .. }) => {
                    if let Some(place) = place.filter(|&place| shown.replace(place) != Some(place))
                    {
                        lines.push(self.origin(place, function.procedure));
                    }
                    lines.push(format!("    {offset:04x} {bytes:<2} {text}"));
                    instructions += 1;
                }
                Line::Label(label) => lines.push(format!("{label}:")),
                Line::Data { offset, text } => lines.push(format!("  {text}  ; at {offset:04x}")),
                Line::Cold => {
                    lines.extend([String::new(), ";; cold code".into()]);
                    shown = None;
                }
            }
        }
        // A name may have a line break in it, and what follows that would pass for an instruction.
        let text = lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect();
        MachineCode { text, bytes: function.bytes, instructions }
    }

    fn source_line(&self, predicate: &Predicate, line: u32) -> Option<String> {
        self.loader.line(&Position { file: predicate.file.clone(), line })
    }

    /// From its first line to the end of its last clause.
    fn excerpt(&self, predicate: &Predicate) -> String {
        const MOST_LINES: usize = 200;
        let (last, mut text) = (predicate.lines.iter().copied().max().unwrap_or(0), String::new());
        for number in (predicate.line..=u32::MAX).take(MOST_LINES) {
            let Some(line) = self.source_line(predicate, number) else { break };
            text += &format!("{line}\n");
            if number >= last && line.split('%').next().unwrap_or("").trim_end().ends_with('.') {
                break;
            }
        }
        text
    }

    /// The code of all that has been loaded, apart from the library.
    pub fn listing(&self, listing: Listing) -> Result<String, Error> {
        if listing == Listing::Kl1 {
            return self.translation();
        }
        let predicates = self.loaded_predicates();
        if listing == Listing::Kl1b {
            return Ok(kl1b::Program { predicates }.to_string());
        }
        let section = |(predicate, code): (&Predicate, Option<MachineCode>)| {
            let Predicate { name, file, line, .. } = predicate;
            let source_line = self.source_line(predicate, *line).unwrap_or_default();
            let text = code
                .as_ref()
                .map_or(";; It is too large to compile, and is interpreted.", |code| &code.text);
            format!(";; {name} at {file}:{line}\n;; {source_line}\n{}\n\n", text.trim_end())
        };
        Ok(predicates.iter().zip(self.machine_code(&predicates, listing)?).map(section).collect())
    }

    /// Each predicate that has been loaded, apart from the library, for comparing the back ends.
    pub fn code(&self) -> Result<Vec<PredicateCode>, Error> {
        let predicates = self.loaded_predicates();
        let host = self.machine_code(&predicates, Listing::Assembly)?;
        let pimp = self.machine_code(&predicates, Listing::Pimp)?;
        let forms = |((predicate, host), pimp): ((&Predicate, _), _)| PredicateCode {
            name: predicate.name.to_string(),
            file: predicate.file.to_string(),
            line: predicate.line,
            source: self.excerpt(predicate),
            kl1b: predicate.to_string(),
            host,
            pimp,
        };
        Ok(predicates.iter().zip(host).zip(pimp).map(forms).collect())
    }
}
