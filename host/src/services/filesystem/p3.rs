//! `wasi:filesystem@0.3`.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::channel::oneshot;
use wasmtime::component::{
    Accessor, Destination, FutureReader, HasSelf, Resource, StreamProducer, StreamReader, StreamResult,
};
use wasmtime::{Result, StoreContextMut, bail};

use self::wasi::filesystem::types::{
    DescriptorFlags, DescriptorStat, DirectoryEntry, ErrorCode, MetadataHashValue, NewTimestamp, OpenFlags, PathFlags,
};
use self::wasi::filesystem::{preopens, types};
use super::backend::{Entries, Position};
use super::convert::{Fault, conversions};
use super::descriptor::Descriptor;
use super::streams::{FileError, FileStream};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::cli::streams::{self, Completion};

wasmtime::component::bindgen!({
    path: ["wit/wasi/clocks-0.3.wit", "wit/wasi/filesystem-0.3.wit"],
    interfaces: "import wasi:filesystem/preopens@0.3.0;",
    imports: {
        "wasi:filesystem/types.[method]descriptor.read-via-stream": store | trappable,
        "wasi:filesystem/types.[method]descriptor.write-via-stream": store | trappable,
        "wasi:filesystem/types.[method]descriptor.append-via-stream": store | trappable,
        "wasi:filesystem/types.[method]descriptor.read-directory": store | trappable,
        default: trappable,
    },
    trappable_error_type: { "wasi:filesystem/types.error-code" => crate::services::filesystem::convert::Fault },
    with: {
        "wasi:clocks": crate::services::clocks::p3::wasi::clocks,
        "wasi:filesystem/types.descriptor": crate::services::filesystem::descriptor::Descriptor,
    },
});

conversions!(unknown_kind: types::DescriptorType::Other(None));

const PREOPENS: &str = "wasi:filesystem/preopens@0.3";

type Handle = Resource<Descriptor>;
type Store = Accessor<Guest, HasSelf<Guest>>;
type Borrowed<'a> = wasmtime::component::Access<'a, Guest, HasSelf<Guest>>;

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        "wasi:filesystem/types@0.3" => types::add_to_linker_instance::<_, HasSelf<Guest>>,
        PREOPENS => preopens::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:filesystem"),
    };
    add(link.linker(), |guest| guest)
}

fn time(Timestamp { seconds, nanoseconds }: Timestamp) -> Option<types::Instant> {
    Some(types::Instant { seconds, nanoseconds })
}

fn shared(store: &Store, file: &Handle) -> Result<Arc<Descriptor>> {
    store.with(|mut store| store.get().table.share(file))
}

/// For a call that a guest could repeat while it waits for another to change a file.
/// In a simulation it takes a moment, so that the other gets to run.
async fn paced(store: &Store, file: &Handle) -> Result<Arc<Descriptor>> {
    const MOMENT: Duration = Duration::from_micros(10);
    let runtime = store.with(|mut store| Some(store.get().runtime()).filter(|runtime| runtime.is_simulated()).cloned());
    if let Some(runtime) = runtime {
        runtime.sleep(MOMENT).await;
    }
    shared(store, file)
}

async fn sync(store: &Store, file: &Handle, data_only: bool) -> Result<(), Fault> {
    let runtime = store.with(|mut store| store.get().runtime().clone());
    Ok(shared(store, file)?.sync(&runtime, data_only).await?)
}

fn stream_error(error: anyhow::Error) -> ErrorCode {
    error.downcast_ref().map_or(ErrorCode::Io, |FileError(errno)| error_code(*errno))
}

fn refusal(store: Borrowed<'_>, errno: Errno) -> Result<Completion<ErrorCode>> {
    FutureReader::new(store, std::future::ready(Ok::<_, wasmtime::Error>(Err(error_code(errno)))))
}

