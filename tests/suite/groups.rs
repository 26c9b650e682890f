//! `--group` with `--per-group` and `--quota`, on inputs too large to try every design.

use std::collections::BTreeMap;

use dopt_stream::{Control, Input, Outcome, Settings};
use nalgebra::DVector;
use serde_json::Value;

use crate::common::*;

const TERMS: usize = 4;

/// Gaussian terms whose spread grows with the group, and then the group.
fn grouped(rows: usize, group_of: impl Fn(usize) -> usize, seed: u64) -> Table {
    let with_group = |(at, row): (usize, Vec<f64>)| {
        let group = group_of(at);
        row.into_iter().map(|x| x * (1.0 + (group % 5) as f64)).chain([group as f64]).collect()
    };
    gaussian(rows, TERMS, seed).into_iter().enumerate().map(with_group).collect()
}

fn counts(table: &Table, rows: &[u64]) -> BTreeMap<usize, usize> {
    let mut counts = BTreeMap::new();
    for &row in rows {
        *counts.entry(table[row as usize][TERMS] as usize).or_default() += 1;
    }
    counts
}

fn per_group(settings: &mut Settings, picks: usize) {
    settings.group = Some(format!("x{TERMS}"));
    settings.per_group = Some(picks);
}

/// Prices every row under the weights of a D design with so many `picks` of each group.
#[track_caller]
fn assert_bound_covers_every_row(table: &Table, outcome: &Outcome, picks: usize) {
    let terms = |row: usize| DVector::from_column_slice(&table[row][..TERMS]);
    let weighted =
        outcome.weights.iter().map(|&(row, weight)| terms(row as usize) * terms(row as usize).transpose() * weight);
    let inverse = weighted.reduce(|sum, more| sum + more).unwrap().try_inverse().unwrap();
    let mut prices: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
    for (at, row) in table.iter().enumerate() {
        prices.entry(row[TERMS] as usize).or_default().push((&inverse * terms(at)).dot(&terms(at)));
    }
    let report = &outcome.report;
    let different = if report.settings.distinct { picks } else { 1 };
    let mut cost = 0.0;
    for own in prices.values_mut() {
        own.sort_by(|a, b| b.total_cmp(a));
        cost += own[..different].iter().sum::<f64>() / different as f64;
    }
    let violation = cost / prices.len() as f64 - TERMS as f64;
    assert!(violation <= report.relaxation.as_ref().unwrap().max_violation + 1e-9, "{violation}");
    assert_eq!(report.status, dopt_stream::Status::Converged);
    let picked = counts(table, &report.design.as_ref().unwrap().rows);
    assert!(picked.len() == prices.len() && picked.values().all(|&count| count == picks));
}

#[test]
fn the_bound_covers_every_row_in_any_order_of_the_groups() {
    const ROWS: usize = 240_000;
    let orders: [fn(usize) -> usize; 4] = [
        |row| row % 30,
        |row| row / 8000,
        |row| if row % 50_000 < 3 { 1 + row / 50_000 } else { 0 },
        |row| row % 10_000,
    ];
    for (seed, group_of) in orders.into_iter().enumerate() {
        let table = grouped(ROWS, group_of, seed as u64);
        for distinct in [false, true] {
            let outcome = solve(&table, |settings| {
                per_group(settings, 3);
                settings.distinct = distinct;
                settings.effort = 0.1;
            });
            assert_bound_covers_every_row(&table, &outcome, 3);
            assert!(seed > 0 || outcome.report.work.rows_read <= 3 * ROWS as u64 / 2);
        }
    }
}

#[test]
fn a_group_gets_its_rows_even_if_they_are_all_zeros_or_copies() {
    let mut table = grouped(2000, |row| row % 3, 1);
    table.extend(std::iter::repeat_n(vec![0.0, 0.0, 0.0, 0.0, 3.0], 50));
    table.extend(std::iter::repeat_n(vec![1e-3, 0.0, 0.0, 0.0, 4.0], 50));
    let outcome = solve(&table, |settings| {
        per_group(settings, 40);
        settings.distinct = true;
    });
    assert_bound_covers_every_row(&table, &outcome, 40);
}

