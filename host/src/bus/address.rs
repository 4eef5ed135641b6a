//! What the value of `bus` says.

use std::fmt;

use url::Url;

use crate::diagnostic::Problem;

/// A NATS server. It displays without its credentials.
pub(crate) struct Address {
    /// The scheme, the host and the port.
    server: String,
    pub(super) login: Option<Login>,
    /// The name of the system, if the URL gives one.
    pub(super) system: Option<String>,
}

#[cfg_attr(test, derive(Debug, PartialEq))]
pub(super) enum Login {
    Token(String),
    User { name: String, password: String },
}

impl Address {
    /// A problem quotes nothing and points at nothing, because a password may be anywhere in a URL that is wrong.
    pub fn parse(text: &str) -> Result<Address, Problem> {
        const DEFAULT_PORT: u16 = 4222;
        const LONGEST_NAME: usize = 64;
        let wrong = |why: &str| {
            Problem::new(format!("`bus` is not the URL of a NATS server: {why}")).help(
                "write `nats://[USER:PASSWORD@]HOST[:PORT][/SYSTEM]`, or `tls://…`\n\
                 percent-encode any `/`, `?` or `#` in the password",
            )
        };
        let url = Url::parse(text).map_err(|error| wrong(&error.to_string()))?;
        if !matches!(url.scheme(), "nats" | "tls") {
            return Err(wrong("it starts with neither `nats://` nor `tls://`"));
        }
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(|| wrong("it has no host"))?;
        if url.fragment().is_some() || url.query_pairs().any(|(key, _)| key != "system") {
            return Err(wrong("only `/SYSTEM` or `?system=SYSTEM` may follow the port"));
        }
        let in_path = Some(url.path().trim_matches('/').to_owned()).filter(|name| !name.is_empty());
        let mut names = in_path.into_iter().chain(url.query_pairs().map(|(_, name)| name.into_owned()));
        let system = names.next();
        if names.next().is_some() {
            return Err(wrong("it names the system twice"));
        }
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if system.as_ref().is_some_and(|name| !(1..=LONGEST_NAME).contains(&name.len()) || !name.bytes().all(is_plain))
        {
            return Err(wrong("a system's name is up to 64 letters, digits, `-` and `_`"));
        }
        let login = match (url.username(), url.password()) {
            ("", None) => None,
            (token, None) => Some(Login::Token(percent_decoded(token))),
            (name, Some(password)) => {
                Some(Login::User { name: percent_decoded(name), password: percent_decoded(password) })
            }
        };
        let server = format!("{}://{host}:{}", url.scheme(), url.port().unwrap_or(DEFAULT_PORT));
        Ok(Address { server, login, system })
    }
}

/// The decoder is that of forms, so the characters that mean something in a form are hidden from it.
fn percent_decoded(text: &str) -> String {
    let text = text.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(text.as_bytes()).map(|(text, _)| text).collect()
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.server)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_a_server_a_login_and_a_system() {
        let address = Address::parse("tls://me:a+b&c=%2F%23@[::1]/shop").unwrap();
        assert_eq!(address.to_string(), "tls://[::1]:4222");
        assert_eq!(address.login, Some(Login::User { name: "me".into(), password: "a+b&c=/#".into() }));
        assert_eq!(address.system.as_deref(), Some("shop"));

        let address = Address::parse("nats://s3cret@bus:1/?system=a_1").unwrap();
        assert_eq!(address.to_string(), "nats://bus:1");
        assert_eq!((address.login, address.system), (Some(Login::Token("s3cret".into())), Some("a_1".into())));
    }

    #[test]
    fn a_wrong_url_is_refused_without_being_quoted() {
        let cut_short = ["nats://me:1234/x@bus", "nats://me:1234?x@bus", "nats://me:1234#x@bus", "me:1234@bus"];
        for url in cut_short.into_iter().chain(["", "nats://", "http://bus", "nats://bus/a.b", "nats://bus/a?system=b"])
        {
            let problem = Address::parse(url).err().unwrap_or_else(|| panic!("{url} was accepted"));
            assert!(!format!("{problem:?}").contains("1234"), "{problem:?}");
        }
    }
}
