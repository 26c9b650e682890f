//! Parquet in each codec, page version and encoding gives the numbers that were written.

use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, BooleanArray, Float32Array, Float64Array, Int32Array, Int64Array, ListArray, RecordBatch};
use arrow_schema::DataType;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder, WriterVersion};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Loaded, parquet};
use crate::io::arrays;

/// Enough for blocks that start inside a row group, and inside a page.
const ROWS: usize = 40_000;
const LIST_LEN: usize = 3;

/// The values of each column, then those of a list. NaN stands for a null.
fn numbers() -> Vec<Vec<f64>> {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let row = |row: usize| {
        let noise: f64 = random.random();
        let or_null = |value: f64| if noise < 0.1 || (5_000..19_000).contains(&row) { f64::NAN } else { value };
        let single = f64::from(noise as f32);
        let few = (noise * 300.0).floor();
        let flag = f64::from(u8::from(noise > 0.5));
        vec![
            noise,
            or_null(few),
            single,
            few - 100.0,
            or_null((row / 50) as f64),
            or_null(flag),
            single,
            or_null(few),
            1.0,
        ]
    };
    (0..ROWS).map(row).collect()
}

fn table(numbers: &[Vec<f64>]) -> RecordBatch {
    let present = |value: f64| (!value.is_nan()).then_some(value);
    let column = |at: usize| numbers.iter().map(move |row| present(row[at]));
    let list = |row: &Vec<f64>| {
        let elements = row[row.len() - LIST_LEN..].iter().map(|&value| present(value).map(|value| value as f32));
        Some(elements.collect::<Vec<_>>())
    };
    let columns: [(&str, ArrayRef); 7] = [
        ("noise", Arc::new(column(0).collect::<Float64Array>())),
        ("gaps", Arc::new(column(1).collect::<Float64Array>())),
        ("single", Arc::new(column(2).map(|value| value.map(|value| value as f32)).collect::<Float32Array>())),
        ("few", Arc::new(column(3).map(|value| value.map(|value| value as i32)).collect::<Int32Array>())),
        ("runs", Arc::new(column(4).map(|value| value.map(|value| value as i64)).collect::<Int64Array>())),
        ("flag", Arc::new(column(5).map(|value| value.map(|value| value == 1.0)).collect::<BooleanArray>())),
        ("list", Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(numbers.iter().map(list)))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn layouts() -> [WriterPropertiesBuilder; 4] {
    let builder = WriterProperties::builder;
    [
        builder().set_dictionary_page_size_limit(100_000).set_data_page_row_count_limit(7_000),
        builder().set_offset_index_disabled(true).set_max_row_group_row_count(Some(33_333)),
        builder().set_dictionary_enabled(false).set_data_page_row_count_limit(ROWS),
        builder()
            .set_dictionary_enabled(false)
            .set_column_encoding("gaps".into(), Encoding::BYTE_STREAM_SPLIT)
            .set_column_encoding("runs".into(), Encoding::DELTA_BINARY_PACKED),
    ]
}

#[test]
fn every_layout_is_read_and_fetched_as_it_was_written() {
    let numbers = numbers();
    let table = table(&numbers);
    let bits = |rows: &[Vec<f64>]| rows.iter().flatten().map(|value| value.to_bits()).collect::<Vec<u64>>();
    let wanted = [0, 1, 6_999, 7_168, 7_169, 21_000, 33_332, 33_333, ROWS as u64 - 1];
    let codecs =
        [Compression::UNCOMPRESSED, Compression::SNAPPY, Compression::ZSTD(Default::default()), Compression::LZ4_RAW];
    for codec in codecs {
        for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
            for (number, layout) in layouts().into_iter().enumerate() {
                let properties = layout.set_compression(codec).set_writer_version(version).build();
                let loaded = Loaded::bytes(parquet(&table, properties)).unwrap();
                let case = format!("{codec:?}, {version:?}, layout {number}");
                assert!(bits(&loaded.numbers().unwrap()) == bits(&numbers), "{case}");
                assert_eq!(
                    loaded.fetch(&wanted).unwrap().columns(),
                    table.columns().iter().map(|array| arrays::take(array, &wanted).unwrap()).collect::<Vec<_>>(),
                    "{case}"
                );
            }
        }
    }
}

/// A column of lists of these lengths, with `None` for a null list.
fn lists(lens: impl Iterator<Item = Option<usize>>) -> Loaded {
    let lists = lens.enumerate().map(|(row, len)| len.map(|len| vec![Some(row as f32); len]));
    let column: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(lists));
    Loaded::bytes(parquet(&RecordBatch::try_from_iter([("v", column)]).unwrap(), Default::default())).unwrap()
}

#[test]
fn ragged_lists_are_named_even_if_their_lengths_add_up() {
    for (short_len, long_len) in [(Some(2), 4), (None, 5)] {
        let len_of = |row| match row {
            25_000 => Some(long_len),
            30_000 => short_len,
            _ => Some(LIST_LEN),
        };
        let message = lists((0..ROWS).map(len_of)).numbers().unwrap_err().to_string();
        assert!(message.contains("25000") && message.contains(&format!("has {long_len} values")), "{message}");
    }
}

#[test]
fn null_lists_do_not_shift_the_rows_after_them() {
    let is_null = |row: usize| row % 1000 == 10 || (7_000..23_000).contains(&row) || row == ROWS - 1;
    let lists = (0..ROWS).map(|row| (!is_null(row)).then(|| vec![Some(row as f32); LIST_LEN]));
    let column: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(lists));
    let table = RecordBatch::try_from_iter([("v", column)]).unwrap();
    for has_index in [true, false] {
        let properties = WriterProperties::builder().set_data_page_row_count_limit(3_000);
        let properties =
            properties.set_statistics_enabled(EnabledStatistics::None).set_offset_index_disabled(!has_index);
        let rows = Loaded::bytes(parquet(&table, properties.build())).unwrap().numbers().unwrap();
        assert_eq!(rows.len(), ROWS);
        for (row, values) in rows.iter().enumerate() {
            assert!(
                values.iter().all(|&value| if is_null(row) { value.is_nan() } else { value == row as f64 }),
                "{row}"
            );
        }
    }
}

#[test]
fn halves_are_read_with_and_without_a_dictionary() {
    let value_of = |row: usize| (row % 1000) as f64 / 4.0;
    let doubles = Float64Array::from_iter_values((0..ROWS).map(value_of));
    let table =
        RecordBatch::try_from_iter([("half", arrow_cast::cast(&doubles, &DataType::Float16).unwrap())]).unwrap();
    for has_dictionary in [true, false] {
        let properties = WriterProperties::builder().set_dictionary_enabled(has_dictionary).build();
        let rows = Loaded::bytes(parquet(&table, properties)).unwrap().numbers().unwrap();
        assert_eq!(rows.concat(), doubles.values().to_vec());
    }
}
