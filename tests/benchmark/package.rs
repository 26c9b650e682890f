//! Calls of the Python package against the command.

use crate::run::{Data, medians, print_heading, print_row, python, time};
use crate::speed::ROWS;

pub fn calls() {
    let data = Data::generate("npy", &format!("--kind mixture --rows {ROWS} --cols 29"));
    print_heading("data | call s | command s | call / command | added MB");
    for kind in ["array", "column-major", "pandas", "polars", "memmap", "path"] {
        let [call, command] = medians(5, [&|| data.call_from_python(kind), &|| data.job("")]);
        print_row(&[
            kind.to_owned(),
            format!("{:.2}", call.seconds),
            format!("{:.2}", command.seconds),
            format!("{:.2}", call.seconds / command.seconds),
            format!("{:.0}", call.number("/added_bytes") / 1e6),
        ]);
    }

    print_heading("1,000 × 5 | call ms | its search ms | the rest ms");
    let small = time(&mut python("calls.py", "small"));
    for kind in ["array", "pandas"] {
        let [call, search] = ["call", "search"].map(|part| 1e3 * small.number(&format!("/{kind}/{part}")));
        print_row(&[kind.to_owned(), format!("{call:.1}"), format!("{search:.1}"), format!("{:.1}", call - search)]);
    }
}

pub fn classifier() {
    assert!(python("classifier.py", "").status().unwrap().success());
}
