//! Collects the predicates of the sources, and those of the library that they lead to.

use kl1_syntax::{Source, Span};
use kl1b::{Name, PredicateName};
use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{Callee, Graph, Kind, Place, Predicate};
use super::lower::Lowering;
use super::{Entry, Mode, Surroundings};
use crate::clause::{Action, Clause, Definition, Goal, Separator};
use crate::compile::{File, declare};
use crate::expand::Expander;
use crate::generate::Auxiliaries;
use crate::scope::{Linkage, Scope};
use crate::term::Terms;

/// An expanded predicate that is not yet in the graph.
struct Expanded {
    definition: Definition,
    is_conditional: bool,
    /// An index into [`Gatherer::terms`].
    file: usize,
}

struct Gatherer<'a> {
    surroundings: &'a dyn Surroundings,
    /// The terms of each source, and then of the entry and of the library's files.
    terms: Vec<Terms>,
    source_count: usize,
    /// The modules that the program defines, or that have been looked for in the library.
    modules: FxHashSet<Name>,
    unreached: FxHashMap<PredicateName, Expanded>,
    /// The predicates of the graph that have no clauses yet.
    reached: Vec<(usize, Expanded)>,
    numbers: FxHashMap<PredicateName, usize>,
    lowering: Lowering,
}

/// The graph of a program, and its sources as they were read.
pub fn gather<'a>(
    sources: &'a [Source],
    entry: Entry,
    surroundings: &dyn Surroundings,
) -> (Graph, Vec<File<'a>>) {
    let mut files: Vec<File> =
        sources.iter().enumerate().map(|(index, source)| File::read(source, index)).collect();
    let modules = files.iter().flat_map(|file| &file.outline.modules);
    let mut gatherer = Gatherer {
        surroundings,
        terms: Vec::new(),
        source_count: sources.len(),
        modules: modules.map(|(name, _)| name.clone()).collect(),
        unreached: FxHashMap::default(),
        reached: Vec::new(),
        numbers: FxHashMap::default(),
        lowering: Lowering::default(),
    };
    let mut expanded = gatherer.expand(&mut files, Linkage::Program);
    expanded.extend(gatherer.entry(entry));
    expanded.into_iter().for_each(|each| _ = gatherer.reach(each));
    while let Some((number, expanded)) = gatherer.reached.pop() {
        gatherer.lower(number, &expanded);
    }
    for (file, terms) in files.iter_mut().zip(gatherer.terms) {
        file.terms = terms;
    }
    let mut graph = gatherer.lowering.graph;
    open_entries(&mut graph);
    mark_printed(&mut graph, surroundings);
    (graph, files)
}

impl Gatherer<'_> {
    /// Expands every predicate of `files`, and takes their terms.
    fn expand(&mut self, files: &mut [File], linkage: Linkage) -> Vec<Expanded> {
        let defined = declare(files);
        let mut library = |module: &Name| self.surroundings.predicates(module);
        let mut scope = Scope::new(&defined, &mut library, linkage);
        let mut all = Vec::new();
        for File { terms, outline, report, .. } in files {
            let file = self.terms.len();
            for predicate in &outline.predicates {
                let (name, span) = (predicate.name.clone(), predicate.clauses[0].head.span);
                let mut inner = Auxiliaries::new(name.clone(), &defined[&name.module]);
                let expand = |clause| {
                    Expander::expand(terms, &mut scope, &mut inner, report, &name.module, clause)
                };
                let clauses = predicate.clauses.iter().map(expand).collect();
                let definition = Definition { name, kind: kl1b::Kind::Clauses, span, clauses };
                all.push(Expanded { definition, is_conditional: false, file });
                let conditional = |definition| Expanded { definition, is_conditional: true, file };
                all.extend(inner.pending.into_iter().map(conditional));
            }
            self.terms.push(std::mem::take(terms));
        }
        all
    }

    /// A predicate that makes the first call, and whose head has only what the caller binds.
    fn entry(&mut self, entry: Entry) -> Vec<Expanded> {
        match entry {
            Entry::Main => Vec::new(),
            Entry::Query(source, module) => {
                let (file, ..) = File::query(source, module.clone(), "$entry".into());
                let mut expanded = self.expand(&mut [file], Linkage::UncheckedLibrary);
                let query = &mut expanded[0].definition;
                query.name.arity = 0;
                query.clauses[0].head.clear();
                expanded
            }
            Entry::Call(callee, outputs) => {
                let (mut terms, span) = (Terms::default(), Span::default());
                let arguments: Vec<_> = (0..callee.arity).map(|_| terms.fresh(span)).collect();
                let mut clause = Clause::new(span, Separator::None);
                let inputs = arguments.iter().zip(outputs).filter(|(_, is_output)| !**is_output);
                clause.head = inputs.map(|(&argument, _)| argument).collect();
                clause.body.push(Goal::call(callee.clone(), arguments, span));
                let name = PredicateName::new("$entry", "$entry", clause.head.len() as u32);
                let definition =
                    Definition { name, kind: kl1b::Kind::Clauses, span, clauses: vec![clause] };
                self.terms.push(terms);
                vec![Expanded { definition, is_conditional: false, file: self.terms.len() - 1 }]
            }
        }
    }

    /// Gives a predicate its number in the graph.
    fn reach(&mut self, expanded: Expanded) -> usize {
        let Expanded { definition, is_conditional, file } = &expanded;
        let graph = &mut self.lowering.graph;
        let (number, first) = (graph.predicates.len(), graph.parameter_count);
        graph.parameter_count += definition.name.arity as usize;
        graph.predicates.push(Predicate {
            name: definition.name.clone(),
            source: (*file < self.source_count).then_some(*file),
            span: definition.span,
            is_conditional: *is_conditional,
            is_open: false,
            polls: definition.clauses.iter().any(|each| each.separator == Separator::Alternatively),
            parameters: first..graph.parameter_count,
            clauses: 0..0,
            calls: Vec::new(),
        });
        self.numbers.insert(definition.name.clone(), number);
        self.reached.push((number, expanded));
        number
    }

    /// The number of the predicate, if it is written in KL1.
    fn find(&mut self, name: &PredicateName) -> Option<usize> {
        if let Some(&number) = self.numbers.get(name) {
            return Some(number);
        }
        if self.modules.insert(name.module.clone())
            && let Some(source) = self.surroundings.source(&name.module)
        {
            for each in self.expand(&mut [File::read(&source, 0)], Linkage::UncheckedLibrary) {
                if each.definition.name.module == name.module {
                    self.unreached.insert(each.definition.name.clone(), each);
                }
            }
        }
        self.unreached.remove(name).map(|expanded| self.reach(expanded))
    }

    fn callee(&mut self, name: &PredicateName) -> Callee {
        if let Some(number) = self.find(name) {
            return Callee::Predicate(number);
        }
        match self.surroundings.native(name) {
            Some(native) if native.modes.len() == name.arity as usize => {
                Callee::Native { modes: native.modes, halts: native.halts }
            }
            _ => Callee::Native { modes: vec![Mode::Any; name.arity as usize], halts: false },
        }
    }

    fn lower(&mut self, number: usize, Expanded { definition, file, .. }: &Expanded) {
        let mut callees = Vec::new();
        for goal in definition.clauses.iter().flat_map(|clause| &clause.body) {
            if let Action::Call(name, _) = &goal.action {
                callees.push(self.callee(name));
            }
        }
        self.lowering.predicate(&self.terms[*file], number, definition, callees);
        // Whoever gets a predicate as a term may call it.
        for name in std::mem::take(&mut self.lowering.quoted) {
            if let Some(quoted) = self.find(&name) {
                self.lowering.graph.predicates[quoted].is_open = true;
            }
        }
    }
}

