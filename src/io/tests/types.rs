//! Vectors in their rarer shapes, and types that the crates do not give back as they are.

use std::sync::Arc;

use arrow_array::types::{Float64Type, Int32Type};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, DictionaryArray, Float64Array, Int8Array, Int32Array, ListArray,
    ListViewArray, RecordBatch, StructArray, UInt32Array, UInt64Array,
};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::data_type::{DataType as ParquetType, FixedLenByteArrayType, Int96, Int96Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::{Loaded, parquet, refusal};
use crate::io::table::Kind;
use crate::runtime::input::Input;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Settings;

fn table_of(array: ArrayRef) -> RecordBatch {
    RecordBatch::try_from_iter([("v", array)]).unwrap()
}

fn in_memory(array: ArrayRef) -> Loaded {
    Loaded::open(&Input::batches([table_of(array)]), &Settings::default(), &Monitor::default()).unwrap()
}

fn in_parquet(array: ArrayRef) -> Loaded {
    Loaded::bytes(parquet(&table_of(array), Default::default())).unwrap()
}

/// Each row is null, or says whether it is stored sparsely and gives its values.
pub fn spark_vectors(rows: &[Option<(bool, [f64; 3])>]) -> ArrayRef {
    let filled = || rows.iter().map(|row| row.unwrap_or_default());
    let stored =
        |(is_sparse, values): (bool, [f64; 3])| (0..).zip(values).filter(move |&(_, x)| !is_sparse || x != 0.0);
    let indices = filled().map(|row| row.0.then(|| stored(row).map(|(at, _)| Some(at))));
    let values = filled().map(|row| Some(stored(row).map(|(_, x)| Some(x))));
    let members: [(&str, ArrayRef); 4] = [
        ("type", Arc::new(filled().map(|row| i8::from(!row.0)).collect::<Int8Array>())),
        ("size", Arc::new(filled().map(|row| row.0.then_some(3)).collect::<Int32Array>())),
        ("indices", Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(indices))),
        ("values", Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(values))),
    ];
    let (fields, arrays, _) = StructArray::try_from(members.to_vec()).unwrap().into_parts();
    Arc::new(StructArray::new(fields, arrays, Some(NullBuffer::from_iter(rows.iter().map(Option::is_some)))))
}

#[test]
fn dense_and_sparse_vectors_of_spark_are_one_column() {
    let vectors =
        spark_vectors(&[None, Some((true, [0.0, 2.0, 0.0])), Some((false, [1.0, 0.0, 3.0])), Some((true, [0.0; 3]))]);
    for table in [in_memory(vectors.clone()), in_parquet(vectors)] {
        let rows = table.numbers().unwrap();
        assert!(rows[0].iter().all(|value| value.is_nan()));
        assert_eq!(rows[1..], [[0.0, 2.0, 0.0], [1.0, 0.0, 3.0], [0.0; 3]]);
    }
}

#[test]
fn list_views_may_overlap_and_come_in_any_order() {
    let views = |sizes: Vec<i32>| -> ArrayRef {
        let item = Arc::new(Field::new_list_field(DataType::Float64, true));
        let elements = Arc::new(Float64Array::from(vec![1.0, 2.0, 3.0, 4.0]));
        Arc::new(ListViewArray::new(item, vec![2, 0, 1].into(), sizes.into(), elements, None))
    };
    assert_eq!(in_memory(views(vec![2, 2, 2])).numbers().unwrap(), [[3.0, 4.0], [1.0, 2.0], [2.0, 3.0]]);
    assert!(refusal(in_memory(views(vec![2, 2, 3])).numbers()).contains("row 2"));
}

#[test]
fn bytes_that_are_no_text_change_no_other_label() {
    let table = in_parquet(Arc::new(BinaryArray::from(vec![&b"tea"[..], b"caf\xE9"])));
    assert_eq!(table.labels(0).unwrap(), ["tea", "636166e9"]);
}

