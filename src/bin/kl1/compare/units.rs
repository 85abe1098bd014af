//! Numbers for people: with separators, units, and no more digits than they deserve.

/// What stands for a figure that there is not.
pub const NONE: &str = "-";

pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// With three digits, or as a whole number if it has more.
pub fn figure(number: f64) -> String {
    match number {
        0.0 => "0".into(),
        ..0.005 => "<0.01".into(),
        ..9.995 => format!("{number:.2}"),
        ..99.95 => format!("{number:.1}"),
        _ => count(number.round() as u64),
    }
}

/// In the first of `units`, each a thousand times the one before, that leaves it below a thousand.
fn scaled(mut number: f64, units: [&str; 4]) -> String {
    let mut unit = 0;
    while number >= 999.5 && unit + 1 < units.len() {
        (number, unit) = (number / 1000.0, unit + 1);
    }
    format!("{} {}", figure(number), units[unit]).trim_end().into()
}

pub fn time(seconds: f64) -> String {
    scaled(seconds * 1e9, ["ns", "µs", "ms", "s"])
}

pub fn large(number: f64) -> String {
    scaled(number, ["", "K", "M", "G"])
}

pub fn bytes(bytes: usize) -> String {
    format!("{} bytes", count(bytes as u64))
}

#[test]
fn numbers_have_separators_and_units() {
    assert_eq!([0, 999, 1000, 12_345_678].map(count), ["0", "999", "1,000", "12,345,678"]);
    assert_eq!([0.001, 9.996, 28.64, 1234.5].map(figure), ["<0.01", "10.0", "28.6", "1,235"]);
    assert_eq!([0.0, 0.00025, 0.9999, 4000.0].map(time), ["0 ns", "250 µs", "1.00 s", "4,000 s"]);
    assert_eq!([12.0, 698_000.0].map(large), ["12.0", "698 K"]);
}