fn write(
    mut store: Borrowed<'_>,
    file: &Handle,
    mut data: StreamReader<u8>,
    position: Position,
) -> Result<Completion<ErrorCode>> {
    match FileStream::writer(store.get().table.get(file)?, position) {
        Ok(output) => streams::write_via_stream(store, data, Arc::new(output), stream_error),
        Err(errno) => data.close(&mut store).and_then(|()| refusal(store, errno)),
    }
}

/// Dropping it without a failure completes its future with success.
struct Listing {
    entries: Entries,
    failure: Option<oneshot::Sender<Errno>>,
}

impl StreamProducer<Guest> for Listing {
    type Item = DirectoryEntry;
    type Buffer = Option<DirectoryEntry>;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        store: StoreContextMut<'a, Guest>,
        mut destination: Destination<'a, DirectoryEntry, Self::Buffer>,
        _: bool,
    ) -> Poll<Result<StreamResult>> {
        if destination.remaining(store) == Some(0) {
            return Poll::Ready(Ok(StreamResult::Completed));
        }
        Poll::Ready(Ok(match self.entries.next() {
            Some(Ok(entry)) => {
                destination.set_buffer(Some(directory_entry(entry)));
                StreamResult::Completed
            }
            Some(Err(errno)) => {
                // The guest may have dropped the future.
                self.failure.take().and_then(|failure| failure.send(errno).ok());
                StreamResult::Dropped
            }
            None => StreamResult::Dropped,
        }))
    }
}

impl preopens::Host for Guest {
    fn get_directories(&mut self) -> Result<Vec<(Handle, String)>> {
        super::get_directories(self, PREOPENS)
    }
}

impl types::Host for Guest {
    fn convert_error_code(&mut self, fault: Fault) -> Result<ErrorCode> {
        code_or_trap(fault)
    }
}

impl types::HostDescriptor for Guest {
    fn drop(&mut self, file: Handle) -> Result<()> {
        self.table.remove(file)
    }
}

impl types::HostDescriptorWithStore<Guest> for HasSelf<Guest> {
    fn read_via_stream(
        mut store: Borrowed<'_>,
        file: Handle,
        offset: u64,
    ) -> Result<(StreamReader<u8>, Completion<ErrorCode>)> {
        match FileStream::reader(store.get().table.get(&file)?, offset) {
            Ok(input) => streams::read_via_stream(store, Arc::new(input), stream_error),
            Err(errno) => Ok((StreamReader::new(&mut store, std::iter::empty())?, refusal(store, errno)?)),
        }
    }

    fn write_via_stream(
        store: Borrowed<'_>,
        file: Handle,
        data: StreamReader<u8>,
        offset: u64,
    ) -> Result<Completion<ErrorCode>> {
        write(store, &file, data, Position::At(offset))
    }

    fn append_via_stream(store: Borrowed<'_>, file: Handle, data: StreamReader<u8>) -> Result<Completion<ErrorCode>> {
        write(store, &file, data, Position::End)
    }

    fn read_directory(
        mut store: Borrowed<'_>,
        directory: Handle,
    ) -> Result<(StreamReader<DirectoryEntry>, Completion<ErrorCode>)> {
        let entries = match store.get().table.get(&directory)?.entries() {
            Ok(entries) => entries,
            Err(errno) => return Ok((StreamReader::new(&mut store, std::iter::empty())?, refusal(store, errno)?)),
        };
        let (failure, failed) = oneshot::channel();
        let stream = StreamReader::new(&mut store, Listing { entries, failure: Some(failure) })?;
        let outcome = async { Ok::<_, wasmtime::Error>(failed.await.ok().map(error_code).map_or(Ok(()), Err)) };
        Ok((stream, FutureReader::new(store, outcome)?))
    }

    async fn advise(store: &Store, file: Handle, _: u64, _: u64, _: types::Advice) -> Result<(), Fault> {
        Ok(shared(store, &file)?.advise()?)
    }

    async fn sync_data(store: &Store, file: Handle) -> Result<(), Fault> {
        sync(store, &file, true).await
    }

    async fn sync(store: &Store, file: Handle) -> Result<(), Fault> {
        sync(store, &file, false).await
    }