#[test]
fn a_hint_that_the_crate_cannot_follow_is_left_aside() {
    let flags: ArrayRef = Arc::new(BooleanArray::from(vec![true, false]));
    let categorical = table_of(Arc::new(DictionaryArray::new(Int8Array::from(vec![0, 1]), flags.clone())));
    for hint in [parquet::arrow::encode_arrow_schema(categorical.schema_ref()), "no schema".to_owned()] {
        let pair = KeyValue::new("ARROW:schema".to_owned(), hint);
        let properties = WriterProperties::builder().set_key_value_metadata(Some(vec![pair])).build();
        let options = ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true);
        let batch = table_of(flags.clone());
        let mut writer = ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options).unwrap();
        writer.write(&batch).unwrap();
        assert_eq!(Loaded::bytes(writer.into_inner().unwrap()).unwrap().shown(&[0, 1]), ["true", "false"]);
    }
}

/// A file of one column, as Parquet's own schema language declares it.
fn one_column<T: ParquetType>(declaration: &str, values: &[T::T], hint: Option<String>) -> Vec<u8> {
    let schema = parse_message_type(&format!("message m {{ required {declaration}; }}")).unwrap();
    let pairs = hint.map(|hint| vec![KeyValue::new("ARROW:schema".to_owned(), hint)]);
    let properties = WriterProperties::builder().set_key_value_metadata(pairs).build();
    let mut writer = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn timestamps_of_96_bits_keep_their_year_or_their_nanoseconds() {
    let shown = |nanos: u32, julian_day: u32| {
        Loaded::bytes(one_column::<Int96Type>("int96 t", &[Int96::from(vec![nanos, 0, julian_day])], None))
            .unwrap()
            .shown(&[0])
    };
    assert_eq!(shown(0, 5_373_484), ["9999-12-31T00:00:00"]);
    assert_eq!(shown(7, 2_440_588), ["1970-01-01T00:00:00.000000007"]);
}

#[test]
fn an_interval_keeps_its_months() {
    let bytes = [14u32, 3, 2000].map(u32::to_le_bytes).concat();
    let file = one_column::<FixedLenByteArrayType>("fixed_len_byte_array(12) span (INTERVAL)", &[bytes.into()], None);
    assert_eq!(Loaded::bytes(file).unwrap().shown(&[0]), ["14 mons 3 days 2.000000000 secs"]);
}

#[test]
fn a_long_integer_of_polars_is_a_number_with_all_its_digits() {
    use base64::Engine;
    use base64::prelude::BASE64_STANDARD;

    // Arrow cannot write such a type, so the width in the hint for a shorter one is raised.
    let schema = arrow_schema::Schema::new(vec![Field::new("k", DataType::Int64, false)]);
    let mut hint = BASE64_STANDARD.decode(parquet::arrow::encode_arrow_schema(&schema)).unwrap();
    let width = memchr::memmem::rfind(&hint, &[64, 0, 0, 0]).unwrap();
    hint[width] = 128;
    let values = [i128::MIN + 1, 5].map(|value| value.to_le_bytes().to_vec().into());
    let file =
        one_column::<FixedLenByteArrayType>("fixed_len_byte_array(16) k", &values, Some(BASE64_STANDARD.encode(hint)));
    let table = Loaded::bytes(file).unwrap();
    assert!(matches!(table.kind(0), Kind::Number(_)));
    assert_eq!(table.numbers().unwrap()[1], [5.0]);
    assert_eq!(table.shown(&[0]), [(i128::MIN + 1).to_string()]);
}

#[test]
fn integers_of_different_types_are_not_rounded_to_doubles() {
    let shard = |array: ArrayRef| parquet(&table_of(array), Default::default());
    let longest = shard(Arc::new(UInt64Array::from(vec![u64::MAX])));
    for other in [shard(Arc::new(UInt32Array::from(vec![7]))), shard(Arc::new(Int32Array::from(vec![7])))] {
        let table = Loaded::files(&[("a", &longest), ("b", &other)], &Settings::default()).unwrap();
        assert_eq!(table.shown(&[0, 1]), [u64::MAX.to_string(), "7".to_owned()]);
    }
}

#[test]
fn an_encrypted_footer_is_not_called_damage() {
    let mut bytes = parquet(&table_of(Arc::new(Int8Array::from(vec![1]))), Default::default());
    *bytes.last_mut().unwrap() = b'E';
    let message = refusal(Loaded::bytes(bytes));
    assert!(message.contains("is encrypted") && !message.contains("damaged"), "{message}");
}
