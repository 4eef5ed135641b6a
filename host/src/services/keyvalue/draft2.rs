//! `wasi:keyvalue@0.2.0-draft2`.

use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::keyvalue::atomics::{self, CasError};
use self::wasi::keyvalue::batch;
use self::wasi::keyvalue::store::{self, Error, KeyResponse};
use super::bucket::{Bucket, Call, Snapshot, call};
use super::common::bind_store_and_batch;
use super::store::Increment;
use crate::runtime::guest::Guest;
use crate::services::Link;

wasmtime::component::bindgen!({
    path: "wit/wasi/keyvalue-0.2.0-draft2.wit",
    interfaces: "import wasi:keyvalue/atomics@0.2.0-draft2; import wasi:keyvalue/batch@0.2.0-draft2;",
    imports: {
        "wasi:keyvalue/store.[drop]bucket": trappable,
        "wasi:keyvalue/atomics.[drop]cas": trappable,
        "wasi:keyvalue/atomics.[method]cas.current": trappable,
        default: async | trappable,
    },
    with: {
        "wasi:keyvalue/store.bucket": crate::services::keyvalue::bucket::Bucket,
        "wasi:keyvalue/atomics.cas": crate::services::keyvalue::bucket::Snapshot,
    },
});

const STORE: &str = "wasi:keyvalue/store@0.2.0-draft2";

type Reply<T> = Result<Result<T, Error>>;

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        STORE => store::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:keyvalue/atomics@0.2.0-draft2" => atomics::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:keyvalue/batch@0.2.0-draft2" => batch::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("the host does not provide `{other}`"),
    };
    add(link.linker(), |guest| guest)
}

bind_store_and_batch! {
    cursor: String,
    found: (String, Option<Vec<u8>>) = std::convert::identity,
}

impl atomics::Host for Guest {
    async fn increment(&mut self, bucket: Resource<Bucket>, key: String, delta: i64) -> Reply<i64> {
        Ok(call(self, &bucket).await?.increment(key, Increment { delta, signed: true }).await.map_err(Error::Other))
    }

    async fn swap(&mut self, cas: Resource<Snapshot>, value: Vec<u8>) -> Result<Result<(), CasError>> {
        let seen = self.table.take(cas)?;
        let call = Call::on(self, seen.bucket.clone()).await;
        let latest = match call.swap(&seen, value).await {
            Ok(true) => return Ok(Ok(())),
            Ok(false) => call.snapshot(seen.key.clone()).await,
            Err(message) => Err(message),
        };
        Ok(Err(match latest {
            Ok(latest) => CasError::CasFailed(self.table.push(latest)?),
            Err(message) => CasError::StoreError(Error::Other(message)),
        }))
    }
}

impl atomics::HostCas for Guest {
    async fn new(&mut self, bucket: Resource<Bucket>, key: String) -> Reply<Resource<Snapshot>> {
        match call(self, &bucket).await?.snapshot(key).await {
            Ok(snapshot) => self.table.push(snapshot).map(Ok),
            Err(message) => Ok(Err(Error::Other(message))),
        }
    }

    fn current(&mut self, cas: Resource<Snapshot>) -> Reply<Option<Vec<u8>>> {
        Ok(Ok(self.table.get(&cas)?.value.clone()))
    }

    fn drop(&mut self, cas: Resource<Snapshot>) -> Result<()> {
        self.table.remove(cas)
    }
}
