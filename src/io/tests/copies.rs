//! Text of many chunks, and the life of its copy in the work folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::{Loaded, folder_of, gzip};
use crate::io::table::{Kind, Stray};
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::monitor::{Control, Event, Monitor};
use crate::runtime::settings::Settings;

const ROWS: u64 = 100_000;

/// Each record has two lines, so that some cuts between chunks are first tried inside quotes.
fn long_text() -> String {
    let rows: String = (0..ROWS).map(|i| format!("{i};\"a;\r\n{}\";{};1\r\n", i % 7, i % 9 + 1)).collect();
    format!("i;note;x;y\r\n{rows}")
}

struct Attempt {
    table: Result<Loaded>,
    parsed_chunks: usize,
}

fn open(path: &Path, work: &Path, threads: usize, time_limit: Option<Duration>) -> Attempt {
    let chunks = Arc::new(AtomicUsize::new(0));
    let counter = chunks.clone();
    let control = Control::new().on_event(move |event| {
        if matches!(event, Event::Progress { .. }) {
            counter.fetch_add(1, Ordering::Relaxed);
        }
    });
    let settings = Settings { work_dir: Some(work.to_owned()), threads: Some(threads), ..Settings::default() };
    let table = Loaded::open(&Input::files([path]), &settings, &Monitor::new(&control, time_limit));
    Attempt { table, parsed_chunks: chunks.load(Ordering::Relaxed) }
}

/// The copy in `work`, which must hold exactly one.
fn only_copy(work: &Path) -> PathBuf {
    let paths = fs::read_dir(work).unwrap().map(|entry| entry.unwrap().path());
    let mut copies: Vec<PathBuf> = paths.filter(|path| path.extension().is_some_and(|end| end == "dopt")).collect();
    assert_eq!(copies.len(), 1);
    copies.remove(0)
}

#[test]
fn evidence_in_the_last_line_settles_the_first() {
    let text = long_text().replacen(";1;1\r\n", ";1.250;1\r\n", 1) + "0;b;2,5;oops\r\n";
    let table = Loaded::bytes(text).unwrap();
    assert_eq!(table.kind(3), Kind::MixedNumeric(Stray { line: 2 * ROWS + 2, text: "oops".to_owned() }));
    let rows = table.numbers().unwrap();
    assert_eq!(rows[0][1], 1250.0);
    assert_eq!(rows[ROWS as usize][1], 2.5);
    assert!(rows.iter().zip(0..ROWS).all(|(row, i)| row[0] == i as f64));
    assert_eq!(table.source.shards[0].place_of(77_777).line, Some(2 + 2 * 77_777));
    assert_eq!(table.shown(&[1, 99_999]), ["1|a;\r\n1|2.0|1", "99999|a;\r\n4|1.0|1"]);
}

#[test]
fn a_stopped_parse_goes_on_and_a_finished_one_is_not_repeated() {
    let text = long_text();
    let folder = folder_of(&[("a.csv", text.as_bytes()), ("a.gz", &gzip(text.as_bytes()))]);
    for name in ["a.csv", "a.gz"] {
        let path = folder.path().join(name);
        let whole = folder.path().join("whole");
        let stopped = folder.path().join("stopped");
        let chunks = open(&path, &whole, 1, None).parsed_chunks;
        for _ in 0..2 {
            let attempt = open(&path, &stopped, 3, Some(Duration::ZERO));
            assert!(matches!(attempt.table, Err(Error::Stopped)));
            assert_eq!(attempt.parsed_chunks, 1);
        }
        assert_eq!(open(&path, &stopped, 3, None).parsed_chunks, chunks - 2);
        assert_eq!(open(&path, &stopped, 3, None).parsed_chunks, 0);
        // The copy of the other file is gone, and neither threads nor stops have left a trace.
        assert!(fs::read(only_copy(&whole)).unwrap() == fs::read(only_copy(&stopped)).unwrap());
    }
}

#[test]
fn a_damaged_or_stale_copy_is_rebuilt() {
    let folder = folder_of(&[("a.csv", b"a,b\n1,x\n2.5,y\n")]);
    let path = folder.path().join("a.csv");
    let work = folder.path().join("work");
    drop(open(&path, &work, 1, None));
    let copy = only_copy(&work);
    let sound = fs::read(&copy).unwrap();
    let rebuild_from = |damaged: &[u8]| {
        fs::write(&copy, damaged).unwrap();
        let table = open(&path, &work, 1, None).table.unwrap();
        assert_eq!(table.shown(&[0, 1]), ["1.0|x", "2.5|y"]);
        table.warnings
    };
    // A copy with another version in its header is refused rather than rebuilt.
    let version_bytes = 8..12;
    for offset in (0..sound.len()).filter(|offset| !version_bytes.contains(offset)) {
        let mut flipped = sound.clone();
        flipped[offset] ^= 1;
        assert!(rebuild_from(&flipped)[0].contains("damaged"));
        rebuild_from(&sound[..offset]);
    }
    fs::write(&path, "a,b\n7,x\n2.5,y\n").unwrap();
    assert_eq!(open(&path, &work, 1, None).table.unwrap().numbers().unwrap(), [[7.0], [2.5]]);
}