/// Opens the predicates that only `--goal`, the embedding API or a call by name can start: those
/// that nothing calls, and all of a cycle that nothing else leads to.
fn open_entries(graph: &mut Graph) {
    let callees = |graph: &Graph, caller: usize| -> Vec<usize> {
        let clauses = &graph.clauses[graph.predicates[caller].clauses.clone()];
        let goals = clauses.iter().flat_map(|clause| &graph.goals[clause.goals.clone()]);
        let number = |callee: &Callee| match *callee {
            Callee::Predicate(number) => Some(number),
            _ => None,
        };
        goals.filter_map(|goal| number(&goal.callee)).collect()
    };
    let callers = |graph: &Graph, callee: usize| -> Vec<usize> {
        let calls = graph.predicates[callee].calls.iter();
        calls.map(|&goal| graph.clauses[graph.goals[goal].clause].predicate).collect()
    };
    // The predicates not yet seen that `start` leads to, which it marks as seen.
    let search = |start: usize, seen: &mut [bool], next: &dyn Fn(usize) -> Vec<usize>| {
        let (mut found, mut stack) = (Vec::new(), vec![start]);
        while let Some(predicate) = stack.pop() {
            if !std::mem::replace(&mut seen[predicate], true) {
                found.push(predicate);
                stack.extend(next(predicate));
            }
        }
        found
    };
    // No search leads to the start of a later one. So from the last start to the first, one that
    // the later ones do not lead to is called only from its own cycle.
    let count = graph.predicates.len();
    let [mut seen, mut covered, mut opened] = [(); 3].map(|()| vec![false; count]);
    let forwards = |predicate| callees(graph, predicate);
    let starts: Vec<usize> =
        (0..count).filter(|&start| !search(start, &mut seen, &forwards).is_empty()).collect();
    for &start in starts.iter().rev() {
        if !search(start, &mut covered, &forwards).is_empty() {
            search(start, &mut opened, &|predicate| callers(graph, predicate));
        }
    }
    for (predicate, opened) in graph.predicates.iter_mut().zip(opened) {
        predicate.is_open |= opened && !predicate.is_conditional;
    }
}

/// Marks what is inside messages such as `print(X)`, unless the program has its own use for them.
fn mark_printed(graph: &mut Graph, surroundings: &dyn Surroundings) {
    let mut prints: Vec<bool> =
        graph.functors.iter().map(|each| surroundings.prints(&each.name, each.arity)).collect();
    for node in graph.clauses.iter().flat_map(|clause| clause.patterns.clone()) {
        if let Kind::Functor(functor) = graph.nodes[node].kind {
            prints[functor] = false;
        }
    }
    for node in 0..graph.nodes.len() {
        let Place::Element { parent, .. } = graph.nodes[node].place else { continue };
        let parent = &graph.nodes[parent];
        let is_in_list = matches!(parent.place, Place::Element { parent: cell, index: 0, .. }
            if graph.nodes[cell].kind == Kind::Cons);
        graph.nodes[node].is_printed = parent.is_printed
            || is_in_list && matches!(parent.kind, Kind::Functor(functor) if prints[functor]);
    }
}
