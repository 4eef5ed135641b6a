//! `envhost run --watch`. Nothing is stopped until what replaces it has been planned and compiled.

use std::sync::Arc;
use std::thread::{self, Scope, ScopedJoinHandle};

use super::Run;
use super::live::Live;
use super::witnesses::{Witnesses, say};
use crate::cli::session::{Threads, Watch};
use crate::cli::{Status, WRONG_INPUT, terminal};
use crate::diagnostic::{Problem, Problems};
use crate::runtime::control::Interrupt;
use crate::runtime::prepare::{Prepared, Workshop};

/// As much as the main thread has, where a run would otherwise be.
const STACK_BYTES: usize = 8 << 20;

enum Stage<'scope> {
    /// Its members are replaced one by one.
    Live(Box<Live>, Witnesses),
    /// It makes sense only from its start, so any change runs all of it again.
    Whole(Interrupt, ScopedJoinHandle<'scope, u8>),
}

pub(super) fn watch(run: &Run, workshop: &Workshop, is_program: bool) -> Status {
    let threads = &Threads::start()?;
    let mut watch = Watch::new(&run.file);
    thread::scope(|scope| {
        let mut stage = None;
        loop {
            let prepared = run.prepare(workshop, is_program, Some(&mut watch));
            if let Err(problems) = prepared.and_then(|prepared| advance(&mut stage, prepared, run, threads, scope)) {
                terminal::report(&problems);
                let state = if stage.as_ref().is_some_and(Stage::is_up) { "the running system stays up; " } else { "" };
                say("envhost", &format!("{state}waiting for a change"));
            }
            match watch.wait(&threads.interrupt) {
                Some(change) => say("envhost", &change),
                None => return stage.map_or(Ok(WRONG_INPUT), |stage| stage.stop(threads)),
            }
        }
    })
}

fn advance<'scope>(
    stage: &mut Option<Stage<'scope>>,
    prepared: Arc<Prepared>,
    run: &'scope Run,
    threads: &'scope Threads,
    scope: &'scope Scope<'scope, '_>,
) -> Result<(), Problems> {
    if let Some(Stage::Live(live, _)) = stage
        && live.can_become(&prepared)
    {
        threads.handle.block_on(live.reload(&prepared));
        return Ok(());
    }
    if let Some(earlier) = stage.take() {
        say("envhost", "restarting the whole run");
        earlier.stop(threads)?;
    }
    *stage = Some(if Live::suits(&prepared) {
        let witnesses = Witnesses::new(run, &prepared, &[], &threads.interrupt)?;
        let live = threads.handle.block_on(Live::start(&prepared, witnesses.observers(), threads.interrupt.clone()))?;
        Stage::Live(Box::new(live), witnesses)
    } else {
        let interrupt = Interrupt::default();
        let stop = interrupt.clone();
        let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || {
            let code = run.once(&prepared, threads, &interrupt).inspect_err(terminal::report).unwrap_or(WRONG_INPUT);
            if !interrupt.is_raised() {
                say("envhost", &format!("the run ended with code {code}; waiting for a change"));
            }
            code
        });
        Stage::Whole(stop, thread.map_err(|error| Problem::new(format!("cannot start the run's thread: {error}")))?)
    });
    Ok(())
}

impl Stage<'_> {
    fn is_up(&self) -> bool {
        !matches!(self, Stage::Whole(_, thread) if thread.is_finished())
    }

    fn stop(self, threads: &Threads) -> Status {
        match self {
            Stage::Live(live, witnesses) => {
                let prepared = live.prepared().clone();
                witnesses.conclude(&prepared, &threads.handle.block_on(live.stop()))
            }
            Stage::Whole(interrupt, thread) => {
                interrupt.raise();
                Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            }
        }
    }
}
