//! The `allow` list of a `system` provider.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use indexmap::IndexSet;
use ipnet::IpNet;
use parking_lot::Mutex;

use super::{Error, Name};

const FORMS: &str = "expected a name, an address, a CIDR range or `*`, each with an optional port, \
    such as \"db.example.com:5432\", \"*.example.com\", \"10.0.0.0/8:8000-8999\" or \"[::1]:80\"";

/// One entry of the list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rule {
    hosts: Pattern,
    ports: RangeInclusive<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Pattern {
    Any,
    Range(IpNet),
    Domain(String),
    /// Every name with this ending, which starts with a dot.
    Below(String),
}

impl Rule {
    pub fn parse(text: &str) -> Result<Rule, String> {
        let (hosts, ports) = split_port(text).ok_or(FORMS)?;
        let ports = parse_ports(ports).ok_or("expected a port from 1 to 65535, a range such as 8000-8999, or `*`")?;
        Ok(Rule { hosts: Pattern::parse(hosts).ok_or(FORMS)?, ports })
    }

    /// Also takes the origin of a URL, whose scheme stands for its usual port.
    pub fn parse_origin(text: &str) -> Result<Rule, String> {
        let (usual_port, rest) = match text.split_once("://") {
            Some(("http", rest)) => (80, rest),
            Some(("https", rest)) => (443, rest),
            _ => return Rule::parse(text),
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let rule = Rule::parse(rest)?;
        let has_port = split_port(rest).is_some_and(|(_, ports)| ports.is_some());
        Ok(if has_port { rule } else { Rule { ports: usual_port..=usual_port, ..rule } })
    }
}

fn split_port(text: &str) -> Option<(&str, Option<&str>)> {
    if let Some(bracketed) = text.strip_prefix('[') {
        let (hosts, rest) = bracketed.split_once(']')?;
        return Some((hosts, if rest.is_empty() { None } else { Some(rest.strip_prefix(':')?) }));
    }
    match text.split_once(':') {
        Some((hosts, ports)) if !ports.contains(':') => Some((hosts, Some(ports))),
        _ => Some((text, None)),
    }
}

fn parse_ports(text: Option<&str>) -> Option<RangeInclusive<u16>> {
    let Some(text) = text.filter(|text| *text != "*") else { return Some(0..=u16::MAX) };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.parse().ok()?..=last.parse().ok()?).filter(|ports| !ports.is_empty() && *ports.start() > 0)
}

impl Pattern {
    fn parse(text: &str) -> Option<Pattern> {
        if text == "*" {
            return Some(Pattern::Any);
        }
        if let Ok(range) = text.parse() {
            return Some(Pattern::Range(range));
        }
        let parent = text.strip_prefix("*.");
        match (Name::parse(parent.unwrap_or(text)).ok()?, parent) {
            (Name::Domain(domain), _) if domain.contains(['*', ',']) => None,
            (Name::Domain(domain), None) => Some(Pattern::Domain(domain)),
            (Name::Domain(domain), Some(_)) => Some(Pattern::Below(format!(".{domain}"))),
            // A URL may write 10.0.0.1 as 10.1, but here that is more likely a slip.
            (Name::Address(address), None) if text.parse::<IpAddr>().is_ok() => Some(Pattern::Range(address.into())),
            (Name::Address(_), _) => None,
        }
    }

    fn names(&self, domain: &str) -> bool {
        match self {
            Pattern::Any => true,
            Pattern::Range(_) => false,
            Pattern::Domain(own) => own == domain,
            Pattern::Below(ending) => domain.ends_with(ending),
        }
    }

    fn covers(&self, address: IpAddr) -> bool {
        match self {
            Pattern::Any => true,
            Pattern::Range(range) => range.contains(&address),
            Pattern::Domain(own) => {
                own == "localhost" && (address == Ipv4Addr::LOCALHOST || address == Ipv6Addr::LOCALHOST)
            }
            Pattern::Below(_) => false,
        }
    }
}

/// Decides on addresses alone, so no spelling of a name gets round it.
pub(crate) struct Allowed {
    rules: Arc<[Rule]>,
    /// The addresses that listed names have resolved to, each with the number of its rule. Oldest first.
    learned: Mutex<IndexSet<(IpAddr, usize)>>,
}

impl Allowed {
    pub fn new(rules: Arc<[Rule]>) -> Allowed {
        Allowed { rules, learned: Mutex::default() }
    }

    /// A name that is not listed may still turn out to have an address that is.
    pub fn may_look_up(&self, domain: &str) -> bool {
        self.rules.iter().any(|rule| rule.hosts.names(domain) || matches!(rule.hosts, Pattern::Range(_)))
    }

