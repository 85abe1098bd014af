//! Runs programs on the interpreter, with the native predicates alone and no access to the system.

use std::sync::Arc;
use std::time::Duration;

use kl1_frontend::{Compilation, Linkage};
use kl1_interp::Interpreter;
use kl1_runtime::{Collector, Host, Image, Machine, Outcome, Platform, Settings, library};
use kl1_syntax::Source;
use kl1b::{Name, PredicateName, Program};

pub fn compile(sources: &[Source]) -> Compilation {
    let mut natives = |module: &Name| {
        let natives =
            library::natives().filter(|native| native.module.as_bytes() == module.as_bytes());
        Some(natives.map(|native| (native.name.into(), native.modes.len() as u32)).collect())
    };
    kl1_frontend::compile(sources, &mut natives, Linkage::Program)
}

/// Compiles a fuzz target's fixed program, which must have no error.
pub fn program(text: &str) -> Program {
    let sources = [Source::new("target.kl1", text)];
    let compilation = compile(&sources);
    assert!(
        !compilation.has_errors(),
        "{}",
        kl1_frontend::render(&compilation.diagnostics, &sources, false)
    );
    compilation.program
}

pub fn settings(collector: Collector) -> Settings {
    Settings {
        collector,
        audit: true,
        initial_heap: 4 << 10,
        max_heap: 4 << 20,
        max_reductions: Some(2000),
        timeout: Some(Duration::from_millis(50)),
        ..Settings::default()
    }
}

/// Runs `main:main` if the program links and has one. `prepare` may change the machine first.
pub fn run(
    program: &Program,
    settings: &Settings,
    platform: Platform,
    prepare: impl FnOnce(&Machine),
) {
    // SAFETY: the image outlives the machine and `main`.
    let image = unsafe { Image::new(library::catalogue(), |_| 0, |_, _| ()) };
    let image = Arc::new(image.for_collector(settings.collector));
    let main =
        image.load(program).ok().and_then(|()| image.find(&PredicateName::new("main", "main", 0)));
    let Some(main) = main else { return };
    let mut host = Host::default();
    host.set_stdin(Box::new(std::io::empty()));
    host.set_stdout(Box::new(std::io::sink()));
    host.set_stderr(Box::new(std::io::sink()));
    let mut machine =
        Machine::on(platform, &image, settings, host, || Box::new(Interpreter::new()));
    prepare(&machine);
    let outcome = machine.run(main);
    // Only the audit's own findings count, since a fuzzed packet may claim any outcome.
    let is_corrupt = matches!(&outcome, Outcome::Corrupt(cause) if cause.starts_with("the audit"));
    assert!(!is_corrupt, "{outcome:?}");
}

pub fn run_on_each_collector(program: &Program) {
    for collector in [Collector::Mrb, Collector::Lrc] {
        run(program, &settings(collector), Platform::default(), |_| {});
    }
}
