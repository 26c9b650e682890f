//! The ways in which one table is saved as text, and the ways in which that goes wrong.

use super::{Loaded, gzip, refusal};
use crate::io::table::{Kind, Stray, rounding};
use crate::runtime::error::Result;
use crate::runtime::settings::{Decimal, Header, Settings};

const PLAIN: &str = "name,x,y\nZoë,1.5,1200\nBob,-2,3400.25\nEve,0.125,7\n";
const VALUES: [[f64; 2]; 3] = [[1.5, 1200.0], [-2.0, 3400.25], [0.125, 7.0]];
const HEADERLESS: &str = "1.5,1200\n-2,3400.25\n0.125,7\n";

fn open_with(text: impl AsRef<[u8]>, change: impl FnOnce(&mut Settings)) -> Result<Loaded> {
    let mut settings = Settings::default();
    change(&mut settings);
    Loaded::files(&[("table", text.as_ref())], &settings)
}

fn numbers(text: &str) -> Vec<Vec<f64>> {
    Loaded::bytes(text).unwrap().numbers().unwrap()
}

/// Asserts that `bytes` give the same table as [`PLAIN`], with this many warnings.
#[track_caller]
fn assert_is_plain(bytes: &[u8], warnings: usize) {
    let table = Loaded::bytes(bytes).unwrap();
    let shown = String::from_utf8_lossy(bytes);
    assert_eq!(table.names(), ["name", "x", "y"], "{shown}");
    assert_eq!(table.numbers().unwrap(), VALUES, "{shown}");
    assert_eq!(table.labels(0).unwrap(), ["Zoë", "Bob", "Eve"], "{shown}");
    assert_eq!(table.warnings.len(), warnings, "{shown} {:?}", table.warnings);
}

#[test]
fn dialects_give_the_plain_table() {
    let european = PLAIN.replace(',', ";").replace('.', ",");
    let texts = [
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace('\n', "\n \n\n"),
        PLAIN.replace('\n', ",\n"),
        PLAIN.replacen('\n', ",\n", 1),
        PLAIN.replace('\n', ",\n").replacen(",\n", "\n", 1),
        PLAIN.trim_end().to_owned(),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " | "),
        PLAIN.replace(',', "   ").replace('\n', " \n  "),
        PLAIN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\", \""))).collect(),
        PLAIN.replace("1200", "\"1,200\"").replace("-2", "−2").replace("0.125", "1.25e-01"),
        european.replace("1200", "1.200").replace("3400", "3\u{a0}400"),
        format!("sep=;\n{european}"),
        format!("\u{feff}# a remark, with a comma\n{PLAIN}# the end\n\x1a"),
        format!("```csv\n{PLAIN}```\n"),
    ];
    for text in texts {
        assert_is_plain(text.as_bytes(), 0);
    }
}

#[test]
fn what_surrounds_the_table_is_left_out_with_a_warning() {
    let texts = [
        format!("A title\n\n{PLAIN}"),
        format!("A title,,\n,,\n{PLAIN}"),
        format!("Made:,today\nRows:,3\n{PLAIN}"),
        format!("who,size,size\n{PLAIN}"),
        PLAIN.replacen('\n', "\n,cm,kg\n", 1),
        format!("{PLAIN}Total,-0.375,4607.25\n"),
        format!("{PLAIN},,\n,,\n"),
    ];
    for text in texts {
        assert_is_plain(text.as_bytes(), 1);
    }
    for title in ["A title\n", "A title,\n,\n"] {
        assert_eq!(numbers(&format!("{title}{HEADERLESS}")), VALUES);
    }
    assert_eq!(numbers("sex,n\nTotal,3\nMale,1\nFemale,2\nTotal,3\n").len(), 4);
}

