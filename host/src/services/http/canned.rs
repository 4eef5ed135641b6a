//! The replies that a test has written down.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HeaderName, HeaderValue};
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;

use super::error::{ErrorCode, internal};
use super::pipe::Body;
use crate::manifest::description::Description;
use crate::manifest::scenario::{CannedReply, RequestPattern};
use crate::runtime::world::Member;

impl RequestPattern {
    /// Whether it selects a request that the instance `sender` made. A URL that ends in `*` selects all that start so.
    pub fn matches(&self, description: &Description, sender: &str, method: &str, url: &str) -> bool {
        let group = description.instances.get(sender).map(|instance| instance.group.as_str());
        let is_sender = |name: &str| name == sender || Some(name) == group;
        self.method.eq_ignore_ascii_case(method)
            && self.instance.as_ref().is_none_or(|name| is_sender(&name.value))
            && url_matches(&self.url, url)
    }
}

fn url_matches(pattern: &str, url: &str) -> bool {
    // So that the case of a host, a scheme's usual port and an empty path make no difference.
    let normal = |text: &str| url::Url::parse(text).map_or_else(|_| text.to_owned(), String::from);
    match pattern.strip_suffix('*') {
        Some(start) => normal(url).starts_with(&normal(start)),
        None => normal(url) == normal(pattern),
    }
}

/// How often each reply with `times` has been given in this run.
#[derive(Default)]
struct Uses(Mutex<BTreeMap<usize, u64>>);

/// Uses the first reply that matches and is not used up.
pub(super) fn take<'a>(sender: &'a Member, method: &str, url: &str) -> Option<&'a CannedReply> {
    let description = &sender.world.description;
    let replies = description.scenario.http.iter().enumerate();
    let mut matching = replies.filter(|(_, reply)| reply.request.matches(description, &sender.name, method, url));
    matching.find_map(|(index, reply)| {
        let Some(times) = reply.times else { return Some(reply) };
        let uses = sender.world.states.get_or(Uses::default);
        let mut uses = uses.0.lock();
        let used = uses.entry(index).or_default();
        *used += 1;
        (*used <= times).then_some(reply)
    })
}

pub(super) fn response(reply: &CannedReply, method: &http::Method) -> Result<http::Response<Body>, ErrorCode> {
    let body = if method == http::Method::HEAD { Bytes::new() } else { Bytes::from(reply.body.clone()) };
    let mut response = http::Response::new(Full::new(body).map_err(|never| match never {}).boxed_unsync());
    *response.status_mut() = reply.status.try_into().map_err(internal)?;
    for (name, value) in &reply.headers {
        let (name, value) =
            (HeaderName::try_from(name).map_err(internal)?, HeaderValue::try_from(value).map_err(internal)?);
        response.headers_mut().try_append(name, value).map_err(internal)?;
    }
    response.headers_mut().try_entry(CONTENT_LENGTH).map_err(internal)?.or_insert(reply.body.len().into());
    Ok(response)
}

#[cfg(test)]
mod tests {
    use super::url_matches;

    #[test]
    fn urls_match_by_meaning_and_a_star_matches_any_ending() {
        for (pattern, url, expected) in [
            ("https://API.example.com", "https://api.example.com:443/", true),
            ("https://example.com/a", "https://example.com/A", false),
            ("https://example.com/a", "http://example.com/a", false),
            ("https://example.com/a", "https://example.com/a?b", false),
            ("https://example.com/a?*", "https://example.com/a?b", true),
            ("https://example.com/a/*", "https://example.com/a/b/c", true),
            ("https://example.com*", "https://example.com.example.org/", false),
        ] {
            assert_eq!(url_matches(pattern, url), expected, "{pattern} and {url}");
        }
    }
}
