//! The frame of a saved program. Its numbers are little-endian.
//!
//! ```text
//! "KL1SAVED"   version: u32   CRC-32 of all that follows: u32   sections, each a length: u64 and its bytes
//! ```
//!
//! In version 1 the first section is the program as the text of a `.kl1b` file, and the second names the
//! build that has written it. The others mean something to that build alone.

use crate::Error;

const MAGIC: &[u8; 8] = b"KL1SAVED";
const VERSION: u32 = 1;

pub(super) fn pack(sections: &[&[u8]]) -> Vec<u8> {
    let mut body = Vec::new();
    for section in sections {
        body.extend((section.len() as u64).to_le_bytes());
        body.extend(*section);
    }
    [&MAGIC[..], &VERSION.to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
}

pub(super) fn damaged() -> Error {
    Error::Saved("the saved program is damaged or cut short".into())
}

pub(super) fn unpack(bytes: &[u8]) -> Result<Vec<&[u8]>, Error> {
    let rest = bytes
        .strip_prefix(MAGIC)
        .ok_or_else(|| Error::Saved("this is not a saved KL1 program".into()))?;
    let (&version, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
    let (&checksum, mut rest) = rest.split_first_chunk().ok_or_else(damaged)?;
    let version = u32::from_le_bytes(version);
    if version != VERSION {
        return Err(Error::Saved(format!(
            "the saved program has version {version}, and this release reads version {VERSION}"
        )));
    } else if u32::from_le_bytes(checksum) != crc32fast::hash(rest) {
        return Err(damaged());
    }
    let mut sections = Vec::new();
    while !rest.is_empty() {
        let (&length, after) = rest.split_first_chunk().ok_or_else(damaged)?;
        let section;
        (section, rest) =
            after.split_at_checked(u64::from_le_bytes(length) as usize).ok_or_else(damaged)?;
        sections.push(section);
    }
    Ok(sections)
}
