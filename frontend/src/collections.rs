//! Collections that spare the compiler its many small allocations.

use rustc_hash::FxHashMap;

use crate::term::Variable;

/// A vector for a list that is nearly always short, and does not outlive the work on one clause.
pub type ShortVec<T> = smallvec::SmallVec<[T; 16]>;

/// Empties `map` for the next clause. Clearing takes time for all of a map's room, so it keeps only
/// what an ordinary clause needs.
pub fn recycle<K, V>(map: &mut FxHashMap<K, V>) {
    const KEPT_ROOM: usize = 256;
    map.clear();
    if map.capacity() > KEPT_ROOM {
        *map = FxHashMap::default();
    }
}

/// A map from the variables of a file, for use by one clause after another. It hashes nothing, and
/// clearing it takes time only for the entries that it has.
pub struct VariableMap<T> {
    values: Vec<Option<T>>,
    keys: Vec<Variable>,
}

impl<T> Default for VariableMap<T> {
    fn default() -> Self {
        Self { values: Vec::new(), keys: Vec::new() }
    }
}

impl<T: Copy> VariableMap<T> {
    pub fn get(&self, variable: Variable) -> Option<T> {
        *self.values.get(variable.index())?
    }

    #[inline]
    pub fn insert(&mut self, variable: Variable, value: T) {
        let index = variable.index();
        if self.values.len() <= index {
            self.values.resize((index + 1).next_power_of_two(), None);
        }
        if self.values[index].replace(value).is_none() {
            self.keys.push(variable);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Variable, T)> {
        self.keys.iter().filter_map(|&variable| Some((variable, self.get(variable)?)))
    }

    pub fn clear(&mut self) {
        self.keys.drain(..).for_each(|variable| self.values[variable.index()] = None);
    }
}
