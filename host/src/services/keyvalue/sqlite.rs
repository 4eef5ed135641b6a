//! A store in a SQLite file.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE as LEAVE_LOG_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OptionalExtension, TransactionBehavior};
use tokio::sync::Mutex;

use super::store::{Increment, Outcome, PAGE, Page, Refusal, Scope, Store};
use crate::runtime::handle::Runtime;

/// The header's `application_id`.
const APPLICATION: i32 = i32::from_be_bytes(*b"EHkv");
/// The header's `user_version`.
const FORMAT: i32 = 1;
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

/// An entry keeps its `id` while it exists, so ids serve as cursors.
const SCHEMA: &str = "
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        bucket TEXT NOT NULL,
        key TEXT NOT NULL,
        value BLOB NOT NULL,
        UNIQUE (bucket, key)
    ) STRICT;
    CREATE INDEX listing ON entries (bucket, id);
";

pub(super) struct Sqlite {
    /// The path as the user knows it.
    name: String,
    /// Absolute, so that SQLite takes no name for a URI or for `:memory:`.
    path: Arc<PathBuf>,
    runtime: Runtime,
    /// `None` until a call opens the file, which each call tries to.
    connection: Arc<Mutex<Option<Connection>>>,
}

/// Each message but the guest's completes "the key-value store FILE".
#[derive(Debug, thiserror::Error)]
enum Trouble {
    #[error("is locked by another process")]
    Locked,
    #[error("is damaged ({0}), and was left as it is")]
    Damaged(String),
    #[error("is not a SQLite database, or its header is damaged; it was left as it is")]
    NotSqlite,
    #[error("is another program's SQLite database, and was left as it is")]
    Foreign,
    #[error("has format version {0}, and this envhost reads only version {FORMAT}; it was left as it is")]
    OtherFormat(i32),
    #[error("cannot be used: {0}")]
    Unusable(String),
    #[error(transparent)]
    Guest(#[from] Refusal),
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Trouble {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Trouble::Locked,
            Some(ErrorCode::DatabaseCorrupt) => Trouble::Damaged(error.to_string()),
            Some(ErrorCode::NotADatabase) => Trouble::NotSqlite,
            _ => Trouble::Unusable(error.to_string()),
        }
    }
}

/// Whether the database is still blank. One that is neither blank nor ours is an error.
fn is_blank(connection: &Connection) -> Result<bool, Trouble> {
    const IDENTITY: &str = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
                            FROM pragma_application_id, pragma_user_version";
    match connection.query_row(IDENTITY, [], |row| <(i32, i32, i64)>::try_from(row))? {
        (0, 0, 0) => Ok(true),
        (APPLICATION, FORMAT, _) => Ok(false),
        (APPLICATION, format, _) => Err(Trouble::OtherFormat(format)),
        _ => Err(Trouble::Foreign),
    }
}

/// Writes nothing until the file is known to be blank, or ours and sound.
fn open(path: &Path) -> Result<Connection, Trouble> {
    match path.metadata() {
        Ok(file) if file.is_dir() => return Err(Trouble::Unusable("it is a folder".to_owned())),
        // SQLite would take a file of one byte for an empty one.
        Ok(file) if file.len() == 1 => return Err(Trouble::NotSqlite),
        Ok(_) => {}
        Err(_) => std::fs::create_dir_all(path.parent().unwrap_or(path))
            .map_err(|error| Trouble::Unusable(format!("its folder cannot be made: {error}")))?,
    }
    let mut connection = Connection::open(path)?;
    connection.set_db_config(LEAVE_LOG_ON_CLOSE, true)?;
    connection.busy_timeout(LOCK_PATIENCE)?;
    if is_blank(&connection)? {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have got here first.
        if is_blank(&transaction)? {
            transaction.execute_batch(SCHEMA)?;
            transaction.pragma_update(None, "application_id", APPLICATION)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        transaction.commit()?;
    }
    let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Trouble::Damaged(verdict.lines().last().unwrap_or_default().to_owned()));
    }
    start_log(&connection)?;
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.set_db_config(LEAVE_LOG_ON_CLOSE, false)?;
    Ok(connection)
}

/// Turns on the write-ahead log. When two processes do so at once, SQLite refuses one without waiting.
fn start_log(connection: &Connection) -> Result<(), Trouble> {
    let began = Instant::now();
    loop {
        match connection.pragma_update(None, "journal_mode", "WAL").map_err(Trouble::from) {
            Err(Trouble::Locked) if began.elapsed() < LOCK_PATIENCE => std::thread::sleep(Duration::from_millis(5)),
            result => return result,
        }
    }
}

fn read(connection: &Connection, scope: &Scope, key: &str) -> rusqlite::Result<Option<Vec<u8>>> {
    let mut select = connection.prepare_cached("SELECT value FROM entries WHERE bucket = ? AND key = ?")?;
    select.query_row((&*scope.bucket, key), |row| row.get(0)).optional()
}

fn write(connection: &Connection, scope: &Scope, key: &str, value: &[u8]) -> rusqlite::Result<()> {
    const UPSERT: &str =
        "INSERT INTO entries (bucket, key, value) VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value";
    connection.prepare_cached(UPSERT)?.execute((&*scope.bucket, key, value)).map(drop)
}

