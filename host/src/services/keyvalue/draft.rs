//! `wasi:keyvalue@0.2.0-draft`.

use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::keyvalue::store::{self, Error, KeyResponse};
use self::wasi::keyvalue::{atomics, batch};
use super::bucket::{Bucket, call};
use super::common::bind_store_and_batch;
use super::store::{Increment, OVERFLOW};
use crate::runtime::guest::Guest;
use crate::services::Link;

wasmtime::component::bindgen!({
    path: "wit/wasi/keyvalue-0.2.0-draft.wit",
    interfaces: "import wasi:keyvalue/atomics@0.2.0-draft; import wasi:keyvalue/batch@0.2.0-draft;",
    imports: { "wasi:keyvalue/store.[drop]bucket": trappable, default: async | trappable },
    with: { "wasi:keyvalue/store.bucket": crate::services::keyvalue::bucket::Bucket },
});

const STORE: &str = "wasi:keyvalue/store@0.2.0-draft";

type Reply<T> = Result<Result<T, Error>>;

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        STORE => store::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:keyvalue/atomics@0.2.0-draft" => atomics::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:keyvalue/batch@0.2.0-draft" => batch::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("the host does not provide `{other}`"),
    };
    add(link.linker(), |guest| guest)
}

bind_store_and_batch! {
    cursor: u64,
    found: Option<(String, Vec<u8>)> = |(key, value): (String, Option<_>)| value.map(|value| (key, value)),
}

impl atomics::Host for Guest {
    async fn increment(&mut self, bucket: Resource<Bucket>, key: String, delta: u64) -> Reply<u64> {
        let call = call(self, &bucket).await?;
        let count = match i64::try_from(delta) {
            Ok(delta) => call.increment(key, Increment { delta, signed: false }).await,
            Err(_) => Err(OVERFLOW.to_string()),
        };
        Ok(count.map(i64::unsigned_abs).map_err(Error::Other))
    }
}
