//! Keeps the strongest of many positive candidates, at less cost for each than a heap.

use crate::sparse::OwnedRows;

#[derive(Default)]
pub struct Strongest {
    /// How many to keep, which is at least one.
    pub limit: usize,
    /// A candidate below this cannot be among them.
    pub floor: f32,
    /// A positive float's bits sort as it does. Below them, the inverted index makes the lower one win a tie.
    keys: Vec<u64>,
}

impl Strongest {
    fn decode(key: u64) -> (u32, f32) {
        (!(key as u32), f32::from_bits((key >> 32) as u32))
    }

    #[inline(always)]
    pub fn offer(&mut self, index: usize, strength: f32) {
        if strength > 0.0 && strength >= self.floor {
            self.keys.push(u64::from(strength.to_bits()) << 32 | u64::from(!(index as u32)));
            if self.keys.len() >= 2 * self.limit + 16 {
                self.cut();
            }
        }
    }

    /// Drops all but the `limit` strongest candidates, and raises the floor to the weakest that is kept.
    #[inline(never)]
    fn cut(&mut self) {
        if self.keys.len() > self.limit {
            let (_, weakest, _) = self.keys.select_nth_unstable_by(self.limit - 1, |a, b| b.cmp(a));
            self.floor = Self::decode(*weakest).1;
            self.keys.truncate(self.limit);
        }
    }

    /// Appends the kept candidates to `out` as one row, the strongest first, and starts afresh. Returns a bound on the
    /// strengths that were left out.
    pub fn drain_into(&mut self, convert: impl Fn(f32) -> f32, out: &mut OwnedRows) -> f32 {
        self.cut();
        self.keys.sort_unstable_by(|a, b| b.cmp(a));
        for (index, strength) in self.keys.drain(..).map(Self::decode) {
            out.push(index, convert(strength));
        }
        out.end_row();
        std::mem::take(&mut self.floor)
    }
}
