//! Streams between Rust and goals that are running.

use std::collections::VecDeque;
use std::io::{PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::time::Duration;

use kl1_runtime::library::{self, Call, Stop};
use kl1_runtime::term::{Owned, Term, View};
use kl1_runtime::{Atom, FaultKind, Image, Outcome, ProcedureRef};
use kl1b::PredicateName;
use parking_lot::{Condvar, Mutex};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::run;
use crate::foreign::{type_error, watched};
use crate::signature::Mode;
use crate::value::{Reader, build};
use crate::{Engine, Error, Predicate, Value};

/// How many messages the program may be ahead of the host.
const OUTPUT_CAPACITY: usize = 1024;
/// The program also waits while its messages take more than this part of the heap's limit. The
/// rest is for the next one.
const OUTPUT_SHARE: usize = 8;
/// How many messages, and about how many bytes of them, are fed before other goals get a turn.
const BATCH: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
/// How often a program that waits for the host looks at its limits.
const NAP: Duration = Duration::from_millis(5);

#[derive(Default)]
struct Queue {
    /// Each with its footprint.
    messages: VecDeque<(Value, usize)>,
    /// The sum of the footprints.
    bytes: usize,
    /// The bytes above which a sender that waits for room need not be woken.
    wake_at: Option<usize>,
    has_ended: bool,
    is_abandoned: bool,
}

impl Queue {
    fn push(&mut self, message: Value, bytes: usize) {
        self.bytes += bytes;
        self.messages.push_back((message, bytes));
    }

    fn pop(&mut self) -> Option<Value> {
        let (message, bytes) = self.messages.pop_front()?;
        self.bytes -= bytes;
        Some(message)
    }
}

struct Channels {
    /// The messages for the program, and whether the bell holds a byte.
    input: Mutex<(Queue, bool)>,
    /// Wakes the goal that feeds the input.
    bell: (PipeReader, PipeWriter),
    output: Mutex<Queue>,
    output_changed: Condvar,
}

impl Channels {
    fn change_input(&self, change: impl FnOnce(&mut Queue)) {
        let (queue, is_rung) = &mut *self.input.lock();
        change(queue);
        *is_rung = *is_rung || (&self.bell.1).write_all(&[0]).is_ok();
    }

    fn change_output(&self, change: impl FnOnce(&mut Queue)) {
        change(&mut self.output.lock());
        self.output_changed.notify_all();
    }

    fn feed<'c>(&self, call: &mut Call<'c>, stream: &mut Owned<'c>) -> Result<(), Stop> {
        let mut input = self.input.lock();
        let (queue, is_rung) = &mut *input;
        let before = queue.bytes;
        let next = || (before - queue.bytes < BATCH_BYTES).then(|| queue.pop()).flatten();
        let messages: Vec<Value> = std::iter::from_fn(next).take(BATCH).collect();
        call.charge((before - queue.bytes) / size_of::<u64>());
        let (is_drained, has_ended) = (queue.messages.is_empty(), queue.has_ended);
        if is_drained && *is_rung {
            *is_rung = (&self.bell.0).read_exact(&mut [0]).is_err();
        }
        drop(input);
        let words: Vec<Owned> = messages
            .iter()
            .map(|each| build(call, each))
            .collect::<Result<_, _>>()
            .map_err(type_error)?;
        let is_last = is_drained && has_ended;
        if !words.is_empty() || is_last {
            let (tail, rest) =
                if is_last { (Term::NIL.into(), Term::NIL.into()) } else { call.variable() };
            let list = call.list(words, tail);
            call.unify(std::mem::replace(stream, rest), list);
        }
        match (is_drained, has_ended) {
            (true, true) => Ok(()),
            (true, false) => Err(Stop::Readable(self.bell.0.as_raw_fd())),
            (false, _) => Err(Stop::Again),
        }
    }

    fn drain<'c>(&self, call: &mut Call<'c>, stream: &mut Owned<'c>) -> Result<(), Stop> {
        // It takes all that there is, or else the producer would run ever further ahead.
        while call.reached_limit().is_none() {
            let (message, rest) = match call.bound(&*stream)?.view() {
                View::List(message, rest) => (message, rest),
                View::Atom(Atom::NIL) => {
                    self.change_output(|queue| queue.has_ended = true);
                    return Ok(());
                }
                _ => return Err(Stop::error(FaultKind::Type, "the output stream is not a list")),
            };
            call.ground(message)?;
            let room = self.await_room(call)?;
            let message = watched(call, |call, watch| {
                Reader::within(room, call, watch).read(message).map_err(type_error)
            })?;
            let bytes = message.footprint();
            self.change_output(|queue| queue.push(message, bytes));
            *stream = rest.into();
        }
        Err(Stop::Again)
    }

    /// Waits until the host has caught up, and gives the bytes that the next message may take.
    fn await_room(&self, call: &Call) -> Result<usize, Stop> {
        let share = call.max_heap_bytes() / OUTPUT_SHARE;
        let mut queue = self.output.lock();
        while !queue.is_abandoned {
            if queue.messages.len() < OUTPUT_CAPACITY && queue.bytes <= share {
                return Ok(call.max_heap_bytes() - share);
            } else if call.reached_limit().is_some() {
                return Err(Stop::Again);
            }
            queue.wake_at = Some(queue.bytes / 2);
            self.output_changed.wait_for(&mut queue, NAP);
        }
        Err(Stop::halt(Outcome::Exit(0)))
    }
}

/// Sends to a `+stream` argument. Dropping it ends the stream.
pub struct Input(Arc<Channels>);

