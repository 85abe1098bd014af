//! The host code of an image, and who compiles more of it: a processor, or the compiler's own thread.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use kl1_runtime::{Image, ProcedureRef};
use parking_lot::{Condvar, Mutex};

use crate::archive::Census;
use crate::backend::{self, Error, Setback};
use crate::compiler::{Basics, Compiler};
use crate::disassembly::DISASSEMBLES;
use crate::options::Options;
use crate::remarks::Remarks;
use crate::saved::{Loaded, Manifest};
use crate::tiering;
use crate::workshop::{self, NAP, Terms, Workshop};

/// Saved code that has had no training is replaced in a run of this many reductions for each of its
/// instructions, since a profile will then repay the compiling. Without a core to spare that takes longer.
const PROBATION: u64 = 2_000;
const PROBATION_WITHOUT_CORE: u64 = 20_000;

/// When the compiler may have a thread of its own, so that goals run meanwhile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Background {
    Never,
    /// A run ends only when the thread has.
    #[default]
    DuringRuns,
    Always,
}

/// The threads that run the goals of an image: so many processing elements in each of so many clusters.
#[derive(Clone, Copy)]
pub struct Machine {
    pub clusters: usize,
    pub pes: usize,
}

/// What the statistics tell. Its lock is never held for long.
#[derive(Default)]
struct Report {
    time: Duration,
    /// The part of `time` for which a processor has compiled instead of running goals.
    stalled: Duration,
    last_stall_end: Option<Instant>,
    error: Option<Error>,
    refusals: Vec<(ProcedureRef, String)>,
}

impl Report {
    /// Notes a stall from `started` until now. Time in which several processors have stalled counts once.
    fn add_stall(&mut self, started: Instant) {
        let (now, start) = (Instant::now(), started.max(self.last_stall_end.unwrap_or(started)));
        (self.stalled, self.last_stall_end) = (self.stalled + (now - start), Some(now));
    }
}

/// The hot procedures that wait for the compiler's thread.
#[derive(Default)]
struct Backlog {
    requests: Vec<ProcedureRef>,
    is_served: bool,
    thread: Option<JoinHandle<()>>,
}

/// The compiled code of one image, which all its processors share. An image has at most one.
pub struct CodeCache {
    pub(crate) options: Options,
    background: Background,
    machine: Machine,
    /// Made when the first predicate is hot, so that a short run never starts Cranelift.
    compiler: Mutex<Option<Compiler>>,
    saved: Mutex<Option<Loaded>>,
    /// The count of a processor's reductions at which the saved code is replaced.
    probation: AtomicU64,
    basics: OnceLock<Basics>,
    /// What takes the place of `basics` once counting has begun.
    counted_basics: OnceLock<Basics>,
    workshop: Workshop,
    backlog: Mutex<Backlog>,
    thread_has_ended: Condvar,
    /// Whether the compiler's thread is to stop at the next function.
    is_abandoned: AtomicBool,
    /// Whether all that runs is to be compiled.
    is_hastened: AtomicBool,
    report: Mutex<Report>,
    pub(crate) image: Arc<Image>,
}

impl CodeCache {
    pub fn new(
        image: Arc<Image>,
        options: Options,
        background: Background,
        machine: Machine,
    ) -> Arc<Self> {
        Arc::new(Self {
            options,
            background,
            machine,
            compiler: Mutex::default(),
            saved: Mutex::default(),
            probation: AtomicU64::new(u64::MAX),
            basics: OnceLock::new(),
            counted_basics: OnceLock::new(),
            workshop: Workshop::default(),
            backlog: Mutex::default(),
            thread_has_ended: Condvar::new(),
            is_abandoned: AtomicBool::new(false),
            is_hastened: AtomicBool::new(false),
            report: Mutex::default(),
            image,
        })
    }

