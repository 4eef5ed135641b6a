//! Calls a shared component that runs in another process.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use wasmtime::{Result, bail, ensure, format_err};

use super::naming::{self, Meeting, Wanted};
use super::session::{End, Inbox, Session};
use super::split::uses;
use super::stream::LARGEST_MESSAGE;
use super::wire::{Note, Reference, Request, Values};
use super::{Bus, RemoteHandle, Split};
use crate::diagnostic::Problem;
use crate::link::message::{Held, Message};
use crate::link::route::Route;
use crate::plan::{Plan, Program};

/// How long a call across processes may take.
pub(super) fn deadline(program: &Program) -> Duration {
    const DEFAULT: Duration = Duration::from_secs(10);
    program.settings.limits.call_timeout.unwrap_or(DEFAULT)
}

/// Leaves room for the handles and the heading of a note.
pub(super) fn check_size(message: &Message) -> Result<()> {
    let size = message.bytes.len() + 256 * (message.handles.len() + 1);
    ensure!(size <= LARGEST_MESSAGE, "a value is over the {} MiB that may cross the bus", LARGEST_MESSAGE >> 20);
    Ok(())
}

/// A shared component that runs elsewhere.
pub(super) struct Remote {
    program: usize,
    name: Arc<str>,
    deadline: Duration,
    /// The functions that programs here import from it, by interface and short name.
    wanted: IndexMap<(Arc<str>, Arc<str>), Wanted>,
    line: Mutex<Option<Arc<Line>>>,
    /// One task at a time looks for it.
    search: tokio::sync::Mutex<()>,
}

impl Remote {
    pub fn new(plan: &Plan, split: &Split, program: usize) -> Remote {
        let mut wanted = IndexMap::new();
        let used = plan.programs().filter(|caller| split.runs(caller)).flat_map(uses);
        for used in used.filter(|used| used.provider == program) {
            let key = (used.import.name.canonical().clone(), used.function.short_name().into());
            wanted.entry(key).or_insert_with(|| Wanted::new(used.import, used.function));
        }
        let provider = &plan.shared[program];
        let (name, deadline) = (provider.name.clone(), deadline(provider));
        Remote { program, name, deadline, wanted, line: Mutex::default(), search: Default::default() }
    }

