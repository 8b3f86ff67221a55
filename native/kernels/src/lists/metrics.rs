//! Ranking metrics: how well lists find held-out pairs, by Spark's definitions.

use crate::sparse::SparseRows;
use crate::wire::Encode;

/// Sums over the users who have relevant items.
#[derive(Encode)]
pub struct RankingSums {
    pub users: f64,
    /// Of precision, recall, average precision, NDCG, having a hit, and 1 over the rank of the first hit.
    pub scores: Vec<f64>,
    /// Of the squares of the same.
    pub squares: Vec<f64>,
}

/// `relevant` has distinct columns in each row; `items` maps them to the indices that the lists use. Both have a row
/// for each user, and a list has at most `k` entries.
pub fn ranking_sums(lists: SparseRows, relevant: SparseRows, items: &[u32], k: usize) -> RankingSums {
    let gain = |place: usize| 1.0 / (place as f64 + 2.0).log2();
    let mut sums = RankingSums { users: 0.0, scores: vec![0.0; 6], squares: vec![0.0; 6] };
    let mut wanted = Vec::new();
    for user in (0..lists.rows()).filter(|&user| !relevant.span(user).is_empty()) {
        wanted.clear();
        wanted.extend(relevant.span(user).map(|entry| items[relevant.index(entry) as usize]));
        wanted.sort_unstable();
        let mut hits = 0.0;
        let mut precisions = 0.0;
        let mut gains = 0.0;
        let mut reciprocal_rank = 0.0;
        for (place, entry) in lists.span(user).enumerate() {
            if wanted.binary_search(&lists.index(entry)).is_ok() {
                hits += 1.0;
                precisions += hits / (place + 1) as f64;
                gains += gain(place);
                reciprocal_rank = f64::max(reciprocal_rank, 1.0 / (place + 1) as f64);
            }
        }
        let reachable = wanted.len().min(k);
        let ideal: f64 = (0..reachable).map(gain).sum();
        let (precision, recall) = (hits / k as f64, hits / wanted.len() as f64);
        let scores = [precision, recall, precisions / reachable as f64, gains / ideal, hits.min(1.0), reciprocal_rank];
        sums.users += 1.0;
        for (index, score) in scores.into_iter().enumerate() {
            sums.scores[index] += score;
            sums.squares[index] += score * score;
        }
    }
    sums
}

/// The count of the entries of `rows` that the same row of `others` has too.
///
/// `columns` maps the columns of `rows` to those of `others`.
pub fn count_shared_entries(rows: SparseRows, others: SparseRows, columns: &[u32]) -> usize {
    let mut flagged = Vec::new();
    let mut shared = 0;
    for row in (0..rows.rows()).filter(|&row| !rows.span(row).is_empty()) {
        flagged.clear();
        flagged.extend(rows.span(row).map(|entry| (columns[rows.index(entry) as usize], false)));
        flagged.sort_unstable();
        for entry in others.span(row) {
            if let Ok(place) = flagged.binary_search_by_key(&others.index(entry), |&(column, _)| column) {
                flagged[place].1 = true;
            }
        }
        shared += flagged.iter().filter(|&&(_, is_shared)| is_shared).count();
    }
    shared
}
