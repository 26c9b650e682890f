//! Progress on standard error: a bar on a terminal, and otherwise one line a round.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::runtime::monitor::{Control, Event, Round};
use crate::runtime::words::grouped;

/// `text` with its control characters spelled out, so that a column's name cannot steer a terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// A closed pipe must not end a long run, so failures to print are dropped.
pub fn say(line: &str) {
    let _ = io::stderr().write_all(format!("{}\n", plain(line)).as_bytes());
}

pub struct Progress {
    bar: Option<ProgressBar>,
    pub control: Control,
}

impl Progress {
    /// With `quiet`, only warnings are shown.
    pub fn new(control: &Control, quiet: bool) -> Self {
        let bar = (!quiet && io::stderr().is_terminal()).then(|| {
            let style = ProgressStyle::with_template("{prefix:>14} {bar:24} {percent:>3}% {elapsed:>4} {wide_msg}");
            ProgressBar::new(1)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
                .with_finish(ProgressFinish::AndClear)
        });
        let shown = bar.clone();
        let show = move |event: &Event| match (event, &shown) {
            (Event::Warning(text), Some(bar)) => bar.suspend(|| say(&format!("warning: {text}"))),
            (Event::Warning(text), None) => say(&format!("warning: {text}")),
            _ if quiet => {}
            (Event::Note(text), Some(bar)) => bar.suspend(|| say(text)),
            (Event::Note(text), None) => say(text),
            (Event::Round(round), Some(bar)) => {
                bar.set_message(format!("round {}, violation {:.1e}", round.number, round.violation))
            }
            (Event::Round(round), None) => say(&line(round)),
            (&Event::Progress { stage, done, total }, Some(bar)) => {
                bar.set_length(total);
                bar.set_position(done);
                bar.set_prefix(stage);
            }
            (Event::Progress { .. }, None) => {}
        };
        Self { bar, control: control.clone().on_event(show) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn line(round: &Round) -> String {
    let Round { number, support, log_det, violation, seconds, .. } = *round;
    let (read, candidates) = (grouped(round.rows_read), grouped(round.candidates));
    format!(
        "round {number:>2}  read {read:>11}  candidates {candidates:>10}  support {support:>4}  ln det {log_det:>12.7}  violation {violation:>7.1e}  {seconds:.2} s"
    )
}