    async fn get_flags(store: &Store, file: Handle) -> Result<DescriptorFlags, Fault> {
        Ok(descriptor_flags(shared(store, &file)?.access()))
    }

    async fn get_type(store: &Store, file: Handle) -> Result<types::DescriptorType, Fault> {
        Ok(descriptor_type(shared(store, &file)?.kind()))
    }

    async fn set_size(store: &Store, file: Handle, size: u64) -> Result<(), Fault> {
        Ok(shared(store, &file)?.set_size(size)?)
    }

    async fn set_times(
        store: &Store,
        file: Handle,
        accessed: NewTimestamp,
        modified: NewTimestamp,
    ) -> Result<(), Fault> {
        Ok(shared(store, &file)?.set_times(times(accessed, modified)?)?)
    }

    async fn create_directory_at(store: &Store, base: Handle, path: String) -> Result<(), Fault> {
        Ok(paced(store, &base).await?.create_directory(&path)?)
    }

    async fn stat(store: &Store, file: Handle) -> Result<DescriptorStat, Fault> {
        Ok(descriptor_stat(paced(store, &file).await?.stat()?))
    }

    async fn stat_at(store: &Store, base: Handle, flags: PathFlags, path: String) -> Result<DescriptorStat, Fault> {
        Ok(descriptor_stat(paced(store, &base).await?.stat_at(&path, follows(flags))?))
    }

    async fn set_times_at(
        store: &Store,
        base: Handle,
        flags: PathFlags,
        path: String,
        accessed: NewTimestamp,
        modified: NewTimestamp,
    ) -> Result<(), Fault> {
        Ok(shared(store, &base)?.set_times_at(&path, follows(flags), times(accessed, modified)?)?)
    }

    async fn link_at(
        store: &Store,
        old: Handle,
        flags: PathFlags,
        from: String,
        new: Handle,
        to: String,
    ) -> Result<(), Fault> {
        Ok(shared(store, &old)?.link(&from, follows(flags), &*shared(store, &new)?, &to)?)
    }

    async fn open_at(
        store: &Store,
        base: Handle,
        path_flags: PathFlags,
        path: String,
        open_flags: OpenFlags,
        flags: DescriptorFlags,
    ) -> Result<Handle, Fault> {
        let opened = paced(store, &base).await?.open(&path, open_as(path_flags, open_flags, flags))?;
        Ok(store.with(|mut store| store.get().table.push(opened))?)
    }

    async fn readlink_at(store: &Store, base: Handle, path: String) -> Result<String, Fault> {
        Ok(shared(store, &base)?.read_link(&path)?)
    }

    async fn remove_directory_at(store: &Store, base: Handle, path: String) -> Result<(), Fault> {
        Ok(shared(store, &base)?.remove_directory(&path)?)
    }

    async fn rename_at(store: &Store, old: Handle, from: String, new: Handle, to: String) -> Result<(), Fault> {
        Ok(shared(store, &old)?.rename(&from, &*shared(store, &new)?, &to)?)
    }

    async fn symlink_at(store: &Store, base: Handle, target: String, path: String) -> Result<(), Fault> {
        Ok(shared(store, &base)?.symlink(&target, &path)?)
    }

    async fn unlink_file_at(store: &Store, base: Handle, path: String) -> Result<(), Fault> {
        Ok(shared(store, &base)?.remove_file(&path)?)
    }

    async fn is_same_object(store: &Store, file: Handle, other: Handle) -> Result<bool> {
        Ok(shared(store, &file)?.is_same(&*shared(store, &other)?))
    }

    async fn metadata_hash(store: &Store, file: Handle) -> Result<MetadataHashValue, Fault> {
        Ok(metadata_hash(shared(store, &file)?.identity()?))
    }

    async fn metadata_hash_at(
        store: &Store,
        base: Handle,
        flags: PathFlags,
        path: String,
    ) -> Result<MetadataHashValue, Fault> {
        Ok(metadata_hash(shared(store, &base)?.stat_at(&path, follows(flags))?.identity()))
    }
}
