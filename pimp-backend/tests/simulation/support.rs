//! Runs KL1 text on a simulated machine, without the root crate.

use std::io::Write;
use std::sync::Arc;

use kl1_frontend::Linkage;
use kl1_pimp::{MacroPlacement, Parameters, Report, Simulator};
use kl1_runtime::{Grants, Host, Image, Machine, Outcome, Settings, library};
use kl1_syntax::Source;
use kl1b::{Name, PredicateName, Program};
use parking_lot::Mutex;

#[derive(Clone, Default)]
struct Output(Arc<Mutex<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// The text may call the predicates of the library that are written in Rust.
pub fn load(text: &str) -> (Arc<Image>, Program) {
    let mut natives = |module: &Name| {
        let own = library::natives().filter(|native| native.module.as_bytes() == module.as_bytes());
        Some(own.map(|native| (native.name.into(), native.modes.len() as u32)).collect())
    };
    let sources = [Source::new("test.kl1", text)];
    let compiled = kl1_frontend::compile(&sources, &mut natives, Linkage::Program);
    assert!(
        !compiled.has_errors(),
        "{}",
        kl1_frontend::render(&compiled.diagnostics, &sources, false)
    );
    // SAFETY: each test keeps the image for as long as it uses its procedures.
    let image = unsafe { Image::new(library::catalogue(), |_| 0, |_, _| ()) };
    image.load(&compiled.program).unwrap();
    (Arc::new(image), compiled.program)
}

#[derive(Default)]
pub struct Setup {
    pub settings: Settings,
    pub parameters: Parameters,
    pub macros: MacroPlacement,
}

impl Setup {
    /// Runs `main:main`, and gives what it has printed.
    pub fn run(&self, text: &str) -> (Outcome, String, Report) {
        let (image, _) = load(text);
        let (output, mut host) = (Output::default(), Host::default());
        host.set_stdout(Box::new(output.clone()));
        host.grants = Grants::ALL;
        let simulator = Simulator::new(&self.settings, self.parameters, self.macros).unwrap();
        let (platform, engines) = (simulator.platform(), simulator.engines());
        let mut machine = Machine::on(platform, &image, &self.settings, host, engines);
        let outcome = machine.run(image.find(&PredicateName::new("main", "main", 0)).unwrap());
        let printed = String::from_utf8_lossy(&output.0.lock()).into_owned();
        (outcome, printed, simulator.report(&image))
    }
}
