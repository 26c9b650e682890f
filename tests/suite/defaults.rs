//! What a run without flags for the model makes of a table.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{ArrayRef, DictionaryArray, Int8Array, StringArray};
use dopt_stream::{Control, Input, Settings};

use crate::common::*;

/// 300 rows of a measurement `x` and of a column `name`, which `cell_of` fills.
fn with_column(name: &str, cell_of: impl Fn(usize) -> String) -> Sandbox {
    let values = gaussian(300, 1, 0).concat();
    let lines: String = values.iter().enumerate().map(|(row, x)| format!("{x},{}\n", cell_of(row))).collect();
    let sandbox = Sandbox::with(&format!("x,{name}\n{lines}"));
    let cells = (0..300).map(|row| Some(cell_of(row)).filter(|cell| !cell.is_empty()));
    sandbox.parquet("in.parquet", &batch([("x", doubles(values)), (name, Arc::new(cells.collect::<StringArray>()))]));
    sandbox
}

#[test]
fn a_line_can_be_fitted_to_one_column() {
    let sandbox = Sandbox::with(LINE);
    let report = sandbox.report("--input in.csv --size 4");
    assert_eq!(terms(&report), ["(intercept)", "x"]);
    assert_eq!(rows(&report), [0, 1, 3, 4]);
    sandbox.run("--input in.csv --size 6").exits(3).says(&["--repeats"]);
    assert_eq!(rows(&sandbox.report("--input in.csv --size 4 --repeats")), [0, 0, 4, 4]);
    assert_eq!(terms(&sandbox.report("--input in.csv --formula ~x --no-intercept")), ["x"]);
    assert_eq!(sandbox.report("--input in.csv --size 6 --method ipm")["settings"]["distinct"], false);
}

#[test]
fn text_is_a_factor_if_it_makes_a_good_one_in_any_format() {
    type Cells = fn(usize) -> String;
    let cases: [(Cells, usize, &str); 6] = [
        (|row| format!("g{}", row % 100), 101, ""),
        (|row| format!("g{}", row % 101), 2, "too many levels"),
        (|row| format!("name {row}"), 2, "too many levels"),
        (|_| "same".to_owned(), 2, "no two different"),
        (|row| ["seen", "odd", "", "", ""][row % 5].to_owned(), 2, "mostly empty"),
        (|row| format!("2024-03-0{}", 1 + row % 3), 2, "dates"),
    ];
    for (cell_of, term_count, reason) in cases {
        let sandbox = with_column("t", cell_of);
        // The third run takes the levels from the saved state.
        for input in ["in.csv", "in.parquet", "in.parquet"] {
            let report = sandbox.report(&format!("--input {input} --search none"));
            assert_eq!(terms(&report).len(), term_count, "{input}: {reason}");
            assert!(report["input"]["ignored"]["t"].as_str().unwrap_or_default().contains(reason), "{report}");
            assert_eq!(report["input"]["rows_skipped"], 0);
        }
    }
    let named = with_column("t", |row| format!("g{}", row % 101)).report("--input in.csv --columns x,t --search none");
    assert_eq!(terms(&named).len(), 102);
}

#[test]
fn a_column_that_had_too_many_levels_is_a_factor_once_their_shard_is_gone() {
    let sandbox = with_column("t", |row| format!("name {row}"));
    sandbox.write("t/a.csv", sandbox.read("in.csv"));
    sandbox.write("t/b.csv", with_column("t", |row| format!("g{}", row % 3)).read("in.csv"));
    assert_eq!(terms(&sandbox.report("--input t")).len(), 2);
    std::fs::remove_file(sandbox.path("t/a.csv")).unwrap();
    assert_eq!(terms(&sandbox.report("--input t")), ["(intercept)", "x", "t=g1", "t=g2"]);
}

#[test]
fn identifiers_and_constants_are_no_terms_unless_they_are_named() {
    let shuffled = |row: usize| (row * 7 % 300).to_string();
    for name in ["id", "userId", "row_key", "dopt_weight"] {
        let sandbox = with_column(name, shuffled);
        assert_eq!(terms(&sandbox.report("--input in.csv")), ["(intercept)", "x"]);
        assert_eq!(terms(&sandbox.report(&format!("--input in.csv --columns x,{name}"))).len(), 3);
        assert_eq!(
            terms(&sandbox.report("--input in.csv --formula ~.")).len(),
            if name == "dopt_weight" { 2 } else { 3 }
        );
    }
    assert_eq!(terms(&with_column("heat_index", |row| (row % 40).to_string()).report("--input in.csv")).len(), 3);
    let constant = with_column("one", |_| "1".to_owned()).report("--input in.csv --dependent error");
    assert_eq!(terms(&constant), ["(intercept)", "x"]);
    assert_eq!(constant["warnings"], serde_json::json!([]));
}

