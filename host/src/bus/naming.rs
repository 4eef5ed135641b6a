//! How a shared component is found by its name, and how only one process comes to have that name.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Request, RequestErrorKind, Subject, Subscriber};
use bytes::Bytes;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::Bus;
use super::provider::Desk;
use super::session::{Inbox, Opening};
use crate::diagnostic::Problem;
use crate::link::linked::Export;
use crate::runtime::system::System;
use crate::trace::EventKind;
use crate::trace::event::Ending;
use crate::types::print::Printer;
use crate::types::{Function, Interface};

/// Goes up with each change to what processes say to each other.
const PROTOCOL: u32 = 1;
/// NATS says at once that nobody listens, unless a monitor does, or a process that is frozen.
const PATIENCE: Duration = Duration::from_secs(1);

/// What is said on the subject of a name, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Said {
    Open {
        protocol: u32,
        end: u64,
        wanted: Vec<Wanted>,
    },
    Opened {
        end: u64,
    },
    Refused(String),
    /// Asks whether the name is free.
    Claim,
    /// Answers a claim, from a process that is making one too.
    Claiming(Seniority),
    /// Answers a claim, and is repeated for a second holder that a break in the bus let in.
    Holding(Seniority),
}

/// When a process claimed the name, and a random number. The least keeps it.
type Seniority = (Duration, u64);

/// A function that a caller imports.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Wanted {
    interface: String,
    function: String,
    /// With each named type spelt out.
    signature: String,
}

impl Wanted {
    pub fn new(import: &Interface, function: &Function) -> Wanted {
        Wanted {
            interface: import.name.canonical().to_string(),
            function: function.name.clone(),
            signature: Printer(None).signature(function),
        }
    }
}

impl Said {
    fn encode(&self) -> Bytes {
        serde_json::to_vec(self).unwrap_or_default().into()
    }

    fn decode(bus: &Bus, subject: &str, bytes: &[u8]) -> Option<Said> {
        serde_json::from_slice(bytes).inspect_err(|_| bus.note_malformed(subject)).ok()
    }

    /// `None` if nobody answers.
    async fn ask(&self, bus: &Bus, subject: &Subject) -> Result<Option<Said>, String> {
        let request = Request::new().payload(self.encode()).timeout(Some(PATIENCE));
        match bus.client.send_request(subject.clone(), request).await {
            Ok(reply) => Ok(Said::decode(bus, subject, &reply.payload)),
            Err(error) if matches!(error.kind(), RequestErrorKind::NoResponders | RequestErrorKind::TimedOut) => {
                Ok(None)
            }
            Err(error) => Err(format!("cannot ask on `{subject}` at {}: {error}", bus.split.address)),
        }
    }
}

pub(super) enum Meeting {
    Opened(Box<Inbox>),
    Refused(String),
    Nobody,
}

/// Asks once for a session with the process that serves `program`.
pub(super) async fn meet(bus: &Arc<Bus>, program: usize, wanted: Vec<Wanted>) -> Meeting {
    let opening = if bus.is_connected() { Opening::new(bus).await } else { None };
    let Some(opening) = opening else { return Meeting::Nobody };
    let open = Said::Open { protocol: PROTOCOL, end: opening.end, wanted };
    match open.ask(bus, &bus.subject_of_name(&bus.plan.shared[program])).await {
        Ok(Some(Said::Opened { end })) => Meeting::Opened(Box::new(opening.connect(bus, end, true))),
        Ok(Some(Said::Refused(report))) | Err(report) => Meeting::Refused(report),
        Ok(_) => Meeting::Nobody,
    }
}

/// A name that this process has won.
pub(crate) struct Claim {
    pub(super) program: usize,
    subject: Subject,
    seniority: Seniority,
    heard: Subscriber,
}

/// It listens before it asks, so of two processes that start together at least one hears the other.
pub(super) async fn claim(bus: &Bus, program: usize) -> Result<Claim, Problem> {
    let subject = bus.subject_of_name(&bus.plan.shared[program]);
    let listening = bus.client.subscribe(subject.clone()).await;
    let mut heard = listening.map_err(|error| Problem::new(format!("cannot listen on `{subject}`: {error}")))?;
    let seniority = (bus.world.runtime.wall_time(), rand::random());
    let is_free = async {
        loop {
            match Said::Claim.ask(bus, &subject).await.map_err(Problem::new)? {
                Some(Said::Claiming(other)) if other > seniority => tokio::time::sleep(PATIENCE / 50).await,
                Some(Said::Claiming(_) | Said::Holding(_)) => return Err(Problem::new(taken(bus, program)).help(
                    "a shared component runs once; for a second system, name it in the URL, as in `nats://HOST/NAME`",
                )),
                _ => return Ok(()),
            }
        }
    };
    let answer_rivals = async {
        while let Some(message) = heard.next().await {
            if let Some((Said::Claim, reply)) = Said::decode(bus, &subject, &message.payload).zip(message.reply) {
                drop(bus.client.publish(reply, Said::Claiming(seniority).encode()).await);
            }
        }
    };
    tokio::select! {
        biased;
        is_free = is_free => is_free?,
        () = answer_rivals => {}
    }
    Ok(Claim { program, subject, seniority, heard })
}

