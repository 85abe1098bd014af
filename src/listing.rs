//! The compiled code of a program, as text.

use kl1_runtime::ProcedureRef;

use crate::{Engine, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// KL1-B in its text form, which can be loaded again.
    Kl1b,
    /// Cranelift's intermediate form.
    Clif,
    /// Host code.
    Assembly,
}

impl Engine {
    /// The code of all that has been loaded, apart from the library.
    pub fn listing(&self, listing: Listing) -> Result<String, Error> {
        let form = match listing {
            Listing::Kl1b if self.config.settings.collector == kl1_runtime::Collector::Lrc => {
                let predicates =
                    self.loader.program.predicates.iter().map(kl1b::Predicate::with_counts);
                return Ok(kl1b::Program { predicates: predicates.collect() }.to_string());
            }
            Listing::Kl1b => return Ok(self.loader.program.to_string()),
            Listing::Clif => kl1_jit::Listing::Clif,
            Listing::Assembly => kl1_jit::Listing::Assembly,
        };
        let predicates = self.loader.program.predicates.iter();
        let procedures: Vec<ProcedureRef> =
            predicates.filter_map(|each| self.image.find(&each.name)).collect();
        let texts = kl1_jit::list(&procedures, self.config.jit_options(), form)
            .map_err(|error| Error::Internal(error.to_string()))?;
        let section = |(procedure, text): (&ProcedureRef, Option<String>)| {
            let source_line = self.loader.line(&procedure.position).unwrap_or_default();
            let code = text
                .unwrap_or_else(|| ";; It is too large to compile, and is interpreted.\n".into());
            format!(
                ";; {} at {}\n;; {source_line}\n{}\n\n",
                procedure.name,
                procedure.position,
                code.trim_end()
            )
        };
        Ok(procedures.iter().zip(texts).map(section).collect())
    }
}