    pub fn is_called(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// Opens a session if it is served now, so that a disagreement is found before anything runs.
    pub async fn greet(&self, bus: &Arc<Bus>) -> Result<(), Problem> {
        match naming::meet(bus, self.program, self.wanted.values().cloned().collect()).await {
            Meeting::Opened(inbox) => *self.line.lock() = Some(Line::start(bus, self, *inbox)),
            Meeting::Refused(report) => return Err(Problem::new(report)),
            Meeting::Nobody => {}
        }
        Ok(())
    }

    /// Waits, with no deadline of its own, for a session whose other end is alive.
    pub async fn line(&self, bus: &Arc<Bus>) -> Result<Arc<Line>> {
        const PAUSE: Duration = Duration::from_millis(50);
        let current = || self.line.lock().clone().filter(|line| !line.session.has_ended());
        loop {
            match current() {
                Some(line) if line.session.is_in_doubt() => line.session.settled().await,
                Some(line) => return Ok(line),
                None => {
                    let _turn = self.search.lock().await;
                    if current().is_none() {
                        Box::pin(self.greet(bus)).await.map_err(|problem| format_err!("{}", problem.message))?;
                    }
                    if current().is_none() {
                        tokio::time::sleep(PAUSE).await;
                    }
                }
            }
        }
    }

    pub async fn call(&self, bus: &Arc<Bus>, route: &Route, params: Message) -> Result<Message> {
        let mut was_sent = false;
        if let Ok(result) = tokio::time::timeout(self.deadline, self.try_call(bus, route, params, &mut was_sent)).await
        {
            return result;
        }
        let Remote { name, deadline, .. } = self;
        let outage =
            if bus.is_connected() { String::new() } else { format!(", as the bus at {} is down", bus.split.address) };
        match (was_sent, outage.is_empty()) {
            (true, _) => bail!(
                "`{name}` did not answer within its deadline of {deadline:?}{outage}; the call may or may not have run\n\
                 `limits.call-timeout` raises the deadline"
            ),
            (false, false) => bail!("`{name}` could not be reached within its deadline of {deadline:?}{outage}"),
            (false, true) => bail!(
                "no process serves the shared component `{name}`, and none did within its deadline of {deadline:?}\n\
                 start one with `--only {name}` and the same manifest, which is the system `{}` on {}",
                bus.split.system,
                bus.split.address
            ),
        }
    }

    async fn try_call(&self, bus: &Arc<Bus>, route: &Route, params: Message, was_sent: &mut bool) -> Result<Message> {
        let key = (route.service.canonical().clone(), route.short_name.clone());
        let function = self.wanted.get_index_of(&key).ok_or_else(|| format_err!("it was not asked for"))?;
        check_size(&params)?;
        let remote_handles = || params.handles.iter().filter_map(|held| held.object.downcast_ref::<RemoteHandle>());
        remote_handles().try_for_each(|handle| handle.line.check_fresh())?;
        let line = self.line(bus).await?;

        let (mut tickets, mut vouchers) = (Vec::new(), Vec::new());
        for held in &params.handles {
            tickets.push(match line.holds(held) {
                Some(_) => None,
                None => Some(bus.vouch(held).await.map(|(ticket, voucher)| (vouchers.push(voucher), ticket).1)?),
            });
        }
        let reference = |(held, ticket): (&Held, _)| {
            let entry = line.holds(held).map_or(0, |handle| handle.pass(held.owned));
            Reference { entry, owned: held.owned, ticket }
        };
        let handles = params.handles.iter().zip(tickets).map(reference).collect();
        *was_sent = true;
        let Answer { values, entries } =
            line.ask(Request::Call(function as u32, Values { bytes: params.bytes, handles })).await?;
        drop(vouchers);

        values.check(&route.function.result)?;
        let mut handles = Vec::with_capacity(entries.len());
        for (Reference { ticket, .. }, entry) in values.handles.iter().zip(entries) {
            let object = match ticket {
                Some(ticket) => Box::pin(bus.redeem(ticket)).await?,
                None => entry,
            };
            handles.push(Held { object, owned: true });
        }
        Ok(Message { bytes: values.bytes, handles })
    }
}

/// The calling end of a session.
pub(super) struct Line {
    pub session: Arc<Session>,
    pub deadline: Duration,
    name: Arc<str>,
    requests: Mutex<Requests>,
}

#[derive(Default)]
struct Requests {
    count: u64,
    waiting: HashMap<u64, oneshot::Sender<Result<Answer>>>,
    end: Option<End>,
}

pub(super) struct Answer {
    pub values: Values,
    /// One for each of its references, so that an answer that nobody waits for any more releases them.
    pub entries: Vec<Arc<RemoteHandle>>,
}

impl Line {
    fn start(bus: &Bus, remote: &Remote, mut inbox: Inbox) -> Arc<Line> {
        let (session, name) = (inbox.session.clone(), remote.name.clone());
        let line = Arc::new(Line { session, deadline: remote.deadline, name, requests: Mutex::default() });
        let reader = line.clone();
        bus.world.spawn(async move {
            let end = loop {
                if let Err(end) = inbox.next().await.and_then(|note| reader.deliver(note)) {
                    break end;
                }
            };
            drop(inbox);
            let mut requests = reader.requests.lock();
            requests.end = Some(end);
            requests.waiting.clear();
        });
        line
    }

    fn deliver(self: &Arc<Self>, note: Note) -> Result<(), End> {
        let (number, answer) = match note {
            Note::Answer(number, values) => {
                let entries = values.handles.iter().map(|handle| RemoteHandle::new(self, handle.entry)).collect();
                (number, Ok(Answer { values, entries }))
            }
            Note::Failure(number, report) => (number, Err(format_err!("{report}"))),
            Note::Request(..) | Note::Release(_) => return Err(End::Broken),
        };
        let waiting = self.requests.lock().waiting.remove(&number);
        drop(waiting.map(|waiting| waiting.send(answer)));
        Ok(())
    }

    fn holds<'a>(self: &Arc<Self>, held: &'a Held) -> Option<&'a RemoteHandle> {
        held.object.downcast_ref::<RemoteHandle>().filter(|handle| Arc::ptr_eq(&handle.line, self))
    }

    pub fn check_fresh(&self) -> Result<()> {
        ensure!(!self.session.has_ended(), "the handle is stale: {}", self.loss());
        Ok(())
    }

    fn loss(&self) -> String {
        let reason = self.requests.lock().end.unwrap_or(End::Farewell).reason();
        format!("the process that served the shared component `{}` {reason}", self.name)
    }

    /// Sends `request` when it is first polled.
    pub async fn ask(&self, request: Request) -> Result<Answer> {
        let (sender, answer) = oneshot::channel();
        let number = {
            let mut requests = self.requests.lock();
            requests.count += 1;
            let number = requests.count;
            drop(requests.end.is_none().then(|| requests.waiting.insert(number, sender)));
            number
        };
        self.session.send(&Note::Request(number, request));
        answer.await.map_err(|_| format_err!("{}; the call may or may not have run", self.loss()))?
    }
}
