//! What the layers below the library know of a predicate that is written in Rust.

use std::any::{Any, TypeId};

use kl1b::PredicateName;

pub const MAX_NATIVE_ARITY: usize = 8;

/// A native whose usual case an engine may carry out by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {
    /// `apply(Predicate, Arguments)`.
    Apply,
    /// `setarg(Position, Structure, New, Updated)`, or with `Old` before `New`.
    SetArgument,
    /// `new_functor(Structure, Name, Arity)`.
    NewFunctor,
    /// `new_vector(Vector, Length)`.
    NewVector,
    /// `reply(Variable, Site, Answer)`, which binds the variable if that is unbound.
    Reply,
    /// The goal of one input of a merger, which no clause calls.
    Merge,
}

/// A predicate in Rust. It counts no reduction, and no collection happens while it runs.
pub struct Native<Body: ?Sized = dyn Any + Sync> {
    pub module: &'static str,
    pub name: &'static str,
    /// One for each argument: `+` is waited for and dereferenced, `?` is passed as it is, and `-` is
    /// an output, which is unified with the caller's argument afterwards.
    pub modes: &'static [u8],
    /// It gets its inputs with their MRB as it is, so that it can update them in place. Otherwise
    /// they are marked for it.
    pub consumes: bool,
    /// A program can tell when it runs, as with `unix:exit`, so it runs from the scheduler, after
    /// all that the goals before it have built is published and the goals they woke have run.
    pub ordered: bool,
    /// It is no deadlock if it waits for ever.
    pub daemon: bool,
    /// Its first argument is a stream of messages. It is a daemon only while that has none for it.
    pub serves_stream: bool,
    /// It generates a lazy stream, and is woken when a goal comes to wait for that.
    pub on_demand: bool,
    /// The run stays for the time or the signal that it waits for only while some other goal waits too.
    pub background: bool,
    /// It waits for one variable at a time, and is garbage once nothing else can reach that.
    pub collectable: bool,
    /// How many arguments a report shows. The rest are its own state.
    pub shown: usize,
    pub intrinsic: Option<Intrinsic>,
    /// The type of the body, which is quicker to look at here than to ask for.
    pub(crate) body_type: TypeId,
    /// What runs it: a [`Service`](super::service::Service), or a function of the library.
    pub(crate) body: Body,
}

impl<Body: Copy + 'static> Native<Body> {
    pub(crate) const fn new(
        module: &'static str,
        name: &'static str,
        modes: &'static str,
        body: Body,
    ) -> Self {
        assert!(modes.len() <= MAX_NATIVE_ARITY);
        Self {
            module,
            name,
            modes: modes.as_bytes(),
            consumes: false,
            ordered: false,
            daemon: false,
            serves_stream: false,
            on_demand: false,
            background: false,
            collectable: false,
            shown: modes.len(),
            intrinsic: None,
            body_type: TypeId::of::<Body>(),
            body,
        }
    }

    pub(crate) const fn consuming(self) -> Self {
        Self { consumes: true, ..self }
    }

    pub(crate) const fn known_as(self, intrinsic: Intrinsic) -> Self {
        Self { intrinsic: Some(intrinsic), ..self }
    }

    pub(crate) const fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    pub(crate) const fn daemon(self) -> Self {
        Self { daemon: true, ..self }
    }

    pub(crate) const fn daemon_while_idle(self) -> Self {
        Self { daemon: true, serves_stream: true, ..self }
    }

    pub(crate) const fn on_demand(self) -> Self {
        Self { on_demand: true, ..self.collectable() }
    }

    pub(crate) const fn collectable(self) -> Self {
        Self { collectable: true, daemon: true, ..self }
    }

    pub(crate) const fn showing(self, shown: usize) -> Self {
        Self { shown, ..self }
    }

    pub(crate) const fn in_background(self) -> Self {
        Self { background: true, daemon: true, ..self }
    }
}

impl Native {
    #[inline]
    pub fn is_output(&self, index: usize) -> bool {
        self.modes[index] == b'-'
    }

    pub fn predicate_name(&self) -> PredicateName {
        PredicateName::new(self.module, self.name, self.modes.len() as u32)
    }

    /// The body, if it is a `T`.
    #[inline]
    pub(crate) fn body<T: Any>(&self) -> Option<&T> {
        debug_assert_eq!(self.body_type, (&self.body as &dyn Any).type_id());
        // SAFETY: `new` has recorded the type, and no other method changes it.
        (self.body_type == TypeId::of::<T>())
            .then(|| unsafe { &*std::ptr::from_ref(&self.body).cast() })
    }
}
