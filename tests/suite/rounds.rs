//! Labelling in rounds: what happens to design.csv and to the table between two runs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::common::*;

/// The commands that pick rows in rounds.
const COMMANDS: [&str; 2] = ["--distinct --effort 0.1", "sample"];

/// A table of 300 rows with a column `label`, which `label_of` fills.
fn table(label_of: impl Fn(usize) -> String) -> String {
    let mut text = "a,b,label\n".to_owned();
    for (row, values) in gaussian(300, 2, 0).iter().enumerate() {
        text += &format!("{:?},{:?},{}\n", values[0], values[1], label_of(row));
    }
    text
}

fn first_round(sandbox: &Sandbox, command: &str) -> Vec<u64> {
    sandbox.write("in.csv", table(|_| String::new()));
    rows(&sandbox.report(&format!("{command} --input in.csv --response label --size 10")))
}

/// The cell of `column` in each line of the CSV file `name`, by row number.
fn column(sandbox: &Sandbox, name: &str, column: &str) -> Vec<(u64, String)> {
    let lines = sandbox.read_csv(name);
    let at = lines[0].iter().position(|own| own == column).unwrap();
    lines[1..].iter().map(|line| (line[0].parse().unwrap(), line[at].clone())).collect()
}

/// Adds `ending(row)` to each line of design.csv, and `header_ending` to its header.
fn type_into_design(sandbox: &Sandbox, header_ending: &str, ending: impl Fn(&str) -> String) {
    let text = sandbox.read("in.dopt/design.csv");
    let mut lines = text.lines();
    let mut edited = format!("{}{header_ending}\n", lines.next().unwrap());
    for line in lines {
        edited += &format!("{line}{}\n", ending(line.split(',').next().unwrap()));
    }
    sandbox.write("in.dopt/design.csv", edited);
}

#[test]
fn labels_and_columns_typed_into_the_design_are_carried_on_and_the_new_rows_listed() {
    for command in COMMANDS {
        let sandbox = Sandbox::new();
        let first = first_round(&sandbox, command);
        type_into_design(&sandbox, ",note", |row| format!("{row}.5,=seen {row}"));
        for size in [16, 20] {
            let flags =
                format!("{command} --input in.csv --response label,note --size {size} --include in.dopt/design.csv");
            assert_eq!(rows(&sandbox.report(&flags)).len(), size);

            let typed = |row: u64, text: String| if first.contains(&row) { text } else { String::new() };
            for (row, label) in column(&sandbox, "in.dopt/design.csv", "label") {
                assert_eq!(label, typed(row, format!("{row}.5")));
            }
            for (row, note) in column(&sandbox, "in.dopt/design.csv", "note") {
                assert_eq!(note, typed(row, format!("'=seen {row}")));
            }
            let new_lines = sandbox.read_csv("in.dopt/new.csv");
            let all_lines = sandbox.read_csv("in.dopt/design.csv");
            assert_eq!(new_lines.len() - 1, size - first.len());
            assert!(new_lines.iter().all(|line| all_lines.contains(line)));
            assert!(column(&sandbox, "in.dopt/new.csv", "a").iter().all(|(row, _)| !first.contains(row)));
        }
        sandbox.run(&format!("{command} --input in.csv --response label --size 10")).exits(0);
        assert_eq!(sandbox.read("in.dopt/new.csv"), sandbox.read("in.dopt/design.csv"));
    }
}

#[test]
fn labels_filled_into_a_table_of_another_name_are_found() {
    for command in COMMANDS {
        let sandbox = Sandbox::new();
        let first = first_round(&sandbox, command);
        let label_of = |row: usize| if first.contains(&(row as u64)) { (row % 2).to_string() } else { String::new() };
        sandbox.write("labelled.csv", table(label_of));
        let flags = format!("{command} --input labelled.csv --size 15 --include in.dopt/design.csv");
        sandbox.run(&format!("{flags} --columns a,b,label")).exits(3).says(&["has changed", "--response"]);

        let report = sandbox.report(&format!("{flags} --response label"));
        assert_eq!(report["warnings"], serde_json::json!([]));
        assert!(first.iter().all(|row| rows(&report).contains(row)));
        for (row, label) in column(&sandbox, "labelled.dopt/design.csv", "label") {
            assert_eq!(label, label_of(row as usize));
        }
    }
}

