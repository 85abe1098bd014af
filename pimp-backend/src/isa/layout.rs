//! Gives labels their addresses, and each instruction the smallest size that reaches its target.

use super::encode::{EncodeError, SIZES, encode};
use super::{Instruction, Label};

#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Label(Label),
    Instruction(&'a Instruction),
}

/// The bytes of `pieces` from `origin` on. Their labels are entered in `labels`, which has the
/// addresses of all others. An error comes with the index of its piece.
pub fn lay_out(
    pieces: &[Piece],
    origin: u32,
    labels: &mut [u32],
) -> Result<Vec<u8>, (usize, EncodeError)> {
    let mut sizes = vec![SIZES[0]; pieces.len()];
    // Sizes only grow, so the loop ends.
    loop {
        let mut addresses = Vec::with_capacity(pieces.len());
        let mut address = origin;
        for (piece, &size) in pieces.iter().zip(&sizes) {
            addresses.push(address);
            match piece {
                Piece::Label(label) => labels[label.0 as usize] = address,
                Piece::Instruction(_) => address = address.saturating_add(size),
            }
        }
        let (mut bytes, mut has_grown) = (Vec::new(), false);
        for (index, piece) in pieces.iter().enumerate() {
            let Piece::Instruction(instruction) = piece else { continue };
            let (bits, size) = encode(instruction, addresses[index], sizes[index], labels)
                .map_err(|error| (index, error))?;
            has_grown |= std::mem::replace(&mut sizes[index], size) != size;
            bytes.extend(&bits.to_le_bytes()[..size as usize]);
        }
        if !has_grown {
            return Ok(bytes);
        }
    }
}