    /// Lets saved code run the image's procedures, or tells why it cannot.
    ///
    /// # Safety
    /// [`compile_ahead`](crate::compile_ahead) must have given `bytes` and `manifest`, in a build with the
    /// same [`build_identity`](crate::build_identity).
    pub unsafe fn load(&self, bytes: &[u8], manifest: Manifest) -> Result<(), String> {
        let mut saved = self.saved.lock();
        if saved.is_some() {
            return Err("the engine has saved code already".into());
        }
        let loaded = saved.insert(manifest.load(bytes, &self.image, &self.options)?);
        let mut instructions = 0;
        for &(procedure, entry) in &loaded.entries {
            // SAFETY: the caller vouches for the code, and the entry is dropped before it goes.
            unsafe { tiering::install(procedure, entry, true) };
            instructions += tiering::instructions(procedure) as u64;
        }
        loaded.refusals.iter().for_each(|&(procedure, _)| tiering::give_up(procedure));
        self.report.lock().refusals.clone_from(&loaded.refusals);
        if !loaded.is_trained {
            self.probation.store(PROBATION * instructions, Relaxed);
        }
        self.basics.get_or_init(|| loaded.basics);
        Ok(())
    }

    /// Hands untrained saved code back to the interpreter for a profile, if a processor that has made
    /// this many `reductions` shows the run to be long. Each procedure's code stays as its stand-in.
    #[inline]
    pub(crate) fn review_saved_code(&self, reductions: u64) {
        let due = self.probation.load(Relaxed);
        if reductions >= due
            && (self.spare_cores(false) > 0
                || reductions / (PROBATION_WITHOUT_CORE / PROBATION) >= due)
            && self.probation.swap(u64::MAX, Relaxed) != u64::MAX
        {
            let saved = self.saved.lock();
            saved
                .iter()
                .flat_map(|saved| &saved.entries)
                .for_each(|(procedure, _)| procedure.clear_entry());
        }
    }

    /// The time of all compiling, and the part of it that has held up a processor.
    pub fn compile_times(&self) -> (Duration, Duration) {
        let report = self.report.lock();
        (report.time, report.stalled)
    }

    /// Why compilation has stopped, if it has. What was not compiled by then is interpreted.
    pub fn error(&self) -> Option<Error> {
        self.report.lock().error.clone()
    }

    pub(crate) fn fail(&self, error: Error) {
        self.report.lock().error = Some(error);
    }

    /// The predicates that have run but cannot be compiled, each with the reason, in the order of their names.
    pub fn refusals(&self) -> Vec<(String, String)> {
        let report = self.report.lock();
        let have_run =
            report.refusals.iter().filter(|(procedure, _)| procedure.profile.goals() > 0);
        let mut refusals: Vec<_> = have_run
            .map(|(procedure, reason)| (procedure.name.to_string(), reason.clone()))
            .collect();
        refusals.sort();
        refusals.dedup();
        refusals
    }

    pub(crate) fn basics(&self) -> Option<Basics> {
        self.counted_basics.get().or(self.basics.get()).copied()
    }

    /// Has every procedure that has run compiled when it next does, however seldom that is.
    pub fn hasten(&self) {
        self.is_hastened.store(true, Relaxed);
        self.image.procedures().for_each(tiering::hasten);
    }

    /// Puts a copy with counters in the place of all host code, and of all that is compiled later.
    pub fn start_counting(&self) -> Result<(), Error> {
        if !DISASSEMBLES {
            return Err(backend::failure("only x86-64 code can have counters"));
        } else if !self.options.keeps_code || self.saved.lock().is_some() {
            return Err(backend::failure("only code that has been kept can have counters"));
        }
        let mut compiler = self.compiler.lock();
        let terms =
            Terms { cores: 1, is_watchful: false, must_stop: &|| false, report: &|_, _| {} };
        let (basics, twins) =
            self.started(&mut compiler)?.start_counting(terms).map_err(|setback| {
                let error = setback.into_error();
                self.fail(error.clone());
                error
            })?;
        self.counted_basics.get_or_init(|| basics);
        for procedure in self.image.procedures() {
            // SAFETY: a twin does what its original does, and stays mapped for as long.
            unsafe { tiering::replace_entry(procedure, |entry| twins.get(&entry).copied()) };
        }
        Ok(())
    }

