//! Types that say what they want, under each attribute.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::time::Duration;

use kl1::Value;
use serde::{Deserialize, Deserializer, Serializer};
use serde_json::json;

use super::{comes_back, comes_back_as, data, echo, is_refused, names, parsed};

fn is_zero(number: &i64) -> bool {
    *number == 0
}

#[test]
fn the_data_model_keeps_its_terms() {
    data! {
        struct Marker;
        struct Empty {}
        struct Meters(f32);
        struct Pair(i8, u128);
        #[serde(transparent)]
        struct Wrapper { pair: Pair }
    }
    comes_back_as((Marker, Empty {}, Meters(0.5), (), [0u8; 0]), "{marker,empty,0.5,{},{}}");
    comes_back_as(Wrapper { pair: Pair(-1, 2) }, "pair(-1,2)");
    comes_back_as([None, Some(None), Some(Some(()))], "{none,some(none),some(some({}))}");
    comes_back_as(BTreeMap::from([((Some('é'), true), vec![255u8])]), "[{some(233),true}-[255]]");
    comes_back_as((BTreeMap::<u8, u8>::new(), serde_json::Map::new()), "{[],[]}");
    comes_back_as((Duration::from_millis(1500), Ok::<u8, ()>(1)), "{duration(1,500000000),ok(1)}");
    comes_back(&(CString::new([255]).unwrap(), 0.1f32, f64::INFINITY, (1i128 << 59) - 1));
    names(echo::<u64>(1u64 << 59), "60 bits");
    is_refused(u64::MAX, "60 bits");
    is_refused(i128::MIN, "60 bits");
}

#[test]
fn json_tells_its_empty_values_apart() {
    comes_back_as(
        json!({"a": [true, null, "true", [], {}]}),
        r#"["a"-[true,{},"true",[],'$empty_object']]"#,
    );
    comes_back(&(json!({}), json!([]), Box::new(json!({})), serde_json::Map::new()));
    assert_eq!(parsed::<serde_json::Value>("[none, f(1)]").unwrap(), json!(["none", {"f": 1}]));
}

#[test]
fn a_skipped_field_keeps_its_place() {
    data! {
        struct Order {
            #[serde(default, skip_serializing_if = "is_zero", alias = "cut")]
            discount: i64,
            #[serde(skip)]
            cache: i64,
            #[serde(default, skip_serializing_if = "is_zero")]
            price: i64,
            #[serde(skip_serializing_if = "Option::is_none")]
            note: Option<i64>,
        }
        enum Change {
            Move {
                #[serde(skip_serializing_if = "Option::is_none")]
                x: Option<i64>,
                y: Option<i64>,
            },
        }
    }
    let order = |discount, price, note| Order { discount, cache: 0, price, note };
    assert_eq!(parsed::<Order>("order('$skipped', 7)").unwrap(), order(0, 7, None));
    comes_back_as(order(0, 100, None), "order('$skipped',100)");
    comes_back_as(order(5, 0, None), "order(5)");
    comes_back_as(order(0, 0, None), "order");
    comes_back_as(order(5, 0, Some(1)), "order(5,'$skipped',some(1))");
    comes_back_as(order(5, 6, Some(1)), "order(5,6,some(1))");
    comes_back_as(Change::Move { x: None, y: Some(1) }, "move('$skipped',some(1))");
}

