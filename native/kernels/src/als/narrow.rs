//! Σ w·y yᵀ and Σ t·y where a row of factors is one cache line, and two vectors of eight.
//!
//! The sums are taken straight from the fixed rows, since a copy would cost as much as they do. A vector for each row
//! of the matrix would spend half its lanes above the diagonal, and need more registers than there are. So a triangle
//! is covered by products of the factors with turned copies of themselves.

use super::Factors;
use super::equations::Terms;
use crate::simd::{Simd, prefetch, prefetch_to};

pub const STRIDE: usize = 16;
const LANES: usize = 8;
/// The row of a system that holds its right-hand side.
const RIGHT: usize = STRIDE;

/// Ways to move the lanes within each half of a vector.
const TURN_ONE: [u32; LANES] = [1, 2, 3, 0, 1, 2, 3, 0];
const TURN_TWO: [u32; LANES] = [2, 3, 0, 1, 2, 3, 0, 1];
const TURN_SECOND_HALF: [u32; LANES] = [0, 1, 2, 3, 1, 2, 3, 0];

/// Whether these are narrow rows, and few enough to stay in the caches.
pub fn is_cached(fixed: Factors) -> bool {
    fixed.stride == STRIDE && size_of_val(fixed.values) <= 4 << 20
}

/// Where sums go. They replace what is there unless `add`.
struct System<'a> {
    values: &'a mut [f32; (STRIDE + 1) * STRIDE],
    add: bool,
}

impl System<'_> {
    /// `factors_of` gives the two factors whose product a lane holds, unless another lane has the same.
    #[inline(always)]
    fn scatter<S: Simd>(&mut self, simd: S, sums: S::Vector, factors_of: impl Fn(usize) -> Option<(usize, usize)>) {
        let mut lanes = [0.0; 16];
        simd.store(sums, &mut lanes);
        for lane in 0..LANES {
            let Some((a, b)) = factors_of(lane) else { continue };
            let value = &mut self.values[a.max(b) * STRIDE + a.min(b)];
            *value = if self.add { *value + lanes[lane] } else { lanes[lane] };
        }
    }

    #[inline(always)]
    fn put<S: Simd>(&mut self, simd: S, sums: S::Vector, row: usize, column: usize) {
        simd.put(sums, self.add, &mut self.values[row * STRIDE + column..]);
    }
}

#[inline(always)]
fn weighed<S: Simd, const WEIGHTED: bool>(simd: S, vector: S::Vector, weight: f32) -> S::Vector {
    if WEIGHTED { simd.mul(vector, simd.splat(weight)) } else { vector }
}

/// The 36 products of eight factors in five vectors, and then their part of the right-hand side.
struct Triangle<S: Simd>([S::Vector; 6]);

impl<S: Simd> Triangle<S> {
    /// Gives the eight factors times the weight.
    #[inline(always)]
    fn add<const WEIGHTED: bool>(&mut self, simd: S, y: &[f32], weight: f32, target: f32) -> S::Vector {
        let sums = &mut self.0;
        let all = simd.load(y);
        let own = weighed::<S, WEIGHTED>(simd, all, weight);
        sums[0] = simd.mul_add(own, all, sums[0]);
        sums[1] = simd.mul_add(own, simd.shuffle_fours(all, TURN_ONE), sums[1]);
        sums[2] = simd.mul_add(own, simd.shuffle_fours(all, TURN_TWO), sums[2]);
        let low = weighed::<S, WEIGHTED>(simd, simd.shuffle_fours(simd.repeat_four(y), TURN_SECOND_HALF), weight);
        let high = simd.repeat_four(&y[4..]);
        sums[3] = simd.mul_add(low, high, sums[3]);
        sums[4] = simd.mul_add(low, simd.shuffle_fours(high, TURN_TWO), sums[4]);
        sums[5] = simd.mul_add(simd.splat(target), all, sums[5]);
        own
    }

