//! What to write in place of something that KL1 lacks. These are the texts of a diagnostic's help.

mod escapes;
mod functions;
mod prolog;

pub use escapes::escape;
pub use functions::function;
pub use prolog::{TEST_IN_BODY, body, directive, guard};
