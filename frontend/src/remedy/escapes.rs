//! Remedies for the escapes of other languages.

/// The message and the help for an unknown escape. `text` is the source after its backslash.
pub fn escape(text: &[u8]) -> (String, String) {
    let message = match text[0] {
        letter @ b' '..=b'~' => {
            format!("`\\{0}` is not an escape, and stands for `{0}`", char::from(letter))
        }
        _ => "this backslash escapes nothing, and is dropped".into(),
    };
    let help = match text[0] {
        b'u' | b'U' if let Some(character) = code_point(text) => {
            let bytes: String =
                character.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect();
            match character.is_control() {
                true => format!("write its bytes in UTF-8: `{bytes}`"),
                false => format!("write `{character}` itself, or its bytes in UTF-8: `{bytes}`"),
            }
        }
        b'e' => "write `\\033` for the escape character".into(),
        _ => {
            "write `\\\\` for a backslash; the escapes are `\\a \\b \\t \\n \\v \\f \\r \\' \\\"`, \
              octal `\\101` and hexadecimal `\\x41`"
                .into()
        }
    };
    (message, help)
}

/// The character of `u3042`, `U00003042` or `u{3042}` at the start of `text`.
fn code_point(text: &[u8]) -> Option<char> {
    let digits = match text {
        [b'u', b'{', rest @ ..] => &rest[..rest.iter().take(7).position(|&byte| byte == b'}')?],
        [b'u', rest @ ..] => rest.get(..4)?,
        _ => text.get(1..9)?,
    };
    char::from_u32(u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?)
}
