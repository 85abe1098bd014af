//! What a visitor wants, going by how it describes that.

use super::itself;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Want {
    Bool,
    Char,
    Number,
    Text,
    Unit,
    Sequence,
    Map,
    /// A type that is written as an atom or a compound, with its name in Rust.
    Record(Style, String),
    /// An enum, which has not said what its variants are.
    Enum,
    /// The name of one of these variants.
    Variants(&'static [&'static str]),
    /// The contents of a tuple variant.
    UnnamedFields,
    /// The contents of a struct variant.
    NamedFields,
    Json,
    /// A [`Value`](super::Value).
    Term,
    /// Anything, for serde to keep until it knows the type.
    Buffer,
    /// A key, for serde to keep unless it is the name of a tag.
    BufferedKey,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Style {
    Unit,
    Tuple,
    Struct,
    /// A struct variant of an untagged or adjacently tagged enum, which takes no sequence.
    StructVariant,
    InternallyTagged,
    AdjacentlyTagged,
}

/// How the visitors that serde derives begin their descriptions.
const RECORDS: [(&str, Style); 6] = [
    ("unit struct ", Style::Unit),
    ("tuple struct ", Style::Tuple),
    ("struct variant ", Style::StructVariant),
    ("struct ", Style::Struct),
    ("internally tagged enum ", Style::InternallyTagged),
    ("adjacently tagged enum ", Style::AdjacentlyTagged),
];

impl Want {
    pub fn described_as(text: &str) -> Self {
        let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
        let record = |&(prefix, style): &(&str, Style)| {
            Some(Self::Record(style, text.strip_prefix(prefix)?.into()))
        };
        let is_width = |bits: &str| bits == "size" || bits.parse::<u8>().is_ok();
        match text {
            "any value" => Self::Buffer,
            "any valid JSON value" => Self::Json,
            itself::DESCRIPTION => Self::Term,
            "a character" => Self::Char,
            "string or map" => Self::Enum,
            "tuple variant" => Self::UnnamedFields,
            "struct variant" => Self::NamedFields,
            _ if let Some(record) = RECORDS.iter().find_map(record) => record,
            _ if text.starts_with("a type tag") => Self::BufferedKey,
            _ if text.starts_with("unit") => Self::Unit,
            _ if text.strip_prefix(['i', 'u', 'f']).is_some_and(is_width) => Self::Number,
            _ if has(&["bool"]) => Self::Bool,
            _ if has(&["sequence", "array", "tuple", "list"]) => Self::Sequence,
            _ if has(&["map"]) => Self::Map,
            _ if has(&["string"]) => Self::Text,
            _ if has(&["nonzero", "integer", "number"]) => Self::Number,
            _ => Self::Other,
        }
    }
}
