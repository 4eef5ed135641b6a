//! `wasi:filesystem@0.2`.
//!
//! A function that a guest could call in a loop, while it waits for another to change a file, calls `pace`.

use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::filesystem::types::{DescriptorFlags, DescriptorStat, NewTimestamp, OpenFlags, PathFlags};
use self::wasi::filesystem::{preopens, types};
use super::backend::{Entries, Position};
use super::convert::{Fault, conversions};
use super::descriptor::Descriptor;
use super::streams::{FileError, FileStream};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::{Failure, Input, Output};

wasmtime::component::bindgen!({
    path: ["wit/wasi/io-0.2.wit", "wit/wasi/clocks-0.2.wit", "wit/wasi/filesystem-0.2.wit"],
    interfaces: "import wasi:filesystem/preopens@0.2.12;",
    imports: {
        "wasi:filesystem/types.[method]descriptor.create-directory-at": async | trappable,
        "wasi:filesystem/types.[method]descriptor.open-at": async | trappable,
        "wasi:filesystem/types.[method]descriptor.read": async | trappable,
        "wasi:filesystem/types.[method]descriptor.read-directory": async | trappable,
        "wasi:filesystem/types.[method]descriptor.stat": async | trappable,
        "wasi:filesystem/types.[method]descriptor.stat-at": async | trappable,
        "wasi:filesystem/types.[method]descriptor.sync": async | trappable,
        "wasi:filesystem/types.[method]descriptor.sync-data": async | trappable,
        default: trappable,
    },
    trappable_error_type: { "wasi:filesystem/types.error-code" => crate::services::filesystem::convert::Fault },
    with: {
        "wasi:io": crate::services::io::p2::wasi::io,
        "wasi:clocks": crate::services::clocks::p2::wasi::clocks,
        "wasi:filesystem/types.descriptor": crate::services::filesystem::descriptor::Descriptor,
        "wasi:filesystem/types.directory-entry-stream": crate::services::filesystem::p2::Listing,
    },
});

conversions!(unknown_kind: types::DescriptorType::Unknown);

const PREOPENS: &str = "wasi:filesystem/preopens@0.2";

/// The object behind a `directory-entry-stream`.
pub struct Listing(Mutex<Entries>);

type Handle = Resource<Descriptor>;

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    match link.interface() {
        "wasi:filesystem/types@0.2" => types::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest),
        PREOPENS => preopens::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest),
        other => bail!("`{other}` is not part of wasi:filesystem"),
    }
}

/// This version has no times before the epoch.
fn time(Timestamp { seconds, nanoseconds }: Timestamp) -> Option<types::Datetime> {
    Some(types::Datetime { seconds: seconds.try_into().ok()?, nanoseconds })
}

fn output(guest: &mut Guest, file: &Handle, position: Position) -> Result<Resource<Output>, Fault> {
    let stream = FileStream::writer(guest.table.get(file)?, position)?;
    Ok(guest.table.push(Output(Arc::new(stream)))?)
}

impl preopens::Host for Guest {
    fn get_directories(&mut self) -> Result<Vec<(Handle, String)>> {
        super::get_directories(self, PREOPENS)
    }
}

impl types::Host for Guest {
    fn convert_error_code(&mut self, fault: Fault) -> Result<types::ErrorCode> {
        code_or_trap(fault)
    }

    fn filesystem_error_code(&mut self, error: Resource<Failure>) -> Result<Option<types::ErrorCode>> {
        Ok(self.table.get(&error)?.0.downcast_ref().map(|FileError(errno)| error_code(*errno)))
    }
}

impl types::HostDirectoryEntryStream for Guest {
    fn read_directory_entry(&mut self, listing: Resource<Listing>) -> Result<Option<types::DirectoryEntry>, Fault> {
        Ok(self.table.get(&listing)?.0.lock().next().transpose()?.map(directory_entry))
    }

    fn drop(&mut self, listing: Resource<Listing>) -> Result<()> {
        self.table.remove(listing)
    }
}

impl types::HostDescriptor for Guest {
    fn read_via_stream(&mut self, file: Handle, offset: u64) -> Result<Resource<Input>, Fault> {
        let stream = FileStream::reader(self.table.get(&file)?, offset)?;
        Ok(self.table.push(Input(Arc::new(stream)))?)
    }

    fn write_via_stream(&mut self, file: Handle, offset: u64) -> Result<Resource<Output>, Fault> {
        output(self, &file, Position::At(offset))
    }

    fn append_via_stream(&mut self, file: Handle) -> Result<Resource<Output>, Fault> {
        output(self, &file, Position::End)
    }

    fn advise(&mut self, file: Handle, _: u64, _: u64, _: types::Advice) -> Result<(), Fault> {
        Ok(self.table.get(&file)?.advise()?)
    }

    async fn sync_data(&mut self, file: Handle) -> Result<(), Fault> {
        let (file, runtime) = (self.table.get(&file)?, self.runtime());
        Ok(file.sync(runtime, true).await?)
    }

