//! Which exports the summaries of one snapshot show to be garbage.
//!
//! A message that was in transit is in no summary, but its weight is missed: an export that has given
//! out more than the imports hold is a root. A zero access has no weight to miss, so while any was in
//! transit, each import that has sent one is a root.

use serde::{Deserialize, Serialize};

use super::summary::{Holding, Summary};

/// What one cluster is told of a snapshot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Verdict {
    /// Its export entries that nothing will use again.
    pub garbage: Vec<u32>,
    /// Whether it holds an import of an entry that is garbage.
    pub has_garbage_imports: bool,
    /// The most cells that any cluster has visited, by which the next snapshot is put off.
    pub most_cells: u64,
}

/// A cluster and a vertex of its summary.
type Vertex = (usize, usize);

fn target(summaries: &[Summary], import: &Holding) -> Option<Vertex> {
    let node = import.node as usize;
    Some((node, summaries.get(node)?.export(import.access.entry)?))
}

fn roots(summaries: &[Summary]) -> Vec<Vertex> {
    let zero_accesses_in_transit =
        summaries.iter().fold(0_u64, |sum, summary| sum.wrapping_add(summary.zero_accesses));
    let mut weights_in_transit: Vec<Vec<i128>> = summaries
        .iter()
        .map(|summary| summary.exports.iter().map(|export| export.weight.into()).collect())
        .collect();
    let mut roots = Vec::new();
    for import in summaries.iter().flat_map(|summary| &summary.imports) {
        let Some((node, vertex)) = target(summaries, import) else { continue };
        weights_in_transit[node][vertex] -= i128::from(import.access.weight);
        if import.is_rooted || import.has_zero_access && zero_accesses_in_transit != 0 {
            roots.push((node, vertex));
        }
    }
    for (node, weights) in weights_in_transit.iter().enumerate() {
        let travelling = (0..weights.len()).filter(|&vertex| weights[vertex] != 0);
        roots.extend(travelling.map(|vertex| (node, vertex)));
    }
    roots
}

/// The verdict for each cluster, from the well-formed summary of each.
pub(super) fn judge(summaries: &[Summary]) -> Vec<Verdict> {
    let mut is_live: Vec<Vec<bool>> =
        summaries.iter().map(|summary| vec![false; summary.vertices()]).collect();
    let mut pending = roots(summaries);
    while let Some((node, vertex)) = pending.pop() {
        if !std::mem::replace(&mut is_live[node][vertex], true) {
            let summary = &summaries[node];
            pending.extend(summary.successors(vertex).map(|next| (node, next)));
            pending.extend(summary.import(vertex).and_then(|import| target(summaries, import)));
        }
    }
    let most_cells = summaries.iter().map(|summary| summary.cells).max().unwrap_or(0);
    let is_garbage = |(node, vertex): Vertex| !is_live[node][vertex];
    let verdict = |(node, summary): (usize, &Summary)| Verdict {
        garbage: (0..summary.exports.len())
            .filter(|&vertex| is_garbage((node, vertex)))
            .map(|vertex| summary.exports[vertex].entry)
            .collect(),
        has_garbage_imports: summary
            .imports
            .iter()
            .any(|import| target(summaries, import).is_some_and(is_garbage)),
        most_cells,
    };
    summaries.iter().enumerate().map(verdict).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::message::Access;

    const ACCESS: Access = Access { entry: 5, weight: 1 };

    /// Two clusters, each with an export that leads to its import of the other's.
    fn cycle() -> [Summary; 2] {
        [1, 0].map(|node| {
            let import = Holding { node, access: ACCESS, is_rooted: false, has_zero_access: false };
            let (exports, imports) = (vec![ACCESS], vec![import]);
            Summary { exports, imports, edges: vec![(0, 1)], ..Summary::default() }
        })
    }

    fn garbage(summaries: &[Summary]) -> Vec<u32> {
        judge(summaries).into_iter().flat_map(|verdict| verdict.garbage).collect()
    }

    #[test]
    fn a_zero_access_keeps_a_cycle_only_while_it_is_in_transit() {
        let mut summaries = cycle();
        (summaries[0].imports[0].has_zero_access, summaries[0].zero_accesses) = (true, 1);
        assert!(garbage(&summaries).is_empty());
        summaries[1].zero_accesses = 1_u64.wrapping_neg();
        assert_eq!(garbage(&summaries), [5, 5]);
    }

    #[test]
    fn a_summary_from_a_packet_leads_nowhere_outside_the_graph() {
        let mut summaries = cycle();
        summaries[0].imports[0].node = 9;
        assert!(garbage(&summaries).is_empty());
        assert!(summaries[0].is_well_formed());
        summaries[0].edges.push((1, 2));
        summaries[1].junctions = u32::MAX;
        assert!(!summaries.iter().any(Summary::is_well_formed));
    }
}
