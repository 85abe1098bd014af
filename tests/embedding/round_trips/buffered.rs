//! Tagged and untagged enums and flattened structs, which serde reads without saying what it wants.

use std::collections::BTreeMap;

use kl1::Value;
use serde_json::json;

use super::{comes_back, comes_back_as, data, echo, is_refused, names, parsed};

data! {
    struct Inner { on: bool }
    #[derive(Eq, PartialOrd, Ord)]
    enum Colour { Red, DarkGreen, None, Grey(u8) }
}

#[test]
fn each_style_has_its_term() {
    data! {
        #[serde(tag = "t")]
        enum Tagged { A { x: i64 }, B, C(Inner), D(BTreeMap<String, u8>), E(Colour), F(u8) }
        #[serde(tag = "t", content = "c")]
        enum Adjacent { A(i64), B, C { x: i64 }, D(u8, u8) }
        #[serde(untagged)]
        enum Untagged { B(bool), N(i64), S(String), P(Inner), C(Colour), Nothing }
        struct Flat { id: i64, #[serde(flatten)] inner: Inner }
    }
    comes_back_as(
        [Tagged::A { x: 1 }, Tagged::B, Tagged::C(Inner { on: true }), Tagged::D([].into())],
        r#"{tagged("A",1),tagged("B"),inner("C",true),["t"-"D"]}"#,
    );
    comes_back(&[Colour::Red, Colour::Grey(1)].map(Tagged::E));
    is_refused(Tagged::F(1), "#[serde(tag)]");
    comes_back_as(
        [Adjacent::A(1), Adjacent::B, Adjacent::C { x: 1 }, Adjacent::D(1, 2)],
        "{adjacent(a,1),adjacent(b),adjacent(c,c(1)),adjacent(d,{1,2})}",
    );
    let text = Untagged::S("true".into());
    comes_back_as(
        [Untagged::B(true), Untagged::N(1), text, Untagged::Nothing],
        r#"{true,1,"true",{}}"#,
    );
    comes_back_as(Untagged::P(Inner { on: true }), "inner(true)");
    comes_back(&[Colour::Red, Colour::None, Colour::Grey(1)].map(Untagged::C));
    comes_back_as(Flat { id: 1, inner: Inner { on: true } }, r#"["id"-1,"on"-true]"#);
    assert_eq!(
        parsed::<Flat>("[on-false, id-2]").unwrap(),
        Flat { id: 2, inner: Inner { on: false } }
    );
}

#[test]
fn a_program_may_make_terms_that_rust_has_never_written() {
    data! {
        struct Spot { x: i64 }
        enum Figure { Dot, Ring(Spot), Block { side: u8 } }
        #[serde(tag = "type")]
        enum Command { DrawAll { key: char, figures: Vec<Figure>, marks: BTreeMap<u8, u8> } }
        #[serde(tag = "t", content = "c")]
        enum Reply { Done, At { x: u8 } }
    }
    let figures = vec![Figure::Dot, Figure::Ring(Spot { x: 1 }), Figure::Block { side: 2 }];
    let command = Command::DrawAll { key: 'a', figures, marks: [].into() };
    for tag in [r#""DrawAll""#, "draw_all"] {
        let text = format!("command({tag}, 97, [dot, ring(spot(1)), block(2)], [])");
        assert_eq!(parsed::<Command>(&text).unwrap(), command);
    }
    let replies = parsed::<Vec<Reply>>("[reply(done), reply(at, at(3))]").unwrap();
    assert_eq!(replies, [Reply::Done, Reply::At { x: 3 }]);
    let wrong = || parsed::<Command>(r#"command("DrawAll", 97, [square], [])"#);
    names(wrong(), "unknown variant `square`");
    names(wrong(), "#[serde(tag)]");
}

#[test]
fn variants_with_one_term_are_told_apart_by_the_call_or_refused() {
    data! {
        struct Outer { off: bool }
        #[serde(untagged)]
        enum Either {
            X { x: i64 }, Y { y: i64 }, Z { z: String }, In(Inner), Out(Outer),
            Number(u32), Letter(char), List(Vec<u8>), Map(BTreeMap<u8, u8>),
        }
        #[serde(untagged)]
        enum Loose { Number(u8), Json(serde_json::Value) }
    }
    let twins = [
        [Either::X { x: 1 }, Either::Y { y: 1 }],
        [Either::Number(97), Either::Letter('a')],
        [Either::List(Vec::new()), Either::Map([].into())],
    ];
    for pair in twins {
        pair.iter().for_each(|each| assert_eq!(echo::<Either>(each).unwrap(), *each));
        names(echo::<[Either; 2]>(pair), "#[serde(untagged)]");
    }
    names(Value::of(Either::Y { y: 1 }).unwrap().to::<Either>(), "#[serde(untagged)]");
    comes_back(&[
        Either::Z { z: "z".into() },
        Either::Out(Outer { off: true }),
        Either::In(Inner { on: true }),
    ]);
    for loose in [json!({}), json!([]), json!(null), json!({"a": {}})].map(Loose::Json) {
        assert_eq!(echo::<Loose>(&loose).unwrap(), loose);
    }
}

#[test]
fn anything_that_serde_can_flatten_comes_back() {
    data! {
        struct Key { letter: char }
        enum Action { Stop, Go { speed: u8 }, Turn(u8, char), Paint(Colour) }
        #[serde(rename_all = "UPPERCASE")]
        enum Level { High, #[serde(other)] Unknown }
        struct Flat<T> { colour: Colour, #[serde(flatten)] rest: T }
    }
    fn check<T: super::Data>(rest: T) {
        comes_back(&Flat { colour: Colour::DarkGreen, rest });
    }
    [None, Some(Key { letter: 'a' })].into_iter().for_each(check);
    let actions =
        [Action::Stop, Action::Go { speed: 1 }, Action::Turn(1, 'a'), Action::Paint(Colour::Red)];
    actions.into_iter().for_each(check);
    check(BTreeMap::from([(Colour::Red, Level::High), (Colour::None, Level::Unknown)]));
    check(BTreeMap::from([('a', 97), ('b', 98)]));
    check(BTreeMap::from([(true, [0u8; 0])]));
    check(json!({"a": {}, "b": [], "c": null}));
    is_refused(Flat { colour: Colour::Red, rest: BTreeMap::from([(1, 1i128)]) }, "flatten");
    is_refused(Flat { colour: Colour::Red, rest: 1 }, "flatten");
}

#[test]
fn a_large_value_is_not_read_again_for_each_of_its_parts() {
    data! {
        #[serde(tag = "op")]
        enum Tree { Leaf { colour: Colour }, Letter { letter: char }, Code { code: u32 }, Fork { parts: Vec<Tree> } }
        struct Table { #[serde(flatten)] rows: BTreeMap<String, Colour> }
    }
    fn tree(depth: u8, seed: u8) -> Tree {
        match (depth, seed % 3) {
            (0, 0) => Tree::Leaf { colour: Colour::Grey(seed) },
            (0, 1) => Tree::Letter { letter: 'a' },
            (0, _) => Tree::Code { code: 97 },
            _ => Tree::Fork { parts: (0..15).map(|index| tree(depth - 1, index)).collect() },
        }
    }
    comes_back(&tree(3, 0));
    comes_back(&Table { rows: (0..3000).map(|row| (row.to_string(), Colour::Red)).collect() });
}
