//! Random values in which every style of type holds every other.

use std::collections::BTreeMap;
use std::ffi::CString;

use kl1::Value;
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;

use super::{comes_back, data};

data! {
    struct Unit;
    #[derive(Eq, PartialOrd, Ord)]
    enum Word { None, True, Some(u8), #[serde(rename = "-")] Minus(u8, u8), Unit, HTTPServer, Empty {} }
    struct Sparse {
        #[serde(skip_serializing_if = "Option::is_none")]
        first: Option<char>,
        #[serde(default, skip_serializing_if = "Vec::is_empty", alias = "a")]
        middle: Vec<Node>,
        #[serde(skip_serializing_if = "Option::is_none")]
        last: Option<u8>,
    }
    struct Couple(Node, Word);
    enum Node {
        Scalars(bool, i64, f32, char, String, CString),
        Units((), Unit, [u8; 0]),
        Nested(Option<Option<Word>>),
        Words(Vec<Word>),
        Json(serde_json::Value),
        Term(Option<Value>),
        Map(BTreeMap<(Word, char), Node>),
        List { nodes: Vec<Node> },
        Sparse(Sparse),
        Couple(Box<Couple>),
        Internal(Box<Internal>),
        Adjacent(Box<Adjacent>),
        Untagged(Box<Untagged>),
        Flat(Box<Flat>),
    }
    #[serde(tag = "type", rename_all = "kebab-case")]
    enum Internal { NoFields, Letter { it: char }, Code { it: u8 }, Fields { node: Node }, Newtype(Sparse) }
    #[serde(tag = "t", content = "c")]
    enum Adjacent { Unit, Newtype(Node), Tuple(Node, char), Fields { node: Node }, Maybe(Option<bool>) }
    #[serde(untagged)]
    enum Untagged { Unit, Bool(bool), Integer(i64), Text(String), Fields { node: Node }, Two { left: Word, right: char } }
    struct Flat {
        own: Word,
        #[serde(flatten)]
        sparse: Sparse,
        #[serde(flatten)]
        rest: BTreeMap<String, Node>,
    }
}

fn integer() -> impl Strategy<Value = i64> {
    prop_oneof![96..99i64, -(1i64 << 59)..1 << 59]
}

fn letter() -> impl Strategy<Value = char> {
    prop_oneof![Just('a'), any::<char>()]
}

fn text() -> impl Strategy<Value = String> {
    select(&["", "true", "none", "some", "-", "red", "é\0"][..]).prop_map(String::from)
}

fn json() -> BoxedStrategy<serde_json::Value> {
    let leaf = prop_oneof![
        Just(serde_json::Value::Null),
        any::<bool>().prop_map_into(),
        integer().prop_map_into(),
        (-1e9..1e9).prop_map_into(),
        text().prop_map_into(),
    ];
    let branch = |inner: BoxedStrategy<serde_json::Value>| {
        let object = btree_map(text(), inner.clone(), 0..3).prop_map(serde_json::Value::from_iter);
        prop_oneof![vec(inner, 0..3).prop_map_into(), object]
    };
    leaf.prop_recursive(3, 16, 3, branch).boxed()
}

fn term() -> BoxedStrategy<Value> {
    let leaf = prop_oneof![
        Just(Value::Variable),
        integer().prop_map(Value::Integer),
        text().prop_map(Value::Atom),
        vec(any::<u8>(), 0..3).prop_map(Value::String),
    ];
    let branch = |inner: BoxedStrategy<Value>| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::List),
            vec(inner.clone(), 0..3).prop_map(Value::Vector),
            vec(inner.clone(), 1..3)
                .prop_map(|all| Value::ImproperList(all, Value::Variable.into())),
            (text(), vec(inner, 1..3)).prop_map(|(name, all)| Value::Compound(name, all)),
        ]
    };
    leaf.prop_recursive(3, 16, 3, branch).boxed()
}

