//! What stands above a text's rows and to their left.

use super::{Loaded, refusal};
use crate::io::table::Kind;
use crate::runtime::settings::{Header, Settings};

const ROWS: usize = 12;

fn values(width: usize) -> Vec<Vec<f64>> {
    let value =
        |row: usize, column: usize| ((row * 37 + column * column * 11 + row * column * 5) % 97) as f64 / 128.0 + 0.0625;
    (0..ROWS).map(|row| (0..width).map(|column| value(row, column)).collect()).collect()
}

/// The lines of [`values`], in which `{}` stands for the values and `#` for the row's number from 0.
fn rows(width: usize, delimiter: &str, pattern: &str) -> String {
    let line = |(number, row): (usize, Vec<f64>)| {
        let cells: Vec<String> = row.iter().map(f64::to_string).collect();
        pattern.replace('#', &number.to_string()).replace("{}", &cells.join(delimiter)) + "\n"
    };
    values(width).into_iter().enumerate().map(line).collect()
}

fn open_with(text: &str, change: impl FnOnce(&mut Settings)) -> Loaded {
    let mut settings = Settings::default();
    change(&mut settings);
    Loaded::files(&[("table", text.as_bytes())], &settings).unwrap()
}

/// Asserts that the columns which are used by default have these `names`, and the [`values`].
#[track_caller]
fn assert_read(table: &Loaded, names: &str) {
    let columns = table.source.shards[0].columns.iter();
    let used: Vec<&str> =
        columns.filter(|column| matches!(column.kind, Kind::Number(_))).map(|column| column.name.as_str()).collect();
    assert_eq!(used.join(" "), names);
    assert_eq!(table.numbers().unwrap(), values(used.len()), "{names}");
}

#[test]
fn numbers_that_name_the_columns_are_a_header_with_a_warning() {
    let cases = [
        ("id,4000,3996,3992,3988", "s#,{}"),
        ("id,900,903.27,906.54,909.81", "s#,{}"),
        ("400,450,500", "{}"),
        ("443,482,562,655,865", "{}"),
        ("0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8", "{}"),
        ("y,700,690,650", "{}"),
        (",0.5,0.1,0.3", "#,{}"),
        (",0.3,0.4,0.5", "s#,{}"),
        ("\"0.5\",\"0.1\"", "{}"),
    ];
    for (header, pattern) in cases {
        let names: Vec<&str> =
            header.split(',').skip(usize::from(pattern != "{}")).map(|name| name.trim_matches('"')).collect();
        let table = Loaded::bytes(format!("{header}\n{}", rows(names.len(), ",", pattern))).unwrap();
        assert_read(&table, &names.join(" "));
        assert!(table.warnings[0].contains("--header no"), "{header}");
    }
}

#[test]
fn a_first_row_that_is_only_in_order_or_only_far_stays_a_row() {
    let ranks = "8,7,6,5,4,3,2,1\n1,3,2,5,4,7,6,8\n2,1,4,3,6,5,8,7\n5,1,4,3,6,2,8,7\n";
    assert_eq!(Loaded::bytes(ranks).unwrap().source.rows(), 4);
    for first in ["0.1,0.2,0.3,0.4", "900,300,700,500"] {
        assert_eq!(Loaded::bytes(format!("{first}\n{}", rows(4, ",", "{}"))).unwrap().source.rows(), 13);
    }
}

#[test]
fn several_lines_and_several_indexes_leave_the_values() {
    let cases = [
        (",,a,b,c", "#,#,{}", "a b c"),
        ("Unnamed: 0,Unnamed: 1,a,b,c", "#,#,{}", "a b c"),
        (",t,t,p\n,mean,max,mean\nsite,,,", "#,{}", "t_mean t_max p_mean"),
        (",t,t,p\n,mean,max,mean", "#,{}", "t_mean t_max p_mean"),
        ("var,,t,t\nstat,,mean,max\nsite,day,,", "#,#,{}", "t_mean t_max"),
        (",v,v\nyear,2019,2020\nsite,,", "#,{}", "v_2019 v_2020"),
        ("a,b,c\ncm,kg,s\nlength,mass,time", "{}", "a b c"),
        ("a,b,c,d,e\n400,410,420,430,440", "{}", "a b c d e"),
        ("id,400,410,420\n,nm,nm,nm", "s#,{}", "400 410 420"),
        ("points,12\ngain,4\nnm,counts", "{}", "nm counts"),
    ];
    for (header, pattern, names) in cases {
        let text = format!("{header}\n{}", rows(names.split(' ').count(), ",", pattern));
        let title = format!("Results{}\n", ",".repeat(text.lines().last().unwrap().matches(',').count()));
        for text in [text.replace(',', "\t"), title + &text, text] {
            assert_read(&Loaded::bytes(text).unwrap(), names);
        }
    }
    // A row that has only its label is no line of index names.
    assert_eq!(Loaded::bytes(",x,y\nAnn,1,2\nBob,,\nEve,3,4\n").unwrap().source.rows(), 3);
}

