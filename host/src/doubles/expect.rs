//! Follows a run, and says at its end which expectations do not hold.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use indexmap::IndexMap;
use parking_lot::Mutex;

use super::wave;
use crate::diagnostic::{Problem, Spanned};
use crate::link::message::Message;
use crate::link::route::Route;
use crate::manifest::scenario::{CallPattern, Count, Expectation, ExpectationKind};
use crate::plan::Plan;
use crate::runtime::world::Member;
use crate::trace::event::{Ending, Stream};
use crate::trace::{Event, EventKind, Observer};

const MOST_REMEMBERED: usize = 1000;
const MOST_SHOWN: usize = 5;

pub(crate) struct Expectations {
    plan: Arc<Plan>,
    progress: Vec<Mutex<Progress>>,
}

#[derive(Default)]
struct Progress {
    matched: u64,
    /// Each distinct call or request that came near, and how often.
    seen: IndexMap<String, u64>,
    instances: BTreeMap<Arc<str>, Seen>,
}

#[derive(Default)]
struct Seen {
    streams: [Printed; 2],
    ending: Option<Ending>,
}

#[derive(Default)]
struct Printed {
    found: bool,
    last_lines: VecDeque<String>,
}

impl Progress {
    fn count(&mut self, matches: bool, describe: impl FnOnce() -> String) {
        self.matched += u64::from(matches);
        if self.seen.len() < MOST_REMEMBERED {
            *self.seen.entry(describe()).or_default() += 1;
        }
    }
}

impl Printed {
    fn add(&mut self, line: &str, wanted: &str) {
        if self.found {
            return;
        }
        let lines_wanted = wanted.lines().count();
        if self.last_lines.len() >= MOST_SHOWN.max(lines_wanted) {
            self.last_lines.pop_front();
        }
        self.last_lines.push_back(line.to_owned());
        let recent = self.last_lines.iter().skip(self.last_lines.len().saturating_sub(lines_wanted));
        self.found = recent.flat_map(|line| [line, "\n"]).collect::<String>().contains(wanted);
    }
}

impl Expectations {
    pub fn new(plan: &Arc<Plan>) -> Expectations {
        Expectations {
            plan: plan.clone(),
            progress: plan.description.scenario.expect.iter().map(|_| Mutex::default()).collect(),
        }
    }

    fn each(&self) -> impl Iterator<Item = (&Expectation, &Mutex<Progress>)> {
        self.plan.description.scenario.expect.iter().zip(&self.progress)
    }

    fn is_meant(&self, name: Option<&Spanned<String>>, instance: &str) -> bool {
        let instances = &self.plan.description.instances;
        name.is_none_or(|name| {
            **name == instance || instances.get(instance).is_some_and(|instance| instance.group == **name)
        })
    }

    pub(super) fn saw_call(&self, index: usize, route: &Route, caller: &Member, params: &Message, has_args: bool) {
        if let ExpectationKind::Call { pattern, .. } = &self.plan.description.scenario.expect[index].kind {
            let describe = || {
                format!("{}: {}{}", caller.name, route.short_name, wave::show_params(&route.function, params, caller))
            };
            self.progress[index]
                .lock()
                .count(has_args && self.is_meant(pattern.instance.as_ref(), &caller.name), describe);
        }
    }

    /// Whether the test expects this instance to fail as it did.
    pub fn covers(&self, name: &str, ending: &Ending) -> bool {
        self.each().any(|(expectation, _)| match &expectation.kind {
            ExpectationKind::Instance { instance, exit, .. } => {
                exit.is_some() && *exit == ending.code() && self.is_meant(instance.as_ref(), name)
            }
            _ => false,
        })
    }

    pub fn unmet(&self) -> Vec<Problem> {
        let problems = self.each().flat_map(|(expectation, progress)| {
            let progress = &*progress.lock();
            let problems = match &expectation.kind {
                ExpectationKind::Call { pattern, count } => {
                    miscounted("call", &describe_call(pattern), *count, progress).into_iter().collect()
                }
                ExpectationKind::Request { pattern, headers, body, count } => {
                    let headers = headers.iter().map(|(name, _)| format!(" with that `{name}`"));
                    let rest: String =
                        headers.chain(body.iter().map(|body| format!(" with {body:?} in its body"))).collect();
                    miscounted("request", &format!("`{} {}`{rest}", pattern.method, pattern.url), *count, progress)
                        .into_iter()
                        .collect()
                }
                ExpectationKind::Instance { instance, stdout, stderr, exit } => {
                    self.unmet_by_instances(instance.as_ref(), [stdout, stderr], *exit, progress)
                }
            };
            problems.into_iter().map(|problem: Problem| problem.at(expectation.span, "expected here"))
        });
        problems.collect()
    }