impl Input {
    /// Never waits. What is sent after the run has ended is dropped.
    pub fn send(&self, message: impl Serialize) -> Result<(), Error> {
        let message = Value::of(message)?;
        let bytes = message.footprint();
        self.0.change_input(|queue| {
            if !queue.is_abandoned {
                queue.push(message, bytes);
            }
        });
        Ok(())
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        self.0.change_input(|queue| queue.has_ended = true);
    }
}

/// The messages of a `-stream` argument, each once it has no unbound variable. They end with the
/// stream or the run. Once this is dropped, a further message ends the run, without an error.
///
/// The program waits while 1,024 messages are unread, or an eighth of the heap's limit. A message
/// whose copy would not fit in the other seven eighths is an exception.
pub struct Output(Arc<Channels>);

impl Iterator for Output {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        let mut queue = self.0.output.lock();
        self.0
            .output_changed
            .wait_while(&mut queue, |queue| queue.messages.is_empty() && !queue.has_ended);
        let (message, left) = (queue.pop(), queue.bytes);
        if queue.wake_at.take_if(|bytes| left <= *bytes).is_some() {
            self.0.output_changed.notify_all();
        }
        message
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.0.change_output(|queue| queue.is_abandoned = true);
    }
}

/// The predicates that stand for the host at the ends of its streams.
pub(crate) struct StreamEnds {
    current: Arc<Mutex<Weak<Channels>>>,
    feed: ProcedureRef,
    drain: ProcedureRef,
}

type End = for<'c> fn(&Channels, &mut Call<'c>, &mut Owned<'c>) -> Result<(), Stop>;

impl StreamEnds {
    fn new(image: &Image) -> Self {
        let current: Arc<Mutex<Weak<Channels>>> = Arc::default();
        let define = |name: &str, end: End| {
            let current = current.clone();
            library::define(image, PredicateName::new("$host", name, 1), move |call, arguments| {
                let channels = current.lock().upgrade();
                channels.map_or(Ok(()), |channels| end(&channels, call, &mut arguments[0]))
            })
        };
        Self {
            feed: define("input", Channels::feed),
            drain: define("output", Channels::drain),
            current,
        }
    }
}

/// Tells the host's ends that the run is over, however it ends.
struct Hangup<'a>(&'a Channels);

impl Drop for Hangup<'_> {
    fn drop(&mut self) {
        self.0.change_input(|queue| *queue = Queue { is_abandoned: true, ..Queue::default() });
        self.0.change_output(|queue| queue.has_ended = true);
    }
}

impl Engine {
    /// Like [`Self::call`], for a predicate with a `+stream` argument, a `-stream` argument or both.
    /// The goals run on another thread, while `converse` has the ends of the streams on this one.
    /// If `converse` fails or panics, the run is cancelled.
    ///
    /// ```
    /// use kl1::{Config, Engine, Source};
    ///
    /// let program = "sums([], _, Out) :- Out = [].
    ///                sums([X|Xs], Sum, Out) :- Next := Sum + X, Out = [Next|Rest], sums(Xs, Next, Rest).";
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.load([Source::new("sums.kl1", program)])?;
    /// let sums = engine.predicate("sums(+stream, +, -stream)")?;
    /// engine.call_with_streams::<()>(&sums, 100, |input, mut output| {
    ///     input.send(1)?;
    ///     assert_eq!(output.next(), Some(kl1::Value::Integer(101)));
    ///     Ok(())
    /// })?;
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn call_with_streams<R: DeserializeOwned>(
        &mut self,
        predicate: &Predicate,
        inputs: impl Serialize,
        converse: impl FnOnce(Input, Output) -> Result<(), Error>,
    ) -> Result<R, Error> {
        let refused = |error| Error::Setup(format!("cannot open the streams: {error}"));
        let bell = std::io::pipe().map_err(refused)?;
        let channels = Arc::new(Channels {
            input: Mutex::default(),
            bell,
            output: Mutex::default(),
            output_changed: Condvar::new(),
        });
        let canceller = self.canceller();
        let ends = self.stream_ends.get_or_insert_with(|| StreamEnds::new(&self.image));
        *ends.current.lock() = Arc::downgrade(&channels);
        let ends = [(Mode::InputStream, ends.feed), (Mode::OutputStream, ends.drain)];
        let (inputs, glossary) = Value::with_glossary(inputs)?;
        let prepared = predicate.prepare(&self.image, &mut self.machine, inputs, &ends)?;
        let lacks = |mode| predicate.signature.count(mode) == 0;
        channels.change_input(|queue| queue.is_abandoned = lacks(Mode::InputStream));
        channels.change_output(|queue| queue.has_ended = lacks(Mode::OutputStream));

        let (conversation, result) = std::thread::scope(|scope| {
            let run = || {
                let _hangup = Hangup(&channels);
                run(prepared, &mut self.run_time)
            };
            let running = std::thread::Builder::new()
                .name("kl1".into())
                .spawn_scoped(scope, run)
                .map_err(refused)?;
            let ends = (Input(channels.clone()), Output(channels.clone()));
            let conversation =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| converse(ends.0, ends.1)));
            let has_failed = !matches!(conversation, Ok(Ok(())));
            if has_failed {
                canceller.cancel();
            }
            let result = running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            if has_failed {
                canceller.reset();
            }
            Ok::<_, Error>((conversation, result))
        })?;
        let conversation = conversation.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        // A fault of the program is the likelier cause when both have failed.
        let result = match result {
            Ok(()) | Err(Error::Cancelled) => conversation.and(result),
            Err(fault) => Err(self.explain_call(fault, predicate)),
        };
        self.take_outputs(result, &glossary)
    }
}
