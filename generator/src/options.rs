//! The sets of options under which each program runs.

/// The options of one run, as words.
pub type OptionSet = Vec<String>;

#[derive(Clone, Debug)]
struct Dimension {
    name: String,
    choices: Vec<OptionSet>,
    /// A word that an earlier dimension must have put in a set for this one to apply to it.
    needs: Option<&'static str>,
}

/// Independent choices of options. The default has `engine`, `eager`, `pass`, `build`, `gc`, `pes`,
/// `clusters`, `shuffle` and `audit`; the second to the fourth vary only with `--engine jit`. The word
/// `build` in a set has the program run as the executable that `kl1 build` makes.
///
/// ```
/// let mut dimensions = kl1_generator::Dimensions::default();
/// dimensions.set("engine", &["--engine interp"]).set("pes", &["", "--pes 4"]);
/// assert_eq!(dimensions.option_sets().len(), 72);
/// ```
#[derive(Clone, Debug)]
pub struct Dimensions(Vec<Dimension>);

const PASSES: &str = "|--no-pass direct|--no-pass private|--no-pass reuse|--no-pass types\
                      |--no-pass inline|--no-pass specialise|--no-pass select\
                      |--no-pass tails,order,recycle,patterns|--no-pass strings,targets,intrinsics,divisors,unseen,views";

const DEFAULTS: [(&str, &str, Option<&str>); 9] = [
    ("engine", "--engine jit|--engine interp|--engine pimp", None),
    ("eager", "|--eager", Some("jit")),
    ("pass", PASSES, Some("jit")),
    ("build", "||||build|build --train", Some("jit")),
    ("gc", "--gc mrb|--gc lrc|--gc copy", None),
    ("pes", "|--pes 4", None),
    ("clusters", "|--clusters 3", None),
    ("shuffle", "|--shuffle 1|--shuffle 2", None),
    ("audit", "|--audit --initial-heap 2k", None),
];

fn words(choice: &str) -> OptionSet {
    choice.split_whitespace().map(str::to_owned).collect()
}

impl Default for Dimensions {
    fn default() -> Dimensions {
        let dimension = |(name, choices, needs): (&str, &str, _)| Dimension {
            name: name.to_owned(),
            choices: choices.split('|').map(words).collect(),
            needs,
        };
        Dimensions(DEFAULTS.map(dimension).into())
    }
}

impl Dimensions {
    /// Replaces the choices of a dimension, or adds one. A choice is options separated by spaces.
    pub fn set(&mut self, name: &str, choices: &[&str]) -> &mut Dimensions {
        let choices = choices.iter().copied().map(words).collect();
        match self.0.iter_mut().find(|dimension| dimension.name == name) {
            Some(dimension) => dimension.choices = choices,
            None => self.0.push(Dimension { name: name.to_owned(), choices, needs: None }),
        }
        self
    }

    /// Every combination of one choice from each dimension.
    pub fn option_sets(&self) -> Vec<OptionSet> {
        let extend = |sets: Vec<OptionSet>, dimension: &Dimension| {
            sets.iter().flat_map(|set| dimension.extend(set)).collect()
        };
        let mut sets = self.0.iter().fold(vec![OptionSet::new()], extend);
        sets.sort();
        sets.dedup();
        sets
    }

    /// Draws up to `count` different option sets. Each dimension is drawn on its own, so that an
    /// engine with few options runs as often as one with many. A choice listed twice is likelier.
    pub fn draw(&self, seed: u64, count: usize) -> Vec<OptionSet> {
        // The seed is inverted so that the options do not correlate with the program made from it.
        let mut rng = fastrand::Rng::with_seed(!seed);
        let mut sets = Vec::new();
        for _ in 0..count.saturating_mul(20).min(10_000) {
            let extend =
                |set, dimension: &Dimension| rng.choice(dimension.extend(&set)).unwrap_or(set);
            let set = self.0.iter().fold(OptionSet::new(), extend);
            if sets.len() < count && !sets.contains(&set) {
                sets.push(set);
            }
        }
        sets
    }
}

impl Dimension {
    fn extend(&self, set: &OptionSet) -> Vec<OptionSet> {
        let applies = self.needs.is_none_or(|needed| set.iter().any(|word| word == needed));
        if !applies || self.choices.is_empty() {
            return vec![set.clone()];
        }
        self.choices.iter().map(|choice| [&set[..], choice].concat()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passes_vary_only_for_the_jit() {
        let sets = Dimensions::default().option_sets();
        let interpreted = sets.iter().filter(|set| set[1] == "interp").count();
        assert_eq!((sets.len(), interpreted), ((2 + 20 * 3) * 72, 72));
    }

    #[test]
    fn draws_are_distinct_and_follow_the_seed() {
        let dimensions = Dimensions::default();
        let drawn = dimensions.draw(1, 3);
        assert_eq!(drawn, dimensions.draw(1, 3));
        assert_ne!(drawn, dimensions.draw(2, 3));
        assert!(drawn[0] != drawn[1] && drawn[1] != drawn[2] && drawn[0] != drawn[2]);
        assert!(drawn.iter().all(|set| dimensions.option_sets().contains(set)));
    }
}