fn sites() -> Sandbox {
    let lines = gaussian(90, 2, 3).into_iter().enumerate().map(|(at, row)| {
        format!(
            "{},{},{}\n",
            row[0],
            if at == 89 { String::new() } else { row[1].to_string() },
            ["north", "south, far", "west"][(at / 43).min(2)].replace("south, far", "\"south, far\"")
        )
    });
    Sandbox::with(&format!("x,y,site\n{}", lines.collect::<String>()))
}

fn by_site(report: &Value) -> [usize; 3] {
    [0, 1, 2].map(|site| rows(report).into_iter().filter(|row| row / 43 == site).count())
}

#[test]
fn the_column_is_a_term_only_if_it_is_asked_for() {
    let sandbox = Sandbox::with(&csv(&grouped(60, |row| row % 2, 1))).for_the_paper();
    let terms_with =
        |flags: &str| terms(&sandbox.report(&format!("--input in.csv --group x4 --per-group 4 {flags}"))).len();
    assert_eq!(
        ["", "--formula ~.", "--columns x0,x4", "--categorical x4", "--formula ~.+x4"].map(terms_with),
        [4, 5, 2, 6, 6]
    );
    let report = sandbox.report("--input in.csv --group x4 --per-group 4 --output run");
    assert_eq!((&report["input"]["ignored"]["x4"], &report["input"]["groups"]), (&"the group".into(), &2.into()));
    sandbox.write("new.csv", csv(&gaussian(5, TERMS, 9)));
    sandbox.run("score --input new.csv --run run --output scores.csv").exits(0);
}

#[test]
fn quotas_are_read_as_people_write_them() {
    let sandbox = sites();
    let files = [
        "level,min,max\nnorth,,1\nwest,3,\n",
        "sep=;\nThe plan\nlevel;min;max\nnorth;０;1\nwest;3\n",
        "north,0,1\r\n\"south, far\",,\r\nwest,3,inf\r\n",
        "\u{feff}Max;Site;Min\n1,0;north;NA\n\n9;south, far;0\n; west ;3\n0;east;0\n",
    ];
    for text in files {
        sandbox.write("quota.csv", text);
        for command in ["", "sample"] {
            let picks =
                by_site(&sandbox.report(&format!("{command} --input in.csv --group site --quota quota.csv --size 8")));
            assert!(picks[0] <= 1 && picks[2] == 3, "{text}: {picks:?}");
        }
    }
    // Without a size, the design is as small as the terms and the minimums allow.
    assert_eq!(by_site(&sandbox.report("--input in.csv --group site --quota quota.csv")), [0, 0, 3]);
}

#[test]
fn quotas_that_cannot_be_met_are_refused_with_the_group_and_the_numbers() {
    let sandbox = sites().for_the_paper();
    sandbox.write("rows.txt", "0\n1\n2\n");
    let cases: [(&str, &str, &[&str]); 11] = [
        ("", "--per-group 5 --distinct", &["site = \"west\" has only 4 rows", "the 5 that --per-group 5"]),
        ("", "--per-group 4 --distinct", &["site = \"west\" has only 3 usable rows", "the 4"]),
        ("", "--per-group 2 --size 7", &["only 6 rows from the 3 groups", "7"]),
        ("", "--per-group 2 --include rows.txt", &["3 rows of the group site = \"north\"", "only 2"]),
        ("", "--per-group 1 --model quadratic", &["size of 3 for --per-group 1", "5 terms"]),
        ("north,4,\nwest,3,", "--size 6", &["needs 7 rows", "--size 6"]),
        ("north,0,1\n\"south, far\",0,1", "--size 6 --distinct", &["only 5 usable rows within the maximums", "6"]),
        ("nort,1,2", "", &["line 2", "\"nort\" has 0 rows", "did you mean \"north\""]),
        ("north,3,2", "", &["line 2", "\"north\"", "3", "2"]),
        ("north,1,2\nnorth,1,3", "", &["line 3", "already"]),
        ("west,0,0", "--categorical site --size 9", &["no design of full rank"]),
    ];
    for (lines, flags, words) in cases {
        sandbox.write("quota.csv", format!("level,min,max\n{lines}\n"));
        let quota = if lines.is_empty() { "" } else { "--quota quota.csv" };
        sandbox.run(&format!("--input in.csv --group site {quota} {flags}")).exits(3).says(words);
    }
    sandbox
        .run("evaluate --input in.csv --group site --per-group 1 --design rows.txt")
        .exits(3)
        .says(&["3 rows of", "north"]);
    sandbox.run("--input in.csv --group site").exits(2).says(&["--per-group or --quota"]);
    sandbox.run("--input in.csv --per-group 2").exits(2).says(&["needs --group"]);
    let many = Sandbox::with(&csv(&grouped(10_001, |row| row, 1)));
    many.run("--input in.csv --group x4 --per-group 1").exits(3).says(&["limit of 10,000"]);
}

