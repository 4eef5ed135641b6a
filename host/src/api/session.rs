//! A running system whose exports Rust calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Context, anyhow};
use futures::channel::mpsc;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use wasmtime::component::Val;
use wasmtime::{Result, bail, format_err};

use super::report::{self, Recorder};
use super::{Report, Spied, values};
use crate::diagnostic::Problems;
use crate::link::linked::Export;
use crate::link::message::Message;
use crate::link::units::Live;
use crate::plan::Role;
use crate::runtime::run::Driver;
use crate::runtime::system::{Seat, System, ending_of};
use crate::runtime::table::Object;
use crate::trace::EventKind;
use crate::types::{Component, Function, ServiceKey};

struct Request {
    instance: String,
    call: String,
    args: Vec<Val>,
    reply: std::sync::mpsc::Sender<Result<Option<Val>>>,
}

/// A system that runs until [`stop`](Session::stop), or until this is dropped.
///
/// In a simulation, time passes only during a call.
pub struct Session {
    requests: mpsc::UnboundedSender<Request>,
    recorder: Arc<Recorder>,
    run: Option<JoinHandle<Report>>,
}

impl Session {
    /// `start` begins the run with the driver that it is given.
    pub(super) fn new(
        recorder: Arc<Recorder>,
        start: impl FnOnce(Driver) -> Result<JoinHandle<Report>, Problems>,
    ) -> Result<Session, Problems> {
        let (requests, queue) = mpsc::unbounded();
        let queue = Mutex::new(Some(queue));
        let run = start(Arc::new(move |system| serve(system, queue.lock().take()).boxed()))?;
        Ok(Session { requests, recorder, run: Some(run) })
    }

    /// Calls an export, written `package:name/interface#function`, or just `function` if it has no interface.
    ///
    /// `instance` is a shared component, or an instance that is no command, reactor or handler.
    /// A handle is a string such as `"bucket#1"`, which later calls can pass back.
    pub fn call(&mut self, instance: &str, call: &str, args: &[Val]) -> anyhow::Result<Option<Val>> {
        let (reply, answer) = std::sync::mpsc::channel();
        drop(self.requests.unbounded_send(Request {
            instance: instance.to_owned(),
            call: call.to_owned(),
            args: args.to_vec(),
            reply,
        }));
        match answer.recv() {
            Ok(result) => result
                .map_err(anyhow::Error::from)
                .with_context(|| format!("the call to `{call}` of `{instance}` failed")),
            Err(_) => Err(anyhow!("the run ended before `{call}` returned; `stop` reports why")),
        }
    }

    /// The calls so far to a function that [`System::spy`](crate::System::spy) named.
    pub fn calls(&self, call: &str) -> Vec<Spied> {
        report::calls(&self.recorder.events.lock(), call)
    }

    /// Stops every instance, consumers before their providers.
    pub fn stop(mut self) -> Report {
        self.requests.close_channel();
        super::host::join(self.run.take().expect("only this method and `drop` take it"))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.requests.close_channel();
        drop(self.run.take().map(JoinHandle::join));
    }
}

async fn serve(system: Arc<System>, queue: Option<mpsc::UnboundedReceiver<Request>>) {
    let Some(mut queue) = queue else { return };
    let mut caller = Caller { system: &system, stores: HashMap::new(), handles: HashMap::new() };
    loop {
        // A simulation must not see how long Rust takes between calls, so its whole thread waits.
        let next = if system.world.runtime.is_simulated() {
            futures::executor::block_on(queue.next())
        } else {
            queue.next().await
        };
        let Some(request) = next else { break };
        drop(request.reply.send(caller.call(&request).await));
    }
    for seat in system.instances.iter().rev() {
        drop(caller.stores.remove(&seat.index));
    }
}

struct Caller<'a> {
    system: &'a Arc<System>,
    /// By instance. `None` once it has failed.
    stores: HashMap<usize, Option<Live>>,
    /// By instance and text.
    handles: HashMap<(Arc<str>, String), Object>,
}

impl Caller<'_> {
    async fn call(&mut self, Request { instance, call, args, .. }: &Request) -> Result<Option<Val>> {
        let system = self.system;
        let seat = system
            .seats()
            .find(|seat| *seat.member.name == *instance)
            .ok_or_else(|| format_err!("no instance has that name"))?;
        let (member, program) = (&seat.member, system.program(seat));
        if program.role != Role::Provider {
            bail!("it is a program that runs by itself");
        }
        let (key, name) = call.split_once('#').unwrap_or((call, call));
        let key: ServiceKey = key.parse().map_err(|reason| format_err!("{reason}"))?;
        let (index, function) = find_export(&program.main().component, &key, name)
            .ok_or_else(|| format_err!("it exports no such function"))?;
        let export = seat
            .wiring
            .linked
            .export(program.nodes.len() - 1, index, &function.name)
            .map_err(wasmtime::Error::from_anyhow)?;

        let find = |_: &_, text: &str| {
            self.handles
                .get(&(member.name.clone(), text.to_owned()))
                .cloned()
                .ok_or_else(|| format_err!("no call has returned `{text}`, or it was given away"))
        };
        let params = values::write(function.params.iter().map(|(_, ty)| ty), args, find)?;
        self.handles
            .retain(|_, object| !params.handles.iter().any(|held| held.owned && Arc::ptr_eq(&held.object, object)));
        let result = match seat.is_shared {
            true => system.shared[seat.index].call(system, member, export, params).await?,
            false => self.call_instance(seat, export, params).await?,
        };
        let keep = |text: &str, object: &Object| {
            drop(self.handles.insert((member.name.clone(), text.to_owned()), object.clone()))
        };
        Ok(values::read(function.result.iter(), &result, member, keep)?.pop())
    }

    async fn call_instance(&mut self, seat: &Seat, export: Export, params: Message) -> Result<Message> {
        let attempt = async {
            let mut live = match self.stores.insert(seat.index, None) {
                Some(Some(live)) => live,
                Some(None) => return Ok(None),
                None => {
                    seat.member.emit(EventKind::Started);
                    self.system.instantiate(seat).await?
                }
            };
            live.destroy_dropped().await?;
            let result = live.call(export, params).await?;
            self.stores.insert(seat.index, Some(live));
            Ok(Some(result))
        };
        let result = attempt.await.map_err(|error: wasmtime::Error| {
            let (ending, _) = ending_of(&error, &seat.member);
            seat.member.emit(EventKind::Ended(ending.clone()));
            self.system.note_failure(&seat.member, &ending);
            format_err!("it {}", ending.summary())
        })?;
        result.ok_or_else(|| format_err!("it failed in an earlier call"))
    }
}

fn find_export<'a>(component: &'a Component, key: &ServiceKey, name: &str) -> Option<(usize, &'a Function)> {
    let mut exports = component.exports.iter().enumerate().filter(|(_, export)| key.matches(&export.name));
    exports.find_map(|(index, export)| {
        Some((index, &**export.functions.values().find(|function| function.short_name() == name)?))
    })
}