    #[inline(always)]
    fn store(self, simd: S, first: usize, system: &mut System) {
        let turned = |lane: usize, by: [u32; LANES]| first + lane / 4 * 4 + by[lane] as usize;
        let low = |lane: usize| first + TURN_SECOND_HALF[lane] as usize;
        system.scatter(simd, self.0[0], |lane| Some((first + lane, first + lane)));
        system.scatter(simd, self.0[1], |lane| Some((first + lane, turned(lane, TURN_ONE))));
        system.scatter(simd, self.0[2], |lane| (lane % 4 < 2).then(|| (first + lane, turned(lane, TURN_TWO))));
        system.scatter(simd, self.0[3], |lane| Some((low(lane), first + 4 + lane % 4)));
        system.scatter(simd, self.0[4], |lane| Some((low(lane), first + 4 + TURN_TWO[lane] as usize)));
        system.put(simd, self.0[5], RIGHT, first);
    }
}

/// The ten products of four factors and their part of the right-hand side, in two vectors.
struct Corner<S: Simd>([S::Vector; 2]);

impl<S: Simd> Corner<S> {
    #[inline(always)]
    fn add<const WEIGHTED: bool>(&mut self, simd: S, y: &[f32], weight: f32, target: f32) {
        let twice = simd.repeat_four(y);
        let near = weighed::<S, WEIGHTED>(simd, simd.shuffle_fours(twice, TURN_SECOND_HALF), weight);
        let far = weighed::<S, WEIGHTED>(simd, simd.shuffle_fours(twice, TURN_TWO), weight);
        self.0[0] = simd.mul_add(twice, near, self.0[0]);
        self.0[1] = simd.mul_add(twice, simd.join_halves(far, simd.splat(target)), self.0[1]);
    }

    #[inline(always)]
    fn store(self, simd: S, first: usize, system: &mut System) {
        system.scatter(simd, self.0[0], |lane| Some((first + lane % 4, first + TURN_SECOND_HALF[lane] as usize)));
        system.scatter(simd, self.0[1], |lane| match lane {
            0 | 1 => Some((first + lane, first + lane + 2)),
            2 | 3 => None,
            _ => Some((first + lane % 4, RIGHT)),
        });
    }
}

/// Two factors that follow the first eight: all their products and their part of the right-hand side, in three vectors.
struct Pair<S: Simd>([S::Vector; 3]);

impl<S: Simd> Pair<S> {
    /// `first` is the first eight factors times the weight.
    #[inline(always)]
    fn add<const WEIGHTED: bool>(&mut self, simd: S, first: S::Vector, y: &[f32], weight: f32, target: f32) {
        let pair = simd.repeat_two(y);
        let partners = weighed::<S, WEIGHTED>(simd, simd.shuffle_fours(pair, [0, 1, 1, 0, 0, 1, 1, 0]), weight);
        self.0[0] = simd.mul_add(first, pair, self.0[0]);
        self.0[1] = simd.mul_add(first, simd.shuffle_fours(pair, [1, 0, 1, 0, 1, 0, 1, 0]), self.0[1]);
        self.0[2] = simd.mul_add(pair, simd.join_halves(partners, simd.splat(target)), self.0[2]);
    }

    #[inline(always)]
    fn store(self, simd: S, system: &mut System) {
        system.scatter(simd, self.0[0], |lane| Some((lane, LANES + lane % 2)));
        system.scatter(simd, self.0[1], |lane| Some((lane, LANES + 1 - lane % 2)));
        system.scatter(simd, self.0[2], |lane| match lane {
            0 | 1 => Some((LANES + lane, LANES + lane)),
            2 => Some((LANES, LANES + 1)),
            4 | 5 => Some((LANES + lane % 2, RIGHT)),
            _ => None,
        });
    }
}