impl Sqlite {
    pub fn new(name: &Path, absolute: &Path, runtime: Runtime) -> Sqlite {
        let (name, path) = (name.display().to_string(), Arc::new(absolute.to_owned()));
        Sqlite { name, path, runtime, connection: Arc::default() }
    }

    async fn with_connection<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, Trouble> + Send + 'static,
    ) -> Outcome<T> {
        let (path, mut slot) = (self.path.clone(), self.connection.clone().lock_owned().await);
        let attempt = move || {
            let mut connection = slot.take().map_or_else(|| open(&path), Ok)?;
            let result = work(&mut connection);
            match result {
                // The next call examines the file afresh, and so refuses to write to it.
                Err(Trouble::Damaged(_) | Trouble::NotSqlite) => {
                    drop(connection.set_db_config(LEAVE_LOG_ON_CLOSE, true))
                }
                _ => *slot = Some(connection),
            }
            result
        };
        self.runtime.blocking(attempt).await.map_err(|trouble| match trouble {
            Trouble::Guest(refusal) => refusal,
            trouble => Refusal::Store(format!("the key-value store `{}` {trouble}", self.name)),
        })
    }

    /// Runs `work` as one transaction, which is on the disk when this returns.
    async fn transact<T: Send + 'static>(
        &self,
        behavior: TransactionBehavior,
        scope: &Scope,
        work: impl FnOnce(&Connection, &Scope) -> Result<T, Trouble> + Send + 'static,
    ) -> Outcome<T> {
        let scope = scope.clone();
        self.with_connection(move |connection| {
            let transaction = connection.transaction_with_behavior(behavior)?;
            let value = work(&transaction, &scope)?;
            transaction.commit()?;
            Ok(value)
        })
        .await
    }
}

const READING: TransactionBehavior = TransactionBehavior::Deferred;
const WRITING: TransactionBehavior = TransactionBehavior::Immediate;

#[async_trait]
impl Store for Sqlite {
    async fn connect(&self) -> Outcome<()> {
        self.with_connection(|_| Ok(())).await
    }

    async fn get(&self, scope: &Scope, keys: &[String]) -> Outcome<Vec<Option<Vec<u8>>>> {
        let keys = keys.to_vec();
        self.transact(READING, scope, move |connection, scope| {
            scope.gather(&keys, |key| Ok(read(connection, scope, key)?))
        })
        .await
    }

    async fn exists(&self, scope: &Scope, key: String) -> Outcome<bool> {
        self.transact(READING, scope, move |connection, scope| {
            let mut select = connection.prepare_cached("SELECT 1 FROM entries WHERE bucket = ? AND key = ?")?;
            Ok(select.exists((&*scope.bucket, key))?)
        })
        .await
    }

    async fn set(&self, scope: &Scope, pairs: Vec<(String, Vec<u8>)>) -> Outcome<()> {
        self.transact(WRITING, scope, move |connection, scope| {
            Ok(pairs.iter().try_for_each(|(key, value)| write(connection, scope, key, value))?)
        })
        .await
    }

    async fn delete(&self, scope: &Scope, keys: Vec<String>) -> Outcome<()> {
        self.transact(WRITING, scope, move |connection, scope| {
            let mut delete = connection.prepare_cached("DELETE FROM entries WHERE bucket = ? AND key = ?")?;
            Ok(keys.iter().try_for_each(|key| delete.execute((&*scope.bucket, key)).map(drop))?)
        })
        .await
    }

    async fn keys(&self, scope: &Scope, cursor: u64) -> Outcome<Page> {
        const LIST: &str = "SELECT id, key FROM entries WHERE bucket = ? AND id >= ? ORDER BY id";
        self.transact(READING, scope, move |connection, scope| {
            let mut select = connection.prepare_cached(LIST)?;
            let start = i64::try_from(cursor).unwrap_or(i64::MAX);
            let mut rows = select.query_map((&*scope.bucket, start), |row| <(i64, String)>::try_from(row))?;
            let keys = rows.by_ref().take(PAGE).map(|row| row.map(|(_, key)| key)).collect::<Result<Vec<_>, _>>()?;
            let next = if keys.len() == PAGE { rows.next().transpose()? } else { None };
            Ok(Page { keys, cursor: next.map(|(id, _)| id as u64) })
        })
        .await
    }

    async fn increment(&self, scope: &Scope, key: String, increment: Increment) -> Outcome<i64> {
        self.transact(WRITING, scope, move |connection, scope| {
            let count = increment.apply(read(connection, scope, &key)?.as_deref())?;
            write(connection, scope, &key, count.to_string().as_bytes())?;
            Ok(count)
        })
        .await
    }

    async fn swap(&self, scope: &Scope, key: &str, expected: Option<&[u8]>, value: Vec<u8>) -> Outcome<bool> {
        let (key, expected) = (key.to_owned(), expected.map(<[u8]>::to_vec));
        self.transact(WRITING, scope, move |connection, scope| {
            let unchanged = read(connection, scope, &key)? == expected;
            if unchanged {
                write(connection, scope, &key, &value)?;
            }
            Ok(unchanged)
        })
        .await
    }
}