#[test]
fn encodings_and_compression_are_undone() {
    let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{PLAIN}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let (start, end) = PLAIN.as_bytes().split_at(20);
    assert_is_plain(&utf16(u16::to_le_bytes, "\u{feff}"), 0);
    assert_is_plain(&utf16(u16::to_be_bytes, "\u{feff}"), 0);
    assert_is_plain(&[gzip(start), gzip(end)].concat(), 0);
    assert_is_plain(&zstd::encode_all(&utf16(u16::to_le_bytes, "\u{feff}")[..], 1).unwrap(), 0);
    assert_is_plain(&encoding_rs::WINDOWS_1252.encode(PLAIN).0, 1);
    let cyrillic = open_with(encoding_rs::WINDOWS_1251.encode("вес\n1\n").0, |settings| {
        settings.encoding = Some("cp1251".into())
    });
    assert_eq!(cyrillic.unwrap().names(), ["вес"]);
    let guessed = Loaded::bytes(encoding_rs::WINDOWS_1251.encode("город,вес\nМосква,1\nНовосибирск,2\n").0).unwrap();
    assert_eq!(guessed.names(), ["город", "вес"]);
    assert!(guessed.warnings[0].contains("windows-1251"));
    assert!(refusal(Loaded::bytes(utf16(u16::to_le_bytes, ""))).contains("--encoding utf-16le"));
}

#[test]
fn bytes_that_do_not_decode_are_refused_with_their_line() {
    let message = refusal(Loaded::bytes([PLAIN.as_bytes(), b"Ren\xE9,1,2\n"].concat()));
    assert!(message.contains("line 5: has bytes that are not UTF-8") && message.contains("--encoding"), "{message}");
    let as_given = open_with(b"x\xFF,y\n1,2\n", |settings| settings.encoding = Some("shift_jis".into()));
    assert!(refusal(as_given).contains("line 1: has bytes that are not Shift_JIS"));
}

#[test]
fn headers_are_told_from_data() {
    let cases = [
        (HEADERLESS, "x0 x1", 3),
        ("1.000000000000000000e+00,8.692932128906250000e-01\n", "x0 x1", 1),
        ("Ann,NA,NA\nBob,1,2\n", "x0 x1 x2", 2),
        ("0,1\n1,0\n1,1\n", "x0 x1", 3),
        ("0,1,2\n0.5,0.25,1.5\n", "0 1 2", 1),
        ("land,2019,2020\nPeru,5,3\n", "land 2019 2020", 1),
        ("# a b\n1 2\n3 5\n", "a b", 2),
        ("# a,b\n1,2\n3,5\n", "a b", 2),
        ("#,a\n1,2\n", "# a", 1),
        ("a,a,,a.1\n1,5,3,4\n", "a a.2 x2 a.1", 1),
        ("colour,shape\nred,round\nblue,flat\n", "colour shape", 2),
        ("mean weight\n1,5\n22,25\n", "mean weight", 2),
        ("mean x\tmean y\n1\t5\n3\t2\n", "mean x mean y", 2),
        ("a,b\n", "a b", 0),
        (" \n\n", "", 0),
    ];
    for (text, names, rows) in cases {
        let table = Loaded::bytes(text).unwrap();
        assert_eq!(table.names().join(" "), names, "{text}");
        assert_eq!(table.source.rows(), rows, "{text}");
    }
    assert_eq!(open_with(HEADERLESS, |settings| settings.header = Header::Yes).unwrap().names(), ["1.5", "1200"]);
    assert_eq!(open_with(PLAIN, |settings| settings.header = Header::No).unwrap().source.rows(), 4);
    assert!(refusal(Loaded::bytes("1,oops,1200.25\n0,2,3\n1,4,4\n")).contains("--header"));
}

#[test]
fn row_names_are_an_index() {
    for text in [
        ",a,b\n0,5,6\n1,7,9\n",
        "Unnamed: 0,a,b\n0,5,6\n1,7,9\n",
        "\"a\" \"b\"\n\"u\" 5 6\n\"v\" 7 9\n",
        ",0,1\n0,5,6\n1,7,9\n",
    ] {
        let table = Loaded::bytes(text).unwrap();
        assert!(matches!(table.kind(0), Kind::OnRequest(..)), "{text}");
        assert_eq!(table.numbers().unwrap(), [[5.0, 6.0], [7.0, 9.0]]);
    }
}

