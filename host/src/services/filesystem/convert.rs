//! What the bindings of all WASI versions convert alike.

use super::backend::Errno;

/// An error that the guest sees, or a trap.
pub enum Fault {
    Code(Errno),
    Trap(wasmtime::Error),
}

impl From<Errno> for Fault {
    fn from(errno: Errno) -> Fault {
        Fault::Code(errno)
    }
}

impl From<wasmtime::Error> for Fault {
    fn from(error: wasmtime::Error) -> Fault {
        Fault::Trap(error)
    }
}

/// Converts between the backend's types and those of the `types` module in scope.
///
/// The versions generate separate types with the same names. They differ in the name of an
/// unknown kind of file, and each has its own `fn time(Timestamp) -> Option<_>`.
macro_rules! conversions {
    (unknown_kind: $unknown:expr) => {
        use $crate::services::filesystem::backend::{self, Access, Errno, Kind, NewTime, Open, Stat, Times, Timestamp};

        fn error_code(errno: Errno) -> types::ErrorCode {
            use types::ErrorCode as Code;
            match errno {
                Errno::ACCESS => Code::Access,
                Errno::BADF => Code::BadDescriptor,
                Errno::BUSY | Errno::AGAIN => Code::Busy,
                Errno::DQUOT => Code::Quota,
                Errno::EXIST => Code::Exist,
                Errno::FBIG => Code::FileTooLarge,
                Errno::ILSEQ => Code::IllegalByteSequence,
                Errno::INTR => Code::Interrupted,
                Errno::INVAL => Code::Invalid,
                Errno::ISDIR => Code::IsDirectory,
                Errno::LOOP => Code::Loop,
                Errno::MLINK => Code::TooManyLinks,
                Errno::NAMETOOLONG => Code::NameTooLong,
                Errno::NODEV => Code::NoDevice,
                Errno::NOENT => Code::NoEntry,
                Errno::NOMEM | Errno::MFILE | Errno::NFILE => Code::InsufficientMemory,
                Errno::NOSPC => Code::InsufficientSpace,
                Errno::NOTDIR => Code::NotDirectory,
                Errno::NOTEMPTY => Code::NotEmpty,
                Errno::NOTSUP | Errno::NOSYS => Code::Unsupported,
                Errno::NXIO => Code::NoSuchDevice,
                Errno::OVERFLOW => Code::Overflow,
                Errno::PERM => Code::NotPermitted,
                Errno::PIPE => Code::Pipe,
                Errno::ROFS => Code::ReadOnly,
                Errno::SPIPE => Code::InvalidSeek,
                Errno::TXTBSY => Code::TextFileBusy,
                Errno::XDEV => Code::CrossDevice,
                _ => Code::Io,
            }
        }

        fn code_or_trap(fault: Fault) -> wasmtime::Result<types::ErrorCode> {
            match fault {
                Fault::Code(errno) => Ok(error_code(errno)),
                Fault::Trap(error) => Err(error),
            }
        }

        fn descriptor_type(kind: Kind) -> types::DescriptorType {
            match kind {
                Kind::RegularFile => types::DescriptorType::RegularFile,
                Kind::Directory => types::DescriptorType::Directory,
                Kind::Symlink => types::DescriptorType::SymbolicLink,
                Kind::Fifo => types::DescriptorType::Fifo,
                Kind::Socket => types::DescriptorType::Socket,
                Kind::CharacterDevice => types::DescriptorType::CharacterDevice,
                Kind::BlockDevice => types::DescriptorType::BlockDevice,
                Kind::Unknown => $unknown,
            }
        }

        fn directory_entry((name, kind): (String, Kind)) -> types::DirectoryEntry {
            types::DirectoryEntry { type_: descriptor_type(kind), name }
        }

        fn descriptor_stat(stat: Stat) -> types::DescriptorStat {
            types::DescriptorStat {
                type_: descriptor_type(stat.kind),
                link_count: stat.links,
                size: stat.size,
                data_access_timestamp: time(stat.accessed),
                data_modification_timestamp: time(stat.modified),
                status_change_timestamp: time(stat.changed),
            }
        }

        fn metadata_hash((lower, upper): (u64, u64)) -> types::MetadataHashValue {
            types::MetadataHashValue { lower, upper }
        }

        fn descriptor_flags(access: Access) -> types::DescriptorFlags {
            use types::DescriptorFlags as Flags;
            let flags = [
                (access.read, Flags::READ),
                (access.write, Flags::WRITE),
                (access.mutate_directory, Flags::MUTATE_DIRECTORY),
                (access.sync_file, Flags::FILE_INTEGRITY_SYNC),
                (access.sync_data, Flags::DATA_INTEGRITY_SYNC),
                (access.sync_reads, Flags::REQUESTED_WRITE_SYNC),
            ];
            flags.into_iter().fold(Flags::empty(), |all, (set, flag)| if set { all | flag } else { all })
        }

        fn follows(flags: types::PathFlags) -> bool {
            flags.contains(types::PathFlags::SYMLINK_FOLLOW)
        }

        fn open_as(path: types::PathFlags, open: types::OpenFlags, flags: types::DescriptorFlags) -> Open {
            Open {
                follow: follows(path),
                create: open.contains(types::OpenFlags::CREATE),
                exclusive: open.contains(types::OpenFlags::EXCLUSIVE),
                truncate: open.contains(types::OpenFlags::TRUNCATE),
                directory: open.contains(types::OpenFlags::DIRECTORY),
                access: Access {
                    read: flags.contains(types::DescriptorFlags::READ),
                    write: flags.contains(types::DescriptorFlags::WRITE),
                    mutate_directory: flags.contains(types::DescriptorFlags::MUTATE_DIRECTORY),
                    sync_file: flags.contains(types::DescriptorFlags::FILE_INTEGRITY_SYNC),
                    sync_data: flags.contains(types::DescriptorFlags::DATA_INTEGRITY_SYNC),
                    sync_reads: flags.contains(types::DescriptorFlags::REQUESTED_WRITE_SYNC),
                },
            }
        }

        fn times(accessed: types::NewTimestamp, modified: types::NewTimestamp) -> backend::Result<Times> {
            let convert = |time| match time {
                types::NewTimestamp::NoChange => Ok(NewTime::Keep),
                types::NewTimestamp::Now => Ok(NewTime::Now),
                types::NewTimestamp::Timestamp(at) => Timestamp::checked(at.seconds, at.nanoseconds).map(NewTime::At),
            };
            Ok(Times { accessed: convert(accessed)?, modified: convert(modified)? })
        }
    };
}

pub(super) use conversions;