/// Sums some ratings into `system`, which they replace unless `add`.
#[inline(always)]
pub fn sum<S: Simd, const WEIGHTED: bool>(
    simd: S,
    fixed: Factors,
    width: usize,
    terms: Terms,
    add: bool,
    system: &mut [f32],
) {
    let rows = fixed.values.as_chunks::<STRIDE>().0;
    if rows.is_empty() {
        return system.fill(0.0);
    }
    let system = &mut System { values: system.first_chunk_mut().expect("a whole system"), add };
    match (width, is_cached(fixed)) {
        _ if S::LANES != LANES => unreachable!("a narrow row is two vectors of eight factors"),
        (..=4, _) => sum_corner::<S, WEIGHTED>(simd, rows, terms, system),
        (5..=8, false) => sum_in::<S, 0, WEIGHTED, false>(simd, rows, terms, system),
        (5..=8, true) => sum_in::<S, 0, WEIGHTED, true>(simd, rows, terms, system),
        (9..=10, false) => sum_in::<S, 2, WEIGHTED, false>(simd, rows, terms, system),
        (9..=10, true) => sum_in::<S, 2, WEIGHTED, true>(simd, rows, terms, system),
        (11..=12, false) => sum_in::<S, 4, WEIGHTED, false>(simd, rows, terms, system),
        (11..=12, true) => sum_in::<S, 4, WEIGHTED, true>(simd, rows, terms, system),
        _ => sum_in::<S, 8, WEIGHTED, false>(simd, rows, terms, system),
    }
}

/// The indices have been checked. A second check would be a branch, which makes the compiler spill the sums.
#[inline(always)]
fn row_of(rows: &[[f32; STRIDE]], index: u32) -> &[f32; STRIDE] {
    &rows[(index as usize).min(rows.len() - 1)]
}

#[inline(always)]
fn sum_corner<S: Simd, const WEIGHTED: bool>(simd: S, rows: &[[f32; STRIDE]], terms: Terms, system: &mut System) {
    let mut corner = Corner::<S>([simd.splat(0.0); 2]);
    for (((&index, &ahead), &weight), &target) in
        terms.indices.iter().zip(terms.ahead).zip(terms.weights).zip(terms.targets)
    {
        prefetch(rows, ahead as usize);
        corner.add::<WEIGHTED>(simd, row_of(rows, index), weight, target);
    }
    corner.store(simd, 0, system);
}

/// `LATER` factors follow the first eight.
#[inline(always)]
fn sum_in<S: Simd, const LATER: usize, const WEIGHTED: bool, const CACHED: bool>(
    simd: S,
    rows: &[[f32; STRIDE]],
    terms: Terms,
    system: &mut System,
) {
    let count = terms.indices.len();
    let (ahead, weights, targets) = (&terms.ahead[..count], &terms.weights[..count], &terms.targets[..count]);
    let zero = simd.splat(0.0);
    let (mut first, mut second, mut corner) =
        (Triangle::<S>([zero; 6]), Triangle::<S>([zero; 6]), Corner::<S>([zero; 2]));
    let mut pair = Pair::<S>([zero; 3]);
    // Each later factor times the first eight.
    let mut across = [zero; LATER];
    for at in 0..count {
        prefetch_to::<_, CACHED>(rows, ahead[at] as usize);
        let y = row_of(rows, terms.indices[at]);
        let own = first.add::<WEIGHTED>(simd, y, weights[at], targets[at]);
        if LATER == LANES {
            second.add::<WEIGHTED>(simd, &y[LANES..], weights[at], targets[at]);
        } else if LATER == 2 {
            pair.add::<WEIGHTED>(simd, own, &y[LANES..], weights[at], targets[at]);
        } else if LATER > 0 {
            for later in 0..LATER {
                across[later] = simd.mul_add(simd.splat(y[LANES + later]), own, across[later]);
            }
            corner.add::<WEIGHTED>(simd, &y[LANES..], weights[at], targets[at]);
        }
    }
    first.store(simd, 0, system);
    if LATER == LANES {
        second.store(simd, LANES, system);
        // Two triangles leave no registers for these.
        for at in 0..count {
            let y = row_of(rows, terms.indices[at]);
            let own = weighed::<S, WEIGHTED>(simd, simd.load(y), weights[at]);
            for later in 0..LATER {
                across[later] = simd.mul_add(simd.splat(y[LANES + later]), own, across[later]);
            }
        }
    } else if LATER == 2 {
        return pair.store(simd, system);
    } else if LATER > 0 {
        corner.store(simd, LANES, system);
    }
    for later in 0..LATER {
        system.put(simd, across[later], LANES + later, 0);
    }
}
