//! The C API: engines here, and their terms in [`value`].

#![expect(clippy::missing_safety_doc, reason = "the top of the header has the rules for all")]

mod options;
pub mod value;

pub use options::Options;

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use kl1::{Canceller, Error, Predicate, Source, Value};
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

thread_local! {
    /// Why this thread has last been refused an engine.
    static REFUSAL: RefCell<Option<CString>> = const { RefCell::new(None) };
}

fn message_of(error: &Error) -> CString {
    CString::new(error.to_string().replace('\0', "\\0")).unwrap_or_default()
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
    state.message = message_of(&error);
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

fn new_engine(options: Result<Options, Error>) -> Option<Box<Engine>> {
    let made = options.and_then(|options| kl1::Engine::new(options.config()));
    let engine = made.map_err(|error| REFUSAL.set(Some(message_of(&error)))).ok()?;
    let canceller = engine.canceller();
    let state = State { engine, predicates: Default::default(), message: CString::default() };
    Some(Box::new(Engine { canceller, state: state.into() }))
}

/// Makes an engine. `options` may be null. If that fails, it gives null and `kl1_error(NULL)` says why.
#[unsafe(export_name = "kl1_engine_new")]
pub unsafe extern "C" fn engine_new(options: *const Options) -> Option<Box<Engine>> {
    // SAFETY: the caller vouches for as many bytes as the options say that they have.
    new_engine(unsafe { Options::read(options) })
}

/// [`engine_new`] for Rust, whose options are never longer than today's.
pub fn kl1_engine_new(options: Option<&Options>) -> Option<Box<Engine>> {
    let options =
        options.map(|&given| Options { size: given.size.min(size_of::<Options>()), ..given });
    // SAFETY: the options are null, or have at least the size that they state.
    unsafe { engine_new(options.as_ref().map_or(std::ptr::null(), std::ptr::from_ref)) }
}

#[unsafe(no_mangle)]
pub extern "C" fn kl1_engine_free(engine: Option<Box<Engine>>) {
    drop(engine);
}

/// The message of the engine's last error, or for null that of this thread's last `kl1_engine_new`
/// that failed. The text is valid until the next such error.
#[unsafe(no_mangle)]
pub extern "C" fn kl1_error(engine: Option<&Engine>) -> *const c_char {
    let message = match engine {
        Some(engine) => engine.state.try_lock().ok().map(|state| state.message.as_ptr()),
        None => REFUSAL.with_borrow(|refusal| refusal.as_deref().map(CStr::as_ptr)),
    };
    message.unwrap_or(c"the engine is null or busy".as_ptr())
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