#[test]
fn numbers_with_words_among_them_never_become_a_factor() {
    let aged = with_column("age", |row| if row == 250 { "n.d.".to_owned() } else { (20 + row % 15).to_string() });
    let censored =
        with_column("age", |row| if row % 3 == 0 { format!("{row}.5") } else { ["<LOD", "<LOQ"][row % 2].to_owned() });
    for job in ["in.csv", "in.parquet", "in.csv --formula ~x+age", "in.parquet --formula ~x+age"] {
        aged.run(&format!("--input {job}")).exits(3).says(&["\"n.d.\"", "--na"]);
        censored.run(&format!("--input {job}")).exits(3).says(&["<LO", "--na"]);
        let report = aged.report(&format!("--input {job} --na n.d. --where age>20"));
        assert_eq!(terms(&report), ["(intercept)", "x", "age"]);
        assert_eq!(report["input"]["rows_filtered"], 21);
    }
    let codes = with_column("site", |row| (row % 3).to_string());
    assert_eq!(terms(&codes.report("--input in.parquet")), ["(intercept)", "x", "site=1", "site=2"]);
}

#[test]
fn categories_keep_their_declared_order() {
    let keys = Int8Array::from_iter_values((0..30).map(|row| row % 3 + 1));
    let labels = Arc::new(StringArray::from(vec!["unused", "placebo", "low", "high"]));
    let arms: ArrayRef = Arc::new(DictionaryArray::<Int8Type>::new(keys, labels));
    let input = Input::batches([batch([("x", doubles(gaussian(30, 1, 0).concat())), ("arm", arms)])]);
    let outcome = dopt_stream::select(&input, &Settings::default(), &Control::new()).unwrap();
    assert_eq!(outcome.report.input.terms, ["(intercept)", "x", "arm=low", "arm=high"]);
}

#[test]
fn a_level_has_one_form_and_a_name_any_case() {
    let sandbox = with_column("SITE", |row| ["Z\u{fc}rich", "Zu\u{308}rich", "Bern"][row % 3].to_owned());
    let report = sandbox.report("--input in.csv --formula ~X+log(abs(X))+site --where site!='Zu\u{308}rich'|X>-9");
    assert_eq!(terms(&report), ["(intercept)", "x", "log(abs(X))", "SITE=Z\u{fc}rich"]);
    assert_eq!(sandbox.report("score --input in.csv --run in.dopt --output s.csv")["outside"], 0);
    assert_eq!(terms(&sandbox.report("--input in.csv --formula ~.-site")), ["(intercept)", "x"]);
    Sandbox::with("ab,AB\n1,2\n3,5\n4,4\n").run("--input in.csv --columns Ab").exits(3).says(&["no column \"Ab\""]);
}

#[test]
fn fill_values_and_mostly_empty_columns_stop_the_run() {
    for fill in ["9.96921e36", "-9999", "-999.9", "99999", "2147483647"] {
        let sandbox = with_column("t", |row| if row % 90 == 7 { fill.to_owned() } else { (row % 17).to_string() });
        for command in ["", "sample --size 30"] {
            sandbox.run(&format!("{command} --input in.csv")).exits(3).says(&["column \"t\"", &format!("--na {fill}")]);
        }
        assert_eq!(sandbox.report(&format!("--input in.csv --na {fill}"))["input"]["rows_skipped"], 4);
    }
    with_column("price", |row| (700 + row).to_string()).run("--input in.csv").exits(0);
    let labelled = with_column("label", |row| if row < 30 { (row % 7).to_string() } else { String::new() });
    labelled.run("--input in.csv").exits(3).says(&["\"label\"", "270 of 300", "--response"]);
    labelled.run("--input in.csv --columns x,label").exits(0);
}

#[test]
fn cells_come_back_as_they_were_written() {
    let lines = ["1.50,1.10,TRUE,+49170,\"1,10\",NA", "2,1.1,false,+49171,\"2,10\",3", "-3e0,2.0,True,+49172,1,?"];
    let sandbox = Sandbox::with(&format!("x,version,flag,phone,uses,y\n{}\n", lines.join("\n")));
    let job = "--input in.csv --columns x --size 3";
    for flags in ["", "--include in.dopt/design.csv"] {
        assert_eq!(sandbox.report(&format!("{job} {flags}"))["warnings"], serde_json::json!([]));
        assert!(sandbox.read("in.dopt/design.csv").lines().skip(1).zip(lines).all(|(own, line)| own.ends_with(line)));
    }
    sandbox.run("--input in.csv --columns x,uses").exits(3).says(&["\"1,10\"", "--categorical", "--decimal comma"]);
}

