//! A registry in one hash on a Redis server, which any number of processes can share.

use redis::{Cmd, FromRedisValue};
use wasmtime::{Result, format_err};

use crate::runtime::limits::{Budget, Limit};
use crate::services::keyvalue::redis::{Redis, Server};

/// Takes a name and, unless it is to be removed, its new value. Returns the old one.
const REPLACE: &str = "
    local old = redis.call('HGET', KEYS[1], ARGV[1])
    if ARGV[2] then redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) else redis.call('HDEL', KEYS[1], ARGV[1]) end
    return old";

/// Takes a prefix and the most bytes to return. Returns nothing if the names are larger.
const LIST: &str = "
    local room, names = tonumber(ARGV[2]), {}
    for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
        if name:sub(1, #ARGV[1]) == ARGV[1] then
            room = room - #name
            if room < 0 then return false end
            names[#names + 1] = name
        end
    end
    return names";

pub(crate) struct Hash {
    redis: Redis,
    key: String,
}

impl Hash {
    pub fn new(server: &Server, key: &str) -> Hash {
        Hash { redis: Redis::new(server), key: key.to_owned() }
    }

    pub async fn replace(&self, name: &str, value: Option<&str>, budget: &Budget) -> Result<Option<String>> {
        if value.is_some_and(|value| (name.len() + value.len()) as u64 > budget.limits.get(Limit::Registry)) {
            return Err(budget.refuse(Limit::Registry).into());
        }
        self.send(self.script(REPLACE).arg(name).arg(value)).await
    }

    pub async fn get(&self, name: &str) -> Result<Option<String>> {
        self.send(redis::cmd("HGET").arg(&self.key).arg(name)).await
    }

    pub async fn list(&self, prefix: &str, budget: &Budget) -> Result<Vec<String>> {
        let most = budget.limits.get(Limit::Registry);
        let names: Option<Vec<String>> = self.send(self.script(LIST).arg(prefix).arg(most)).await?;
        let mut names = names.ok_or_else(|| budget.refuse(Limit::Registry))?;
        // Lua would sort by the server's locale.
        names.sort_unstable();
        Ok(names)
    }

    fn script(&self, source: &str) -> Cmd {
        let mut command = redis::cmd("EVAL");
        command.arg(source).arg(1).arg(&self.key);
        command
    }

    /// The registry's WIT has no errors, so a failure is a trap.
    async fn send<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        self.redis.send(command).await.map_err(|refusal| format_err!("the registry cannot be used: {refusal}"))
    }
}
