mod support;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rateloom_kernels::Stop;
use rateloom_kernels::parquet::{Physical, StoredColumn, decode_column};
use rateloom_kernels::text::calendar;

/// A dictionary page of 7 and 300, then a data page of four rows: code 1, null, code 0, code 1.
const PAGES: &[u8] = &[
    0x15, 4, 0x15, 16, 0x15, 16, 0x4C, 0x15, 4, 0x15, 0, 0, 0, 7, 0, 0, 0, 44, 1, 0, 0, //
    0x15, 0, 0x15, 18, 0x15, 18, 0x2C, 0x15, 8, 0x15, 16, 0x15, 6, 0x15, 6, 0, 0, 2, 0, 0, 0, 3, 0b1101, 1, 3, 0b101,
];

#[test]
fn decodes_a_nullable_dictionary_column() {
    let spec = StoredColumn { physical: Physical::Int32, nullable: true, rows: 4 };
    let (chunk, _) = decode_column(PAGES, spec, None, Stop::default()).unwrap().unwrap();
    assert_eq!((chunk.values.view().to_ints(), chunk.valid), (vec![300, 0, 7, 300], Some(vec![1, 0, 1, 1])));
}

#[test]
fn a_crlf_in_a_file_of_crs_is_one_line_end() {
    support::check_text(&[&[242, 56, 152, 1], &b"0,\r\n0,\r\n"[..]].concat());
}

#[test]
fn reads_the_usual_spellings_of_a_date() {
    for text in ["2005-12-31", "2005/12/31", "31-Dec-2005", "31.12.2005", "12/31/2005"] {
        assert_eq!(calendar::parse_date(text.as_bytes(), Some(text.starts_with('3'))), Some(13_148), "{text}");
    }
    assert_eq!(calendar::parse_date(b"2005-02-29", None), None);
    assert_eq!(calendar::parse_date(b"01/02/2005", None), None);
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_tokenisers_agree(head: [u8; 4], lines in "(([0-9]{1,10}|[1-5]\\.[05]|\"[a-z1,]{0,2}\"|é| ?)(,|,|,|::|\t)){0,3}[0-9]{0,3}:?(\n|\r\n)", copies in 1..40usize, tail in "[0-9,:\" \n\r\\\\]{0,12}") {
        support::check_text(&[&head, (lines.repeat(copies) + &tail + &lines).as_bytes()].concat());
    }

    #[test]
    fn damaged_pages_give_rows_or_an_error(kind: u8, edits in prop::collection::vec((0..PAGES.len(), any::<u8>()), 1..4)) {
        let mut bytes = [&[kind, 4], PAGES].concat();
        edits.iter().for_each(|&(place, byte)| bytes[2 + place] = byte);
        support::check_parquet(&bytes);
    }

    #[test]
    fn dates_read_back(day in -700_000..2_900_000i64) {
        let mut text = Vec::new();
        calendar::write_date(&mut text, day);
        prop_assert_eq!(calendar::parse_date(&text, None), Some(day));
    }
}