    async fn sync(&mut self, file: Handle) -> Result<(), Fault> {
        let (file, runtime) = (self.table.get(&file)?, self.runtime());
        Ok(file.sync(runtime, false).await?)
    }

    fn get_flags(&mut self, file: Handle) -> Result<DescriptorFlags, Fault> {
        Ok(descriptor_flags(self.table.get(&file)?.access()))
    }

    fn get_type(&mut self, file: Handle) -> Result<types::DescriptorType, Fault> {
        Ok(descriptor_type(self.table.get(&file)?.kind()))
    }

    fn set_size(&mut self, file: Handle, size: u64) -> Result<(), Fault> {
        Ok(self.table.get(&file)?.set_size(size)?)
    }

    fn set_times(&mut self, file: Handle, accessed: NewTimestamp, modified: NewTimestamp) -> Result<(), Fault> {
        Ok(self.table.get(&file)?.set_times(times(accessed, modified)?)?)
    }

    async fn read(&mut self, file: Handle, length: u64, offset: u64) -> Result<(Vec<u8>, bool), Fault> {
        self.pace().await;
        let bytes = self.table.get(&file)?.read(offset, length)?;
        let ended = bytes.is_empty() && length > 0;
        Ok((bytes, ended))
    }

    fn write(&mut self, file: Handle, bytes: Vec<u8>, offset: u64) -> Result<u64, Fault> {
        Ok(self.table.get(&file)?.write(Position::At(offset), &bytes)? as u64)
    }

    async fn read_directory(&mut self, directory: Handle) -> Result<Resource<Listing>, Fault> {
        self.pace().await;
        let entries = self.table.get(&directory)?.entries()?;
        Ok(self.table.push(Listing(Mutex::new(entries)))?)
    }

    async fn create_directory_at(&mut self, base: Handle, path: String) -> Result<(), Fault> {
        self.pace().await;
        Ok(self.table.get(&base)?.create_directory(&path)?)
    }

    async fn stat(&mut self, file: Handle) -> Result<DescriptorStat, Fault> {
        self.pace().await;
        Ok(descriptor_stat(self.table.get(&file)?.stat()?))
    }

    async fn stat_at(&mut self, base: Handle, flags: PathFlags, path: String) -> Result<DescriptorStat, Fault> {
        self.pace().await;
        Ok(descriptor_stat(self.table.get(&base)?.stat_at(&path, follows(flags))?))
    }

    fn set_times_at(
        &mut self,
        base: Handle,
        flags: PathFlags,
        path: String,
        accessed: NewTimestamp,
        modified: NewTimestamp,
    ) -> Result<(), Fault> {
        Ok(self.table.get(&base)?.set_times_at(&path, follows(flags), times(accessed, modified)?)?)
    }

    fn link_at(&mut self, old: Handle, flags: PathFlags, from: String, new: Handle, to: String) -> Result<(), Fault> {
        Ok(self.table.get(&old)?.link(&from, follows(flags), self.table.get(&new)?, &to)?)
    }

    async fn open_at(
        &mut self,
        base: Handle,
        path_flags: PathFlags,
        path: String,
        open_flags: OpenFlags,
        flags: DescriptorFlags,
    ) -> Result<Handle, Fault> {
        self.pace().await;
        let opened = self.table.get(&base)?.open(&path, open_as(path_flags, open_flags, flags))?;
        Ok(self.table.push(opened)?)
    }

    fn readlink_at(&mut self, base: Handle, path: String) -> Result<String, Fault> {
        Ok(self.table.get(&base)?.read_link(&path)?)
    }

    fn remove_directory_at(&mut self, base: Handle, path: String) -> Result<(), Fault> {
        Ok(self.table.get(&base)?.remove_directory(&path)?)
    }

    fn rename_at(&mut self, old: Handle, from: String, new: Handle, to: String) -> Result<(), Fault> {
        Ok(self.table.get(&old)?.rename(&from, self.table.get(&new)?, &to)?)
    }

    fn symlink_at(&mut self, base: Handle, target: String, path: String) -> Result<(), Fault> {
        Ok(self.table.get(&base)?.symlink(&target, &path)?)
    }

    fn unlink_file_at(&mut self, base: Handle, path: String) -> Result<(), Fault> {
        Ok(self.table.get(&base)?.remove_file(&path)?)
    }

    fn is_same_object(&mut self, file: Handle, other: Handle) -> Result<bool> {
        Ok(self.table.get(&file)?.is_same(self.table.get(&other)?))
    }

    fn metadata_hash(&mut self, file: Handle) -> Result<types::MetadataHashValue, Fault> {
        Ok(metadata_hash(self.table.get(&file)?.identity()?))
    }

    fn metadata_hash_at(
        &mut self,
        base: Handle,
        flags: PathFlags,
        path: String,
    ) -> Result<types::MetadataHashValue, Fault> {
        Ok(metadata_hash(self.table.get(&base)?.stat_at(&path, follows(flags))?.identity()))
    }

    fn drop(&mut self, file: Handle) -> Result<()> {
        self.table.remove(file)
    }
}
