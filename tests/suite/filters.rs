//! `--where`, `--exclude-rows` and `--trim`: which rows count, in every command.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Date32Array, Float64Array, StringArray};
use serde_json::Value;

use crate::common::*;

impl Sandbox {
    /// Runs the program with `flags`, and with `condition` as one more word after `--where`.
    fn run_where(&self, flags: &str, condition: &str) -> Run {
        self.command(flags).args(["--where", condition]).output().unwrap().into()
    }
}

/// The same six rows as text and as Parquet.
fn sandbox_of_every_type() -> Sandbox {
    let sandbox = Sandbox::with(
        "x,f,unit price,town,ok,day\n1,0.1,4,Bern,true,2024-01-01\n2,0.2,,Chur,false,2024-01-02\n\
         3,0.1,-1,,true,2024-01-03\n4,0.4,0,St. Gallen,,2024-01-04\n5,0.5,9,Bern,false,\n6,0.1,2,L'Abbaye,true,2024-01-06\n",
    );
    let prices: ArrayRef =
        Arc::new(Float64Array::from(vec![Some(4.0), None, Some(-1.0), Some(0.0), Some(9.0), Some(2.0)]));
    let towns = vec![Some("Bern"), Some("Chur"), None, Some("St. Gallen"), Some("Bern"), Some("L'Abbaye")];
    let flags = vec![Some(true), Some(false), Some(true), None, Some(false), Some(true)];
    let days = [Some(0), Some(1), Some(2), Some(3), None, Some(5)].map(|day| day.map(|day| 19_723 + day));
    let columns: [(&str, ArrayRef); 6] = [
        ("x", doubles((1..=6).map(f64::from))),
        ("f", singles([0.1, 0.2, 0.1, 0.4, 0.5, 0.1])),
        ("unit price", prices),
        ("town", Arc::new(StringArray::from(towns))),
        ("ok", Arc::new(BooleanArray::from(flags))),
        ("day", Arc::new(Date32Array::from(days.to_vec()))),
    ];
    sandbox.parquet("in.parquet", &batch(columns));
    sandbox
}

#[test]
fn a_row_counts_only_if_the_condition_is_true() {
    let cases: [(&str, &[u64]); 17] = [
        ("x > 2 and x <= 4", &[2, 3]),
        ("3 >= x", &[0, 1, 2]),
        ("-x^2 < -20 or abs(x - 2) < 1e-9", &[1, 4, 5]),
        ("f == 0.1", &[0, 2, 5]),
        ("f in (0.2, 0.4)", &[1, 3]),
        ("`unit price` != 0", &[0, 2, 4, 5]),
        ("not `unit price` > 0", &[2, 3]),
        ("`unit price` > 5 or x = 2", &[1, 4]),
        ("not (`unit price` > 0 and x > 2)", &[0, 1, 2, 3]),
        ("log(`unit price`) is null", &[1, 2]),
        ("sqrt(`unit price`) / x >= 0.6 * exp(log1p(0))", &[0, 4]),
        ("sqrt(`unit price`) / x >= (log2(8) + log10(1000)) / 10", &[0, 4]),
        ("town = 'Bern' or 'L''Abbaye' = town", &[0, 4, 5]),
        ("town not in ('Bern', \"Chur\")", &[3, 5]),
        ("town is null or ok is null", &[2, 3]),
        ("ok and day >= '2024-01-03'", &[2, 5]),
        ("ok = false and day is not null", &[1]),
    ];
    let sandbox = sandbox_of_every_type().for_the_paper();
    for input in ["in.csv", "in.parquet"] {
        for (condition, counting) in cases {
            let report =
                sandbox.run_where(&format!("sample --input {input} --columns x --size 100% --json"), condition).json();
            assert_eq!(rows(&report), counting, "{input}: {condition}");
            assert_eq!(report["input"]["rows_filtered"], 6 - counting.len());
        }
    }
}

#[test]
fn a_bad_condition_exits_2_and_points_at_the_place() {
    let cases = [
        ("x >", "character 4: x >▶"),
        ("x > 1 and twon = 'Bern'", "did you mean \"town\"?"),
        ("x + 1", "not a condition"),
        ("town > 3", "▶town > 3"),
        ("town = Bern", "no column \"Bern\""),
        ("x = '1'", "without quotes"),
        ("town = day", "'quoted text'"),
        ("x in (1, 'a')", "both numbers and text"),
        ("x = 9007199254740993", "2^53"),
        ("unit price > 0", "`backquotes`"),
    ];
    let sandbox = sandbox_of_every_type().for_the_paper();
    for (condition, help) in cases {
        sandbox.run_where("--input in.parquet --columns x", condition).exits(2).says(&["--where", "▶", help]);
    }
    // These are refused before the input is looked for.
    sandbox.run_where("--input absent.csv", &"(".repeat(9000)).exits(2).says(&["nested deeper"]);
    sandbox.run_where("--input absent.csv", &"x > 1 or ".repeat(2000)).exits(2).says(&["longer than"]);
    sandbox.run_where("--input in.csv --columns x", "x > 6").exits(3).says(&["no rows left", "--where"]);
}

#[track_caller]
fn assert_same_figures(filtered: &Value, of_the_rest: &Value) {
    assert_eq!(filtered["input"]["terms"], of_the_rest["input"]["terms"]);
    assert_same_optimum(filtered, of_the_rest);
    assert_near(number(filtered, "/design/bound"), number(of_the_rest, "/design/bound"), 1e-4);
}

