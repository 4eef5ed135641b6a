//! A store on a Redis server, with one hash for each bucket.

use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ErrorKind, FromRedisValue, RedisError};

use super::store::{Increment, NEGATIVE, NOT_A_COUNTER, OVERFLOW, Outcome, PAGE, Page, Refusal, Scope, Store};

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
const REPLY_PATIENCE: Duration = Duration::from_secs(30);

/// Takes the most bytes to return, then the keys. Returns nothing if the values are larger.
const GET: &str = "
    local room, values = tonumber(ARGV[1]), {}
    for i = 2, #ARGV do
        room = room - redis.call('HSTRLEN', KEYS[1], ARGV[i])
        if room < 0 then return false end
        values[i - 1] = redis.call('HGET', KEYS[1], ARGV[i])
    end
    return values";

/// Takes a cursor and a count. `HSCAN` alone would send the values as well.
const KEYS: &str = "
    local page, keys = redis.call('HSCAN', KEYS[1], ARGV[1], 'COUNT', ARGV[2]), {}
    for i = 1, #page[2], 2 do keys[#keys + 1] = page[2][i] end
    return {page[1], keys}";

/// Takes a key, a delta and whether a negative counter will do. Returns text, as Lua's numbers have only 53 bits.
const INCREMENT: &str = "
    if ARGV[3] == '0' and (redis.call('HGET', KEYS[1], ARGV[1]) or ''):sub(1, 1) == '-' then return false end
    redis.call('HINCRBY', KEYS[1], ARGV[1], ARGV[2])
    return redis.call('HGET', KEYS[1], ARGV[1])";

/// Takes a key, its new value and, unless it must be absent, its old one.
const SWAP: &str = "
    if redis.call('HGET', KEYS[1], ARGV[1]) ~= (ARGV[3] or false) then return 0 end
    redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
    return 1";

/// Where a URL points.
#[derive(Clone)]
pub(crate) struct Server {
    /// May hold a password.
    pub url: String,
    /// The address and the database, which are safe to show.
    pub name: String,
    client: Client,
}

impl Server {
    pub fn parse(url: &str) -> Result<Server, String> {
        const EXPECTED: &str = "expected `redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]`, with any `/`, `?` or `#` in the password percent-encoded";
        if url.starts_with("rediss:") || url.starts_with("valkeys:") {
            return Err("TLS to Redis is not supported; use `redis://`, through a tunnel if need be".to_owned());
        }
        let client = Client::open(url).map_err(|_| EXPECTED)?;
        let info = client.get_connection_info();
        let (address, database) = (info.addr(), info.redis_settings().db());
        // Such a character cuts a password short, and its first part would be shown as the address.
        let misread = url.rsplit_once('@').is_some_and(|(credentials, _)| credentials.contains(['?', '#']));
        let name = match address {
            ConnectionAddr::Unix(_) => format!("redis+unix://{address}?db={database}"),
            _ if misread => return Err(EXPECTED.to_owned()),
            _ => format!("redis://{address}/{database}"),
        };
        Ok(Server { url: url.to_owned(), name, client })
    }

    fn explain(&self, error: &RedisError) -> Refusal {
        let mut cause = error.to_string();
        // A server may quote the command that it refuses.
        if let Some(password) = self.client.get_connection_info().redis_settings().password() {
            cause = cause.replace(password, "***");
        }
        let trouble = match error.code() {
            _ if cause.contains("value is not an integer") => return NOT_A_COUNTER,
            _ if cause.contains("would overflow") => return OVERFLOW,
            Some("WRONGTYPE") => "holds another program's data under this bucket's name, which was left as it is",
            Some("NOAUTH") => "needs a password",
            _ if error.kind() == ErrorKind::AuthenticationFailed => "refused the user name or the password",
            _ if error.is_io_error() => "is unreachable",
            _ => "refused a command",
        };
        Refusal::Store(format!("the key-value store `{}` {trouble} ({cause})", self.name))
    }
}

pub(crate) struct Redis {
    server: Server,
    connection: Mutex<Option<MultiplexedConnection>>,
}

fn hash(scope: &Scope) -> String {
    format!("envhost:keyvalue:{}", scope.bucket)
}

