//! The figures of a simulated machine as a TOML file: a version, and sections of whole numbers, each with a default and a range.

use serde::Deserialize;
use serde::de::DeserializeOwned;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParameterError(String);

impl ParameterError {
    #[doc(hidden)]
    pub fn new(message: String) -> Self {
        Self(message)
    }
}

/// Reads a file that must have this `version`. That is looked at first, since another version may have other sections.
pub fn read<File: DeserializeOwned>(text: &str, version: u32) -> Result<File, ParameterError> {
    #[derive(Deserialize)]
    struct Heading {
        version: Option<u32>,
    }
    let syntax = |error: toml::de::Error| ParameterError(error.to_string().trim_end().into());
    match toml::from_str::<Heading>(text).map_err(syntax)?.version {
        Some(found) if found == version => toml::from_str(text).map_err(syntax),
        Some(other) => {
            Err(ParameterError(format!("it has version {other}, and only {version} is known")))
        }
        None => Err(ParameterError(format!("it must begin with `version = {version}`"))),
    }
}

/// Defines `Parameters`, with a field for each section, a private `read` for a file, and `Display` as such a file.
#[macro_export]
macro_rules! sections {
    (
        $(#[$about:meta])* version = $version:literal;
        $($section:ident: $name:ident { $($(#[$doc:meta])* $field:ident = $default:expr, $range:expr;)* })*
    ) => {
        $(
            #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
            #[serde(default, deny_unknown_fields)]
            pub(crate) struct $name { $($(#[$doc])* pub $field: u32),* }

            impl Default for $name {
                fn default() -> Self {
                    Self { $($field: $default),* }
                }
            }
        )*

        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Parameters { $(pub(crate) $section: $name),* }

        impl Parameters {
            fn read(text: &str) -> Result<Self, $crate::ParameterError> {
                #[derive(serde::Deserialize)]
                #[serde(deny_unknown_fields)]
                struct File {
                    #[serde(rename = "version")]
                    _version: u32,
                    $(#[serde(default)] $section: $name),*
                }
                let file: File = $crate::read(text, $version)?;
                $($(if !$range.contains(&file.$section.$field) {
                    return Err($crate::ParameterError::new(format!(
                        "{}.{} must be from {} to {}",
                        stringify!($section), stringify!($field), $range.start(), $range.end()
                    )));
                })*)*
                Ok(Self { $($section: file.$section),* })
            }
        }

        /// As a file that [`Parameters::parse`] reads.
        impl std::fmt::Display for Parameters {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                writeln!(f, "version = {}", $version)?;
                $(
                    writeln!(f, "\n[{}]", stringify!($section))?;
                    $(writeln!(f, "{} = {}", stringify!($field), self.$section.$field)?;)*
                )*
                Ok(())
            }
        }
    };
}
