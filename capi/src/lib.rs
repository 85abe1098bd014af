//! The C API: engines here, and their terms in [`value`].

#![expect(clippy::missing_safety_doc, reason = "the top of the header has the rules for all")]

pub mod value;

use std::ffi::{CStr, CString, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use kl1::{Canceller, Config, Error, Predicate, Source, Value};
use value::Term;

/// Loads KL1 and runs it.
pub struct Engine {
    /// The canceller is outside the lock, since another thread may use it during a call.
    canceller: Canceller,
    /// All else, under a lock that refuses a second user, such as a foreign predicate that calls
    /// its own engine.
    state: std::sync::Mutex<State>,
}

struct State {
    engine: kl1::Engine,
    predicates: std::collections::HashMap<String, Predicate>,
    message: CString,
}

/// The settings of an engine. A field that is 0 has its default. Fields are only ever added at the end.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Must be set to `sizeof(kl1_options)`.
    pub size: usize,
    /// The number of processing elements, each a thread.
    pub pes: usize,
    /// The most bytes of heap.
    pub max_heap: usize,
    /// The most reductions of one call.
    pub max_reductions: u64,
    /// The longest that one call may take.
    pub timeout_milliseconds: u64,
    /// Lets programs use files, processes, sockets and the environment.
    pub allow_system: bool,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Ok = 0,
    /// A failure, or another exception that nothing caught.
    Exception = 1,
    /// An error in a source, a signature, a value or an argument.
    Invalid = 2,
    Deadlock = 3,
    Limit = 4,
    Cancelled = 5,
    /// The program called `unix:exit` with a status other than 0.
    Exit = 6,
    /// The engine is in the middle of another call.
    Busy = 7,
    Other = 8,
}

/// A foreign predicate. It gets a vector of its inputs, and gives a new vector of its outputs, or
/// null for an exception. Several processing elements may call it at once.
pub type Function =
    Option<unsafe extern "C" fn(data: *mut c_void, inputs: *const Term) -> *mut Term>;

struct Callback(unsafe extern "C" fn(*mut c_void, *const Term) -> *mut Term, *mut c_void);

// SAFETY: the header tells the caller that any of the engine's threads may call the function.
unsafe impl Send for Callback {}
// SAFETY: the header tells the caller that several threads may call the function at once.
unsafe impl Sync for Callback {}

impl Callback {
    fn call(&self, inputs: Value) -> Option<Value> {
        // SAFETY: the function gives null, or a value that it no longer owns.
        unsafe { value::take((self.0)(self.1, &Term(inputs))) }
    }
}

fn invalid(cause: &str) -> Error {
    Error::Usage(cause.into())
}

/// # Safety
/// `text` must be null, or end in a 0 byte and outlive the result.
unsafe fn text<'a>(text: *const c_char) -> Result<&'a CStr, Error> {
    // SAFETY: the caller vouches for `text`, and it is not null.
    (!text.is_null())
        .then(|| unsafe { CStr::from_ptr(text) })
        .ok_or_else(|| invalid("a text is null"))
}

/// How many of a signature's arguments have `mode`.
fn count_of(mode: char, signature: &str) -> usize {
    signature.split_once('(').map_or(0, |(_, modes)| modes.matches(mode).count())
}

/// Makes a vector of `count` inputs or outputs. C always has one, while Rust has a single value bare.
fn packed(value: Value, count: usize) -> Value {
    if count == 1 { Value::Vector(vec![value]) } else { value }
}

fn unpacked(value: Value, count: usize) -> Result<Value, Error> {
    match value {
        Value::Vector(mut values) if (values.len(), count) == (1, 1) => Ok(values.remove(0)),
        Value::Vector(values) if values.len() == count => Ok(Value::Vector(values)),
        _ => Err(invalid(&format!("expected a vector of {count} values"))),
    }
}

fn attempt(
    engine: Option<&Engine>,
    action: impl FnOnce(&mut State) -> Result<(), Error>,
) -> Status {
    let Some(engine) = engine else { return Status::Invalid };
    let Ok(mut state) = engine.state.try_lock() else { return Status::Busy };
    let result = catch_unwind(AssertUnwindSafe(|| action(&mut state)));
    let Err(error) = result.unwrap_or_else(|_| Err(Error::Internal("a panic".into()))) else {
        return Status::Ok;
    };
    state.message = CString::new(error.to_string().replace('\0', "\\0")).unwrap_or_default();
    match error {
        Error::Exception(_) => Status::Exception,
        Error::Read { .. }
        | Error::Compile(_)
        | Error::Undefined(_)
        | Error::Usage(_)
        | Error::Conversion(_) => Status::Invalid,
        Error::Deadlock(_) => Status::Deadlock,
        Error::Limit(_) => Status::Limit,
        Error::Cancelled => Status::Cancelled,
        Error::Exit(_) => Status::Exit,
        _ => Status::Other,
    }
}

