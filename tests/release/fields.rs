//! The JSON fields of a release are still written, with the same types. More may be added.
//!
//! Each `.txt` file in its folder `fields` begins with a command line that writes `out.json`. Each
//! further line is a field and its type, such as `pes.[].reductions integer`, where `[]` stands for
//! every element of an array. A type that ends in `?` may also be null.

use serde_json::Value;

use crate::{files, folders, json_written_by, lines, scratch_copy};

/// The values at `path`, or `None` if an object lacks the field. Nothing is looked for under a null.
fn values_at<'a>(json: &'a Value, path: &str) -> Option<Vec<&'a Value>> {
    path.split('.').try_fold(vec![json], |parents, step| {
        let mut children = Vec::new();
        for parent in parents.into_iter().filter(|parent| !parent.is_null()) {
            match step {
                "[]" => children.extend(parent.as_array()?),
                name => children.push(parent.get(name)?),
            }
        }
        Some(children)
    })
}

fn has_type(value: &Value, name: &str) -> bool {
    match name {
        "array" => value.is_array(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_u64(),
        "number" => value.is_number(),
        "object" => value.is_object(),
        "string" => value.is_string(),
        _ => value.is_null() || has_type(value, name.strip_suffix('?').expect("a known type")),
    }
}

#[test]
fn each_is_present_with_its_type() {
    for folder in folders("fields") {
        let copy = scratch_copy(&folder);
        for file in files(&folder, "txt") {
            let lines = lines(&file);
            let (arguments, fields) = lines.split_first().unwrap();
            let json = json_written_by(copy.path(), arguments);
            let is_kept = |field: &str| {
                let (path, name) = field.split_once(' ').unwrap();
                values_at(&json, path).is_some_and(|values| {
                    values.iter().any(|value| !value.is_null())
                        && values.iter().all(|value| has_type(value, name))
                })
            };
            let lost: Vec<_> = fields.iter().filter(|field| !is_kept(field)).collect();
            assert!(!fields.is_empty() && lost.is_empty(), "{}: {lost:#?}", file.display());
        }
    }
}
