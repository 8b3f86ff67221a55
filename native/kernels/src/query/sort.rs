//! A parallel sort: each task orders a run, then each merges what all runs hold between two splitters.
//! A record is its keys, turned so that they compare as plain words, then its row number. No two are equal.

use crate::values::Chunk;
use crate::wire::Decode;

#[derive(Clone, Copy, Debug, Decode)]
pub struct Direction {
    pub descending: bool,
    /// Absent for a key that has no nulls.
    pub nulls_first: Option<bool>,
}

pub fn record_width(directions: &[Direction]) -> usize {
    1 + directions.iter().map(|direction| 1 + usize::from(direction.nulls_first.is_some())).sum::<usize>()
}

/// Each record beside its first word, so that most comparisons follow no pointer.
fn keyed<'a>(runs: &[&'a [i64]], width: usize) -> Vec<(i64, &'a [i64])> {
    runs.iter().flat_map(|run| run.chunks_exact(width)).map(|record| (record[0], record)).collect()
}

/// The first `most` records of some rows.
pub fn sort_run(keys: &[Chunk], directions: &[Direction], first_row: usize, most: usize) -> Vec<i64> {
    let (width, length) = (record_width(directions), keys[0].values.len());
    let mut records = vec![0; width * length];
    let mut at = 0;
    for (key, direction) in keys.iter().zip(directions) {
        at += usize::from(direction.nulls_first.is_some());
        for (row, (record, word)) in records.chunks_exact_mut(width).zip(key.values.to_ints()).enumerate() {
            if let Some(nulls_first) = direction.nulls_first {
                record[at - 1] = i64::from(key.is_valid(row) == nulls_first);
            }
            record[at] = if key.is_valid(row) { word ^ -i64::from(direction.descending) } else { 0 };
        }
        at += 1;
    }
    records.chunks_exact_mut(width).zip(first_row..).for_each(|(record, row)| record[at] = row as i64);
    let mut order = keyed(&[&records], width);
    if most < length {
        order.select_nth_unstable(most);
        order.truncate(most);
    }
    order.sort_unstable();
    order.iter().flat_map(|(_, record)| record.iter().copied()).collect()
}

/// For each run, the `parts + 1` words at which it is cut, so that the parts are about equal and in order.
pub fn split_runs(runs: &[&[i64]], width: usize, parts: usize) -> Vec<Vec<usize>> {
    let step = (runs.iter().map(|run| run.len() / width).sum::<usize>() / (64 * parts)).max(1);
    let mut samples: Vec<&[i64]> = runs.iter().flat_map(|run| run.chunks_exact(width)).step_by(step).collect();
    samples.sort_unstable();
    let cut = |run: &[i64], part: usize| {
        let Some(splitter) = samples.get(part * samples.len() / parts).filter(|_| part > 0) else {
            return if part == 0 { 0 } else { run.len() };
        };
        let mut low = 0;
        let mut high = run.len() / width;
        while low < high {
            let middle = low.midpoint(high);
            if &run[middle * width..][..width] < *splitter { low = middle + 1 } else { high = middle }
        }
        low * width
    };
    runs.iter().map(|run| (0..=parts).map(|part| cut(run, part)).collect()).collect()
}

/// The row numbers of sorted runs, in order.
pub fn merge_runs(runs: &[&[i64]], width: usize) -> Vec<u32> {
    let mut order = keyed(runs, width);
    order.sort();
    order.iter().map(|(_, record)| record[width - 1] as u32).collect()
}
