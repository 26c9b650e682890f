//! Progress on standard error: a bar on a terminal, and otherwise one line for each round.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};

use crate::runtime::monitor::{Control, Event, Round};
use crate::runtime::words::grouped;

const BAR_TEMPLATE: &str = "{prefix:>14} {bar:24} {percent:>3}% {elapsed:>4} {wide_msg}";
const BAR_STEPS: f64 = 1000.0;

/// Escapes the control characters of `text`, so that a column's name cannot send commands to a terminal.
pub fn escape_controls(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Prints a line on standard error. A failure is ignored, because a closed pipe must not end a long run.
pub fn say(line: &str) {
    let line = escape_controls(line) + "\n";
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Shows the events of a job. Dropping it clears the bar.
pub struct Progress {
    bar: Option<ProgressBar>,
    /// The control to give to the job.
    pub control: Control,
}

impl Progress {
    /// With `quiet`, only warnings are shown.
    pub fn new(control: &Control, quiet: bool) -> Self {
        let control = control.clone();
        if quiet {
            return Self { bar: None, control: control.on_event(log_only_warnings) };
        }
        if !io::stderr().is_terminal() {
            return Self { bar: None, control: control.on_event(log) };
        }
        let style = ProgressStyle::with_template(BAR_TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style).with_prefix("opening");
        let gauge = Mutex::new(Gauge::default());
        Self { bar: Some(bar.clone()), control: control.on_event(move |event| show_on_bar(&bar, &gauge, event)) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}

/// Turns the progress of each stage into that of the job, which never falls.
///
/// What stages there will be is not known beforehand, so each takes a part of what is left.
#[derive(Default)]
pub struct Gauge {
    pub stage: &'static str,
    /// The shares of the job that were done when the stage began, and that are done now.
    at_start: f64,
    pub now: f64,
}

impl Gauge {
    pub fn advance(&mut self, stage: &'static str, done: u64, total: u64) -> f64 {
        if stage != self.stage {
            self.stage = stage;
            self.at_start = self.now;
        }
        let part_of_rest = match stage {
            "generating" | "scoring" | "writing" => 1.0,
            "parsing text" | "reading" | "searching" => 0.6,
            _ => 0.2,
        };
        let stage_share = (done as f64 / total.max(1) as f64).min(1.0);
        self.now = self.now.max(self.at_start + (1.0 - self.at_start) * part_of_rest * stage_share);
        self.now
    }
}

fn show_on_bar(bar: &ProgressBar, gauge: &Mutex<Gauge>, event: &Event) {
    match event {
        Event::Warning(_) | Event::Note(_) => bar.suspend(|| log(event)),
        Event::Round(round) => bar.set_message(format!("round {}, violation {:.1e}", round.number, round.violation)),
        &Event::Progress { stage, done, total } => {
            let mut gauge = gauge.lock().unwrap_or_else(PoisonError::into_inner);
            bar.set_position((BAR_STEPS * gauge.advance(stage, done, total)) as u64);
            bar.set_prefix(stage);
        }
    }
}

fn log_only_warnings(event: &Event) {
    if matches!(event, Event::Warning(_)) {
        log(event);
    }
}

fn log(event: &Event) {
    match event {
        Event::Warning(text) => say(&format!("warning: {text}")),
        Event::Note(text) => say(text),
        Event::Round(round) => say(&round_line(round)),
        // These come too often to get a line each.
        Event::Progress { .. } => {}
    }
}

fn round_line(round: &Round) -> String {
    let cells = [
        format!("round {:>2}", round.number),
        format!("read {:>11}", grouped(round.rows_read)),
        format!("candidates {:>10}", grouped(round.candidates)),
        format!("support {:>4}", round.support),
        format!("ln det {:>12.7}", round.log_det),
        format!("violation {:>7.1e}", round.violation),
        format!("{:.2} s", round.seconds),
    ];
    cells.join("  ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_never_goes_back() {
        let events =
            [("reading", 5), ("checking", 9), ("checking", 1), ("reading", 10), ("searching", 0), ("writing", 10)];
        let mut gauge = Gauge::default();
        let shares = events.map(|(stage, done)| gauge.advance(stage, done, 10));
        assert!(shares.is_sorted() && shares[0] > 0.0 && shares[5] == 1.0, "{shares:?}");
    }
}
