//! The two ends of the shuffle from batches of ratings to blocks.
//!
//! 1. [`route`] cuts a batch into a part for each partition, by the users' keys.
//! 2. [`lay_out`] sorts the parts that a partition has received by user, and cuts them into blocks.
//!
//! Both keep the rows' order, so a user's ratings have the order of the input, as on one machine.

use crate::sparse::block;
use crate::sparse::deal::are_half_stars;
use crate::sparse::ids::Side;
use crate::sparse::{HALF_STAR, PACKED_COLUMNS, SparseRows};
use crate::values::{BLOCK, Values, blocks};
use crate::wire::Decode;
use crate::{Result, require, vectorised};

/// A block of users with few ratings each ends here, so that its factors still fit the cache.
const MOST_BLOCK_USERS: usize = 1 << 16;

/// The rows of each partition. Partition `p + 1` starts at the key `bounds[p]`, so there is one more than `bounds` has.
pub fn route(keys: Values, bounds: &[i64]) -> Result<Vec<Vec<u32>>> {
    require!(bounds.is_sorted(), "the bounds must ascend");
    let mut parts = vec![Vec::new(); bounds.len() + 1];
    for block in blocks(keys.len()) {
        for (row, key) in block.clone().zip(keys.words(block, false)) {
            parts[bounds.partition_point(|&bound| bound <= key)].push(row as u32);
        }
    }
    Ok(parts)
}

/// The ratings that one batch has sent to a partition.
#[derive(Clone, Copy, Decode)]
pub struct RoutedPart<'a> {
    /// The lookup must give each id its row within the partition.
    pub users: Side<'a>,
    /// The items' numbers.
    pub items: Values<'a>,
    pub ratings: Option<Values<'a>>,
}

/// Where each user's row starts, and then where the last ends.
fn count_offsets(parts: &[RoutedPart], user_count: usize) -> Result<Vec<u32>> {
    require!(parts.iter().map(|part| part.items.len()).sum::<usize>() < 1 << 32, "a partition has over 2^32 ratings");
    let (mut offsets, mut users) = (vec![0; user_count + 1], [0; BLOCK]);
    for part in parts {
        for block in blocks(part.items.len()) {
            let users = &mut users[..block.len()];
            part.users.lookup.find(part.users.ids, block.start, users);
            users.iter().for_each(|&user| offsets[user as usize + 1] += 1);
        }
    }
    (0..user_count).for_each(|user| offsets[user + 1] += offsets[user]);
    Ok(offsets)
}

/// Returns blocks by user, of about `block_ratings` ratings, with a row for each of the `user_count` users.
pub fn lay_out(
    parts: &[RoutedPart],
    user_count: usize,
    item_count: usize,
    block_ratings: usize,
) -> Result<Vec<Vec<u32>>> {
    let offsets = count_offsets(parts, user_count)?;
    let has_ratings = parts.iter().any(|part| part.ratings.is_some());
    let is_packed = has_ratings
        && item_count <= PACKED_COLUMNS
        && parts.iter().all(|part| part.ratings.is_some_and(are_half_stars));
    let mut entries = vec![0; offsets[user_count] as usize];
    let mut floats = (has_ratings && !is_packed).then(|| vec![0.0; entries.len()]);
    let mut next = offsets.clone();
    let (mut users, mut items, mut ratings) = ([0; BLOCK], [0; BLOCK], [0.0; BLOCK]);
    for part in parts {
        for block in blocks(part.items.len()) {
            let (users, items) = (&mut users[..block.len()], &mut items[..block.len()]);
            part.users.lookup.find(part.users.ids, block.start, users);
            items.iter_mut().zip(part.items.words(block.clone(), false)).for_each(|(item, word)| *item = word as u32);
            require!(
                items.iter().all(|&item| (item as usize) < item_count),
                "an item is not among those that were listed"
            );
            part.ratings.inspect(|values| values.read_singles(block.start, &mut ratings[..block.len()]));
            if is_packed {
                vectorised!(|_| for (item, rating) in items.iter_mut().zip(&ratings) {
                    *item = *item << 8 | (rating / HALF_STAR) as i32 as u32;
                });
            }
            for ((&user, &entry), &rating) in users.iter().zip(&*items).zip(&ratings) {
                let position = next[user as usize] as usize;
                next[user as usize] += 1;
                entries[position] = entry;
                floats.iter_mut().for_each(|floats| floats[position] = rating);
            }
        }
    }
    let rows = SparseRows {
        offsets: &offsets,
        entries: &entries,
        is_packed,
        levels: None,
        ratings: floats.as_deref(),
        times: None,
    };
    let (mut cut, mut first) = (Vec::new(), 0);
    for end in 1..=user_count {
        let is_full = (offsets[end] - offsets[first]) as usize >= block_ratings || end - first == MOST_BLOCK_USERS;
        if is_full || end == user_count {
            cut.push(block::from_rows(rows.slice(first..end))?);
            first = end;
        }
    }
    Ok(cut)
}
