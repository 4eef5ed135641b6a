//! The life of one instance: its starts, its callbacks, its end and its restarts.

use std::pin::pin;
use std::sync::Arc;

use futures::FutureExt;
use wasmtime::{Result, bail, format_err};

use super::restart::Backoff;
use super::system::{Seat, System, ending_of};
use crate::link::message::{Message, Reader};
use crate::link::units::Live;
use crate::plan::Role;
use crate::services::scheduler::Schedule;
use crate::services::{filesystem, http};
use crate::trace::EventKind;
use crate::trace::event::Ending;

/// Runs the instance until it has ended for good.
pub(crate) async fn supervise(system: Arc<System>, seat: Arc<Seat>) {
    let member = &seat.member;
    let mut backoff = Backoff::default();
    loop {
        let began = member.world.runtime.now();
        member.emit(EventKind::Started);
        let life = if seat.gate.is_down() { None } else { seat.gate.run(pin!(live(&system, &seat))).await };
        let (ending, may_restart) = match life {
            Some(Ok(code)) => (Ending::Exited(code), true),
            Some(Err(error)) => ending_of(&error, member),
            None => (Ending::Crashed, true),
        };
        member.emit(EventKind::Ended(ending.clone()));
        if let Some(refusal) = member.budget.take_last_refusal().filter(|_| ending.is_failure()) {
            member.emit(EventKind::Notice(refusal.to_string()));
        }
        if ending == Ending::Crashed {
            filesystem::crash(member);
            if seat.gate.comes_back().await {
                continue;
            }
        }
        match may_restart.then(|| backoff.delay(member, &ending, began)).flatten() {
            Some(delay) => member.world.runtime.sleep(delay).await,
            None if ending.is_failure() => return system.note_failure(member, &ending),
            None => return,
        }
        seat.gate.comes_back().await;
    }
}

/// One life, to its exit code.
async fn live(system: &Arc<System>, seat: &Arc<Seat>) -> Result<u8> {
    let program = system.program(seat);
    if let Role::Handler(export) = program.role {
        return Box::pin(serve(system, seat, export)).await;
    }
    let mut live = Box::pin(system.instantiate(seat)).await?;
    let entry = seat.wiring.entry.ok_or_else(|| format_err!("it has no entry point"))?;
    let result = live.call(entry, Message::default()).await?;
    let mut result = Reader(&result.bytes);
    match (program.role, result.word()?) {
        (Role::Reactor(_), 0) => react(&mut live).await.map(|()| 0),
        (Role::Reactor(_), _) => bail!("{}", result.string()?),
        (_, failed) => Ok(u8::from(failed != 0)),
    }
}

async fn react(live: &mut Live) -> Result<()> {
    let schedule = Schedule::of(live.store.data_mut());
    let member = live.store.data().member.clone();
    while !schedule.is_empty() {
        crate::services::io::p2::block_on(&member, schedule.clone()).await;
        call_back(live, &schedule).await?;
    }
    Ok(())
}

/// Delivers the next timer or watch that is due, if one still is.
pub(super) async fn call_back(live: &mut Live, schedule: &Schedule) -> Result<()> {
    let Some(due) = schedule.take_due() else { return Ok(()) };
    let callbacks = live.store.data().links()?.wiring.callbacks[due.caller];
    let callbacks = callbacks
        .ok_or_else(|| format_err!("it set a timer or a watch, and exports no `envhost:scheduler/callbacks`"))?;
    live.call(
        callbacks[usize::from(due.is_watch)],
        Message { bytes: due.id.to_le_bytes().into(), handles: Vec::new() },
    )
    .await?;
    live.store.data_mut().pace().await;
    Ok(())
}

async fn serve(system: &Arc<System>, seat: &Arc<Seat>, export: usize) -> Result<u8> {
    let export = system.program(seat).main().component.exports[export].name.clone();
    let member = seat.member.clone();
    let (system, seat) = (system.clone(), seat.clone());
    let instantiate = move || {
        let (system, seat) = (system.clone(), seat.clone());
        async move { system.instantiate(&seat).await.map(Live::into_parts) }.boxed()
    };
    http::serve(member, export, Arc::new(instantiate)).map_err(wasmtime::Error::from_anyhow)?.await;
    Ok(0)
}
