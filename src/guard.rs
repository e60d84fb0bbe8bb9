//! Going silent on Ctrl-C or a panic. A HackRF whose program dies during a burst keeps its carrier
//! on until it is unplugged.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};
use std::time::Duration;

use hopbench_phy::radio;
use hopbench_testbed::hosts;
use signal_hook::consts::TERM_SIGNALS;

use crate::failure::Failure;

const WATCH: Duration = Duration::from_millis(20);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static EXITS: AtomicBool = AtomicBool::new(false);

/// What follows once the radios are silent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Then {
    /// The work goes on until it sees [`is_interrupted`].
    Tell,
    /// The program ends.
    Exit,
}

pub(crate) fn install(then: Then) {
    static ONCE: Once = Once::new();
    EXITS.store(then == Then::Exit, Ordering::SeqCst);
    ONCE.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            hosts::silence();
            radio::silence();
        }));
        for signal in TERM_SIGNALS.iter().copied().chain(hang_up()) {
            // It fails only for signals that cannot be caught.
            let _ = signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED));
        }
        std::thread::spawn(watch);
    });
}

/// Without a terminal, as under `nohup`, a hang-up is not meant for us.
#[cfg(unix)]
fn hang_up() -> Option<i32> {
    use std::io::{IsTerminal, stderr, stdin};
    (stdin().is_terminal() || stderr().is_terminal()).then_some(signal_hook::consts::SIGHUP)
}

#[cfg(not(unix))]
fn hang_up() -> Option<i32> {
    None
}

/// It has a thread of its own, so that the radios stop whatever the others are doing.
fn watch() {
    while !is_interrupted() {
        std::thread::sleep(WATCH);
    }
    hosts::silence();
    radio::silence();
    if EXITS.load(Ordering::SeqCst) {
        std::process::exit(1);
    }
    // Now a second Ctrl-C may end the program at once.
    for &signal in TERM_SIGNALS {
        let _ = signal_hook::flag::register_conditional_default(signal, Arc::clone(&INTERRUPTED));
    }
}

pub(crate) fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::SeqCst)
}

pub(crate) fn check() -> Result<(), Failure> {
    match is_interrupted() {
        true => Err(Failure::Failed("interrupted".into())),
        false => Ok(()),
    }
}
