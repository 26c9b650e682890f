//! Text of many chunks, and the life of its copy in the work folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::{Loaded, folder_of, gzip};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::{Control, Event, Monitor};
use crate::runtime::settings::Settings;
use crate::source::Input;
use crate::source::table::{Kind, Stray};

const ROWS: u64 = 100_000;

/// Each record has two lines, so that cuts are sought within quotes.
fn long_text() -> String {
    let rows: String = (0..ROWS).map(|i| format!("{i};\"a;\r\n{}\";{};1\r\n", i % 7, i % 9 + 1)).collect();
    format!("i;note;x;y\r\n{rows}")
}

/// The table, and how many chunks were parsed for it.
fn open(path: &Path, work: &Path, threads: usize, limit: Option<Duration>) -> (Result<Loaded>, usize) {
    let chunks = Arc::new(AtomicUsize::new(0));
    let counter = chunks.clone();
    let control = Control::new().on_event(move |event| {
        counter.fetch_add(usize::from(matches!(event, Event::Progress { .. })), Ordering::Relaxed);
    });
    let settings = Settings { work_dir: Some(work.to_owned()), threads: Some(threads), ..Settings::default() };
    (Loaded::open(&Input::files([path]), &settings, &Monitor::new(&control, limit)), chunks.load(Ordering::Relaxed))
}

fn copies(work: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(work).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|end| end == "dopt")).collect()
}

#[test]
fn evidence_in_the_last_line_settles_the_first() {
    let text = long_text().replacen(";1;1\r\n", ";1.250;1\r\n", 1) + "0;b;2,5;oops\r\n";
    let table = Loaded::bytes(text).unwrap();
    assert_eq!(table.kind(3), Kind::MixedNumeric(Stray { line: 2 * ROWS + 2, text: "oops".to_owned() }));
    let rows = table.numbers().unwrap();
    assert_eq!((rows[0][1], rows[ROWS as usize][1]), (1250.0, 2.5));
    assert!(rows.iter().zip(0..ROWS).all(|(row, i)| row[0] == i as f64));
    assert_eq!(table.source.shards[0].table.line_of(77_777), Some(2 + 2 * 77_777));
    assert_eq!(table.shown(&[1, 99_999]), ["1|a;\r\n1|2.0|1", "99999|a;\r\n4|1.0|1"]);
}

#[test]
fn a_stopped_parse_goes_on_and_a_finished_one_is_not_repeated() {
    let text = long_text();
    let folder = folder_of(&[("a.csv", text.as_bytes()), ("a.gz", &gzip(text.as_bytes()))]);
    for name in ["a.csv", "a.gz"] {
        let [path, whole, stopped] = [name, "whole", "stopped"].map(|name| folder.path().join(name));
        let chunks = open(&path, &whole, 1, None).1;
        for _ in 0..2 {
            assert!(matches!(open(&path, &stopped, 3, Some(Duration::ZERO)), (Err(Error::Stopped), 1)));
        }
        assert_eq!(open(&path, &stopped, 3, None).1, chunks - 2);
        assert_eq!(open(&path, &stopped, 3, None).1, 0);
        // The copy of the other file is gone, and neither threads nor stops have left a trace.
        let ([whole], [stopped]) = (&copies(&whole)[..], &copies(&stopped)[..]) else { panic!("not one copy each") };
        assert!(fs::read(whole).unwrap() == fs::read(stopped).unwrap());
    }
}

#[test]
fn a_damaged_or_stale_copy_is_rebuilt() {
    let folder = folder_of(&[("a.csv", b"a,b\n1,x\n2.5,y\n")]);
    let [path, work] = ["a.csv", "work"].map(|name| folder.path().join(name));
    drop(open(&path, &work, 1, None));
    let copy = copies(&work).remove(0);
    let sound = fs::read(&copy).unwrap();
    // Another version in the header is refused rather than rebuilt.
    for at in (0..sound.len()).filter(|at| !(8..12).contains(at)) {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        for (damaged, reported) in [(&flipped[..], true), (&sound[..at], false)] {
            fs::write(&copy, damaged).unwrap();
            let table = open(&path, &work, 1, None).0.unwrap();
            assert_eq!(table.shown(&[0, 1]), ["1.0|x", "2.5|y"]);
            assert!(!reported || table.warnings[0].contains("damaged"));
        }
    }
    fs::write(&path, "a,b\n7,x\n2.5,y\n").unwrap();
    assert_eq!(open(&path, &work, 1, None).0.unwrap().numbers().unwrap(), [[7.0], [2.5]]);
}