#[test]
fn a_table_of_another_name_with_other_rows_is_refused() {
    let sandbox = Sandbox::new();
    first_round(&sandbox, "sample");
    let text = sandbox.read("in.csv");
    let mut lines: Vec<&str> = text.lines().collect();
    lines[1..].reverse();
    sandbox.write("sorted.csv", lines.join("\n"));
    let run = sandbox.run("sample --input sorted.csv --response label --size 15 --include in.dopt/design.csv");
    run.exits(3).says(&["design.csv, line", "has changed"]);
}

#[test]
fn a_design_saved_by_a_european_spreadsheet_is_read() {
    let sandbox = Sandbox::new();
    let first = first_round(&sandbox, "sample");
    let as_shown = |cell: &String| match cell.parse::<f64>() {
        Ok(number) if cell.contains('.') => format!("{number:.9}").replace('.', ","),
        _ => cell.clone(),
    };
    let mut saved = b"sep=;\r\nFirst round;;\r\n".to_vec();
    for (at, line) in sandbox.read_csv("in.dopt/design.csv").iter().enumerate() {
        saved.extend(line.iter().map(as_shown).collect::<Vec<String>>().join(";").bytes());
        saved.extend(if at == 0 { &b";gepr\xfcft\r\n"[..] } else { b"2,5\r\n" });
    }
    sandbox.write("saved.csv", saved);
    let report = sandbox.report("sample --input in.csv --response label --size 15 --include saved.csv");
    assert_eq!(report["warnings"], serde_json::json!([]));
    let labelled = column(&sandbox, "in.dopt/design.csv", "label").into_iter().filter(|(_, label)| label == "2.5");
    assert_eq!(labelled.map(|(row, _)| row).collect::<Vec<u64>>(), first);
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[0].last().unwrap(), "geprüft");
}

#[test]
fn a_label_that_differs_between_the_table_and_the_design_is_pointed_out() {
    let sandbox = Sandbox::new();
    first_round(&sandbox, "sample");
    type_into_design(&sandbox, "", |_| "cat".to_owned());
    sandbox.write("in.csv", table(|_| "dog".to_owned()));
    let run = sandbox.run("sample --input in.csv --response label --size 15 --include in.dopt/design.csv");
    run.exits(0).says(&["disagree in 10 cells", "\"cat\" and \"dog\"", "design.edited-1.csv"]);
}

#[test]
fn a_forced_row_that_is_picked_again_is_new_only_that_often() {
    let sandbox = Sandbox::with(LINE).for_the_paper();
    sandbox.write("rows.txt", "0\n4\n4\n4\n");
    sandbox.run("--input in.csv --intercept --size 6 --include rows.txt").exits(0).says(&["new.csv"]);
    assert_eq!(column(&sandbox, "in.dopt/new.csv", "dopt_count"), [(0, "2".to_owned())]);
}

#[test]
fn an_input_column_named_like_the_weights_is_not_taken_for_them() {
    let sandbox = Sandbox::with(&table(|row| format!("{}", 50 + row)).replacen("label", "dopt_weight", 1));
    let job = "--input in.csv --exclude dopt_weight";
    sandbox.run(&format!("{job} --distinct --size 4 --output design")).exits(0);
    let report = sandbox.report(&format!("sample {job} --size 9 --include design/design.csv"));
    assert_eq!(report["warnings"], serde_json::json!([]));
    assert_eq!(
        sandbox.read_csv("in.dopt/design.csv")[0][4..],
        ["dopt_weight", "dopt_round", "dopt_population", "a", "b", "dopt_weight_"]
    );
}

/// The rows `first..first + count` of one endless table, each with a key and no label.
fn keyed(first: usize, count: usize) -> Vec<String> {
    let values = gaussian(count, 2, first as u64);
    values.iter().zip(first..).map(|(row, key)| format!("k{key},{:?},{:?},\n", row[0], row[1])).collect()
}

fn write_keyed(sandbox: &Sandbox, name: &str, lines: &[String]) {
    sandbox.write(name, format!("key,a,b,label\n{}", lines.concat()));
}

/// The cell of `of` in each line of `name`, by its key.
fn by_key(sandbox: &Sandbox, name: &str, of: &str) -> BTreeMap<String, String> {
    let cells = |of: &str| column(sandbox, name, of).into_iter().map(|(_, cell)| cell);
    cells("key").zip(cells(of)).collect()
}