#[test]
fn kinds_follow_from_the_counts() {
    let table = Loaded::bytes(
        "int,real,flag,stray,word,day,none,price,gaps\n\
         1,1.5,true,1,a,2024-01-02,,$5,n.d.\n\
         2,NA,False,2,1.10,2024-01-03,NA,$6,n.d.\n\n\
         3,?,TRUE,oops,None,2024-01-04,,$7,1\n\
         4,inf,,4,NA,,,$8,n.d.\n\
         5,2,,5,b,,,$9,2\n",
    )
    .unwrap();
    let mixed = |line, text: &str| Kind::MixedNumeric(Stray { line, text: text.to_owned() });
    let kinds = [
        Kind::Number(rounding::EXACT),
        Kind::Number(rounding::TEXT),
        Kind::Boolean,
        mixed(5, "oops"),
        Kind::Label("text"),
        Kind::Label("dates or times"),
        Kind::Empty,
        mixed(2, "$5"),
        mixed(2, "n.d."),
    ];
    for (column, kind) in kinds.into_iter().enumerate() {
        assert_eq!(table.kind(column), kind);
    }
    assert_eq!(table.labels(4).unwrap(), ["a", "1.10", "None", "b"]);
    assert_eq!(table.labels(3).unwrap(), ["1", "2", "oops", "4", "5"]);
}

#[test]
fn fetched_cells_are_as_they_were_written() {
    let text = "id,zip,note,x\n9007199254740993,00501,\"a \"\"b\"\",\nc\",0.1\n2,10001,5\" pipe,\n";
    let table = Loaded::bytes(text).unwrap();
    assert_eq!(table.shown(&[0, 1]), ["9007199254740993|00501|a \"b\",\nc|0.1", "2|10001|5\" pipe|"]);
    assert_eq!(table.source.shards[0].place_of(1).line, Some(4));
    assert_eq!(Loaded::bytes("note,x\n\"a \\\"b\\\", c\",1\n").unwrap().shown(&[0]), ["a \"b\", c|1"]);
}

#[test]
fn a_doubtful_decimal_mark_needs_the_flag() {
    let text = "a;b\n1;1.234\n2;5.678\n";
    let message = refusal(Loaded::bytes(text));
    assert!(["line 2", "\"1.234\"", "--decimal"].iter().all(|part| message.contains(part)), "{message}");
    for (decimal, value) in [(Decimal::Point, 1.234), (Decimal::Comma, 1234.0)] {
        assert_eq!(open_with(text, |settings| settings.decimal = decimal).unwrap().numbers().unwrap()[0][1], value);
    }
    assert_eq!(numbers(&text.replace(';', "\t"))[0][1], 1.234);
    assert!(matches!(Loaded::bytes("a;b\n1,5;1\n2,5;2.5\n").unwrap().kind(1), Kind::MixedNumeric(_)));
}

#[test]
fn broken_lines_are_named() {
    let cases = [
        (format!("{PLAIN}Tom,1\n"), "line 5: has 2 fields"),
        (format!("{PLAIN}Tom,1,2,3\n"), "line 5: has 4 fields"),
        ("a,b\n1,2\n1,2,3,4,5\n3,4\n".to_owned(), "line 3: has 5 fields"),
        (format!("{PLAIN}\"Tom,1,2\n"), "line 5: the quote"),
        (format!("{PLAIN}\"Tom,1,2\n\"Ann\",3,4\n"), "line 5: the quote"),
        (format!("{PLAIN}{},1,2\n", "long".repeat(1 << 20)), "line 5: this line is longer"),
        (format!("{PLAIN}\"{}", PLAIN.repeat(100_000)), "line 5"),
        ("1,".repeat(2 << 20), "longer than the limit"),
        ("1,".repeat(20_000), "more columns than the limit"),
    ];
    for (text, part) in cases {
        let message = refusal(Loaded::bytes(text));
        assert!(message.contains(part), "{message}");
    }
}
