//! Labelling in rounds: what happens to design.csv and to the table between two runs.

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
            let earlier = column(&sandbox, "in.dopt/design.csv", "a").len();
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
            assert_eq!(new_lines.len() - 1, size - earlier);
            assert!(new_lines.iter().all(|line| all_lines.contains(line)));
            assert!(column(&sandbox, "in.dopt/new.csv", "a").iter().all(|(row, _)| !first.contains(row)));
        }
        sandbox.run(&format!("{command} --input in.csv --response label --size 10")).exits(0);
        assert!(!sandbox.path("in.dopt/new.csv").exists());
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
fn weights_that_no_longer_fit_the_table_are_not_used() {
    let sandbox = Sandbox::new();
    sandbox.write("data/a.csv", csv(&gaussian(400, 2, 0)));
    let first = rows(&sandbox.report("sample --input data --size 40"));
    sandbox.write("data/b.csv", csv(&gaussian(400, 2, 1)));
    sandbox.run("sample --input data --size 80 --include data.dopt/design.csv").exits(0).says(&["do not fit"]);
    for (row, weight) in column(&sandbox, "data.dopt/design.csv", "dopt_weight") {
        assert!(!first.contains(&row) || weight == "1.0");
    }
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
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[0][4..], ["dopt_weight", "a", "b", "dopt_weight_"]);
}
