//! A Rust value comes back from KL1 equal, or as an error that names the attribute in the way.

mod attributes;
mod buffered;
mod properties;

use std::cell::RefCell;
use std::fmt::Debug;

use kl1::{Config, Engine, Error, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine_with;

trait Data: Serialize + DeserializeOwned + Debug + PartialEq {}

impl<T: Serialize + DeserializeOwned + Debug + PartialEq> Data for T {}

/// Declares types that are [`Data`].
macro_rules! data {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)] $item)*
    };
}

use data;

thread_local! {
    static ENGINE: RefCell<Engine> = engine_with(Config::new(), "id(X, Y) :- Y = X.").into();
}

fn echo<T: DeserializeOwned>(value: impl Serialize) -> Result<T, Error> {
    ENGINE.with_borrow_mut(|engine| engine.call(&engine.predicate("id(+, -)")?, value))
}

/// Reads the term that KL1 text stands for.
fn parsed<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    let mut engine = engine_with(Config::new(), &format!("term(X) :- X = {text}."));
    engine.call(&engine.predicate("term(-)")?, ())
}

/// Both by a call and by itself.
#[track_caller]
fn comes_back<T: Data>(value: &T) {
    let term = Value::of(value).unwrap();
    for back in [echo::<T>(value), term.clone().to()] {
        assert_eq!(back.as_ref().map_err(Error::to_string), Ok(value), "{term:.300}");
    }
}

#[track_caller]
fn comes_back_as<T: Data>(value: T, text: &str) {
    assert_eq!(Value::of(&value).unwrap().to_string(), text);
    comes_back(&value);
}

#[track_caller]
fn names<T: Debug>(result: Result<T, Error>, attribute: &str) {
    assert!(
        matches!(&result, Err(Error::Conversion(cause)) if cause.contains(attribute)),
        "{result:?}"
    );
}

#[track_caller]
fn is_refused<T: Data>(value: T, attribute: &str) {
    names(echo::<T>(&value), attribute);
    names(Value::of(&value).and_then(Value::to::<T>), attribute);
}
