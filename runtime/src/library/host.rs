//! What a program sees of the operating system.

#[derive(Default)]
pub struct Host {
    pub arguments: Vec<Vec<u8>>,
}

impl Host {
    /// Called when no goal is ready and the processor is about to wait for the outside world.
    pub(crate) fn before_sleep(&mut self) {}
}