fn command(name: &str, scope: &Scope) -> Cmd {
    let mut command = redis::cmd(name);
    command.arg(hash(scope));
    command
}

fn script(source: &str, scope: &Scope) -> Cmd {
    let mut command = redis::cmd("EVAL");
    command.arg(source).arg(1).arg(hash(scope));
    command
}

impl Redis {
    pub fn new(server: &Server) -> Redis {
        Redis { server: server.clone(), connection: Mutex::new(None) }
    }

    async fn connection(&self) -> Result<MultiplexedConnection, RedisError> {
        if let Some(connection) = &*self.connection.lock() {
            return Ok(connection.clone());
        }
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(CONNECT_PATIENCE))
            .set_response_timeout(Some(REPLY_PATIENCE));
        let connection = self.server.client.get_multiplexed_async_connection_with_config(&config).await?;
        Ok(self.connection.lock().get_or_insert(connection).clone())
    }

    /// Never sends a command twice, because it may have been applied. After a failure the next one connects anew.
    pub async fn send<T: FromRedisValue>(&self, command: &Cmd) -> Outcome<T> {
        let reply = async { command.query_async(&mut self.connection().await?).await };
        reply.await.map_err(|error| {
            if error.is_io_error() || error.is_unrecoverable_error() {
                self.connection.lock().take();
            }
            self.server.explain(&error)
        })
    }
}

#[async_trait]
impl Store for Redis {
    async fn connect(&self) -> Outcome<()> {
        // A handler opens its bucket for each request, which need not cost a round trip.
        if self.connection.lock().is_some() {
            return Ok(());
        }
        self.send(&redis::cmd("PING")).await
    }

    async fn get(&self, scope: &Scope, keys: &[String]) -> Outcome<Vec<Option<Vec<u8>>>> {
        let values: Option<_> = self.send(script(GET, scope).arg(scope.largest_answer()).arg(keys)).await?;
        values.ok_or_else(|| scope.answer_too_large())
    }

    async fn exists(&self, scope: &Scope, key: String) -> Outcome<bool> {
        self.send(command("HEXISTS", scope).arg(key)).await
    }

    async fn set(&self, scope: &Scope, pairs: Vec<(String, Vec<u8>)>) -> Outcome<()> {
        if pairs.is_empty() { Ok(()) } else { self.send(command("HSET", scope).arg(pairs)).await }
    }

    async fn delete(&self, scope: &Scope, keys: Vec<String>) -> Outcome<()> {
        if keys.is_empty() { Ok(()) } else { self.send(command("HDEL", scope).arg(keys)).await }
    }

    async fn keys(&self, scope: &Scope, cursor: u64) -> Outcome<Page> {
        let (next, keys): (u64, _) = self.send(script(KEYS, scope).arg(cursor).arg(PAGE)).await?;
        Ok(Page { keys, cursor: (next != 0).then_some(next) })
    }

    async fn increment(&self, scope: &Scope, key: String, Increment { delta, signed }: Increment) -> Outcome<i64> {
        let count: Option<i64> = self.send(script(INCREMENT, scope).arg(key).arg(delta).arg(u8::from(signed))).await?;
        count.ok_or(NEGATIVE)
    }

    async fn swap(&self, scope: &Scope, key: &str, expected: Option<&[u8]>, value: Vec<u8>) -> Outcome<bool> {
        self.send(script(SWAP, scope).arg(key).arg(value).arg(expected)).await
    }
}

#[cfg(test)]
mod tests {
    use super::Server;

    #[test]
    fn a_servers_name_leaves_out_its_credentials() {
        let name = |url| Server::parse(url).map(|server| server.name);
        assert_eq!(name("redis://me:secret@127.0.0.1").unwrap(), "redis://127.0.0.1:6379/0");
        assert_eq!(name("redis+unix:///r.sock?db=2&pass=s@t").unwrap(), "redis+unix:///r.sock?db=2");
        for cut_short in ["redis://me:1234#x@localhost", "redis://me:1234?x@localhost", "redis://me:1234/x@localhost"] {
            assert!(!name(cut_short).unwrap_err().contains("1234"));
        }
    }
}