/// Makes an engine. `options` may be null. Gives null if their `size` is wrong.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_engine_new(options: Option<&Options>) -> Option<Box<Engine>> {
    let options = options.map_or(Some(Options::default()), |given| {
        (given.size >= size_of::<Options>()).then_some(*given)
    })?;
    let mut config = Config::new().pes(options.pes);
    if options.max_heap > 0 {
        config = config.max_heap(options.max_heap);
    }
    if options.max_reductions > 0 {
        config = config.max_reductions(options.max_reductions);
    }
    if options.timeout_milliseconds > 0 {
        config = config.timeout(Duration::from_millis(options.timeout_milliseconds));
    }
    let engine =
        kl1::Engine::new(if options.allow_system { config.allow_all() } else { config }).ok()?;
    let canceller = engine.canceller();
    let state = State { engine, predicates: Default::default(), message: CString::default() };
    Some(Box::new(Engine { canceller, state: state.into() }))
}

#[unsafe(no_mangle)]
pub extern "C" fn kl1_engine_free(engine: Option<Box<Engine>>) {
    drop(engine);
}

/// The message of the engine's last error. The text is valid until its next error.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_error(engine: Option<&Engine>) -> *const c_char {
    let state = engine.and_then(|engine| engine.state.try_lock().ok());
    state.map_or(c"the engine is null or busy".as_ptr(), |state| state.message.as_ptr())
}

/// Stops the engine's current call, or else its next. Any thread, or a signal handler, may do this.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_cancel(engine: Option<&Engine>) {
    engine.inspect(|engine| engine.canceller.cancel());
}

/// Loads `source`, or the file `name` if that is null. A name that ends in `.kl1b` means KL1-B.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_load(
    engine: Option<&Engine>,
    name: *const c_char,
    source: *const c_char,
) -> Status {
    // SAFETY: the caller vouches for both texts.
    let (name, source) = unsafe { (text(name), text(source)) };
    attempt(engine, |state| {
        let name = name?;
        let source = match source {
            Ok(source) => Source::new(name.to_string_lossy(), source.to_bytes()),
            Err(_) => Source::read(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(
                name.to_bytes(),
            ))?,
        };
        state.engine.load([source]).map(drop)
    })
}

/// Calls a predicate by a signature such as `lists:append(+, +, -)`, with a vector of its inputs.
/// On success, stores a new vector of its outputs unless `outputs` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_call(
    engine: Option<&Engine>,
    signature: *const c_char,
    inputs: *mut Term,
    outputs: *mut *mut Term,
) -> Status {
    // SAFETY: the caller vouches for the signature, and gives up the inputs.
    let (signature, inputs) = unsafe { (text(signature), value::take(inputs)) };
    attempt(engine, |State { engine, predicates, .. }| {
        let signature = &*signature?.to_string_lossy();
        if !predicates.contains_key(signature) {
            predicates.insert(signature.into(), engine.predicate(signature)?);
        }
        let inputs = unpacked(
            inputs.ok_or_else(|| invalid("the inputs are null"))?,
            count_of('+', signature),
        )?;
        let result = packed(engine.call(&predicates[signature], inputs)?, count_of('-', signature));
        if !outputs.is_null() {
            // SAFETY: the caller vouches that `outputs`, which is not null, can be written.
            unsafe { outputs.write(value::give(result)) };
        }
        Ok(())
    })
}

/// Defines a predicate, by a signature with a module, for the sources that are loaded afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kl1_register(
    engine: Option<&Engine>,
    signature: *const c_char,
    function: Function,
    data: *mut c_void,
) -> Status {
    // SAFETY: the caller vouches for the signature.
    let signature = unsafe { text(signature) };
    attempt(engine, |state| {
        let signature = &*signature?.to_string_lossy();
        let callback = Callback(function.ok_or_else(|| invalid("the function is null"))?, data);
        let [inputs, outputs] = ['+', '-'].map(|mode| count_of(mode, signature));
        state.engine.register(signature, move |values: Value| {
            Ok(unpacked(
                callback.call(packed(values, inputs)).ok_or("the foreign predicate has failed")?,
                outputs,
            )?)
        })
    })
}
