//! Formats and folders, through the program. The readers' own tests are beside them.

use std::fs::{self, File};
use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, Int64Array, ListArray, RecordBatch, StringArray};
use arrow_ipc::writer::FileWriter;
use flate2::write::GzEncoder;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use rand::{RngExt, SeedableRng};

use crate::common::*;

fn columns_a_and_b(a: &[f64], b: &[f64]) -> RecordBatch {
    batch([("a", doubles(a.to_vec())), ("b", doubles(b.to_vec()))])
}

fn strings(values: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

fn parse_csv(text: &str) -> Table {
    let parse_line = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    text.lines().skip(1).map(parse_line).collect()
}

fn arrow_file(table: &Table) -> Vec<u8> {
    let named_column = |j: usize| (format!("x{j}"), doubles(table.iter().map(|row| row[j])));
    let batch = RecordBatch::try_from_iter((0..table[0].len()).map(named_column)).unwrap();
    let mut writer = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

/// `table` in the form that the UCI repository gives HIGGS: gzip, no header, and 18 decimals.
fn uci_file(table: &Table) -> Vec<u8> {
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    for row in table {
        let cells: Vec<String> = row.iter().map(|x| format!("{x:.18e}")).collect();
        writeln!(gzip, "{}", cells.join(",")).unwrap();
    }
    gzip.finish().unwrap()
}

#[test]
fn every_format_gives_the_same_rows() {
    let sandbox = Sandbox::new().for_the_paper();
    let outputs =
        ["in.parquet", "in.npy", "in.csv", "z.parquet --compression zstd --row-group-rows 777", "parts --shards 7"];
    for output in outputs {
        sandbox.generate(&format!("--rows 9000 --cols 6 --output {output}"));
    }
    let table = parse_csv(&sandbox.read("in.csv"));
    sandbox.raw("in.bin", &table);
    sandbox.write("arrow.dat", arrow_file(&table));
    sandbox.write("uci.gz", uci_file(&table));

    let expected = rows(&sandbox.report("--input in.parquet --size 9"));
    let inputs =
        ["in.npy", "in.csv", "z.parquet", "parts", "parts/part-*", "in.bin --raw-columns 6", "arrow.dat", "uci.gz"];
    for input in inputs {
        let report = sandbox.report(&format!("--input {input} --size 9 --output out --fresh"));
        assert_eq!(rows(&report), expected, "{input}");
        assert_eq!(number(&report, "/input/rows"), 9000.0, "{input}");
        assert_eq!(terms(&report)[5], "x5", "{input}");
    }

    let piped = sandbox.shell("cat uci.gz | \"$0\" --input - --size 9 --no-intercept --repeats --json").json();
    assert_eq!(rows(&piped), expected);
    assert!(sandbox.path("stdin.dopt/design.csv").exists());
}

#[test]
fn a_spark_folder_is_read_without_its_markers_and_its_keys_are_no_terms() {
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.write("t/_SUCCESS", "");
    sandbox.write("t/day=1/.part-0.parquet.crc", "crc");
    sandbox.parquet("t/day=1/part-0.parquet", &columns_a_and_b(&[1.0, 0.1], &[0.0, 0.1]));
    sandbox.parquet("t/day=1/part-1.parquet", &columns_a_and_b(&[], &[]));
    let other_order = batch([("b", singles([0.25, 2.0])), ("a", doubles([0.0, 0.0]))]);
    sandbox.parquet("t/day=2/part-0.parquet", &other_order);
    let report = sandbox.report("--input t");
    assert_eq!(terms(&report), ["a", "b"]);
    assert_eq!(rows(&report), [0, 3]);
    let expected = "dopt_row,dopt_count,dopt_shard,dopt_shard_row,dopt_round,a,b,day\n\
                    0,1,day=1/part-0.parquet,0,1,1.0,0.0,1\n\
                    3,1,day=2/part-0.parquet,1,1,0.0,2.0,2\n";
    assert_eq!(sandbox.read("t.dopt/design.csv"), expected);
}

#[test]
fn an_index_is_ignored_and_listed() {
    let sandbox = Sandbox::with("\"\",\"a\"\n\"1\",0.5\n\"2\",-2\n").for_the_paper();
    assert_eq!(sandbox.report("--input in.csv")["input"]["ignored"]["Unnamed: 0"], "the table's index");
    sandbox.parquet("in.parquet", &batch([("a", doubles([1.0, 2.0])), ("__index_level_0__", doubles([7.0, 3.0]))]));
    assert_eq!(terms(&sandbox.report("--input in.parquet")), ["a"]);
}

#[test]
fn a_bad_shard_is_named_before_any_pricing() {
    let sandbox = Sandbox::new();
    sandbox.parquet("t/a.parquet", &columns_a_and_b(&[1.0, 0.0], &[0.0, 1.0]));
    let assert_refused = |words: &[&str]| {
        let run = sandbox.run("--input t");
        run.exits(3).says(words);
        assert!(!run.stderr.contains("round"));
        assert!(!sandbox.path("t.dopt").exists());
    };

    sandbox.parquet("t/b.parquet", &batch([("a", doubles([1.0]))]));
    assert_refused(&["b.parquet", "\"b\"", "lacks"]);

    sandbox.parquet("t/b.parquet", &batch([("a", doubles([1.0])), ("b", strings(&["x"]))]));
    assert_refused(&["b.parquet", "\"b\"", "text"]);

    let whole = fs::read(sandbox.path("t/a.parquet")).unwrap();
    sandbox.write("t/b.parquet", &whole[..whole.len() - 9]);
    assert_refused(&["b.parquet"]);

    sandbox.write("t/b.parquet", "a,b\n1,2\n");
    assert_refused(&["b.parquet"]);
}

#[test]
fn a_list_column_is_a_vector_and_a_ragged_row_is_named() {
    let sandbox = Sandbox::new().for_the_paper();
    let lists = |rows: &[&[f64]]| {
        let values = rows.iter().map(|row| Some(row.iter().copied().map(Some)));
        batch([("v", Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(values)) as ArrayRef)])
    };
    sandbox.parquet("in.parquet", &lists(&[&[1.0, 0.0], &[0.1, 0.1], &[0.0, 1.0]]));
    let report = sandbox.report("--input in.parquet");
    assert_eq!(terms(&report), ["v[0]", "v[1]"]);
    assert_eq!(rows(&report), [0, 2]);
    assert_eq!(terms(&sandbox.report("--input in.parquet --exclude v[0]")), ["v[1]"]);
    sandbox.parquet("in.parquet", &lists(&[&[1.0, 0.0], &[0.1, 0.1], &[0.0]]));
    sandbox.run("--input in.parquet").exits(3).says(&["in.parquet, row 2, column \"v\""]);
}

#[test]
fn a_shard_that_changes_during_the_run_is_named() {
    let sandbox = Sandbox::new();
    // The program reads `--include` after it has opened its input. That file is a pipe, whose writer changes the
    // input while the program waits.
    for change in ["truncate -s 5000 in.parquet", "mv other.parquet in.parquet"] {
        sandbox.generate("--rows 50000 --cols 4 --output in.parquet");
        sandbox.generate("--rows 50000 --cols 4 --seed 1 --output other.parquet");
        let script = format!(
            "rm -f pipe; mkfifo pipe; (exec 3>pipe; {change}; echo 1 >&3) & \
             \"$0\" --input in.parquet --size 6 --include pipe"
        );
        sandbox.shell(&script).exits(3).says(&["in.parquet", "during the run"]);
        assert!(!sandbox.path("in.dopt/report.json").exists());
    }
}

#[test]
fn missing_values_are_skipped_and_counted_or_refused() {
    let sandbox = Sandbox::with("a,b\n1,0\nNA,9\n9,\n,\n0,1\n").for_the_paper();
    let run = sandbox.run("--input in.csv --json");
    let report = run.says(&["2 in a", "2 in b"]).json();
    assert_eq!(number(&report, "/input/rows"), 5.0);
    assert_eq!(number(&report, "/input/rows_skipped"), 3.0);
    assert_eq!(rows(&report), [0, 4]);
    sandbox.run("--input in.csv --missing error").exits(3).says(&["line 3", "\"a\"", "--missing"]);
}

#[test]
fn a_stray_word_is_an_error_unless_its_column_is_unused() {
    let sandbox = Sandbox::with(&(csv(&gaussian(5000, 2, 1)) + "0.5,oops\n")).for_the_paper();
    sandbox.run("--input in.csv").exits(3).says(&["line 5002", "\"x1\"", "oops"]);
    assert_eq!(terms(&sandbox.report("--input in.csv --exclude x1")), ["x0"]);
}

#[test]
fn the_design_carries_the_original_columns_and_text_stays_text() {
    let sandbox = Sandbox::new();
    let ids = Arc::new(Int64Array::from(vec![i64::MAX, 2, 3])) as ArrayRef;
    let notes = strings(&["=1+1", "b", "a \"b\",\nc"]);
    sandbox.parquet("in.parquet", &batch([("x", singles([-0.1, 0.0, 0.7])), ("@id", ids), ("dopt_row", notes)]));
    let report = sandbox.report("--input in.parquet --columns x --intercept");
    assert_eq!(number(&report, "/work/rows_fetched"), 2.0);

    let text = sandbox.read("in.dopt/design.csv");
    assert!(text.contains(",x,'@id,dopt_row_\n"), "{text}");
    assert!(text.contains("-0.10000000149011612,9223372036854775807,'=1+1\n"), "{text}");
    assert!(text.ends_with("\"a \"\"b\"\",\nc\"\n"));

    let file = File::open(sandbox.path("in.dopt/design.parquet")).unwrap();
    let mut batches = ParquetRecordBatchReader::try_new(file, 9).unwrap();
    let stored = batches.next().unwrap().unwrap();
    assert_eq!(stored["@id"].as_primitive::<Int64Type>().values(), &[i64::MAX, 3]);
    assert_eq!(stored["dopt_row_"].as_string::<i32>().value(0), "=1+1");
}

#[test]
fn damaged_files_give_an_answer_or_exit_3() {
    let sandbox = Sandbox::new();
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    for name in ["in.parquet", "in.npy", "in.csv"] {
        sandbox.generate(&format!("--rows 40 --cols 3 --output {name}"));
        let intact = fs::read(sandbox.path(name)).unwrap();
        for trial in 0..60 {
            let mut damaged = intact.clone();
            for _ in 0..3 {
                damaged[random.random_range(0..intact.len())] = random.random();
            }
            if trial % 6 == 0 {
                damaged.truncate(random.random_range(0..intact.len()));
            }
            sandbox.write(name, damaged);
            let run = sandbox.run(&format!("--input {name} --fresh"));
            assert!(matches!(run.code, Some(0 | 3)), "{name}, trial {trial}: {}", run.stderr);
            assert!(!run.stderr.contains("panicked"), "{name}, trial {trial}: {}", run.stderr);
        }
    }
}