fn word() -> impl Strategy<Value = Word> {
    use Word::*;
    select(vec![None, True, Some(97), Minus(1, 2), Unit, HTTPServer, Empty {}])
}

fn sparse(node: &BoxedStrategy<Node>) -> impl Strategy<Value = Sparse> + use<> {
    (option::of(letter()), vec(node.clone(), 0..2), option::of(96..99u8))
        .prop_map(|(first, middle, last)| Sparse { first, middle, last })
}

fn branch(node: BoxedStrategy<Node>) -> impl Strategy<Value = Node> {
    let inner = || node.clone();
    let internal = prop_oneof![
        Just(Internal::NoFields),
        letter().prop_map(|it| Internal::Letter { it }),
        Just(Internal::Code { it: 97 }),
        inner().prop_map(|node| Internal::Fields { node }),
        sparse(&node).prop_map(Internal::Newtype),
    ];
    let adjacent = prop_oneof![
        Just(Adjacent::Unit),
        inner().prop_map(Adjacent::Newtype),
        (inner(), letter()).prop_map(|(node, letter)| Adjacent::Tuple(node, letter)),
        inner().prop_map(|node| Adjacent::Fields { node }),
        any::<Option<bool>>().prop_map(Adjacent::Maybe),
    ];
    let untagged = prop_oneof![
        Just(Untagged::Unit),
        any::<bool>().prop_map(Untagged::Bool),
        integer().prop_map(Untagged::Integer),
        text().prop_map(Untagged::Text),
        inner().prop_map(|node| Untagged::Fields { node }),
        (word(), letter()).prop_map(|(left, right)| Untagged::Two { left, right }),
    ];
    let flat = (word(), sparse(&node), btree_map(text(), inner(), 0..3));
    prop_oneof![
        btree_map((word(), letter()), inner(), 0..3).prop_map(Node::Map),
        vec(inner(), 0..3).prop_map(|nodes| Node::List { nodes }),
        sparse(&node).prop_map(Node::Sparse),
        (inner(), word()).prop_map(|(node, word)| Node::Couple(Couple(node, word).into())),
        internal.prop_map(|it| Node::Internal(it.into())),
        adjacent.prop_map(|it| Node::Adjacent(it.into())),
        untagged.prop_map(|it| Node::Untagged(it.into())),
        flat.prop_map(|(own, sparse, rest)| Node::Flat(Flat { own, sparse, rest }.into())),
    ]
}

fn node() -> BoxedStrategy<Node> {
    let scalars = (any::<bool>(), integer(), -1e9..1e9f32, letter(), text(), any::<CString>());
    let leaf = prop_oneof![
        scalars.prop_map(|it| Node::Scalars(it.0, it.1, it.2, it.3, it.4, it.5)),
        Just(Node::Units((), Unit, [])),
        option::of(option::of(word())).prop_map(Node::Nested),
        vec(word(), 0..3).prop_map(Node::Words),
        json().prop_map(Node::Json),
        option::of(term()).prop_map(Node::Term),
    ];
    leaf.prop_recursive(4, 64, 2, branch).boxed()
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_json_comes_back(value in json()) {
        comes_back(&value);
    }

    #[test]
    fn any_term_comes_back(value in term()) {
        comes_back(&value);
    }

    #[test]
    fn any_nesting_of_types_comes_back(node in node()) {
        comes_back(&node);
    }

    #[test]
    fn any_nesting_of_types_comes_back_from_a_buffer(node in node()) {
        comes_back(&Internal::Fields { node });
    }

    #[test]
    fn any_term_is_read_or_refused_without_a_trace_of_how(term in term()) {
        let tagged = vec![Value::String("fields".into()), Value::Compound("term".into(), vec![term])];
        let outcome = format!("{:?}", Value::Compound("internal".into(), tagged).to::<Internal>());
        prop_assert!(!outcome.contains("$kl1"), "{}", outcome);
    }
}
