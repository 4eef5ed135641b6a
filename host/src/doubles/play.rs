//! The mocks and spies of one run.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use wasmtime::{Result, format_err};

use super::expect::Expectations;
use super::null;
use super::script::Line;
use crate::link::message::Message;
use crate::link::route::Route;
use crate::plan::Plan;
use crate::runtime::world::Member;

pub(crate) struct Doubles {
    plan: Arc<Plan>,
    /// How many calls each mock has answered.
    answered: Vec<AtomicU64>,
    pub expectations: Arc<Expectations>,
}

impl Doubles {
    pub fn new(plan: &Arc<Plan>) -> Doubles {
        let answered = plan.description.scenario.mocks.iter().map(|_| AtomicU64::new(0)).collect();
        Doubles { plan: plan.clone(), answered, expectations: Arc::new(Expectations::new(plan)) }
    }

    /// Shows the call to its spies, and answers it if a mock does.
    pub async fn intercept(&self, route: &Route, caller: &Member, params: &Message) -> Option<Result<Message>> {
        let has_args = |line: &Line| line.args.as_ref().is_none_or(|args| args.matches(params, caller));
        for spy in &route.script.spies {
            self.expectations.saw_call(spy.index, route, caller, params, has_args(spy));
        }
        let mocks = &self.plan.description.scenario.mocks;
        let line = route.script.mocks.iter().find(|line| {
            let take_turn =
                |answered: u64| mocks[line.index].times.is_none_or(|times| answered < times).then_some(answered + 1);
            has_args(line) && self.answered[line.index].fetch_update(Relaxed, Relaxed, take_turn).is_ok()
        })?;
        let mock = &mocks[line.index];
        if let Some(delay) = mock.delay {
            caller.world.runtime.sleep(delay).await;
        }
        match (&mock.trap, &line.returns) {
            (Some(message), _) => Some(Err(format_err!("the mock of `{}` traps: {message}", route.name()))),
            (None, Some(value)) => Some(value.answer(route, Some(caller))),
            (None, None) if mock.delay.is_some() => None,
            (None, None) => Some(null::answer(route)),
        }
    }
}
