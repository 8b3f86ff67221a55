//! Gathers values into lists, which are stored as their JSON.

use crate::dictionary::OwnedStrings;
use crate::text::write::OutputColumn;
use crate::values::Chunk;
use crate::{Result, Stop};

/// For each run of rows with equal keys: its first row, and the list of its values.
pub fn collect_runs(keys: &[Chunk], values: &OutputColumn, stop: Stop) -> Result<(Vec<u32>, OwnedStrings)> {
    let length = values.chunk.values.len();
    let key_at = |key: &Chunk, row| key.is_valid(row).then(|| key.values.int(row));
    let mut firsts = Vec::new();
    let mut lists = OwnedStrings::default();
    let mut list = Vec::new();
    for row in 0..length {
        stop.check()?;
        firsts.extend(list.is_empty().then_some(row as u32));
        list.push(if list.is_empty() { b'[' } else { b',' });
        values.write_json(&mut list, row);
        if row + 1 == length || keys.iter().any(|key| key_at(key, row) != key_at(key, row + 1)) {
            list.push(b']');
            lists.push(&list)?;
            list.clear();
        }
    }
    Ok((firsts, lists))
}