    /// Keeps the addresses of `domain` that may be reached, and remembers those that only its name allows.
    pub fn learn(&self, domain: &str, mut addresses: Vec<IpAddr>) -> Result<Vec<IpAddr>, Error> {
        const MOST_LEARNED: usize = 4096;
        let mut learned = self.learned.lock();
        for (index, _) in self.rules.iter().enumerate().filter(|(_, rule)| rule.hosts.names(domain)) {
            for address in &addresses {
                learned.shift_remove(&(*address, index));
                learned.insert((*address, index));
            }
        }
        let excess = learned.len().saturating_sub(MOST_LEARNED);
        learned.drain(..excess);
        addresses
            .retain(|address| self.rules.iter().any(|rule| rule.hosts.names(domain) || rule.hosts.covers(*address)));
        if addresses.is_empty() { Err(Error::AccessDenied) } else { Ok(addresses) }
    }

    pub fn may_reach(&self, remote: SocketAddr) -> bool {
        let address = remote.ip().to_canonical();
        let learned = self.learned.lock();
        self.rules.iter().enumerate().any(|(index, rule)| {
            rule.ports.contains(&remote.port()) && (rule.hosts.covers(address) || learned.contains(&(address, index)))
        })
    }

    /// Whether anyone may reach a socket at `local`.
    pub fn may_serve(&self, local: SocketAddr) -> bool {
        self.rules.iter().any(|rule| rule.ports.contains(&local.port()) && rule.hosts.covers(local.ip()))
    }

    /// A client needs some port to send from.
    pub fn may_bind(&self, local: SocketAddr) -> bool {
        if local.port() == 0 { !self.rules.is_empty() } else { self.may_serve(local) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowing(entries: &[&str]) -> Allowed {
        Allowed::new(entries.iter().map(|entry| Rule::parse_origin(entry).unwrap()).collect())
    }

    fn reaches(allowed: &Allowed, address: &str) -> bool {
        allowed.may_reach(address.parse().unwrap())
    }

    #[test]
    fn each_form_covers_its_addresses_and_no_others() {
        for (entry, inside, outside) in [
            ("192.0.2.1", "192.0.2.1:9", "192.0.2.2:9"),
            ("192.0.2.1:80", "192.0.2.1:80", "192.0.2.1:81"),
            ("192.0.2.0/25", "192.0.2.127:1", "192.0.2.128:1"),
            ("192.0.2.0/24:80-89", "192.0.2.9:89", "192.0.2.9:90"),
            ("*:443", "[2001:db8::1]:443", "192.0.2.1:80"),
            ("2001:db8::1", "[2001:db8::1]:1", "[2001:db8::2]:1"),
            ("[2001:db8::/32]:53", "[2001:db8:1::1]:53", "[2001:db9::1]:53"),
            ("localhost:80", "[::1]:80", "127.0.0.2:80"),
            ("::/0", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"),
            ("https://192.0.2.1/", "192.0.2.1:443", "192.0.2.1:80"),
            ("http://192.0.2.1:8080", "192.0.2.1:8080", "192.0.2.1:80"),
        ] {
            let allowed = allowing(&[entry]);
            assert!(reaches(&allowed, inside), "{entry} should reach {inside}");
            assert!(!reaches(&allowed, outside), "{entry} should not reach {outside}");
        }
    }

    #[test]
    fn a_malformed_entry_is_refused() {
        for entry in ["", ":80", "a:0", "a:9-1", "a:65536", "a:", "[::1", "[::1]80", "a b", "a*", "10.1", "10.0.0.0/33"]
        {
            assert!(Rule::parse(entry).is_err(), "{entry:?}");
        }
        assert!(Rule::parse_origin("https://example.com/path").is_err());
    }

    #[test]
    fn a_listed_name_allows_its_addresses_on_its_own_ports_once_looked_up() {
        let allowed = allowing(&["*.Example.com:443"]);
        assert!(!allowed.may_look_up("example.com") && !allowed.may_look_up("badexample.com"));
        assert!(!reaches(&allowed, "192.0.2.1:443"));
        allowed.learn("api.example.com", vec!["192.0.2.1".parse().unwrap()]).unwrap();
        assert!(reaches(&allowed, "192.0.2.1:443") && !reaches(&allowed, "192.0.2.1:22"));
        assert!(!allowed.may_serve("192.0.2.1:443".parse().unwrap()));
    }

    #[test]
    fn an_unlisted_name_yields_only_its_listed_addresses() {
        let allowed = allowing(&["192.0.2.0/24"]);
        let (inside, outside) = ("192.0.2.1".parse().unwrap(), "198.51.100.1".parse().unwrap());
        assert_eq!(allowed.learn("example.com", vec![outside, inside]), Ok(vec![inside]));
        assert_eq!(allowed.learn("example.com", vec![outside]), Err(Error::AccessDenied));
        assert!(!reaches(&allowed, "198.51.100.1:80"));
    }

    #[test]
    fn an_empty_list_allows_nothing() {
        let allowed = allowing(&[]);
        assert!(!allowed.may_look_up("localhost") && !reaches(&allowed, "127.0.0.1:80"));
        assert!(!allowed.may_bind("127.0.0.1:0".parse().unwrap()));
    }
}