fn taken(bus: &Bus, program: usize) -> String {
    let (name, split) = (&bus.plan.shared[program].name, &bus.split);
    format!(
        "another process already serves the shared component `{name}`, in the system `{}` on {}",
        split.system, split.address
    )
}

impl Claim {
    /// Opens sessions until the run ends. If it finds that another process had the name first, it ends the run.
    pub(super) async fn hold(mut self, bus: Arc<Bus>, system: Arc<System>) {
        let holding = Said::Holding(self.seniority).encode();
        let mut reminders = tokio::time::interval(PATIENCE);
        reminders.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let message = tokio::select! {
                biased;
                _ = reminders.tick() => {
                    if bus.is_connected() {
                        drop(bus.client.publish(self.subject.clone(), holding.clone()).await);
                    }
                    continue;
                }
                Some(message) = self.heard.next() => message,
            };
            let (reply, answer) = match (Said::decode(&bus, &self.subject, &message.payload), message.reply) {
                (Some(Said::Holding(other)), _) if other < self.seniority => break,
                (Some(Said::Claim), Some(reply)) => (reply, holding.clone()),
                (Some(Said::Open { protocol, end, wanted }), Some(reply)) => {
                    let opened = self.open(&bus, &system, protocol, end, &wanted).await;
                    (
                        reply,
                        opened.inspect_err(|report| bus.notice(report.clone())).unwrap_or_else(Said::Refused).encode(),
                    )
                }
                (Some(Said::Holding(_)) | None, _) => continue,
                (Some(_), _) => {
                    bus.note_malformed(&self.subject);
                    continue;
                }
            };
            drop(bus.client.publish(reply, answer).await);
        }
        let (member, ending) = (&system.shared[self.program].seat.member, Ending::Failed(taken(&bus, self.program)));
        system.note_failure(member, &ending);
        member.emit(EventKind::Ended(ending));
        system.interrupt.raise();
    }

    async fn open(
        &self,
        bus: &Arc<Bus>,
        system: &Arc<System>,
        protocol: u32,
        other: u64,
        wanted: &[Wanted],
    ) -> Result<Said, String> {
        let name = &bus.plan.shared[self.program].name;
        if protocol != PROTOCOL {
            return Err(format!(
                "`{name}` is served in version {PROTOCOL} of envhost's protocol, and called in version {protocol}"
            ));
        }
        let (mut functions, mut differences) = (Vec::new(), String::new());
        for wanted in wanted {
            let found = self.find(system, wanted);
            match found.as_ref().map(|(function, _)| Printer(None).signature(function)) {
                Some(signature) if signature == wanted.signature => functions.extend(found),
                offered => {
                    let Wanted { interface, signature, .. } = wanted;
                    let offered = offered.unwrap_or_else(|| "no such function".to_owned());
                    differences +=
                        &format!("\nin `{interface}`\n    the caller has: {signature}\n  the provider has: {offered}");
                }
            }
        }
        if !differences.is_empty() {
            return Err(format!(
                "the process that serves `{name}` and one that calls it disagree about its WIT{differences}"
            ));
        }
        let opening = Opening::new(bus).await.ok_or_else(|| format!("the process that serves `{name}` is stopping"))?;
        let end = opening.end;
        let inbox = opening.connect(bus, other, false);
        let (bus, system, session) = (bus.clone(), system.clone(), inbox.session.clone());
        let desk = Desk { bus, system, program: self.program, functions, session, table: Default::default() };
        desk.bus.world.clone().spawn(desk.serve(inbox));
        Ok(Said::Opened { end })
    }

    fn find(&self, system: &System, wanted: &Wanted) -> Option<(Arc<Function>, Export)> {
        let seat = &system.shared[self.program].seat;
        let program = system.program(seat);
        let component = &program.main().component;
        let index = component.export_named(&wanted.interface)?;
        let function = component.exports[index].functions.get(&wanted.function)?;
        Some((function.clone(), seat.wiring.linked.export(program.nodes.len() - 1, index, &function.name).ok()?))
    }
}