#[test]
fn a_run_with_groups_goes_on_from_its_state_and_takes_in_a_new_shard() {
    let sandbox = Sandbox::new();
    sandbox.raw("in/a.bin", &grouped(150_000, |row| row % 7, 1));
    let flags = "--input in/*.bin --raw-columns 5 --group x4 --per-group 5 --distinct --effort 0.1";
    let first = sandbox.report(&format!("{flags} --output run"));
    let again = sandbox.report(&format!("{flags} --output run"));
    assert_eq!((&again["work"]["rows_read"], rows(&again)), (&0.into(), rows(&first)));
    for (name, groups) in [("in/b.bin", 7), ("in/c.bin", 8)] {
        sandbox.raw(name, &grouped(20_000, |row| row % groups, groups as u64));
        let grown = sandbox.report(&format!("{flags} --output run"));
        assert_same_optimum(&grown, &sandbox.report(&format!("{flags} --output fresh --fresh")));
        assert_eq!(rows(&grown).len(), 5 * groups);
    }
}

/// Over many seeds, the weights of a sample must add up to the rows of each group, in a first round and in a second.
#[test]
fn the_weights_of_a_sample_stand_for_each_group() {
    const SEEDS: u64 = 40;
    let sizes = [60_000.0, 1000.0, 30.0];
    let table = grouped(61_030, |row| usize::from(row >= 60_000) + usize::from(row >= 61_000), 5);
    let input = Input::matrix(&table.concat(), TERMS + 1).unwrap();
    let mut estimates = [[0.0; 3]; 2];
    for seed in 0..SEEDS {
        let mut settings = Settings::default();
        (settings.seed, settings.intercept) = (seed, true);
        for (round, picks) in [10, 25].into_iter().enumerate() {
            per_group(&mut settings, picks);
            let sample = dopt_stream::sample(&input, &settings, &Control::new()).unwrap();
            (settings.include_rows, settings.include_weights) = sample.weights.iter().copied().unzip();
            assert!(counts(&table, &settings.include_rows).values().eq(&[picks; 3]));
            for (row, weight) in sample.weights {
                estimates[round][table[row as usize][TERMS] as usize] += weight / SEEDS as f64;
            }
        }
    }
    for (estimate, size) in estimates.iter().flat_map(|round| round.iter().zip(sizes)) {
        assert_near(estimate / size, 1.0, 0.08);
    }
}

#[test]
fn closed_groups_do_not_stall_distinct_rows() {
    for seed in 0..12 {
        let values = gaussian(3000, 3, seed);
        let line = |(row, x): (usize, &Vec<f64>)| format!("{:?},{:?},{:?},g{}\n", x[0], x[1], x[2], row % 40);
        let sandbox =
            Sandbox::with(&("a,b,c,g\n".to_owned() + &values.iter().enumerate().map(line).collect::<String>()));
        let quotas: String = (0..40).map(|group| format!("g{group},{}\n", ["", "0", "2"][group % 3])).collect();
        sandbox.write("quota.csv", format!("level,max\n{quotas}"));
        let report = sandbox.report("--input in.csv --group g --quota quota.csv --size 60 --search none");
        assert_eq!(report["status"], "converged");
    }
}

#[test]
fn a_group_whose_rows_are_all_trimmed_is_no_group() {
    let sandbox = Sandbox::with("a,g\n1,A\n2,A\n3,A\n4,A\n5,A\n6,C\n7,C\n8,C\n9,C\n1000,B\n");
    let report = sandbox.report("--input in.csv --trim 0.1 --group g --per-group 1");
    assert_eq!((rows(&report), number(&report, "/input/groups")), (vec![0, 8], 2.0));
}