#[test]
fn other_programs_formats_are_refused_by_name() {
    let files = [
        ("train.txt", "+1 1:0.5 2:1\n-1 1:2 2:0.25\n", "libsvm"),
        ("rows.txt", "[1, 2]\n[3, 4]\n", "JSON"),
        ("rows.txt", "[\n  1,\n  2\n]\n", "JSON"),
        ("table", "<stata_dta><header><release>118", "Stata"),
        ("old.dta", "\x72\x02\x01\0\x02\0\x03\0\0\0", "Stata"),
    ];
    let sandbox = Sandbox::with("[m],[s]\n1,2\n3,5\n4,4\n");
    for (name, content, format) in files {
        sandbox.write(name, content);
        sandbox.run(&format!("--input {name}")).exits(3).says(&[format]);
    }
    assert_eq!(terms(&sandbox.report("--input in.csv")), ["(intercept)", "[m]", "[s]"]);
}

#[test]
fn the_splits_of_a_dataset_are_not_joined() {
    let sandbox = Sandbox::new();
    for (split, rows) in [("train", 8), ("test", 4)] {
        sandbox.parquet(
            &format!("t/data/{split}-00000-of-00001.parquet"),
            &batch([("x", doubles((0..rows).map(f64::from)))]),
        );
    }
    sandbox.run("--input t").exits(3).says(&["test, train", "--split"]);
    sandbox.run("--input t --split trian").exits(3).says(&["\"trian\"", "test, train"]);
    assert_eq!(sandbox.report("--input t --split train")["input"]["rows"], 8);
    assert_eq!(sandbox.report("--input t --split train,test")["input"]["rows"], 12);
}

#[test]
fn tables_of_settings_are_read_as_the_input_is() {
    let sandbox = with_column("g", |row| ["a", "b"][row % 2].to_owned());
    let job = "--input in.csv --group g --repeats --search best";
    sandbox.write("quota.tsv", "level\tmin\tmax\na\t1,000\t1,000\nb\t5\t5\n");
    sandbox.run(&format!("{job} --quota quota.tsv")).exits(3).says(&["quota.tsv, line 2", "--decimal"]);
    assert_eq!(rows(&sandbox.report(&format!("{job} --quota quota.tsv --decimal point"))).len(), 1005);

    let levels = Arc::new(StringArray::from(vec!["a", "b"]));
    sandbox.parquet("quota.parquet", &batch([("g", levels), ("min", doubles([3.0, 4.0]))]));
    let report = sandbox.report(&format!("{job} --quota quota.parquet"));
    assert_eq!(rows(&report).len(), 7);
    assert!(report["design"]["gain_over_random"].is_null());
    assert_eq!(
        rows(&sandbox.report("evaluate --input in.csv --exclude g --repeats --design in.dopt/design.parquet")),
        rows(&report)
    );

    let named = with_column("cut", |row| ["Ideal", "Good"][row % 2].to_owned());
    named.write("quota.csv", "level,min,max\nIdael,,1\n");
    named.run("--input in.csv --group cut --quota quota.csv").exits(3).says(&["did you mean \"Ideal\""]);
}

#[test]
fn free_text_is_no_factor() {
    let sandbox = with_column("note", |row| if row == 200 { "a".repeat(1001) } else { ["a", "b"][row % 2].to_owned() });
    for input in ["in.csv", "in.parquet"] {
        assert_eq!(sandbox.report(&format!("--input {input}"))["input"]["ignored"]["note"], "free text");
        for flags in ["--categorical note", "--group note --per-group 2"] {
            sandbox.run(&format!("--input {input} {flags}")).exits(3).says(&["\"note\"", "1,000 bytes"]);
        }
    }
}

#[test]
fn text_is_a_factor_again_once_the_shard_with_free_text_has_gone() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a.csv", format!("x,note\n9,{}\n", "a".repeat(1001)));
    sandbox.write("t/b.csv", "x,note\n1,u\n2,v\n4,u\n7,v\n8,u\n");
    assert_eq!(terms(&sandbox.report("--input t")), ["(intercept)", "x"]);
    std::fs::remove_file(sandbox.path("t/a.csv")).unwrap();
    assert_eq!(terms(&sandbox.report("--input t")), ["(intercept)", "x", "note=v"]);
}