    /// The code that has been kept, with its counts. The host must be one that [`DISASSEMBLES`].
    pub fn census(&self) -> Result<Census, Error> {
        self.compiler.lock().as_ref().map_or(Ok(Census::default()), Compiler::census)
    }

    /// The compiler, which is made if there is none. After compilation has failed, this fails at once.
    fn started<'a>(&self, compiler: &'a mut Option<Compiler>) -> Result<&'a mut Compiler, Error> {
        self.error().map_or(Ok(()), Err)?;
        match compiler {
            Some(compiler) => Ok(compiler),
            none => {
                let new = || Compiler::new(self.options, Remarks::default(), self.workshop.clone());
                let compiler = backend::check_executable_memory().and_then(|()| new());
                Ok(none.insert(compiler.inspect_err(|error| self.fail(error.clone()))?))
            }
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.compiler.is_locked()
    }

    /// Gives the `procedures` entries, or else leaves them to the interpreter. `choose` gives them once
    /// the compiler is free. After compilation has failed, this fails at once.
    fn compile(
        &self,
        choose: impl FnOnce(&Compiler) -> Vec<ProcedureRef>,
        terms: Terms<'_>,
    ) -> Result<(), Setback> {
        let (compiler, started) = (&mut *self.compiler.lock(), Instant::now());
        let compiler = self.started(compiler)?;
        let procedures = choose(compiler);
        let result = compiler.compile_entries(&procedures, terms);
        {
            let report = &mut *self.report.lock();
            report.time += started.elapsed();
            if terms.is_watchful {
                report.add_stall(started);
            }
            report
                .refusals
                .retain(|&(procedure, _)| compiler.refusals().all(|(other, _)| other != procedure));
            report
                .refusals
                .extend(compiler.refusals().map(|(procedure, reason)| (procedure, reason.into())));
        }
        let outcome = result.map(|(basics, entries)| {
            self.basics.get_or_init(|| basics);
            for (&procedure, entry) in procedures.iter().zip(entries) {
                match entry {
                    // SAFETY: this is its entry stub, which is dropped before the code goes.
                    Some(entry) => unsafe { tiering::install(procedure, entry, false) },
                    None => {
                        tiering::give_up(procedure);
                        procedure.drop_entry();
                    }
                }
            }
        });
        procedures.into_iter().for_each(tiering::end_request);
        self.withdraw(compiler.take_joined());
        if let Err(Setback::Failed(error)) = &outcome {
            self.fail(error.clone());
        }
        outcome
    }

    /// Makes `joined` procedures prove again that they need functions of their own. They have become hot while
    /// their callers were interpreted, and those now run them as loops.
    fn withdraw(&self, mut joined: Vec<ProcedureRef>) {
        joined.retain(|&procedure| {
            !self.is_hastened.load(Relaxed) && tiering::renew_budget(procedure)
        });
        let requests = &mut self.backlog.lock().requests;
        requests.extract_if(.., |each| joined.contains(each)).for_each(tiering::end_request);
    }

    /// Compiles `procedure` on this thread, which is a processor's.
    pub(crate) fn compile_now(
        &self,
        procedure: ProcedureRef,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<(), Setback> {
        let terms =
            Terms { cores: workshop::cores(), is_watchful: true, must_stop, report: &|_, _| {} };
        self.compile(|_| vec![procedure], terms)
    }

    /// How many cores run no goals. A cluster whose work `is_shared` is taken to use all its processors.
    fn spare_cores(&self, is_shared: bool) -> usize {
        let Machine { clusters, pes } = self.machine;
        let busy = clusters * if is_shared { pes } else { 1 };
        if self.background == Background::Never {
            0
        } else {
            workshop::cores().saturating_sub(busy)
        }
    }

    /// Asks the compiler's thread for `procedure`. Gives `None` if there can be no such thread, and
    /// otherwise whether it had not been asked before.
    pub(crate) fn request(
        self: &Arc<Self>,
        procedure: ProcedureRef,
        is_shared: bool,
    ) -> Option<bool> {
        if self.spare_cores(is_shared) == 0 || self.report.lock().error.is_some() {
            return None;
        }
        let backlog = &mut *self.backlog.lock();
        self.is_abandoned.store(false, Relaxed);
        if !backlog.is_served {
            backlog.thread.take().map(JoinHandle::join);
            let cache = self.clone();
            backlog.thread = Some(workshop::start_thread(move || cache.serve())?);
            backlog.is_served = true;
        }
        let is_new = !procedure.tier.is_requested.swap(true, Relaxed);
        backlog.requests.extend(is_new.then_some(procedure));
        Some(is_new)
    }

    /// The next batch: the requests that need only an entry stub, or else the most urgent.
    fn take_requests(&self, compiler: &Compiler) -> Vec<ProcedureRef> {
        let requests = &mut self.backlog.lock().requests;
        let is_cheap =
            |each: &mut ProcedureRef| tiering::is_current(*each) && compiler.has_function(*each);
        let cheap: Vec<_> = requests.extract_if(.., is_cheap).collect();
        let most_urgent =
            (0..requests.len()).max_by_key(|&index| tiering::urgency(requests[index]));
        match most_urgent {
            Some(index) if cheap.is_empty() => vec![requests.swap_remove(index)],
            _ => cheap,
        }
    }

    /// The work of the compiler's thread, which ends when it has none.
    fn serve(&self) {
        let must_stop = || self.is_abandoned.load(Relaxed);
        let cores = self.spare_cores(true);
        let terms = Terms { cores, is_watchful: false, must_stop: &must_stop, report: &|_, _| {} };
        loop {
            let work = || self.compile(|compiler| self.take_requests(compiler), terms);
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err() {
                self.fail(backend::failure("the compiler has panicked"));
            }
            let backlog = &mut *self.backlog.lock();
            if backlog.requests.is_empty() || must_stop() || self.error().is_some() {
                backlog.requests.drain(..).for_each(tiering::end_request);
                backlog.is_served = false;
                self.thread_has_ended.notify_all();
                return;
            }
        }
    }

    /// Whether the compiler's thread is close to done. If many predicates wait, none matters much, and a
    /// processor does better to go on interpreting.
    pub(crate) fn is_worth_helping(&self) -> bool {
        const FEW_REQUESTS: usize = 8;
        self.backlog.lock().requests.len() <= FEW_REQUESTS
    }

    /// Compiles one function for the compiler's thread, and tells whether there was one.
    pub(crate) fn help(&self) -> bool {
        let started = Instant::now();
        let has_helped = self.workshop.help();
        self.report.lock().add_stall(started);
        has_helped
    }

    /// Waits for the compiler's thread to finish what it has been asked for, and to end. Once `must_stop`
    /// holds, the thread is left to finish one function alone. Tells whether it has ended.
    fn await_thread(&self, must_stop: &dyn Fn() -> bool) -> bool {
        let mut backlog = self.backlog.lock();
        while backlog.is_served {
            if must_stop() {
                self.abandon_thread();
                return false;
            } else if !parking_lot::MutexGuard::unlocked(&mut backlog, || self.help())
                && backlog.is_served
            {
                let started = Instant::now();
                self.thread_has_ended.wait_for(&mut backlog, NAP);
                self.report.lock().add_stall(started);
            }
        }
        backlog.thread.take().map(JoinHandle::join);
        true
    }

    /// Ends the compiler's thread after its current function, unless `must_stop` holds before then. Tells
    /// whether it has ended.
    pub fn end_thread(&self, must_stop: &dyn Fn() -> bool) -> bool {
        self.abandon_thread();
        self.await_thread(must_stop)
    }

    pub(crate) fn abandon_thread(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    pub(crate) fn end_run(&self, must_stop: &dyn Fn() -> bool) {
        if self.background == Background::DuringRuns {
            self.await_thread(must_stop);
        }
    }
}

impl Drop for CodeCache {
    fn drop(&mut self) {
        self.image.procedures().for_each(|procedure| procedure.drop_entry());
    }
}
