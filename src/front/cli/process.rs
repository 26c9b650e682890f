//! What only a program may install, and a library must leave alone: signal handlers and a panic hook.

use std::sync::Arc;

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::flag;

use crate::io as source;
use crate::runtime::folder;
use crate::runtime::monitor::Control;

/// The exit code of a process that a second Ctrl-C ends at once.
const INTERRUPTED_TWICE: i32 = 130;

/// Makes the signals that ask for a stop cancel `control`.
pub fn take_over(control: &Control) {
    // If a handler cannot be installed, its signal just ends the process, which saved state survives.
    let _ = flag::register_conditional_shutdown(SIGINT, INTERRUPTED_TWICE, control.cancelled.clone());
    for signal in [SIGINT, SIGTERM, SIGUSR1] {
        let _ = flag::register(signal, control.cancelled.clone());
    }
    // With this handled, a limit on file size makes a write fail, like a full disk.
    let _ = flag::register(SIGXFSZ, Arc::default());
    source::mapping::survive_lost_pages();

    if let Some(step) = std::env::var("DOPT_STREAM_KILL_AT").ok().and_then(|step| step.parse().ok()) {
        folder::kill_at_step(step);
    }
    silence_decoders();
}

/// A decoder's panic becomes an error that names the file, so it needs no message of its own.
pub fn silence_decoders() {
    let default_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !source::file::panic_is_handled() {
            default_hook(panic);
        }
    }));
}