    fn unmet_by_instances(
        &self,
        name: Option<&Spanned<String>>,
        texts: [&Option<String>; 2],
        exit: Option<u8>,
        progress: &Progress,
    ) -> Vec<Problem> {
        let nothing = Seen::default();
        let unmet_by = |instance: &str| {
            let seen = progress.instances.get(instance).unwrap_or(&nothing);
            let mut problems = Vec::new();
            for ((text, printed), stream) in texts.iter().zip(&seen.streams).zip(["stdout", "stderr"]) {
                if let Some(text) = text.as_ref().filter(|_| !printed.found) {
                    let lines: String = printed.last_lines.iter().map(|line| format!("\n  {}", cut(line))).collect();
                    let note = if lines.is_empty() {
                        "it printed nothing there".to_owned()
                    } else {
                        format!("its last lines there:{lines}")
                    };
                    problems
                        .push(Problem::new(format!("expected `{instance}` to print {text:?} on {stream}")).note(note));
                }
            }
            if let Some(code) = exit.filter(|code| seen.ending.as_ref().and_then(Ending::code) != Some(*code)) {
                let ending = seen.ending.as_ref().map_or("never started".to_owned(), Ending::summary);
                problems.push(Problem::new(format!("expected `{instance}` to exit with code {code}, but it {ending}")));
            }
            problems
        };
        let each: Vec<Vec<Problem>> = self
            .plan
            .programs()
            .filter(|program| self.is_meant(name, &program.name))
            .map(|program| unmet_by(&program.name))
            .collect();
        // Every replica of a named group must meet it. With no name, any one instance may.
        if name.is_none() && each.iter().any(Vec::is_empty) {
            Vec::new()
        } else {
            each.into_iter().flatten().take(MOST_SHOWN).collect()
        }
    }
}

impl Observer for Expectations {
    fn observe(&self, event: &Event) {
        for (expectation, progress) in self.each() {
            let seen =
                |note: &dyn Fn(&mut Seen)| note(progress.lock().instances.entry(event.instance.clone()).or_default());
            match (&expectation.kind, &event.kind) {
                (ExpectationKind::Request { pattern, headers, body, .. }, EventKind::Request(request)) => {
                    let text = String::from_utf8_lossy(&request.body);
                    let matches =
                        pattern.matches(&self.plan.description, &event.instance, &request.method, &request.url)
                            && headers.iter().all(|header| request.headers.contains(header))
                            && body.as_ref().is_none_or(|body| text.contains(body));
                    progress.lock().count(matches, || {
                        let headers = request.headers.iter().map(|(name, value)| format!(" [{name}: {}]", cut(value)));
                        format!(
                            "{}: {} {}{} {}",
                            event.instance,
                            request.method,
                            request.url,
                            headers.collect::<String>(),
                            cut(&text)
                        )
                    });
                }
                (ExpectationKind::Instance { instance, .. }, _)
                    if !self.is_meant(instance.as_ref(), &event.instance) => {}
                (
                    ExpectationKind::Instance { stdout: Some(wanted), .. },
                    EventKind::Output { stream: stream @ Stream::Stdout, line },
                )
                | (
                    ExpectationKind::Instance { stderr: Some(wanted), .. },
                    EventKind::Output { stream: stream @ Stream::Stderr, line },
                ) => {
                    seen(&|seen| seen.streams[*stream as usize].add(line, wanted));
                }
                (
                    ExpectationKind::Instance { stderr: Some(wanted), .. },
                    EventKind::Log { level, context, message },
                ) => {
                    let line = crate::trace::console::log_line(level, context, message);
                    seen(&|seen| seen.streams[Stream::Stderr as usize].add(&line, wanted));
                }
                (ExpectationKind::Instance { .. }, EventKind::Ended(ending)) => {
                    seen(&|seen| seen.ending = Some(ending.clone()))
                }
                _ => {}
            }
        }
    }
}

/// Guest text that is safe to put in a report.
fn cut(text: &str) -> String {
    const LONGEST: usize = 200;
    let start = crate::trace::console::escape(&text[..text.floor_char_boundary(LONGEST)]);
    if text.len() <= LONGEST { start.into_owned() } else { format!("{start}… ({} bytes)", text.len()) }
}

fn describe_call(pattern: &CallPattern) -> String {
    let args = pattern.args.as_ref().map_or("", |args| &args.text);
    let caller = pattern.instance.as_ref().map(|name| format!(" from `{}`", **name)).unwrap_or_default();
    format!("`{}{args}`{caller}", *pattern.call)
}

fn miscounted(noun: &str, what: &str, count: Count, progress: &Progress) -> Option<Problem> {
    let Count { at_least, at_most } = count;
    if (at_least..=at_most.unwrap_or(u64::MAX)).contains(&progress.matched) {
        return None;
    }
    let (wanted, last) = match at_most {
        Some(most) if most == at_least => (most.to_string(), most),
        Some(most) if at_least == 0 => (format!("at most {most}"), most),
        Some(most) => (format!("{at_least} to {most}"), most),
        None => (format!("at least {at_least}"), at_least),
    };
    let problem = Problem::new(format!(
        "expected {wanted} {noun}{} to {what}, but saw {}",
        if last == 1 { "" } else { "s" },
        progress.matched
    ));
    let mut nearest: Vec<_> = progress.seen.iter().collect();
    nearest.sort_by_cached_key(|(seen, _)| std::cmp::Reverse((strsim::sorensen_dice(seen, what) * 1e6) as u64));
    let lines = nearest
        .iter()
        .take(MOST_SHOWN)
        .map(|(seen, times)| if **times == 1 { format!("\n  {seen}") } else { format!("\n  {seen}  ({times} times)") });
    Some(problem.note(match nearest.is_empty() {
        true => format!("there was no such {noun} at all"),
        false => format!("the nearest {noun}s:{}", lines.collect::<String>()),
    }))
}