#[test]
fn the_bound_is_that_of_a_table_of_only_the_rows_that_count() {
    let table = gaussian(150_000, 3, 0);
    let counts = |row: usize| table[row][0] < 1.0 && !row.is_multiple_of(7);
    let sandbox = Sandbox::new();
    sandbox.raw("all.bin", &table);
    sandbox
        .raw("rest.bin", &(0..table.len()).filter(|&row| counts(row)).map(|row| table[row].clone()).collect::<Table>());
    sandbox.write("rows.txt", (0..table.len()).step_by(7).map(|row| format!("{row}\n")).collect::<String>());
    for mode in ["", "--criterion I --distinct --size 30", "--method colgen"] {
        let flags = format!("--raw-columns 3 --search best {mode}");
        let of_the_rest = sandbox.report(&format!("--input rest.bin {flags}"));
        // The second run takes its counts from saved state.
        for _ in 0..2 {
            let filtered = sandbox.report(&format!("--input all.bin {flags} --where x0<1 --exclude-rows rows.txt"));
            assert_same_figures(&filtered, &of_the_rest);
            assert!(rows(&filtered).iter().all(|&row| counts(row as usize)));
            assert_eq!(number(&filtered, "/input/rows_filtered"), 150_000.0 - number(&of_the_rest, "/input/rows"));
        }
    }
}

#[test]
fn rows_that_do_not_count_have_no_levels_and_no_faults() {
    let mut text = "x,town\ninf,t9\n,t8\n".to_owned();
    for row in 0..900 {
        text += &format!("{},t{}\n", row % 7, row % 300);
    }
    let flags = "--input in.csv --categorical town --intercept --missing error --json";
    let report = Sandbox::with(&text).run_where(flags, "town in ('t2', 't3')").json();
    assert_eq!(terms(&report), ["(intercept)", "x", "town=t3"]);
    assert_eq!(report["warnings"], serde_json::json!([]));
}

#[test]
fn trimming_leaves_out_exactly_the_rows_of_the_highest_leverage() {
    let mut table = gaussian(2000, 2, 3);
    let with_intercept: Table = table.iter().map(|row| vec![1.0, row[0], row[1]]).collect();
    let orthonormal = matrix(&with_intercept).qr().q();
    let leverages: Vec<f64> = orthonormal.row_iter().map(|row| row.norm_squared()).collect();
    let mut descending = leverages.clone();
    descending.sort_by(|a, b| b.total_cmp(a));
    // Neither an offset, nor a column that the others determine, changes a leverage.
    for row in &mut table {
        *row = vec![row[0] + 1e6, row[1], 2.0 * row[1]];
    }

    let sandbox = Sandbox::with(&csv(&table));
    let report = sandbox.report("sample --input in.csv --trim 5% --size 100%");
    let staying: Vec<u64> = (0..2000).filter(|&row| leverages[row as usize] <= descending[100]).collect();
    assert_eq!(rows(&report), staying);
    assert_eq!(report["input"]["rows_filtered"], 100);
    assert_near(number(&report, "/input/trim_cutoff"), descending[100], 1e-9);
    sandbox.run("--input in.csv --trim 5").exits(2).says(&["--trim", "0.01"]);
}

#[test]
fn every_command_obeys_the_filters() {
    let sandbox = Sandbox::with("x\n-1\n0\n1\n50\n");
    sandbox.write("wild.txt", "3\n");
    sandbox.write("ends.txt", "0\n2\n");
    for filter in ["--where x<9", "--exclude-rows wild.txt", "--trim 0.25"] {
        let job = format!("--input in.csv {filter}");
        assert_eq!(rows(&sandbox.report(&format!("{job} --intercept"))), [0, 2]);
        assert_eq!(
            sandbox.report(&format!("evaluate {job} --intercept --design ends.txt"))["design"]["proven_optimal"],
            true
        );
        assert_near(
            number(&sandbox.report(&format!("compare {job} --intercept --methods iboss,ipm")), "/bound"),
            0.0,
            1e-6,
        );

        sandbox.run(&format!("ellipsoid {job} --output round")).exits(0);
        assert_near(number(&sandbox.read_json("round/ellipsoid.json"), "/semi_axes/0"), 1.0, 1e-6);
        let tally = sandbox.report(&format!("score {job} --run round --output scores.csv"));
        assert_eq!([&tally["outside"], &tally["missing"], &tally["filtered"]], [0, 0, 1]);
        assert!(sandbox.read("scores.csv").ends_with("\n3,\n"));

        let flag = filter.split(' ').next().unwrap();
        sandbox.run(&format!("{job} --size 3 --include wild.txt")).exits(3).says(&["wild.txt, line 1", flag]);
    }
}

#[test]
fn trimming_a_large_table_takes_one_more_read_and_leaves_out_the_farthest_rows() {
    const ROWS: usize = 200_000;
    let table = gaussian(ROWS, 3, 5);
    let sandbox = Sandbox::new();
    sandbox.raw("in.bin", &table);
    let report = sandbox.report("--input in.bin --raw-columns 3 --trim 0.01 --search none");
    let rows = matrix(&table).insert_column(0, 1.0);
    let inverse = rows.tr_mul(&rows).try_inverse().unwrap();
    let mut leverages: Vec<f64> = (&rows * inverse).component_mul(&rows).column_sum().iter().copied().collect();
    leverages.sort_by(|a, b| b.total_cmp(a));
    assert_eq!(report["input"]["rows_filtered"], 2000);
    assert_near(number(&report, "/input/trim_cutoff"), leverages[2000], 1e-12);
    assert!(number(&report, "/work/rows_read") < 2.2 * ROWS as f64, "{}", report["work"]);
}
