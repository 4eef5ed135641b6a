//! What variables put into `vars` and `config`. A guest may hand it back in a URL or a message, which envhost then quotes.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use super::Variables;
use crate::diagnostic::Problem;
use crate::trace::event::{Call, Event, EventKind};

/// Anything shorter, such as `2` or `error`, would match ordinary words.
const SHORTEST: usize = 6;

/// Each value with its variable's name. The longest comes first, because it may contain another.
#[derive(Clone, Default)]
pub(crate) struct Secrets(BTreeMap<(Reverse<usize>, String), String>);

impl Secrets {
    /// Notes each variable that `written` names, and the password alone if it holds a URL.
    pub(super) fn note(&mut self, written: &str, variables: &Variables) {
        for reference in written.split("${").skip(1) {
            let name = reference.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default();
            let Some(value) = Some(name).filter(|name| !name.is_empty()).and_then(|name| variables.get(name)) else {
                continue;
            };
            let password = url::Url::parse(&value).ok().and_then(|url| url.password().map(str::to_owned));
            for secret in password.into_iter().chain([value]).filter(|secret| secret.len() >= SHORTEST) {
                self.0.insert((Reverse(secret.len()), secret), name.to_owned());
            }
        }
    }

    /// Writes `${NAME}` for each value.
    pub fn hide(&self, text: &mut String) {
        for ((_, secret), name) in &self.0 {
            if text.contains(secret) {
                *text = text.replace(secret, &format!("${{{name}}}"));
            }
        }
    }

    pub fn hide_in(&self, Problem { message, labels, notes, help }: &mut Problem) {
        let labels = labels.iter_mut().map(|(_, label)| label);
        labels.chain([message]).chain(notes).chain(help).for_each(|text| self.hide(text));
    }

    /// A copy for a report to quote. Notices and failures have none to begin with.
    pub fn hidden_from(&self, event: &Event) -> Event {
        let mut event = event.clone();
        match &mut event.kind {
            EventKind::Output { line: text, .. } | EventKind::Log { message: text, .. } => self.hide(text),
            EventKind::Call(Call { args, result: Ok(result) | Err(result), .. }) => {
                self.hide(args);
                self.hide(result);
            }
            EventKind::Request(request) => self.hide(&mut request.url),
            EventKind::Packet(packet) => {
                let mut text = String::from_utf8_lossy(&packet.start).into_owned();
                if self.0.keys().any(|(_, secret)| text.contains(secret)) {
                    self.hide(&mut text);
                    packet.start = text.into();
                }
            }
            _ => {}
        }
        event
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secrets")
    }
}
