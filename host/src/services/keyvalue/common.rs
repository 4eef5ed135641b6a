//! The bindings that the drafts spell alike, though each has generated traits of its own.

use super::bucket::Answer;

/// A draft's form of a cursor.
pub(super) trait Cursor: Sized {
    fn from_position(position: u64) -> Self;
    fn position(self) -> Answer<u64>;
}

impl Cursor for u64 {
    fn from_position(position: u64) -> u64 {
        position
    }

    fn position(self) -> Answer<u64> {
        Ok(self)
    }
}

impl Cursor for String {
    fn from_position(position: u64) -> String {
        position.to_string()
    }

    fn position(self) -> Answer<u64> {
        self.parse().map_err(|_| "the cursor is not one that `list-keys` returned".to_owned())
    }
}

/// Implements `store` and `batch` as the calling module names them, for the interface `STORE`.
/// `found` is an item of what `get-many` returns, and how to make one from a key and its value.
macro_rules! bind_store_and_batch {
    (cursor: $cursor:ty, found: $found:ty = $make_found:expr,) => {
        impl store::Host for Guest {
            async fn open(&mut self, name: String) -> Reply<Resource<Bucket>> {
                Ok(super::bucket::open(self, STORE, name).await?.map_err(Error::Other))
            }
        }

        impl store::HostBucket for Guest {
            async fn get(&mut self, bucket: Resource<Bucket>, key: String) -> Reply<Option<Vec<u8>>> {
                Ok(call(self, &bucket).await?.get(&key).await.map_err(Error::Other))
            }

            async fn set(&mut self, bucket: Resource<Bucket>, key: String, value: Vec<u8>) -> Reply<()> {
                batch::Host::set_many(self, bucket, vec![(key, value)]).await
            }

            async fn delete(&mut self, bucket: Resource<Bucket>, key: String) -> Reply<()> {
                batch::Host::delete_many(self, bucket, vec![key]).await
            }

            async fn exists(&mut self, bucket: Resource<Bucket>, key: String) -> Reply<bool> {
                Ok(call(self, &bucket).await?.exists(key).await.map_err(Error::Other))
            }

            async fn list_keys(&mut self, bucket: Resource<Bucket>, cursor: Option<$cursor>) -> Reply<KeyResponse> {
                use super::common::Cursor;
                let call = call(self, &bucket).await?;
                let page = async { call.keys(cursor.map(Cursor::position).transpose()?).await };
                Ok(match page.await {
                    Ok(page) => Ok(KeyResponse { keys: page.keys, cursor: page.cursor.map(Cursor::from_position) }),
                    Err(message) => Err(Error::Other(message)),
                })
            }

            fn drop(&mut self, bucket: Resource<Bucket>) -> Result<()> {
                self.table.remove(bucket)
            }
        }

        impl batch::Host for Guest {
            async fn get_many(&mut self, bucket: Resource<Bucket>, keys: Vec<String>) -> Reply<Vec<$found>> {
                let pairs = call(self, &bucket).await?.get_many(keys).await;
                Ok(pairs.map(|pairs| pairs.map($make_found).collect()).map_err(Error::Other))
            }

            async fn set_many(&mut self, bucket: Resource<Bucket>, pairs: Vec<(String, Vec<u8>)>) -> Reply<()> {
                Ok(call(self, &bucket).await?.set(pairs).await.map_err(Error::Other))
            }

            async fn delete_many(&mut self, bucket: Resource<Bucket>, keys: Vec<String>) -> Reply<()> {
                Ok(call(self, &bucket).await?.delete(keys).await.map_err(Error::Other))
            }
        }
    };
}

pub(super) use bind_store_and_batch;
