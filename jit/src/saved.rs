//! Host code that is compiled ahead of time, to be loaded by another process.
//!
//! It names atoms and procedures by number, so it fits only an image that has been loaded in the same
//! way by the same build of this crate and of the runtime.

use cranelift_codegen::isa::OwnedTargetIsa;
use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::{Image, ProcedureRef};
use memmap2::{Mmap, MmapMut};
use serde::{Deserialize, Serialize};

use crate::backend::{self, Error, Setback, failure};
use crate::compiler::{Basics, Compiler, Extract};
use crate::options::Options;
use crate::remarks::Remarks;
use crate::symbol::SavedSymbol;
use crate::workshop::{self, Terms, Workshop};

/// Covers the alignment that any function asks for.
const PAGE_BYTES: usize = 4096;
const HUGE_PAGE_BYTES: usize = 2 << 20;
/// From this size on, clearing a huge page costs less than faulting in small ones.
const LARGE_CODE_BYTES: usize = 256 << 10;

/// What differs between two builds whose saved code does not fit each other.
pub fn build_identity() -> String {
    let (cranelift, sources) = (cranelift_codegen::VERSION, env!("SOURCE_HASH"));
    format!(
        "{} {cranelift} {sources} {}",
        target_lexicon::HOST,
        kl1_runtime::SOURCE_HASHES.join(" ")
    )
}

/// All that goes with the bytes of saved code.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    options: Options,
    /// What the processor must have.
    features: Vec<String>,
    fingerprint: u64,
    /// Whether a run has given it a profile.
    is_trained: bool,
    symbols: Vec<(u32, SavedSymbol)>,
    basics: Basics,
    /// The number of each procedure, and the offset of its entry stub.
    entries: Vec<(u32, usize)>,
    refusals: Vec<(u32, String)>,
}

fn features(isa: &OwnedTargetIsa) -> Vec<String> {
    let present = isa.isa_flags().into_iter().filter(|flag| flag.as_bool() == Some(true));
    present.map(|flag| flag.name.into()).collect()
}

/// Compiles every predicate of `image`, which must not have run, and gives the code with its manifest.
/// `report` is told how many functions are done, and how many there are.
pub fn compile_ahead(
    image: &Image,
    options: Options,
    report: &dyn Fn(usize, usize),
) -> Result<(Vec<u8>, Manifest), Error> {
    let (fingerprint, features) = (image.fingerprint(), features(&backend::host_isa(false)?));
    let procedures: Vec<ProcedureRef> =
        image.procedures().filter(|each| each.code().is_some()).collect();
    let is_trained = procedures.iter().any(|each| each.profile.goals() > 0);
    procedures.iter().for_each(|each| each.tier.set_budget(0));
    backend::check_executable_memory()?;
    let terms =
        Terms { cores: workshop::cores(), is_watchful: false, must_stop: &|| false, report };
    let mut compiler = Compiler::new(options, Remarks::default(), Workshop::default())?;
    let Extract { bytes, symbols, basics, entries } =
        compiler.extract(&procedures, terms).map_err(Setback::into_error)?;
    let symbols = symbols.into_iter().map(|(at, symbol)| Some((at, symbol.saved(image)?)));
    let entry = |(each, offset): (ProcedureRef, _)| (each.number, offset);
    let mut refusals: Vec<_> =
        compiler.refusals().map(|(each, reason)| (each.number, reason.into())).collect();
    refusals.sort();
    let manifest = Manifest {
        options,
        features,
        fingerprint,
        is_trained,
        symbols: symbols
            .collect::<Option<_>>()
            .ok_or_else(|| failure("a literal is not the image's"))?,
        basics,
        entries: entries.into_iter().map(entry).collect(),
        refusals,
    };
    Ok((bytes, manifest))
}

/// Saved code that is executable in this process.
pub(crate) struct Loaded {
    _memory: Mmap,
    pub basics: Basics,
    pub entries: Vec<(ProcedureRef, usize)>,
    pub refusals: Vec<(ProcedureRef, String)>,
    pub is_trained: bool,
}

impl Manifest {
    /// Why the code cannot run here, if so.
    fn obstacle(&self, image: &Image, options: &Options, present: &[String]) -> Option<String> {
        if let Some(feature) = self.features.iter().find(|feature| !present.contains(feature)) {
            Some(format!("this processor lacks {}", feature.trim_start_matches("has_")))
        } else if let Some(how) = self.options.shortfall(options) {
            Some(format!("it was compiled {how}"))
        } else {
            (self.fingerprint != image.fingerprint())
                .then(|| "the engine has loaded or registered other things before it".into())
        }
    }

    /// Makes the code in `bytes` executable for `image`, or tells why it does not fit.
    pub(crate) fn load(
        self,
        bytes: &[u8],
        image: &Image,
        options: &Options,
    ) -> Result<Loaded, String> {
        let isa = backend::host_isa(false).map_err(|error| error.to_string())?;
        self.obstacle(image, options, &features(&isa)).map_or(Ok(()), Err)?;
        self.link(bytes, image).map_err(|error| error.to_string())
    }

    fn link(self, bytes: &[u8], image: &Image) -> Result<Loaded, Error> {
        let (mut memory, offset) = memory_for(bytes.len()).map_err(failure)?;
        let code = &mut memory[offset..][..bytes.len()];
        code.copy_from_slice(bytes);
        for (at, symbol) in self.symbols {
            let symbol = symbol.found_in(image).ok_or_else(|| failure("a literal is missing"))?;
            code[at as usize..][..WORD_BYTES].copy_from_slice(&symbol.address().to_ne_bytes());
        }
        let memory = backend::make_executable(memory)?;
        let start = memory.as_ptr().addr() + offset;
        let entry = |(number, offset)| (image.procedure(number), start + offset);
        let Basics { dispatcher, native_entry } = self.basics;
        Ok(Loaded {
            _memory: memory,
            basics: Basics { dispatcher: start + dispatcher, native_entry: start + native_entry },
            entries: self.entries.into_iter().map(entry).collect(),
            refusals: self
                .refusals
                .into_iter()
                .map(|(number, reason)| (image.procedure(number), reason))
                .collect(),
            is_trained: self.is_trained,
        })
    }
}

/// Memory for `bytes` of code, and the offset at which that is to start.
fn memory_for(bytes: usize) -> std::io::Result<(MmapMut, usize)> {
    let page = if bytes < LARGE_CODE_BYTES { PAGE_BYTES } else { HUGE_PAGE_BYTES };
    let memory = MmapMut::map_anon(bytes.next_multiple_of(page) + page)?;
    #[cfg(target_os = "linux")]
    if page == HUGE_PAGE_BYTES {
        // Only advice: a program with a flat profile also misses the TLB less.
        _ = memory.advise(memmap2::Advice::HugePage);
    }
    let offset = memory.as_ptr().addr().wrapping_neg() % page;
    Ok((memory, offset))
}

#[test]
fn code_that_needs_a_feature_which_the_processor_lacks_is_refused() {
    // SAFETY: the image outlives the code, which does not run.
    let image = unsafe { Image::new(kl1_runtime::library::catalogue(), |_| 0, |_, _| {}) };
    let options = Options::default();
    let compile = || compile_ahead(&image, options, &|_, _| {}).unwrap();
    let (bytes, manifest) = compile();
    assert!(manifest.load(&bytes, &image, &options).is_ok());
    let (bytes, mut manifest) = compile();
    manifest.features.push("has_telepathy".into());
    assert_eq!(
        manifest.load(&bytes, &image, &options).err().unwrap(),
        "this processor lacks telepathy"
    );
}