#[test]
fn a_field_that_goes_one_way_shifts_no_other() {
    data! {
        struct First { #[serde(skip_serializing, default)] a: i64, #[serde(default)] b: i64 }
        struct Last { a: i64, #[serde(skip_serializing, default)] b: i64 }
        struct Unread { #[serde(skip_deserializing)] a: i64, b: i64 }
        struct Both { #[serde(skip_deserializing)] a: i64, b: i64, #[serde(skip_serializing, default)] c: i64 }
        struct Tuple(#[serde(default, skip_serializing_if = "is_zero")] i64, #[serde(default)] i64);
        struct Tail(bool, #[serde(default, skip_serializing_if = "is_zero")] i64);
        enum Way { #[serde(skip_serializing)] In, #[serde(skip_deserializing)] Out, Either }
    }
    is_refused(First { a: 0, b: 2 }, "skip_serializing");
    comes_back_as(Last { a: 1, b: 0 }, "last(1)");
    is_refused(Unread { a: 1, b: 2 }, "skip_deserializing");
    is_refused(Both { a: 1, b: 2, c: 0 }, "skip_deserializing");
    is_refused(Tuple(0, 2), "skip_serializing_if");
    comes_back_as((Tuple(1, 2), Tail(true, 0)), "{tuple(1,2),tail(true)}");
    is_refused(Way::In, "skip_serializing");
    is_refused(Way::Out, "skip_deserializing");
    comes_back_as(Way::Either, "either");
}

#[test]
fn names_stay_distinct() {
    data! {
        enum Name {
            #[serde(rename = "+")] Add(i64, i64),
            #[serde(rename = "-")] Subtract(i64, i64),
            #[serde(rename = "[]")] Brackets,
            C,
            #[serde(rename = "C++")] Cpp,
            #[serde(rename = "text/plain-text")] Plain,
            #[serde(alias = "red", alias = "Crimson")] Red,
        }
        #[serde(rename_all = "SCREAMING-KEBAB-CASE", rename_all_fields = "camelCase")]
        enum Loud { TwoWords { first_field: u8 } }
        enum Clash { FooBar, #[serde(rename = "foo_bar")] Other }
        enum OneWay { #[serde(rename(serialize = "out", deserialize = "in"))] Only }
        struct Renamed { #[serde(rename(serialize = "out", deserialize = "in"))] a: u8, b: u8 }
    }
    comes_back_as(vec![Name::Add(1, 2), Name::Subtract(5, 3)], "[1+2,5-3]");
    comes_back_as([Name::C, Name::Cpp, Name::Plain, Name::Red], "{c,'C++',text_plain_text,red}");
    comes_back(&Name::Brackets);
    assert_eq!(parsed::<Name>("crimson").unwrap(), Name::Red);
    comes_back_as(Loud::TwoWords { first_field: 1 }, "two_words(1)");
    for clash in [Clash::FooBar, Clash::Other] {
        assert_eq!(echo::<Clash>(&clash).unwrap(), clash);
    }
    is_refused([Clash::FooBar, Clash::Other], "rename");
    is_refused(OneWay::Only, "rename");
    comes_back_as(Renamed { a: 1, b: 2 }, "renamed(1,2)");
}

#[test]
fn an_unknown_name_is_the_other_variant() {
    data! { enum Known { One, #[serde(other)] Unknown } }
    let read = parsed::<Vec<Known>>("[one, zzz, f(1)]").unwrap();
    assert_eq!(read, [Known::One, Known::Unknown, Known::Unknown]);
    names(Value::Integer(1).to::<Known>(), "expected `one` or `unknown`");
}

#[test]
fn a_type_may_convert_itself() {
    fn write<S: Serializer>(number: &u64, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(number)
    }
    fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
    data! {
        #[serde(deny_unknown_fields, tag = "kind")]
        struct Wide { #[serde(serialize_with = "write", deserialize_with = "read")] number: u64 }
    }
    comes_back_as(Wide { number: u64::MAX }, r#"wide("Wide","18446744073709551615")"#);
}

#[test]
fn a_term_as_deep_as_may_be_comes_back() {
    let wrap = |inner, _| Value::Compound("f".into(), vec![inner]);
    comes_back(&(1..Value::MAX_DEPTH).fold(Value::Integer(0), wrap));

    data! {
        #[serde(tag = "t")]
        enum Chain { End, Link { next: Box<Chain> } }
    }
    let mut engine = kl1::Engine::new(kl1::Config::new().compile_eagerly(true)).unwrap();
    engine.register("host:is_end(+, -)", |chain: Chain| Ok(chain == Chain::End)).unwrap();
    let program = r#"wrap(0, X, End) :- host:is_end(X, End).
        wrap(N, X, End) :- N > 0 | wrap(~(N - 1), chain("Link", X), End)."#;
    engine.load([kl1::Source::new("test.kl1", program)]).unwrap();
    assert_eq!(engine.query(r#"wrap(500, chain("End"), End)"#).unwrap()[0].1, "false");
}