#[test]
fn the_row_names_of_r_shift_no_column() {
    let cases = [
        ("\"1100\" \"1102\" \"1104\"", " ", "\"s#\" {}", "1100 1102 1104"),
        ("700 650 400", " ", "s# {}", "700 650 400"),
        ("\"temp\"\t\"dose\"\t\"y\"", "\t", "\"s#\"\t{}\t", "temp dose"),
        ("V1\tV2\ty", "\t", "s#\t{}\t", "V1 V2"),
    ];
    for (header, delimiter, pattern, names) in cases {
        let text = format!("{header}\n{}", rows(names.split(' ').count(), delimiter, pattern));
        assert_read(&Loaded::bytes(text).unwrap(), names);
    }
}

#[test]
fn where_row_names_are_in_doubt_the_flag_is_named_and_decides() {
    let text = format!("temp\tdose\ty\n{}", rows(2, "\t", "s#\t{}\t"));
    let guessed = Loaded::bytes(&text).unwrap();
    assert_read(&guessed, "dose y");
    assert!(guessed.warnings[0].contains("--index-columns 1"));
    assert_read(&open_with(&text, |settings| settings.index_columns = Some(1)), "temp dose");

    let spaced = format!("\"temp\" \"dose\" \"y\"\n{}", rows(2, " ", "\"s#\" {} "));
    assert!(refusal(Loaded::bytes(&spaced)).contains("--index-columns 0"));
    assert_read(&open_with(&spaced, |settings| settings.index_columns = Some(0)), "dose y");
    assert_read(
        &open_with(&format!("k,a\n{}", rows(1, ",", "#,{}")), |settings| settings.index_columns = Some(1)),
        "a",
    );
}

#[test]
fn a_header_that_comes_again_is_no_row() {
    let cases = [("a,b,c", "{}", "a b c"), ("a,b,c\ncm,kg,s", "{}", "a b c"), ("400,450,500", "{}", "400 450 500")];
    for (header, pattern, names) in cases {
        let lines: Vec<String> = rows(3, ",", pattern).lines().map(|line| format!("{line}\r\n")).collect();
        let text: String = lines.chunks(5).map(|part| format!("\u{FEFF}{header}\r\n{}", part.concat())).collect();
        let table = Loaded::bytes(text).unwrap();
        assert_read(&table, names);
        assert_eq!(table.warnings.iter().filter(|warning| warning.contains("comes again")).count(), 1);
        assert_eq!(table.source.shards[0].place_of(5).line, Some(6 + 2 * header.lines().count() as u64));
    }
    assert_eq!(Loaded::bytes("a,b\n1,2\n3,4\n\"A\", \"b\"\n5,6\n").unwrap().source.rows(), 3);
    // Here the names are values that a row may have too.
    assert_eq!(open_with("0,1\n1,0\n0,1\n1,1\n", |settings| settings.header = Header::Yes).source.rows(), 3);
}

#[test]
fn the_pieces_of_a_split_file_share_its_header() {
    let text = format!(",a,b\n{}", rows(2, ",", "#,{}"));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    let pieces = [lines[..5].concat(), lines[5..9].concat(), lines[9..].concat()];
    let files = [("xaa", pieces[0].as_bytes()), ("xab", pieces[1].as_bytes()), ("xac", pieces[2].as_bytes())];
    let table = Loaded::files(&files, &Settings::default()).unwrap();
    assert_read(&table, "a b");
    assert!(table.source.shards.iter().all(|shard| shard.columns == table.source.shards[0].columns));

    let disagreeing = [("a", &b"a,b\n1,2\n"[..]), ("b", b"b,a\n1,2\n"), ("c", b"5,3\n")];
    assert_eq!(Loaded::files(&disagreeing, &Settings::default()).unwrap().source.shards[2].columns[0].name, "x0");
}
