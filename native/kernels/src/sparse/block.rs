//! The byte form of a block: the ratings of some consecutive users, as one array of 32-bit words.
//!
//! A block in memory has this form too, so it can go to a file or to another machine as it is. It does not say which
//! users it has: a list of blocks numbers them in order, so adding a user leaves the later blocks unchanged.
//!
//! ```text
//! words        section
//! 6            header: TAG, users, rows, entries, flags, 0
//! rows + 1     offsets
//! rows         with BY_ITEM: each row's item, ascending
//! entries      entries, packed with PACKED
//! entries      with FLOATS: ratings, as f32
//! 0 or 1       padding to an even count of words
//! 2 · entries  with TIMES: times, as f64
//! ```
//!
//! A block by user has a row for each user, whose columns are items. A block by item has a row only for each item that
//! its users rated, and its columns are those users, counted from the block's first. `src/recommender/data/block.ts`
//! reads and writes the same form.
//!
//! An entry is a column's index. A packed entry has that index in its upper 24 bits, and the rating in its low byte.

use super::SparseRows;
use crate::wire::Decode;
use crate::{Result, poll_pager, require};

const TAG: u32 = u32::from_le_bytes(*b"RLB1");
const HEADER_WORDS: usize = 6;

const PACKED: u32 = 1;
const FLOATS: u32 = 2;
const TIMES: u32 = 4;
const BY_ITEM: u32 = 8;

/// What a block's header says.
#[derive(Clone, Copy)]
pub struct Shape {
    pub users: usize,
    pub rows: usize,
    pub entries: usize,
    pub is_packed: bool,
    pub has_floats: bool,
    pub has_times: bool,
    pub is_by_item: bool,
}

impl Shape {
    /// The shape of a block by user with these rows.
    pub fn by_user(rows: SparseRows) -> Self {
        Shape {
            users: rows.rows(),
            rows: rows.rows(),
            entries: rows.all().len(),
            is_packed: rows.is_packed,
            has_floats: rows.ratings.is_some(),
            has_times: rows.times.is_some(),
            is_by_item: false,
        }
    }

    /// The words of the header, offsets, items, entries, ratings, padding and times.
    fn section_lengths(self) -> [usize; 7] {
        let items = self.rows * usize::from(self.is_by_item);
        let ratings = self.entries * usize::from(self.has_floats);
        let padding = (self.rows + 1 + items + self.entries + ratings) % 2;
        let times = 2 * self.entries * usize::from(self.has_times);
        [HEADER_WORDS, self.rows + 1, items, self.entries, ratings, padding, times]
    }
}

/// The sections of a block that is being written. A section that its shape lacks is empty.
pub struct Sections<'a> {
    pub offsets: &'a mut [u32],
    pub items: &'a mut [u32],
    pub entries: &'a mut [u32],
    pub ratings: &'a mut [f32],
    /// Each time's two words. A vector of words need not be aligned for f64.
    pub times: &'a mut [[u32; 2]],
}

/// Makes a block of that shape, whose zeroed sections `fill` writes.
pub fn write(shape: Shape, fill: impl FnOnce(Sections) -> Result<()>) -> Result<Vec<u32>> {
    require!(u32::try_from(shape.entries).is_ok(), "a block holds at most 4 billion ratings");
    let lengths = shape.section_lengths();
    let mut words = vec![0; lengths.iter().sum()];
    let mut rest = &mut words[..];
    let [header, offsets, items, entries, ratings, _, times] =
        lengths.map(|length| rest.split_off_mut(..length).expect("the sections add up"));
    let flags =
        [(shape.is_packed, PACKED), (shape.has_floats, FLOATS), (shape.has_times, TIMES), (shape.is_by_item, BY_ITEM)];
    let flags = flags.iter().map(|&(is_set, flag)| u32::from(is_set) * flag).sum();
    header.copy_from_slice(&[TAG, shape.users as u32, shape.rows as u32, shape.entries as u32, flags, 0]);
    let (ratings, times) = (bytemuck::cast_slice_mut(ratings), times.as_chunks_mut().0);
    fill(Sections { offsets, items, entries, ratings, times })?;
    Ok(words)
}

/// A block by user with a copy of the rows.
pub fn from_rows(rows: SparseRows) -> Result<Vec<u32>> {
    let all = rows.all();
    write(Shape::by_user(rows), |out| {
        out.offsets.iter_mut().zip(rows.offsets).for_each(|(out, offset)| *out = offset - all.start as u32);
        out.entries.copy_from_slice(&rows.entries[all.clone()]);
        rows.ratings.inspect(|ratings| out.ratings.copy_from_slice(&ratings[all.clone()]));
        rows.times.inspect(|times| out.times.copy_from_slice(bytemuck::cast_slice(&times[all.clone()])));
        Ok(())
    })
}

/// A view of a block's words.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub shape: Shape,
    pub rows: SparseRows<'a>,
    /// Each row's item, if the block is by item.
    pub items: &'a [u32],
    /// The count of the users in the blocks before this one.
    pub first_user: usize,
}

impl<'a> Block<'a> {
    /// Reads only the header, so it takes the same time for a block of any size.
    pub fn open(words: &'a [u32]) -> Result<Self> {
        require!(words.len() >= HEADER_WORDS && words[0] == TAG, "this is not a block of ratings");
        let has = |flag: u32| words[4] & flag != 0;
        let shape = Shape {
            users: words[1] as usize,
            rows: words[2] as usize,
            entries: words[3] as usize,
            is_packed: has(PACKED),
            has_floats: has(FLOATS),
            has_times: has(TIMES),
            is_by_item: has(BY_ITEM),
        };
        let lengths = shape.section_lengths();
        require!(lengths.iter().sum::<usize>() == words.len(), "a block's length does not match its header");
        let mut rest = words;
        let [_, offsets, items, entries, ratings, _, times] =
            lengths.map(|length| rest.split_off(..length).expect("the sections add up"));
        let times = bytemuck::try_cast_slice(times).ok().filter(|_| shape.has_times);
        require!(times.is_some() == shape.has_times, "a block with times must start on a multiple of eight bytes");
        let ratings = shape.has_floats.then(|| bytemuck::cast_slice(ratings));
        let rows = SparseRows { offsets, entries, is_packed: shape.is_packed, levels: None, ratings, times };
        Ok(Block { shape, rows, items, first_user: 0 })
    }
}

/// The blocks of all users, in order, as a request has them.
#[derive(Decode)]
pub struct BlockList<'a> {
    pub blocks: Vec<&'a [u32]>,
    /// For the blocks that are packed, the value of each of the 256 rating bytes. Without it, a byte counts half stars.
    pub levels: Option<&'a [f32]>,
}

impl<'a> BlockList<'a> {
    pub fn open(&self) -> Result<Vec<Block<'a>>> {
        require!(self.levels.is_none_or(|levels| levels.len() == 256), "each packed rating needs a level");
        let mut users = 0;
        let open = |words: &&'a [u32]| {
            poll_pager();
            let mut block = Block::open(words)?;
            block.rows.levels = self.levels;
            block.first_user = users;
            users += block.shape.users;
            Ok(block)
        };
        self.blocks.iter().map(open).collect()
    }
}

/// The rows of the block by user that holds a user, and the user's row among them.
#[inline]
pub fn locate_user<'a>(blocks: &[Block<'a>], user: usize) -> (SparseRows<'a>, usize) {
    let block = &blocks[blocks.partition_point(|block| block.first_user <= user) - 1];
    (block.rows, user - block.first_user)
}
