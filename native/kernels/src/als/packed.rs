//! Σ w·y yᵀ where a row of factors fits one vector.
//!
//! A tile spends a vector on each row of the matrix, so at rank 10 it computes 160 products for the 55 that count.
//! Here each lane owns one factor, and meets another partner in each of a few permutations of the row. Four
//! vectors then hold the whole lower triangle.

use super::Factors;
use super::equations::Terms;
use crate::simd::{Simd, prefetch};

const LANES: usize = 16;
/// Enough for the 136 products of 16 factors.
const MOST_VECTORS: usize = 9;
/// Above the diagonal, where nothing is read.
const NOWHERE: usize = 1;

pub struct Packing {
    /// For each lane, the factor that it owns.
    owners: [u32; LANES],
    /// For each vector and lane, the factor that the owner is multiplied by.
    partners: Vec<[u32; LANES]>,
    /// Where each of those products belongs in the system.
    places: Vec<[usize; LANES]>,
}

impl Packing {
    /// The packing with the fewest vectors.
    pub fn new(width: usize) -> Self {
        (1..=MOST_VECTORS).find_map(|vectors| Self::within(vectors, width)).expect("a row fits one vector")
    }

    /// Gives each product to whichever of its two factors has more slots left.
    fn within(vectors: usize, width: usize) -> Option<Self> {
        let owners = std::array::from_fn(|lane| (lane % width) as u32);
        let mut packing =
            Packing { owners, partners: vec![[0; LANES]; vectors], places: vec![[NOWHERE; LANES]; vectors] };
        let mut free = vec![Vec::new(); width];
        (0..vectors * LANES).for_each(|slot| free[slot % LANES % width].push(slot));
        // Each pair once, going round the circle of factors. Those with the fewest slots choose first.
        let circle = (0..width * (width + 1) / 2).map(|pair| (pair % width, (pair + pair / width) % width));
        let mut pairs: Vec<_> = circle.collect();
        pairs.sort_by_key(|&(a, b)| (a != b, free[a].len() + free[b].len()));
        for (a, b) in pairs {
            let (owner, partner) = if free[a].len() >= free[b].len() { (a, b) } else { (b, a) };
            let slot = free[owner].pop()?;
            packing.partners[slot / LANES][slot % LANES] = partner as u32;
            packing.places[slot / LANES][slot % LANES] = a.max(b) * LANES + a.min(b);
        }
        Some(packing)
    }

    /// Sums some ratings into `system`, which they replace unless `add`.
    #[inline(always)]
    pub fn sum<S: Simd, const WEIGHTED: bool>(
        &self,
        simd: S,
        fixed: Factors,
        terms: Terms,
        add: bool,
        system: &mut [f32],
    ) {
        macro_rules! of_size {
            ($($vectors:literal)+) => {
                match self.partners.len() {
                    $($vectors if S::LANES == LANES => self.sum_in::<S, $vectors, WEIGHTED>(simd, fixed, terms, add, system),)+
                    _ => unreachable!("a packing has few vectors, of 16 lanes"),
                }
            };
        }
        of_size!(1 2 3 4 5 6 7 8 9);
    }

    #[inline(always)]
    fn sum_in<S: Simd, const VECTORS: usize, const WEIGHTED: bool>(
        &self,
        simd: S,
        fixed: Factors,
        terms: Terms,
        add: bool,
        system: &mut [f32],
    ) {
        let (owners, partners): (_, [_; VECTORS]) = (self.owners, std::array::from_fn(|vector| self.partners[vector]));
        let (rows, count) = (fixed.values.as_chunks::<LANES>().0, terms.indices.len());
        let ahead = &terms.ahead[..count];
        let weights = &terms.weights[..count];
        let targets = &terms.targets[..count];
        let mut sums = [simd.splat(0.0); VECTORS];
        let mut right = simd.splat(0.0);
        for at in 0..count {
            prefetch(rows, ahead[at] as usize);
            let y = simd.load(&rows[terms.indices[at] as usize]);
            right = simd.mul_add(simd.splat(targets[at]), y, right);
            let mut own = simd.permute(y, &owners);
            if WEIGHTED {
                own = simd.mul(own, simd.splat(weights[at]));
            }
            for vector in 0..VECTORS {
                sums[vector] = simd.mul_add(own, simd.permute(y, &partners[vector]), sums[vector]);
            }
        }
        let (matrix, right_side) = system.split_first_chunk_mut::<{ LANES * LANES }>().expect("a whole system");
        if !add {
            matrix.fill(0.0);
        }
        let products = sums;
        for (&place, product) in self.places.as_flattened().iter().zip(bytemuck::cast_slice::<_, f32>(&products)) {
            matrix[place % (LANES * LANES)] += product;
        }
        simd.put(right, add, right_side);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_packs_within_a_vector_of_the_least() {
        for width in 1..=LANES {
            let vectors = (1..=MOST_VECTORS).find(|&vectors| Packing::within(vectors, width).is_some());
            let least = (width * (width + 1) / 2).div_ceil(LANES);
            assert!(vectors.is_some_and(|vectors| vectors <= least + 1), "width {width} takes {vectors:?}");
        }
    }
}
