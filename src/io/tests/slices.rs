//! Rows that are fetched from an Arrow file are those that were written, whatever their type.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder, UnionBuilder};
use arrow_array::types::{Float64Type, Int16Type, Int32Type};
use arrow_array::{
    ArrayRef, BooleanArray, Decimal128Array, DictionaryArray, FixedSizeListArray, Int32Array, ListArray, NullArray,
    RecordBatch, RunArray, StringArray, StructArray,
};
use arrow_cast::display::array_value_to_string;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions};
use arrow_ipc::{CompressionType, MetadataVersion};
use arrow_schema::DataType;

use super::Loaded;

const ROWS: usize = 3000;

/// Every seventh row is null.
fn values() -> impl Iterator<Item = Option<i32>> {
    (0..ROWS as i32).map(|row| (row % 7 != 3).then_some(row))
}

fn union(mut builder: UnionBuilder) -> ArrayRef {
    for row in 0..ROWS as i32 {
        if row % 3 == 0 {
            builder.append::<Int32Type>("whole", row).unwrap();
        } else {
            builder.append::<Float64Type>("half", f64::from(row) + 0.5).unwrap();
        }
    }
    Arc::new(builder.build().unwrap())
}

fn map() -> ArrayRef {
    let mut builder = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for value in values() {
        for entry in 0..value.unwrap_or(0) % 3 {
            builder.keys().append_value(format!("k{entry}"));
            builder.values().append_option(value);
        }
        builder.append(value.is_some()).unwrap();
    }
    Arc::new(builder.finish())
}

fn table() -> RecordBatch {
    let texts: StringArray = values().map(|value| value.map(|row| row.to_string().repeat(row as usize % 9))).collect();
    let cast = |array: &dyn arrow_array::Array, data_type| arrow_cast::cast(array, &data_type).unwrap();
    let pairs = || values().map(|value| value.map(|row| [Some(row), (row % 5 > 0).then_some(-row)]));
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>(pairs());
    let integers: ArrayRef = Arc::new(values().collect::<Int32Array>());
    let members = vec![("number", integers.clone()), ("text", cast(&texts, DataType::Utf8))];
    let columns: Vec<ArrayRef> = vec![
        integers,
        Arc::new(values().map(|value| value.map(|row| row % 3 == 0)).collect::<BooleanArray>()),
        Arc::new(values().map(|value| value.map(i128::from)).collect::<Decimal128Array>()),
        Arc::new(NullArray::new(ROWS)),
        cast(&texts, DataType::LargeUtf8),
        cast(&texts, DataType::Utf8View),
        cast(&texts, DataType::Binary),
        cast(&lists, DataType::new_large_list(DataType::Int32, true)),
        Arc::new(FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(pairs(), 2)),
        Arc::new(StructArray::try_from(members).unwrap()),
        Arc::new(texts.iter().collect::<DictionaryArray<Int16Type>>()),
        Arc::new((0..ROWS).map(|row| ["a", "b", "c"][row / 100 % 3]).collect::<RunArray<Int32Type>>()),
        union(UnionBuilder::new_sparse()),
        union(UnionBuilder::new_dense()),
        map(),
        Arc::new(lists),
        Arc::new(texts),
    ];
    RecordBatch::try_from_iter(columns.into_iter().enumerate().map(|(at, array)| (format!("c{at}"), array))).unwrap()
}

#[test]
fn every_type_is_fetched_as_it_was_written() {
    let table = table();
    let wanted: Vec<u64> = [0, 3, 7, 8, 9, 63, 64, 1001].into_iter().chain(1990..2020).chain([2999]).collect();
    let show = |&row: &u64| {
        let cells = table.columns().iter().map(|array| array_value_to_string(array, row as usize).unwrap());
        cells.collect::<Vec<String>>().join("|")
    };
    let expected: Vec<String> = wanted.iter().map(show).collect();
    // So many copies of the table make a batch that is large.
    const MANY: usize = 50;
    let (lz4, zstd) = (Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD));
    for (compression, copies) in [(None, 1), (None, MANY), (lz4, 1), (zstd, 1)] {
        let table = arrow_select::concat::concat_batches(&table.schema(), vec![&table; copies]).unwrap();
        let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5).unwrap();
        let options = options.try_with_compression(compression).unwrap();
        let mut writer = FileWriter::try_new_with_options(Vec::new(), &table.schema(), options).unwrap();
        writer.write(&table.slice(0, 2000)).unwrap();
        writer.write(&table.slice(2000, table.num_rows() - 2000)).unwrap();
        let loaded = Loaded::bytes(writer.into_inner().unwrap()).unwrap();
        assert_eq!(loaded.shown(&wanted), expected, "{compression:?}");
    }
}
