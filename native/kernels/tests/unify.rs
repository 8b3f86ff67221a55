//! Dictionaries that are merged, cut into ranges and compacted, against a sorted set.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rateloom_kernels::Stop;
use rateloom_kernels::dictionary::{OwnedStrings, Strings, compact};
use rateloom_kernels::unify::{cut_into_ranges, unify};
use rateloom_kernels::values::{Chunk, Values};
use std::collections::BTreeSet;

type Texts = Vec<Vec<u8>>;

fn pack(texts: &Texts) -> OwnedStrings {
    let mut strings = OwnedStrings::default();
    texts.iter().for_each(|text| strings.push(text).unwrap());
    strings
}

fn unpack(strings: Strings) -> Texts {
    strings.iter().map(<[u8]>::to_vec).collect()
}

fn sort_distinct<'a>(texts: impl IntoIterator<Item = &'a Vec<u8>>) -> Texts {
    texts.into_iter().cloned().collect::<BTreeSet<_>>().into_iter().collect()
}

/// Texts with long common starts, zero bytes and many repeats, of lengths on both sides of every key's end.
fn any_lists() -> impl Strategy<Value = Vec<Texts>> {
    let tail = prop::collection::vec(prop::sample::select(vec![0u8, b'a', 255]), 0..4);
    let text = (prop_oneof![0..36usize, 0..400usize], tail).prop_map(|(run, tail)| [vec![b'a'; run], tail].concat());
    prop::collection::vec(prop::collection::vec(text, 0..400), 0..6)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn lists_merge_to_their_sorted_set(mut lists in any_lists(), are_sorted: bool) {
        lists.iter_mut().filter(|_| are_sorted).for_each(|list| *list = sort_distinct(&*list));
        let packed: Vec<_> = lists.iter().map(pack).collect();
        let views: Vec<_> = packed.iter().map(OwnedStrings::view).collect();
        let (dictionary, maps) = unify(&views, Stop::default()).unwrap();
        let texts = unpack(dictionary.view());
        prop_assert_eq!(&texts, &sort_distinct(lists.iter().flatten()));
        let mapped: Vec<Texts> = maps.iter().map(|map| map.iter().map(|&code| texts[code as usize].clone()).collect()).collect();
        prop_assert_eq!(mapped, lists);
    }

    #[test]
    fn ranges_do_not_share_a_text(lists in any_lists(), ranges in 1..9usize) {
        let lists: Vec<Texts> = lists.iter().map(sort_distinct).collect();
        let packed: Vec<_> = lists.iter().map(pack).collect();
        let views: Vec<_> = packed.iter().map(OwnedStrings::view).collect();
        let cuts = cut_into_ranges(&views, ranges, Stop::default()).unwrap();
        let merge_range = |range: usize| {
            sort_distinct(lists.iter().zip(&cuts).flat_map(|(list, cuts)| &list[cuts[range] as usize..cuts[range + 1] as usize]))
        };
        prop_assert_eq!((0..ranges).flat_map(merge_range).collect::<Texts>(), sort_distinct(lists.iter().flatten()));
    }

    #[test]
    fn compacting_keeps_each_text_that_a_row_has(rows in prop::collection::vec((0..200u32, any::<bool>()), 0..50)) {
        let all: Texts = (0..200).map(|code| format!("{code:03}").into_bytes()).collect();
        let (codes, valid): (Vec<u32>, Vec<u8>) = rows.iter().map(|&(code, is_valid)| (code, u8::from(is_valid))).unzip();
        let (used, chunks) = compact(pack(&all).view(), &[Chunk { values: Values::U32(&codes), valid: Some(&valid) }], Stop::default()).unwrap();
        let (used, chunk) = (unpack(used.view()), chunks[0].view());
        let wanted: Vec<_> = rows.iter().map(|&(code, is_valid)| is_valid.then(|| &all[code as usize])).collect();
        let found: Vec<_> = (0..rows.len()).map(|row| chunk.is_valid(row).then(|| &used[chunk.values.int(row) as usize])).collect();
        prop_assert_eq!(&used, &sort_distinct(wanted.iter().copied().flatten()));
        prop_assert_eq!(found, wanted);
    }
}
