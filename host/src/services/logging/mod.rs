//! `wasi:logging`: each message at or above a level becomes an event.

use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::wasi::logging::logging::{self, Level};
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::limits::Limit;
use crate::trace::EventKind;

wasmtime::component::bindgen!({
    path: "wit/wasi/logging-0.1.0-draft.wit",
    interfaces: "import wasi:logging/logging@0.1.0-draft;",
    imports: { default: trappable },
});

/// In the order of [`Level`].
const LEVELS: [&str; 6] = ["trace", "debug", "info", "warn", "error", "critical"];

/// The least index in [`LEVELS`] that is shown.
#[derive(Clone, Copy)]
pub(super) struct Threshold(usize);

pub(super) struct Logging;

impl Service for Logging {
    type Settings = Threshold;
    type Provider = Threshold;

    fn about(&self) -> About {
        About::new("wasi:logging", &[include_str!("../../../wit/wasi/logging-0.1.0-draft.wit")], &["console"])
            .default_provider("console")
    }

    fn configure(&self, _: &str, options: &mut Options<'_>) -> Threshold {
        let level = options.parse("level", |text| {
            let index = LEVELS.iter().position(|name| name.eq_ignore_ascii_case(text));
            index.ok_or_else(|| format!("expected one of {}", LEVELS.join(", ")))
        });
        Threshold(level.unwrap_or(Level::Info as usize))
    }

    fn create(&self, threshold: &Threshold, _: &Context<'_>) -> anyhow::Result<Threshold> {
        Ok(*threshold)
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        logging::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

impl logging::Host for Guest {
    fn log(&mut self, level: Level, mut context: String, mut message: String) -> Result<()> {
        if level as usize >= self.provider::<Threshold>("wasi:logging/logging@0.1.0-draft")?.0 {
            // Each line of it gets a prefix, so the console would hold many times what the guest does.
            let longest = usize::try_from(self.member.budget.limits.get(Limit::OutputLine)).unwrap_or(usize::MAX);
            for text in [&mut context, &mut message] {
                text.truncate(text.floor_char_boundary(longest));
            }
            self.member.emit(EventKind::Log { level: LEVELS[level as usize], context, message });
        }
        Ok(())
    }
}