/// Gives each line of new.csv the number of its key as its label, and returns those keys.
fn label_new_rows(sandbox: &Sandbox) -> Vec<String> {
    let mut lines = sandbox.read_csv("out/new.csv");
    let key = lines[0].iter().position(|name| name == "key").unwrap();
    lines[1..].iter_mut().for_each(|line| line[key + 3] = line[key][1..].to_owned());
    sandbox.write("out/new.csv", lines.iter().map(|line| line.join(",") + "\n").collect::<String>());
    lines[1..].iter().map(|line| line[key].clone()).collect()
}

#[test]
fn a_key_follows_rows_and_labels_through_a_rewritten_table() {
    for command in COMMANDS {
        let sandbox = Sandbox::new();
        let job = format!("{command} --input in.csv --response label --output out");
        let mut lines = keyed(0, 300);
        write_keyed(&sandbox, "in.csv", &lines);
        sandbox.run(&format!("{job} --id key --size 10")).exits(0);
        let first = label_new_rows(&sandbox);
        lines.extend(keyed(300, 30));
        lines.reverse();
        write_keyed(&sandbox, "in.csv", &lines);
        let next = format!("{job} --size 16 --include out/design.csv");
        sandbox.run(&next).exits(3).says(&["has changed", "--id"]);
        sandbox.run(&format!("{next} --id KEY")).exits(0);

        let rounds = by_key(&sandbox, "out/design.csv", "dopt_round");
        for (key, label) in by_key(&sandbox, "out/design.csv", "label") {
            let expected = if first.contains(&key) { (&key[1..], "1") } else { ("", "2") };
            assert_eq!((label.as_str(), rounds[&key].as_str()), expected);
        }
        assert_eq!(by_key(&sandbox, "out/new.csv", "label").len(), 6);

        sandbox.write("keys.txt", first.join("\n"));
        let others = format!("{command} --input in.csv --id key --size 320 --exclude-rows keys.txt --output rest");
        sandbox.run(&others).exits(0);
        assert!(by_key(&sandbox, "rest/design.csv", "a").keys().all(|key| !first.contains(key)));
    }
}

#[test]
fn a_key_must_tell_all_rows_apart_and_stay_with_its_row() {
    for (key, problem) in [("1", "same value as row 0"), ("", "has no value")] {
        let run = Sandbox::with(&format!("n,x\n1,2\n5,3\n{key},7\n")).run("--input in.csv --id n");
        run.exits(3).says(&["line 4", problem]);
    }
    let sandbox = Sandbox::with("n,x,z\n1,2,1\n2,3,9\n3,7,4\n4,1,1\n");
    sandbox.write("corrected.csv", "n,x,z\n2.0,3,8\n");
    sandbox.write("other.csv", "n,x,z\n2,7,4\n");
    sandbox.write("absent.csv", "n\n9\n");
    let job = "--input in.csv --id n --include";
    assert_eq!(sandbox.report(&format!("{job} corrected.csv"))["settings"]["included_rows"][0], 1);
    sandbox.run(&format!("{job} other.csv")).exits(3).says(&["other.csv, line 2", "must stay with its row"]);
    sandbox.run(&format!("{job} absent.csv")).exits(3).says(&["absent.csv, line 2", "\"9\""]);
}

#[test]
fn labels_are_joined_by_key_or_by_row_and_only_the_unlabelled_are_left_to_measure() {
    let sandbox = Sandbox::new();
    write_keyed(&sandbox, "in.csv", &keyed(0, 300));
    let job = "sample --input in.csv --id key --output out";
    let first = rows(&sandbox.report(&format!("{job} --response label --size 10")));
    sandbox.write("a.csv", format!("key;label\nk{};3.160\nk{};2,5\nk999;1\n", first[0], first[1]));
    sandbox.parquet("b.parquet", &batch([("dopt_row", doubles([first[2] as f64])), ("label", doubles([7.0]))]));
    let again = format!("{job} --response label --update out/design.csv --labels");
    sandbox.run(&format!("{again} a.csv b.parquet")).exits(0).says(&["a.csv, line 4", "\"k999\""]);
    let labels = column(&sandbox, "out/design.csv", "label");
    assert_eq!(labels.iter().map(|(row, _)| *row).collect::<Vec<u64>>(), first);
    assert_eq!(
        labels[..4].iter().map(|(_, label)| label.parse().ok()).collect::<Vec<_>>(),
        [Some(3160.0), Some(2.5), Some(7.0), None]
    );
    assert_eq!(column(&sandbox, "out/new.csv", "label"), labels[3..]);

    sandbox.write("twice.csv", "key,label\nk1,1\nk1,2\n");
    sandbox.run(&format!("{again} twice.csv")).exits(3).says(&["twice.csv, line 2", "another line"]);
}

