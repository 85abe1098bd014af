pub struct Printer;
impl Printer {
    pub fn new(_: &crate::Image) -> Self {
        Self
    }
    pub fn brief(&mut self, _: crate::abi::Word) -> String {
        String::new()
    }
}
