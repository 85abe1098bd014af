//! Saving a program with its host code, and loading that.

mod container;

use kl1_jit::Manifest;
use kl1_runtime::{Image, library};
use kl1b::Program;
use serde::{Deserialize, Serialize};

use crate::engine::new_image;
use crate::loader::add_library;
use crate::{Backend, Engine, Error, Source};

/// What has become of the host code of a saved program.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HostCode {
    Used,
    /// For this reason. The program runs all the same, and is compiled as it becomes hot.
    Unused(String),
}

/// A program as it was linked for its host code.
#[derive(Serialize, Deserialize)]
struct Linked {
    /// That of the image before the program was loaded, when it had only the foreign predicates.
    fingerprint: u64,
    /// How many of the predicates are the program's own. The rest are the library's.
    own: usize,
    program: Program,
}

fn identity() -> String {
    format!("kl1 {} {}", env!("CARGO_PKG_VERSION"), kl1_jit::build_identity())
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    postcard::to_allocvec(value).map_err(|error| Error::Internal(error.to_string()))
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes).map_err(|_| container::damaged())
}

impl Engine {
    /// An image like that of a new engine which has registered what this one has.
    fn empty_image(&self) -> Image {
        let image = new_image(&self.config);
        for name in &self.loader.foreign {
            library::define(&image, name.clone(), |_, _| Ok(()));
        }
        image
    }

    /// Compiles all that has been loaded to host code for this processor and this [`Config`](crate::Config),
    /// and gives that with its KL1-B. What has run so far serves as a profile, which makes the code faster.
    ///
    /// ```
    /// use kl1::{Config, Engine, HostCode, Source};
    ///
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.load([Source::new("twice.kl1", "twice(X, Y) :- Y := 2 * X.")])?;
    /// let saved: Vec<u8> = engine.save()?;
    ///
    /// let mut other = Engine::new(Config::new())?;
    /// // SAFETY: the bytes are as `save` gave them.
    /// assert_eq!(unsafe { other.load_compiled(&saved) }?, HostCode::Used);
    /// assert_eq!(other.query("twice(21, Y)")?[0].1, "42");
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn save(&self) -> Result<Vec<u8>, Error> {
        self.save_with_progress(|_, _| {})
    }

    /// Like [`Self::save`], and tells `report` how many functions are compiled, and how many there are.
    pub fn save_with_progress(&self, report: impl Fn(usize, usize)) -> Result<Vec<u8>, Error> {
        let mut program = self.loader.program.clone();
        let (own, text) = (program.predicates.len(), program.to_string());
        add_library(&self.empty_image(), &mut program, Vec::new());
        // Runs and queries have left their own atoms and procedures in this engine's image.
        let image = self.empty_image();
        let fingerprint = image.fingerprint();
        image
            .load_with_library(&program, own)
            .map_err(|error| Error::Internal(error.to_string()))?;
        image.copy_profile(&self.image);
        let (code, manifest) = kl1_jit::compile_ahead(&image, self.config.jit_options(), &report)
            .map_err(|error| Error::Setup(error.to_string()))?;
        let (linked, manifest) =
            (encode(&Linked { fingerprint, own, program })?, encode(&manifest)?);
        Ok(container::pack(&[text.as_bytes(), identity().as_bytes(), &linked, &manifest, &code]))
    }

    /// Loads the KL1-B of a saved program, which is verified, and ignores its host code. The bytes may
    /// come from anywhere, and from any earlier release.
    pub fn load_saved(&mut self, saved: &[u8]) -> Result<(), Error> {
        let text = *container::unpack(saved)?.first().ok_or_else(container::damaged)?;
        self.load([Source::new("saved.kl1b", text)]).map(drop)
    }

    /// Loads a saved program with its host code, if that fits: it must be from the same release, for the
    /// same settings, and for a processor with no feature that this one lacks. The engine must have
    /// registered the same predicates in the same order as the one that saved it, and done nothing else.
    /// Otherwise this does what [`Self::load_saved`] does.
    ///
    /// # Safety
    /// The bytes must be what [`Self::save`] has given, in any release, since the code in them will run.
    /// A checksum finds damage, but not forgery.
    pub unsafe fn load_compiled(&mut self, saved: &[u8]) -> Result<HostCode, Error> {
        let unused = |engine: &mut Self, reason: &str| {
            engine.load_saved(saved).map(|()| HostCode::Unused(reason.into()))
        };
        let (linked, manifest, code) = match container::unpack(saved)?[..] {
            [_, build, linked, manifest, code] if build == identity().as_bytes() => {
                (linked, manifest, code)
            }
            _ => return unused(self, "it is from another release or another kind of machine"),
        };
        let Linked { fingerprint, own, mut program } = decode(linked)?;
        if fingerprint != self.image.fingerprint() {
            return unused(self, "the engine has loaded or registered other things before it");
        }
        let manifest: Manifest = decode(manifest)?;
        self.loading(|engine| {
            // SAFETY: this build has verified the program, in `save`.
            unsafe { engine.image.load_verified(&program, own) }
                .map_err(|error| Error::Internal(error.to_string()))?;
            program.predicates.truncate(own);
            engine.loader.note_loaded(program);
            if engine.config.backend != Backend::Jit {
                return Ok(HostCode::Unused("the engine runs no host code".into()));
            }
            // SAFETY: this build has compiled it, in `save`.
            let outcome = unsafe { engine.cache.load(code, manifest) };
            Ok(outcome.map_or_else(HostCode::Unused, |()| HostCode::Used))
        })
    }
}