#[test]
fn a_stopped_round_goes_on_from_its_own_results() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 3000 --cols 24 --output in.csv");
    let first = rows(&sandbox.report("--input in.csv --size 25 --effort 0.1"));
    // No machine ends this proof in time.
    let job = "--input in.csv --size 50 --effort 0.1 --include in.dopt/design.csv --prove --time-limit 4s";
    for _ in 0..2 {
        let report = sandbox.report(job);
        assert_eq!(report["settings"]["included_rows"], serde_json::json!(first));
        assert_eq!(sandbox.read_csv("in.dopt/new.csv").len(), 26);
    }
}

#[test]
fn a_round_that_adds_nothing_keeps_the_list_of_what_to_measure() {
    let sandbox = Sandbox::with(&csv(&gaussian(200, 2, 0)));
    sandbox.run("--input in.csv --size 4").exits(0);
    for is_repeated in [false, true] {
        let run = sandbox.run("--input in.csv --size 7 --include in.dopt/design.csv");
        assert_eq!(run.exits(0).stdout.contains("none was left to pick"), is_repeated);
        assert!(column(&sandbox, "in.dopt/new.csv", "dopt_round").into_iter().map(|(_, round)| round).eq(["2"; 3]));
    }
}

#[test]
fn measured_rows_count_as_often_as_they_were_measured() {
    let sandbox = Sandbox::with("x\n-1\n0\n1\n");
    sandbox.write("earlier.csv", "dopt_count,x\n5,-1\n3,1\n");
    let report = sandbox.report("--input in.csv --measured earlier.csv --size 2 --repeats");
    assert_near(number(&report, "/design/standard_errors/x"), 0.1f64.sqrt(), 1e-12);
}

#[test]
fn a_growing_folder_goes_through_ten_nights_of_updates_labels_and_kills() {
    const SIZE: usize = 400;
    let sandbox = Sandbox::new();
    let job = "sample --input data --response label --output out";
    let mut table = keyed(0, 20_000);
    write_keyed(&sandbox, "data/m.csv", &table);
    sandbox.run(&format!("{job} --size {SIZE}")).exits(0);
    let mut labelled: BTreeSet<String> = label_new_rows(&sandbox).into_iter().collect();
    let update = format!("{job} --update out/design.csv --json");
    let mut kills = 0;
    for night in 0..10 {
        let before = by_key(&sandbox, "out/design.csv", "a");
        // Every other shard sorts before the first, and so moves all rows.
        let added = keyed(table.len(), 1000);
        write_keyed(&sandbox, &format!("data/{}{night}.csv", ["a", "z"][night % 2]), &added);
        table.extend(added);
        if night % 3 != 0 {
            kills += usize::from(sandbox.run_killed_at(4 * night, &update).code.is_none());
        }
        let report = sandbox.run(&update).exits(0).json();
        assert!(number(&report, "/work/rows_read") <= 1000.0, "night {night}: {}", report["work"]);

        let weights = by_key(&sandbox, "out/design.csv", "dopt_weight");
        let replaced = weights.keys().filter(|key| !before.contains_key(*key)).count();
        assert!(weights.len() == SIZE && (1..=2 * SIZE * 1000 / table.len()).contains(&replaced), "{replaced}");
        let total = |from: usize| {
            let from_there = weights.iter().filter(|(key, _)| key[1..].parse::<usize>().unwrap() >= from);
            from_there.map(|(_, weight)| weight.parse::<f64>().unwrap()).sum::<f64>() / (table.len() - from) as f64
        };
        assert!((total(0) - 1.0).abs() < 0.05 && (total(20_000) - 1.0).abs() < 0.5, "{}, {}", total(0), total(20_000));
        let new = label_new_rows(&sandbox);
        assert!(new.len() == replaced && new.iter().all(|key| !labelled.contains(key)));

        // The files that the user has edited are kept too, but no label may depend on that.
        let mut found = BTreeSet::new();
        for entry in fs::read_dir(sandbox.path("out")).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            if name == "design.csv" || name.starts_with("dropped") {
                let labels = by_key(&sandbox, &format!("out/{name}"), "label").into_iter();
                found.extend(labels.filter(|(key, label)| key[1..] == *label).map(|(key, _)| key));
            }
        }
        assert_eq!(found, labelled, "night {night}");
        labelled.extend(new);
    }
    assert!(kills >= 4, "{kills}");
}
