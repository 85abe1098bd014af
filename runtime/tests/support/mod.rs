//! What the tests of whole machines share.

use std::sync::Arc;

use kl1_frontend::Linkage;
use kl1_runtime::{Image, library};
use kl1b::Name;

/// A program that uses no library but the natives.
pub fn image_of(source: &str) -> Arc<Image> {
    let mut natives = |module: &Name| {
        let natives =
            library::natives().filter(|native| native.module.as_bytes() == module.as_bytes());
        Some(natives.map(|native| (native.name.into(), native.modes.len() as u32)).collect())
    };
    let sources = [kl1_syntax::Source::new("test.kl1", source)];
    let compilation = kl1_frontend::compile(&sources, &mut natives, Linkage::Program);
    assert!(
        !compilation.has_errors(),
        "{}",
        kl1_frontend::render(&compilation.diagnostics, &sources, false)
    );
    // SAFETY: the machine that gets its procedures keeps it.
    let image = unsafe { Image::new(library::catalogue(), |_| 0, |_, _| ()) };
    image.load(&compilation.program).unwrap();
    image.into()
}
