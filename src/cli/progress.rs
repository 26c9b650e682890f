//! Progress on standard error: a bar on a terminal, and otherwise one line for each round.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::runtime::monitor::{Control, Event, Round};
use crate::runtime::words::grouped;

const BAR_TEMPLATE: &str = "{prefix:>14} {bar:24} {percent:>3}% {elapsed:>4} {wide_msg}";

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
        let bar = ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar: Some(bar.clone()), control: control.on_event(move |event| show_on_bar(&bar, event)) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}

fn show_on_bar(bar: &ProgressBar, event: &Event) {
    match event {
        Event::Warning(_) | Event::Note(_) => bar.suspend(|| log(event)),
        Event::Round(round) => bar.set_message(format!("round {}, violation {:.1e}", round.number, round.violation)),
        &Event::Progress { stage, done, total } => {
            bar.set_length(total);
            bar.set_position(done);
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
